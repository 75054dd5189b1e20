"""The smallest degree that meets a tolerance on given samples."""

import math
from collections.abc import Callable

import numpy as np

from rkfd.arrays import Array
from rkfd.rational.arnoldi import INFINITY
from rkfd.rational.refinement import Refinement
from rkfd.rational.samples import Samples

Observer = Callable[[Refinement], None]

SMALL_DEGREE = 32
NOISE = 1e-11  # below this, an error may be rounding alone


def cold_start(samples: Samples, degree: int) -> Refinement:
    """Start a few steps ahead of poles at infinity, with poles spread like the samples."""
    spread = _interleaved if degree > SMALL_DEGREE else _spread_in_size
    poles = spread(samples, degree - 1)
    return Refinement(samples, poles[np.argsort(np.abs(poles))])


def _spread_in_size(samples: Samples, count: int) -> Array:
    order = np.argsort(np.abs(samples.scaled_points))
    sizes = np.maximum(np.abs(samples.scaled_points[order]), 1e-12)
    share = np.cumsum((np.abs(samples.weights * samples.values)[order] + 1e-300) ** 0.3)
    quantiles = (np.arange(count) + 0.5) / max(count, 1)
    return np.exp(np.interp(quantiles * share[-1], share, np.log(sizes)) - 2.2j)


def _interleaved(samples: Samples, count: int) -> Array:
    """Just under the samples: a function that needs many poles has most close to the axis."""
    points = np.sort(samples.scaled_points)
    ranks = np.linspace(0, len(points) - 1, 2 * count + 1)
    places = np.interp(ranks, np.arange(len(points)), points.real)
    return places[1::2] + 1j * (points.imag.min() - np.diff(places[::2]) - 1e-12)


def warm_start(source: Refinement, degree: int, samples: Samples | None = None) -> Refinement:
    """Start from the poles and emphasis of another degree, or of fewer samples."""
    old = source.samples
    samples = samples or old
    if degree > max(source.degree, SMALL_DEGREE) and source.error > 0.1:
        return cold_start(samples, degree)  # an unresolved fit has nothing to hand on
    poles = source.best.iterate.poles
    poles = poles[np.isfinite(poles)]
    if degree - 1 < len(poles):
        poles = _without_weakest(source, poles, degree - 1)
    elif degree - 1 > len(poles):
        poles = np.append(poles, _at_largest_errors(source, degree - 1 - len(poles)))
    emphasis = source.best.emphasis ** (0.5 if degree == source.degree else 0.25)
    if samples is not old:
        poles = poles * (old.point_scale / samples.point_scale)
        order = np.argsort(old.points.real)
        emphasis = np.interp(samples.points.real, old.points.real[order], emphasis[order])
    return Refinement(samples, poles[np.argsort(np.abs(poles))], emphasis)


def _at_largest_errors(source: Refinement, count: int) -> Array:
    """New poles just under the samples, shared out by the error."""
    order = np.argsort(source.samples.scaled_points)
    points = source.samples.scaled_points[order]
    errors = source.best.errors[order]
    share = np.cumsum(errors / (errors.max() or 1) + 1e-3)
    picked = np.searchsorted(share, share[-1] * (np.arange(count) + 0.5) / count)
    depth = np.abs(
        points[np.minimum(picked + 2, len(points) - 1)] - points[np.maximum(picked - 2, 0)]
    )
    return points[picked] - 1j * (depth + 1e-9) * (1 + np.arange(count) / count)


def _without_weakest(source: Refinement, poles: Array, count: int) -> Array:
    """Drop, one at a time, the pole whose partial fraction the others can best stand in for."""
    samples = source.samples
    points, weights = samples.scaled_points[:, None], samples.weights[:, None]
    columns = weights * np.hstack([1 / (points - poles + 1e-300), np.ones_like(points), points])
    columns /= np.abs(columns).max(axis=0)
    triangle = _triangle(np.hstack([columns, weights * samples.values[:, None]]))
    while len(poles) > count:
        square = triangle[: len(poles) + 2, :-1]
        inverse = np.linalg.inv(square + 1e-16 * np.eye(len(square)))
        loss = np.abs(inverse @ triangle[: len(square), -1]) / np.linalg.norm(inverse, axis=1)
        weakest = int(np.argmin(loss[:-2]))
        poles = np.delete(poles, weakest)
        triangle = _triangle(np.delete(triangle, weakest, axis=1))
    return poles


def _triangle(matrix: Array) -> Array:
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def at_degree(samples: Samples, degree: int, observe: Observer) -> Refinement:
    """The fit of this degree, or of a lower one if that is already exact to rounding."""
    degree = min(degree, samples.highest_degree)
    exact = 1e-13 if samples.minimax else 1e-14
    trial = cold_start(samples, min(degree, SMALL_DEGREE))
    if trial.degree < degree:
        trial = smallest_degree(trial, exact, range(1, degree + 1), observe)
        if trial.error > NOISE and trial.degree < degree:
            trial = warm_start(trial, degree)
        return trial
    trial.converge()
    if trial.error > 1e-4 and not samples.minimax:
        # A coarse fit must choose which features to ignore, and so has many local minima.
        second = Refinement(samples, np.full(degree - 1, INFINITY))
        second.converge()
        return second if second.error < 0.99 * trial.error else trial
    if trial.error <= exact:
        as_good = max(1.5 * trial.error, exact / 3)
        return smallest_degree(trial, as_good, range(1, degree + 1), observe)
    return trial


def smallest_degree(first: Refinement, tol: float, degrees: range, observe: Observer) -> Refinement:
    """Search from `first`, up and then down. If no degree meets `tol`, return the best one."""
    highest = min(degrees[-1], first.samples.highest_degree)
    failed: list[Refinement] = []
    trial = first
    while not trial.decide(tol):
        observe(trial)
        failed.append(trial)
        if trial.degree >= highest or _stalled(failed):
            tried = [(attempt.degree, attempt.expected_error) for attempt in failed]
            return failed[shortest_adequate(tried, slack=1.5)]
        trial = warm_start(trial, min(_next_degree(failed, tol), highest))
    observe(trial)
    return _shortened(trial, failed[-1] if failed else None, tol, degrees[0], observe)


def shortest_adequate(tried: list[tuple[int, float]], slack: float) -> int:
    """Which (degree, error) to settle for: the shortest within `slack` of the least error.

    Near rounding, more points can trim the error by luck alone, so each must gain 15 %.
    """
    least = min(error for _, error in tried)
    if least < NOISE:
        noisy = [pair for pair in tried if pair[1] < NOISE]
        _, least = min(noisy, key=lambda pair: pair[1] * 1.15 ** pair[0])
    close = [index for index, (_, error) in enumerate(tried) if error <= slack * least]
    return min(close, key=tried.__getitem__)


def _shortened(
    passed: Refinement, lower: Refinement | None, tol: float, lowest: int, observe: Observer
) -> Refinement:
    """Come down from a degree that meets `tol`. `lower` is the highest that has failed."""
    stride = 1
    while passed.degree > lowest:
        floor = lower.degree + 1 if lower else lowest
        if passed.degree > floor:
            degree = min(_degree_between(lower, passed, tol), passed.degree - stride)
            trial = warm_start(passed, max(degree, floor))
            if trial.decide(tol):
                # Where dropping poles costs nothing, the rate says nothing either: drop more.
                free = trial.error < 2 * passed.error
                stride, passed = 2 * (passed.degree - trial.degree) if free else 1, trial
            else:
                stride, lower = 1, trial
            observe(trial)
            continue
        # A pass with much to spare hints that the failure below it was a poor local minimum.
        if passed.expected_error >= tol / 3:
            break
        trial = warm_start(passed, passed.degree - 1)
        if not trial.decide(tol):
            trial = cold_start(passed.samples, passed.degree - 1)
            if not trial.decide(tol):
                break
        passed, lower = trial, None
    return passed


def _level(trial: Refinement) -> float:
    return math.log(trial.expected_error)


def _next_degree(failed: list[Refinement], tol: float) -> int:
    last = failed[-1]
    rate = 1.8  # the error falls at best by about e² a degree
    if len(failed) > 1:
        rate = (_level(failed[-2]) - _level(last)) / (last.degree - failed[-2].degree)
        rate = max(rate, 1.5 if _level(last) > math.log(1e-3) and last.degree < 30 else 0.2)
    jump = math.ceil((_level(last) - math.log(tol)) / rate - 0.3)
    if len(failed) > 2 and _level(last) > _level(failed[-3]) - 0.1:
        jump = max(jump, last.degree // 8)  # do not crawl along a plateau
    return last.degree + max(1, min(jump, 3 + last.degree // 2))


def _degree_between(lower: Refinement | None, upper: Refinement, tol: float) -> int:
    rate, floor = 1.8, 0
    if lower:
        floor = lower.degree
        rate = max((_level(lower) - _level(upper)) / (upper.degree - floor), 0.05)
    spare = int((math.log(tol) - _level(upper)) / rate)
    return max(upper.degree - max(spare, 1), floor + 1)


def _stalled(failed: list[Refinement]) -> bool:
    """Whether more points have stopped helping.

    A plateau near rounding is final. A higher one may be many weak resonances, and gets longer.
    An error near 1 only says that the waves in the layers are not yet resolved.
    """
    least = min(trial.error for trial in failed)
    if least > 1e-2:
        return False
    since = next(trial.degree for trial in failed if trial.error <= 2 * least)
    patience = 3 + since // 8 if least < NOISE else 20 + since
    return failed[-1].degree >= since + patience
