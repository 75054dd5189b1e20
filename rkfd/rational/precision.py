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
    """The matrix operations that NumPy and FLINT spell differently.

    Matrices of both libraries already have +, −, [i, j] and transpose().
    """

    matrix: Callable[[Array], Any]  # converts a 2-D NumPy array
    times: Callable[[Any, Any], Any]  # the product of two matrices
    solve: Callable[[Any, Any], Any]  # left⁻¹·right
    scaled: Callable[[Any, Any], Any]  # a matrix times a number

    @staticmethod
    def set_column(matrix: Any, index: int, column: Any) -> None:
        """Overwrite column `index` of a NumPy or FLINT matrix with an n × 1 matrix, in place."""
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
    """Round a list of FLINT or Python numbers to an array of complex doubles."""
    return np.array([complex(number) for number in numbers], complex)
