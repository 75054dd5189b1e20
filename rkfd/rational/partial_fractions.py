"""Poles, residues and zeros of a continued fraction, from its steps exactly as they are stored."""

from dataclasses import dataclass
from typing import Any

import flint
import numpy as np

from rkfd.arrays import Array
from rkfd.rational.continued_fraction import LARGEST, ContinuedFraction
from rkfd.rational.operators import Operator
from rkfd.rational.precision import rounded, working_precision


@dataclass(frozen=True, eq=False)
class PartialFractions:
    """r(λ) = polynomial[0] + polynomial[1]·λ + Σ residues/(λ − poles)."""

    poles: Array
    residues: Array
    polynomial: Array

    def evaluate(self, points: Array) -> Array:
        """Return r(λ) for a 1-D array of points. The terms can cancel and lose digits."""
        with np.errstate(all="ignore"):
            terms = self.residues / (points[:, None] - self.poles)
            return self.polynomial[0] + self.polynomial[1] * points + terms.sum(axis=1)


def partial_fractions(fraction: ContinuedFraction, guess: Array | None = None) -> PartialFractions:
    """Return the poles, smallest first, the residues and the polynomial part of a fraction.

    Each number is correctly rounded or nearly so. `guess` holds approximate poles, if any are
    known.
    """
    with working_precision(_bits(fraction)):
        numerator, denominator = _polynomials(fraction)
        if guess is None or not np.all(np.isfinite(guess)):
            guess = _eigenvalues(fraction, skip=1)
        poles = _roots(denominator, guess)
        slope = denominator.derivative()
        residues = [numerator(pole).mid() / slope(pole).mid() for pole in poles]
        n, linear = fraction.n, flint.acb(complex(fraction.dual[0]))
        lower = denominator[n - 2] if n > 1 else 0
        constant = (numerator[n - 1] - linear * lower).mid() / denominator[n - 1].mid()
        order = np.argsort(np.abs(rounded(poles)))
        return PartialFractions(
            rounded(poles)[order], rounded(residues)[order], rounded([constant, linear])
        )


def zeros(fraction: ContinuedFraction) -> Array:
    """Return the n zeros of the fraction, smallest first."""
    with working_precision(_bits(fraction)):
        roots = rounded(_roots(_polynomials(fraction)[0], _eigenvalues(fraction, skip=0)))
    return roots[np.argsort(np.abs(roots))]


def apply_fraction(
    fraction: ContinuedFraction, operator: Operator, vector: Array, inverse: bool = False
) -> Array:
    """Return r(A)·vector, or r(A)⁻¹·vector with `inverse`, for the fraction r and the operator A.

    It applies one factor (A − zero)/(A − pole) at a time. A sum of partial fractions would need as
    many solves, and can cancel.
    """
    above, below = zeros(fraction), partial_fractions(fraction).poles
    unpaired, above = above[-1], above[:-1]
    if inverse:
        above, below = below, above
        vector = operator.shifted_solve(unpaired, vector) / fraction.dual[0]
    else:
        vector = fraction.dual[0] * (operator.product(vector) - unpaired * vector)
    for zero, pole in zip(above[::-1], below[::-1], strict=True):
        vector = vector + (pole - zero) * operator.shifted_solve(pole, vector)
    return vector


def _bits(fraction: ContinuedFraction) -> int:
    """Return the bits of precision that finding the fraction's zeros and poles needs.

    The monomial basis loses a few bits a degree. Roots that cluster far from 0, which is what
    grades the cells, cost as many more bits as the cells span.
    """
    return 160 + 4 * fraction.n + int(min(np.log2(fraction.spread), 2 * np.log2(LARGEST)))


def _polynomials(fraction: ContinuedFraction) -> tuple[Any, Any]:
    """Return the numerator and the denominator of r, as FLINT's polynomials."""
    flux, field = flint.acb_poly([1]), flint.acb_poly([])
    for primal, dual in zip(fraction.primal[::-1], fraction.dual[::-1], strict=True):
        field = field + flux * flint.acb_poly([complex(primal)])
        flux = flux + field * flint.acb_poly([0, complex(dual)])
    return flux, field


def _eigenvalues(fraction: ContinuedFraction, skip: int) -> Array:
    """Return the fraction's approximate zeros (`skip` = 0) or poles (`skip` = 1).

    They are the eigenvalues, in double precision, of the grid's tridiagonal matrix without its
    first `skip` nodes.
    """
    inverse = 1 / fraction.primal
    root = np.sqrt(fraction.dual.astype(complex))
    coupling = inverse[:-1] / (root[:-1] * root[1:])
    diagonal = -(inverse + np.append(0, inverse[:-1])) / fraction.dual
    matrix = np.diag(diagonal) + np.diag(coupling, 1) + np.diag(coupling, -1)
    return np.linalg.eigvals(matrix[skip:, skip:])


def _roots(polynomial: Any, guess: Array) -> list[Any]:
    """Return all roots of a FLINT polynomial, by Aberth's iteration (1973) from a `guess` at each.

    The roots are FLINT numbers. Only Newton's quotient needs more than double precision.
    """
    slope = polynomial.derivative()
    if len(np.unique(guess)) < len(guess):
        guess = guess + 1e-9 * (np.abs(guess) + 1e-30) * np.exp(1j * np.arange(len(guess)))
    roots = [flint.acb(root) for root in guess.tolist()]
    approximations = guess.astype(complex)
    active = np.arange(len(roots))
    for _ in range(200):
        if len(active) == 0:
            break
        newton = [polynomial(roots[i]).mid() / slope(roots[i]).mid() for i in active]
        sizes = rounded(newton)
        gaps = approximations[active, None] - approximations
        gaps[gaps == 0] = np.inf
        repulsion = sizes * (1 / gaps).sum(axis=1)
        for i, step, pull in zip(active, newton, repulsion.tolist(), strict=True):
            roots[i] = (roots[i] - step / (1 - flint.acb(pull))).mid()
            approximations[i] = complex(roots[i])
        # The convergence is cubic, so a step this small leaves no error that a double can hold.
        active = active[np.abs(sizes) > 1e-10 * np.abs(gaps).min(axis=1, initial=np.inf)]
    return roots
