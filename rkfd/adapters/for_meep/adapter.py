"""Meep's adapter. It gives each simulation's fields a `Watch`, which chooses their PML."""

import multiprocessing
from collections.abc import Callable, Sequence
from functools import partial
from importlib import import_module
from numbers import Real
from typing import Any
from weakref import WeakKeyDictionary

from rkfd.adapters.adapter import Adapter, StoredResult, request_in_place
from rkfd.adapters.chooser import PmlRequest
from rkfd.adapters.for_meep.history import settings_of
from rkfd.adapters.for_meep.reads import ReadNotes
from rkfd.adapters.for_meep.reference import is_repeating, needs_live_script
from rkfd.adapters.for_meep.repetition import STRUCTURES
from rkfd.adapters.for_meep.sources import last_time
from rkfd.adapters.for_meep.watch import BuiltStructure, Watch, watch_of
from rkfd.adapters.hooks import Hook, arguments_by_name, find_or_refuse
from rkfd.solvers.meep import MEEP


def meep(
    result: StoredResult | None = None,
    *,
    n: int | None = None,
    tol: float | None = None,
    verify: bool = False,
) -> "MeepAdapter":
    """Give Meep a fitted PML, for the simulations that are set up or run in a `with` block.

    At a run's first step, rkfd reads its materials, sources and monitors, and fits a PML as thick
    as its `mp.PML`. The cell is never changed. A run that rkfd does not support keeps Meep's
    default PML. `runs` has an `rkfd.Run` for each time that a field starts from zero.

    Parameters
    ----------
    result : TransientResult, or the name of its file, optional
        PMLs that were fitted with `solver: meep`. They are used while they are accurate.
    n : None
        It is refused, because the thickness is a part of the cell.
    tol : float, optional
        The relative error that you allow. rkfd warns about a run that exceeds it.
    verify : bool
        Also measure the error of what the script records, by running again in a larger cell. The
        figure is available when the block has ended.
    """
    return MeepAdapter(
        request_in_place(MEEP, "give `mp.PML` its thickness", result, n, tol), verify
    )


_BUILT: WeakKeyDictionary[Any, BuiltStructure] = WeakKeyDictionary()  # keyed by `Simulation`


class MeepAdapter(Adapter):
    """The context that `meep()` returns. It hooks the methods of `Simulation` that start a run.

    Each hook's handler takes Meep's `original` method, followed by the arguments of the call.
    """

    PACKAGE, TITLE, TESTED = "meep", "Meep", ("1.34.0",)

    def __init__(self, aim: PmlRequest, verify: bool = False) -> None:
        super().__init__(aim, verify)
        self._watches: WeakKeyDictionary[Watch, None] = WeakKeyDictionary()
        self._unfinished: list[Watch] = []  # these are kept alive after their fields are freed
        self._simulations = 0
        self._is_sweeping = False
        self._reads = ReadNotes()

    @property
    def run_count(self) -> int:
        return len(self.runs) + self._simulations

    @property
    def is_reporting(self) -> bool:
        return bool(import_module("meep").am_master())

    def hooks(self) -> Sequence[Hook]:
        look_up = partial(find_or_refuse, self.PACKAGE, self.TESTED, "simulation")
        look_up("_create_boundary_region_from_boundary_layers", "boundary_layers gv")
        handlers: list[tuple[str, str, Callable[..., Any]]] = [
            ("init_sim", "", self._init_sim),
            ("run", "step_funcs", self._run),
            ("solve_cw", "tol", self._solve),
            ("solve_eigfreq", "tol", self._solve),
            ("run_k_point", "k", self._sweep),
            ("set_materials", "geometry default_material", self._set_materials),
            ("load_structure", "fname", self._load_structure),
            ("set_epsilon", "eps", self._load_structure),
            *self._reads.subtractions(),
        ]
        if self.verify or self.request.tol:
            handlers += self._reads.handlers()
        hooks = [
            Hook(*look_up(f"Simulation.{name}", arguments), partial(_unless_repeating, handler))
            for name, arguments, handler in handlers
        ]
        ldos = type(import_module("meep")._dft_ldos([1.0]))
        return [*hooks, Hook(ldos, "update", partial(_unless_repeating, self._reads.read_ldos))]

    def conclude(self) -> None:
        for watch in [*self._unfinished, *self._watches]:
            watch.finish()
        self._unfinished.clear()
        super().conclude()

    def _watch(self, sim: Any) -> Watch:
        """Return the `Watch` of the simulation's fields, and attach one if they have none.

        A watch from an earlier `with` block is taken over by this adapter.
        """
        watch = watch_of(sim.fields)
        if watch is None:
            built = _BUILT.get(sim)
            if built is None or built.settings.gv is not sim.gv:
                settings = settings_of(sim)
                is_loaded = bool(sim.load_structure_file)
                built = _BUILT[sim] = BuiltStructure(
                    settings, {}, settings.boundary_layers, is_loaded
                )
                STRUCTURES[sim.structure] = settings
            watch = Watch(self, sim, built)
        if watch not in self._watches:
            self._watches[watch], watch.adapter = None, self
            self._simulations += 1
            self._unfinished.append(watch)
            if watch.history and watch.run and watch.run not in self.runs:
                self.runs.append(watch.run)  # it began in another adapter's block
        return watch

    def _init_sim(self, original: Callable[..., Any], sim: Any) -> None:
        """Handle `init_sim`: finish the earlier runs, then build the fields and watch them."""
        if sim.fields is None:  # a new simulation begins, so let the earlier ones' memory be freed
            while self._unfinished:
                self._unfinished.pop().finish()
        original(sim)
        self._watch(sim)

    def _run(self, original: Callable[..., Any], sim: Any, *args: Any, **keys: Any) -> Any:
        """Handle `Simulation.run`: tell the watch when the run will end, if that is known, and run.

        The end is known if all the stopping conditions are numbers. Conditions that are functions
        are wrapped, so that the fields which they read do not count as results of the script.
        """
        if sim.fields is None:
            sim.init_sim()
        watch = self._watch(sim)
        if self._is_sweeping:
            watch.lasting_cause = "its `k_point` changes from run to run"
        for name in keys.keys() & {"until", "until_after_sources"}:
            conditions = keys[name] if isinstance(keys[name], list) else [keys[name]]
            start = sim.meep_time()
            if name == "until_after_sources":
                start = max([start, *(last_time(source.src) for source in sim.sources)])
            lengths = [float(x) for x in conditions if isinstance(x, Real)]
            if lengths and len(lengths) == len(conditions):
                watch.planned_end = start + min(lengths)
            elif keys[name] is not None:
                keys[name] = [
                    partial(self._reads.call_stop_condition, x) if callable(x) else x
                    for x in conditions
                ]
        try:
            return original(sim, *args, **keys)
        finally:
            watch.planned_end = 0.0
            self._after_steps(watch)

    def _solve(self, original: Callable[..., Any], sim: Any, *args: Any, **keys: Any) -> Any:
        """Handle `solve_cw` and `solve_eigfreq`, which are watched as runs without time steps."""
        if sim.fields is None:  # Meep raises its own error
            return original(sim, *args, **keys)
        watch = self._watch(sim)
        answer = original(sim, *args, **keys)
        self._after_steps(watch)
        return answer

    def _after_steps(self, watch: Watch) -> None:
        """Check the field when control returns to the script, and finish the run now or later.

        The script may continue the run or read its field, so it is normally finished later. It is
        finished at once if it uses functions of the user's, whose variables the script may change
        next, or if this is a pool's worker, which ends without notice.
        """
        watch.check_finite()
        if multiprocessing.parent_process() or (watch.history and needs_live_script(watch.history)):
            watch.finish()
        elif watch not in self._unfinished:
            self._unfinished.append(watch)

    def _sweep(self, original: Callable[..., Any], sim: Any, *args: Any, **keys: Any) -> Any:
        """Handle `run_k_point`, whose runs keep the default PML.

        A band diagram would need a fit for each of its many short runs.
        """
        self._is_sweeping = True
        try:
            return original(sim, *args, **keys)
        finally:
            self._is_sweeping = False

    def _set_materials(
        self, original: Callable[..., Any], sim: Any, *args: Any, **keys: Any
    ) -> None:
        """Handle `set_materials`: tell the watch which geometry the structure now holds."""
        original(sim, *args, **keys)
        watch, given = watch_of(sim.fields), arguments_by_name(original, (sim, *args), keys)
        if watch:
            geometry = sim.geometry if given["geometry"] is None else given["geometry"]
            watch.note_materials(geometry, given["default_material"] or sim.default_material)

    def _load_structure(
        self, original: Callable[..., Any], sim: Any, *args: Any, **keys: Any
    ) -> None:
        """Handle `load_structure` and `set_epsilon`, whose materials are not in the geometry."""
        if sim.fields is not None:
            self._watch(sim).note_loaded_structure()
        original(sim, *args, **keys)
        if sim.fields is not None:  # `set_epsilon` may have just made the fields
            self._watch(sim).note_loaded_structure()


def _unless_repeating(
    handler: Callable[..., Any], original: Callable[..., Any], *args: Any, **keys: Any
) -> Any:
    """Call the hook's handler, or Meep's original method while rkfd itself repeats a run."""
    return original(*args, **keys) if is_repeating() else handler(original, *args, **keys)
