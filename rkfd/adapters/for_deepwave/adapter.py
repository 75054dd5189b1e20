"""Hooks into Deepwave's propagators that read each call, and replace its default PML."""

import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple

from rkfd.adapters.adapter import Adapter, StoredResult, request_of
from rkfd.adapters.chooser import PmlRequest
from rkfd.adapters.for_deepwave.call import MODELS, Call, Prepared
from rkfd.adapters.for_deepwave.profiles import fitted_profiles
from rkfd.adapters.for_deepwave.reading import read
from rkfd.adapters.for_deepwave.reference import Replays
from rkfd.adapters.for_deepwave.sources import continuing
from rkfd.adapters.for_deepwave.tensors import is_batched, unwrapped
from rkfd.adapters.for_deepwave.wavefields import Ending, Endings, resized, restored
from rkfd.adapters.hooks import Hook, arguments_by_name, find, find_or_refuse, hooked
from rkfd.adapters.reading import CannotFit, RunReading
from rkfd.adapters.run import Run
from rkfd.arrays import Array
from rkfd.exceptions import InputError, RkfdError
from rkfd.solvers.cpml import CPML
from rkfd.solvers.deepwave import DEEPWAVE, DEEPWAVE_SCALAR

PROFILE_ARGUMENTS = "pml_width accuracy fd_pad dt grid_spacing shape"
REMEMBERED_CALLS = 20_000  # the latest calls that are recognised when a checkpoint repeats them


def deepwave(
    result: StoredResult | None = None,
    *,
    n: int | None = None,
    tol: float | None = None,
    verify: bool = False,
) -> "DeepwaveAdapter":
    """Give Deepwave's propagators fitted PMLs, inside a `with` block.

    rkfd reads the model, mesh, wavelets and survey from each run. It keeps its PMLs while they
    are accurate, so enter one adapter again and again. `runs` has an `rkfd.Run` for each run. The
    wavefields that Deepwave returns always have the shape that `pml_width` gives them.

    Parameters
    ----------
    result : TransientResult, or the name of its file, optional
        Stored PMLs, fitted with `solver: deepwave` or `deepwave-scalar`. For a run for which they
        are not accurate, rkfd fits new PMLs of the same widths.
    n : int, optional
        The cells in each PML, in place of the run's `pml_width`. A width of 0 stays 0.
    tol : float, optional
        The relative error to reach, with the fewest cells. With neither, the run's widths are kept.
    verify : bool
        Also measure the error at the run's receivers, by running it again.

    Raises
    ------
    InputError
        If `result` is for another solver, or if this version of Deepwave makes its PML elsewhere.
    """
    aim = request_of("deepwave", result, n, tol)
    stored_problem = aim.stored and aim.stored.problem
    if stored_problem and (
        stored_problem.has_kappa or stored_problem.solver not in (CPML, DEEPWAVE, DEEPWAVE_SCALAR)
    ):
        raise InputError(
            f"these PMLs were fitted for `solver: {stored_problem.solver.name}`, and Deepwave "
            "cannot use their coefficients. Fit with `solver: deepwave`, or `deepwave-scalar`."
        )
    return DeepwaveAdapter(aim, verify)


class _PmlsChosen(Exception):
    """Raised to abort a trial call, which only chooses the PMLs of a segmented run."""


class _ActiveCall(NamedTuple):
    """A propagator call in progress, from its set-up until it returns."""

    call: Call
    run: Run
    wavelets: Array  # sources × steps, including those of any runs that it continues
    earlier: Run | None  # the run whose final wavefields it starts from, if any
    is_new: bool  # False for a segment of a longer call, and for a checkpoint's repetition


class _Thread(threading.local):
    """The state that the hooks of one thread pass to each other."""

    def __init__(self) -> None:
        self.active: _ActiveCall | None = None  # the call in progress
        self.pinned_run: Run | None = None  # while this is set, every call is a segment of this run
        self.is_probing = False  # abort the call as soon as its PMLs have been chosen
        self.is_repeating = False  # torch is recomputing a checkpoint


_ENDINGS = Endings()  # a run may be continued in the block of another adapter


class DeepwaveAdapter(Adapter):
    """The context manager that `rkfd.adapters.deepwave` returns."""

    PACKAGE, TITLE, TESTED = "deepwave", "Deepwave", ("0.0.27", "0.1.0", "0.1.1")
    TAKES_N = True

    def __init__(self, aim: PmlRequest, verify: bool = False) -> None:
        super().__init__(aim, verify)
        self._thread = _Thread()
        self._calls: dict[str, Run] = {}  # the run of each recent call, by the call's fingerprint
        self._repeats = 0  # the number of calls that checkpoints have repeated
        self._replays = Replays(fitted_profiles)

    @property
    def run_count(self) -> int:
        """The number of calls that were intercepted, including those that checkpoints repeated."""
        return len(self.runs) + self._repeats

    def hooks(self) -> Sequence[Hook]:
        """Return the replacements for the functions of Deepwave and of torch's checkpointing.

        The optional ones exist only in some versions of Deepwave. A missing required one raises
        `InputError`.
        """
        in_deepwave = partial(find_or_refuse, self.PACKAGE, self.TESTED)
        setup = in_deepwave("_common common", "setup_propagator", "models pml_width wavefields")
        hooks = [Hook(*setup, self._setup)]
        for grid in ("_staggered_grid staggered_grid", "_regular_grid regular_grid"):
            hooks.append(
                Hook(*in_deepwave(grid, "set_pml_profiles", PROFILE_ARGUMENTS), self._profiles)
            )
        # torch repeats a checkpoint in backward(), which may come after the block has ended.
        in_torch = partial(find_or_refuse, "torch", ("2.13.0",), "utils.checkpoint")
        hooks += [
            Hook(*in_torch("CheckpointFunction.forward", "run_function"), self._reentrant),
            Hook(*in_torch("_checkpoint_without_reentrant_generator", "fn"), self._checkpoint),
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
        """Replace Deepwave's `setup_propagator`, with which every propagator begins.

        This chooses the call's PMLs, and leaves them in the thread's state for the other hooks. It
        returns what `original` returns, but for the chosen widths, to which it also resizes any
        initial wavefields.
        """
        frame, thread = sys._getframe(2), self._thread  # the frame is the propagator's
        given, thread.active = arguments_by_name(original, arguments, keywords), None
        prepared = original(**given)
        call = Call(frame.f_code.co_name, dict(frame.f_locals), given, Prepared.of(prepared))
        if _is_planning():  # no time step will be taken
            return prepared
        if any(map(is_batched, given["models"])):
            self.keep_own("`vmap` hides its models from rkfd.", call.solver.name, call.widths)
            return prepared
        ending = _ENDINGS.find(call.wavefields)
        wavelets = continuing(ending.wavelets, call.wavelets) if ending else call.wavelets
        is_new = not (thread.pinned_run or thread.is_repeating or _is_in_backward())
        if is_new:
            run = self._new_run(call, wavelets, ending)
        else:
            run = thread.pinned_run or self._repeated_run(call)
        self._calls[call.fingerprint] = run
        if len(self._calls) > REMEMBERED_CALLS:
            self._calls.pop(next(iter(self._calls)))
        thread.active = _ActiveCall(call, run, wavelets, ending.run if ending else None, is_new)
        if thread.is_probing:
            raise _PmlsChosen
        if run.widths == call.widths:
            return prepared
        fields = [
            x if x is None else resized(x, call.widths, run.widths) for x in given["wavefields"]
        ]
        if ending and ending.wider:
            pairs = zip(given["wavefields"], ending.wider, strict=True)
            fields = [x if x is None else restored(x, y, call.widths, run.widths) for x, y in pairs]
        return original(**given | {"pml_width": run.widths, "wavefields": fields})

    def _new_run(self, call: Call, wavelets: Array, ending: Ending | None) -> Run:
        """Choose the PMLs for a call that is not a repetition, and return its listed `Run`.

        `ending` belongs to the earlier run whose wavefields the call starts from, or is None.
        `wavelets` is sources × steps, and includes the steps of that earlier run.
        """

        def reading() -> RunReading:
            if not ending and any(unwrapped(field).any() for field in call.wavefields):
                raise CannotFit("it starts from wavefields whose frequencies are not known")
            is_estimated = any(x.requires_grad for x in call.prepared.source_amplitudes)
            if is_estimated and not (wavelets.any() or self.request.tol):
                raise CannotFit("its wavelet is still 0, so its frequencies are not known yet")
            if ending and ending.run.error is None:
                raise CannotFit("it continues a run whose error is not known")
            return read(call, wavelets)

        return self.decide(reading, call.solver.name, call.widths, ending.run if ending else None)

    def _propagate(self, original: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
        """Run Deepwave's time loop, and return its outputs in the shapes that the user expects.

        The first outputs are the wavefields, and the rest are the traces. The wavefields are
        resized to the call's `pml_width`, and remembered so that a later call can continue them.
        """
        active, outputs = self._thread.active, original(*arguments, **keywords)
        if not active:
            return outputs
        call, run, count = active.call, active.run, len(active.call.given["wavefields"])
        fields = [resized(field, run.widths, call.widths) for field in outputs[:count]]
        is_wider = any(new > old for new, old in zip(run.widths, call.widths, strict=True))
        wider = [unwrapped(field) for field in outputs[:count]] if is_wider else []
        _ENDINGS.add(Ending(run, active.wavelets, wider), fields)
        if active.is_new:
            self._finish(active, fields[0])
        return (*fields, *outputs[count:])

    def _finish(self, active: _ActiveCall, field: Any) -> None:
        """Report that a call has ended.

        `field` is a final wavefield, which is checked for NaN and infinity.
        """
        replay = partial(self._replays.of, active.call, active.run, active.earlier)
        self.finish(active.run, replay, bool(unwrapped(field).isfinite().all()))

    def _check_state(self, original: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
        """Run Deepwave's check of an initial state with the user's widths, and not rkfd's."""
        active, given = self._thread.active, arguments_by_name(original, arguments, keywords)
        if active:
            given |= {
                "pml_width": active.call.widths,
                "wavefields": active.call.prepared.wavefields,
            }
        return original(**given)

    def _name_outputs(self, original: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
        """Build Deepwave's named outputs so that they report the user's widths, and end the
        call."""
        given = arguments_by_name(original, arguments, keywords)
        active, self._thread.active = self._thread.active, None
        if active and given["info"]:
            given["info"] = replace(given["info"], pml_width=tuple(active.call.widths))
        return original(**given)

    def _repeated_run(self, call: Call) -> Run:
        """Return the earlier run of a call that a checkpoint repeats, or raise `RkfdError`."""
        self._repeats += 1
        run = self._calls.get(call.fingerprint)
        if run:
            return run
        raise RkfdError(
            "backward() repeats a Deepwave run that this adapter has not seen, so its gradient "
            "would be wrong. Put the forward run inside the same adapter, and do not change the "
            "model before backward()."
        )

    @contextmanager
    def _pinned(self, run: Run | None) -> Iterator[None]:
        """Treat every call inside the block as a segment of `run`. None lifts that rule."""
        thread = self._thread
        earlier = thread.pinned_run, thread.is_probing
        thread.pinned_run, thread.is_probing = run, False
        try:
            yield
        finally:
            thread.pinned_run, thread.is_probing = earlier

    def _profiles(self, original: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
        """Replace `set_pml_profiles`: return the fitted PML's tensors, if the run uses one."""
        default, active = original(*arguments, **keywords), self._thread.active
        if not active or active.run.used == "own" or not active.run.result:
            return default
        return fitted_profiles(
            active.run.result, default, arguments_by_name(original, arguments, keywords)
        )

    def _segments(
        self, original: Callable[..., Any], propagator: Any, spec: Any, arguments: Any
    ) -> Any:
        """Run a call that has `checkpoint_segments`, with the same PMLs in all of its segments.

        Deepwave runs each segment as a separate call, which sees only a part of the wavelet. So the
        PMLs are chosen first, by a trial call of the whole run that is aborted after its set-up.
        """
        thread = self._thread
        if _is_planning() or thread.pinned_run:
            return original(propagator, spec, arguments)
        thread.is_probing = True
        try:
            propagator(**arguments | {"checkpoint_segments": None})
        except _PmlsChosen:
            pass
        finally:
            thread.is_probing = False
        active = thread.active
        assert active
        with self._pinned(active.run):
            outputs = original(propagator, spec, arguments)
        if active.is_new:
            self._finish(active, outputs[0])
        return outputs

    def _slabs(self, original: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
        """Return Deepwave's plan to checkpoint only the PML's cells, or None to save whole fields.

        The plan covers only the user's `pml_width`, so it is dropped if rkfd may choose a wider
        PML.
        """
        aim, pinned_run = self.request, self._thread.pinned_run
        may_be_wider = not aim.is_audit and (aim.n or aim.tol or aim.stored)
        return None if may_be_wider and not pinned_run else original(*arguments, **keywords)

    def _reentrant(self, original: Callable[..., Any], context: Any, *arguments: Any) -> Any:
        """Run torch's reentrant checkpoint, and make its later recomputation use this adapter."""
        outputs = original(context, *arguments)
        context.run_function = self._repeating(context.run_function)
        return outputs

    def _checkpoint(
        self, original: Callable[..., Any], function: Any, /, *arguments: Any, **keywords: Any
    ) -> Any:
        """Start torch's non-reentrant checkpoint, with `function` wrapped to use this adapter."""
        return original(self._repeating(function), *arguments, **keywords)

    def _repeating(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """Wrap a checkpointed function so that its Deepwave calls reuse the PMLs that they had.

        The wrapper installs the hooks itself, because backward() may come after the `with` block.
        """
        pinned_run = self._thread.pinned_run

        def repeat(*arguments: Any, **keywords: Any) -> Any:
            thread = self._thread
            earlier, thread.is_repeating = thread.is_repeating, True
            try:
                with hooked(self.hooks()), self._pinned(pinned_run):
                    return function(*arguments, **keywords)
            finally:
                thread.is_repeating = earlier

        return repeat


def _is_planning() -> bool:
    """Return whether Deepwave is making a dry run, which sets a call up but takes no steps."""
    plan = sys.modules.get("deepwave._plan")
    return bool(plan and plan.active_probe())


def _is_in_backward() -> bool:
    """Return whether this thread is inside torch's backward pass."""
    return getattr(import_module("torch._C"), "_current_graph_task_id")() != -1  # noqa: B009
