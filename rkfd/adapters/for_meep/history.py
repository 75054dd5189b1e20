"""What a script has done to one field since that was zero, and what it has recorded of it."""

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
# By each of Meep's flux monitors into which the negated data of another run's have been loaded.
SUBTRACTED: "WeakKeyDictionary[Any, tuple[History, Monitor]]" = WeakKeyDictionary()


def settings_of(sim: Any) -> Any:
    """A plain `Simulation` with the same arguments as now, and without structure or fields."""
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
    """Copies that keep their places and their design weights when the script goes on."""
    shapes = [copy.copy(shape) for shape in geometry]
    for shape in shapes:
        if isinstance(shape.material, import_module("meep").MaterialGrid):
            shape.material = copy.copy(shape.material)
            shape.material.weights = shape.material.weights.copy()
    return shapes


class Change(NamedTuple):
    """A call that changed the run before this step."""

    step: int
    method: str  # of `Simulation`, or else of its `fields`
    arguments: tuple[Any, ...]


class Monitor(NamedTuple):
    """A monitor of Fourier transforms, without its data and its simulation."""

    step: int  # from which it records
    method: str  # of `Simulation`, which makes it
    arguments: Sequence[Any]
    corners: list[Array]  # of each of its regions, in pixels
    far_points: set[tuple[float, ...]]  # at which the script reads a near-to-far surface's field
    subtracted: "tuple[History, Monitor] | None" = None  # of a normalization run


def monitor_of(cell: Cell, dft_object: Any, step: int) -> Monitor:
    meep, corners = import_module("meep"), []
    for region in dft_object.regions:
        if region.center is None or region.size is None:
            corners.append(np.column_stack([0 * cell.shape, cell.shape]))
        else:
            corners.append(cell.corners(meep.Vector3(*region.center), meep.Vector3(*region.size)))
    subtracted = SUBTRACTED.get(dft_object)
    return Monitor(step, dft_object.func.__name__, dft_object.args, corners, set(), subtracted)


def is_picture(cell: Cell, monitor: Monitor) -> bool:
    """Whether it is a map of the field over the whole cell. No one uses its part in the PML."""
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
    """The steps after which a probe was read."""

    first: int
    last: int
    count: int = 1


@dataclass(eq=False)
class History:
    """Enough to repeat a run. It does not hold the simulation, whose memory is freed as usual."""

    cell: Cell
    start: int  # the step at which the field was zero
    end: int
    changes: list[Change]  # from the first sources on
    monitors: list[Monitor] = field(default_factory=list)
    probes: dict[FieldProbe, Reads] = field(default_factory=dict)
    ldos: tuple[int, list[float]] | None = None  # the first step and the frequencies
    steady_solve: tuple[Any, ...] | None = None  # the arguments of `solve_cw`
    structure: Any = None  # Meep's, where the geometry does not tell the materials
    is_loaded: bool = False  # its structure, from a file
    loaded_field: tuple[int, Array] | None = None  # a checkpoint's step, and a sample of its field
    fault: Exception | None = None  # that keeps it from being repeated
    speeds: tuple[float, float] = (1.0, 1.0)
    changing_sides: tuple[str, ...] = ()

    @property
    def sources(self) -> list[Any]:
        """All that it has had."""
        return [
            x
            for change in self.changes
            if change.method == "change_sources"
            for x in change.arguments[0]
        ]

    def note_read(self, probe: FieldProbe) -> None:
        reads = self.probes.get(probe)
        if reads is None:
            if len(self.probes) < MOST_PROBES:
                self.probes[probe] = Reads(self.end, self.end)
        elif reads.last != self.end:
            reads.last, reads.count = self.end, reads.count + 1
