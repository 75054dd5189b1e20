"""Follow one Meep field: choose its PML at the first step, and keep that choice right afterwards.

The PML holds a part of the wave, so it cannot be exchanged in mid-run: that reflects some percent
of the field. When a run leaves what its fitted PML is good for, its steps so far are taken again
with Meep's own. It then goes on, or is saved, exactly as it would without rkfd.
"""

import copy
import math
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

from rkfd.adapters.adapter import Adapter
from rkfd.adapters.for_meep.cell import Cell
from rkfd.adapters.for_meep.history import (
    Change,
    History,
    Monitor,
    copied_shapes,
    is_picture,
    monitor_of,
)
from rkfd.adapters.for_meep.layers import (
    Grading,
    exchange_layers,
    first_ranks,
    gradings_of,
    layers_with,
)
from rkfd.adapters.for_meep.materials import Filling
from rkfd.adapters.for_meep.reading import (
    SupportedRun,
    model_of,
    monitor_bias,
    needs_flat_axis,
    read,
)
from rkfd.adapters.for_meep.recordings import sample_of
from rkfd.adapters.for_meep.reference import MeepReplay
from rkfd.adapters.for_meep.rewinding import take_steps_again
from rkfd.adapters.for_meep.sources import is_adjoint
from rkfd.adapters.for_meep.support import changing_sides, check_settings, clear_of_monitors
from rkfd.adapters.run import Run
from rkfd.adapters.seen import CannotFit, Seen
from rkfd.arrays import Array
from rkfd.solvers.meep import MEEP

AHEAD = 3  # a run that outlasts its prediction gets another, for this many times its length so far
# Methods of `fields`, with why a run in which one is called keeps Meep's own PML.
UNSUPPORTED_CALLS = {
    "set_boundary": "it has a wall from `set_boundary`",
    "initialize_field": "it starts from a field of its own, whose frequencies are not known",
    "phase_in_material": "its materials change during the run",
}
SUBTRACTION = (
    "a normalization run is subtracted from a monitor, and what is left may be far smaller than "
    "the field. `rkfd audit` measures it."
)
SOURCE_CALLS = "add_volume_source", "add_point_source", "add_eigenmode_source", "add_srcdata"


@dataclass(eq=False)
class Built:
    """What is known of a simulation's structure, which may outlast its fields."""

    settings: Any  # a copy of the simulation, with the geometry that is in the structure
    gradings: dict[str, Grading]  # of the fitted layers that are in it
    layers: Sequence[Any]  # all that are in it
    is_loaded: bool  # its materials, from a file or through `set_epsilon`


class Watch:
    """It is kept on the `fields` object, so it works in any thread and after the adapter's block.

    It refers to the simulation and the fields weakly, so that their memory is freed as usual.
    """

    def __init__(self, adapter: Adapter, sim: Any, built: Built) -> None:
        self.adapter, self.built = adapter, built
        self._sim, self._fields = weakref.ref(sim), weakref.ref(sim.fields)
        self.history: History | None = None  # None while the field is zero
        self.run: Run | None = None
        self.is_finished = True  # the adapter knows of all of the run
        self.planned_end = 0.0  # the time up to which the script has asked for steps
        self.standing_cause = ""  # why every run of these fields keeps Meep's own PML
        self._sources: list[Any] = list(sim.sources)
        self._added: list[Change] = []  # calls that add sources, of which no `Source` tells yet
        self._before: list[Change] = []  # other calls since the field was last zero
        self._model: SupportedRun | None = None  # while the run has a predicted error
        self.monitors = weakref.WeakKeyDictionary[Any, Monitor]()  # by Meep's own
        self._next_look, self._predicted_steps = 0.0, math.inf
        self._is_loaded = sim.fields.t > 0
        self._is_own_call = self._is_changed = self._has_run = False
        self.is_subtracted = False  # a monitor starts from minus the data of a normalization run
        self._checked_step = 0
        self._wrap(sim.fields)

    def _wrap(self, fields: Any) -> None:
        handlers: dict[str, Callable[..., None]] = {
            "zero_fields": self._restart,
            "load": self._load,
            "dump": self._dump,
            "solve_cw": self._solve_cw,
            "remove_sources": self._remove_sources,
            "require_source_components": self._add_sources,
            "remove_susceptibilities": self._change_materials,
            "use_bloch": partial(self._note, "use_bloch"),
            "change_m": partial(self._note, "change_m"),
            **{name: partial(self._note_unsupported, name) for name in UNSUPPORTED_CALLS},
            **{name: partial(self._add_source, name) for name in SOURCE_CALLS},
            **{
                name: self._look_soon
                for name in dir(fields)
                if name.startswith(("add_dft", "add_mode"))
            },
        }
        for name, handler in handlers.items():
            setattr(fields, name, partial(self._call, getattr(type(fields), name), handler))
        fields.step, fields.rkfd_watch = partial(self._step, type(fields).step), self

    def _call(
        self, method: Callable[..., Any], handler: Callable[..., None], *args: Any, **keys: Any
    ) -> Any:
        if not self._is_own_call:
            handler(*args, *keys.values())
        return method(self._fields(), *args, **keys)

    @contextmanager
    def _own_calls(self) -> Iterator[None]:
        self._is_own_call = True
        try:
            yield
        finally:
            self._is_own_call = False

    # The run's start and end

    def _step(self, step: Callable[[Any], None]) -> None:
        fields: Any = self._fields()
        if fields.t >= self._next_look:
            self._look(fields.t)
        try:
            step(fields)
        except RuntimeError as error:
            if "NaN" in str(error):
                self.finish(is_finite=False)
            raise
        assert self.history
        self.history.end, self.is_finished = fields.t, False

    def _begin(self, cause: str = "") -> History:
        """Start the history, and put in the layers for a field that is zero."""
        sim: Any = self._sim()
        fields: Any = self._fields()
        settings = copy.copy(self.built.settings)
        settings.k_point, settings.m = sim.k_point, sim.m
        cell = Cell(settings, needs_flat_axis(sim, self._sources))
        start = 0 if self._is_loaded else fields.t
        changes = [Change(start, "change_sources", (list(self._sources),))]
        changes += [x._replace(step=start) for x in (*self._before, *self._added)]
        history = self.history = History(
            cell, start, fields.t, changes, is_loaded=self.built.is_loaded
        )
        self.monitors.clear()
        self._note_monitors(start)
        self._model, self._predicted_steps, self._is_changed = None, math.inf, False
        self._checked_step = fields.t
        if is_adjoint(self._sources) and self._has_run and not self._is_loaded:
            self.run = None  # it keeps the layers of its forward run, whose reverse it is
            return history
        self._has_run = True
        filling = Filling(cell, fields, self.built.is_loaded)
        self.run = self._decided(filling, cause or self._cause(fields.t))
        self.run.pixel = 1 / cell.resolution
        if self.adapter.verify or self.adapter.aim.tol or self.adapter.aim.only_looks:
            try:
                self._prepare_replay(history, filling)
            except Exception as fault:  # it is reported if the run is to be measured
                history.fault = fault
        return history

    def _cause(self, step: int) -> str:
        """Why the calls so far leave Meep its own PML, if they do."""
        causes = [self.standing_cause, *(UNSUPPORTED_CALLS.get(x.method) for x in self._before)]
        if self._is_loaded or step:
            causes.append("it goes on from a field that Meep's own PML has absorbed so far")
        if self._added:
            causes.append("a source was added to its `fields` directly")
        return next(filter(None, causes), "")

    def _decided(self, filling: Filling, cause: str) -> Run:
        cell = filling.cell

        def reading() -> Seen:
            if cause:
                raise CannotFit(cause)
            check_settings(cell, self._sources)
            exchange_layers(self._sim(), self.built.layers, self.built.layers)
            self._model = model_of(filling, list(self._sources), self._monitor_corners())
            return self._read(max(self._model.usual_duration, self.planned_end))

        run = self.adapter.decide(reading, MEEP.name, cell.own_widths)
        if run.error is None:
            self._model, self._predicted_steps = None, math.inf
        else:
            self._complete(run)
        hidden = self._model.hidden if self._model else 0 * cell.widths
        self._put(cell, gradings_of(cell, run.result if run.used == "fitted" else None, hidden))
        if not self.built.gradings:
            run.widths = cell.own_widths
        return run

    def _complete(self, run: Run) -> None:
        """Add to a new prediction what only this adapter knows."""
        assert self._model
        run.duration = self._predicted_steps * self._model.cell.step
        if run.own_error is not None:
            run.own_error = math.hypot(run.own_error, monitor_bias(self._model))
            if run.used != "fitted":
                run.error = run.own_error

    def _read(self, duration: float) -> Seen:
        assert self._model
        self._predicted_steps = math.ceil(duration / self._model.cell.step) + 1
        return read(self._model, duration)

    def _put(self, cell: Cell, gradings: dict[str, Grading]) -> None:
        if gradings or self.built.gradings:
            layers = layers_with(cell, gradings) if gradings else cell.sim.boundary_layers
            exchange_layers(self._sim(), self.built.layers, layers)
            self.built.gradings, self.built.layers = gradings, layers

    def _prepare_replay(self, history: History, filling: Filling) -> None:
        """Take what a repetition needs from the live simulation."""
        meep, sim = import_module("meep"), self._sim()
        history.speeds, history.changing_sides = filling.speeds(), changing_sides(filling)
        settings = history.cell.sim
        materials = settings.default_material, *(shape.material for shape in settings.geometry)
        if history.is_loaded or not all(
            isinstance(x, meep.Medium | meep.MaterialGrid) for x in materials
        ):
            history.structure = sim and sim.structure
        if self._is_loaded:
            history.loaded_field = history.end, sample_of(history.cell, sim)

    def finish(self, is_finite: bool = True) -> None:
        """Tell the adapter of the run as far as it has come."""
        history, run = self.history, self.run
        if history and run and not (self.is_finished and is_finite):
            self.is_finished = True
            if self.is_subtracted and run.error is not None and not self.adapter.verify:
                self.adapter.withdraw(run, SUBTRACTION)
            replay = partial(MeepReplay, history, dict(self.built.gradings), self._model)
            self.adapter.finish(run, replay, is_finite)

    def check_finite(self) -> None:
        """Meep itself looks at one point after each step, which a distant blow-up reaches late."""
        fields: Any = self._fields()
        if self.history and fields.t - self._checked_step > self.history.cell.shape.min():
            self._checked_step = fields.t
            if not math.isfinite(fields.electric_energy_in_box(fields.total_volume())):
                self.finish(is_finite=False)

    def _restart(self) -> None:
        self.finish()
        earlier = self.history.changes if self.history else self._before
        self._before = [x for x in earlier if x.method in ("set_boundary", "phase_in_material")]
        self.history, self._next_look, self._is_loaded = None, 0, False
        self.is_subtracted = False

    def _load(self, *_: Any) -> None:
        self._restart()
        self._is_loaded = True

    def _solve_cw(self, *arguments: Any) -> None:
        self._restart()
        history = self._begin("`solve_cw` takes no time steps")
        history.steady_solve, self.is_finished, self._next_look = arguments, False, math.inf

    # Changes in mid-run

    def _look(self, step: int) -> None:
        """Before the first step, after a change, and when the run outlasts its prediction."""
        if self.history is None:
            self._begin()
        elif self._is_changed:
            self._give_up("its sources or its `k_point` change during the run")
        else:
            self._note_monitors(step)
            if self._model:
                self._check_run(self._model, step)
        self._next_look = self._predicted_steps

    def _check_run(self, model: SupportedRun, step: int) -> None:
        run, monitors = self.run, self._monitor_corners()
        assert run
        try:
            is_clear = np.array_equal(
                clear_of_monitors(model.cell, model.widths, monitors), model.widths
            )
        except CannotFit:
            is_clear = False
        if not is_clear:
            self._give_up("a monitor that was added during the run touches the PML")
        elif step >= self._predicted_steps:
            self._model = replace(model, monitors=monitors)
            duration = max(AHEAD * step * model.cell.step, self.planned_end)
            self.adapter.revise(run, partial(self._read, duration))
            self._complete(run)
            is_good = run.error is not None and run.error <= (run.own_error or 0)
            if not first_ranks(is_good):
                self._give_up("the run goes on for longer than its fitted PML is good for")

    def _look_soon(self, *_: Any) -> None:
        self._next_look = 0

    def _note_monitors(self, step: int) -> None:
        assert self.history
        for dft_object in getattr(self._sim(), "dft_objects", ()):
            if dft_object.swigobj is not None and dft_object not in self.monitors:
                self.monitors[dft_object] = monitor_of(self.history.cell, dft_object, step)
                self.history.monitors.append(self.monitors[dft_object])

    def _monitor_corners(self) -> list[Array]:
        assert self.history
        cell, monitors = self.history.cell, self.history.monitors
        return [corners for x in monitors if not is_picture(cell, x) for corners in x.corners]

    def _note(self, method: str, *arguments: Any) -> None:
        """Scripts also make such a change before they restart, so it counts only at a next step."""
        if self.history:
            self.history.changes.append(Change(self.history.end, method, arguments))
            self._is_changed, self._next_look = True, 0
        elif method in UNSUPPORTED_CALLS:
            self._before.append(Change(0, method, arguments))

    def _note_unsupported(self, method: str, *arguments: Any) -> None:
        self._give_up(UNSUPPORTED_CALLS[method])
        if method == "phase_in_material" and self.built.gradings:  # the fields copy the structure
            self._put(Cell(self.built.settings, False), {})
        self._note(method, *arguments)

    def _remove_sources(self) -> None:
        self._sources, self._added = [], []
        self._note("change_sources", [])

    def _add_source(self, method: str, *arguments: Any) -> None:
        self._added.append(Change(0, method, arguments))
        if self.history:
            self._note(method, *arguments)

    def _add_sources(self) -> None:
        """`Simulation.add_sources` ends with this call, once it has added all of `sources`."""
        self._sources = [*self._sources, *getattr(self._sim(), "sources", ())]
        self._added = []
        if self.history:
            while self.history.changes[-1].method in SOURCE_CALLS:
                self.history.changes.pop()
            self._note("change_sources", list(self._sources))

    def _change_materials(self) -> None:
        self._give_up("its materials change after the run has begun")

    def note_materials(self, geometry: Sequence[Any], default_material: Any) -> None:
        """After `set_materials`, which leaves the simulation's own `geometry` as it was."""
        settings = self.built.settings = copy.copy(self.built.settings)
        settings.geometry, settings.default_material = copied_shapes(geometry), default_material
        self.built.is_loaded = False
        self._note("set_materials", settings.geometry, default_material)

    def note_loaded_structure(self) -> None:
        self._change_materials()
        self.built.is_loaded = True

    def _dump(self, *_: Any) -> None:
        if self.built.gradings:
            self._give_up("it saves its field, which must fit Meep's own PML when it is loaded")

    def _give_up(self, cause: str) -> None:
        """Take the run's figure away, and leave it as if it had had Meep's own PML throughout."""
        history, run = self.history, self.run
        if not history:
            return
        self._model, self._predicted_steps, self._is_changed = None, math.inf, False
        if self.built.gradings:
            self.standing_cause = cause  # so that steps are taken twice in one run at most
            self._put(history.cell, {})
            with self._own_calls():
                take_steps_again(self._sim(), history, self._sources, self._added)
        if run and (run.used == "fitted" or run.error is not None):
            run.used, run.result, run.widths = "own", None, history.cell.own_widths
            self.adapter.withdraw(run, f"{cause}. Meep keeps its own layer.")


def watch_of(fields: Any) -> Watch | None:
    return None if fields is None else vars(fields).get("rkfd_watch")
