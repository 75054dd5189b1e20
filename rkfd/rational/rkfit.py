"""RKFIT for type (n, n−1): Algorithm 4.1 of Druskin, Güttel and Knizhnerman (2022)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import zgeqrf, zgesdd, zggev

from rkfd.arrays import Array
from rkfd.rational.arnoldi import INFINITY, Breakdown, Decomposition, rational_arnoldi
from rkfd.rational.operators import Operator
from rkfd.rational.tall import split_off

BlockProduct = Callable[[Array], Array]
"""Applies F to each column of an N × m array."""

# From this degree, a standard eigenvalue problem takes a third of the time of QZ.
SHIFT_INVERT_FROM = 64
# The largest entry of that problem's matrix that still leaves the poles six digits.
LARGEST_SHIFTED = 1e10
# The relative change at which the error has settled, and the iterations allowed past the best.
STEADY, IDLE_ITERATIONS = 0.01, 10


@dataclass(frozen=True)
class Iterate:
    """The least-squares fit r(A)v ≈ Fv of degree n, for n − 1 fixed poles.

    With W = `space.basis`, the N × (n + 1) basis of the target space, the fit is
    r(A)v = W·coefficients·‖v‖. The first n columns of W are V, the basis of the search space.
    """

    poles: Array
    space: Decomposition
    coefficients: Array
    outside: Array  # (I − WW*)·F·V, N × n. Its first column is the residual for v/‖v‖.

    @property
    def degree(self) -> int:
        return len(self.poles) + 1

    @property
    def residual(self) -> Array:
        """Fv − r(A)v, divided by ‖v‖."""
        return self.outside[:, 0]


def project(operator: Operator, apply_target: BlockProduct, vector: Array, poles: Array) -> Iterate:
    """Return the least-squares fit of r(A)·vector to F·vector, for n − 1 fixed poles.

    `operator` is A, and `apply_target` multiplies each column of an array by F. This is lines 1 and
    2 of the paper's Algorithm 4.1, and its projection (4.3).
    """
    space = rational_arnoldi(operator, vector, np.append(poles, INFINITY))
    inside, outside = split_off(space.basis, apply_target(space.basis[:, :-1]))
    return Iterate(poles, space, inside[:, 0], outside)


def relocate(iterate: Iterate) -> Array:
    """Return the n − 1 improved poles, smallest first, after one RKFIT step from `iterate`.

    This is lines 3 to 5 of the paper's Algorithm 4.1.
    """
    return roots_of_combination(iterate.space, best_combination(iterate))


def best_combination(iterate: Iterate) -> Array:
    """Return the unit vector c, of length n, for which F·V·c is closest to the target space.

    V is the basis of the search space, so V·c stands for an improved denominator. c is the least
    right singular vector of `iterate.outside`: line 3 of the paper's Algorithm 4.1.
    """
    n = iterate.degree
    triangle = np.triu(zgeqrf(iterate.outside, lwork=64 * n)[0][:n])
    _, _, right, failed = zgesdd(triangle)
    if failed:
        raise Breakdown("the singular value decomposition did not converge")
    return right[-1].conj()


def roots_of_combination(space: Decomposition, combination: Array, rough: bool = False) -> Array:
    """Return the n − 1 roots, smallest first, of the rational function V·combination.

    V is the first n columns of `space.basis`. The roots are the poles that this space has when
    V·combination is made its starting vector: lines 4 and 5 of the paper's Algorithm 4.1. Some may
    be infinite. With `rough`, for poles that only start further steps, a large problem takes a
    quicker method that may lose some digits.
    """
    n = len(combination)
    if n == 1:
        return np.empty(0, complex)
    reflector = combination / np.linalg.norm(combination)
    reflector[0] += np.exp(1j * np.angle(reflector[0]))
    complement = np.eye(n)[1:] - np.outer(reflector[1:], reflector.conj() / abs(reflector[0]))
    H = complement @ space.H[:n, : n - 1]
    K = complement @ space.K[:n, : n - 1]
    quick = _shifted_eigenvalues(H, K) if rough and n >= SHIFT_INVERT_FROM else None
    numerators, denominators = quick or _eigenvalues(H, K)
    poles = np.full(n - 1, INFINITY)
    finite = np.abs(denominators) > 1e-30 * np.abs(numerators)
    poles[finite] = numerators[finite] / denominators[finite]
    return poles[np.argsort(np.abs(poles))]


def _eigenvalues(H: Array, K: Array) -> tuple[Array, Array]:
    """Return the eigenvalues of the pencil (H, K) by QZ, as numerators and denominators."""
    numerators, denominators, *_, failed = zggev(H, K, compute_vl=0, compute_vr=0)
    if failed or not np.all(np.isfinite(numerators)):
        raise Breakdown("the QZ iteration did not converge")
    return numerators, denominators


def _shifted_eigenvalues(H: Array, K: Array) -> tuple[Array, Array] | None:
    """Return the eigenvalues of the square pencil (H, K), as numerators and denominators.

    They come from the eigenvalues of (H − iK)⁻¹K, which are 1/(pole − i). That is quicker than QZ.
    Returns None if H − iK is singular, or so nearly that digits would be lost.
    """
    try:
        matrix = np.linalg.solve(H - 1j * K, K)
        inverses = np.linalg.eigvals(matrix)
    except np.linalg.LinAlgError:
        return None
    return (1 + 1j * inverses, inverses) if np.abs(matrix).max() < LARGEST_SHIFTED else None


def has_settled(errors: list[float]) -> bool:
    """Return whether RKFIT should stop, given its error after each iteration so far.

    It stops when the last change is tiny. RKFIT is not monotone, so an error that still wanders
    gets `IDLE_ITERATIONS` past its best value.
    """
    if len(errors) < 2:
        return False
    steady = abs(errors[-1] - errors[-2]) <= STEADY * errors[-1]
    return steady or len(errors) - 1 - int(np.argmin(errors)) >= IDLE_ITERATIONS


def run_rkfit(
    operator: Operator,
    apply_target: BlockProduct,
    vector: Array,
    poles: Array,
    max_iterations: int = 30,
    goal: float = 0.0,
) -> tuple[Iterate, list[float]]:
    """Run RKFIT from these n − 1 poles until ‖Fv − r(A)v‖/‖Fv‖ settles or meets `goal`.

    `operator` is A, `vector` is v, and `apply_target` multiplies each column of an array by F.

    Returns the best iterate, and the error for the first poles and after each relocation.
    """
    # Largest first: a large pole would blow up the rounding that a small one has left at the top.
    poles = poles[np.argsort(-np.abs(poles), kind="stable")]
    best = iterate = project(operator, apply_target, vector, poles)
    size = float(np.hypot(np.linalg.norm(iterate.coefficients), np.linalg.norm(iterate.residual)))
    errors = [float(np.linalg.norm(iterate.residual)) / size]
    while len(errors) <= max_iterations and errors[-1] > goal and not has_settled(errors):
        try:
            iterate = project(operator, apply_target, vector, relocate(iterate)[::-1])
        except Breakdown:
            break
        errors.append(float(np.linalg.norm(iterate.residual)) / size)
        if errors[-1] <= min(errors):
            best = iterate
    return best, errors
