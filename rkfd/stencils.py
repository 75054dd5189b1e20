"""Difference stencils of any even order, as polynomials in the second difference L."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import Polynomial
from numpy.polynomial.polynomial import polycompanion

from rkfd.arrays import Array

ORDERS = (2, 4, 6, 8)
HIGH_ORDERS = (10, 12, 14, 16)  # which only some time-domain solvers have
FORMS = ("staggered", "central")
# The series of 2·asinh(√L/2)/√L, of its square, and of that over √(1 + L/4).
_TERMS = [((-1) ** k, k, math.comb(2 * k, k)) for k in range(HIGH_ORDERS[-1] // 2)]
_STAGGERED = [sign * middle / (16**k * (2 * k + 1)) for sign, k, middle in _TERMS]
_CENTRAL = [sign / ((k + 1) * (2 * k + 1) * middle) for sign, k, middle in _TERMS]
_CENTRED = [sign / ((2 * k + 1) * middle) for sign, k, middle in _TERMS]
NEWTON_STEPS = 8
# Within this distance of γ² = −2, the root that Newton's method finds is the physical one.
SAFE_RADIUS = 3.8
# To be distinct from the spurious waves, a wave must decay more slowly by this factor per node.
DECAY_MARGIN = 1.3
SPURIOUS_NODES = 14  # the spurious waves decay to rounding within this many nodes


@dataclass(frozen=True)
class Stencil:
    """A finite-difference stencil of even `order`, on a mesh of unit steps.

    The "staggered" form applies a staggered first derivative twice, and the "central" form is one
    centred second derivative. Either is a polynomial in the three-point second difference L. On a
    wave tʲ, L is the number t − 2 + 1/t.
    """

    order: int = 2
    form: str = "staggered"

    @cached_property
    def factor(self) -> Array:
        """The ascending coefficients of the polynomial in L that raises the order from 2.

        It multiplies the first difference in the staggered form, and L itself in the central one.
        """
        return np.array((_STAGGERED if self.form == "staggered" else _CENTRAL)[: self.order // 2])

    @cached_property
    def symbol(self) -> Polynomial:
        """The stencil's second derivative, as a polynomial in the second difference L."""
        return Polynomial([0, 1]) * Polynomial(self.factor) ** (1 + (self.form == "staggered"))

    @property
    def reach(self) -> int:
        """The nodes on each side that the second derivative takes in."""
        return len(self.symbol.coef) - 1

    @property
    def stiffest(self) -> float:
        """The largest eigenvalue of minus the second derivative."""
        return float(-self.symbol(-4))

    @cached_property
    def first(self) -> Array:
        """The first derivative's weights: between nodes if staggered, and otherwise on them."""
        if self.form == "staggered":
            return np.convolve(_weights(self.factor), [-1, 1])
        return np.convolve(_weights(np.array(_CENTRED[: self.order // 2])), [-0.5, 0, 0.5])

    @cached_property
    def second(self) -> Array:
        """The second derivative's weights, on the nodes from −reach to reach."""
        return _weights(self.symbol.coef)

    @cached_property
    def steepest(self) -> float:
        """The Re γ² above which a wave exp(−γx) decays about as fast as the spurious waves.

        Its reflection cannot then be separated from theirs. It is infinite up to order 8.
        """
        if self.order in ORDERS:
            return math.inf
        spurious = decay_of(np.asarray(Polynomial(self.factor).roots(), complex))
        return math.log(DECAY_MARGIN * np.abs(spurious).max()) ** 2

    def slowest_root(self, squares: Array) -> Array:
        """Solve symbol(L) = γ² for each γ² in `squares`, and return the root L that decays slowest.

        That root is the physical wave. A wide stencil's other roots are spurious waves.
        """
        roots, slope = np.array(squares, complex), self.symbol.deriv()
        if self.order == 2:
            return roots
        # For a steep wave the physical root meets a spurious one, and Newton's method may stray.
        with np.errstate(all="ignore"):
            for _ in range(NEWTON_STEPS):
                roots -= (self.symbol(roots) - squares) / slope(roots)
            doubtful = ~(np.abs(self.symbol(roots) - squares) < 1e-14 * np.abs(squares))
        doubtful |= np.abs(squares + 2) > SAFE_RADIUS
        companions = np.tile(polycompanion(self.symbol.coef) + 0j, (doubtful.sum(), 1, 1))
        companions[:, 0, -1] += squares[doubtful] / self.symbol.coef[-1]
        every = np.linalg.eigvals(companions)
        best = every[np.arange(len(every)), np.argmax(np.abs(decay_of(every)), axis=1)]
        roots[doubtful] = best - (self.symbol(best) - squares[doubtful]) / slope(best)
        return roots

    def spurious_field(self, roots: Array) -> Array:
        """Return the spurious waves' part of a unit point source's field, 0, 1, 2 … nodes from it.

        `roots` has the physical root L of each wave, from `slowest_root`. The result has the shape
        len(roots) × `SPURIOUS_NODES`.
        """
        places = 2 * np.cos(np.linspace(0, np.pi, SPURIOUS_NODES)) - 2
        # Horner's rule takes the root out of the symbol twice: q, and (q − q(root))/(L − root).
        root, once, twice = roots[:, None], np.zeros((len(roots), 1)), np.zeros((len(roots), 1))
        quotient = remainder = 0 * places
        for coefficient in self.symbol.coef[:0:-1]:
            remainder = remainder * places + twice
            once = once * root + coefficient
            quotient, twice = quotient * places + once, twice * root + once
        count = 2 * SPURIOUS_NODES - 2
        cosines = np.cos(
            np.pi * np.outer(range(count), range(SPURIOUS_NODES)) / (SPURIOUS_NODES - 1)
        )
        values = remainder / (quotient * twice)
        return np.concatenate([values, values[:, -2:0:-1]], axis=1) @ cosines / count


def decay_of(roots: Array) -> Array:
    """Return the factor t per node, with |t| ≤ 1, of the wave tʲ for each L = t − 2 + 1/t."""
    spread = np.sqrt(roots + roots**2 / 4)
    first, second = 1 + roots / 2 + spread, 1 + roots / 2 - spread
    return 1 / np.where(np.abs(first) < np.abs(second), second, first)


def _weights(coefficients: Array) -> Array:
    """Return the node weights of a polynomial in L, given its ascending coefficients."""
    weights = np.array(coefficients[-1:], float)
    for coefficient in coefficients[-2::-1]:
        weights = np.convolve(weights, [1, -2, 1])
        weights[len(weights) // 2] += coefficient
    return weights
