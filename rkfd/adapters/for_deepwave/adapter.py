"""Deepwave's propagators: each call is read, and is given fitted layers in place of its own."""

import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple

from rkfd.adapters.adapter import Adapter, Given, aim_of
from rkfd.adapters.for_deepwave.profiles import fitted_profiles
from rkfd.adapters.for_deepwave.reading import MODELS, Call, read
from rkfd.adapters.for_deepwave.reference import Replays
from rkfd.adapters.for_deepwave.sources import continuing
from rkfd.adapters.for_deepwave.tensors import is_batched, unwrapped
from rkfd.adapters.for_deepwave.wavefields import Ending, Endings, resized, restored
from rkfd.adapters.hooks import Hook, bound, find, hooked, needed
from rkfd.adapters.keeper import Aim
from rkfd.adapters.run import Run
from rkfd.adapters.seen import CannotFit, Seen
from rkfd.arrays import Array
from rkfd.exceptions import InputError, RkfdError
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
    """Give Deepwave's propagators fitted PMLs, inside a `with` block.

    rkfd reads the model, mesh, wavelets and survey from each run. It keeps its layers while they
    are accurate, so enter one adapter again and again. `runs` has an `rkfd.Run` for each run. The
    wavefields that Deepwave returns always have the shape that `pml_width` gives them.

    Parameters
    ----------
    result : TransientResult, or the name of its file, optional
        Stored layers, fitted with `solver: deepwave` or `deepwave-scalar`. For a run for which they
        are not accurate, rkfd fits layers of the same widths.
    n : int, optional
        The cells in each layer, in place of the run's `pml_width`. A width of 0 stays 0.
    tol : float, optional
        The relative error to reach, with the fewest cells. With neither, the run's widths are kept.
    verify : bool
        Also measure the error at the run's receivers, by running it again.

    Raises
    ------
    InputError
        If `result` is for another solver, or if this version of Deepwave makes its PML elsewhere.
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


class _Step(NamedTuple):
    """A call between its set-up and its end."""

    call: Call
    run: Run
    wavelets: Array  # of its sources, since the start of the run that it continues
    earlier: Run | None  # that run
    is_new: bool  # it is no part of a longer call, and no checkpoint's repetition


class _Thread(threading.local):
    def __init__(self) -> None:
        self.step: _Step | None = None
        self.pinned: Run | None = None  # that every call now is a part of
        self.is_probing = self.is_repeating = False


_ENDINGS = Endings()  # a run may be continued in the block of another adapter


class DeepwaveAdapter(Adapter):
    PACKAGE, TITLE, TESTED = "deepwave", "Deepwave", ("0.0.27", "0.1.0", "0.1.1")
    TAKES_N = True

    def __init__(self, aim: Aim, verify: bool = False) -> None:
        super().__init__(aim, verify)
        self._thread, self._calls, self._repeats = _Thread(), dict[str, Run](), 0
        self._replays = Replays(fitted_profiles)

    @property
    def seen(self) -> int:
        return len(self.runs) + self._repeats

    def hooks(self) -> Sequence[Hook]:
        own = partial(needed, self.PACKAGE, self.TESTED)
        setup = own("_common common", "setup_propagator", "models pml_width wavefields")
        hooks = [Hook(*setup, self._setup)]
        for grid in ("_staggered_grid staggered_grid", "_regular_grid regular_grid"):
            hooks.append(Hook(*own(grid, "set_pml_profiles", PROFILE_ARGUMENTS), self._profiles))
        # torch repeats a checkpoint in backward(), which may come after the block has ended.
        torch = partial(needed, "torch", ("2.13.0",), "utils.checkpoint")
        hooks += [
            Hook(*torch("CheckpointFunction.forward", "run_function"), self._reentrant),
            Hook(*torch("_checkpoint_without_reentrant_generator", "fn"), self._checkpoint),
        ]
        optional: dict[tuple[Any, str] | None, Callable[..., Any]] = {
            find("deepwave", "_engine", "delegate_checkpoint_segments"): self._segments,
            find("deepwave", "_engine", "check_auxiliary_state", "wavefields"): self._check_state,
            find("deepwave", "_engine", "named_output", "info"): self._name_outputs,
            find("deepwave", "checkpointing", "_build_slab_plan"): self._slabs,
        }
        for name in (family + form for family in MODELS for form in ("", "_born")):
            optional[find("deepwave", name, f"{name}_func")] = self._propagate
        return hooks + [Hook(*place, handler) for place, handler in optional.items() if place]

    def _setup(self, original: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
        """Every call comes here first. It goes on with the widths of its run."""
        frame, thread = sys._getframe(2), self._thread  # the propagator's
        given, thread.step = bound(original, arguments, keywords), None
        prepared = original(**given)
        call = Call(frame.f_code.co_name, dict(frame.f_locals), given, _copied(prepared))
        if _is_planning():  # nothing runs
            return prepared
        if any(map(is_batched, given["models"])):
            self.keep_own("`vmap` hides its models from rkfd.", call.solver.name, call.widths)
            return prepared
        ending = _ENDINGS.find(call.wavefields)
        wavelets = continuing(ending.wavelets, call.wavelets) if ending else call.wavelets
        is_new = not (thread.pinned or thread.is_repeating or _is_in_backward())
        run = self._new(call, wavelets, ending) if is_new else thread.pinned or self._repeated(call)
        self._calls[call.fingerprint] = run
        if len(self._calls) > REMEMBERED:
            self._calls.pop(next(iter(self._calls)))
        thread.step = _Step(call, run, wavelets, ending.run if ending else None, is_new)
        if thread.is_probing:
            raise _Decided
        if run.widths == call.widths:
            return prepared
        fields = [
            x if x is None else resized(x, call.widths, run.widths) for x in given["wavefields"]
        ]
        if ending and ending.wider:
            pairs = zip(given["wavefields"], ending.wider, strict=True)
            fields = [x if x is None else restored(x, y, call.widths, run.widths) for x, y in pairs]
        return original(**given | {"pml_width": run.widths, "wavefields": fields})

    def _new(self, call: Call, wavelets: Array, ending: Ending | None) -> Run:
        def reading() -> Seen:
            if not ending and any(unwrapped(field).any() for field in call.wavefields):
                raise CannotFit("it starts from wavefields whose frequencies are not known")
            is_estimated = any(x.requires_grad for x in call.prepared[1])
            if is_estimated and not (wavelets.any() or self.aim.tol):
                raise CannotFit("its wavelet is still 0, so its frequencies are not known yet")
            if ending and ending.run.error is None:
                raise CannotFit("it continues a run whose error is not known")
            return read(call, wavelets)

        return self.decide(reading, call.solver.name, call.widths, ending.run if ending else None)

    def _propagate(self, original: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
        """The time loop. Its first outputs are the wavefields, and the rest are the traces."""
        step, outputs = self._thread.step, original(*arguments, **keywords)
        if not step:
            return outputs
        call, run, count = step.call, step.run, len(step.call.given["wavefields"])
        fields = [resized(field, run.widths, call.widths) for field in outputs[:count]]
        is_wider = any(new > old for new, old in zip(run.widths, call.widths, strict=True))
        wider = [unwrapped(field) for field in outputs[:count]] if is_wider else []
        _ENDINGS.add(Ending(run, step.wavelets, wider), fields)
        if step.is_new:
            self._finish(step, fields[0])
        return (*fields, *outputs[count:])

    def _finish(self, step: _Step, field: Any) -> None:
        replay = partial(self._replays.of, step.call, step.run, step.earlier)
        self.finish(step.run, replay, bool(unwrapped(field).isfinite().all()))

    def _check_state(self, original: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
        """Deepwave compares a given state with the widths that the user has asked for."""
        step, given = self._thread.step, bound(original, arguments, keywords)
        if step:
            given |= {"pml_width": step.call.widths, "wavefields": step.call.prepared[2]}
        return original(**given)

    def _name_outputs(self, original: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
        """The outputs describe the wavefields as the user gets them."""
        given = bound(original, arguments, keywords)
        step, self._thread.step = self._thread.step, None
        if step and given["info"]:
            given["info"] = replace(given["info"], pml_width=tuple(step.call.widths))
        return original(**given)

    def _repeated(self, call: Call) -> Run:
        self._repeats += 1
        if run := self._calls.get(call.fingerprint):
            return run
        raise RkfdError(
            "backward() repeats a Deepwave run that this adapter has not seen, so its gradient "
            "would be wrong. Put the forward run inside the same adapter, and do not change the "
            "model before backward()."
        )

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
        own, step = original(*arguments, **keywords), self._thread.step
        if not step or step.run.used == "own" or not step.run.result:
            return own
        return fitted_profiles(step.run.result, own, bound(original, arguments, keywords))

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
        step = thread.step
        assert step
        with self._pinned(step.run):
            outputs = original(propagator, spec, arguments)
        if step.is_new:
            self._finish(step, outputs[0])
        return outputs

    def _slabs(self, original: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
        """A checkpoint saves only the cells of the PML that was asked for, so a wider one must be
        saved whole."""
        aim, pinned = self.aim, self._thread.pinned
        may_be_wider = not aim.only_looks and (aim.n or aim.tol or aim.stored)
        return None if may_be_wider and not pinned else original(*arguments, **keywords)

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


def _copied(prepared: tuple[Any, ...]) -> tuple[Any, ...]:
    """A propagator replaces the items of these lists as it goes on."""
    return tuple(list(part) if isinstance(part, list) else part for part in prepared)


def _is_planning() -> bool:
    plan = sys.modules.get("deepwave._plan")
    return bool(plan and plan.active_probe())


def _is_in_backward() -> bool:
    return getattr(import_module("torch._C"), "_current_graph_task_id")() != -1  # noqa: B009
