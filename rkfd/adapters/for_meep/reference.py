"""Measure a Meep run's error: run it again beside a larger cell that has far better layers.

Both have the materials of the run's nodes, so that the larger cell can continue its edge.
"""

import copy
import io
from contextlib import redirect_stderr
from importlib import import_module
from typing import Any

import numpy as np

from rkfd.adapters.for_meep.cell import Cell
from rkfd.adapters.for_meep.layers import layers_of
from rkfd.adapters.for_meep.materials import Filling
from rkfd.adapters.for_meep.sources import corners_of
from rkfd.adapters.reference import GAP
from rkfd.adapters.run import Run
from rkfd.adapters.seen import METAL, CannotFit
from rkfd.arrays import Array
from rkfd.problems.transient.problem import Transient

# The reference is Meep's own PML. A thick and smooth one absorbs the mesh's slow waves too.
SMOOTH = 1e-25, 1.0, lambda depth: depth**4
REFERENCE_CELLS = 54
SAMPLES_A_PERIOD = 4  # at the source's highest frequency
NEAR = 2.5  # pixels round a dipole, where its own charge would swamp the field


def measured(cell: Cell, filling: Filling, problem: Transient, run: Run) -> float:
    meep, sim = import_module("meep"), cell.sim
    if not all(hasattr(source, "center") for source in sim.sources):
        raise CannotFit("that needs a forward run")
    n = REFERENCE_CELLS
    reference = [
        meep.PML(n / cell.resolution, axis.direction, axis.side(end), *SMOOTH)
        for axis in cell.axes
        for end in (0, 1)
        if axis.layers[end]
    ]
    fitted = run.result if run.used == "fitted" else None
    level = meep.verbosity(0)
    try:
        runs = (
            _copy(cell, filling, layers_of(cell, fitted), 0),
            _copy(cell, filling, reference, GAP + n),
        )
        return _difference(cell, problem, *runs)
    finally:
        meep.verbosity(level)


def _copy(cell: Cell, filling: Filling, layers: list[Any], more: int) -> Any:
    meep, sim, last = import_module("meep"), cell.sim, np.subtract(filling.kinds.shape, 1)
    media: dict[tuple[float, int], Any] = {}

    def material(point: Any) -> Any:
        node = tuple(np.clip(cell.pixels(point) + 0.25, 0, last).astype(int))
        if (key := (filling.permittivity[node], filling.kinds[node])) not in media:
            medium = media[key] = copy.copy(filling.examples[key[1]])
            medium.epsilon_diag = meep.Vector3(*[-meep.inf if key[0] == METAL else key[0]] * 3)
        return media[key]

    pads = more * (cell.widths > 0)
    corners = np.column_stack([-pads[:, 0], [x.pixels for x in cell.axes] + pads[:, 1]])
    centre, size = _box(cell, corners, sim.geometry_center, sim.cell_size, is_cell=True)
    found = meep.Simulation(
        size,
        sim.resolution,
        geometry_center=centre,
        boundary_layers=layers,
        sources=[_reaching(cell, source, pads) for source in sim.sources],
        material_function=material,
        extra_materials=filling.examples,
        eps_averaging=False,
        dimensions=sim.dimensions,
        k_point=sim.k_point,
        Courant=sim.Courant,
        force_complex_fields=sim.force_complex_fields,
    )
    vars(found)["rkfd_is_a_copy"] = True
    # Meep takes rounding for a part of a pixel, and would warn of a cell that is not the user's.
    with redirect_stderr(io.StringIO()):
        found.init_sim()
    return found


def _box(
    cell: Cell, corners: Array, centre: Any, size: Any, is_cell: bool = False
) -> tuple[Any, Any]:
    """The centre and the size of a box of axes × ends, in pixels. A flat axis stays as it is."""
    centre, size = list(centre), list(size)
    for index, axis in enumerate(cell.axes):
        if axis.pixels > 1:
            ends = cell.places(index, corners[index])
            middle = cell.places(index, np.array(axis.pixels / 2))
            # Meep rounds the middle of an odd cell, and must do so again in the same way.
            centre[axis.direction] = ends.mean() + is_cell * (centre[axis.direction] - middle)
            size[axis.direction] = np.ptp(ends)
    vector = import_module("meep").Vector3
    return vector(*centre), vector(*size)


def _reaching(cell: Cell, source: Any, pads: Array) -> Any:
    """A plane wave that spans the cell spans the larger one too."""
    corners, found = corners_of(cell, source).T, copy.copy(source)
    pixels = np.array([axis.pixels for axis in cell.axes])
    spans = np.ptp(corners, axis=1) > pixels - 1
    if type(source) is import_module("meep").Source and np.any(spans[:, None] * pads):
        corners = corners + spans[:, None] * pads * [-1, 1]
        found.center, found.size = _box(cell, corners, source.center, source.size)
    return found


def _difference(cell: Cell, problem: Transient, *runs: Any) -> float:
    meep, sim = import_module("meep"), cell.sim
    kept = cell.widths + problem.margin * (cell.widths > 0) + 0.75
    corners = np.column_stack([kept[:, 0], [x.pixels for x in cell.axes] - kept[:, 1]])
    centre, size = _box(cell, corners, sim.geometry_center, meep.Vector3())
    ticks = np.meshgrid(*runs[0].get_array_metadata(center=centre, size=size)[:3], indexing="ij")
    is_apart = np.ones(ticks[0].shape, bool)
    for source in (x for x in sim.sources if problem.equation.vector and not x.size.norm()):
        gaps = [np.abs(tick - place) for tick, place in zip(ticks, source.center, strict=True)]
        is_apart &= np.max(gaps, axis=0) * cell.resolution > NEAR
    every = max(int(2 * np.pi / problem.source.highest / SAMPLES_A_PERIOD), 1)
    squares = np.zeros(2)
    for _ in range(max(sim.fields.t // every, 1)):
        for run in (x for x in runs for _ in range(every)):
            run.fields.step()
        for component in (meep.Ex, meep.Ey, meep.Ez):
            found, exact = (
                x.get_array(component, center=centre, size=size).ravel()[is_apart.ravel()]
                for x in runs
            )
            squares += np.square([np.linalg.norm(found - exact), np.linalg.norm(exact)])
    return float(np.sqrt(squares[0] / (squares[1] + 1e-300)))
