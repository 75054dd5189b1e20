"""Products and QR factors of tall matrices. A large one is split between two threads.

BLAS's own threads spin while they wait, which is slow on a busy machine. These sleep, and the split
is the same on any number of cores, so the rounding is too.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy.linalg.blas import zgemm

from rkfd.arrays import Array

# From this many rows × columns², the work takes a few milliseconds. Starting a thread takes a tenth
# of one.
SPLIT_FROM = 1e7
# From this many rows for each column, factoring two halves and merging them is quicker.
SLENDER = 6


def triangle(matrix: Array) -> Array:
    """Return the upper triangle R of the matrix's QR factorisation."""

    def part(rows: slice) -> Array:
        return np.asarray(np.linalg.qr(matrix[rows], "r"))

    if _is_large(matrix) and len(matrix) >= SLENDER * matrix.shape[1]:
        matrix = np.vstack(_in_halves(part, len(matrix)))
    return part(slice(None))


def split_off(basis: Array, matrix: Array) -> tuple[Array, Array]:
    """Return basisᴴ·matrix, and the part of `matrix` orthogonal to an orthonormal `basis`."""
    if not _is_large(basis):
        inside = zgemm(1, basis, matrix, trans_a=2)
        return inside, zgemm(-1, basis, inside, 1, matrix)
    first, second = _in_halves(lambda rows: basis[rows].conj().T @ matrix[rows], len(basis))
    inside, outside = first + second, np.empty(matrix.shape, complex, order="F")

    def subtract(rows: slice) -> Array:
        return np.subtract(matrix[rows].T, inside.T @ basis[rows].T, out=outside[rows].T)

    _in_halves(subtract, len(basis))
    return inside, outside


def gram(rows: Array, roots: Array, work: Array) -> Array:
    """Return the Gram matrix AᴴA of A = diag(roots)·rows, in the precision of `rows`.

    `rows` is a tall complex matrix, and `roots` has the square root of each row's weight. `work` is
    scratch space of the same shape and type as `rows`. Both must be in C order.
    """
    real = rows.real.dtype

    def part(half: slice) -> Array:
        # Only for real matrices does NumPy see that the product is symmetric.
        scaled = work[half].view(real)
        np.multiply(rows[half].view(real), roots[half, None].astype(real), out=scaled)
        return scaled.T @ scaled

    total = np.add(*_in_halves(part, len(rows))) if _is_large(rows) else part(slice(None))
    return total[::2, ::2] + total[1::2, 1::2] + 1j * (total[::2, 1::2] - total[1::2, ::2])


def _is_large(matrix: Array) -> bool:
    """Return whether the work on this matrix is worth a second thread."""
    return len(matrix) * matrix.shape[1] ** 2 >= SPLIT_FROM


def _in_halves(function: Callable[[slice], Array], count: int) -> tuple[Array, Array]:
    """Call `function` on the slices for the two halves of `count` rows at once, and return both."""

    def quietly(rows: slice) -> Array:
        with np.errstate(all="ignore"):  # a new thread does not inherit the caller's state
            return function(rows)

    with ThreadPoolExecutor(1) as pool:
        second = pool.submit(quietly, slice(count // 2, None))
        return quietly(slice(count // 2)), second.result()
