"""Meep's PML. It is fitted when a simulation builds its structure, and judged after each run."""

import copy
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from numbers import Real
from typing import Any
from weakref import WeakKeyDictionary

from rkfd.adapters.adapter import Adapter, Given, aim_in_place
from rkfd.adapters.for_meep.cell import Cell
from rkfd.adapters.for_meep.layers import layers_of
from rkfd.adapters.for_meep.materials import Filling, filling_of
from rkfd.adapters.for_meep.reading import cell_of, fault_of, read, safe_duration
from rkfd.adapters.for_meep.reference import measured
from rkfd.adapters.for_meep.sources import last_time
from rkfd.adapters.hooks import Hook, hooked, needed
from rkfd.adapters.run import Run
from rkfd.adapters.seen import CannotFit, Seen
from rkfd.solvers.meep import MEEP

AHEAD = 2.0  # a run that is continued is judged for this many times its length so far
LONGER = 1.1  # than its predicted duration: a run that lasts so long is predicted again


def meep(
    result: Given | None = None,
    *,
    n: int | None = None,
    tol: float | None = None,
    verify: bool = False,
) -> "MeepAdapter":
    """Give Meep fitted layers, for the simulations that build their structure in a `with` block.

    rkfd reads the materials, pixels and sources from each simulation, and fits layers as thick as
    its `mp.PML`. The cell is never changed. `runs` has an `rkfd.Run` for each structure, and
    another whenever its sources or its `k_point` have changed.

    Parameters
    ----------
    result : TransientResult, or the name of its file, optional
        Stored layers, fitted with `solver: meep`. A run that they do not serve is warned of.
    n : None
        It is refused, because the thickness is a part of the cell.
    tol : float, optional
        A relative error. A run that misses it is warned of.
    verify : bool
        Also measure the error between the layers, by running again beside a larger cell.
    """
    return MeepAdapter(aim_in_place(MEEP, "give `mp.PML` its thickness", result, n, tol), verify)


@dataclass(eq=False)
class _Built:
    """A structure's layers, and the last run that they were judged for. It must not hold the
    simulation, which would then never be freed."""

    run: Run
    volume: Any  # tells this structure from a later one
    has_flat_axis: bool = False
    filling: Filling | None = None
    settings: tuple[Any, ...] = ()
    runs: int = 0  # with these settings


class _Calls(threading.local):
    until = 0.0  # of the run that builds a structure, if it gives a number
    sweeps_k = False


_BUILT: WeakKeyDictionary[Any, _Built] = WeakKeyDictionary()
_CALLS = _Calls()


class MeepAdapter(Adapter):
    PACKAGE, TITLE, TESTED = "meep", "Meep", ("1.34.0",)

    def hooks(self) -> Sequence[Hook]:
        own = partial(needed, self.PACKAGE, self.TESTED, "simulation")
        self._regions = own("_create_boundary_region_from_boundary_layers", "boundary_layers gv")
        return [
            Hook(*own("Simulation._init_structure", "k"), self._build),
            Hook(*own("Simulation.run", "step_funcs"), self._run),
            Hook(*own("Simulation.run_k_point", "k"), self._sweep),
            Hook(*own("Simulation.set_boundary", "condition"), partial(self._change, "a wall")),
            Hook(*own("Simulation.set_materials", "geometry"), partial(self._change, "the model")),
        ]

    def _build(self, original: Callable[..., Any], sim: Any, *args: Any, **keys: Any) -> Any:
        def regions(make: Callable[..., Any], own: Any, volume: Any) -> Any:
            built = _BUILT[sim] = self._decided(cell := cell_of(sim, volume))
            if self.aim.only_looks or fault_of(cell):
                return make(own, volume)
            run = built.run
            kept.extend(layers_of(cell, run.result if run.used == "fitted" else None))
            return make(kept, volume)

        kept: list[Any] = []  # Meep calls their profiles later, and holds no reference
        with hooked([] if "rkfd_is_a_copy" in vars(sim) else [Hook(*self._regions, regions)]):
            return original(sim, *args, **keys)

    def _decided(self, cell: Cell) -> _Built:
        sweeps = "its `k_point` changes from run to run" * _CALLS.sweeps_k
        try:
            if fault := fault_of(cell) or sweeps:
                raise CannotFit(fault)
            filling = filling_of(cell)
        except CannotFit as reason:
            return _Built(self.keep_own(f"{reason}.", MEEP.name, cell.own_widths), cell.volume)
        duration = max(safe_duration(cell, filling), _CALLS.until)
        run = self._judged(cell, partial(read, cell, filling, duration), duration)
        if run.error is None:
            return _Built(run, cell.volume)
        if not self.aim.only_looks and (package := import_module("meep")).verbosity.meep > 0:
            package.master_printf(
                f"rkfd: the PML is {'fitted' if run.used == 'fitted' else 'its own'}; predicted "
                f"error {run.error:.1e}, for a run up to t = {duration:.4g}\n"
            )
        return _Built(run, cell.volume, cell.has_flat_axis, filling, _settings(cell.sim))

    def _judged(
        self, cell: Cell, reading: Callable[[], Seen], duration: float, first: Run | None = None
    ) -> Run:
        run = self.decide(reading, MEEP.name, cell.own_widths, first)
        run.pixel, run.duration = 1 / cell.resolution, duration
        return run

    def _run(self, original: Callable[..., Any], sim: Any, *args: Any, **keys: Any) -> Any:
        ends = [keys[x] for x in ("until", "until_after_sources") if isinstance(keys.get(x), Real)]
        late = [last_time(x.src) for x in sim.sources if "until_after_sources" in keys]
        _CALLS.until = max(ends, default=0) + max(late, default=0)
        is_built = sim.structure is not None
        try:
            found = original(sim, *args, **keys)
        finally:
            _CALLS.until = 0.0
        if not (built := _BUILT.get(sim)) or built.volume is not sim.gv:
            cause = "its structure was built before this block. Put `init_sim` inside it too."
            cell = cell_of(sim, sim.gv)
            _BUILT[sim] = _Built(self.keep_own(cause, MEEP.name, cell.own_widths), sim.gv)
        elif built.filling and sim.sources:
            self._judge_again(built, built.filling, sim, is_built)
        return found

    def _judge_again(self, built: _Built, filling: Filling, sim: Any, was_built: bool) -> None:
        """The layers stay, and their error is told for the run as it was."""
        cell, first, ended = Cell(sim, sim.gv, built.has_flat_axis), built.run, sim.meep_time()
        is_same, duration = built.settings == _settings(sim), first.duration or 0
        if not is_same or ended > LONGER * duration:
            is_continued = is_same and built.runs
            duration = max(
                ended * (AHEAD if is_continued else 1),
                0 if is_same else safe_duration(cell, filling),
            )
            run = self._judged(cell, partial(read, cell, filling, duration), duration, first)
            if is_same and first in self.runs:
                self.runs.remove(run)
                vars(first).pop("cells_needed", None)
                vars(first).update(vars(run), refitted=first.refitted, measured=first.measured)
                run = first
            if run.error and run.own_error and run.error > run.own_error:
                self.add_warning(
                    run,
                    "the layers were fitted for another run of this structure, and for this one "
                    "Meep's own would be better. Call `reset_meep` when the sources change.",
                )
            built.run, built.settings, built.runs = run, _settings(sim), built.runs * is_same
        elif was_built and first not in self.runs:  # another adapter's block built it
            self.runs.append(copy.copy(first))
        built.runs += 1
        if self.verify and built.run.error is not None and built.runs == 1:
            problem = read(cell, filling, duration).problem
            self.measure(built.run, partial(measured, cell, filling, problem, built.run))

    def _sweep(self, original: Callable[..., Any], *args: Any, **keys: Any) -> Any:
        _CALLS.sweeps_k = True
        try:
            return original(*args, **keys)
        finally:
            _CALLS.sweeps_k = False

    def _change(
        self, what: str, original: Callable[..., Any], sim: Any, *args: Any, **keys: Any
    ) -> Any:
        found = original(sim, *args, **keys)
        if (built := _BUILT.get(sim)) and built.run.error is not None and (args or keys):
            said = f"`{original.__name__}` changes {what}, and the error is for the cell as it was."
            self.add_warning(built.run, said)
        return found


def _settings(sim: Any) -> tuple[Any, ...]:
    return sim.k_point and tuple(sim.k_point), *sim.sources
