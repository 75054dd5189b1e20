"""RKFIT's pole relocation, linearised about the current fit.

RKFIT finds the basin, but its fixed point is not quite the least-squares optimum. With r in the
place of F, the same relocation is a Gauss–Newton step, which has no such fault.
"""

import numpy as np
from scipy.linalg.blas import zgemm, zgemv
from scipy.linalg.lapack import zgeqrf, ztrtrs, zungqr

from rkfd.arrays import Array
from rkfd.rational.arnoldi import Breakdown
from rkfd.rational.rkfit import Iterate, roots_of_combination

LEAST_GAIN = 0.01  # a least-squares fit has settled when a step gains less than this share


def descend(iterate: Iterate, difference: Array, damping: float) -> Array:
    """Return the n − 1 poles after one damped Gauss–Newton step on a least-squares fit.

    The operator of `iterate` must be diagonal. `difference` holds f − r at the samples, in units of
    their `value_scale`. `damping` penalises the relative change of the denominator. Raises
    `Breakdown` if the step promises less than `LEAST_GAIN`.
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

    step = -zgemv(1, directions[:size], residual, trans=2) if free else np.empty(0)
    if np.linalg.norm(step) ** 2 < 2 * LEAST_GAIN * np.linalg.norm(residual) ** 2:
        raise Breakdown("the linear model promises no gain")
    step, singular = ztrtrs(triangle[:free], step)
    if singular:
        raise Breakdown("the fit is exact")
    return roots_of_combination(iterate.space, np.append(1, step))
