"""Difference stencils of any even order, as polynomials in the second difference L."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import Polynomial
from numpy.polynomial.polynomial import polycompanion

from rkfd.arrays import Array

ORDERS = (2, 4, 6, 8)
HIGH_ORDERS = (10, 12, 14, 16)  # that only some solvers in time have
FORMS = ("staggered", "central")
# The series of 2·asinh(√L/2)/√L, of its square, and of that over √(1 + L/4).
_TERMS = [((-1) ** k, k, math.comb(2 * k, k)) for k in range(HIGH_ORDERS[-1] // 2)]
_STAGGERED = [sign * middle / (16**k * (2 * k + 1)) for sign, k, middle in _TERMS]
_CENTRAL = [sign / ((k + 1) * (2 * k + 1) * middle) for sign, k, middle in _TERMS]
_CENTRED = [sign / ((2 * k + 1) * middle) for sign, k, middle in _TERMS]
NEWTON_STEPS = 8
SAFE_RADIUS = 3.8  # round γ² = −2: there the root that Newton's method finds is the physical one
APART = 1.3  # by which a wave must outlast those, on each node
SPURIOUS_NODES = 14  # over which the spurious waves die out, to rounding


@dataclass(frozen=True)
class Stencil:
    """On a mesh of unit steps. A wave tʲ has L = t − 2 + 1/t."""

    order: int = 2
    form: str = "staggered"

    @cached_property
    def factor(self) -> Array:
        """The coefficients in L that turn this form's narrow difference into its wide one."""
        return np.array((_STAGGERED if self.form == "staggered" else _CENTRAL)[: self.order // 2])

    @cached_property
    def symbol(self) -> Polynomial:
        """The second derivative, in L."""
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
        return _weights(self.symbol.coef)

    @cached_property
    def steepest(self) -> float:
        """Re γ², above which a wave of a high order dies as fast as the spurious ones, and its
        reflection cannot be told from theirs."""
        if self.order in ORDERS:
            return math.inf
        spurious = decay_of(np.asarray(Polynomial(self.factor).roots(), complex))
        return math.log(APART * np.abs(spurious).max()) ** 2

    def slowest_root(self, squares: Array) -> Array:
        """For each γ² of the second derivative, the L whose wave decays most slowly."""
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
        """What the other roots add to the field of a unit source, 0, 1, 2 … nodes from it."""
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
    """t, with t − 2 + 1/t = L and |t| ≤ 1."""
    spread = np.sqrt(roots + roots**2 / 4)
    first, second = 1 + roots / 2 + spread, 1 + roots / 2 - spread
    return 1 / np.where(np.abs(first) < np.abs(second), second, first)


def _weights(coefficients: Array) -> Array:
    weights = np.array(coefficients[-1:], float)
    for coefficient in coefficients[-2::-1]:
        weights = np.convolve(weights, [1, -2, 1])
        weights[len(weights) // 2] += coefficient
    return weights
