"""Read a problem from a Meep simulation. Its model is the part of the cell between the layers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import import_module
from itertools import product
from typing import Any

import numpy as np

from rkfd import limits
from rkfd.adapters.for_meep.cell import Cell, slab
from rkfd.adapters.for_meep.materials import Filling
from rkfd.adapters.for_meep.medium import medium_of
from rkfd.adapters.for_meep.sources import (
    FOR_EVER,
    currents,
    is_electric,
    last_time,
    polarizations,
)
from rkfd.adapters.for_meep.support import free_widths, hidden_widths
from rkfd.adapters.seen import METAL, Seen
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
from rkfd.solvers.meep import MEEP, R_ASYMPTOTIC, graded

CROSSINGS = 4  # of the cell by its slowest wave: how long a run is taken to outlast its sources
PERIODS = 30  # of a source that never ends, which are added to that
FEWEST_STEPS = 100
MONITOR_POINTS = 9  # along each axis of a monitor, at which the error is predicted


@dataclass(frozen=True, eq=False)
class SupportedRun:
    """All of a supported run but its duration."""

    cell: Cell
    equation: WaveEquation
    widths: Array  # axes × ends: the pixels from each wall to the fitted PML's face
    hidden: Array  # and those from the wall to its end
    nodes: list[Array]  # of the medium, along each axis of the cell
    medium: Medium
    sources: Sequence[Any]
    monitors: Sequence[Array]  # the corners of each
    usual_duration: float  # for a run whose end is not known


def needs_flat_axis(sim: Any, sources: Sequence[Any]) -> bool:
    """A 1-D run is fitted in 2-D, and a 2-D run with both polarizations in 3-D."""
    meep = import_module("meep")
    if sim.gv.dim != meep.D2:
        return sim.gv.dim == meep.D1
    has_both = sim.fields.have_component(meep.Ez) and sim.fields.have_component(meep.Hz)
    is_coupled = has_both and (
        sim.special_kz or sim.fields.is_aniso2d() or not sim.force_all_components
    )
    return bool(is_coupled) or len(polarizations(sources)) > 1


def model_of(filling: Filling, sources: Sequence[Any], monitors: Sequence[Array]) -> SupportedRun:
    """It raises `CannotFit` if anything lies in a layer, or a side's material is unsupported."""
    cell = filling.cell
    widths = free_widths(filling, sources, monitors)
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
    medium = medium_of(filling, nodes, widths, components)
    crossing = math.hypot(*cell.shape) / cell.resolution / filling.speeds()[0]
    duration = max(_end_of(source.src, crossing) for source in sources) + CROSSINGS * crossing
    return SupportedRun(
        cell,
        equation,
        widths,
        hidden_widths(filling, widths),
        nodes,
        medium,
        sources,
        monitors,
        duration,
    )


def _end_of(pulse: Any, crossing: float) -> float:
    """A current that is all but steady counts as if its period were the time to cross the cell."""
    frequency = abs(pulse.swigobj.frequency())
    goes_on = frequency and pulse.swigobj.last_time() > FOR_EVER
    return last_time(pulse) + (PERIODS * min(1 / frequency, crossing) if goes_on else 0)


def read(model: SupportedRun, duration: float) -> Seen:
    """The problem for a run of this length, in Meep's units."""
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

    def own(side: Side, n: int) -> Recursion:
        """The user's layer, which may be a pixel or two thicker than a fitted one."""
        thickness = cell.axes[side.axis].layers[side.end].thickness * cell.resolution
        return graded(int(cell.widths[side.axis, side.end]), cell.sim.Courant, thickness)

    return Seen(problem, own)


def _directions(model: SupportedRun) -> tuple[int, ...]:
    """The axes of the sources, if all are electric currents in a vector field."""
    if not (model.equation.vector and all(map(is_electric, model.sources))):
        return ()
    direction_of = import_module("meep").component_direction
    directions = {direction_of(source.component) for source in model.sources}
    return tuple(i for i, axis in enumerate(model.cell.axes) if axis.direction in directions)


def _nearest_nodes(model: SupportedRun, pixels: Array) -> Array:
    """Points × axes, from the cell's pixels to the medium's nodes."""
    first, last = np.transpose([(nodes[0], nodes[-1]) for nodes in model.nodes])
    return np.clip(np.rint(pixels), first, last).astype(int) - first


def _source_places(model: SupportedRun) -> Places:
    corners = np.array([model.cell.corners(x.center, x.size) for x in model.sources])
    first, last = (_nearest_nodes(model, corners[..., end]) for end in (0, 1))
    if np.array_equal(first, last):
        return points(first)
    return region(first.min(axis=0), last.max(axis=0))


def _monitor_places(model: SupportedRun) -> Places | None:
    """The monitors, if one is so near a layer that the error of the whole field leaves it out."""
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
    """The relative error that Meep's own PML gives a monitor that lies along its face.

    Meep takes a monitor's field from the centres of the pixels beside it, and each of those from
    its two nodes. At a node d pixels inside the PML, a wave has lost n·∫σ of itself, where n is the
    refractive index. No model of the reflection has that loss.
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
            speeds = slab(
                np.broadcast_to(model.medium.arrays["velocity"].array, model.medium.shape), side
            )[0]
            bias = max(bias, loss / speeds[speeds > METAL**-0.25].min(initial=1))
    return float(bias)
