"""A box's nodes and its grids' nodes: a product of axes, so corners need nothing more."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from rkfd.arrays import Array, Sparse
from rkfd.physics.domain import Domain
from rkfd.rational.continued_fraction import ContinuedFraction

# From the last node to the wall, or to the next period, in steps.
STEPS_TO_WALL = {"dirichlet": 1.0, "periodic": 1.0, "free": 0.5, "rigid": 0.5}


class AxisSteps(NamedTuple):
    """For m nodes, m + 1 steps: `steps[j]` ends at node j, and u = 0 beyond the first and last.

    At a Neumann wall that outer step is infinite.

    Examples
    --------
    >>> box = rkfd.fit({"h": 10, "frequency": 15, "box": {"velocity": 1500, "shape": [20, 30]}})
    >>> len(box.steps("x").steps) - len(box.steps("x").cells)
    1
    """

    steps: Array
    cells: Array


def walled_axis(box: Domain, axis: int) -> AxisSteps:
    """Return the steps and cells of the model's nodes along an axis, without any grids.

    An open end has half a cell, and an infinite step beyond it.
    """
    h, count = box.spacing[axis], box.model.shape[axis]
    steps, cells = np.full(count + 1, h + 0j), np.full(count, h + 0j)
    for side in box.sides_of(axis):
        steps[side.end] = h * STEPS_TO_WALL.get(box.walls[side.name], np.inf)
        if box.walls[side.name] == "open":
            cells[side.end] -= h / 2
    return AxisSteps(steps, cells)


@dataclass(frozen=True, eq=False)
class Mesh:
    """A box's nodes together with those of the `grids` on its open sides, under exp(+iwt).

    `grids` is keyed by the side's name. The nodes run over z, then y, then x, which is fastest.
    """

    box: Domain
    grids: Mapping[str, ContinuedFraction]

    @cached_property
    def padding(self) -> list[tuple[int, int]]:
        """The nodes that the grids add before and after each axis."""
        pairs = (self.box.sides_of(axis) for axis in range(len(self.box.axes)))
        return [(self._added(first.name), self._added(last.name)) for first, last in pairs]

    def _added(self, side: str) -> int:
        """Return how many nodes a side's grid adds. Its first node is the model's outermost."""
        return self.grids[side].n - 1 if side in self.grids else 0

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of nodes along each axis, the grids' included."""
        return tuple(
            n + sum(pad) for n, pad in zip(self.box.model.shape, self.padding, strict=True)
        )

    @property
    def interior(self) -> tuple[slice, ...]:
        """The slices that select the model's nodes from an array of `shape`."""
        pairs = zip(self.box.model.shape, self.padding, strict=True)
        return tuple(slice(before, before + n) for n, (before, _) in pairs)

    def axis(self, axis: int, without: str = "") -> AxisSteps:
        """Return the steps and cells of an axis with its grids, except that of side `without`."""
        steps, cells = walled_axis(self.box, axis)
        for side in self.box.sides_of(axis):  # each is joined on at the end, and the axis turned
            steps, cells = steps[::-1], cells[::-1]
            if side.name in self.grids and side.name != without:
                grid = self.grids[side.name]
                steps = np.concatenate([steps[:-1], grid.primal])
                cells = np.concatenate([cells[:-1], cells[-1:] + grid.dual[0], grid.dual[1:]])
        return AxisSteps(steps, cells)

    def scaled(self, matrix: Sparse) -> Sparse:
        """Return D·matrix·D, where the diagonal D balances the nodes of strongly graded grids.

        D is the product of each axis's `scales`, and is 1 on the model's nodes.
        """
        from scipy.sparse import csr_array, diags

        scales = [self.scales(axis) for axis in range(len(self.shape))]
        if all(np.all(part == 1) for part in scales):
            return csr_array(matrix)
        scaling = diags(reduce(np.multiply.outer, scales).ravel())
        return csr_array(scaling @ matrix @ scaling)

    def scales(self, axis: int) -> Array:
        """Return the factor on each node of an axis that balances its grids; 1 in the model."""
        before, after = (
            self.grids[side.name].scales[1:] if side.name in self.grids else np.empty(0)
            for side in self.box.sides_of(axis)
        )
        return np.concatenate([before[::-1], np.ones(self.box.model.shape[axis]), after])
