"""Difference stencils of order 2 to 8, as polynomials in the second difference L."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import Polynomial

from rkfd.arrays import Array

ORDERS = (2, 4, 6, 8)
FORMS = ("staggered", "central")
# The series of 2·asinh(√L/2)/√L, of its square, and of that over √(1 + L/4).
_STAGGERED = (1, -1 / 24, 3 / 640, -5 / 7168)
_CENTRAL = (1, -1 / 12, 1 / 90, -1 / 560)
_CENTRED = (1, -1 / 6, 1 / 30, -1 / 140)
NEWTON_STEPS = 30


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

    def physical_root(self, squares: Array) -> Array:
        """The L that tends to γ² on a fine mesh, for each γ² of the second derivative."""
        roots, slope = np.array(squares, complex), self.symbol.deriv()
        for _ in range(NEWTON_STEPS * (self.order > 2)):
            roots -= (self.symbol(roots) - squares) / slope(roots)
        return roots


def _weights(coefficients: Array) -> Array:
    weights = np.array(coefficients[-1:], float)
    for coefficient in coefficients[-2::-1]:
        weights = np.convolve(weights, [1, -2, 1])
        weights[len(weights) // 2] += coefficient
    return weights
