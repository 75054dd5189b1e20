"""From a rational Krylov decomposition to a continued fraction: the paper's section 4.3."""

import math
from collections.abc import Callable
from typing import Any

import flint
import numpy as np

from rkfd.arrays import Array
from rkfd.rational.continued_fraction import LARGEST, ContinuedFraction
from rkfd.rational.interpolation import euclid
from rkfd.rational.precision import DOUBLE, Arithmetic, rounded, working_precision
from rkfd.rational.residues import Expansion

Misfit = Callable[[ContinuedFraction], tuple[float, Array]]
"""Gives a fraction's distance from the fit, and their difference in the fit's Krylov basis."""

# This many cells with sizes between √LARGEST and LARGEST show that the cells grow steadily. Those
# of a degenerate fit leap over that range instead.
GROWING_CELLS = 4


class Outgrown(ArithmeticError):
    """The cells grow steadily past the range of a double. No other precision or fit mends that."""


def convert(
    H: Array, K: Array, coefficients: Array, misfit: Misfit, allowed: float
) -> tuple[ContinuedFraction, int] | None:
    """Turn the fit r(A)v = W·coefficients, with A·W·K = W·H, into a continued fraction.

    H and K are (n + 1) × n. The precision is raised until `misfit` puts the rounded steps within
    `allowed` of the fit, or until more bits no longer change them. Returns the closest fraction and
    the bits that it took, or None if the function has no continued fraction of this degree.
    """
    best, least_distance, previous = None, math.inf, None
    for bits in (DOUBLE, 128, 256, 512, 1024):
        fraction = six_steps(H, K, coefficients, bits)
        if fraction is None:
            continue
        if previous and np.array_equal(previous.primal, fraction.primal):
            break
        previous = fraction
        distance, correction = misfit(fraction)
        if allowed < distance < 1e-4:
            # H and K describe the computed basis only up to rounding, which no precision mends.
            refined = six_steps(H, K, coefficients + correction, bits)
            refined_distance = misfit(refined)[0] if refined else math.inf
            if refined and refined_distance < distance:
                fraction, distance = refined, refined_distance
        if distance < least_distance:
            best, least_distance = (fraction, bits), distance
        if distance <= allowed:
            break
    if least_distance > max(allowed, 1e-7):
        # A function with no constant term, say, needs an infinite step; a nearby one does not.
        nudged = coefficients + 1e-8 * np.linalg.norm(coefficients) * np.eye(len(coefficients))[0]
        fraction = six_steps(H, K, nudged, 256)
        if fraction and misfit(fraction)[0] < least_distance / 10:
            return fraction, 256
    return best


def from_expansion(
    expansion: Expansion, distance: Callable[[ContinuedFraction], float], allowed: float
) -> tuple[ContinuedFraction, int] | None:
    """Turn partial fractions into a continued fraction by Euclid's algorithm, in O(n²).

    Returns the fraction and the bits that it took. It returns None if the partial fractions cancel
    so much that `distance` puts the result further than `allowed` from the fit.
    """
    if not expansion.misfit <= allowed:
        return None
    poles, n = expansion.poles, len(expansion.poles) + 1
    *residues, constant, linear = expansion.coefficients.tolist()
    for bits in (128 + 4 * n, 256 + 16 * n):  # the monomial basis loses a few bits a degree
        with working_precision(bits):
            numerator, denominator = flint.acb_poly([constant, linear]), flint.acb_poly([1])
            for pole, residue in zip(poles.tolist(), residues, strict=True):
                root = flint.acb(pole)
                numerator = numerator.left_shift(1) - numerator * root
                numerator += denominator * flint.acb(residue)
                denominator = denominator.left_shift(1) - denominator * root
            fraction = ContinuedFraction(
                *map(rounded, euclid(numerator, denominator, n, exact=False))
            )
        _check_range(fraction)
        if fraction.is_valid and distance(fraction) <= allowed:
            return fraction, bits
    return None


def six_steps(H: Array, K: Array, coefficients: Array, bits: int) -> ContinuedFraction | None:
    """Convert a fit to a continued fraction by the six steps of the paper's section 4.3.

    The fit is r(A)v = W·coefficients, where A·W·K = W·H, H and K are (n + 1) × n, and the last pole
    is infinite. The arithmetic has a precision of `bits`, and the steps are then rounded to
    doubles. Returns None if a step breaks down.
    """
    with working_precision(bits) as arithmetic:
        try:
            corner, matrix = _standard_form(H, K, coefficients, arithmetic)
            diagonal, couplings = _lanczos(matrix, K.shape[1], arithmetic)
            fraction = _match_steps(corner, diagonal, couplings)
        except (ZeroDivisionError, np.linalg.LinAlgError):
            return None
    if bits > DOUBLE:
        _check_range(fraction)
    return fraction if fraction.is_valid else None


def _check_range(fraction: ContinuedFraction) -> None:
    """Raise `Outgrown` if the cells have grown steadily past `LARGEST`."""
    sizes = np.abs(fraction.dual)
    if (
        np.any(sizes >= LARGEST)
        and np.sum((sizes > LARGEST**0.5) & (sizes < LARGEST)) >= GROWING_CELLS
    ):
        raise Outgrown


def _standard_form(H: Array, K: Array, c: Array, arithmetic: Arithmetic) -> tuple[Any, Any]:
    """Take steps 1 to 4 of the paper's section 4.3, which bring the pencil (H, K) to one matrix.

    H and K are (n + 1) × n, and `c` has the fit's n + 1 coefficients. They turn K into the identity
    under a zero row, and the top row of H into (η₁₁, 0, …, 0). Returns η₁₁ and the n × n matrix
    under that row, both in the number type of `arithmetic`.
    """
    matrix, times, scaled = arithmetic.matrix, arithmetic.times, arithmetic.scaled
    n = K.shape[1]
    # Change the basis by X = [c, e₁, …, eₙ]. The last row of K is zero, so X⁻¹K = [0; K[:n]].
    top = scaled(matrix(H[n:]), 1 / matrix(c[n:, None])[0, 0])
    lower = matrix(H[:n]) - times(matrix(c[:n, None]), top)
    # Step 1 makes K the identity under a zero row, which leaves nothing for step 2 to do.
    transposed = matrix(K[:n].T)
    top = arithmetic.solve(transposed, top.transpose()).transpose()
    lower = arithmetic.solve(transposed, lower.transpose()).transpose()
    # Step 3 clears the top row by R = I − e₁·row; step 4 restores K by R⁻¹ = I + e₁·row.
    corner, first = top[0, 0], matrix(np.eye(n, 1))
    row = scaled(top, 1 / corner) - first.transpose()
    lower = lower - times(times(lower, first), row)
    return corner, lower + times(first, times(row, lower))


def _lanczos(matrix: Any, n: int, arithmetic: Arithmetic) -> tuple[list[Any], list[Any]]:
    """Tridiagonalise an n × n matrix by two-sided Lanczos: step 5 of the paper's section 4.3.

    The iteration starts from the first unit vector on both sides.

    Returns the n diagonal entries of the tridiagonal matrix, and the n − 1 products of the entries
    above and below the diagonal.
    """
    times, scaled = arithmetic.times, arithmetic.scaled
    right = arithmetic.matrix(np.eye(n, 1))
    left = right.transpose()
    earlier_right = earlier_left = None
    rights, lefts = (arithmetic.matrix(np.zeros((n, n), complex)) for _ in range(2))
    diagonal: list[Any] = []
    couplings: list[Any] = []
    while True:
        image = times(matrix, right)
        diagonal.append(times(left, image)[0, 0])
        if len(diagonal) == n:
            return diagonal, couplings
        next_right = image - scaled(right, diagonal[-1])
        next_left = times(left, matrix) - scaled(left, diagonal[-1])
        if couplings:
            next_right = next_right - scaled(earlier_right, couplings[-1])
            next_left = next_left - earlier_left
        # Without biorthogonalising again, each step would lose as many digits as the poles span.
        arithmetic.set_column(rights, len(couplings), right)
        arithmetic.set_column(lefts, len(couplings), left.transpose())
        next_right = next_right - times(rights, times(next_right.transpose(), lefts).transpose())
        next_left = next_left - times(lefts, times(next_left, rights).transpose()).transpose()
        couplings.append(times(next_left, next_right)[0, 0])
        earlier_right, earlier_left = right, left
        right, left = next_right, scaled(next_left, 1 / couplings[-1])


def _match_steps(corner: Any, diagonal: list[Any], couplings: list[Any]) -> ContinuedFraction:
    """Read a grid's steps off a tridiagonal matrix: step 6 of the paper's section 4.3.

    `corner` is η₁₁ from `_standard_form`, which is 1/dual[0]. `diagonal` has the matrix's n
    diagonal entries, and `couplings` the n − 1 products of opposite off-diagonal entries. The
    paper's scalings ℓ and ρ are eliminated, since they enter only as ĥ_{j−1} = ℓ_{j+1}·ρ_j.
    """
    dual = [1 / corner]
    inverse_primal = [-diagonal[0] * dual[0]]
    for entry, coupling in zip(diagonal[1:], couplings, strict=True):
        dual.append(_midpoint(inverse_primal[-1] ** 2 / (coupling * dual[-1])))
        inverse_primal.append(_midpoint(-entry * dual[-1] - inverse_primal[-1]))
    if complex(inverse_primal[-1]) == 0:  # r(0) = 0 exactly: the last step is as good as infinite
        inverse_primal[-1] = dual[-1] * 1e-30
    return ContinuedFraction(rounded([1 / step for step in inverse_primal]), rounded(dual))


def _midpoint(number: Any) -> Any:
    """Return the midpoint of a FLINT number's error ball, or a plain number unchanged."""
    return number.mid() if hasattr(number, "mid") else number
