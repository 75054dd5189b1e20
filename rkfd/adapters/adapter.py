"""What every adapter is: a block that can be entered many times, and the runs that it has seen."""

import inspect
import logging
import os
import threading
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, ContextDecorator
from pathlib import Path
from typing import Any, ClassVar, NoReturn, TypeVar

from rkfd import limits
from rkfd.adapters.hooks import Hook, hooked, version_of
from rkfd.adapters.keeper import Aim, Keeper
from rkfd.adapters.reference import measured_error
from rkfd.adapters.replay import Replay
from rkfd.adapters.run import Run
from rkfd.adapters.seen import CannotFit, Seen
from rkfd.config.node import from_python
from rkfd.exceptions import InputError, Refusal, RkfdWarning
from rkfd.problems.transient.result import TransientResult
from rkfd.results.result_file import read_file
from rkfd.solvers.solver import Solver

Given = TransientResult | str | os.PathLike[str]
Self = TypeVar("Self", bound="Adapter")
LOG = logging.getLogger("rkfd")
PACKAGE_FOLDER = str(Path(__file__).parents[1])


def aim_of(adapter: str, given: Given | None, n: int | None, tol: float | None) -> Aim:
    if n is not None and tol is not None:
        raise InputError(f"adapters.{adapter}: give `n` or `tol`, not both.")
    if tol is not None and from_python(tol, "tol").positive() >= 1:
        raise InputError("tol: a relative error must be below 1. Give one such as 1e-4.")
    aim = Aim(
        n if n is None else from_python(n, "n").integer(1, limits.LAYER_CELLS), tol and float(tol)
    )
    if given is None:
        return aim
    result = read_file(Path(given)) if isinstance(given, str | os.PathLike) else given
    if not isinstance(result, TransientResult):
        raise InputError(
            f"adapters.{adapter} needs the result of a config with `time`. A grid's steps hold at "
            "one frequency, and a solver that steps in time cannot use them."
        )
    if n:
        raise InputError(f"adapters.{adapter}: a result has its own widths. Leave out `n`.")
    return aim._replace(stored=result)


def aim_in_place(
    solver: Solver, remedy: str, given: Given | None, n: int | None, tol: float | None
) -> Aim:
    """For a solver whose layers are a part of the user's geometry. `remedy` sets their width."""
    if n is not None:
        raise InputError(
            f"n: {solver.title}'s layers lie inside its domain, so rkfd does not change their "
            f"widths. Leave it out, and {remedy}."
        )
    aim = aim_of(solver.name, given, n, tol)
    if aim.stored and aim.stored.problem.solver is not solver:
        raise InputError(
            f"these layers are for `solver: {aim.stored.problem.solver.name}`, whose values lie "
            f"elsewhere than {solver.title}'s. Fit with `solver: {solver.name}`."
        )
    return aim


class Adapter(ContextDecorator, ABC):
    PACKAGE: ClassVar[str]
    TITLE: ClassVar[str]
    TESTED: ClassVar[tuple[str, ...]]  # versions; the last is the one to install
    TAKES_N: ClassVar[bool] = False  # its layers lie outside the model
    LAST_IMPORT: ClassVar[str] = ""  # the module that has its hooks, if that is not the package

    def __init__(self, aim: Aim, verify: bool = False) -> None:
        self.runs: list[Run] = []
        self.aim, self.verify, self.keeper = aim, verify, Keeper(aim)
        self.is_silent = False  # a command prints the warnings itself
        self.lock = threading.RLock()  # threads may share the layers
        self._blocks: dict[int, list[tuple[AbstractContextManager[None], int]]] = {}
        self._said: set[str] = set()

    @abstractmethod
    def hooks(self) -> Sequence[Hook]: ...

    def installed(self, every_thread: bool = False) -> AbstractContextManager[None]:
        if (version := version_of(self.PACKAGE)) not in self.TESTED:
            self.warn(
                f"This release was tested with {self.PACKAGE} {', '.join(self.TESTED)}, and you "
                f"have {version}. Check one run with `verify=True`."
            )
        return hooked(self.hooks(), every_thread)

    def __enter__(self: Self) -> Self:
        (block := self.installed()).__enter__()
        self._blocks.setdefault(threading.get_ident(), []).append((block, self.seen))
        return self

    def __exit__(self, kind: Any, *_: object) -> None:
        block, before = self._blocks[threading.get_ident()].pop()
        block.__exit__(None, None, None)
        if kind is None and self.seen == before:
            self.warn(
                f"no {self.TITLE} run was set up inside this block, in this thread, so none has "
                "the layers."
            )

    @property
    def seen(self) -> int:
        return len(self.runs)

    def decide(
        self, read: Callable[[], Seen], solver: str, widths: list[int], first: Run | None = None
    ) -> Run:
        """For a run with these widths of its own, which may continue the `first`."""
        try:
            reading = read()
            with self.lock:
                run = (
                    self.keeper.continued(reading, first) if first else self.keeper.run_for(reading)
                )
            # A side that is all vacuum needs no layer.
            most = 1 if reading.is_resizable and (self.aim.n or self.aim.tol) else max(widths)
            pairs = zip(run.widths[-len(widths) :], widths, strict=True)
            run.widths = [new or min(old, most) for new, old in pairs]
        except (CannotFit, Refusal) as reason:
            cause = reason.reason if isinstance(reason, Refusal) else f"{reason}."
            return self.keep_own(cause, solver, widths)
        if self.aim.n and not self.TAKES_N:  # `rkfd run` cannot know the solver beforehand
            run.warnings += (f"-n is not used: {self.TITLE}'s widths are a part of its model.",)
        return self._listed(run)

    def keep_own(self, cause: str, solver: str, widths: list[int]) -> Run:
        said = f"{self.TITLE} keeps its own layer: {cause}"
        return self._listed(Run(solver, widths, "own", warnings=(said,)))

    def _listed(self, run: Run) -> Run:
        self.runs.append(run)
        LOG.info("%r", run)
        for text in run.warnings:
            self.warn(text)
        return run

    def add_warning(self, run: Run, text: str) -> None:
        run.warnings = (*run.warnings, text)
        self.warn(text)

    def finish(self, run: Run, replay: Callable[[], Replay], is_finite: bool = True) -> None:
        """Take note that a run has ended, and measure it if that is asked for.

        `replay` is called only then, and may raise `CannotFit`. `is_finite` is False for a run that
        ended in NaN or infinity.
        """
        if not is_finite:
            run.error = run.own_error = None
            self.add_warning(run, "the run blew up: its field is not finite.")
        elif self.verify or (self.aim.tol and run.error is None):
            self.measure(run, lambda: measured_error(replay()))

    @property
    def is_reporting(self) -> bool:
        """False on an MPI rank that holds only a part of the runs that another rank reports."""
        return True

    def measure(self, run: Run, measurement: Callable[[], float]) -> None:
        try:
            run.measured = measurement()
        except CannotFit as reason:
            self.add_warning(run, f"the error is not measured: {reason}.")
        if run.measured and self.aim.tol and run.measured > self.aim.tol:
            self.add_warning(
                run,
                f"the measured error is {run.measured:.1e}, which misses tol = {self.aim.tol:g}.",
            )

    def warn(self, text: str) -> None:
        """Once, at the user's own line."""
        if text in self._said or self.is_silent:
            return
        self._said.add(text)
        import traceback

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


def refuse(what: str, found: object, fitted: object, remedy: str) -> NoReturn:
    raise InputError(f"the run has {what} {found}, and the layers are for {fitted}. {remedy}")
