"""Repeat any Meep run with another boundary, from its history."""

import threading
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

from rkfd.adapters.for_meep.forking import call_in_fork
from rkfd.adapters.for_meep.history import History, is_whole_cell_map
from rkfd.adapters.for_meep.larger import Padding
from rkfd.adapters.for_meep.layers import Grading, fitted_layer, gradings_of, user_layer
from rkfd.adapters.for_meep.reading import SupportedRun
from rkfd.adapters.for_meep.repetition import Repetition
from rkfd.adapters.for_meep.sources import currents, is_custom, pulses_of
from rkfd.adapters.for_meep.support import ROUNDING_SHIFT, is_plane_wave
from rkfd.adapters.reading import CannotFit
from rkfd.adapters.replay import (
    Boundary,
    Facts,
    Recordings,
    Replay,
    SideChange,
    length_text,
    moved_walls,
)
from rkfd.arrays import Array

# `R_asymptotic`, `mean_stretch` and `pml_profile` of a PML that starts far more smoothly than the
# default. Meep takes any profile's integral for 1/3, so the absorption is that of its default.
SMOOTH_PML = 1e-25, 1.0, lambda depth: depth**4

_REPEATING = threading.local()


def is_repeating() -> bool:
    """Return whether this thread's calls to Meep come from rkfd's repetition of a run."""
    return getattr(_REPEATING, "is_on", False)


def needs_live_script(history: History) -> bool:
    """Return whether repeating the run depends on state that the script may later change.

    It does if it calls functions of the user's, reads a live structure, or makes a change other
    than to its sources, `k_point` or walls.
    """
    return (
        history.structure is not None
        or any(is_custom(x.src) or getattr(x, "amp_func", None) for x in history.sources)
        or any(
            x.method not in ("change_sources", "use_bloch", "set_boundary") for x in history.changes
        )
    )


class MeepReplay(Replay):
    """A finished Meep run that can be repeated with other boundaries.

    `gradings` are the fitted PMLs that it used, by side. `model` is None if its PML cannot be
    fitted.
    """

    def __init__(
        self, history: History, gradings: Mapping[str, Grading], model: SupportedRun | None
    ) -> None:
        if history.fault:
            raise history.fault
        if not all(hasattr(source, "center") for source in history.sources):
            raise CannotFit("a source is tied to the points of this very cell")
        self._history, self._gradings, cell = history, gradings, history.cell
        # `_spare` is the pixels of the user's PML that a fitted one leaves unused, and `_hidden` is
        # those of them that lie by the wall.
        self._hidden = self._spare = 0 * cell.widths
        if model:
            self._hidden = model.hidden
            self._spare = np.where(model.widths > 0, cell.widths - model.widths + model.hidden, 0)
        self.facts, self.can_wait = _facts(history), not needs_live_script(history)

    def repeat(self, boundary: Boundary) -> Recordings:
        """Repeat the run with this boundary, in a forked process unless it runs under MPI."""
        meep = import_module("meep")
        work = partial(self._repeat, boundary)
        if meep.count_processors() == 1:
            return call_in_fork(work)
        level = meep.verbosity(0)  # a forked process cannot take part in MPI
        try:
            return work()
        finally:
            _REPEATING.is_on = False
            meep.verbosity(level)

    def _repeat(self, boundary: Boundary) -> Recordings:
        """Repeat the run in this process. Recordings that share a name are numbered from 2 on."""
        _REPEATING.is_on = True
        repetition = Repetition(self._history, *self._boundary(boundary), not boundary.changes)
        recordings, counts = {}, Counter[str]()
        for name, recording in repetition.recordings():
            counts[name] += 1
            recordings[name if counts[name] == 1 else f"{name} {counts[name]}"] = recording
        return recordings

    def _boundary(self, boundary: Boundary) -> tuple[Padding, list[Any]]:
        """Translate a `Boundary` into the padding of the cell and Meep's `boundary_layers`."""
        meep, cell = import_module("meep"), self._history.cell
        fitted = gradings_of(cell, boundary.fitted, self._hidden)
        changes = self._changes(boundary)
        pads, layers = np.zeros_like(cell.widths), []
        for name, side in cell.sides.items():
            axis, change = cell.axes[side[0]], changes.get(side)
            if not cell.widths[side]:
                continue
            if change is None and name in self._gradings:
                layers.append(fitted_layer(cell, side, self._gradings[name]))
            elif change is None:
                layers.append(user_layer(cell, side, axis.layers[side[1]].thickness))
            elif change.profile == "best":
                thickness = change.width / cell.resolution
                layers.append(meep.PML(thickness, axis.direction, axis.side(side[1]), *SMOOTH_PML))
            elif change.profile == "own":
                layers.append(user_layer(cell, side, change.width / cell.resolution))
            elif name in fitted:
                layers.append(fitted_layer(cell, side, fitted[name]))
                pads[side] = self._spare[side] + len(fitted[name].sigma) // 2 - change.width
            else:
                raise CannotFit(f"its {name} side has no fitted PML")
            if change:
                pads[side] += change.gap + change.width - cell.widths[side]
        for layer in layers:  # Meep lays an absorber out as if the cell's centre were the origin
            pairs = zip(cell.axes, pads, strict=True)
            if isinstance(layer, meep.Absorber) and any(
                x.direction == layer.direction and np.ptp(p) for x, p in pairs
            ):
                raise CannotFit("Meep cannot move an `Absorber` on one side alone")
        return Padding(cell, pads), layers

    def _changes(self, boundary: Boundary) -> dict[tuple[int, int], SideChange]:
        """Return the boundary's changes by (axis, end), extended to sides that must change too.

        These are a side's images under a symmetry, and the opposite `Absorber`. The largest change
        wins.
        """
        meep, cell = import_module("meep"), self._history.cell
        changes: dict[tuple[int, int], SideChange] = {}
        for name, change in sorted(boundary.changes.items(), key=lambda x: x[1].gap + x[1].width):
            side = cell.sides[name]
            changes |= dict.fromkeys(cell.images(side), change)
            if all(isinstance(x, meep.Absorber) for x in cell.axes[side[0]].layers):
                changes[side[0], 1 - side[1]] = change
        return changes

    def setting(self, widths: Mapping[str, int]) -> str:
        """Return the `mp.PML(...)` or `mp.Absorber(...)` that is thick enough for these widths."""
        cell = self._history.cell
        sides = [cell.sides[name] for name, width in widths.items() if width]
        pixels = max(
            widths[name] + self._spare[side] for name, side in cell.sides.items() if side in sides
        )
        kind = type(cell.axes[sides[0][0]].layers[sides[0][1]]).__name__
        thickness = length_text(pixels, cell.resolution)
        is_everywhere = all(self.facts.widths.values())
        layers = (
            f"`mp.{kind}({thickness})`"
            if is_everywhere
            else f"`thickness={thickness}` in each `mp.{kind}`"
        )
        moves = [pixels - cell.thicknesses[side] for side in sides]
        return layers + moved_walls(moves, cell.resolution)

    def cpu_time(self) -> float:
        import resource  # Windows has neither it nor Meep

        children = resource.getrusage(resource.RUSAGE_CHILDREN)
        return time.process_time() + children.ru_utime + children.ru_stime

    def agreed(self, numbers: Sequence[float]) -> Sequence[float]:
        return [import_module("meep").max_to_all(float(number)) for number in numbers]


def _facts(history: History) -> Facts:
    """Describe the run's geometry and timing in the form that all solvers share."""
    meep, cell = import_module("meep"), history.cell
    axes = slice(int(cell.has_flat_axis), None)
    sources = history.sources
    source_boxes = []
    for source in sources:
        corners = cell.corners(source.center, source.size)
        corners[is_plane_wave(cell, source)] = cell.shape[is_plane_wave(cell, source), None] / 2
        source_boxes.append(corners)
    receiver_boxes = [
        x
        for monitor in history.monitors
        if not is_whole_cell_map(cell, monitor)
        for x in monitor.corners
    ]
    receiver_boxes += [
        cell.corners(meep.Vector3(*x.center), meep.Vector3())
        for x in history.probes
        if not any(x.size)
    ]

    def places(boxes: Sequence[Array]) -> Array | None:
        """Return the boxes' corners in cells from the first interior node, or None for no boxes.

        A corner that is inside a PML only through Meep's rounding is moved to the face.
        """
        if not boxes:
            return None
        corners = np.concatenate([box.T for box in boxes])
        inner = np.clip(corners, cell.widths[:, 0], cell.shape - cell.widths[:, 1])
        return (
            np.where(np.abs(corners - inner) <= ROUNDING_SHIFT, inner, corners) - cell.widths[:, 0]
        )[:, axes]

    wavelets = band = None
    if history.steady_solve:
        frequencies = [abs(pulse.swigobj.frequency()) for pulse in pulses_of(sources)]
        band = (min(frequencies), max(frequencies)) if frequencies else None
    elif sources:
        with suppress(CannotFit):
            wavelets = currents(sources, cell.step, history.end, may_be_random=True)
            wavelets = wavelets[wavelets.any(axis=1)] if wavelets.any() else None
    return Facts(
        widths={
            name: int(cell.widths[side])
            for name, side in cell.sides.items()
            if side[0] >= axes.start
        },
        shape=tuple((cell.shape + 1 - cell.widths.sum(axis=1))[axes].tolist()),
        spacing=(1 / cell.resolution,) * len(cell.meep_axes),
        step=cell.step,
        steps=history.end - history.start,
        speeds=history.speeds,
        wavelets=wavelets,
        band=band,
        sources=places(source_boxes),
        receivers=places(receiver_boxes),
        changing_sides=history.changing_sides,
        rounding=float(np.finfo(np.float32 if meep.is_single_precision() else np.float64).eps),
    )
