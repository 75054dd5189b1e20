"""First poles for a high degree, from a weighted Loewner fit in barycentric form.

This is the AAA algorithm of Nakatsukasa, Sète and Trefethen (2018), with the support points added
in batches and not one at a time.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import solve_triangular

from rkfd.arrays import EPS, Array
from rkfd.rational import tall
from rkfd.rational.samples import Samples

FIRST_BATCH = 24  # support points, spread evenly over the samples
# Until the error is below this, f has more poles than the fit.
RESOLVED_BELOW = 0.1
# The size of a batch as a share of the support, before and after f is resolved.
COARSE_GROWTH, FINE_GROWTH = 1 / 2, 1 / 40
LEAST_BATCH = 2
# A peak is the largest error within so many samples on each side, which is fewer than lie between
# two resonances.
PEAK_RADIUS = 6
# A peak under this share of the largest error goes when the large ones do, and needs no support
# point.
MINOR_PEAK = 1e-3
# Once f is resolved, so many batches that fail to halve the error end the fit.
IDLE_BATCHES = 6
SWEEPS = 8  # of the inverse iteration for the least singular vector


def loewner_poles(
    samples: Samples, goal: float, most: int, report: Callable[[int, float], None]
) -> Array:
    """Return starting poles for RKFIT, from the first Loewner fit whose largest error meets `goal`.

    The poles are in units of `samples.point_scale`. If no fit with up to `most` support points
    meets the goal, they are those of the best one. After each batch of new support points, `report`
    is given the number of support points and the error.
    """
    most = min(most, len(samples.points) // 2)  # the other half are the equations
    order = np.argsort(samples.scaled_points)
    points, values = samples.scaled_points[order], samples.values[order] / samples.value_scale
    weights = samples.weights[order] * samples.value_scale
    support = np.unique(np.linspace(0, len(points) - 1, min(FIRST_BATCH, most)).astype(int))
    best, least_error, idle = None, np.inf, 0
    while True:
        coefficients, errors = _fit(points, values, weights, support)
        error = float(errors.max())
        report(len(support), error)
        idle = idle + 1 if RESOLVED_BELOW > least_error < 2 * error else 0
        if error < least_error or least_error > RESOLVED_BELOW:
            best, least_error = (points[support], coefficients), error
        if error <= goal or len(support) >= most or idle >= IDLE_BATCHES:
            assert best is not None
            return _zeros(*best)
        growth = COARSE_GROWTH if error > RESOLVED_BELOW else FINE_GROWTH
        count = min(max(LEAST_BATCH, int(growth * len(support))), most - len(support))
        wanted = _peaks(errors, support)
        wanted = wanted[errors[wanted] > max(goal, MINOR_PEAK * min(error, 1))]
        if len(wanted) == 0:
            return _zeros(points[support], coefficients)
        support = np.union1d(support, wanted[np.argsort(-errors[wanted])[:count]])


def _peaks(errors: Array, support: Array) -> Array:
    """Return the indices of the samples that are candidates for new support points.

    `errors` has the error at each sorted sample, and `support` the ascending indices already in
    use. A candidate is the worst sample between two support points, or the worst within
    `PEAK_RADIUS`.
    """
    worst = [a + np.argmax(errors[a:b]) for a, b in pairwise(np.append(support, len(errors)))]
    nearby = sliding_window_view(np.pad(errors, PEAK_RADIUS), 2 * PEAK_RADIUS + 1).max(axis=1)
    return np.setdiff1d(np.append(worst, np.flatnonzero(errors == nearby)), support)


def _fit(points: Array, values: Array, weights: Array, support: Array) -> tuple[Array, Array]:
    """Fit a barycentric rational function that interpolates `values` at the indices `support`.

    Returns its barycentric weights, which are the least singular vector of the row-weighted Loewner
    matrix, and its weighted error at each of the `points`.
    """
    with np.errstate(all="ignore"):
        cauchy = np.nan_to_num(1 / (points[:, None] - points[support]), nan=0, posinf=0, neginf=0)
        cauchy[support] = 0
        loewner = cauchy * (values[:, None] - values[support]) * weights[:, None]
        sizes = np.linalg.norm(loewner, axis=0) + 1e-300
        triangle = tall.triangle(loewner / sizes)
        triangle[np.diag_indices_from(triangle)] += 1e-18
        vector = np.ones(len(support), complex)
        for _ in range(SWEEPS):
            vector = solve_triangular(triangle, vector, trans="C", check_finite=False)
            vector = solve_triangular(triangle, vector, check_finite=False)
            vector /= np.linalg.norm(vector)
        vector /= sizes
        errors = weights * np.abs(values - cauchy @ (vector * values[support]) / (cauchy @ vector))
    errors[support] = 0
    return vector, np.nan_to_num(errors, nan=1.0, posinf=1.0)


def _zeros(support: Array, coefficients: Array) -> Array:
    """Return the poles of a barycentric fit, smallest first.

    They are the zeros of its denominator Σ coefficients/(λ − support). They are computed as
    eigenvalues in the variable 1/(λ − i), so that one near infinity spoils no other.
    """
    places = 1 / (support - 1j)
    weights = coefficients * places
    pulls = weights[:-1] * (places[:-1] - places[-1]) / weights.sum()
    roots = np.linalg.eigvals(np.diag(places[:-1]) - np.nan_to_num(pulls))
    poles = 1j + 1 / np.where(roots == 0, EPS, roots)
    return poles[np.argsort(np.abs(poles))]
