"""The staggered scheme: one field on the nodes, and the other between them."""

from dataclasses import replace

import numpy as np

from rkfd.arrays import Array
from rkfd.cpml.scheme import Scheme, convolution
from rkfd.stencils import Stencil


class StaggeredOperator:
    """The `NormalOperator` of a staggered scheme, in which c is 1/S on the half nodes."""

    def __init__(self, stencil: Stencil, positions: Array, plain: int) -> None:
        weights, self._n, self.reach = stencil.first, len(positions) // 2, stencil.reach
        before = len(weights) // 2  # half nodes before the first node, which still reach it
        rows, size = before + plain + self._n, plain + 1 + int(positions[-1])
        self.left = self.right = convolution(weights, rows, size, 1 - len(weights))
        self.on_nodes = positions % 1 == 0

    def coefficients(self, a: Array, inverse: Array) -> Array:
        values = np.ones((len(inverse), len(self.left)), complex)
        values[:, -self._n :] = inverse[:, ~self.on_nodes]
        return values

    def pulled_back(self, slopes: Array) -> tuple[Array, None]:
        in_inverse = np.zeros((len(slopes), len(self.on_nodes)), complex)
        in_inverse[:, ~self.on_nodes] = slopes[:, -self._n :]
        return in_inverse, None


STAGGERED = Scheme("staggered", 1, lambda n: (1 + np.arange(2 * n)) / 2, StaggeredOperator)
CLAMPED = 1e30  # a node this heavy stays at 0
# Meep's scheme, whose last node is a conductor. On a periodic axis the opposite PML shares that
# node. The reflection and the transmission are then the mean and half the difference of the
# reflections for the two endings.
TRAPEZIUM = replace(STAGGERED, is_trapezium=True, endings=((CLAMPED,), (CLAMPED, 0.5)))
# gprMax's scheme, whose PML starts on the model's outermost node and ends in a conductor.
TO_A_CONDUCTOR = Scheme("staggered", 0, lambda n: np.arange(2 * n) / 2, StaggeredOperator)
