"""Read a problem from gprMax's grid, once that is built."""

from dataclasses import replace
from typing import Any

import numpy as np

from rkfd.adapters.for_gprmax.grid import GridMaterial, NumberedMaterials, WholeGrid
from rkfd.adapters.for_gprmax.support import check_supported, touched_faces
from rkfd.adapters.for_gprmax.survey import GridSurvey
from rkfd.adapters.reading import METAL, CannotFit, RunReading
from rkfd.adapters.rounding import TRAPPED_FACTOR, dipole_noise, with_dipole_noise
from rkfd.adapters.wavelets import wavelet_of
from rkfd.arrays import Array
from rkfd.cpml.profile import Recursion
from rkfd.cpml.staggered import TO_A_CONDUCTOR
from rkfd.fitting.settings import Settings
from rkfd.layered.survey import Places, points, region
from rkfd.media.medium import Medium
from rkfd.media.model import NodeValues
from rkfd.physics.domain import Side
from rkfd.physics.in_time.light import pole_keys
from rkfd.problems.transient.pose import MARGIN, equation_for, pose
from rkfd.problems.transient.verdict import SINGLE_PRECISION_FLOOR
from rkfd.solvers.gprmax import GPRMAX


def read(domain: WholeGrid, survey: GridSurvey) -> RunReading:
    """Return the time-domain problem for the part of a gprMax model that lies between its PMLs.

    It raises `CannotFit` for a model that is not supported. Every MPI rank must call it, and gets
    the same result.
    """
    check_supported(domain, survey)
    grid = domain.grid
    domain = WholeGrid(grid, touched_faces(domain, survey))
    parts = domain.gathered({domain.sides[x]: _own_layer(slab) for x, slab in domain.slabs.items()})
    own = {side: layer for part in parts for side, layer in part.items()}
    widths = np.reshape([domain.widths[face] for face in domain.sides], (-1, 2))
    (cells, kinds), (numbers, values) = domain.cells, _at_nodes(domain, widths)
    medium = Medium(domain.shape, {"material": NodeValues(numbers)}, _tables(values))
    polarization = {"2D TM": "te", "2D TE": "tm"}.get(domain.mode[:5], "")
    equation = equation_for(GPRMAX, medium.keys, len(domain.axes), "", polarization)
    symmetries = {face: str(getattr(x, "type", x)) for face, x in grid.symmetry_boundaries.items()}
    walls = {
        side: "open" if domain.widths[face] else equation.walls[symmetries.get(face, "pec")]
        for face, side in domain.sides.items()
    }
    for axis, end in np.ndindex(widths.shape):  # nothing reaches a layer inside metal
        if np.all(medium.at((*[slice(None)] * axis, -end))["permittivity"] == METAL):
            side = list(walls)[2 * axis + end]
            walls[side] = equation.walls["pec"]
            own.pop(side, None)
    low = (widths[:, 0] > 0).astype(int)  # a fitted PML takes in the node on its face
    high = np.subtract(domain.shape, 1) - (widths[:, 1] > 0)

    def inside(indices: Array, is_region: bool) -> Places:
        """Convert gprMax's indices to nodes outside the PMLs, or to the region that bounds them."""
        places = points(np.clip(domain.nodes(indices), low, high))
        return region(places.first, places.last) if is_region else places

    has_points = len(survey.receivers) and not survey.is_recorded_widely
    problem = pose(
        GPRMAX,
        equation,
        medium,
        spacing=[float(grid.dl[axis]) for axis in domain.axes],
        step=float(grid.dt),
        source=wavelet_of(survey.wavelets),
        settings=Settings(int(widths.max()), None),
        walls=walls,
        margin=max(min(MARGIN, (min(domain.shape) - 1) // 2), 1),
        sources=inside(
            np.concatenate([survey.sources, survey.source_boxes]), len(survey.source_boxes) > 0
        ),
        receivers=inside(survey.receivers, False) if has_points else None,
        directions=tuple(
            i for i, x in enumerate(domain.axes) if equation.vector and x in survey.directions
        ),
        cells={side: domain.widths[face] for face, side in domain.sides.items() if side in own},
        is_running=True,
    )
    for side in problem.open_sides:
        for number in np.unique(cells[np.ix_(*_after_nodes(domain, widths))][side.face]):
            if kinds[number].unsupported:
                raise CannotFit(f"a material on its {side.name} side {kinds[number].unsupported}")

    def own_layer(side: Side, n: int) -> Recursion:
        return own[side.name]

    # Rounding errors add up like a random walk, over two half steps in each of two compared runs.
    epsilon = float(np.finfo(grid.Ex.dtype).eps)
    rounding = epsilon * (4 * grid.iterations) ** 0.5
    noise = 0.0
    # A line current across a 2-D mesh has no charges, and so no such near field.
    if survey.directions & set(domain.axes) and not len(survey.source_boxes):
        noise = dipole_noise(problem, epsilon)
        if noise > max(rounding, SINGLE_PRECISION_FLOOR):
            source = wavelet_of(with_dipole_noise(survey.wavelets, epsilon))
            problem, rounding = replace(problem, source=source), noise
    return RunReading(problem, own_layer, rounding=rounding, trapped_noise=TRAPPED_FACTOR * noise)


def _own_layer(slab: Any) -> Recursion:
    """Convert one of gprMax's PML slabs to the recursion that rkfd's prediction uses."""
    direct, first, decay, second = (
        np.column_stack([getattr(slab, field + name)[0] for field in "EH"]).ravel().astype(float)
        for name in ("RA", "RB", "RE", "RF")
    )
    return Recursion(
        int(slab.thickness),
        TO_A_CONDUCTOR.positions(slab.thickness),
        direct,
        -first * second,
        decay,
    )


def _after_nodes(domain: WholeGrid, widths: Array) -> list[Array]:
    """Return, for each axis, the index of the cell that follows each node between the PMLs.

    `widths` has the shape (axes, 2). The first node takes the cell before it instead if that lies
    in a PML, so that both outermost nodes have their PML's material.
    """
    where = [
        np.minimum(first + np.arange(n), size - 1)
        for first, n, size in zip(widths[:, 0], domain.shape, domain.size[domain.axes], strict=True)
    ]
    for part, first in zip(where, widths[:, 0], strict=True):
        part[0] -= first > 0
    return where


def _at_nodes(domain: WholeGrid, widths: Array) -> NumberedMaterials:
    """Return the materials at the nodes between the PMLs, whose `widths` have the shape (axes, 2).

    The outermost nodes have the material of the PML beyond them.
    """
    if not domain.mode.startswith("2D TM"):
        cells, values = domain.cells
        return cells[np.ix_(*_after_nodes(domain, widths))], values
    (corners, values), where = domain.corners, []
    for axis, (n, size) in enumerate(zip(domain.shape, corners.shape, strict=True)):
        nodes = widths[axis, 0] + np.arange(n)
        nodes[[0, -1]] += [-1, 1]
        # The domain's own faces are metal. On our first axis a cell's first corner is after it.
        where.append(np.clip(nodes, 1, size - 1) - (axis == 0))
    return corners[np.ix_(*where)], values


def _tables(materials: list[GridMaterial]) -> dict[str, Array]:
    """Return each property by its config key, as an array with one value for each material."""
    keys = "permittivity", "permeability", "conductivity"
    tables = {key: np.array([getattr(x, key) for x in materials], float) for key in keys}
    for index, names in enumerate(pole_keys(max(len(x.poles) for x in materials))):
        terms = [x.poles[index] if index < len(x.poles) else (0, 0, 0, 0) for x in materials]
        tables |= dict(zip(names, np.array(terms, float).T, strict=True))
    return {key: x for key, x in tables.items() if key != "conductivity" or x.any()}
