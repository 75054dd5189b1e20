"""Three-point schemes along x, for a waveguide's interior, its layers and its grid."""

import math
from dataclasses import dataclass

import numpy as np

from rkfd.arrays import EPS, Array, Sparse
from rkfd.fitting.guide import Waveguide
from rkfd.problems.guide.grid import Grid
from rkfd.sparse import chain_diagonal, tridiagonal

INTERIOR_STEPS = 40  # from the interior's left wall to the cut


@dataclass(frozen=True)
class Chain:
    """A three-point scheme along x: (S + diag(cells)·λ)u = source, with S tridiagonal."""

    diagonal: Array  # of S, with shape (nodes,)
    couplings: Array  # the off-diagonal of S, with shape (nodes − 1,)
    cells: Array  # with shape (nodes,)

    def then(self, other: "Chain") -> "Chain":
        """Return this chain followed by `other`, whose first node is this one's last."""

        def overlap(first: Array, second: Array) -> Array:
            return np.concatenate([first[:-1], [first[-1] + second[0]], second[1:]])

        couplings = np.concatenate([self.couplings, other.couplings])
        return Chain(
            overlap(self.diagonal, other.diagonal), couplings, overlap(self.cells, other.cells)
        )

    def assemble(self, K: Sparse, M: Sparse) -> Sparse:
        """Return kron(S, M) + kron(diag(cells), K), the whole system for A = M⁻¹K."""
        from scipy.sparse import diags, kron

        S = tridiagonal(self.diagonal, self.couplings)
        return kron(S, M, "csr") + kron(diags(self.cells), K, "csr")


def layer_chain(step: float, offsets: Array, densities: Array) -> Chain:
    """Return the chain of nodes `step` apart through the layers, with half a cell at each end.

    `offsets` holds c = k_inf² − k² at each node, and `densities` the density relative to the cut's.
    """
    sums = densities[1:] + densities[:-1]
    conductances = 2 / (step * np.where(sums == 0, EPS, sums))
    cells = step / densities
    cells[[0, -1]] /= 2 if len(cells) > 1 else math.inf
    diagonal = chain_diagonal(np.pad(conductances, 1)) + cells * offsets
    return Chain(diagonal.astype(complex), -conductances, cells)


def interior_chain(guide: Waveguide, step: float) -> Chain:
    """Return the chain of the interior, at x ≤ 0, whose medium is that at the cut.

    Its nodes are `step` apart. Inside a curved cut, the sections shrink and their operator T grows.
    """
    x = step * np.arange(-INTERIOR_STEPS, 1)
    (areas, factors), between = guide.exterior.metric(x), guide.exterior.metric(x[1:] - step / 2)[0]
    cells = step * areas
    cells[[0, -1]] /= 2
    offsets = guide.exterior.first_offset + guide.shift * (factors - 1)
    diagonal = chain_diagonal(np.pad(between, 1)) / step + cells * offsets
    return Chain(diagonal.astype(complex), -between / step, cells * factors)


def grid_chain(grid: Grid, density: complex = 1.0) -> Chain:
    """Return a grid's stiffness and mass as a chain, divided by its medium's `density`."""
    S, D = grid.stiffness() / density, grid.mass() / density
    return Chain(S.diagonal(), S.diagonal(1), D.diagonal())
