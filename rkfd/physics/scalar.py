"""Scalar waves, −∇·(∇u/ρ) − k²u/ρ = source, on the 5- and 7-point stencils."""

import math
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from rkfd.arrays import Array, Sparse
from rkfd.exteriors.recurrence import halfspace_dtn
from rkfd.physics import differences
from rkfd.physics.domain import Domain, Side
from rkfd.physics.equation import WaveRange
from rkfd.physics.lines import Line, averaged, line_of, shape_on, volumes
from rkfd.physics.mesh import AxisSteps, Mesh, walled_axis
from rkfd.sparse import chain_diagonal, factor_symmetric

# On an open face with more nodes than this, two lines across it stand in for it.
LARGEST_FACE = 40_000
INVERSE_ITERATIONS = 8
SLOPE_STEP = 1e-6  # the step in λ for the slope of f, as a share of the spacing of the resonances


class Scalar:
    """The `Equation` of scalar Helmholtz waves, with one unknown on each node."""

    def components(self, box: Domain) -> str:
        return ""

    def section(self, box: Domain, side: Side) -> None:
        return None

    def matrix(self, mesh: Mesh) -> Sparse:
        """Return the Helmholtz matrix on the model and its grids, with each row times its cell."""
        from scipy.sparse import block_diag, csr_array

        model, below = mesh.box.model, mesh.box.below
        axes = [mesh.axis(a, without="bottom" if below else "") for a in range(len(mesh.shape))]
        padding = [(mesh.padding[0][0], 0), *mesh.padding[1:]] if below else mesh.padding
        density, k = (
            np.pad(part, padding, "edge") for part in (model.densities(), model.wave_numbers())
        )
        upper = _assembled(mesh.box, dict(enumerate(axes)), density, k**2)
        if not below:
            return mesh.scaled(upper)
        # The layers' grid has k = k_inf, and shares the last row: that has half a cell of each.
        grid = mesh.grids["bottom"]
        downwards = AxisSteps(np.append(np.inf, grid.primal), grid.dual)
        lower = _assembled(
            mesh.box,
            dict(enumerate([downwards, *axes[1:]])),
            np.array(below.density),
            np.array(below.k_inf**2),
        )
        after, before = (
            csr_array((math.prod(mesh.shape) - part.shape[0],) * 2) for part in (upper, lower)
        )
        return mesh.scaled(block_diag([upper, after], "csr") + block_diag([before, lower], "csr"))

    def waves(self, box: Domain, side: Side) -> WaveRange:
        """Return the range of wave numbers on a side, and in any layers below that it meets."""
        k, depth = box.model.wave_numbers(side.face).ravel(), 0.0
        if box.below and side.name != "top":
            layers = box.below.exterior
            k = np.append(k, np.sqrt(box.below.k_inf**2 - np.append(layers.offsets, 0) + 0j))
            depth = float(layers.thicknesses.sum())
        lowest = float(np.abs(k).min())
        sizes = np.abs(k) if isinstance(box.model.scale, complex) else k.real
        return WaveRange(lowest, max(float(sizes.max()), lowest), depth)


def nearest_resonance(box: Domain, side: Side) -> float:
    """Estimate the least |λ| of the modes of a side's cross-section.

    A side's path must pass closer to 0 than that. The cross-section's open ends get the admittances
    that they have at λ = 0. A resonant layer, or a guide near cutoff, has a mode far closer to 0
    than the side's size suggests.
    """
    others = box.along(side)
    size = math.prod(box.model.shape[axis] for axis in others)
    if size <= LARGEST_FACE or len(others) == 1 or all(map(box.is_closed, others)):
        return _least_eigenvalue(box, side.face, others)
    lines = []
    for axis in others:
        where: list[int | slice] = [n // 2 for n in box.model.shape]
        where[side.axis], where[axis] = side.end, slice(None)
        lines.append(_least_eigenvalue(box, tuple(where), [axis]))
    return min(lines)


def assemble_on(lines: Sequence[Line], density: Array, squares: Array) -> Sparse:
    """Assemble the Helmholtz matrix of −∇·(∇u/ρ) − k²u/ρ, weighted by the cells' volumes.

    `lines` gives the difference operators of each axis. `density` is ρ and `squares` is k², both on
    the nodes.
    """
    shape = shape_on(lines)
    density = np.broadcast_to(density, shape)
    total = differences.diagonal(-volumes(lines) * squares / density)
    for axis, line in enumerate(lines):
        means = averaged(density, lines, axis)
        weights = differences.diagonal(volumes(lines, axis) / means)
        test, trial = (
            differences.along(x, axis, shape) for x in (line.to_edges_test, line.to_edges)
        )
        total = total + test.T @ weights @ trial
    return total.tocsr()


def _assembled(
    box: Domain, axes: Mapping[int, AxisSteps], density: Array, squares: Array
) -> Sparse:
    """Return the Helmholtz matrix on some of a box's `axes`, with their Bloch phases if any.

    `axes` maps each axis to its steps and cells. `density` is ρ and `squares` is k², on the nodes.
    """
    if any(box.axes[axis] in box.phases for axis in axes):
        return assemble_on([line_of(box, *pair) for pair in axes.items()], density, squares)
    return assemble(list(axes.values()), density, squares)


def assemble(axes: Sequence[AxisSteps], density: Array, squares: Array) -> Sparse:
    """Return the second-order matrix of −∇·(∇u/ρ) − k²u/ρ, with each row times its node's cell.

    `density` (ρ) and `squares` (k²) are on the nodes of these axes. On an edge, ρ is the mean of
    its two nodes.
    """
    from scipy.sparse import diags

    shape = tuple(len(axis.cells) for axis in axes)
    density, cells = np.broadcast_to(density, shape), np.ix_(*(axis.cells for axis in axes))
    diagonal = -reduce(np.multiply, cells) * squares / density
    bands, offsets = [], []
    for a, axis in enumerate(axes):
        area = reduce(np.multiply, cells[:a] + cells[a + 1 :], np.ones([1] * len(shape)))
        inverse = differences.reciprocal(axis.steps)
        means = np.moveaxis(differences.on_edges(density, a), a, -1)
        edges = inverse / means * np.moveaxis(area, a, -1)
        diagonal += np.moveaxis(chain_diagonal(edges), -1, a)
        if shape[a] > 1:
            edges[..., -1] = 0
            stride = math.prod(shape[a + 1 :])
            bands += 2 * [-np.moveaxis(edges[..., 1:], -1, a).ravel()[:-stride]]
            offsets += [stride, -stride]
    return diags([diagonal.ravel(), *bands], [0, *offsets], format="csr")


def _least_eigenvalue(box: Domain, where: tuple[int | slice, ...], axes: list[int]) -> float:
    """Estimate the least |λ| of the Helmholtz operator on one face or line of the model.

    `where` indexes its nodes, and `axes` are those that it spans. Its open ends get the admittances
    that they have at λ = 0. The method is inverse iteration.
    """
    from scipy.sparse import diags

    k, density = box.model.wave_numbers(where), box.model.densities(where)
    parts = [walled_axis(box, axis) for axis in axes]
    cells = np.ix_(*(part.cells for part in parts))
    loads: Array = np.zeros(k.shape, complex)
    mass = reduce(np.multiply, cells) / density
    for place, axis in enumerate(axes):
        area = np.broadcast_to(
            reduce(np.multiply, cells[:place] + cells[place + 1 :], np.ones(1)), k.shape
        )
        for side in box.sides_of(axis):
            rim: Any = (*[slice(None)] * place, side.end, ...)
            if box.below and side.name == "bottom":
                value, slope = _vertical_load(box)
                loads[rim] += area[rim] * value
                mass[rim] += area[rim] * slope
            elif box.walls[side.name] == "open":
                loads[rim] += (
                    area[rim] * halfspace_dtn(-(k[rim] ** 2), box.spacing[axis]) / density[rim]
                )
    if not mass.any():  # a single node between two open ends has no mode of its own
        return math.inf
    vector, growth = np.random.default_rng(0).standard_normal(mass.size), 0.0
    try:
        factors = factor_symmetric(
            _assembled(box, dict(zip(axes, parts, strict=True)), density, k**2)
            + diags(loads.ravel()),
            0.1,
        )
    except RuntimeError:  # a mode is exactly at cutoff
        return 0.0
    for _ in range(INVERSE_ITERATIONS):
        vector = factors.solve(mass.ravel() * vector / np.linalg.norm(vector))
        growth = max(growth, float(np.linalg.norm(vector)))
    return 1 / growth


def _vertical_load(box: Domain) -> tuple[complex, complex]:
    """Return the admittance f/ρ of the layers under a box at normal incidence, and its slope in λ.

    The slope acts as a mass on the bottom row. Both are extrapolated from slightly lossy λ.
    """
    assert box.below
    lowest, _, depth, *_ = Scalar().waves(box, box.sides_of(0)[1])
    step = SLOPE_STEP * lowest / (depth + 1 / lowest)
    before, after = box.below.exterior.dtn(step * np.array([1j, 2j]) - box.below.k_inf**2)
    return (2 * before - after) / box.below.density, (after - before) / (
        1j * step
    ) / box.below.density
