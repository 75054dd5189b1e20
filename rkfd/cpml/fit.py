"""Optimise a passive PML of n cells for the least reflection, by Levenberg–Marquardt."""

from collections.abc import Callable, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from rkfd.cpml.misfit import Misfit, Objective
from rkfd.cpml.parameters import Parameters, logarithms, parameters_for
from rkfd.cpml.profile import LayerProfile, Layout, polynomial

# The largest number of Levenberg–Marquardt steps.
STEPS = 60
# The fit ends when WINDOW steps leave more than the fraction STALLED of the error.
WINDOW, STALLED = 6, 0.96
# The curvature along a step is estimated at this fraction of the step.
PROBE = 0.1
# The curvature correction may be at most this many times as long as the step.
BEND = 1.5
# A step is rejected if it changes any logarithmic parameter by more than this.
LONGEST_STEP = 1.5
RETRIES = 12


class Fitted(NamedTuple):
    """An optimised PML, and its error on the objective that it was fitted to."""

    profile: LayerProfile
    error: float  # the norm of its objective


def best_start(layout: Layout, objective: Objective, starts: Sequence[LayerProfile]) -> Fitted:
    """Return the best of the starting profiles, which all have one width, with its error."""
    misfit = Misfit(layout, starts[0].n, objective)
    with np.errstate(all="ignore"):
        errors = np.nan_to_num([misfit.at(start).error for start in starts], nan=np.inf)
    return Fitted(starts[int(np.argmin(errors))], float(errors.min()))


def fit_profile(
    layout: Layout,
    objective: Objective,
    start: LayerProfile,
    enough: float = 0.0,
    watch: Callable[[], bool] = lambda: False,
) -> Fitted:
    """Optimise a PML from `start`, and return the profile with its error.

    The profile is rounded as `in_single_precision` does, and the error is that of the rounded one.
    The optimisation ends early once the error is at most `enough`, or when `watch` returns True.
    """
    misfit = Misfit(layout, start.n, objective)

    def rounded(profile: LayerProfile) -> Fitted:
        profile = profile.in_single_precision()
        return Fitted(profile, misfit.at(profile).error)

    with np.errstate(all="ignore"):  # a trial that overflows is rejected
        *earlier, last = _descend(misfit, start, parameters_for(layout, start.n), enough, watch)
        candidates = [rounded(last.profile)]
        # Near 1e-8 the rounding counts. The last few iterates are as good, and each rounds anew.
        if STALLED * candidates[0].error > last.error:
            candidates += [rounded(iterate.profile) for iterate in earlier[-2 * WINDOW :]]
    return min(candidates, key=lambda candidate: candidate.error)


def polynomials(layout: Layout, n: int, speed: float, peak: float) -> list[LayerProfile]:
    """Return a set of polynomial profiles of n cells, as starting points for the optimiser.

    `speed` is the fastest wave speed in cells per step, and `peak` is the wavelet's peak frequency
    in radians per step.
    """
    kappas = (1.5, 4.0) if layout.has_kappa else (1.0,)
    # Each pair is α relative to the peak frequency, and the power with which α falls outwards.
    shifts = [(0.0, 0)] if layout.scheme.is_trapezium else [(0.03, 0), (0.2, 0), (0.8, 1)]
    speed *= min(10 / n, 1)  # a wide layer damps as much with a smaller σ
    profiles = (
        polynomial(layout, n, sigma * speed, power, alpha * peak, kappa, power, fall)
        for sigma, power, (alpha, fall), kappa in product((1.5, 3, 7), (2, 3, 4.5), shifts, kappas)
    )
    return [_resampled(profile, layout, n) for profile in profiles]


def _resampled(profile: LayerProfile, layout: Layout, n: int) -> LayerProfile:
    """Resample a profile to n cells, and project it onto the parameters that the solver has."""
    first = np.argmax(profile.sigma > 0)  # plain cells are no part of the shape
    known, free = logarithms(profile)[:, first:], parameters_for(layout, n)
    old, new = np.linspace(0, 1, known.shape[1]), np.linspace(0, 1, len(layout.positions(n)))
    rows = [np.interp(new, old, row) for row in known]
    return free.profile(free.nearest(np.array(rows)))


def _descend(
    misfit: Misfit, start: LayerProfile, free: Parameters, enough: float, watch: Callable[[], bool]
) -> list[Fitted]:
    """Run Levenberg–Marquardt from `start`, and return the start and every accepted iterate.

    It stops at the error `enough`, when it stalls, or when `watch` returns True. The error has
    curved valleys, so each step includes the geodesic acceleration of Transtrum and Sethna
    (arXiv:1201.5885).
    """
    lowest, highest = free.bounds
    point = free.nearest(logarithms(start))
    current = misfit.at(free.profile(point))
    iterates, damping = [Fitted(current.profile, current.error)], current.error**2
    while len(iterates) <= STEPS and current.error > enough and not watch():
        if len(iterates) > WINDOW and current.error > STALLED * iterates[-1 - WINDOW].error:
            break
        jacobian = free.pulled_back(misfit.jacobian(current, free.rows))
        adjoint = jacobian.conj().T
        gradient = (adjoint @ current.residuals).real
        moving = ~(((point <= lowest) & (gradient > 0)) | ((point >= highest) & (gradient < 0)))
        real = np.concatenate([jacobian.real, jacobian.imag])
        values, vectors = np.linalg.eigh(real.T @ real * np.outer(moving, moving))
        vectors *= moving[:, None]
        for retries in range(RETRIES):
            inverse = vectors / (np.abs(values) + damping)
            step = -inverse @ (gradient @ vectors)
            if np.abs(step).max() <= LONGEST_STEP:
                step = np.clip(point + step, lowest, highest) - point
                probed = misfit.at(free.profile(point + PROBE * step))
                curvature = (probed.residuals - current.residuals) / PROBE - jacobian @ step
                bend = -inverse @ ((adjoint @ curvature).real @ vectors) / PROBE
                if np.linalg.norm(bend) <= BEND * np.linalg.norm(step):
                    moved = np.clip(point + step + bend, lowest, highest)
                    trial = misfit.at(free.profile(moved))
                    if trial.error < current.error:
                        point, current = moved, trial
                        iterates.append(Fitted(trial.profile, trial.error))
                        damping /= 1.5 if retries else 3
                        break
            damping *= 3
        else:
            break
    return iterates
