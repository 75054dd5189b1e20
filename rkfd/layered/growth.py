"""Estimate how long an elastic run can last before a backward mode grows enough to matter.

A field exp(s·step) can persist between two PMLs where R₁·R₂·t^(2·length) = 1. There R₁ and R₂ are
their reflection coefficients, and t is the mode's decay factor per cell. So the field cannot grow
faster than the largest Re s at which that product has modulus 1. A mode that decays across the
model can also persist at one PML alone, at a pole of its R.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rkfd.arrays import Array
from rkfd.cpml.profile import Layout, Recursion
from rkfd.cpml.reflection import Reflection, Waves
from rkfd.layered.backward import BackwardModes
from rkfd.layered.model import LayeredModel
from rkfd.physics.in_time.wavelet import Wavelet
from rkfd.stencils import decay_of

# These growth rates are tried, in e-folds over the length of the run.
RATES = np.geomspace(0.004, 40, 19)
# Each mode is also tried at these frequency offsets, as fractions of the search's spacing.
FREQUENCY_OFFSETS = np.array([-0.4, -0.2, 0, 0.2, 0.4])
# A mode is assumed to start with this fraction of the field at its frequency.
INITIAL_SHARE = 0.1
# Rounding in single precision gives every mode at least this fraction of the field.
ROUNDING_SEED = 1e-7
# The lifetime is divided by this factor, since the peak rate may lie between the frequencies.
SAFETY = 3.0
# Newton's method for a pole starts at these frequency offsets, in units of that spacing.
STARTS, NEWTON_STEPS = np.array([-0.33, 0, 0.33]), 8
# In the same units, these are the finite-difference step, the largest last step of a converged
# iteration, and the largest distance of a pole from its mode.
NUDGE, SETTLED, NEARBY = 1e-5, 1e-3, 0.75
# The predicted reflection already includes growth of up to this many e-folds in the run.
FOLDS_IN_PREDICTION = 2.0


class Lifetime(NamedTuple):
    """How long a run can last before a growing mode matters, and how large that mode gets."""

    # The growing field stays below the reflection error for this many time steps.
    steps: float
    # This is its size at the end of the run, relative to the field and capped at 2.
    grown: float


def growth_rates(
    model: LayeredModel, layout: Layout, modes: BackwardModes, layers: Sequence[Recursion]
) -> Array:
    """Return the growth rate of each mode in e-folds per step, or 0 where it does not grow.

    `layers` holds this side's PML, followed by the opposite side's unless that side is a wall.
    """
    return np.maximum(
        _round_trip_rates(model, layout, modes, layers),
        _pole_rates(model, layout, modes, layers[0]),
    )


def lifetime(omega: Array, rates: Array, wavelet: Wavelet, error: float) -> Lifetime | None:
    """Return how long the growing modes stay below the reflection `error`, or None if none grows.

    `omega` is each mode's frequency in radians per step, and `rates` its growth in e-folds per
    step.
    """
    grows = rates > 0
    if not grows.any():
        return None
    starts = np.maximum(INITIAL_SHARE * wavelet.level(omega[grows]), ROUNDING_SEED)
    folds = np.minimum(rates[grows] * wavelet.steps, -2 * math.log(ROUNDING_SEED))
    return Lifetime(
        float(np.min(np.maximum(np.log(min(error, 1) / starts), 1) / rates[grows])) / SAFETY,
        min(
            float(np.max(starts * np.maximum(np.exp(folds) - math.exp(FOLDS_IN_PREDICTION), 0))), 2
        ),
    )


def _round_trip_rates(
    model: LayeredModel, layout: Layout, modes: BackwardModes, layers: Sequence[Recursion]
) -> Array:
    """Return the largest growth rate at which each mode gains on a round trip across the model.

    The rate is Re s in e-folds per step, or 0 if the mode never gains. `layers` are the one or two
    PMLs that reflect it.
    """
    wavelet, length = model.band, model.scene.shape[model.side.axis] - 1
    rates = RATES / wavelet.steps
    shifts = (rates[:, None] - wavelet.damping) + 1j * modes.gaps[:, None, None] * FREQUENCY_OFFSETS
    waves = _shifted_waves(model, layout, modes, shifts)
    gains = 2 * length * np.log(np.abs(decay_of(waves.roots)))
    for layer in layers:
        reflections = Reflection(layout, layer.n, waves).solve(layer).reflections
        gains += np.log(np.abs(reflections) + 1e-300)
    gains = np.where(waves.squares.imag < 0, gains, -1e3).reshape(shifts.shape).max(axis=2)
    # Between the last rate that gains and the next, the logarithm of the gain is nearly linear.
    last = len(rates) - 1 - np.argmax(gains[:, ::-1] > 0, axis=1)
    after, every = np.minimum(last + 1, len(rates) - 1), np.arange(len(last))
    above, below = gains[every, last], np.minimum(gains[every, after], -1e-9)
    return np.where(
        above > 0, rates[last] + (rates[after] - rates[last]) * above / (np.abs(above) - below), 0
    )


def _pole_rates(
    model: LayeredModel, layout: Layout, modes: BackwardModes, layer: Recursion
) -> Array:
    """Return Re s of the fastest-growing pole of the PML's reflection near each mode, or 0.

    The peak of such a pole is too narrow for `_round_trip_rates` to find, so Newton's method is
    used to seek a zero of the determinant.
    """
    gaps = modes.gaps[:, None]
    shifts = steps = 1j * gaps * STARTS
    for _ in range(NEWTON_STEPS):
        waves = _shifted_waves(
            model, layout, modes, shifts[..., None] + NUDGE * gaps[..., None] * [0, 1]
        )
        factors = Reflection(layout, layer.n, waves).solve(layer).factors
        slopes = np.expm1(np.diff(factors.log_determinants.reshape(-1, 2))).reshape(shifts.shape)
        steps = np.nan_to_num(-NUDGE / slopes)
        shifts = shifts + gaps * steps / np.maximum(2 * np.abs(steps), 1)
    is_pole = (np.abs(steps) < SETTLED) & (np.abs(shifts.imag) < NEARBY * gaps)
    is_pole &= _shifted_waves(model, layout, modes, shifts).squares.imag.reshape(shifts.shape) < 0
    rates = model.band.damping + shifts.real
    return rates.max(axis=1, where=is_pole, initial=0)


def _shifted_waves(
    model: LayeredModel, layout: Layout, modes: BackwardModes, shifts: Array
) -> Waves:
    """Return the modes as plane waves whose complex rate s is moved by each of `shifts`.

    `shifts` has a first axis for the modes. λ is extrapolated linearly with dλ/ds.
    """
    shifts = shifts.reshape(len(shifts), -1)
    s = model.band.damping + 1j * modes.omega[:, None] + shifts
    squares = modes.squares[:, None] + modes.slopes[:, None] * shifts
    return Waves(layout.stencil, np.exp(s).ravel(), np.arange(s.size), squares.ravel())
