"""Follow one Meep field: choose its PML at the first step, and keep that choice right afterwards.

The PML holds a part of the wave, so it cannot be exchanged in mid-run: that reflects some percent
of the field. When a run leaves what its fitted PML is good for, its steps so far are taken again
with the default PML. It then goes on, or is saved, exactly as it would without rkfd.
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
    is_whole_cell_map,
    monitor_of,
)
from rkfd.adapters.for_meep.layers import (
    Grading,
    exchange_layers,
    from_first_rank,
    gradings_of,
    layers_with,
)
from rkfd.adapters.for_meep.materials import CellMaterials
from rkfd.adapters.for_meep.reading import (
    SupportedRun,
    monitor_bias,
    needs_flat_axis,
    read,
    supported_run,
)
from rkfd.adapters.for_meep.recordings import field_snapshot
from rkfd.adapters.for_meep.reference import MeepReplay
from rkfd.adapters.for_meep.rewinding import take_steps_again
from rkfd.adapters.for_meep.sources import is_adjoint
from rkfd.adapters.for_meep.support import changing_sides, check_settings, clear_of_monitors
from rkfd.adapters.reading import CannotFit, RunReading
from rkfd.adapters.run import Run
from rkfd.arrays import Array
from rkfd.solvers.meep import MEEP

# A run that outlasts its prediction is predicted again for this many times its length so far.
PREDICTION_GROWTH = 3
# Methods of `fields`, with why a run in which one is called keeps the default PML.
UNSUPPORTED_CALLS = {
    "set_boundary": "it has a wall from `set_boundary`",
    "initialize_field": "it starts from a field of its own, whose frequencies are not known",
    "phase_in_material": "its materials change during the run",
}
SUBTRACTION_CAUSE = (
    "a normalization run is subtracted from a monitor, and what is left may be far smaller than "
    "the field. `rkfd audit` measures it."
)
SOURCE_CALLS = "add_volume_source", "add_point_source", "add_eigenmode_source", "add_srcdata"


@dataclass(eq=False)
class BuiltStructure:
    """What is known of a simulation's structure, which may outlast its fields."""

    settings: Any  # a copy of the simulation, with the geometry that is in the structure
    gradings: dict[str, Grading]  # the fitted PMLs that are in it, by side
    layers: Sequence[Any]  # all the boundary layers that are in it, as Meep's objects
    is_loaded: bool  # whether its materials came from a file or through `set_epsilon`


class Watch:
    """Intercepts the calls to one Meep `fields` object, to choose its PML and record its history.

    It is stored on the `fields` object, so it works in any thread and after the adapter's block. It
    refers to the simulation and the fields weakly, so that their memory is freed as usual.
    """

    def __init__(self, adapter: Adapter, sim: Any, built: BuiltStructure) -> None:
        self.adapter, self.built = adapter, built
        self._sim, self._fields = weakref.ref(sim), weakref.ref(sim.fields)
        self.history: History | None = None  # None while the field is zero
        self.run: Run | None = None
        self.is_finished = True  # whether all the steps so far have been reported to the adapter
        self.planned_end = 0.0  # the time up to which the script has asked for steps
        self.lasting_cause = ""  # why every run of these fields keeps the default PML
        self._sources: list[Any] = list(sim.sources)
        self._added: list[Change] = []  # calls that add sources which are not in `_sources`
        # Unsupported calls that were made before the first step.
        self._early_calls: list[Change] = []
        self._model: SupportedRun | None = None  # None unless the run has a predicted error
        self.monitors = weakref.WeakKeyDictionary[Any, Monitor]()  # keyed by Meep's object
        self._next_check, self._predicted_steps = 0.0, math.inf
        self._is_loaded = sim.fields.t > 0  # whether the field has steps that were not watched
        self._is_rewinding = self._is_changed = self._has_run = False
        self.is_subtracted = False  # a monitor starts from minus the data of a normalization run
        self._last_finite_check = 0
        self._wrap(sim.fields)

    def _wrap(self, fields: Any) -> None:
        """Shadow the methods of this one `fields` object, so that a handler runs before each."""
        handlers: dict[str, Callable[..., None]] = {
            "zero_fields": self._restart,
            "load": self._load,
            "dump": self._dump,
            "solve_cw": self._solve_cw,
            "remove_sources": self._remove_sources,
            "require_source_components": self._add_sources,
            "remove_susceptibilities": self._change_materials,
            "use_bloch": partial(self._note_change, "use_bloch"),
            "change_m": partial(self._note_change, "change_m"),
            **{name: partial(self._note_unsupported, name) for name in UNSUPPORTED_CALLS},
            **{name: partial(self._add_source, name) for name in SOURCE_CALLS},
            **{
                name: self._check_at_next_step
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
        """Run the handler, unless rkfd itself makes the call, and then Meep's method."""
        if not self._is_rewinding:
            handler(*args, *keys.values())
        return method(self._fields(), *args, **keys)

    @contextmanager
    def _rewinding(self) -> Iterator[None]:
        """Turn the handlers off while rkfd itself takes the run's steps again."""
        self._is_rewinding = True
        try:
            yield
        finally:
            self._is_rewinding = False

    # The run's start and end

    def _step(self, step: Callable[[Any], None]) -> None:
        """Take one time step with Meep's `step`, after any check that is due, and record it."""
        fields: Any = self._fields()
        if fields.t >= self._next_check:
            self._check_before_step(fields.t)
        try:
            step(fields)
        except RuntimeError as error:
            if "NaN" in str(error):
                self.finish(is_finite=False)
            raise
        assert self.history
        self.history.end, self.is_finished = fields.t, False

    def _begin(self, cause: str = "") -> History:
        """Start a new history and `Run` before the first step, and install the PMLs for it.

        A nonempty `cause` is a reason to keep the default PML.
        """
        sim: Any = self._sim()
        fields: Any = self._fields()
        settings = copy.copy(self.built.settings)
        settings.k_point, settings.m = sim.k_point, sim.m
        cell = Cell(settings, needs_flat_axis(sim, self._sources))
        start = 0 if self._is_loaded else fields.t
        changes = [Change(start, "change_sources", (list(self._sources),))]
        changes += [x._replace(step=start) for x in (*self._early_calls, *self._added)]
        history = self.history = History(
            cell, start, fields.t, changes, is_loaded=self.built.is_loaded
        )
        self.monitors.clear()
        self._note_monitors(start)
        self._model, self._predicted_steps, self._is_changed = None, math.inf, False
        self._last_finite_check = fields.t
        if is_adjoint(self._sources) and self._has_run and not self._is_loaded:
            self.run = None  # an adjoint run keeps the PMLs of its forward run
            return history
        self._has_run = True
        materials = CellMaterials(cell, fields, self.built.is_loaded)
        self.run = self._choose_pml(materials, cause or self._unsupported_cause(fields.t))
        self.run.pixel = 1 / cell.resolution
        if self.adapter.verify or self.adapter.request.tol or self.adapter.request.is_audit:
            try:
                self._prepare_replay(history, materials)
            except Exception as fault:  # it is reported if the run is to be measured
                history.fault = fault
        return history

    def _unsupported_cause(self, step: int) -> str:
        """Return why a run that starts at `step` must keep the default PML, or else ""."""
        causes = [self.lasting_cause, *(UNSUPPORTED_CALLS.get(x.method) for x in self._early_calls)]
        if self._is_loaded or step:
            causes.append("it continues from a field that the default PML has absorbed so far")
        if self._added:
            causes.append("a source was added to its `fields` directly")
        return next(filter(None, causes), "")

    def _choose_pml(self, materials: CellMaterials, cause: str) -> Run:
        """Let the adapter choose between a fitted and the default PML, and install its choice.

        A nonempty `cause` is a reason to keep the default. The adapter's new `Run` is returned.
        """
        cell = materials.cell

        def reading() -> RunReading:
            if cause:
                raise CannotFit(cause)
            check_settings(cell, self._sources)
            # This changes nothing, but fails early if the structure's PMLs cannot be exchanged.
            exchange_layers(self._sim(), self.built.layers, self.built.layers)
            self._model = supported_run(materials, list(self._sources), self._monitor_corners())
            return self._read(max(self._model.usual_duration, self.planned_end))

        run = self.adapter.decide(reading, MEEP.name, cell.run_widths)
        if run.error is None:
            self._model, self._predicted_steps = None, math.inf
        else:
            self._complete_prediction(run)
        hidden = self._model.hidden if self._model else 0 * cell.widths
        self._install(cell, gradings_of(cell, run.result if run.used == "fitted" else None, hidden))
        if not self.built.gradings:
            run.widths = cell.run_widths
        return run

    def _complete_prediction(self, run: Run) -> None:
        """Add the duration to `run`, and the monitors' bias to the default PML's error."""
        assert self._model
        run.duration = self._predicted_steps * self._model.cell.step
        if run.own_error is not None:
            run.own_error = math.hypot(run.own_error, monitor_bias(self._model))
            if run.used != "fitted":
                run.error = run.own_error

    def _read(self, duration: float) -> RunReading:
        """Return the problem for this duration, and note up to which step its prediction holds."""
        assert self._model
        self._predicted_steps = math.ceil(duration / self._model.cell.step) + 1
        return read(self._model, duration)

    def _install(self, cell: Cell, gradings: dict[str, Grading]) -> None:
        """Write these fitted PMLs into the structure. With no gradings, restore the user's PMLs."""
        if gradings or self.built.gradings:
            layers = layers_with(cell, gradings) if gradings else cell.sim.boundary_layers
            exchange_layers(self._sim(), self.built.layers, layers)
            self.built.gradings, self.built.layers = gradings, layers

    def _prepare_replay(self, history: History, materials: CellMaterials) -> None:
        """Copy into the history what a repetition will need from the live simulation."""
        meep, sim = import_module("meep"), self._sim()
        history.speeds, history.changing_sides = materials.speeds(), changing_sides(materials)
        settings = history.cell.sim
        listed = settings.default_material, *(shape.material for shape in settings.geometry)
        if history.is_loaded or not all(
            isinstance(x, meep.Medium | meep.MaterialGrid) for x in listed
        ):
            history.structure = sim and sim.structure
        if self._is_loaded:
            history.loaded_field = history.end, field_snapshot(history.cell, sim)

    def finish(self, is_finite: bool = True) -> None:
        """Report the run so far to the adapter, which may measure it. Nothing is reported twice.

        `is_finite` is False for a run whose field has blown up.
        """
        history, run = self.history, self.run
        if history and run and not (self.is_finished and is_finite):
            self.is_finished = True
            if self.is_subtracted and run.error is not None and not self.adapter.verify:
                self.adapter.withdraw(run, SUBTRACTION_CAUSE)
            replay = partial(MeepReplay, history, dict(self.built.gradings), self._model)
            self.adapter.finish(run, replay, is_finite)

    def check_finite(self) -> None:
        """Finish the run as blown up if its energy is not finite.

        Meep itself checks only one point after each step, which a distant blow-up reaches late.
        This check is skipped until the run has taken as many more steps as the cell's shortest axis
        has pixels.
        """
        fields: Any = self._fields()
        if self.history and fields.t - self._last_finite_check > self.history.cell.shape.min():
            self._last_finite_check = fields.t
            if not math.isfinite(fields.electric_energy_in_box(fields.total_volume())):
                self.finish(is_finite=False)

    def _restart(self) -> None:
        """Finish the present run, since its field is zeroed. The next step begins a new one."""
        self.finish()
        earlier = self.history.changes if self.history else self._early_calls
        self._early_calls = [
            x for x in earlier if x.method in ("set_boundary", "phase_in_material")
        ]
        self.history, self._next_check, self._is_loaded = None, 0, False
        self.is_subtracted = False

    def _load(self, *_: Any) -> None:
        """Handle the loading of a checkpoint, which begins a new run with a nonzero field."""
        self._restart()
        self._is_loaded = True

    def _solve_cw(self, *arguments: Any) -> None:
        """Handle a frequency-domain solve, which is a run that keeps the default PML."""
        self._restart()
        history = self._begin("`solve_cw` takes no time steps")
        history.steady_solve, self.is_finished, self._next_check = arguments, False, math.inf

    # Changes in mid-run

    def _check_before_step(self, step: int) -> None:
        """Begin the run, or check that its PML still suits it.

        This is called before the first step, after a change, and when the run outlasts its
        prediction.
        """
        if self.history is None:
            self._begin()
        elif self._is_changed:
            self._fall_back("its sources or its `k_point` change during the run")
        else:
            self._note_monitors(step)
            if self._model:
                self._check_run(self._model, step)
        self._next_check = self._predicted_steps

    def _check_run(self, model: SupportedRun, step: int) -> None:
        """Fall back to the default PML if a new monitor touches the fitted one, or that is worse.

        A run that has outlasted its prediction at `step` is first predicted again, for a longer
        duration.
        """
        run, monitors = self.run, self._monitor_corners()
        assert run
        try:
            is_clear = np.array_equal(
                clear_of_monitors(model.cell, model.widths, monitors), model.widths
            )
        except CannotFit:
            is_clear = False
        if not is_clear:
            self._fall_back("a monitor that was added during the run touches the PML")
        elif step >= self._predicted_steps:
            self._model = replace(model, monitors=monitors)
            duration = max(PREDICTION_GROWTH * step * model.cell.step, self.planned_end)
            self.adapter.revise(run, partial(self._read, duration))
            self._complete_prediction(run)
            is_good = run.error is not None and run.error <= (run.own_error or 0)
            if not from_first_rank(is_good):
                self._fall_back("the run lasts longer than its fitted PML is accurate for")

    def _check_at_next_step(self, *_: Any) -> None:
        self._next_check = 0

    def _note_monitors(self, step: int) -> None:
        """Add the simulation's new DFT monitors to the history, as recording from `step` on."""
        assert self.history
        for dft_object in getattr(self._sim(), "dft_objects", ()):
            if dft_object.swigobj is not None and dft_object not in self.monitors:
                self.monitors[dft_object] = monitor_of(self.history.cell, dft_object, step)
                self.history.monitors.append(self.monitors[dft_object])

    def _monitor_corners(self) -> list[Array]:
        """Return the ends in pixels of each monitor's regions, except maps of the whole cell."""
        assert self.history
        cell, monitors = self.history.cell, self.history.monitors
        return [
            corners for x in monitors if not is_whole_cell_map(cell, x) for corners in x.corners
        ]

    def _note_change(self, method: str, *arguments: Any) -> None:
        """Record a call that changes the run, and have it checked at the next step.

        The check waits because scripts also make such changes just before they restart, which is
        harmless.
        """
        if self.history:
            self.history.changes.append(Change(self.history.end, method, arguments))
            self._is_changed, self._next_check = True, 0
        elif method in UNSUPPORTED_CALLS:
            self._early_calls.append(Change(0, method, arguments))

    def _note_unsupported(self, method: str, *arguments: Any) -> None:
        """Handle one of the `UNSUPPORTED_CALLS`: fall back to the default PML, and record it."""
        self._fall_back(UNSUPPORTED_CALLS[method])
        if method == "phase_in_material" and self.built.gradings:  # the fields copy the structure
            self._install(Cell(self.built.settings, False), {})
        self._note_change(method, *arguments)

    def _remove_sources(self) -> None:
        self._sources, self._added = [], []
        self._note_change("change_sources", [])

    def _add_source(self, method: str, *arguments: Any) -> None:
        """Record a low-level call that adds a source. `_add_sources` may account for it later."""
        self._added.append(Change(0, method, arguments))
        if self.history:
            self._note_change(method, *arguments)

    def _add_sources(self) -> None:
        """Replace the recorded low-level source calls by the simulation's `sources`.

        This handles `require_source_components`, with which `Simulation.add_sources` ends.
        """
        self._sources = [*self._sources, *getattr(self._sim(), "sources", ())]
        self._added = []
        if self.history:
            while self.history.changes[-1].method in SOURCE_CALLS:
                self.history.changes.pop()
            self._note_change("change_sources", list(self._sources))

    def _change_materials(self) -> None:
        self._fall_back("its materials change after the run has begun")

    def note_materials(self, geometry: Sequence[Any], default_material: Any) -> None:
        """Record the arguments of `set_materials`, which leaves `Simulation.geometry` unchanged."""
        settings = self.built.settings = copy.copy(self.built.settings)
        settings.geometry, settings.default_material = copied_shapes(geometry), default_material
        self.built.is_loaded = False
        self._note_change("set_materials", settings.geometry, default_material)

    def note_loaded_structure(self) -> None:
        """Record that the materials now come from a file or from `set_epsilon`."""
        self._change_materials()
        self.built.is_loaded = True

    def _dump(self, *_: Any) -> None:
        """Handle the saving of a checkpoint, which must be made with the default PML."""
        if self.built.gradings:
            self._fall_back(
                "it saves its field, which must match the default PML when it is loaded"
            )

    def _fall_back(self, cause: str) -> None:
        """Withdraw the run's predicted error, and continue it with the default PML.

        If it had a fitted PML, its steps so far are taken again with the default. `cause` goes into
        the warning.
        """
        history, run = self.history, self.run
        if not history:
            return
        self._model, self._predicted_steps, self._is_changed = None, math.inf, False
        if self.built.gradings:
            self.lasting_cause = cause  # so that steps are taken twice in one run at most
            self._install(history.cell, {})
            with self._rewinding():
                take_steps_again(self._sim(), history, self._sources, self._added)
        if run and (run.used == "fitted" or run.error is not None):
            run.used, run.result, run.widths = "own", None, history.cell.run_widths
            self.adapter.withdraw(run, f"{cause}. Meep keeps its default PML.")


def watch_of(fields: Any) -> Watch | None:
    """Return the `Watch` that is attached to Meep's `fields`, or None."""
    return None if fields is None else vars(fields).get("rkfd_watch")
