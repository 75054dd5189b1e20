"""What a gprMax run has recorded: its receivers and ports, and the field where it is put out."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rkfd.adapters.for_gprmax.grid import WholeGrid
from rkfd.adapters.for_gprmax.survey import user_receivers
from rkfd.adapters.replay import Recording
from rkfd.arrays import Array

SURFACE_POINTS, VOLUME_POINTS = 300, 4000  # at which a surface's or a region's field is sampled
FIELD_SAMPLES = 200  # the times at which the field is sampled, in a model that has no other output
USUAL_OUTPUTS = {"Ex", "Ey", "Ez", "Hx", "Hy", "Hz"}
UNITS = {"E": "E", "H": "H", "I": "current"}  # by the first letter of an output


@dataclass(frozen=True, eq=False)
class FieldSample:
    """Points at which rkfd itself records E, for an output that gprMax derives from the field."""

    name: str
    places: Array  # points × 3, in the user's grid
    steps: Sequence[int]
    frequencies: Array | None = None  # in Hz, if the output is a spectrum


def has_far_fields(grid: Any) -> bool:
    """Return whether the model asks for radiation patterns.

    Those are compared directly, since a wave that comes in through a closed surface leaves them
    unchanged.
    """
    return bool(grid.ksir_far_field_requests or grid.ntff_far_field_requests)


def _far_fields(grid: Any) -> dict[str, Recording]:
    """Return Eθ and Eφ in the requested directions, from which gprMax's other outputs follow."""
    recordings = {}
    for outputs in grid.ntff_output_writers if has_far_fields(grid) else ():
        fields: dict[str, list[Array]] = defaultdict(list)
        for request in outputs.far_requests.values():
            result = outputs._far_result(replace(request, outputs=("Etheta", "Ephi")))
            fields[request.transform_id] += [np.transpose(x) for x in result.fields.values()]
        for name, parts in fields.items():
            frequencies = np.array(outputs.transforms[name].frequencies)
            recordings[f"far field {name}"] = Recording(
                np.concatenate(parts), frequencies=frequencies
            )
    return recordings


def probes_of(domain: WholeGrid, subgrids: Sequence[Any]) -> list[FieldSample]:
    """Return where and when to sample E for the outputs that are not receivers or ports.

    Those are far-field surfaces, snapshots and SAR monitors. A model with no output at all is
    sampled everywhere.
    """
    grid, probes, random = domain.grid, [], np.random.default_rng(0)

    def between(first: Array, last: Array, count: int) -> Array:
        """Return `count` random indices, as (count, 3), in a box's part outside the PMLs.

        A 2-D grid has its field in the middle plane of its third axis.
        """
        first, last = np.maximum(first, domain.first), np.minimum(last, domain.last - 1)
        places = random.integers(first, np.maximum(first, last), (count, 3), endpoint=True)
        return np.where(np.isin(range(3), domain.axes), places, domain.size // 2)

    transforms = [
        spec
        for kind in ("ksir", "ntff", "ntff_layered")
        for spec in getattr(grid, f"{kind}_transform_specs").values()
    ]
    for name, surface in ({} if has_far_fields(grid) else grid.ntff_surface_specs).items():
        corners = np.array([surface.lower, surface.upper])
        places = between(corners[0], corners[1], SURFACE_POINTS)
        normals = random.choice(domain.axes, SURFACE_POINTS)
        places[range(SURFACE_POINTS), normals] = corners[
            random.integers(2, size=SURFACE_POINTS), normals
        ]
        frequencies = [
            x for spec in transforms if spec.surface_id == name for x in spec.frequencies
        ]
        spectrum = np.unique(frequencies) if frequencies else None
        probes.append(
            FieldSample(f"far-field surface {name}", places, range(grid.iterations), spectrum)
        )
    if grid.snapshots:
        first = np.min([x.grid_view.start for x in grid.snapshots], axis=0)
        last = np.max([x.grid_view.stop for x in grid.snapshots], axis=0)
        steps = sorted({x.iteration for x in grid.snapshots})
        probes.append(FieldSample("snapshots", between(first, last, VOLUME_POINTS), steps))
    if grid.sar_monitors or not (probes or has_far_fields(grid) or _of_devices([grid, *subgrids])):
        every = range(0, grid.iterations, grid.iterations // FIELD_SAMPLES + 1)
        probes.append(FieldSample("E", between(domain.first, domain.last, VOLUME_POINTS), every))
    return probes


class Recorder:
    """Record the probes in a grid whose indices are those of the user's grid plus `shift`."""

    def __init__(self, probes: Sequence[FieldSample], grid: Any, shift: Array | int = 0) -> None:
        self._probes, self._grid = probes, grid
        self._indices = [tuple((probe.places + shift).T) for probe in probes]
        self._samples: list[list[Array]] = [[] for _ in probes]

    def read(self, step: int) -> None:
        """Sample the probes that are due before `step` is taken, as gprMax's outputs do."""
        fields = self._grid.Ex, self._grid.Ey, self._grid.Ez
        for probe, index, samples in zip(self._probes, self._indices, self._samples, strict=True):
            if step in probe.steps:
                samples.append(np.concatenate([field[index] for field in fields]))

    def recordings(self, subgrids: Sequence[Any]) -> dict[str, Recording]:
        """Return by name what the probes and all grids' receivers and ports have recorded."""
        recordings = _of_devices([self._grid, *subgrids]) | _far_fields(self._grid)
        for probe, samples in zip(self._probes, self._samples, strict=True):
            values, times = (
                np.transpose(samples),
                np.array(probe.steps[: len(samples)]) * self._grid.dt,
            )
            if probe.frequencies is not None:
                spectra = values @ np.exp(-2j * np.pi * np.outer(times, probe.frequencies))
                recordings[probe.name] = Recording(spectra, frequencies=probe.frequencies)
            elif isinstance(probe.steps, range):
                recordings.setdefault(probe.name, Recording(values, times))
            else:
                recordings[probe.name] = Recording(values.reshape(-1, 1))
        return recordings


def _of_devices(grids: Sequence[Any]) -> dict[str, Recording]:
    """Return by name what the receivers and ports of these grids have recorded, grouped by unit.

    Of a receiver that records all six components, as it does by default, only E is taken.
    """
    recordings = {}
    for index, grid in enumerate(grids):
        traces, labels = defaultdict(list), defaultdict(list)
        numbers = {id(x): number for number, x in enumerate(user_receivers(grid), 1)}
        for receiver in grid.rxs:
            for name, trace in receiver.outputs.items():
                if getattr(receiver, "internal", False):
                    traces[f"{UNITS[name[0]]} at the ports"].append(trace)
                elif name[0] == "E" or set(receiver.outputs) != USUAL_OUTPUTS:
                    traces[UNITS[name[0]]].append(trace)
                    labels[UNITS[name[0]]].append(f"rx{numbers[id(receiver)]} {name}")
        voltages = [x.Vtotal for x in (*grid.transmissionlines, *grid.magneticfrillsources)]
        for voltage in (*voltages, *(x.voltage for x in grid.networkterminals)):
            traces["port voltage"].append(voltage)
        where = f" in {grid.name}" if index else ""
        times = np.arange(grid.iterations) * grid.dt
        for name, rows in traces.items():
            values = np.array([x[: len(times)] for x in rows])
            recordings[name + where] = Recording(values, times, labels=labels[name])
        if grid.eigenmodeports:
            amplitudes = np.concatenate([port.electric_dft.T for port in grid.eigenmodeports])
            frequencies = np.array(grid.eigenmodeports[0].frequency, float)
            recordings["mode ports" + where] = Recording(amplitudes, frequencies=frequencies)
    return recordings
