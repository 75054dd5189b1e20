"""The scheme of second order in time, with every value on the nodes, as in Deepwave's `scalar`.

Its stretched second derivative is (1 + a)·D₂u + (D₁a)·D₁u + D₁((1/S − 1 − a)·D₁u).
"""

import numpy as np

from rkfd.arrays import Array
from rkfd.cpml.scheme import Scheme, convolution
from rkfd.stencils import Stencil


def slope_of(stencil: Stencil, a: Array) -> Array:
    """Return the derivative D₁a per cell along axis 0, with a constant beyond each end."""
    padded = np.pad(a, [(stencil.reach,) * 2] + [(0, 0)] * (a.ndim - 1), "edge")
    return sum((w * padded[k : k + len(a)] for k, w in enumerate(stencil.first)), 0 * a)


class NodalOperator:
    """The `NormalOperator` of the nodal scheme, which stacks the three terms of its formula."""

    def __init__(self, stencil: Stencil, positions: Array, plain: int) -> None:
        self._n = n = len(positions)
        size, self.reach = plain + 1 + n, 2 * stencil.reach
        first, second = (
            convolution(weights, size, size, -stencil.reach)
            for weights in (stencil.first, stencil.second)
        )
        self.left = np.concatenate([np.eye(size), np.eye(size), first.T[-n:]])
        self.right = -np.concatenate([second, first, first[-n:]])
        self.on_nodes = np.ones(n, bool)
        spread = np.eye(size, n, n - size)
        self._of_a = np.concatenate([spread, slope_of(stencil, spread), -np.eye(n)])
        self._fixed = np.repeat([1.0, 0.0, -1.0], [size, size, n])

    def coefficients(self, a: Array, inverse: Array) -> Array:
        values = np.tile(self._fixed + self._of_a @ a + 0j, (len(inverse), 1))
        values[:, -self._n :] += inverse
        return values

    def pulled_back(self, slopes: Array) -> tuple[Array, Array]:
        return slopes[:, -self._n :].copy(), slopes @ self._of_a


NODAL = Scheme("central", 1, lambda n: 1.0 + np.arange(n), NodalOperator)
