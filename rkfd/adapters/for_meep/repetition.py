"""Take the steps of a run's history again, in a cell whose walls have moved."""

from collections.abc import Sequence
from importlib import import_module
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from rkfd.adapters.for_meep.history import Change, History, Monitor
from rkfd.adapters.for_meep.larger import Padding
from rkfd.adapters.for_meep.recordings import (
    add_monitor,
    field_snapshot,
    monitor_recordings,
    traces_of,
)
from rkfd.adapters.reading import CannotFit
from rkfd.adapters.replay import Recording
from rkfd.arrays import Array

# The relative difference up to which a loaded field is that of the script's sources.
SAME_FIELD_TOL = 0.1

# The settings from which each structure was built, for a run that phases one in.
STRUCTURES: WeakKeyDictionary[Any, Any] = WeakKeyDictionary()


class Repetition:
    """A run that is repeated in a padded cell, with other boundary `layers`.

    The constructor takes all the time steps. `is_as_run` says that the boundary is the user's, in
    which case any checkpoint that the script loaded is checked against the repeated field.
    """

    def __init__(
        self, history: History, padding: Padding, layers: Sequence[Any], is_as_run: bool
    ) -> None:
        meep = import_module("meep")
        self._history, self._padding, self._layers = history, padding, layers
        sim = self._sim = padding.simulation(
            history.cell.sim, layers, history.structure, history.is_loaded
        )
        sim.sources = [padding.source(source) for source in history.changes[0].arguments[0]]
        sim.init_sim()
        sim.fields.t = history.start
        for component in {x.component for x in history.sources} - {meep.ALL_COMPONENTS}:
            sim.fields.require_component(component)  # for sources that come later
        self._changes = history.changes[:0:-1]  # reversed, so that `pop` gives the next one
        self._kept: list[Any] = []  # objects of which Meep holds only the address
        self._monitors: list[tuple[Monitor, Any]] = []  # each with Meep's own object
        self._normalizations: dict[History, Repetition] = {}
        self._ldos = meep._dft_ldos(history.ldos[1]) if history.ldos else None
        self._prepare(history.start)
        if history.steady_solve:
            sim.fields.solve_cw(*history.steady_solve)
        self._traces = traces_of(history, sim)
        for step in range(history.start, history.end + 1):
            self._record(step)
            if is_as_run and history.loaded_field and step == history.loaded_field[0]:
                _check_loaded(history.loaded_field[1], field_snapshot(history.cell, sim))
            if step < history.end:
                self._prepare(step)
                sim.fields.step()

    def _prepare(self, step: int) -> None:
        """Make the changes and add the monitors that the script did before this step."""
        while self._changes and self._changes[-1].step <= step:
            self._kept.append(_apply(self._changes.pop(), self._sim, self._padding))
        for monitor in self._history.monitors[len(self._monitors) :]:
            if monitor.step <= step:
                dft_object = add_monitor(self._history.cell, self._sim, monitor)
                self._monitors.append((monitor, dft_object))
                if monitor.subtracted:
                    self._subtract(dft_object, *monitor.subtracted)

    def _subtract(self, dft_object: Any, history: History, monitor: Monitor) -> None:
        """Load minus a normalization run's data into `dft_object`, as `load_minus_flux` does.

        `history` and `monitor` describe that run, which is first repeated with this same boundary.
        """
        if not np.array_equal(history.cell.shape, self._history.cell.shape):
            raise CannotFit("its normalization run has another cell")
        if history not in self._normalizations:
            self._normalizations[history] = Repetition(history, self._padding, self._layers, False)
        other = next(y for x, y in self._normalizations[history]._monitors if x is monitor)
        for name in "EH":
            data = self._sim.get_dft_data(getattr(other, name))
            import_module("meep")._load_dft_data(getattr(dft_object, name), -data)

    def _record(self, step: int) -> None:
        """Sample the traces and the LDOS that are due at this step."""
        for trace in self._traces:
            if step in trace.steps:
                trace.read(self._sim)
        if self._ldos and self._history.ldos and step >= self._history.ldos[0]:
            self._ldos.update(self._sim.fields)

    def recordings(self) -> list[tuple[str, Recording]]:
        """Return all that was recorded, as pairs of a name and a recording. Names may repeat."""
        recordings = monitor_recordings(self._sim, self._monitors)
        if self._ldos:
            values = np.array([import_module("meep")._dft_ldos_ldos(self._ldos)])
            recordings.append(("LDOS", Recording(values, frequencies=np.array(self._ldos.freq))))
        for trace in (x for x in self._traces if x.samples):
            times = np.array(trace.steps)[-len(trace.samples) :] * self._history.cell.step
            values = np.transpose(trace.samples)
            recordings.append((trace.name, Recording(values, times if len(times) > 1 else None)))
        return recordings


def _apply(change: Change, sim: Any, padding: Padding) -> Any:
    """Make a recorded change to the padded simulation.

    The caller must keep the returned object alive, since Meep holds only its address.
    """
    if change.method == "change_sources":
        sim.change_sources([padding.source(source) for source in change.arguments[0]])
        return sim.sources
    if change.method == "set_materials":
        geometry, default_material = change.arguments
        return sim.set_materials(padding.geometry(geometry), padding.material(default_material))
    if change.method == "phase_in_material":
        structure, duration = change.arguments
        if structure not in STRUCTURES:
            raise CannotFit(
                "the structure that it phases in was built before the adapter was entered"
            )
        target = padding.simulation(STRUCTURES[structure], sim.boundary_layers, None, False)
        target.init_sim()
        sim.fields.phase_in_material(target.structure, duration)
        return target
    if change.method in ("add_srcdata", "add_eigenmode_source"):
        raise CannotFit("a source was added to its `fields` directly")
    return getattr(sim.fields, change.method)(*change.arguments)


def _check_loaded(loaded: Array, repeated: Array) -> None:
    """Raise `CannotFit` unless the repeated field matches the checkpoint that the script loaded."""
    if loaded.shape != repeated.shape or np.linalg.norm(
        loaded - repeated
    ) > SAME_FIELD_TOL * np.linalg.norm(loaded):
        raise CannotFit("the field that it has loaded is not the one that its sources make")
