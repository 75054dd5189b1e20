"""A record of what a script has done to one field since it was zero, and has read from it."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from rkfd.adapters.for_meep.cell import Cell
from rkfd.arrays import Array

MOST_PROBES = 1000  # a script may read a whole plane point by point
# For each flux monitor that `load_minus_flux` was called on: the normalization run and its monitor.
SUBTRACTED: "WeakKeyDictionary[Any, tuple[History, Monitor]]" = WeakKeyDictionary()


def settings_of(sim: Any) -> Any:
    """Return a copy of a `Simulation`'s present settings, without its structure or fields."""
    meep = import_module("meep")
    settings = object.__new__(meep.Simulation)
    vars(settings).update(vars(sim), fields=None, structure=None, geps=None, _is_initialized=False)
    vars(settings).update(dft_objects=[], init_sim_hooks=[], chunk_layout=None, num_chunks=0)
    vars(settings).update(load_structure_file=None, load_fields_file=None, collect_stats=False)
    settings.boundary_layers = list(sim.boundary_layers)
    settings.symmetries = list(sim.symmetries)
    settings.geometry = copied_shapes(sim.geometry)
    return settings


def copied_shapes(geometry: Sequence[Any]) -> list[Any]:
    """Copy the shapes, so that later changes to their places or design weights do not show."""
    shapes = [copy.copy(shape) for shape in geometry]
    for shape in shapes:
        if isinstance(shape.material, import_module("meep").MaterialGrid):
            shape.material = copy.copy(shape.material)
            shape.material.weights = shape.material.weights.copy()
    return shapes


class Change(NamedTuple):
    """A call that changed the run, such as new sources, and the step before which it was made."""

    step: int
    method: str  # the name of a method of `Simulation`, or else of its `fields`
    arguments: tuple[Any, ...]


class Monitor(NamedTuple):
    """The description of one of Meep's DFT monitors, from which it can be added again."""

    step: int  # the step from which it records
    method: str  # the name of the method of `Simulation` that makes it
    arguments: Sequence[Any]
    corners: list[Array]  # the ends of each of its regions in pixels, with shape (axes, 2)
    far_points: set[tuple[float, ...]]  # where the script reads a near-to-far surface's field
    subtracted: "tuple[History, Monitor] | None" = None  # a normalization run, and its monitor


def monitor_of(cell: Cell, dft_object: Any, step: int) -> Monitor:
    """Describe one of a simulation's `dft_objects`, which records from `step` on."""
    meep, corners = import_module("meep"), []
    for region in dft_object.regions:
        if region.center is None or region.size is None:
            corners.append(np.column_stack([0 * cell.shape, cell.shape]))
        else:
            corners.append(cell.corners(meep.Vector3(*region.center), meep.Vector3(*region.size)))
    subtracted = SUBTRACTED.get(dft_object)
    return Monitor(step, dft_object.func.__name__, dft_object.args, corners, set(), subtracted)


def is_whole_cell_map(cell: Cell, monitor: Monitor) -> bool:
    """Return whether a monitor is a map of the field that covers the whole cell.

    Such a map is taken for a picture, whose part inside the PML does not matter.
    """
    return monitor.method == "_add_dft_fields" and bool(
        np.all(cell.clearances(monitor.corners[0]) <= cell.widths / 2 + (cell.shape < 2)[:, None])
    )


class FieldProbe(NamedTuple):
    """Where a script reads a component of the field: the centre and the size of a box."""

    component: int
    center: tuple[float, ...]
    size: tuple[float, ...]


@dataclass
class Reads:
    """The first and the last step after which a probe was read, and at how many steps it was."""

    first: int
    last: int
    count: int = 1


@dataclass(eq=False)
class History:
    """All that is needed to repeat a run.

    It does not refer to the simulation, whose memory is therefore freed as usual.
    """

    cell: Cell
    start: int  # the step at which the field was zero
    end: int  # the step that the run has reached
    changes: list[Change]  # in order; the first one sets the initial sources
    monitors: list[Monitor] = field(default_factory=list)
    probes: dict[FieldProbe, Reads] = field(default_factory=dict)
    ldos: tuple[int, list[float]] | None = None  # the first step and the frequencies
    steady_solve: tuple[Any, ...] | None = None  # the arguments of `solve_cw`
    structure: Any = None  # Meep's structure, if materials come from a function or a file
    is_loaded: bool = False  # whether the structure came from a file or from `set_epsilon`
    loaded_field: tuple[int, Array] | None = None  # a checkpoint's step, and its field
    fault: Exception | None = None  # an error that keeps the run from being repeated
    speeds: tuple[float, float] = (1.0, 1.0)  # the slowest and the fastest wave speed
    changing_sides: tuple[str, ...] = ()  # those in whose PML the material varies with depth

    @property
    def sources(self) -> list[Any]:
        """All the sources that the run has had at any time."""
        return [
            x
            for change in self.changes
            if change.method == "change_sources"
            for x in change.arguments[0]
        ]

    def note_read(self, probe: FieldProbe) -> None:
        """Record that the script has read this probe at the present step."""
        reads = self.probes.get(probe)
        if reads is None:
            if len(self.probes) < MOST_PROBES:
                self.probes[probe] = Reads(self.end, self.end)
        elif reads.last != self.end:
            reads.last, reads.count = self.end, reads.count + 1
