"""The smallest degree that meets a tolerance on given samples."""

import math
from collections.abc import Callable
from functools import partial
from typing import Protocol

import numpy as np

from rkfd.rational.arnoldi import INFINITY
from rkfd.rational.loewner import loewner_poles
from rkfd.rational.samples import Samples
from rkfd.rational.starts import (
    SMALL_DEGREE,
    UNRESOLVED,
    cold_start,
    expendable_poles,
    from_poles,
    warm_start,
)
from rkfd.rational.trial import SLOW_FROM, Trial

# Below this, an error may be rounding alone.
NOISE = 1e-11
# The most by which log(error) falls with each degree.
BEST_RATE = 1.8
# On a plateau, this fall of log(error) with each degree sizes the next jump.
LEAST_RATE = 0.1
# A least-squares fit with a larger error must choose what to ignore, so it has many local minima.
MANY_MINIMA = 1e-4
# The factor by which RKFIT and Lawson's iteration lower the error of a Loewner fit.
LOEWNER_SLACK = 30
# The support points that a Loewner fit needs for each pole of the best fit.
LOEWNER_EXCESS = 1.25
# The factor that moving the other poles wins back, after some have been dropped.
RELOCATION_GAIN = 100
# Near rounding, one more degree must gain this factor. A smaller gain is luck.
GAIN_IN_NOISE = 1.15


class Watcher(Protocol):
    """A callback that sees each trial after each step, and may stop the search by raising."""

    def __call__(self, trial: Trial) -> None: ...

    def report(self, degree: int, error: float) -> None:
        """Receive the degree and error of a Loewner fit, which only supplies starting poles."""


def at_degree(samples: Samples, degree: int, watch: Watcher) -> Trial:
    """Return a fit of this degree, or of a lower one if that is already exact to rounding.

    A high degree is reached by climbing from a low one, and that trial may still need `converge`.
    `watch` is shown every step.
    """
    degree = min(degree, samples.highest_degree)
    exact = 1e-13 if samples.minimax else 1e-14
    trial = cold_start(samples, min(degree, SMALL_DEGREE))
    if trial.degree < degree:
        trial = smallest_degree(trial, exact, range(1, degree + 1), watch)
        return warm_start(trial, degree) if trial.error > NOISE and trial.degree < degree else trial
    trial.converge(watch)
    if trial.error > MANY_MINIMA and not samples.minimax:
        second = from_poles(samples, np.full(degree - 1, INFINITY))
        second.converge(watch)
        return second if second.error < 0.99 * trial.error else trial
    if trial.error <= exact:
        as_good = max(1.5 * trial.error, exact / 3)
        return smallest_degree(trial, as_good, range(1, degree + 1), watch)
    return trial


def smallest_degree(first: Trial, tol: float, degrees: range, watch: Watcher) -> Trial:
    """Return the fit of the lowest of `degrees` that meets `tol`, or the best fit if none does.

    The search climbs from the trial `first` at the observed rate of convergence, and then comes
    down again. Each degree starts from the poles of another.
    """
    samples, highest = first.samples, min(degrees[-1], first.samples.highest_degree)
    failed: list[Trial] = []
    trial = first
    while not trial.decide(tol, watch):
        failed.append(trial)
        if trial.degree >= highest or _stalled(failed):
            tried = [(attempt.degree, attempt.expected_error) for attempt in failed]
            return failed[shortest_adequate(tried, slack=1.5)]
        degree = min(_next_degree(failed, tol), highest)
        if (
            trial.degree <= SMALL_DEGREE < degree
            and samples.minimax
            and trial.expected_error > UNRESOLVED
        ):
            most = int(LOEWNER_EXCESS * highest)
            poles = loewner_poles(samples, LOEWNER_SLACK * tol, most, watch.report)
            if len(poles) >= trial.degree:
                trial = from_poles(samples, poles)
                trial = warm_start(trial, highest) if trial.degree > highest else trial
                continue
        trial = warm_start(trial, degree)
    return _shortened(trial, failed[-1] if failed else None, tol, degrees[0], watch)


def shortest_adequate(tried: list[tuple[int, float]], slack: float) -> int:
    """Return the index of the lowest-degree pair whose error is at most `slack` times the least.

    `tried` holds pairs of (degree, error). Among errors near rounding, a higher degree counts as
    better only if it gains `GAIN_IN_NOISE` for each extra degree.
    """
    least = min(error for _, error in tried)
    if least < NOISE:
        noisy = [pair for pair in tried if pair[1] < NOISE]
        _, least = min(noisy, key=lambda pair: pair[1] * GAIN_IN_NOISE ** pair[0])
    close = [index for index, (_, error) in enumerate(tried) if error <= slack * least]
    return min(close, key=tried.__getitem__)


def _shortened(
    passed: Trial, lower: Trial | None, tol: float, lowest: int, watch: Watcher
) -> Trial:
    """Come down from the trial `passed`, which meets `tol`, to the lowest degree that still does.

    `lower` is the highest trial that has failed, if any has. No degree under `lowest` is tried.
    """
    stride, origin = 1, None  # the trial that `lower` was started from
    while passed.degree > lowest:
        floor = lower.degree + 1 if lower else lowest
        if passed.degree > floor:
            degree = min(_degree_between(lower, passed, tol), passed.degree - stride)
            trial = warm_start(passed, max(degree, floor))
            if trial.decide(tol, watch):
                # If dropping poles cost nothing, the rate of convergence is no guide: drop more.
                costs_nothing = trial.expected_error < 1.5 * passed.expected_error
                stride = 2 * (passed.degree - trial.degree) if costs_nothing else 1
                passed = trial
            else:
                stride, lower, origin = 1, trial, passed
            continue
        assert lower is not None
        if _is_ruled_out(lower, passed, tol):
            break
        # The failure may have been a poor local minimum.
        starts: list[Callable[[int], Trial]] = []
        if origin is not passed:
            starts.append(partial(warm_start, passed))
        # A cold start at a high degree takes as long as the whole search.
        slow = lower.degree >= SLOW_FROM
        starts.append(partial(warm_start, lower) if slow else partial(cold_start, passed.samples))
        trial = lower
        for start in starts:
            trial = start(lower.degree)
            if trial.decide(tol, watch) or trial.bound > tol:
                break
        if trial.error > tol:
            break
        passed, lower = trial, None
    return passed


def _is_ruled_out(lower: Trial, passed: Trial, tol: float) -> bool:
    """Return whether to accept that the degree of `lower` misses `tol`, without another start.

    `lower` has failed, and `passed`, one degree higher, has met `tol`. A minimax fit is judged by
    its lower bound. Without one, a retry is worthwhile only if `passed` has much to spare.
    """
    if passed.samples.minimax and tol > NOISE:
        return lower.bound > tol or lower.error < 1.01 * lower.bound
    return passed.expected_error >= tol / 3  # with no bound, only a pass with much to spare hints


def _log_error(trial: Trial) -> float:
    return math.log(trial.expected_error)


def _rate(first: Trial, second: Trial) -> float:
    """Return how far log(error) falls with each degree, between two trials."""
    return (_log_error(first) - _log_error(second)) / (second.degree - first.degree)


def _next_degree(failed: list[Trial], tol: float) -> int:
    """Return the next degree to try, extrapolated to `tol` from the trials that have `failed`.

    They ascend in degree. The jump is at least 1, and at most about half the last degree.
    """
    last, rate = failed[-1], BEST_RATE
    if len(failed) > 1:
        # Until the waves in the layers are resolved, the rate so far understates what follows.
        early = last.expected_error > 1e-3 and last.degree < 30
        rate = max(_rate(failed[-2], last), 1.5 if early else 2 * LEAST_RATE)
    jump = math.ceil((_log_error(last) - math.log(tol)) / rate - 0.3)
    if len(failed) > 2 and _log_error(last) > _log_error(failed[-3]) - LEAST_RATE:
        jump = max(jump, last.degree // 8)  # do not crawl along a plateau
    return last.degree + max(1, min(jump, 3 + last.degree // 2))


def _degree_between(lower: Trial | None, passed: Trial, tol: float) -> int:
    """Estimate the lowest degree that meets `tol`, given that the trial `passed` does.

    `lower` is the highest trial that has failed, or None. The caller clips the estimate.
    """
    spare = math.log(tol) - _log_error(passed)
    if lower and lower.expected_error < UNRESOLVED:
        return passed.degree - int(spare / max(_rate(lower, passed), LEAST_RATE))
    if passed.degree <= SMALL_DEGREE:
        return passed.degree - int(spare / BEST_RATE)
    # Once every resonance has its pole, the error falls off a cliff, and no rate predicts where.
    degree = passed.degree - expendable_poles(passed, min(RELOCATION_GAIN * tol, UNRESOLVED**2))
    return (
        max(degree, (lower.degree + passed.degree) // 2)
        if lower and lower.degree > SMALL_DEGREE
        else degree
    )


def _stalled(failed: list[Trial]) -> bool:
    """Return whether raising the degree has stopped lowering the error of these failed trials.

    A plateau near rounding is soon taken as final. A higher one may be due to many weak resonances,
    and is given more degrees. An error near 1 only shows that f is not yet resolved.
    """
    least = min(trial.expected_error for trial in failed)
    if least > 1e-2:
        return False
    since = next(trial.degree for trial in failed if trial.expected_error <= 2 * least)
    patience = 3 + since // 8 if least < NOISE else 20 + since
    return failed[-1].degree >= since + patience
