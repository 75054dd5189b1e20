"""Record in a repeated run the monitors and fields that the script recorded in the original."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib import import_module
from types import SimpleNamespace
from typing import Any

import numpy as np

from rkfd.adapters.for_meep.cell import Cell
from rkfd.adapters.for_meep.history import FieldProbe, History, Monitor, Reads
from rkfd.adapters.for_meep.sources import highest_frequency
from rkfd.adapters.replay import Recording
from rkfd.arrays import Array

SAMPLES_A_PERIOD = 3  # at the sources' highest frequency
USUAL_STRIDE = 4  # steps between samples, where the sources have no known frequencies
MOST_VALUES = 2_000_000  # a larger recording is thinned out to about this size
MOST_PROBES, MOST_FAR_POINTS = 64, 16
MOST_FREQUENCIES = 16  # at which a monitor's fields are compared
# The name of each kind of monitor, by the method that adds it. `POWERS` are compared as one number
# for each frequency, and `TRANSFORMS` by their fields.
POWERS = {"_add_flux": "flux", "_add_force": "force", "_add_energy": "energy"}
TRANSFORMS = {
    "_add_mode_monitor": "mode monitor",
    "_add_near2far": "near-to-far surface",
    "_add_dft_fields": "Fourier-transformed field",
}


def clip_to_interior(cell: Cell, corners: Array) -> Array | None:
    """Return the part of a box that is not interpolated from the PMLs, or None if there is none.

    Boxes are ends in pixels, with shape (axes, 2). An axis on which the box is flat is not clipped.
    """
    margins = np.where(cell.widths > 0, cell.widths + 0.51, 0)
    first = np.maximum(corners[:, 0], margins[:, 0])
    last = np.minimum(corners[:, 1], cell.shape - margins[:, 1])
    is_flat = np.ptp(corners, axis=1) == 0  # a point or a line on the face, or in a layer, stays
    part = np.where(is_flat[:, None], corners, np.column_stack([first, last]))
    return part if np.all(part[:, 0] <= part[:, 1]) else None


def _whole_cell_probes(cell: Cell, sim: Any) -> list[FieldProbe]:
    """Return probes of the whole cell, for the components that represent the wave.

    These are Hz or else Ez in 2-D, and all of H otherwise, since E may hold the static field of
    charges.
    """
    meep = import_module("meep")
    magnetic = meep.Hx, meep.Hy, meep.Hz, meep.Hr, meep.Hp
    components = [x for x in magnetic if sim.fields.have_component(x)]
    if sim.gv.dim == meep.D2:
        components = [x for x in (meep.Hz, meep.Ez) if sim.fields.have_component(x)][:1]
    whole = np.column_stack([0 * cell.shape, cell.shape])
    center, size = cell.box(whole, cell.sim.geometry_center, meep.Vector3())
    return [FieldProbe(x, tuple(center), tuple(size)) for x in components]


def _inner_probe(cell: Cell, probe: FieldProbe) -> FieldProbe | None:
    """Return the probe clipped to the region between the PMLs, or None if nothing is left."""
    vector = import_module("meep").Vector3
    center, size = vector(*probe.center), vector(*probe.size)
    corners = clip_to_interior(cell, cell.corners(center, size))
    if corners is None:
        return None
    center, size = cell.box(corners, center, size)
    return FieldProbe(probe.component, tuple(center), tuple(size))


def _read_probe(sim: Any, probe: FieldProbe) -> Array:
    """Return the probe's present values as a flat array, bypassing the adapter's hooks."""
    meep = import_module("meep")
    if not any(probe.size):
        place = meep.py_v3_to_vec(sim.dimensions, probe.center, sim.is_cylindrical)
        value = sim.fields.get_field_from_comp(probe.component, place)
        return np.array([value.real if sim.fields.is_real else value])
    get_array = getattr(meep.Simulation.get_array, "__wrapped__", meep.Simulation.get_array)
    return np.ravel(get_array(sim, probe.component, center=probe.center, size=probe.size))


def field_snapshot(cell: Cell, sim: Any) -> Array:
    """Return the present field between the PMLs as a flat array, for comparing two runs."""
    probes = (_inner_probe(cell, probe) for probe in _whole_cell_probes(cell, sim))
    return np.concatenate([np.zeros(0), *(_read_probe(sim, probe) for probe in probes if probe)])


@dataclass(eq=False)
class Traces:
    """The time series of probes that have one unit and are read after the same steps."""

    name: str
    steps: range
    probes: list[FieldProbe]
    samples: list[Array] = field(default_factory=list)

    def read(self, sim: Any) -> None:
        """Append the probes' present values, thinned out to keep within `MOST_VALUES` in all."""
        values = np.concatenate([_read_probe(sim, probe) for probe in self.probes])
        stride = len(values) * len(self.steps) // MOST_VALUES + 1
        # An even stride might hit only a few rows of the array.
        self.samples.append(values[:: stride | 1].copy())


def traces_of(history: History, sim: Any) -> list[Traces]:
    """Return empty `Traces` for the places and steps at which the script read the field.

    If the script recorded nothing, they cover the whole field throughout the run.
    """
    meep, cell = import_module("meep"), history.cell
    period = 1 / highest_frequency(history.sources) / cell.step
    least_stride = max(int(period / SAMPLES_A_PERIOD), 1) if period else USUAL_STRIDE
    probes = {_inner_probe(cell, probe): reads for probe, reads in history.probes.items()}
    probes.pop(None, None)
    if not (probes or history.monitors or history.ldos):
        throughout = Reads(history.start, history.end, history.end - history.start + 1)
        probes = {_inner_probe(cell, probe): throughout for probe in _whole_cell_probes(cell, sim)}
    groups: dict[tuple[str, range], list[FieldProbe]] = defaultdict(list)
    for probe, reads in probes.items():
        if probe:
            length = reads.last - reads.first
            stride = max(round(length / max(reads.count - 1, 1)), min(least_stride, length), 1)
            steps = range(reads.first + length % stride, reads.last + 1, stride)
            groups[meep.component_name(probe.component)[0], steps].append(probe)
    traces = []
    for (_, steps), group in groups.items():
        names = dict.fromkeys(meep.component_name(probe.component).capitalize() for probe in group)
        traces.append(
            Traces(", ".join(names), steps, group[:: math.ceil(len(group) / MOST_PROBES)])
        )
    return traces


def add_monitor(cell: Cell, sim: Any, monitor: Monitor) -> Any:
    """Add the monitor to `sim`, and return Meep's object for it.

    A map of the field is clipped to its part between the PMLs.
    """
    meep, arguments = import_module("meep"), list(monitor.arguments)
    if monitor.method == "_add_dft_fields":
        corners = clip_to_interior(cell, monitor.corners[0])
        if corners is not None:
            arguments[1:4] = None, *cell.box(corners, cell.sim.geometry_center, meep.Vector3())
    return getattr(sim, monitor.method)(*arguments)


def monitor_recordings(
    sim: Any, monitors: Sequence[tuple[Monitor, Any]]
) -> list[tuple[str, Recording]]:
    """Return the named recordings of monitors, each given with Meep's object for it.

    Monitors of the same kind and frequencies share one recording, because one alone may be near
    zero and have no meaningful relative error.
    """
    groups: dict[tuple[str, tuple[float, ...]], list[Array]] = defaultdict(list)
    for monitor, dft_object in monitors:
        frequencies = tuple(dft_object.freq)
        if monitor.method in POWERS:
            name = POWERS[monitor.method]
            values = np.array([getattr(dft_object, "total" if name == "energy" else name)()])
        elif monitor.far_points:  # a wave that comes in through a closed surface is not in them
            name, points = "far field", sorted(monitor.far_points)
            fields = [
                sim.get_farfield(SimpleNamespace(swigobj=dft_object), x)
                for x in points[:: len(points) // MOST_FAR_POINTS + 1]
            ]
            values = (
                np.reshape(fields, (len(fields), len(frequencies), -1))
                .transpose(0, 2, 1)
                .reshape(-1, len(frequencies))
            )
        else:
            name = TRANSFORMS[monitor.method]
            chosen = range(0, len(frequencies), math.ceil(len(frequencies) / MOST_FREQUENCIES))
            frequencies = tuple(frequencies[index] for index in chosen)
            values = np.transpose([_transform(sim, dft_object, index) for index in chosen])
        groups[f"subtracted {name}" if monitor.subtracted else name, frequencies].append(values)
    return [
        (name, Recording(np.concatenate(parts), frequencies=np.array(frequencies)))
        for (name, frequencies), parts in groups.items()
    ]


def _transform(sim: Any, dft_object: Any, frequency: int) -> Array:
    """Return all field components of a monitor as a flat array, thinned out if it is large.

    `frequency` is an index into the monitor's frequencies. E and H have the same unit in Meep.
    """
    meep = import_module("meep")
    array_of = getattr(meep, f"get_{type(dft_object).__name__}_array")
    components = [x for x in range(meep.Dielectric) if sim.fields.have_component(x)]
    values = np.concatenate(
        [np.ravel(array_of(sim.fields, dft_object, x, frequency)) for x in components]
    )
    return values[:: (len(values) * MOST_FREQUENCIES // MOST_VALUES + 1) | 1]
