"""The base class of the adapters: a reusable context manager that lists the solver's runs."""

import inspect
import os
import threading
import time
import traceback
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, ContextDecorator
from pathlib import Path
from typing import Any, ClassVar, TypeVar

from rkfd import limits
from rkfd.adapters.auditor import Auditor, fault_text
from rkfd.adapters.chooser import PmlChooser, PmlRequest
from rkfd.adapters.hooks import Hook, hooked, version_of
from rkfd.adapters.listener import Listener
from rkfd.adapters.reading import RunReading
from rkfd.adapters.replay import Replay
from rkfd.adapters.run import Run
from rkfd.adapters.trials import Trials
from rkfd.config.node import from_python
from rkfd.exceptions import InputError, RkfdWarning
from rkfd.problems.transient.result import TransientResult
from rkfd.solvers.solver import Solver

StoredResult = TransientResult | str | os.PathLike[str]
Self = TypeVar("Self", bound="Adapter")
PACKAGE_FOLDER = str(Path(__file__).parents[1])


def request_of(
    adapter: str, given: StoredResult | None, n: int | None, tol: float | None
) -> PmlRequest:
    """Validate an adapter's arguments, and load the stored result `given` if it is a file.

    `adapter` is the adapter's name, for messages.
    """
    if n is not None and tol is not None:
        raise InputError(f"adapters.{adapter}: give `n` or `tol`, not both.")
    if tol is not None and from_python(tol, "tol").positive() >= 1:
        raise InputError("tol: a relative error must be below 1. Give one such as 1e-4.")
    request = PmlRequest(
        n if n is None else from_python(n, "n").integer(1, limits.LAYER_CELLS), tol and float(tol)
    )
    if given is None:
        return request
    from rkfd.results.result_file import read_file

    result = read_file(Path(given)) if isinstance(given, str | os.PathLike) else given
    if not isinstance(result, TransientResult):
        raise InputError(
            f"adapters.{adapter} needs the result of a config with `time`. A grid's steps hold at "
            "one frequency, and a solver that steps in time cannot use them."
        )
    if n:
        raise InputError(f"adapters.{adapter}: a result has its own widths. Leave out `n`.")
    return request._replace(stored=result)


def request_in_place(
    solver: Solver, remedy: str, given: StoredResult | None, n: int | None, tol: float | None
) -> PmlRequest:
    """Validate the options for a solver whose PML lies inside the user's geometry.

    `n` is refused, with `remedy` as the advice on how to set the width in the solver.
    """
    if n is not None:
        raise InputError(
            f"n: {solver.title}'s PMLs lie inside its domain, so rkfd does not change their "
            f"widths. Leave it out, and {remedy}."
        )
    request = request_of(solver.name, given, n, tol)
    if request.stored and request.stored.problem.solver is not solver:
        raise InputError(
            f"these PMLs are for `solver: {request.stored.problem.solver.name}`, whose values lie "
            f"elsewhere than {solver.title}'s. Fit with `solver: {solver.name}`."
        )
    return request


class Adapter(ContextDecorator, ABC):
    """The part of an adapter that is the same for every solver.

    A subclass hooks into its solver. It calls `decide` when a run is set up, and `finish` when the
    run has ended. With `verify`, every run's error is also measured.
    """

    PACKAGE: ClassVar[str]
    TITLE: ClassVar[str]
    # These versions of the solver were tested. The last is the one to install.
    TESTED: ClassVar[tuple[str, ...]]
    # The solver's PML lies outside the model, so rkfd may choose its width.
    TAKES_N: ClassVar[bool] = False
    listener: ClassVar[Listener] = Listener()  # under `rkfd run`, that of the launcher

    def __init__(self, request: PmlRequest, verify: bool = False) -> None:
        self.runs: list[Run] = []
        self.request, self.verify = request, verify
        self.chooser = PmlChooser(request._replace(is_verified=verify), self.listener.progress)
        self._auditor = Auditor(request, verify, self.listener, self.add_warning, self._record)
        self.is_silent = False  # a command prints the warnings itself
        self.lock = threading.RLock()  # threads may share the PMLs
        self._blocks: dict[int, list[tuple[AbstractContextManager[None], int]]] = {}
        self._said: set[str] = set()

    @abstractmethod
    def hooks(self) -> Sequence[Hook]: ...

    def installed(self, every_thread: bool = False) -> AbstractContextManager[None]:
        """Return a context in which the solver calls this adapter's hooks.

        They act on the calling thread alone, unless `every_thread` is set.
        """
        version = version_of(self.PACKAGE)
        if version not in self.TESTED:
            self.warn(
                f"This release was tested with {self.PACKAGE} {', '.join(self.TESTED)}, and you "
                f"have {version}. Check one run with `verify=True`."
            )
        return hooked(self.hooks(), every_thread)

    def __enter__(self: Self) -> Self:
        block = self.installed()
        block.__enter__()
        self._blocks.setdefault(threading.get_ident(), []).append((block, self.run_count))
        return self

    def __exit__(self, kind: Any, *_: object) -> None:
        """Finish any deferred measurements, remove the hooks, and warn if no run was seen."""
        block, before = self._blocks[threading.get_ident()].pop()
        try:
            if kind is None:
                self.conclude()
        finally:
            block.__exit__(None, None, None)
        if kind is None and self.run_count == before:
            self.warn(
                f"no {self.TITLE} run was set up inside this block, in this thread, so none has "
                "a fitted PML."
            )

    @property
    def run_count(self) -> int:
        """The number of runs that this adapter has seen so far."""
        return len(self.runs)

    @property
    def is_reporting(self) -> bool:
        """False on an MPI rank that holds only a part of the runs that another rank reports."""
        return True

    def decide(
        self,
        read: Callable[[], RunReading],
        solver: str,
        widths: list[int],
        first: Run | None = None,
    ) -> Run:
        """Choose the absorbing layers for a run, and add it to `runs`.

        `read` reads the run from the solver, `widths` are the widths that it asks for, and `first`
        is any earlier run that it continues. A failure to read or fit the run becomes a warning,
        and never stops the run itself.
        """
        started = time.perf_counter()
        try:
            reading = read()
            with self.lock:
                run = (
                    self.chooser.continued(reading, first)
                    if first
                    else self.chooser.run_for(reading)
                )
                self._keep_trials(run, reading)
        except Exception as fault:
            return self._unfitted(fault_text(fault), solver, widths, first)
        self._auditor.add_overhead(time.perf_counter() - started)
        # A side that is all vacuum has no fitted PML, and keeps at most this many cells.
        most = 1 if reading.is_resizable and (self.request.n or self.request.tol) else max(widths)
        pairs = zip(run.widths[-len(widths) :], widths, strict=True)
        run.widths = [new or min(old, most) for new, old in pairs]
        if self.request.n and not self.TAKES_N:  # `rkfd run` cannot know the solver beforehand
            run.warnings += (f"-n is not used: {self.TITLE}'s widths are a part of its model.",)
        return self._listed(run, first)

    def _unfitted(self, cause: str, solver: str, widths: list[int], first: Run | None) -> Run:
        """List a run that could not be read or fitted, for the reason `cause`.

        It keeps the solver's absorbing layer, unless it continues a run `first` that has a fitted
        PML.
        """
        if first is None or first.used != "fitted":
            return self.keep_own(cause, solver, widths, first)
        # The wavefields hold the state of the fitted PMLs, so those must stay.
        warning = f"the error of a continued run is not predicted: {cause}"
        run = Run(solver, first.widths, "fitted", result=first.result, warnings=(warning,))
        return self._listed(run, first)

    def keep_own(self, cause: str, solver: str, widths: list[int], first: Run | None = None) -> Run:
        """List a run that keeps the solver's default PML and widths. `cause` says why."""
        if self.request.is_audit:
            warning = f"rkfd has no fitted PML and no prediction for this run: {cause}"
        else:
            warning = f"{self.TITLE}'s absorbing layer is left unchanged: {cause}"
        return self._listed(Run(solver, widths, "own", warnings=(warning,)), first)

    def revise(self, run: Run, read: Callable[[], RunReading]) -> None:
        """Predict a listed run's errors again, with the same PMLs, as when it is extended."""
        try:
            reading = read()
            with self.lock:
                revised = self.chooser.continued(reading, run)
                self._keep_trials(run, reading)
        except Exception as fault:
            self.withdraw(run, fault_text(fault))
            return
        run.error, run.own_error = revised.error, revised.own_error
        for text in revised.warnings:
            self.add_warning(run, text)
        self._record(run)

    def withdraw(self, run: Run, cause: str) -> None:
        """Take back a run's predicted errors. `cause` is a sentence on why they no longer hold."""
        run.error = run.own_error = None
        self.add_warning(run, f"the error is not predicted: {cause}")

    def _keep_trials(self, run: Run, reading: RunReading) -> None:
        """Under `rkfd audit`, prepare to try fitted PMLs on this run once it has ended."""
        if self.request.is_audit:
            basis = self.chooser.basis_for(reading)
            self._auditor.keep_trials(run, Trials(reading, basis, self.listener.progress))

    def _listed(self, run: Run, first: Run | None) -> Run:
        """Add a run to `runs`, report it, and return it. `first` is any run that it continues."""
        self.runs.append(run)
        self._auditor.begin(run, first)
        self._record(run)
        for text in run.warnings:
            self.warn(text)
        return run

    def _record(self, run: Run) -> None:
        """Pass a new or changed run on to the listener, if this MPI rank reports it."""
        if self.is_reporting:
            self.listener.record(run, self.TITLE)
        else:
            self.listener.pass_over()

    def add_warning(self, run: Run, text: str) -> None:
        """Add a warning to a run that is already listed, and show it to the user."""
        if text not in run.warnings:
            run.warnings = (*run.warnings, text)
            self._record(run)
        self.warn(text)

    def finish(self, run: Run, replay: Callable[[], Replay], is_finite: bool = True) -> None:
        """Record that a run has ended, and measure its error if that was requested.

        `replay` is called only for a measurement, and may raise `CannotFit`. `is_finite` is False
        for a run that ended in NaN or infinity.
        """
        if not is_finite:
            self._auditor.blew_up(run)
        if is_finite or self.verify:
            self._auditor.finish(run, replay, self.is_reporting)
        # The widths that meet `tol` cost a fit, unless they are those in use.
        is_sized_by_tol = self.TAKES_N and run.used == "fitted"
        is_reported = (
            self.is_silent and self.request.tol and run.error and not self.request.is_audit
        )
        if is_reported and (is_sized_by_tol or run.misses(self.request.tol)):
            with self.lock:
                vars(run)["cells_needed"] = run.cells_needed
        self._record(run)

    def finish_with(self, run: Run, forward: Run) -> None:
        """Record that an adjoint or gradient run has ended.

        By reciprocity it has the error of its `forward` run, so it is not measured again.
        """
        run.measured = forward.measured
        self.listener.covered_by(run, forward)
        self._record(run)

    def conclude(self) -> None:
        """Carry out any deferred measurements. This is called when a block or a process ends."""
        self._auditor.conclude()

    def warn(self, text: str) -> None:
        """Give a warning once, at the user's own line."""
        if text in self._said or self.is_silent:
            return
        self._said.add(text)
        inside = (
            PACKAGE_FOLDER,
            f"{os.sep}{self.PACKAGE}{os.sep}",
            f"{os.sep}torch{os.sep}",
            "contextlib",
        )
        frames = traceback.walk_stack(inspect.currentframe())
        names = (frame.f_code.co_filename for frame, _ in frames)
        level = next((i for i, name in enumerate(names) if not any(x in name for x in inside)), 0)
        warnings.warn(f"rkfd: {text}", RkfdWarning, stacklevel=level + 1)
