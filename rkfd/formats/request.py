"""What a reader of arrays is asked for, and the checks that all of them share."""

import math
from dataclasses import dataclass

from rkfd import limits
from rkfd.arrays import Array, Sparse
from rkfd.exceptions import InputError
from rkfd.formats.numbers import quoted


@dataclass(frozen=True)
class Request:
    """`variable` picks one of several arrays. A model has other limits than a matrix."""

    variable: str | None = None
    is_model: bool = False

    def check_dense(self, shape: tuple[int, ...], itemsize: int = 8) -> None:
        """Before the memory for it is taken."""
        entries = math.prod(shape) * max(1, itemsize // 16)
        if not self.is_model:
            check_matrix_size(min(shape) if len(shape) == 2 else 0, entries)
        elif entries > limits.BOX_NODES:
            raise InputError(
                f"holds {entries:,} nodes, past the limit of {limits.BOX_NODES:,}. Cut the model, "
                "or take every second node."
            )

    def pick(self, names: list[str], arrays: list[str] | None = None) -> str:
        """`arrays` are the names that may be chosen unasked: not scalars, or text."""
        arrays = arrays or names
        if self.variable in names or (self.variable is None and len(arrays) == 1):
            return self.variable or arrays[0]
        listed = ", ".join(map(quoted, (names if self.variable else arrays)[:20])) or "nothing"
        raise InputError(f"holds {listed}. Choose one with {{file: ..., variable: NAME}}.")


def check_matrix_size(rows: int, entries: int) -> None:
    if rows > limits.MATRIX_ROWS or entries > limits.MATRIX_ENTRIES:
        raise InputError(
            f"has {rows:,} rows and {entries:,} entries; the limits are {limits.MATRIX_ROWS:,} and "
            f"{limits.MATRIX_ENTRIES:,}. Use `operator: {{intervals: ...}}`, which needs no matrix."
        )


def checked_indices(matrix: Sparse | Array) -> Sparse | Array:
    """SciPy trusts a compressed matrix's indices, and would read outside its arrays."""
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    return matrix
