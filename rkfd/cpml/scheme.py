"""The interface between a finite-difference scheme and the computation of its PML's reflection.

The schemes are in `staggered.py`, `nodal.py` and `factored.py`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from rkfd.arrays import Array
from rkfd.stencils import Stencil


class NormalOperator(Protocol):
    """The discrete wave operator along a PML's normal, γ²·diag(S) + leftᵀ·diag(c)·right.

    S is the coordinate stretch on the nodes, and the coefficients c depend on the PML's values.
    """

    left: Array
    right: Array
    on_nodes: Array  # a mask of the PML's positions that are nodes, and not half nodes
    reach: int  # the half bandwidth of its matrix

    def coefficients(self, a: Array, inverse: Array) -> Array:
        """Return c, with a row for each frequency.

        `inverse` is 1/S, of shape (frequencies, positions). `a` is `Recursion.direct` minus 1,
        which is the CPML's a where κ = 1.
        """

    def pulled_back(self, slopes: Array) -> tuple[Array, Array | None]:
        """Convert derivatives with respect to c into those with respect to 1/S and to a.

        Both have the shape (waves, positions). The second is None if c depends only on 1/S.
        """


@dataclass(frozen=True)
class Scheme:
    """How a solver discretises its PML."""

    # The stencil inside the model is "staggered" or "central".
    form: str
    # The PML starts at node 1, or at node 0 if it ends in a conductor at node n.
    first_node: int
    # This gives the positions of the values of an n-cell PML, in cells from the model's outermost
    # node.
    positions: Callable[[int], Array]
    # This builds the operator from a stencil, those positions, and the number of unstretched cells
    # of the model to include.
    operator: Callable[[Stencil, Array, int], NormalOperator]
    # The memory variable is updated by the trapezium rule, and not by the exponential one.
    is_trapezium: bool = False
    # Each outer boundary condition is a weight on the last node's mass. The first tuple is for a
    # closed axis, and the second for a periodic one.
    endings: tuple[tuple[float, ...], tuple[float, ...]] = (1.0,), (1.0,)


def convolution(weights: Array, rows: int, columns: int, first: int) -> Array:
    """Return the Toeplitz matrix whose row i holds `weights` from column i + `first` on."""
    pairs = enumerate(weights)
    return sum((w * np.eye(rows, columns, first + k) for k, w in pairs), np.zeros((rows, columns)))
