"""Interpolation nodes of the classical best approximants to the square root."""

from functools import cache

import flint
import numpy as np

from rkfd.arrays import Array
from rkfd.rational.precision import rounded, working_precision


def zolotarev_nodes(near: float, far: float, count: int) -> Array:
    """Return the `count` points at which Zolotarev's approximant to √λ on [near, far] is exact.

    That approximant has the least relative error. The points are far·dn²((2j − 1)K/(2·count)), with
    the elliptic parameter 1 − near/far. Theta functions in multiple precision stay accurate where
    that parameter rounds to 1.
    """
    with working_precision(256):
        ratio = flint.acb(near) / far
        nome = 1j * ratio.elliptic_k() / (1 - ratio).elliptic_k()
        thetas = [(flint.acb(2 * j + 1) / (4 * count)).modular_theta(nome) for j in range(count)]
        return rounded([far * ratio.sqrt() * (t[2] / t[3]) ** 2 for t in thetas]).real


@cache
def best_root_nodes(count: int) -> Array:
    """Return the `count` points at which a best uniform approximant to √λ on [0, 1] is exact.

    With s = √λ and B = Π(s_j − s)/(s_j + s), the interpolant at s_j² has the error 2sB/(1 − B).
    That form is free of cancellation, so Newton's method on log s_j levels the error's extrema in
    double precision. This is Remez's algorithm in its nodal form.
    """
    if count == 0:
        return np.empty(0)
    logs = np.pi * (np.sqrt(np.arange(count) + 0.5) - np.sqrt(count))
    for _ in range(100):
        levels, gradients = _extrema(logs)
        if np.ptp(levels) < 1e-9:
            break
        step = np.linalg.solve(np.hstack([gradients, -np.ones((count + 1, 1))]), -levels)[:-1]
        closing = np.max(-np.diff(step, append=0) / np.diff(logs, append=0))
        logs = logs + step * min(1.0, 0.5 / max(closing, 1e-9), 2 / np.abs(step).max())
    return np.exp(2 * logs)


def _extrema(logs: Array) -> tuple[Array, Array]:
    """Return log|error| at each extremum of an interpolant to √λ, and its gradient in `logs`.

    The interpolation nodes are √λ = exp(logs), ascending in (0, 1). The extrema lie at 0, between
    each two nodes, and at 1. The results have the shapes (count + 1,) and (count + 1, count).
    """

    def product_and_slopes(places: Array) -> tuple[Array, Array]:
        """Return B = Π(s_j − s)/(s_j + s) at s = exp(places), and ∂log|error|/∂log s_j there."""
        gaps = logs - places[:, None]
        product = np.prod(np.tanh(gaps / 2), axis=1)
        return product, 1 / (np.sinh(gaps) * (1 - product[:, None]))

    lower, upper = logs[:-1], logs[1:]
    for _ in range(26):
        middle = (lower + upper) / 2
        rising = product_and_slopes(middle)[1].sum(axis=1) < 1
        lower, upper = np.where(rising, middle, lower), np.where(rising, upper, middle)
    places = np.append((lower + upper) / 2, 0.0)
    product, gradients = product_and_slopes(places)
    levels = places + np.log(np.abs(2 * product / (1 - product)))
    inverses = np.exp(-logs)
    return np.append(-np.log(inverses.sum()), levels), np.vstack(
        [inverses / inverses.sum(), gradients]
    )
