"""Many small banded systems of one shape, solved side by side.

LAPACK spends its time on calls where the band is so narrow. Here each step of the elimination is
one operation on all the systems. It starts at the PML's outer end and needs no pivoting: each
pivot is the impedance of a passive piece of PML at a damped frequency, which is not 0.
"""

import numpy as np
from numpy.lib.stride_tricks import as_strided

from rkfd.arrays import Array

CACHED = 60_000  # entries that are eliminated together, so that they stay in the processor's cache


def as_matrices(bands: Array) -> Array:
    """Return a view of shape (rows, rows, systems) in which [i, j] is a matrix entry.

    `bands` has the shape (rows, diagonals, systems), and [i, j] is bands[i, reach + j − i], where
    reach is the half bandwidth. Only the entries inside the band may be used.
    """
    (size, width, count), (row, column, system) = bands.shape, bands.strides
    return as_strided(bands[:, width // 2 :], (size, size, count), (row - column, column, system))


class BandedFactors:
    """The U·L factorisations of many banded matrices.

    `bands` has the shape (rows, diagonals, systems), and is overwritten by the factors.
    """

    def __init__(self, bands: Array) -> None:
        size, width, count = bands.shape
        self._factors, chunk = as_matrices(bands), max(CACHED // width**2, 1)
        self._before = [slice(max(row - width // 2, 0), row) for row in range(size)]
        for first in range(0, count, chunk):
            part = self._factors[..., first : first + chunk]
            for row, before in reversed(list(enumerate(self._before))):
                pivot, column = part[row, row], part[before, row]
                np.reciprocal(pivot, out=pivot)
                column *= pivot
                part[before, before] -= column[:, None] * part[row, before]

    @property
    def log_determinants(self) -> Array:
        """The complex logarithm of each system's determinant."""
        return -np.log(np.einsum("iis->is", self._factors)).sum(axis=0)

    def solve(self, right: Array, rows: int) -> Array:
        """Solve each system, and return the first `rows` unknowns, of shape (rows, systems).

        `right` holds the leading rows of the right-hand sides, with a column for each system. The
        other rows are zero.
        """
        solution = self._padded(right, rows)
        for row in range(len(right) - 1, 0, -1):
            solution[self._before[row]] -= self._factors[self._before[row], row] * solution[row]
        for row, before in enumerate(self._before[:rows]):
            solution[row] -= (self._factors[row, before] * solution[before]).sum(axis=0)
            solution[row] *= self._factors[row, row]
        return solution[:rows]

    def solve_transposed(self, right: Array) -> Array:
        """Solve the transposed systems, without conjugation, and return all the unknowns."""
        solution = self._padded(right, len(self._before))
        for row in range(len(right) - 1, -1, -1):
            solution[row] *= self._factors[row, row]
            solution[self._before[row]] -= self._factors[row, self._before[row]] * solution[row]
        for row, before in enumerate(self._before):
            solution[row] -= (self._factors[before, row] * solution[before]).sum(axis=0)
        return solution

    @staticmethod
    def _padded(right: Array, rows: int) -> Array:
        padded = np.zeros((max(rows, len(right)), right.shape[1]), complex)
        padded[: len(right)] = right
        return padded
