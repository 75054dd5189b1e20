"""Read a problem from a Meep simulation. Its model is the part of the cell between the layers."""

import math
from importlib import import_module
from typing import Any

import numpy as np

from rkfd import limits
from rkfd.adapters.changes import changes_through
from rkfd.adapters.for_meep.cell import Cell
from rkfd.adapters.for_meep.materials import Filling
from rkfd.adapters.for_meep.sources import (
    FOR_EVER,
    corners_of,
    currents,
    is_electric,
    last_time,
    polarizations,
    pulses_of,
)
from rkfd.adapters.seen import METAL, CannotFit, Seen
from rkfd.adapters.wavelets import wavelet_of
from rkfd.arrays import Array
from rkfd.cpml.profile import Recursion
from rkfd.fitting.settings import Settings
from rkfd.layered.survey import Places, points, region
from rkfd.physics.domain import Side
from rkfd.physics.in_time.equation import WaveEquation
from rkfd.physics.in_time.light import LIGHT_IN_PLANE, LIGHT_TE, MAXWELL
from rkfd.problems.transient.pose import pose
from rkfd.solvers.meep import MEEP, graded

CROSSINGS = 4  # of the cell by its slowest wave: how long a run is taken to outlast its sources
PERIODS = 30  # of a source that never ends, which are added to that
ENTERS = 0.51  # in pixels: a source that lies further past the last node is in the layer


def cell_of(sim: Any, volume: Any) -> Cell:
    """Both polarizations at once are fitted as 3-D light, which has a flat axis."""
    meep, found = import_module("meep"), polarizations(sim.sources)
    is_mixed = len(found) > 1 or bool(sim.special_kz and sim.k_point)
    return Cell(sim, volume, volume.dim == meep.D1 or (volume.dim == meep.D2 and is_mixed))


def fault_of(cell: Cell) -> str:
    """Why no layers can be fitted, if the cell alone tells."""
    meep, sim = import_module("meep"), cell.sim
    ends = [layers for axis in cell.axes for layers in axis.layers]
    faults = {
        "it is cylindrical": cell.volume.dim == meep.Dcyl,
        "it has an `Absorber`": any(isinstance(x, meep.Absorber) for x in sim.boundary_layers),
        "it has no PML": not any(ends),
        "one of its sides has two layers": any(len(layers) > 1 for layers in ends),
        "it has `bfast_scaled_k`": any(getattr(sim, "bfast_scaled_k", None) or ()),
        "with its `k_point` an axis wraps round, and has a PML at one end only": bool(sim.k_point)
        and np.any(np.count_nonzero(cell.widths, axis=1) == 1),
        "its layers leave no room between them": any(
            widths.any() and axis.pixels < widths.sum() + 2
            for axis, widths in zip(cell.axes, cell.widths, strict=True)
        ),
        "it has no source when its structure is built": not sim.sources,
    }
    return next((text for text, is_found in faults.items() if is_found), "")


def safe_duration(cell: Cell, filling: Filling) -> float:
    """For a run whose end is not known."""
    index = math.sqrt(filling.permittivity.max(where=filling.permittivity < METAL, initial=1))
    crossing = index * math.hypot(*(axis.pixels for axis in cell.axes)) / cell.resolution

    def end(pulse: Any) -> float:
        frequency = abs(pulse.swigobj.frequency())
        goes_on = frequency and pulse.swigobj.last_time() > FOR_EVER
        return last_time(pulse) + (PERIODS / frequency if goes_on else 0)

    return max(map(end, pulses_of(cell.sim.sources))) + CROSSINGS * crossing


def read(cell: Cell, filling: Filling, duration: float) -> Seen:
    sim, widths = cell.sim, cell.widths
    equation = _equation(cell)
    inner = _inner(cell, equation)
    medium = filling.medium(inner)
    walls = {}
    for name, (axis, end) in cell.sides.items():
        face: Any = (*[slice(None)] * axis, -end)
        # Nothing reaches a layer inside metal.
        is_open = widths[axis, end] and np.any(filling.permittivity[inner][face] != METAL)
        closed = "periodic" if cell.is_periodic(axis) else equation.walls["pec"]
        walls[name] = "open" if is_open else closed
        for kind in np.unique(filling.kinds[inner][face]) if is_open else ():
            if fault := filling.matter[kind].left_out:
                raise CannotFit(f"a material on its {name} side {fault}")
    steps = min(max(math.ceil(duration / cell.step), 100), limits.TIME_STEPS)
    directions = {
        import_module("meep").component_direction(x.component)
        for x in sim.sources
        if is_electric(x)
    }
    is_directed = equation.vector and all(map(is_electric, sim.sources))
    cells = {name: int(widths[x]) for name, x in cell.sides.items() if walls[name] == "open"}
    problem = pose(
        MEEP,
        equation,
        medium,
        spacing=[1 / cell.resolution] * len(cell.axes),
        step=cell.step,
        source=wavelet_of(currents(pulses_of(sim.sources), cell.step, steps)),
        settings=Settings(int(widths.max()), None),
        walls=walls,
        margin=min(2, (min(np.array(medium.shape)[widths.any(axis=1)]) - 1) // 2),
        sources=_places(cell, inner),
        directions=tuple(
            i for i, x in enumerate(cell.axes) if is_directed and x.direction in directions
        ),
        cells=cells,
        phases=cell.phases(),
        is_running=True,
    )

    def own(side: Side, n: int) -> Recursion:
        (layer,) = cell.axes[side.axis].layers[side.end]
        shape = layer.R_asymptotic, layer.mean_stretch, layer.pml_profile
        return graded(n, sim.Courant, *shape, layer.thickness * cell.resolution)

    return Seen(problem, own, cautions=_cautions(cell, filling))


def _equation(cell: Cell) -> WaveEquation:
    """Hz is fitted by its E in the plane: the scalar twin told a quarter of its error by a wall."""
    if len(cell.axes) == 3:
        return MAXWELL
    is_normal = cell.has_flat_axis or polarizations(cell.sim.sources) == {"Ez"}
    return LIGHT_TE if is_normal else LIGHT_IN_PLANE


def _inner(cell: Cell, equation: WaveEquation) -> tuple[slice, ...]:
    """The model's nodes. A wall is a whole step outside E along it, and half a step outside H."""
    found = []
    for index, (axis, (before, after)) in enumerate(zip(cell.axes, cell.widths, strict=True)):
        first = before or int(not cell.is_periodic(index) and equation.polarization != "tm")
        found.append(slice(int(first), int(axis.pixels + 1 - (after or 1))))
    return tuple(found)


def _places(cell: Cell, inner: tuple[slice, ...]) -> Places | None:
    """An adjoint run's sources do not tell where they are."""
    if not all(hasattr(source, "center") for source in cell.sim.sources):
        return None
    corners = np.array([corners_of(cell, source) for source in cell.sim.sources])
    first, last = np.transpose([(part.start, part.stop - 1) for part in inner])
    nodes = np.clip(np.rint(corners), first, last).astype(int).reshape(-1, len(inner)) - first
    if np.array_equal(nodes[::2], nodes[1::2]):
        return points(nodes)
    return region(nodes.min(axis=0), nodes.max(axis=0))


def _cautions(cell: Cell, filling: Filling) -> tuple[str, ...]:
    layers = {}
    for name, (axis, end) in cell.sides.items():
        if n := cell.widths[axis, end]:
            part = np.moveaxis(filling.permittivity, axis, 0)[:: -1 if end else 1][:n]
            layers[name] = np.log(part) / 2
    reaching = (
        "a source reaches into the PML, and the error is that of its part outside. End it before "
        "the PML; or for a plane wave, give `is_integrated=True` and `k_point=mp.Vector3()`."
    )
    is_reaching = any(_reaches_a_layer(cell, x) for x in cell.sim.sources if hasattr(x, "center"))
    return (*changes_through(layers), *[reaching] * is_reaching)


def _reaches_a_layer(cell: Cell, source: Any) -> bool:
    """A plane wave that wraps round through a layer does not change along it, so nothing echoes."""
    (first, last), pixels = corners_of(cell, source), np.array([x.pixels for x in cell.axes])
    depths: Array = cell.widths - np.column_stack([first, pixels - last])
    is_even = not (source.amp_func or source.amp_func_file or source.amp_data is not None)
    is_plane = is_even and type(source) is import_module("meep").Source and source.src.is_integrated
    wraps = (last - first > pixels - ENTERS) & bool(is_plane and cell.sim.k_point)
    return bool(np.any((depths > ENTERS) & (cell.widths > 0) & ~wraps[:, None]))
