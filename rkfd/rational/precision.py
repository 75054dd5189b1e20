"""Matrix arithmetic at a chosen precision: NumPy at 53 bits, FLINT above."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import flint
import numpy as np

from rkfd.arrays import Array

DOUBLE = 53
_PRECISION_LOCK = threading.RLock()  # FLINT's precision is one setting for the whole process


@dataclass(frozen=True)
class Arithmetic:
    """What NumPy and FLINT matrices spell differently. Both have +, −, [i, j] and transpose()."""

    matrix: Callable[[Array], Any]
    times: Callable[[Any, Any], Any]
    solve: Callable[[Any, Any], Any]
    scaled: Callable[[Any, Any], Any]

    @staticmethod
    def set_column(matrix: Any, index: int, column: Any) -> None:
        """Overwrite one column of a matrix of either kind."""
        if isinstance(matrix, np.ndarray):
            matrix[:, index : index + 1] = column
        else:
            for row, entry in enumerate(column.entries()):
                matrix[row, index] = entry


_NUMPY = Arithmetic(np.asarray, np.matmul, np.linalg.solve, np.multiply)
# FLINT carries error balls, which grow far faster than the true error: keep the midpoints.
_FLINT = Arithmetic(
    lambda array: flint.acb_mat(array.astype(complex).tolist()),
    lambda left, right: (left * right).mid(),
    lambda left, right: left.solve(right, algorithm="approx"),
    lambda matrix, factor: (matrix * factor).mid(),
)


@contextmanager
def working_precision(bits: int) -> Iterator[Arithmetic]:
    """Set FLINT's precision for a block, and give the matrix arithmetic for that many bits."""
    with _PRECISION_LOCK, np.errstate(all="ignore"):
        saved, flint.ctx.prec = flint.ctx.prec, bits
        try:
            yield _NUMPY if bits == DOUBLE else _FLINT
        finally:
            flint.ctx.prec = saved


def rounded(numbers: list[Any]) -> Array:
    """Numbers of any precision, as an array of complex doubles."""
    return np.array([complex(number) for number in numbers], complex)
