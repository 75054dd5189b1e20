"""A central second difference as −BᵀB, with each factor stretched: (1/S)·Bᵀ·(1/S)·B.

B is the first difference times the minimum-phase factor of the stencil's polynomial in L, so it is
nearly a staggered derivative, with a tail. The tail points outwards on every side: the PML then
changes no node of the model, and opposite PMLs are mirror images.
"""

import numpy as np
from numpy.polynomial import Polynomial

from rkfd.arrays import Array
from rkfd.cpml.scheme import Scheme, convolution
from rkfd.cpml.staggered import StaggeredOperator
from rkfd.stencils import Stencil, decay_of


def factor_of(stencil: Stencil) -> Array:
    """Return the weights of the row of B that belongs to the half node just past a node.

    The first weight applies to that node, and the others to the nodes further out.
    """
    roots = np.asarray(Polynomial(stencil.factor).roots(), complex)
    tail = np.atleast_1d(np.poly(decay_of(roots))).real
    return np.convolve(tail / tail.sum(), [-1, 1])


class FactoredOperator(StaggeredOperator):
    """The `NormalOperator` of a central stencil, with the factor B as its derivative."""

    def __init__(self, stencil: Stencil, positions: Array, plain: int) -> None:
        self._n, self.reach = len(positions) // 2, stencil.reach
        size = plain + 1 + self._n
        self.left = self.right = convolution(
            factor_of(stencil), self.reach + size, size, -self.reach
        )
        self.on_nodes = positions % 1 == 0


FACTORED = Scheme("central", 1, lambda n: 1 + np.arange(2 * n) / 2, FactoredOperator)
