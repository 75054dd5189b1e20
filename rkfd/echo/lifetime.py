"""How long a solid may run before a backward mode, which the layers amplify, grows to matter.

A field exp(st) lives between two layers where R₁·R₂·t^(2·length) = 1. So it cannot grow faster than
the largest Re s at which the size of that product reaches 1.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rkfd.arrays import Array
from rkfd.cpml.profile import LayerProfile, Layout
from rkfd.cpml.reflection import Reflection, Waves
from rkfd.echo.backward import BackwardModes
from rkfd.echo.twin import Twin
from rkfd.stencils import decay_of

RATES = np.geomspace(0.004, 40, 19)  # that are tried, in e-folds a duration
BETWEEN = np.array([-0.4, -0.2, 0, 0.2, 0.4])  # of the gap to the next frequency that was searched
SHARE = 0.1  # of the field at its frequency, which one mode is taken to start with
ROUNDING = 1e-7  # of the field: what single precision gives every mode
SAFETY = 3.0  # on the rate, whose peak may lie between the frequencies
IN_THE_ECHO = 2.0  # e-folds in the run, up to which the echo itself has the growth


class Lifetime(NamedTuple):
    steps: float  # for which the growing field stays under the error
    grown: float  # its size at the end of the run, beside the field


def lifetime(
    twin: Twin, layout: Layout, modes: BackwardModes, layers: Sequence[LayerProfile], error: float
) -> Lifetime:
    """`layers` holds the side's, and the opposite one unless a wall is there."""
    wavelet = twin.experiment.wavelet
    if (
        not len(modes.omega)
        or not (grows := (rates := _rates(twin, layout, modes, layers)) > 0).any()
    ):
        return Lifetime(math.inf, 0.0)
    starts = np.maximum(SHARE * wavelet.level(modes.omega[grows]), ROUNDING)
    folds = np.minimum(rates[grows] * wavelet.steps, 600)
    return Lifetime(
        float(np.min(np.maximum(np.log(min(error, 1) / starts), 1) / rates[grows])) / SAFETY,
        float(np.max(starts * np.maximum(np.exp(folds) - math.exp(IN_THE_ECHO), 0))),
    )


def _rates(
    twin: Twin, layout: Layout, modes: BackwardModes, layers: Sequence[LayerProfile]
) -> Array:
    """Of each mode, a step."""
    wavelet, length = twin.experiment.wavelet, twin.experiment.scene.shape[twin.side.axis] - 1
    rates = RATES / wavelet.steps
    shifts = (rates[:, None] - wavelet.damping) + 1j * modes.gaps[:, None, None] * BETWEEN
    s = wavelet.damping + 1j * modes.omega[:, None, None] + shifts
    squares = modes.squares[:, None, None] + modes.slopes[:, None, None] * shifts
    waves = Waves(layout.stencil, np.exp(s).ravel(), np.arange(s.size), squares.ravel())
    gains = 2 * length * np.log(np.abs(decay_of(waves.roots)))
    known = {id(layer): layer for layer in layers}
    for layer in known.values():
        reflections = Reflection(layout, layer.n, waves).solve(layer.recursion).reflections
        gains += np.log(np.abs(reflections) + 1e-300) * len(layers) / len(known)
    gains = np.where(squares.imag < 0, gains.reshape(s.shape), -1e3).max(axis=2)
    # Between the last rate that gains and the next, the logarithm of the gain is nearly linear.
    last = len(rates) - 1 - np.argmax(gains[:, ::-1] > 0, axis=1)
    after, every = np.minimum(last + 1, len(rates) - 1), np.arange(len(last))
    above, below = gains[every, last], np.minimum(gains[every, after], -1e-9)
    return np.where(
        above > 0, rates[last] + (rates[after] - rates[last]) * above / (np.abs(above) - below), 0
    )
