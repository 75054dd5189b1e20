"""Ruhe's rational Arnoldi algorithm.

The loop calls BLAS and LAPACK directly: on a compressed problem its arrays are so small that
NumPy's dispatch would cost more than the arithmetic.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import dznrm2, zgemv
from scipy.linalg.lapack import ztrtrs

from rkfd.arrays import EPS, Array
from rkfd.rational.operators import Operator

INFINITY = complex(math.inf)
# Up to this many poles, each step first tries to continue from the last basis vector.
FEW_POLES = 24
# The share of a vector that must be new to the basis, so that less than a digit is lost.
LEAST_NEW_SHARE = 0.2
# With many poles, the cheap guess is tried again this many steps after it has failed.
STEPS_BEFORE_RETRY = 8


class Breakdown(ArithmeticError):
    """The iteration cannot go on, as when the space is invariant or a pole is an eigenvalue."""


@dataclass(frozen=True)
class Decomposition:
    """A rational Arnoldi decomposition A·basis·K = basis·H of an N × N matrix A, with m poles.

    `basis` is N × (m + 1), with orthonormal columns. H and K are (m + 1) × m upper Hessenberg
    matrices, and the ratios of their subdiagonal entries are the poles.
    """

    basis: Array
    H: Array
    K: Array


def rational_arnoldi(operator: Operator, start: Array, poles: Array) -> Decomposition:
    """Build an orthonormal basis of the rational Krylov space of `start`, a vector of N.

    There is one step for each of the m `poles`, which may be infinite. The operator should be
    scaled so that its eigenvalues lie on both sides of 1 in size. Raises `Breakdown` if a step
    gives no new direction. See Berljafa and Güttel, SIAM J. Matrix Anal. Appl. 36 (2015).
    """
    count = len(poles)
    basis = np.empty((len(start), count + 1), complex, order="F")
    basis[:, 0] = start / np.linalg.norm(start)
    # Step j maps basis·continuations[:, j] to basis·images[:, j].
    images = np.zeros((count + 1, count), complex, order="F")
    continuations = np.eye(count + 1, count, dtype=complex, order="F")
    h_image, h_start, k_image, k_start = _pencil_factors(poles)
    next_try = 0
    for j, pole in enumerate(poles.tolist()):
        known, column = basis[:, : j + 1], images[: j + 2, j]
        # The best vector to continue from is orthogonal to the columns of the shifted pencil. It
        # costs as much as the rest of a step, so a short run first tries the last vector. A long
        # one tries the first, which works while the poles are well-separated resonances.
        new_share, guess = 0.0, j if count <= FEW_POLES else 0
        if j == 0 or count <= FEW_POLES or j >= next_try:
            if guess != j:
                continuations[j, j], continuations[guess, j] = 0, 1
            vector, new_share = _extend(operator, pole, known, basis[:, guess], column)
            next_try = j + (STEPS_BEFORE_RETRY if new_share < LEAST_NEW_SHARE else 1)
        if j and new_share < LEAST_NEW_SHARE:
            of_image, of_start = k_image[:j], k_start[:j]
            if pole != INFINITY:
                of_image, of_start = h_image[:j] - pole * of_image, h_start[:j] - pole * of_start
            pencil = images[: j + 1, :j] * of_image + continuations[: j + 1, :j] * of_start
            continuations[: j + 1, j] = best = _left_null_vector(pencil)
            vector, new_share = _extend(operator, pole, known, zgemv(1, known, best), column)
        if not new_share > EPS**2:
            raise Breakdown(f"no new direction at step {j + 1}")
        np.multiply(vector, 1 / column[-1], out=basis[:, j + 1])
    # Columns are brought near unit size, so that QZ treats all poles alike.
    scale = 1 / np.abs(images).max(axis=0)
    H = images * (h_image * scale) + continuations * (h_start * scale)
    return Decomposition(basis, H, images * (k_image * scale) + continuations * (k_start * scale))


def _extend(
    operator: Operator, pole: complex, known: Array, vector: Array, column: Array
) -> tuple[Array, float]:
    """Apply one pole to `vector`, and orthogonalise the image against the columns of `known`.

    The coefficients are written into `column`, whose last entry is the norm of what is left.
    Returns that remainder, not yet normalised, and its share of the image's norm.
    """
    # Past 1, (I − A/ξ)⁻¹A takes the place of (A − ξ)⁻¹, which tends to a multiple of I.
    if abs(pole) <= 1:
        vector = operator.shifted_solve(pole, vector)
    elif pole == INFINITY:
        vector = operator.product(vector)
    else:
        vector = operator.shifted_solve(pole, operator.product(vector)) * -pole
    # The arguments of zgemv are positional for speed. A 2 in the tenth place means knownᴴ.
    first = zgemv(1, known, vector, 0, None, 0, 1, 0, 1, 2)
    vector = zgemv(-1, known, first, 1, vector)
    if len(first) > FEW_POLES and dznrm2(vector) > dznrm2(first):  # nothing has cancelled
        column[:-1] = first
    else:
        second = zgemv(1, known, vector, 0, None, 0, 1, 0, 1, 2)
        vector = zgemv(-1, known, second, 1, vector, 0, 1, 0, 1, 0, 1)  # in place
        np.add(first, second, out=column[:-1])
    column[-1] = remainder = dznrm2(vector)
    size = dznrm2(column)
    return vector, remainder / size if 0 < size < math.inf else 0.0


def _pencil_factors(poles: Array) -> tuple[Array, Array, Array, Array]:
    """Return the coefficients with which each Arnoldi step enters the pencil (H, K).

    Step j maps a continuation vector to an image. Column j of H is
    h_image[j]·image + h_start[j]·continuation, and likewise for K. The result is (h_image, h_start,
    k_image, k_start), each with one entry for each pole. A pole of modulus above 1 enters through
    its inverse, so it may be infinite.
    """
    large = np.abs(poles) > 1
    inverses = np.divide(1, poles, out=np.ones(len(poles), complex), where=large)
    return np.where(large, 1, poles), ~large + 0j, inverses, large + 0j


def _left_null_vector(pencil: Array) -> Array:
    """Return the unit vector orthogonal to the columns of a (j + 1) × j Hessenberg matrix."""
    vector = np.empty(len(pencil), complex)
    vector[0] = -1
    vector[1:], singular = ztrtrs(pencil[1:], pencil[0].conj(), 0, 2)
    size = dznrm2(vector)
    if singular or not size < math.inf:  # a repeated pole
        return np.linalg.qr(pencil, mode="complete")[0][:, -1]
    vector *= 1 / size
    return vector
