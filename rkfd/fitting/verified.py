"""Fit, convert, measure on the whole spectrum, and refit until the samples tell the truth."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from rkfd import limits
from rkfd.arrays import Array
from rkfd.exceptions import RkfdError
from rkfd.fitting.target import Measurement, Target
from rkfd.rational.continued_fraction import ContinuedFraction
from rkfd.rational.refinement import Refinement
from rkfd.rational.search import (
    NOISE,
    Observer,
    at_degree,
    cold_start,
    shortest_adequate,
    smallest_degree,
    warm_start,
)

Progress = Callable[[str], None]

FIRST_DEGREE = 8
ROUNDS = 30
ROUNDING = 1e-13


@dataclass(frozen=True, eq=False)
class MeasuredGrid:
    fraction: ContinuedFraction
    measured: Measurement
    bits: int
    history: list[float] = field(default_factory=list)  # the samples' error at each iteration
    rough_poles: Array | None = None


def fit_degree(target: Target, n: int, progress: Progress) -> MeasuredGrid:
    """The best grid of n points, or of fewer if the data cannot use so many."""
    observe = _observer(progress)
    trial = at_degree(target.samples(), n, observe)
    grids: list[MeasuredGrid] = []
    for _ in range(ROUNDS):
        grid, faithful = _measure(target, trial)
        grids += [grid] if grid else []
        if grid and grid.measured.sampled <= 1.03 * trial.error + ROUNDING:
            break
        if _no_progress(grids, patience=4):
            break
        if grid and target.add_missed(trial.error):
            samples = target.samples()
            trial = warm_start(trial, min(n, samples.highest_degree), samples)
        elif not faithful and trial.degree > 1:
            # A pole at infinity or on a zero has no steps, or none that survive rounding.
            n = trial.degree - 1
            trial = warm_start(trial, n)
        else:
            break
        observe(trial)
    return _best(grids)


def fit_tolerance(target: Target, tol: float, progress: Progress) -> MeasuredGrid:
    """The shortest grid found that meets `tol`, or else the best one."""
    observe = _observer(progress)
    samples = target.samples()
    trial = cold_start(samples, min(FIRST_DEGREE, samples.highest_degree))
    goal, lowest, idle = max(tol, ROUNDING), 1, 0
    grids: list[MeasuredGrid] = []
    for _ in range(ROUNDS):
        trial = smallest_degree(trial, goal, range(lowest, limits.DEGREE + 1), observe)
        grid, faithful = _measure(target, trial)
        error = grid.measured.attainable if grid else math.inf
        if grid and error <= tol:
            return grid
        grids += [grid] if grid else []
        misled = grid and grid.measured.sampled > 1.002 * trial.error + ROUNDING
        if trial.error > goal:  # the samples themselves cannot be fitted any better
            as_shown = faithful and error <= 2 * trial.error + ROUNDING
            if as_shown or trial.error > 0.1 or _no_progress(grids, patience=2):
                break
        lowest = trial.degree
        if misled and (faithful or error > 1e-10) and target.add_missed(trial.error):
            trial = warm_start(trial, trial.degree, target.samples())
            continue
        # No sample is missing. Rounding, or a training vector, takes a share of `tol`: aim lower.
        idle += 1
        if _no_progress(grids, patience=1 if error < NOISE else 2) and idle > 1:
            break
        goal = min(goal, trial.error) * min(max(tol / error, 0.1), 0.95)
    return _best(grids)


def _measure(target: Target, trial: Refinement) -> tuple[MeasuredGrid | None, bool]:
    """The converged trial as a grid, and whether its rounded steps are true to it."""
    trial.converge()
    converted = trial.fraction()
    if converted is None:
        return None, False
    fraction, bits = converted
    measured = target.measure(fraction)
    if not all(math.isfinite(error) for error in measured.errors.values()):
        return None, False
    samples = trial.samples
    stored = samples.total(samples.errors(samples.values - fraction.evaluate(samples.points)))
    poles = trial.best.iterate.poles.copy()
    poles.view(float)[:] *= samples.point_scale  # as reals, so that ∞ stays ∞
    grid = MeasuredGrid(fraction, measured, bits, trial.history, poles)
    return grid, stored <= 2 * trial.error + ROUNDING


def _no_progress(grids: list[MeasuredGrid], patience: int) -> bool:
    errors = [grid.measured.attainable for grid in grids]
    return len(errors) > patience and min(errors[-patience:]) > 0.9 * min(errors[:-patience])


def _best(grids: list[MeasuredGrid]) -> MeasuredGrid:
    if not grids:
        raise RkfdError(
            "no fit could be turned into a grid: the DtN function is constant, or nearly so, on "
            "this spectrum. Check the units of h, k_inf and the layers."
        )
    tried = [(grid.fraction.n, grid.measured.attainable) for grid in grids]
    return grids[shortest_adequate(tried, slack=1.05)]


def _observer(progress: Progress) -> Observer:
    return lambda trial: progress(f"n = {trial.degree}: error {trial.error:.1e}")
