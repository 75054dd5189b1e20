"""The passive layer of n cells that reflects least, by Levenberg–Marquardt."""

import math
from itertools import product

import numpy as np

from rkfd.arrays import Array
from rkfd.cpml.profile import LayerProfile, Layout, polynomial
from rkfd.cpml.reflection import Reflection, Solved, Waves

# Of σ, α and κ − 1. The least α keeps a layer passive when its a and b are rounded to 32 bits.
LOWEST = np.log([[1e-9], [2e-6], [1e-7]])
HIGHEST = np.log([[30.0], [3.0], [300.0]])
STEPS = 150
WINDOW, STALLED = 12, 0.97  # the fit ends when so many steps leave this share of the error
PROBE = 0.1  # of a step: where the curvature along it is measured
BEND = 1.5  # the most that the curvature may add to a step, as a multiple of it
LONGEST_STEP = 1.5  # in any logarithm
RETRIES = 12


def fit_profile(
    layout: Layout,
    n: int,
    waves: Waves,
    speed: float,
    peak: float,
    near: LayerProfile | None = None,
    enough: float = 0.0,
    steps: int = STEPS,
) -> tuple[LayerProfile, float]:
    """With its error. `speed` and `peak` scale the starts; `near` is a fit for a like problem."""
    reflection = Reflection(layout, n, waves)
    starts = [_stretched(near, layout, n)] if near else _polynomials(layout, n, speed, peak)
    start = min(starts, key=lambda start: float(np.linalg.norm(reflection.errors(start))))
    with np.errstate(all="ignore"):  # a trial that overflows is rejected
        return _descend(reflection, start, 2 + layout.has_kappa, enough, steps)


def _polynomials(layout: Layout, n: int, speed: float, peak: float) -> list[LayerProfile]:
    kappas = (1.5, 4.0) if layout.has_kappa else (1.0,)
    return [
        _bounded(polynomial(layout, n, sigma * speed, power, alpha * peak, kappa, power, 0))
        for sigma, power, alpha, kappa in product((1.5, 3, 7), (2, 3, 4.5), (0.03, 0.2), kappas)
    ]


def _logarithms(profile: LayerProfile) -> Array:
    values = np.maximum([profile.sigma, profile.alpha, profile.kappa - 1], 1e-300)
    return np.clip(np.log(values), LOWEST, HIGHEST)


def _from_logarithms(n: int, positions: Array, logarithms: Array) -> LayerProfile:
    sigma, alpha, *excess = np.exp(logarithms)
    return LayerProfile(n, positions, 1 + sum(excess, 0 * sigma), sigma, alpha)


def _bounded(profile: LayerProfile) -> LayerProfile:
    free = 2 + bool(np.any(profile.kappa > 1))
    return _from_logarithms(profile.n, profile.positions, _logarithms(profile)[:free])


def _stretched(profile: LayerProfile, layout: Layout, n: int) -> LayerProfile:
    """The same shape on n cells."""
    positions = layout.positions(n)
    old, new = (np.linspace(0, 1, len(x)) for x in (profile.positions, positions))
    rows = _logarithms(profile)[: 2 + layout.has_kappa]
    return _from_logarithms(n, positions, np.array([np.interp(new, old, row) for row in rows]))


def _descend(
    reflection: Reflection, start: LayerProfile, free: int, enough: float, steps: int
) -> tuple[LayerProfile, float]:
    """With geodesic acceleration (Transtrum and Sethna), since the valleys are narrow and bent."""
    lowest, highest = (np.repeat(ends[:free], len(start.positions)) for ends in (LOWEST, HIGHEST))

    def solve(point: Array) -> Solved:
        return reflection.solve(_from_logarithms(start.n, start.positions, point.reshape(free, -1)))

    point = _logarithms(start)[:free].ravel()
    solved, damping = solve(point), math.nan
    history = [float(np.linalg.norm(solved.residuals))]
    while len(history) <= steps and history[-1] > enough:
        if len(history) > WINDOW and history[-1] > STALLED * history[-1 - WINDOW]:
            break
        jacobian = reflection.jacobian(solved, free)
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
                        break
            damping *= 2.5
        else:
            break
    return solved.profile, history[-1]
