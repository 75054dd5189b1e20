"""Read a problem from a Meep simulation. Its model is the part of the cell between the PMLs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import import_module
from itertools import product
from typing import Any

import numpy as np

from rkfd import limits
from rkfd.adapters.for_meep.cell import Cell, from_wall
from rkfd.adapters.for_meep.materials import CellMaterials
from rkfd.adapters.for_meep.medium import medium_of
from rkfd.adapters.for_meep.sources import (
    ENDLESS_TIME,
    currents,
    is_electric,
    last_time,
    polarizations,
)
from rkfd.adapters.for_meep.support import free_widths, hidden_widths
from rkfd.adapters.reading import METAL, RunReading
from rkfd.adapters.wavelets import wavelet_of
from rkfd.arrays import Array
from rkfd.cpml.profile import Recursion
from rkfd.fitting.settings import Settings
from rkfd.layered.survey import Places, points, region
from rkfd.media.medium import Medium
from rkfd.physics.domain import Side
from rkfd.physics.in_time.equation import WaveEquation
from rkfd.physics.in_time.light import LIGHT_IN_PLANE, LIGHT_TE, MAXWELL
from rkfd.problems.transient.pose import MARGIN, pose
from rkfd.solvers.meep import MEEP, R_ASYMPTOTIC, quadratic_pml

# A run of unknown length is assumed to outlast its sources by this many crossings of the cell at
# its slowest speed.
CROSSINGS = 4
PERIODS = 30  # a source that never ends is assumed to last this many periods
FEWEST_STEPS = 100
MONITOR_POINTS = 9  # along each axis of a monitor, at which the error is predicted


@dataclass(frozen=True, eq=False)
class SupportedRun:
    """A run whose PML can be fitted, with all that its problem needs except the duration."""

    cell: Cell
    equation: WaveEquation
    widths: Array  # shape (axes, 2): the pixels from each wall to the fitted PML's face
    hidden: Array  # shape (axes, 2): the pixels from each wall to the fitted PML's outer end
    nodes: list[Array]  # for each axis, the indices of the cell's nodes that the medium has
    medium: Medium
    sources: Sequence[Any]
    monitors: Sequence[Array]  # the ends of each monitor in pixels, with shape (axes, 2)
    usual_duration: float  # the duration to assume for a run whose end is not known


def needs_flat_axis(sim: Any, sources: Sequence[Any]) -> bool:
    """Return whether the run must be fitted with one more axis than it has.

    A 1-D run is fitted in 2-D, and a 2-D run with both polarizations in 3-D.
    """
    meep = import_module("meep")
    if sim.gv.dim != meep.D2:
        return sim.gv.dim == meep.D1
    has_both = sim.fields.have_component(meep.Ez) and sim.fields.have_component(meep.Hz)
    is_coupled = has_both and (
        sim.special_kz or sim.fields.is_aniso2d() or not sim.force_all_components
    )
    return bool(is_coupled) or len(polarizations(sources)) > 1


def supported_run(
    materials: CellMaterials, sources: Sequence[Any], monitors: Sequence[Array]
) -> SupportedRun:
    """Choose the equation and the PML widths for a run, and read its medium.

    `monitors` has the ends of each monitor in pixels. `CannotFit` is raised if a source, a monitor
    or a change of material lies in a PML, or if a side's material is unsupported.
    """
    cell = materials.cell
    widths = free_widths(materials, sources, monitors)
    if len(cell.axes) == 3:
        equation, components = MAXWELL, "xyz"
    elif cell.has_flat_axis or polarizations(sources) == {"Ez"}:
        equation, components = LIGHT_TE, "x" if cell.has_flat_axis else "z"
    else:  # Hz is fitted by its E in the plane, which also has the near field of charges
        equation, components = LIGHT_IN_PLANE, "xy"
    nodes = []
    for index, (before, after) in enumerate(np.where(widths > 0, widths, cell.widths)):
        # A wall is a whole step outside E along it, and half a step outside H.
        first = before or int(not cell.is_periodic(index) and equation.polarization != "tm")
        nodes.append(np.arange(first, cell.shape[index] + 1 - (after or 1)))
    medium = medium_of(materials, nodes, widths, components)
    crossing = math.hypot(*cell.shape) / cell.resolution / materials.speeds()[0]
    duration = max(_assumed_end(source.src, crossing) for source in sources) + CROSSINGS * crossing
    return SupportedRun(
        cell,
        equation,
        widths,
        hidden_widths(materials, widths),
        nodes,
        medium,
        sources,
        monitors,
        duration,
    )


def _assumed_end(pulse: Any, crossing: float) -> float:
    """Return the time at which a source's time function ends, or is assumed to end.

    An endless one lasts `PERIODS` periods after it has risen. A period counts as at most
    `crossing`, the time that a wave takes to cross the cell.
    """
    frequency = abs(pulse.swigobj.frequency())
    is_endless = frequency and pulse.swigobj.last_time() > ENDLESS_TIME
    return last_time(pulse) + (PERIODS * min(1 / frequency, crossing) if is_endless else 0)


def read(model: SupportedRun, duration: float) -> RunReading:
    """Return the run's problem and its default PML, for a `duration` in Meep's units of time."""
    cell, equation, widths = model.cell, model.equation, model.widths
    walls = {}
    for name, side in cell.sides.items():
        closed = "periodic" if cell.is_periodic(side[0]) else equation.walls["pec"]
        walls[name] = "open" if widths[side] else closed
    steps = min(max(math.ceil(duration / cell.step), FEWEST_STEPS), limits.TIME_STEPS)
    narrowest = min(np.array(model.medium.shape)[widths.any(axis=1)])
    problem = pose(
        MEEP,
        equation,
        model.medium,
        spacing=[1 / cell.resolution] * len(cell.axes),
        step=cell.step,
        source=wavelet_of(currents(model.sources, cell.step, steps)),
        settings=Settings(int(widths.max()), None),
        walls=walls,
        margin=min(MARGIN, (narrowest - 1) // 2),
        sources=_source_places(model),
        receivers=_monitor_places(model),
        directions=_directions(model),
        cells={
            name: int((widths - model.hidden)[side])
            for name, side in cell.sides.items()
            if widths[side]
        },
        phases=cell.phases(),
        is_running=True,
    )

    def default_pml(side: Side, n: int) -> Recursion:
        """Return the user's PML at its real width, which may exceed the n fitted cells."""
        thickness = cell.axes[side.axis].layers[side.end].thickness * cell.resolution
        return quadratic_pml(int(cell.widths[side.axis, side.end]), cell.sim.Courant, thickness)

    return RunReading(problem, default_pml)


def _directions(model: SupportedRun) -> tuple[int, ...]:
    """Return the axes along which the sources point, or () if any direction must be assumed.

    They are known only if the field is a vector and all the sources are electric currents.
    """
    if not (model.equation.vector and all(map(is_electric, model.sources))):
        return ()
    direction_of = import_module("meep").component_direction
    directions = {direction_of(source.component) for source in model.sources}
    return tuple(i for i, axis in enumerate(model.cell.axes) if axis.direction in directions)


def _nearest_nodes(model: SupportedRun, pixels: Array) -> Array:
    """Convert positions in pixels, of shape (points, axes), to the medium's nearest nodes."""
    first, last = np.transpose([(nodes[0], nodes[-1]) for nodes in model.nodes])
    return np.clip(np.rint(pixels), first, last).astype(int) - first


def _source_places(model: SupportedRun) -> Places:
    """Return the sources' nodes if all are points, and otherwise one region that holds them."""
    corners = np.array([model.cell.corners(x.center, x.size) for x in model.sources])
    first, last = (_nearest_nodes(model, corners[..., end]) for end in (0, 1))
    if np.array_equal(first, last):
        return points(first)
    return region(first.min(axis=0), last.max(axis=0))


def _monitor_places(model: SupportedRun) -> Places | None:
    """Return points spread over all monitors if any is within `MARGIN` pixels of a PML.

    Otherwise return None, so that the error is predicted for the whole field, which leaves out that
    margin.
    """
    cell, widths = model.cell, model.widths
    if not any(
        np.any((widths > 0) & (cell.clearances(x) < widths + MARGIN)) for x in model.monitors
    ):
        return None
    pixels = [
        np.reshape(
            np.meshgrid(*np.linspace(corners[:, 0], corners[:, 1], MONITOR_POINTS).T),
            (len(corners), -1),
        ).T
        for corners in model.monitors
    ]
    return points(_nearest_nodes(model, np.concatenate(pixels)))


def monitor_bias(model: SupportedRun) -> float:
    """Return the largest relative error that the default PML gives a monitor along its face.

    Meep takes a monitor's field from the centres of the neighbouring pixels, and each of those from
    its two nodes. At a node inside the PML, a wave has lost the fraction n·∫σ of its amplitude,
    where n is the refractive index. The predicted reflection does not include that loss.
    """
    cell, bias = model.cell, 0.0
    for corners, side in product(model.monitors, cell.sides.values()):
        if model.widths[side] and np.ptp(corners[side[0]]) == 0:
            thickness, clearance = cell.thicknesses[side], cell.clearances(corners)[side]
            depths = np.maximum(thickness - np.arange(cell.widths[side] + 3), 0)
            losses = -math.log(R_ASYMPTOTIC) / 4 * (depths / thickness) ** 3
            loss = np.interp(
                clearance - 0.5, range(len(losses) - 1), (losses[:-1] + losses[1:]) / 2
            )
            speeds = from_wall(
                np.broadcast_to(model.medium.arrays["velocity"].array, model.medium.shape), side
            )[0]
            bias = max(bias, loss / speeds[speeds > METAL**-0.25].min(initial=1))
    return float(bias)
