"""Record in a repeated run what the script recorded in its own: monitors, and the field."""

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
USUAL_STRIDE = 4  # steps between samples, where the sources do not tell their frequencies
MOST_VALUES = 2_000_000  # of one recording
MOST_PROBES, MOST_FAR_POINTS = 64, 16
MOST_FREQUENCIES = 16  # at which a monitor's fields are compared
POWERS = {"_add_flux": "flux", "_add_force": "force", "_add_energy": "energy"}
TRANSFORMS = {
    "_add_mode_monitor": "mode monitor",
    "_add_near2far": "near-to-far surface",
    "_add_dft_fields": "Fourier-transformed field",
}


def between_layers(cell: Cell, corners: Array) -> Array | None:
    """The part of a box whose values are not interpolated from the layers, if it has one."""
    margins = np.where(cell.widths > 0, cell.widths + 0.51, 0)
    first = np.maximum(corners[:, 0], margins[:, 0])
    last = np.minimum(corners[:, 1], cell.shape - margins[:, 1])
    is_flat = np.ptp(corners, axis=1) == 0  # a point or a line on the face, or in a layer, stays
    part = np.where(is_flat[:, None], corners, np.column_stack([first, last]))
    return part if np.all(part[:, 0] <= part[:, 1]) else None


def _whole_field(cell: Cell, sim: Any) -> list[FieldProbe]:
    """Between the layers. Where E has the static field of charges, H stands for the wave."""
    meep = import_module("meep")
    magnetic = meep.Hx, meep.Hy, meep.Hz, meep.Hr, meep.Hp
    components = [x for x in magnetic if sim.fields.have_component(x)]
    if sim.gv.dim == meep.D2:
        components = [x for x in (meep.Hz, meep.Ez) if sim.fields.have_component(x)][:1]
    whole = np.column_stack([0 * cell.shape, cell.shape])
    center, size = cell.box(whole, cell.sim.geometry_center, meep.Vector3())
    return [FieldProbe(x, tuple(center), tuple(size)) for x in components]


def _inner_probe(cell: Cell, probe: FieldProbe) -> FieldProbe | None:
    vector = import_module("meep").Vector3
    center, size = vector(*probe.center), vector(*probe.size)
    corners = between_layers(cell, cell.corners(center, size))
    if corners is None:
        return None
    center, size = cell.box(corners, center, size)
    return FieldProbe(probe.component, tuple(center), tuple(size))


def _values(sim: Any, probe: FieldProbe) -> Array:
    """It calls no method of `Simulation` that the adapter has replaced."""
    meep = import_module("meep")
    if not any(probe.size):
        place = meep.py_v3_to_vec(sim.dimensions, probe.center, sim.is_cylindrical)
        value = sim.fields.get_field_from_comp(probe.component, place)
        return np.array([value.real if sim.fields.is_real else value])
    get_array = getattr(meep.Simulation.get_array, "__wrapped__", meep.Simulation.get_array)
    return np.ravel(get_array(sim, probe.component, center=probe.center, size=probe.size))


def sample_of(cell: Cell, sim: Any) -> Array:
    """The present field between the layers, by which two runs can be told apart."""
    probes = (_inner_probe(cell, probe) for probe in _whole_field(cell, sim))
    return np.concatenate([np.zeros(0), *(_values(sim, probe) for probe in probes if probe)])


@dataclass(eq=False)
class Traces:
    """Probes of one unit that are read after the same steps."""

    name: str
    steps: range
    probes: list[FieldProbe]
    samples: list[Array] = field(default_factory=list)

    def read(self, sim: Any) -> None:
        values = np.concatenate([_values(sim, probe) for probe in self.probes])
        stride = len(values) * len(self.steps) // MOST_VALUES + 1
        self.samples.append(values[:: stride | 1].copy())  # an even one might keep to a few rows


def traces_of(history: History, sim: Any) -> list[Traces]:
    """The field where and when the script read it; or all of it, if the script recorded nothing."""
    meep, cell = import_module("meep"), history.cell
    period = 1 / highest_frequency(history.sources) / cell.step
    least_stride = max(int(period / SAMPLES_A_PERIOD), 1) if period else USUAL_STRIDE
    probes = {_inner_probe(cell, probe): reads for probe, reads in history.probes.items()}
    probes.pop(None, None)
    if not (probes or history.monitors or history.ldos):
        throughout = Reads(history.start, history.end, history.end - history.start + 1)
        probes = {_inner_probe(cell, probe): throughout for probe in _whole_field(cell, sim)}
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
    """Meep's own object. A map of the field is cut to its part between the layers."""
    meep, arguments = import_module("meep"), list(monitor.arguments)
    if monitor.method == "_add_dft_fields":
        corners = between_layers(cell, monitor.corners[0])
        if corners is not None:
            arguments[1:4] = None, *cell.box(corners, cell.sim.geometry_center, meep.Vector3())
    return getattr(sim, monitor.method)(*arguments)


def monitor_recordings(
    sim: Any, monitors: Sequence[tuple[Monitor, Any]]
) -> list[tuple[str, Recording]]:
    """Monitors of one kind and one set of frequencies go together, as one may be near zero."""
    groups: dict[tuple[str, tuple[float, ...]], list[Array]] = defaultdict(list)
    for monitor, made in monitors:
        frequencies = tuple(made.freq)
        if monitor.method in POWERS:
            name = POWERS[monitor.method]
            values = np.array([getattr(made, "total" if name == "energy" else name)()])
        elif monitor.far_points:  # a wave that comes in through a closed surface is not in them
            name, points = "far field", sorted(monitor.far_points)
            fields = [
                sim.get_farfield(SimpleNamespace(swigobj=made), x)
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
            values = np.transpose([_transform(sim, made, index) for index in chosen])
        groups[f"subtracted {name}" if monitor.subtracted else name, frequencies].append(values)
    return [
        (name, Recording(np.concatenate(parts), frequencies=np.array(frequencies)))
        for (name, frequencies), parts in groups.items()
    ]


def _transform(sim: Any, made: Any, frequency: int) -> Array:
    """All components that a monitor holds at its frequency of this index. E and H have one unit."""
    meep = import_module("meep")
    array_of = getattr(meep, f"get_{type(made).__name__}_array")
    components = [x for x in range(meep.Dielectric) if sim.fields.have_component(x)]
    values = np.concatenate(
        [np.ravel(array_of(sim.fields, made, x, frequency)) for x in components]
    )
    return values[:: (len(values) * MOST_FREQUENCIES // MOST_VALUES + 1) | 1]
