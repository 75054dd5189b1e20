"""The acoustic solver of Devito's `examples.seismic`: its `nbl` cells become a fitted layer."""

import copy
import inspect
import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from rkfd.adapters.adapter import Adapter, Given, aim_in_place
from rkfd.adapters.for_devito.equations import Stretching, check_time_loop
from rkfd.adapters.for_devito.reading import CHANGES, FELT, DevitoShot, read
from rkfd.adapters.for_devito.reference import measured
from rkfd.adapters.hooks import Hook, bound, find, hooked, needed
from rkfd.adapters.run import Run
from rkfd.adapters.wavelets import wavelet_of
from rkfd.arrays import Array
from rkfd.problems.transient.result import TransientResult
from rkfd.solvers.devito import DEVITO

SEISMIC = "examples.seismic"
# The fields that each method steps, and their places in what it returns.
FIELDS: dict[str, dict[str, int | None]] = {
    "forward": {"u": 1},
    "adjoint": {"v": 1},
    "jacobian": {"u": 1, "U": 2},
    "jacobian_adjoint": {"v": None},
}
ALIASES = {"born": "jacobian", "gradient": "jacobian_adjoint"}
OTHER_SOLVERS = {
    "elastic": "ElasticWaveSolver",
    "viscoelastic": "ViscoelasticWaveSolver",
    "viscoacoustic": "ViscoacousticWaveSolver",
    "tti": "AnisotropicWaveSolver",
    "self_adjoint": "SaIsoAcousticWaveSolver",
}
HIGHER = 1.5  # than the fitted wavelet's band: an adjoint source that reaches so far is not served


def devito(
    result: Given | None = None,
    *,
    n: int | None = None,
    tol: float | None = None,
    verify: bool = False,
) -> "DevitoAdapter":
    """Give Devito's `AcousticWaveSolver` fitted layers, for its runs inside a `with` block.

    rkfd reads the model, mesh, wavelets and survey from each call, and fits layers of the model's
    `nbl` cells in place of its sponge. `runs` has an `rkfd.Run` for each call.

    Parameters
    ----------
    result : TransientResult, or the name of its file, optional
        Stored layers, fitted with `solver: devito`. A run that they do not serve is warned of.
    n : None
        It is refused, because `nbl` is a part of the model's grid.
    tol : float, optional
        A relative error. A run that misses it is warned of.
    verify : bool
        Also measure each forward run's error at its receivers, by running it again.
    """
    return DevitoAdapter(aim_in_place(DEVITO, "give the model `nbl`", result, n, tol), verify)


@dataclass(eq=False)
class _Double:
    """What a solver needs to run with the layers. Its own Operators stay as they are."""

    stretching: Stretching
    operators: dict[Any, Any] = field(default_factory=dict)
    lock: threading.Lock = field(default_factory=threading.Lock)


class _Ending(NamedTuple):
    """How a run left a field."""

    run: Run
    mark: float
    memory: list[Array]


_DOUBLES: WeakKeyDictionary[Any, _Double] = WeakKeyDictionary()


class DevitoAdapter(Adapter):
    PACKAGE, TITLE, TESTED = "devito", "Devito", ("4.8.23",)
    LAST_IMPORT = SEISMIC

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._sources: WeakKeyDictionary[Any, Any] = WeakKeyDictionary()  # each solver's last

    def hooks(self) -> Sequence[Hook]:
        own = partial(needed, self.PACKAGE, self.TESTED, root=SEISMIC)
        self._stencil = own("acoustic.operators", "iso_stencil", "field model kernel")
        found = [
            Hook(*own("acoustic", f"AcousticWaveSolver.{name}", "model"), partial(self._call, kind))
            for name, kind in (dict(zip(FIELDS, FIELDS, strict=True)) | ALIASES).items()
        ]
        others = (find(SEISMIC, module, f"{x}.forward") for module, x in OTHER_SOLVERS.items())
        return found + [Hook(*place, self._other) for place in others if place]

    def _other(self, original: Callable[..., Any], solver: Any, *args: Any, **keys: Any) -> Any:
        cause = f"only AcousticWaveSolver is fitted, and not {type(solver).__name__}."
        self.keep_own(cause, DEVITO.name, np.ravel(solver.model.padsizes[::-1]).tolist())
        return original(solver, *args, **keys)

    def _call(self, kind: str, original: Callable[..., Any], *args: Any, **keys: Any) -> Any:
        given = bound(original, args, keys)
        solver, options = given.pop("self"), given.pop("kwargs")
        shot = self._shot(kind, solver, given, options)
        is_backward, starts = "v" in FIELDS[kind], {}
        for name in FIELDS[kind]:
            if given[name] is not None and (
                mark := _mark(given[name], options, is_backward, False)
            ):
                ending = vars(given[name]).get("rkfd_ending")
                starts[name] = ending if ending and ending.mark == mark else None
        run = self._run(kind, solver, shot, given, list(starts.values()))
        if run.result and run.used == "fitted":
            found, memory = self._with_layers(
                partial(original, **given), solver, run.result, options, starts
            )
        else:
            found, memory = original(solver, **given, **options), {}
        for name, place in FIELDS[kind].items():
            if (ended := found[place] if place else given[name]) is not None:
                mark = _mark(ended, options, is_backward, True)
                vars(ended)["rkfd_ending"] = _Ending(run, mark, memory.get(name, []))
        return found

    def _shot(self, kind: str, solver: Any, given: Any, options: Any) -> DevitoShot:
        """A backward run has the layers of the forward one, and by reciprocity its error."""
        model, geometry = given["model"] or solver.model, solver.geometry
        is_backward = "v" in FIELDS[kind] and not given.get("checkpointing")
        src = given.get("src") or (is_backward and self._sources.get(solver)) or geometry.src
        self._sources[solver] = src
        # Each of these defaults takes Devito milliseconds to make, so it is made once.
        options["dt"], given["rec"] = options.get("dt") or solver.dt, given["rec"] or geometry.rec
        given |= {"src": src} if "src" in given else {}
        shot = DevitoShot(
            model.grid,
            model.nbl,
            model.fs,
            solver.space_order,
            float(options["dt"]),
            options.get("vp") or model.vp,
            src,
            given["rec"],
            options.get("damp") or model.damp,
        )
        if kind == "adjoint" and not np.any(src.data):
            return replace(shot, src=shot.rec, rec=given["srca"], is_reversed=True)
        return shot

    def _run(
        self, kind: str, solver: Any, shot: DevitoShot, given: Any, starts: list[_Ending | None]
    ) -> Run:
        widths = shot.widths.ravel().tolist()
        if kind == "jacobian_adjoint" and not given["checkpointing"]:
            starts = [*starts, vars(given["u"]).get("rkfd_ending")]
        foreign = "it takes a wavefield that was not made inside this block" * (None in starts)
        if fault := _fault(solver, shot) or foreign:
            return self.keep_own(f"{fault}.", DEVITO.name, widths)
        first = next((start.run for start in starts if start), None)
        run = self.decide(partial(read, shot), DEVITO.name, widths, first)
        if run.error is None:
            return run
        if shot.change > FELT * run.error:
            self.add_warning(run, CHANGES)
        if "v" in FIELDS[kind] and run.result and _is_higher(shot, run.result):
            self.add_warning(
                run,
                "the data that run backwards have higher frequencies than the source, for which "
                "the layers are fitted. The run is still the exact adjoint, but it may echo more.",
            )
        if self.verify and kind == "forward":
            self.measure(run, lambda: measured(shot, run))
        if not self.aim.only_looks:
            layer = "fitted" if run.used == "fitted" else "its own"
            import_module("devito").info(
                f"rkfd: the layer is {layer}; predicted error {run.error:.1e}"
            )
        return run

    def _with_layers(
        self,
        method: "partial[Any]",
        solver: Any,
        result: TransientResult,
        options: dict[str, Any],
        starts: dict[str, _Ending | None],
    ) -> tuple[Any, dict[str, list[Array]]]:
        """What the method returns, and the memory of each field at its end."""
        model = solver.model
        double = _DOUBLES.get(solver) or _DOUBLES.setdefault(
            solver, _Double(Stretching(model.grid, model.nbl, model.fs))
        )
        stretching, stand_in = double.stretching, copy.copy(solver)
        vars(stand_in).update(model=_undamped(model), _memoized_meth__cache_meth=double.operators)

        def stencil(original: Any, field: Any, model: Any, *args: Any, **keys: Any) -> Any:
            added = stretching.equations(field, model.vp, not keys.get("forward", True))
            return [*original(field, model, *args, **keys), *added]

        def checkpoint(original: Any, saver: Any, objects: Any) -> None:
            if "u" not in stretching.memory:
                stand_in.op_fwd(save=False)
            original(saver, [*objects, *stretching.memory["u"]])

        hooks = [Hook(*self._stencil, stencil)]
        if place := find(SEISMIC, "acoustic.wavesolver", "DevitoCheckpoint.__init__", "objects"):
            hooks.append(Hook(*place, checkpoint))
        options = {name: value for name, value in options.items() if name != "damp"}
        with double.lock, hooked(hooks):
            stretching.put(result)
            for name, start in starts.items():
                if start and name not in stretching.memory:  # another solver began this run
                    stretching.equations(method.keywords[name], model.vp, name == "v")
            for name, memory in stretching.memory.items():
                start = starts.get(name)
                for index, function in enumerate(memory):
                    function.data[:] = start.memory[index] if start else 0
            found = method(stand_in, model=_undamped(method.keywords["model"] or model), **options)
            for operator in double.operators.values():
                check_time_loop(operator)
            return found, {
                name: [np.array(x.data) for x in memory]
                for name, memory in stretching.memory.items()
            }


def _undamped(model: Any) -> Any:
    found = copy.copy(model)
    vars(found).update(damp=0, _physical_parameters=set(model.physical_parameters) - {"damp"})
    return found


def _fault(solver: Any, shot: DevitoShot) -> str:
    base = import_module(f"{SEISMIC}.acoustic").AcousticWaveSolver
    for name in ("op_fwd", "op_adj", "op_grad", "op_born"):
        if inspect.getattr_static(solver, name) is not inspect.getattr_static(base, name):
            return f"its solver has its own `{name}`. Add `rkfd.adapters.devito_layer` to that"
    if (shot.grid.shape, shot.n) != (solver.model.grid.shape, solver.model.nbl):
        return "its model has another grid than the solver's own"
    return f"its kernel is {solver.kernel}, and only OT2 is fitted" * (solver.kernel != "OT2")


def _mark(field: Any, options: dict[str, Any], is_backward: bool, is_end: bool) -> float:
    """A number that tells one state of a field from another, and is 0 at rest."""
    levels = np.asarray(field.data)  # its own indices wrap round in time
    if isinstance(field.save, int | np.integer):
        last: Any = options.get("time_M", options.get("time", field.save - 2))
        time = options.get("time_m", 1) - 1 if is_end == is_backward else last
        levels = levels[time : time + 2]
    return math.fsum(float(np.abs(level).sum()) for level in levels)


def _is_higher(shot: DevitoShot, result: TransientResult) -> bool:
    rows = shot.wavelets(shot.rec, True)
    sizes = np.abs(rows).max(axis=1, initial=0)
    if not 0 < sizes.max(initial=0) < math.inf:
        return False
    return wavelet_of(rows[[np.argmax(sizes)]]).highest > HIGHER * result.problem.source.highest
