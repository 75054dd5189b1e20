"""Rational interpolation in multiple precision, straight to a continued fraction."""

from typing import Any

import flint
import numpy as np

from rkfd.arrays import Array
from rkfd.rational.continued_fraction import ContinuedFraction
from rkfd.rational.precision import rounded, working_precision


def interpolate_root(nodes: Array, step: float) -> tuple[ContinuedFraction | None, int]:
    """Interpolate √λ·√(1 + step²λ/4) at 2n real nodes by a continued fraction of degree n.

    Returns the fraction, or None if it has no usable steps, and the bits of precision reached. Ball
    arithmetic shows when the precision is enough: every step must be right to 53 bits.
    """
    bits = 128 + 16 * len(nodes)
    for _ in range(5):
        with working_precision(bits):
            points = [flint.acb(node) for node in sorted(nodes.tolist(), key=abs)]
            stretch = flint.acb(step) ** 2 / 4
            values = [point.sqrt() * (1 + stretch * point).sqrt() for point in points]
            primal, dual = euclid(*_thiele(points, values), len(nodes) // 2)
            if all(number.rel_accuracy_bits() >= 55 for number in primal + dual):
                fraction = ContinuedFraction(rounded(primal), rounded(dual))
                return fraction if fraction.is_valid else None, bits
        bits *= 2
    return None, bits


def _thiele(points: list[Any], values: list[Any]) -> tuple[Any, Any]:
    """Return the numerator and denominator of the rational interpolant to `values` at `points`.

    The inputs are FLINT numbers, and the results FLINT polynomials. The method is Thiele's
    continued fraction of inverse differences.
    """
    differences = np.array(values, object)
    places = np.array(points, object)
    for j in range(1, len(points)):
        differences[j:] = (places[j:] - places[j - 1 : j]) / (
            differences[j:] - differences[j - 1 : j]
        )
    numerator, denominator = flint.acb_poly([differences[-1]]), flint.acb_poly([1])
    for point, difference in zip(points[-2::-1], differences[-2::-1], strict=True):
        grown = flint.acb_poly([difference]) * numerator + flint.acb_poly([-point, 1]) * denominator
        numerator, denominator = grown, numerator
    return numerator, denominator


def euclid(
    numerator: Any, denominator: Any, n: int, exact: bool = True
) -> tuple[list[Any], list[Any]]:
    """Expand a quotient of polynomials into a continued fraction by Euclid's algorithm.

    `numerator` and `denominator` are FLINT polynomials of degrees n and n − 1. Returns the n primal
    and the n dual steps, as FLINT numbers. With `exact` they keep their rigorous error bounds.
    Otherwise only the midpoints are kept, since the bounds grow far faster than the true error.
    """

    def quotient(above: Any, below: Any) -> Any:
        return above / below if exact else (above.mid() / below.mid()).mid()

    # A leading term cancels only to a ball round 0, which must be cut off.
    primal, dual = [], []
    for degree in range(n, 0, -1):
        dual.append(quotient(numerator[degree], denominator[degree - 1]))
        numerator = (numerator - (denominator * dual[-1]).left_shift(1)).truncate(degree)
        primal.append(quotient(denominator[degree - 1], numerator[degree - 1]))
        denominator = (denominator - numerator * primal[-1]).truncate(degree - 1)
    return primal, dual
