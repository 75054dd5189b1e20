"""Deepwave's propagators. Its `a` is our b, and its `b` our a."""

import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

from rkfd.adapters.adapter import Adapter, Given, aim_of, refuse
from rkfd.adapters.for_deepwave.reading import Call, read
from rkfd.adapters.for_deepwave.reference import Replays
from rkfd.adapters.hooks import Hook, bound, find, hooked, needed
from rkfd.adapters.keeper import Aim
from rkfd.adapters.run import Run
from rkfd.adapters.seen import CannotFit
from rkfd.adapters.stored import check_mesh
from rkfd.arrays import Array
from rkfd.cpml.nodal import slope_of
from rkfd.exceptions import InputError, RkfdError
from rkfd.problems.transient.result import TransientResult, along_axis
from rkfd.solvers.cpml import CPML
from rkfd.solvers.deepwave import DEEPWAVE, DEEPWAVE_SCALAR

PROFILE_ARGUMENTS = "pml_width accuracy fd_pad dt grid_spacing shape"
REMEMBERED = 20_000  # calls that a checkpoint may repeat


def deepwave(
    result: Given | None = None,
    *,
    n: int | None = None,
    tol: float | None = None,
    verify: bool = False,
) -> "DeepwaveAdapter":
    """Give Deepwave's propagators fitted layers, inside a `with` block.

    rkfd reads the model, mesh, wavelets and survey from each run. It keeps its layers while they
    serve, so enter one adapter again and again. `runs` has an `rkfd.Run` for each run.

    Parameters
    ----------
    result : TransientResult, or the name of its file, optional
        Stored layers, fitted with `solver: deepwave` or `deepwave-scalar`. Pass its `widths` as
        `pml_width`, and its order as `accuracy`. A run that they do not serve is warned of.
    n : int, optional
        The cells in each layer, in place of the run's `pml_width`. A width of 0 stays 0.
    tol : float, optional
        The relative error to reach, with the fewest cells. With neither, the run's widths are kept.
    verify : bool
        Also measure the error at the run's receivers, by running it twice more.

    Raises
    ------
    InputError
        If a run has another propagator, time step, mesh, width or order than `result`, or if this
        version of Deepwave makes its layer elsewhere.
    """
    aim = aim_of("deepwave", result, n, tol)
    fitted = aim.stored and aim.stored.problem
    if fitted and (fitted.has_kappa or fitted.solver not in (CPML, DEEPWAVE, DEEPWAVE_SCALAR)):
        raise InputError(
            f"these layers are for `solver: {fitted.solver.name}`, and Deepwave has no "
            "place for them. Fit with `solver: deepwave`, or `deepwave-scalar`."
        )
    return DeepwaveAdapter(aim, verify)


class _Decided(Exception):
    """Ends a call that was made only to read it."""


class _Thread(threading.local):
    def __init__(self) -> None:
        self.run: Run | None = None  # whose layers the next profiles are
        self.pinned: Run | None = None  # that every call now is a part of
        self.is_probing = self.is_repeating = False
        self.last: tuple[Run, list[Array]] | None = None  # with all its amplitudes so far


class DeepwaveAdapter(Adapter):
    PACKAGE, TITLE, TESTED = "deepwave", "Deepwave", ("0.0.27", "0.1.0", "0.1.1")
    TAKES_N = True

    def __init__(self, aim: Aim, verify: bool = False) -> None:
        super().__init__(aim, verify)
        self._thread, self._calls, self._repeats = _Thread(), dict[str, Run](), 0
        self._resized: dict[tuple[str, tuple[int, ...]], list[int]] = {}
        self._replays = Replays(_fitted_profiles)

    @property
    def seen(self) -> int:
        return len(self.runs) + self._repeats

    def hooks(self) -> Sequence[Hook]:
        own = partial(needed, self.PACKAGE, self.TESTED)
        found = [
            Hook(
                *own("_common common", "setup_propagator", "models pml_width wavefields"),
                self._setup,
            ),
            Hook(
                *own("_staggered_grid staggered_grid", "set_pml_profiles", PROFILE_ARGUMENTS),
                self._profiles,
            ),
            Hook(
                *own("_regular_grid regular_grid", "set_pml_profiles", PROFILE_ARGUMENTS),
                self._profiles,
            ),
        ]
        optional = {
            find("deepwave", "_engine", "delegate_checkpoint_segments"): self._segments,
            find("deepwave", "checkpointing", "_build_slab_plan"): self._slabs,
        }
        # torch repeats a checkpoint in backward(), which may come after the block has ended.
        torch = partial(needed, "torch", ("2.13.0",), "utils.checkpoint")
        found += [
            Hook(*torch("CheckpointFunction.forward", "run_function"), self._reentrant),
            Hook(*torch("_checkpoint_without_reentrant_generator", "fn"), self._checkpoint),
        ]
        return found + [Hook(*place, handler) for place, handler in optional.items() if place]

    def _setup(self, original: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
        frame, thread = sys._getframe(2), self._thread  # the propagator's
        given = bound(original, arguments, keywords)
        asked, fields = str(given["pml_width"]), [x for x in given["wavefields"] if x is not None]
        if fields and (
            widths := self._resized.get((asked, tuple(fields[0].shape[-given["ndims"] :])))
        ):
            given["pml_width"] = widths  # these wavefields come from a run with other widths
        prepared = original(**given)
        call = Call(frame.f_code.co_name, dict(frame.f_locals), given, prepared)
        if _is_planning():  # nothing runs
            thread.run = None
            return prepared
        if thread.pinned:
            run = thread.pinned
        elif thread.is_repeating or _is_in_backward():
            run = self._repeated(call)
        else:
            run = self._new(call)
        self._calls[call.fingerprint] = thread.run = run
        if len(self._calls) > REMEMBERED:
            self._calls.pop(next(iter(self._calls)))
        if run.widths != call.widths:
            self._resized[
                asked, tuple(np.reshape(run.widths, (-1, 2)).sum(axis=1) + call.shape)
            ] = run.widths
        if thread.is_probing:
            raise _Decided
        return (
            prepared if run.widths == call.widths else original(**given | {"pml_width": run.widths})
        )

    def _repeated(self, call: Call) -> Run:
        self._repeats += 1
        if run := self._calls.get(call.fingerprint):
            return run
        raise RkfdError(
            "backward() repeats a Deepwave run that this adapter has not seen, so its gradient "
            "would be wrong. Put the forward run inside the same adapter, and do not change the "
            "model before backward()."
        )

    def _new(self, call: Call) -> Run:
        if self.aim.stored:
            _check(self.aim.stored, call)
        first, earlier, thread = None, None, self._thread
        has_started = any(bool(field.any()) for field in call.wavefields)
        if has_started and thread.last:
            first, earlier = thread.last

        def reading() -> Any:
            if has_started and not first:
                raise CannotFit("it starts from wavefields whose frequencies are not known")
            return read(call, earlier)

        run = self.decide(reading, call.solver.name, first.widths if first else call.widths, first)
        pairs = zip(earlier or call.amplitudes, call.amplitudes, strict=False)
        joined = [
            np.concatenate(pair, axis=-1)
            if first and pair[0].shape[:2] == pair[1].shape[:2]
            else pair[1]
            for pair in pairs
        ]
        thread.last = run, joined
        self.finish(run, partial(self._replays.of, call, run, first))
        return run

    @contextmanager
    def _pinned(self, run: Run | None) -> Iterator[None]:
        thread = self._thread
        earlier = thread.pinned, thread.is_probing
        thread.pinned, thread.is_probing = run, False
        try:
            yield
        finally:
            thread.pinned, thread.is_probing = earlier

    def _profiles(self, original: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
        own, run = original(*arguments, **keywords), self._thread.run
        if not run or run.used == "own" or not run.result:
            return own
        return _fitted_profiles(run.result, own, bound(original, arguments, keywords))

    def _segments(
        self, original: Callable[..., Any], propagator: Any, spec: Any, arguments: Any
    ) -> Any:
        """With `checkpoint_segments` only this call sees the whole run."""
        thread = self._thread
        if _is_planning() or thread.pinned:
            return original(propagator, spec, arguments)
        thread.is_probing = True
        try:
            propagator(**arguments | {"checkpoint_segments": None})
        except _Decided:
            pass
        finally:
            thread.is_probing = False
        assert thread.run
        with self._pinned(thread.run):
            return original(propagator, spec, arguments | {"pml_width": thread.run.widths})

    def _slabs(self, original: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
        """It saves only the layers' cells, by the widths that were asked for."""
        may_be_wider = (
            not self._thread.pinned and not self.aim.only_looks and (self.aim.n or self.aim.tol)
        )
        return None if may_be_wider else original(*arguments, **keywords)

    def _reentrant(self, original: Callable[..., Any], context: Any, *arguments: Any) -> Any:
        outputs = original(context, *arguments)
        context.run_function = self._repeating(context.run_function)
        return outputs

    def _checkpoint(
        self, original: Callable[..., Any], function: Any, /, *arguments: Any, **keywords: Any
    ) -> Any:
        return original(self._repeating(function), *arguments, **keywords)

    def _repeating(self, function: Callable[..., Any]) -> Callable[..., Any]:
        pinned = self._thread.pinned

        def repeat(*arguments: Any, **keywords: Any) -> Any:
            thread = self._thread
            earlier, thread.is_repeating = thread.is_repeating, True
            try:
                with hooked(self.hooks()), self._pinned(pinned):
                    return function(*arguments, **keywords)
            finally:
                thread.is_repeating = earlier

        return repeat


def _is_planning() -> bool:
    plan = sys.modules.get("deepwave._plan")
    return bool(plan and plan.active_probe())


def _is_in_backward() -> bool:
    return getattr(import_module("torch._C"), "_current_graph_task_id")() != -1  # noqa: B009


def _check(result: TransientResult, call: Call) -> None:
    problem = result.problem
    wanted = "elastic" if "shear_velocity" in problem.medium.keys else "acoustic"
    wanted = "scalar" if problem.solver is DEEPWAVE_SCALAR else wanted
    if call.family.removeprefix("visco").removesuffix("_vti") != wanted:
        remedy = (
            "`solver: deepwave` is for acoustic, and with `shear_velocity` for elastic; "
            "`deepwave-scalar` is for scalar."
        )
        refuse("the propagator", call.name, wanted, remedy)
    if call.order != problem.stencil.order:
        remedy = f"Pass accuracy={problem.stencil.order}, or fit with this `stencil.order`."
        refuse("the order", call.order, problem.stencil.order, remedy)
    if call.widths != result.widths:
        refuse("the widths", call.widths, result.widths, "Pass pml_width=result.widths.")
    check_mesh(problem, call.step, call.spacing, call.shape)


def _fitted_profiles(result: TransientResult, own: list[Any], given: dict[str, Any]) -> list[Any]:
    """Tensors in place of Deepwave's `own` profiles, which it made from the `given` arguments."""
    arrays, count = [], len(given["shape"])
    for axis in range(count):
        shape = [1] + [-1 if a == axis else 1 for a in range(count)]
        arrays += [x.reshape(shape) for x in _arrays(result, axis, given)]
    # With `mpml_fraction` each of its profiles spans the whole mesh.
    return [
        old.new_tensor(x).expand(old.shape).contiguous() for old, x in zip(own, arrays, strict=True)
    ]


def _arrays(result: TransientResult, axis: int, given: dict[str, Any]) -> list[Array]:
    own = axis + len(result.problem.axes) - len(given["shape"])  # a line is fitted as one row
    ends = slice(2 * axis, 2 * axis + 2)
    # A side that is all vacuum has no fitted layer, whatever its width.
    pads = (
        np.add(given["fd_pad"][ends], given["pml_width"][ends])
        - result.widths[2 * own : 2 * own + 2]
    )
    count = given["shape"][axis] - sum(given["fd_pad"][ends]) - sum(given["pml_width"][ends])
    found = along_axis(result, own, count)
    node, half = found["node"], found["half"]
    if result.problem.solver is not DEEPWAVE_SCALAR:
        return [np.pad(x, pads) for x in (node.b, node.a, half.b, half.a)]
    a = np.pad(node.a, pads, "edge")
    return [
        np.pad(node.b, pads),
        a,
        slope_of(result.problem.stencil, a) / given["grid_spacing"][axis],
    ]
