"""The partial fractions of a rational function, from its values and roughly known poles."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from rkfd.arrays import Array
from rkfd.rational import tall
from rkfd.rational.samples import Samples

CORRECTIONS = 3  # Gauss–Newton steps on the poles, each of which gains about two digits
# The damping keeps the square of a step, which the linear model leaves out, under the misfit.
DAMPING = 10


class Expansion(NamedTuple):
    """Partial fractions in the samples' scales, with their error on the samples."""

    misfit: float  # the total error on the samples
    poles: Array
    coefficients: Array  # the residues, the constant and the slope


def expansion_near(samples: Samples, values: Array, poles: Array, goal: float) -> Expansion:
    """Fit partial fractions to `values` at the samples' points, starting from approximate `poles`.

    The poles, in units of `samples.point_scale`, are corrected by Gauss–Newton steps until the
    misfit meets `goal` or stops falling.
    """
    with np.errstate(all="ignore"):
        best = _with_poles(samples, values, poles)
        for _ in range(CORRECTIONS):
            if not goal < best.misfit < np.inf:
                break
            last, moved = best, _with_poles(samples, values, _corrected(samples, values, best))
            best = moved if moved.misfit < last.misfit else last
            if best.misfit > last.misfit / 2:
                break
    return best


def _columns(samples: Samples, poles: Array) -> Array:
    """Return the weighted basis 1/(λ − pole), 1 and λ, as len(points) × (len(poles) + 2)."""
    points, weights = samples.scaled_points[:, None], samples.weights[:, None]
    return np.hstack([1 / (points - poles), 1 + 0 * points, points]) * (
        weights * samples.value_scale
    )


def _with_poles(samples: Samples, values: Array, poles: Array) -> Expansion:
    """Return the partial fractions with these fixed poles that fit `values` in least squares."""
    columns = _columns(samples, poles)
    coefficients = _least_squares(columns, samples.weights * values)
    difference = values - columns @ coefficients / samples.weights
    return Expansion(samples.total(samples.errors(difference)), poles, coefficients)


def _corrected(samples: Samples, values: Array, expansion: Expansion) -> Array:
    """Return the expansion's poles after one Gauss–Newton step towards `values` at the samples.

    The step is damped, since close poles can trade places.
    """
    misfit, poles, coefficients = expansion
    columns, count = _columns(samples, poles), len(poles)
    gaps = samples.scaled_points[:, None] - poles
    slopes = columns[:, :count] * coefficients[:count] / gaps
    curvatures = np.abs(slopes / gaps).max(axis=0)
    damping = np.eye(count, 2 * count + 2) * (DAMPING * np.sqrt(misfit * curvatures))[:, None]
    rest = np.append(samples.weights * values - columns @ coefficients, np.zeros(count))
    return poles + _least_squares(np.block([[slopes, columns], [damping]]), rest)[:count]


def _least_squares(matrix: Array, right: Array) -> Array:
    """Return the x that minimises ‖matrix·x − right‖₂, by QR with scaled columns.

    It is all NaN unless the matrix is tall, and its columns are finite and independent.
    """
    sizes, count = np.linalg.norm(matrix, axis=0), matrix.shape[1]
    if len(matrix) > count and np.all((sizes > 0) & np.isfinite(sizes)):
        triangle = tall.triangle(np.column_stack([matrix / sizes, right]))[:count]
        if np.all(triangle.diagonal()):
            return solve_triangular(triangle[:, :-1], triangle[:, -1], check_finite=False) / sizes
    return np.full(count, np.nan)
