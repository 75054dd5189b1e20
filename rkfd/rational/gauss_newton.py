"""RKFIT's pole relocation, linearised about the current fit, with Lawson's reweighting inside.

RKFIT finds the basin, but its fixed point is not quite the least-squares optimum, and it is
unstable when its weights change at every step. With r in the place of F, the same relocation is a
Gauss–Newton step, which has neither fault.
"""

import numpy as np
from scipy.linalg.blas import zgemm, zgemv, zherk
from scipy.linalg.lapack import zgeqrf, zposv, ztrtrs, zungqr

from rkfd.arrays import Array
from rkfd.rational.arnoldi import Breakdown
from rkfd.rational.rkfit import Iterate, roots_of_combination

LEAST_GAIN = 0.01  # a least-squares fit has settled when a step gains less than this share
FEWEST_LAWSON_STEPS, MOST_LAWSON_STEPS = 4, 16
LEAST_EMPHASIS = 1e-3  # a sample that is ignored for a while must be able to come back


def descend(
    iterate: Iterate, difference: Array, damping: float, lawson: tuple[Array, Array] | None = None
) -> tuple[Array, Array | None]:
    """New poles for a diagonal problem, where `difference` holds f − r at the samples.

    For minimax, `lawson` is (the samples' emphasis, their errors), and the new emphasis is
    returned too. `damping` penalises the relative change of the denominator.
    """
    basis, residual = iterate.space.basis, iterate.residual
    size, free = len(basis), iterate.degree - 1
    change = difference[:, None] * basis[:, 1:-1]
    stacked = np.zeros((size + free, free), complex, order="F")
    directions, triangle = stacked, stacked
    if free:
        change = zgemm(-1, basis, zgemm(1, basis, change, trans_a=2), 1, change)
        stacked[:size] = iterate.outside[:, 1:] - change
        np.fill_diagonal(stacked[size:], damping * np.linalg.norm(residual))
        triangle, reflectors, *_ = zgeqrf(stacked, lwork=64 * free)
        directions = zungqr(triangle, reflectors, lwork=64 * free)[0]

    emphasis = None
    if lawson is None:
        step = -zgemv(1, directions[:size], residual, trans=2) if free else np.empty(0)
        if np.linalg.norm(step) ** 2 < 2 * LEAST_GAIN * np.linalg.norm(residual) ** 2:
            raise Breakdown("the linear model promises no gain")
    else:
        step, emphasis = _reweight(basis, directions, residual, *lawson)
    if free:
        step, singular = ztrtrs(triangle[:free], step)
        if singular:
            raise Breakdown("the fit is exact")
    return roots_of_combination(iterate.space, np.append(1, step)), emphasis


def _reweight(
    basis: Array, directions: Array, residual: Array, emphasis: Array, errors: Array
) -> tuple[Array, Array]:
    """Lawson steps on the linear model. Its columns are orthonormal, so normal equations serve."""
    size, fixed = basis.shape
    columns = np.asfortranarray(np.hstack([basis, directions[:size]]))
    penalty = np.zeros((columns.shape[1],) * 2, complex, order="F")
    penalty[fixed:, fixed:] = directions[size:].conj().T @ directions[size:]
    first, to_errors = emphasis, errors / np.maximum(np.abs(residual), 1e-300)
    worst = errors.max()
    for done in range(1, MOST_LAWSON_STEPS + 1):
        # A sample that happens to be met exactly must not lose all its weight at once.
        emphasis = emphasis * np.sqrt(np.maximum(errors / errors.max(), 0.25))
        emphasis = np.maximum(emphasis / emphasis.max(), LEAST_EMPHASIS)
        ratio = emphasis / first
        ratio *= np.linalg.norm(residual) / np.linalg.norm(ratio * residual)
        weighted = columns * ratio[:, None]
        gram = zherk(1, weighted, 1, penalty, trans=2)
        _, solution, failed = zposv(gram, zgemv(-1, weighted, ratio * residual, trans=2))
        if failed:
            raise Breakdown("the weights are too uneven")
        errors = to_errors * np.abs(zgemv(1, columns, solution, 1, residual))
        if done >= FEWEST_LAWSON_STEPS and errors.max() <= worst:
            break
    return solution[fixed:], emphasis
