"""The passive layer of n cells that reflects least, by Levenberg–Marquardt."""

import math
from collections.abc import Callable, Sequence
from itertools import product

import numpy as np

from rkfd.arrays import Array
from rkfd.cpml.free_numbers import FreeNumbers, free_numbers, logarithms
from rkfd.cpml.misfit import Evaluated, Misfit, Objective
from rkfd.cpml.profile import LayerProfile, Layout, polynomial

STEPS = 60  # at most
WINDOW, STALLED = 6, 0.97  # the fit ends when so many steps leave this share of the error
PROBE = 0.1  # of a step: where the curvature along it is measured
BEND = 1.5  # the most that the curvature may add to a step, as a multiple of it
LONGEST_STEP = 1.5  # in any logarithm
RETRIES = 12
ROUNDINGS, NOTICED = 24, 1.03  # that are tried, where the first adds so much to the error


def fit_profile(
    layout: Layout,
    objective: Objective,
    starts: Sequence[LayerProfile],
    enough: float = 0.0,
    watch: Callable[[], bool] = lambda: False,
) -> tuple[LayerProfile, float]:
    """In single precision, with its error. It ends early at `enough`, or where `watch` says so."""
    misfit = Misfit(layout, starts[0].n, objective)
    with np.errstate(all="ignore"):  # a trial that overflows is rejected
        start = min(
            starts, key=lambda x: np.nan_to_num(np.linalg.norm(misfit.at(x).residuals), nan=np.inf)
        )
        *earlier, (last, exact) = _descend(
            misfit, start, free_numbers(layout, start.n), enough, watch
        )

        def rounded(profile: LayerProfile) -> tuple[LayerProfile, float]:
            profile = profile.in_single_precision()
            return profile, float(np.linalg.norm(misfit.at(profile).residuals))

        # Near 1e-8 the rounding counts. The last few iterates are as good, and each rounds anew.
        found = [rounded(last)]
        found += (
            [rounded(x) for x, _ in earlier[-ROUNDINGS:]] if found[0][1] > NOTICED * exact else []
        )
        return min(found, key=lambda pair: pair[1])


def polynomials(layout: Layout, n: int, speed: float, peak: float) -> list[LayerProfile]:
    """Starts for the descent, for this fastest speed and this angular frequency."""
    kappas = (1.5, 4.0) if layout.has_kappa else (1.0,)
    # The size of α beside the frequency, and the power by which it falls.
    shifts = [(0.0, 0)] if layout.scheme.is_trapezium else [(0.03, 0), (0.2, 0), (0.8, 1)]
    profiles = (
        polynomial(layout, n, sigma * speed, power, alpha * peak, kappa, power, fall)
        for sigma, power, (alpha, fall), kappa in product((1.5, 3, 7), (2, 3, 4.5), shifts, kappas)
    )
    return [stretched(profile, layout, n) for profile in profiles]


def stretched(profile: LayerProfile, layout: Layout, n: int) -> LayerProfile:
    """The same shape on n cells, as near as the solver's free numbers allow."""
    first = np.argmax(profile.sigma > 0)  # plain cells are no part of the shape
    known, free = logarithms(profile)[:, first:], free_numbers(layout, n)
    old, new = np.linspace(0, 1, known.shape[1]), np.linspace(0, 1, len(layout.positions(n)))
    rows = [np.interp(new, old, row) for row in known]
    return free.profile(free.nearest(np.array(rows)))


def _descend(
    misfit: Misfit,
    start: LayerProfile,
    free: FreeNumbers,
    enough: float,
    watch: Callable[[], bool],
) -> list[tuple[LayerProfile, float]]:
    """Every iterate. The valleys are bent, hence Transtrum and Sethna's geodesic acceleration."""
    lowest, highest = free.bounds

    def solve(point: Array) -> Evaluated:
        return misfit.at(free.profile(point))

    point = free.nearest(logarithms(start))
    solved, damping = solve(point), math.nan
    history = [float(np.linalg.norm(solved.residuals))]
    profiles = [solved.profile]
    while len(history) <= STEPS and history[-1] > enough and not watch():
        if len(history) > WINDOW and history[-1] > STALLED * history[-1 - WINDOW]:
            break
        jacobian = free.pulled_back(misfit.jacobian(solved, free.rows))
        adjoint = jacobian.conj().T
        gradient = (adjoint @ solved.residuals).real
        moving = ~(((point <= lowest) & (gradient > 0)) | ((point >= highest) & (gradient < 0)))
        real = np.concatenate([jacobian.real, jacobian.imag])
        values, vectors = np.linalg.eigh(real.T @ real * np.outer(moving, moving))
        vectors *= moving[:, None]
        if math.isnan(damping):
            damping = history[0] ** 2
        for _ in range(RETRIES):
            inverse = vectors / (np.abs(values) + damping)
            step = -inverse @ (gradient @ vectors)
            if np.abs(step).max() <= LONGEST_STEP:
                step = np.clip(point + step, lowest, highest) - point
                change = (solve(point + PROBE * step).residuals - solved.residuals) / PROBE
                bend = -inverse @ ((adjoint @ (change - jacobian @ step)).real @ vectors) / PROBE
                if np.linalg.norm(bend) <= BEND * np.linalg.norm(step):
                    trial = solve(moved := np.clip(point + step + bend, lowest, highest))
                    if (error := float(np.linalg.norm(trial.residuals))) < history[-1]:
                        point, solved, damping = moved, trial, damping / 3
                        history.append(error)
                        profiles.append(trial.profile)
                        break
            damping *= 2.5
        else:
            break
    return list(zip(profiles, history, strict=True))
