"""The box closed by its grids: the tensor product of its axes, so corners need nothing more."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from rkfd.arrays import Array, Sparse
from rkfd.box.model import Box
from rkfd.rational.continued_fraction import ContinuedFraction


class AxisSteps(NamedTuple):
    """For m nodes, m + 1 steps: `steps[j]` ends at node j, and u = 0 beyond the first and last.

    At a Neumann wall that outer step is infinite.
    """

    steps: Array
    cells: Array


def walled_axis(box: Box, axis: int) -> AxisSteps:
    """The model's own nodes. An open end has half a cell, and no step beyond it."""
    h, count = box.spacing[axis], box.model.shape[axis]
    steps, cells = np.full(count + 1, h + 0j), np.full(count, h + 0j)
    for side in box.sides_of(axis):
        steps[side.end] = h if box.walls[side.name] == "dirichlet" else np.inf
        cells[side.end] -= h / 2 * (box.walls[side.name] == "open")
    return AxisSteps(steps, cells)


def assemble(axes: Sequence[AxisSteps], density: Array, squares: Array) -> Sparse:
    """−∇·(∇u/ρ) − k²u/ρ, times each node's cell. On an edge, ρ is the mean of its two nodes."""
    from scipy.sparse import diags

    shape = tuple(len(axis.cells) for axis in axes)
    density, cells = np.broadcast_to(density, shape), np.ix_(*(axis.cells for axis in axes))
    diagonal = -reduce(np.multiply, cells) * squares / density
    bands, offsets = [], []
    for a, axis in enumerate(axes):
        area = reduce(np.multiply, cells[:a] + cells[a + 1 :], np.ones([1] * len(shape)))
        inverse = np.divide(
            1, axis.steps, out=np.zeros_like(axis.steps), where=np.isfinite(axis.steps)
        )
        along = np.moveaxis(density, a, -1)
        sums = np.concatenate([along[..., :1], along], -1) + np.concatenate(
            [along, along[..., -1:]], -1
        )
        edges = 2 * inverse / sums * np.moveaxis(area, a, -1)
        diagonal += np.moveaxis(edges[..., 1:] + edges[..., :-1], -1, a)
        if shape[a] > 1:
            edges[..., -1] = 0
            stride = math.prod(shape[a + 1 :])
            bands += 2 * [-np.moveaxis(edges[..., 1:], -1, a).ravel()[:-stride]]
            offsets += [stride, -stride]
    return diags([diagonal.ravel(), *bands], [0, *offsets], format="csr")


@dataclass(frozen=True, eq=False)
class System:
    """Under exp(+iwt). The unknowns run over z, then y, then x, which is fastest."""

    box: Box
    grids: Mapping[str, ContinuedFraction]

    @cached_property
    def padding(self) -> list[tuple[int, int]]:
        """The nodes that the grids add before and after each axis."""
        pairs = (self.box.sides_of(axis) for axis in range(len(self.box.axes)))
        return [(self._added(first.name), self._added(last.name)) for first, last in pairs]

    def _added(self, side: str) -> int:
        return self.grids[side].n - 1 if side in self.grids else 0

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(
            n + sum(pad) for n, pad in zip(self.box.model.shape, self.padding, strict=True)
        )

    @property
    def interior(self) -> tuple[slice, ...]:
        pairs = zip(self.box.model.shape, self.padding, strict=True)
        return tuple(slice(before, before + n) for n, (before, _) in pairs)

    def axis(self, axis: int, without: str = "") -> AxisSteps:
        steps, cells = walled_axis(self.box, axis)
        for side in self.box.sides_of(axis):  # each is joined on at the end, and the axis turned
            steps, cells = steps[::-1], cells[::-1]
            if side.name in self.grids and side.name != without:
                grid = self.grids[side.name]
                steps = np.concatenate([steps[:-1], grid.primal])
                cells = np.concatenate([cells[:-1], cells[-1:] + grid.dual[0], grid.dual[1:]])
        return AxisSteps(steps, cells)

    def matrix(self) -> Sparse:
        """With each grid's `scales` on its rows and columns. The model's own nodes have none."""
        from scipy.sparse import csr_array, diags

        scales = [self._scales(axis) for axis in range(len(self.shape))]
        if all(np.all(part == 1) for part in scales):
            return self._unscaled()
        scaling = diags(reduce(np.multiply.outer, scales).ravel())
        return csr_array(scaling @ self._unscaled() @ scaling)

    def _scales(self, axis: int) -> Array:
        before, after = (
            self.grids[side.name].scales[1:] if side.name in self.grids else np.empty(0)
            for side in self.box.sides_of(axis)
        )
        return np.concatenate([before[::-1], np.ones(self.box.model.shape[axis]), after])

    def _unscaled(self) -> Sparse:
        from scipy.sparse import block_diag, csr_array

        model, below = self.box.model, self.box.below
        axes = [self.axis(a, without="bottom" if below else "") for a in range(len(self.shape))]
        padding = [(self.padding[0][0], 0), *self.padding[1:]] if below else self.padding
        density, k = (
            np.pad(part, padding, "edge") for part in (model.densities(), model.wave_numbers())
        )
        upper = assemble(axes, density, k**2)
        if not below:
            return csr_array(upper)
        # The layers' grid has k = k_inf, and shares the last row: that has half a cell of each.
        grid = self.grids["bottom"]
        downwards = AxisSteps(np.append(np.inf, grid.primal), grid.dual)
        lower = assemble([downwards, *axes[1:]], np.array(below.density), np.array(below.k_inf**2))
        after, before = (
            csr_array((math.prod(self.shape) - part.shape[0],) * 2) for part in (upper, lower)
        )
        return csr_array(block_diag([upper, after], "csr") + block_diag([before, lower], "csr"))
