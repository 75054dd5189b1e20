"""First poles for a fit: spread like the samples, or taken from a fit of another degree."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from rkfd.arrays import Array
from rkfd.rational import tall
from rkfd.rational.minimax import Minimax
from rkfd.rational.refinement import LeastSquares
from rkfd.rational.samples import Samples
from rkfd.rational.trial import Trial

# Up to this degree the best poles follow the sizes of λ. Above it they follow the resonances of f.
SMALL_DEGREE = 32
# A fit with a larger error has no poles that are worth handing on.
UNRESOLVED = 0.1
UPDATES = 16  # poles that are removed between two QR factorisations


def from_poles(samples: Samples, poles: Array, emphasis: Array | None = None) -> Trial:
    """Start a minimax or a least-squares trial, as the samples require, from these poles.

    The poles are in units of `samples.point_scale`. `emphasis` has a first factor on each sample's
    weight, and only a minimax trial uses it.
    """
    poles = poles[np.argsort(np.abs(poles))]
    return Minimax(samples, poles, emphasis) if samples.minimax else LeastSquares(samples, poles)


def cold_start(samples: Samples, degree: int) -> Trial:
    """Start a trial of this degree with no earlier fit, from poles spread like the samples.

    That saves a few iterations over starting with all the poles at infinity.
    """
    spread = _interleaved if degree > SMALL_DEGREE else _spread_in_size
    poles = spread(samples, degree - 1)
    return from_poles(samples, poles)


def _spread_in_size(samples: Samples, count: int) -> Array:
    """Return `count` poles on a ray in the lower half-plane, spread in size like the samples."""
    order = np.argsort(np.abs(samples.scaled_points))
    sizes = np.maximum(np.abs(samples.scaled_points[order]), 1e-12)
    share = np.cumsum((np.abs(samples.weights * samples.values)[order] + 1e-300) ** 0.3)
    quantiles = (np.arange(count) + 0.5) / max(count, 1)
    return np.exp(np.interp(quantiles * share[-1], share, np.log(sizes)) - 2.2j)


def _interleaved(samples: Samples, count: int) -> Array:
    """Return `count` starting poles just below the samples in the complex plane.

    Equally many samples lie between each two. A function with many poles has most of them there.
    """
    points = np.sort(samples.scaled_points)
    ranks = np.linspace(0, len(points) - 1, 2 * count + 1)
    places = np.interp(ranks, np.arange(len(points)), points.real)
    return places[1::2] + 1j * (points.imag.min() - np.diff(places[::2]) - 1e-12)


def warm_start(source: Trial, degree: int, samples: Samples | None = None) -> Trial:
    """Start a trial of this degree from the poles and the emphasis of the trial `source`.

    Surplus poles are dropped, the least useful first, and missing ones are added where the error is
    largest. `samples` are those of the new trial, or None to keep those of `source`.
    """
    old = source.samples
    samples = samples or old
    if degree > max(source.degree, SMALL_DEGREE) and source.expected_error > UNRESOLVED:
        return cold_start(samples, degree)
    poles = source.poles
    poles = poles[np.isfinite(poles)]
    if degree - 1 < len(poles):
        poles = _without_weakest(source, poles, degree - 1)
    elif degree - 1 > len(poles):
        poles = np.append(poles, _at_largest_errors(source, degree - 1 - len(poles)))
    emphasis = source.emphasis ** (0.5 if degree == source.degree else 0.25)
    if samples is not old:
        poles = poles * (old.point_scale / samples.point_scale)
        order = np.argsort(old.points.real)
        emphasis = np.interp(samples.points.real, old.points.real[order], emphasis[order])
    return from_poles(samples, poles, emphasis)


def _at_largest_errors(source: Trial, count: int) -> Array:
    """Return `count` new poles just below the samples, densest where `source` has most error."""
    order = np.argsort(source.samples.scaled_points)
    points = source.samples.scaled_points[order]
    errors = source.errors[order]
    share = np.cumsum(errors / (errors.max() or 1) + 1e-3)
    picked = np.searchsorted(share, share[-1] * (np.arange(count) + 0.5) / count)
    depth = np.abs(
        points[np.minimum(picked + 2, len(points) - 1)] - points[np.maximum(picked - 2, 0)]
    )
    return points[picked] - 1j * (depth + 1e-9) * (1 + np.arange(count) / count)


def expendable_poles(source: Trial, error: float) -> int:
    """Count the poles that `source` can lose, with the rest fixed, until its error reaches `error`.

    For a minimax fit, that is the root mean square error. The order in which the poles go is kept
    in `source.weakest`.
    """
    poles = source.poles[np.isfinite(source.poles)]
    spare = error**2 * (len(source.errors) if source.samples.minimax else 1)
    source.weakest, count = [], source.degree - 1 - len(poles)
    for index, loss in _removals(source.samples, poles):
        source.weakest.append(index)
        spare -= loss**2
        if spare < 0:
            break
        count += 1
    return count


def _without_weakest(source: Trial, poles: Array, count: int) -> Array:
    """Return the `count` most useful of `poles`, which are the finite poles of `source`.

    The order of removal is cached in `source.weakest`.
    """
    surplus = len(poles) - count
    if len(source.weakest) < surplus:
        source.weakest = [index for index, _ in islice(_removals(source.samples, poles), surplus)]
    return np.delete(poles, source.weakest[:surplus])


def _removals(samples: Samples, poles: Array) -> Iterator[tuple[int, float]]:
    """Drop the poles one at a time, each time the one that the others can best stand in for.

    This yields its index in `poles`, and the misfit that its loss adds.
    """
    points, weights = samples.scaled_points[:, None], samples.weights[:, None]
    columns = weights * np.hstack([1 / (points - poles + 1e-300), np.ones_like(points), points])
    columns /= np.abs(columns).max(axis=0)
    triangle = np.hstack([columns, weights * samples.values[:, None]])
    kept = np.arange(len(poles))
    while len(kept):
        triangle = tall.triangle(triangle)
        size = len(kept) + 2
        triangle = np.pad(triangle, ((0, max(size - len(triangle), 0)), (0, 0)))
        inverse = np.linalg.inv(triangle[:size, :-1] + 1e-16 * np.eye(size))[:-2]
        gone: list[int] = []
        # A rank-one update removes a column, but loses digits: factor again now and then.
        for _ in range(min(UPDATES, len(kept))):
            with np.errstate(all="ignore"):
                norms = np.linalg.norm(inverse, axis=1)
                losses = np.nan_to_num(np.abs(inverse @ triangle[:size, -1]) / norms)
                losses[gone] = np.inf
                weakest = int(np.argmin(losses))
                gone.append(weakest)
                row = inverse[weakest] / norms[weakest]
                inverse -= np.outer(inverse @ row.conj(), row)
            yield int(kept[weakest]), float(losses[weakest])
        kept, triangle = np.delete(kept, gone), np.delete(triangle, gone, axis=1)
