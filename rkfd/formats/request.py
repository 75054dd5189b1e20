"""What the config asks of a file's reader, and the checks that all readers share."""

import math
from collections.abc import Collection
from dataclasses import dataclass

from rkfd import limits
from rkfd.arrays import Array, Sparse
from rkfd.exceptions import InputError
from rkfd.formats.numbers import quoted


@dataclass(frozen=True)
class Request:
    """What the config wants from a file, and the options that it gives for reading it."""

    variable: str | None = None  # picks one of several arrays or columns
    role: str = "matrix"  # or "list", "profile", "points", "wavelet", or the key of a model's array
    shape: tuple[int, ...] | None = None
    dtype: str | None = None
    decimal: str | None = None
    line_bytes: tuple[int, int] | None = None  # of SEG-Y's inline and crossline numbers
    implied_shape: tuple[int, ...] | None = None  # the shape that the model's other arrays imply
    usual_names: Collection[str] = ()  # an array with such a name is picked by default

    @property
    def is_model(self) -> bool:
        """Whether the file is to hold one material of a 2-D or 3-D model."""
        return self.role not in ("matrix", "list", "profile", "points", "wavelet")

    def check_dense(self, shape: tuple[int, ...], itemsize: int = 8) -> None:
        """Refuse an array that is past the limit, before the memory for it is taken."""
        entries = math.prod(shape) * max(1, itemsize // 16)
        if self.role in ("matrix", "list"):
            check_matrix_size(min(shape) if len(shape) == 2 else 0, entries)
        elif entries > limits.BOX_NODES:
            raise InputError(
                f"holds {entries:,} nodes, past the limit of {limits.BOX_NODES:,}. Cut the model, "
                "or take every second node."
            )

    def pick(self, names: list[str], arrays: list[str] | None = None) -> str:
        """Return which of a file's `names` to read, or raise `InputError` if that is not clear.

        It is `variable` if that is given. Otherwise it is the only usual name, or else the only one
        of `arrays`, which leaves out such things as scalars and text.
        """
        arrays = [name for name in names if name in self.usual_names] or arrays or names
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
    """Return the matrix, after checking a sparse one's indices, which SciPy would blindly trust."""
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    return matrix


def dense(array: Sparse | Array) -> Array:
    return array.toarray() if hasattr(array, "toarray") else array
