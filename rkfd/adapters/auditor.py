"""Decide which of an adapter's runs are measured, and when."""

import math
import os
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from weakref import WeakKeyDictionary

from rkfd.adapters.chooser import PmlRequest
from rkfd.adapters.listener import Listener
from rkfd.adapters.reading import CannotFit
from rkfd.adapters.replay import Facts, Replay
from rkfd.adapters.run import Run
from rkfd.adapters.trials import Trials
from rkfd.exceptions import Refusal, RkfdError

# The extra runs may take this many times as long as the script itself.
EXTRA_TIME = 4.0
LONGER = 1.5  # a continued run is measured again when it has grown by this factor
# Among similar runs, the first is measured, and so is each whose index is a power of this.
STRIDE = 4
# At most this many runs' trials, and as many deferred runs, are kept, since each holds a model.
KEPT = 8


def fault_text(fault: Exception) -> str:
    """Return why rkfd could not handle a run, as a clause that ends a sentence."""
    if isinstance(fault, Refusal):
        return fault.reason
    if isinstance(fault, CannotFit | RkfdError):
        return f"{str(fault).rstrip('.')}."
    if os.environ.get("RKFD_DEBUG"):
        raise fault
    return (
        f"rkfd failed ({type(fault).__name__}: {fault}). Please report that, with the traceback "
        "that RKFD_DEBUG=1 shows."
    )


def kind_of(facts: Facts) -> str:
    """Return a key that is equal for similar runs, such as a survey's shots or FWI iterations."""
    from rkfd.adapters.findings import dominant_frequency

    def rounded(value: float | None, ratio: float) -> int | None:
        """Return the nearest power of `ratio` as its exponent, or None for no positive value."""
        return round(math.log(value, ratio)) if value and 0 < value < math.inf else None

    return repr(
        [
            dict(facts.widths),
            [rounded(x, 2) for x in (*facts.shape, facts.steps)],
            [rounded(x, 1.25) for x in (*facts.spacing, facts.step, *facts.speeds)],
            [rounded(x, 1.5) for x in (dominant_frequency(facts), facts.tuned_frequency)],
            [facts.sides_holding(points) for points in (facts.sources, facts.receivers)],
            facts.changing_sides,
            facts.order,
        ]
    )


def is_sampled(index: int, place: tuple[int, int] | None) -> bool:
    """Return whether the run with this index, from 0, is among the few of its kind to measure.

    `place` is the run's index in a series of known length and that length, as in a B-scan. The
    first, the middle and the last of such a series are measured.
    """
    if place and place[1] > 1:
        return index == 0 or place[0] in (place[1] // 2, place[1] - 1)
    return index == 0 or STRIDE ** round(math.log(index, STRIDE)) == index


@dataclass(eq=False)
class _Course:
    """The state of a run across all its segments."""

    started: float
    seconds: float = 0.0  # of all its segments
    # A segment has ended, so that any further one is a continuation.
    has_ended: bool = False
    measured_steps: int = 0
    has_blown_up: bool = False


@dataclass(frozen=True, eq=False)
class _Waiting:
    """A finished run with all that is needed to examine it. Similar runs share a `kind`."""

    run: Run
    replay: Replay
    trials: Trials | None
    kind: str


class Auditor:
    """Measure an adapter's runs against reference runs.

    A sample of the runs is measured under `rkfd audit`, and all are with `verify`. With `tol`,
    those that have no prediction are measured. `warn` adds a warning to a run, and `record` reports
    a change to one.
    """

    def __init__(
        self,
        request: PmlRequest,
        verify: bool,
        listener: Listener,
        warn: Callable[[Run, str], None],
        record: Callable[[Run], None],
    ) -> None:
        self._request, self._verify, self._listener = request, verify, listener
        self._warn, self._record = warn, record
        self._courses = WeakKeyDictionary[Run, _Course]()
        self._trials: dict[Run, Trials] = {}
        self._waiting: dict[str, _Waiting] = {}
        self._lock = threading.RLock()
        self._has_missed = self._has_seen_growth = False
        self._origin = time.perf_counter() - time.process_time()  # the process began about then
        # The seconds that measurements have taken, and those of the adapter's other work.
        self._spent = self._overhead = 0.0

    def begin(self, run: Run, first: Run | None) -> None:
        """Note that a run is about to start, or to continue the run `first`."""
        course = self._courses.get(first) if first else None
        self._courses[run] = course = course or _Course(0.0)
        course.started = time.perf_counter()

    def keep_trials(self, run: Run, trials: Trials) -> None:
        """Store the `Trials` with which an audit can fit PMLs of other widths once `run` has ended.

        Only those of the latest KEPT runs are stored, since each holds a model.
        """
        with self._lock:
            self._trials[run] = trials
            if len(self._trials) > KEPT:
                del self._trials[next(iter(self._trials))]

    def add_overhead(self, seconds: float) -> None:
        """Note time that rkfd has spent on a fit or a prediction, which is not the script's."""
        self._overhead += seconds

    def blew_up(self, run: Run) -> None:
        """Withdraw all figures of a run whose field is not finite, and warn of it."""
        run.error = run.own_error = run.measured = run.advice = run.error_band = None
        run.side_errors = {}
        self._courses.setdefault(run, _Course(time.perf_counter())).has_blown_up = True
        self._warn(run, "the run blew up: its field is not finite, so it has no error figure.")

    def finish(self, run: Run, make_replay: Callable[[], Replay], is_reporting: bool) -> None:
        """Measure a run that has ended, defer its measurement, or skip it.

        `make_replay` is called only if the run may be measured. `is_reporting` is False on an MPI
        rank that leaves the choice to another.
        """
        is_unchecked = self._request.tol and run.error is None and not self._has_missed
        if not (self._verify or self._request.is_audit or is_unchecked):
            return
        course = self._courses.setdefault(run, _Course(time.perf_counter()))
        course.seconds += time.perf_counter() - course.started
        with self._lock:
            try:
                replay = make_replay()
                kind = kind_of(replay.facts)
            except Exception as fault:
                self._not_measured(run, fault)
                return
            run.sides, run.shape = tuple(replay.facts.widths), run.shape or replay.facts.shape
            if not self._request.is_audit:
                kind = f"run {os.getpid()} {id(course)}"  # no other run can stand for it
            task = _Waiting(run, replay, self._trials.get(run), kind)
            is_due = self._is_due(task, course, is_reporting)
            course.has_ended = True
            superseded = self._waiting.pop(kind, None)
            if superseded:
                self._pass_by(superseded)
            if is_due:
                self._examine(task)
            elif replay.can_wait and not course.has_blown_up:
                self._let_wait(task)
            elif run.measured is None and not course.has_blown_up:
                self._pass_by(task)
        course.started = time.perf_counter()

    def conclude(self) -> None:
        """Measure the deferred runs, which are the last of each kind."""
        with self._lock:
            while self._waiting:
                self._examine(self._waiting.pop(next(iter(self._waiting))))

    def _is_due(self, task: _Waiting, course: _Course, is_reporting: bool) -> bool:
        """Return whether a run is to be measured now.

        A continued run waits for its end if it can. If it cannot, it is measured again whenever it
        has grown by the factor LONGER, or after every segment if `tol` depends on it.
        """
        replay, is_audit = task.replay, self._request.is_audit
        if course.has_blown_up:
            is_first, self._has_seen_growth = not self._has_seen_growth, True
            return is_first
        if course.has_ended:
            if replay.can_wait and self._listener.reports_at_exit:
                return False
            must_be_whole = bool(self._request.tol) and not is_audit and not replay.can_wait
            return must_be_whole or 0 < LONGER * course.measured_steps <= replay.facts.steps
        if not is_audit:
            return True
        is_chosen = is_reporting and is_sampled(self._listener.count(task.kind), replay.facts.place)
        return bool(replay.agreed([float(is_chosen)])[0])

    def _pass_by(self, task: _Waiting) -> None:
        """Skip this run, which the measured runs of its kind then represent."""
        if task.run.measured is None:
            self._listener.classify(task.run, task.kind, is_skipped=True)
            self._record(task.run)

    def _let_wait(self, task: _Waiting) -> None:
        """Defer a run's measurement.

        Outside an audit the run counts as unchecked meanwhile, in case the process is killed.
        """
        self._waiting[task.kind] = task
        if self._request.is_audit:
            self._pass_by(task)
        if len(self._waiting) > KEPT:
            oldest = self._waiting.pop(next(iter(self._waiting)))
            if not self._request.is_audit:
                self._examine(oldest)

    def _examine(self, task: _Waiting) -> None:
        """Measure or predict a run's error within the time that is left, and report the outcome."""
        from rkfd.adapters.examination import Examination

        run, replay, course = task.run, task.replay, self._courses[task.run]
        started = time.perf_counter()
        script_seconds = max(started - self._origin - self._spent - self._overhead, course.seconds)
        spare, run_seconds = replay.agreed(
            [EXTRA_TIME * script_seconds - self._spent, course.seconds]
        )
        course.measured_steps = replay.facts.steps
        self._listener.classify(run, task.kind, is_skipped=False)
        examination = Examination(run, replay, task.trials, self._request, self._listener)
        try:
            if not self._verify and self._request.is_audit:
                examination.predict()
            elif not examination.measure(run_seconds, spare) or course.has_blown_up:
                self.blew_up(run)
        except Exception as fault:
            self._not_measured(run, fault)
        finally:
            self._spent += time.perf_counter() - started
        self._record(run)
        tol = self._request.tol
        self._has_missed |= run.misses(tol)
        if tol and run.measured and run.measured > tol and not self._request.is_audit:
            self._warn(
                run, f"the measured error is {run.measured:.1e}, which misses tol = {tol:g}."
            )

    def _not_measured(self, run: Run, fault: Exception) -> None:
        """Warn that `fault` ended a run's examination, saying what is missing as a result."""
        cause = fault_text(fault)
        if run.measured is not None:
            self._warn(run, f"no advice is given: {cause}")
        elif self._verify or not self._request.is_audit:
            self._warn(run, f"the error is not measured: {cause}")
