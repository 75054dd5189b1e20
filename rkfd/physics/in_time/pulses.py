"""The solvers' usual pulses, as gprMax's `#waveform` and `deepwave.wavelets` define them.

Each takes the times and its parameters, in any consistent units. Its amplitude does not matter.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from rkfd.arrays import Array

# If the solver leaves a pulse's delay to its user, the pulse starts at this fraction of its peak.
QUIET = 1e-8
RAMP = 4  # periods, over which gprMax's continuous sine rises


class Pulse(NamedTuple):
    """A named pulse: its function of (times, *parameters), and example parameters for messages."""

    shape: Callable[..., Array]
    example: tuple[float, ...] = (10,)


def _gaussian(derivative: int, stretch: float, times: Array, frequency: float) -> Array:
    """Return gprMax's Gaussian pulse, or its first or second `derivative`, at these times.

    It peaks at `stretch`/`frequency`, and `stretch` also widens it.
    """
    late = math.sqrt(2) * math.pi * (frequency * times / stretch - 1)
    return (1, -late, 2 * late**2 - 1)[derivative] * np.exp(-(late**2))


def _modulated(start: float, level: float, times: Array, frequency: float, width: float) -> Array:
    """Return a cosine of this `frequency` under a Gaussian envelope, at these times.

    The envelope begins at the fraction `start` of its peak. The spectrum has fallen to the fraction
    `level` at the ends of a band whose `width` is relative to the frequency.
    """
    rate = (math.pi * width) ** 2 / (-4 * math.log(level))
    late = frequency * times - math.sqrt(-math.log(start) / rate)
    return np.exp(-rate * late**2) * np.cos(2 * math.pi * late)


def _sine(times: Array, frequency: float) -> Array:
    return np.sin(2 * math.pi * frequency * times) * (frequency * times <= 1)


def _continuous(times: Array, frequency: float) -> Array:
    return np.sin(2 * math.pi * frequency * times) * np.minimum(frequency * times / RAMP, 1)


def _tone_burst(times: Array, frequency: float, cycles: float) -> Array:
    late = frequency * times - cycles / 2
    window = np.cos(math.pi * late / cycles) ** 2 * (np.abs(late) <= cycles / 2)
    return window * np.sin(2 * math.pi * late)


def _ormsby(times: Array, *corners: float) -> Array:
    """Return the Ormsby wavelet with four corner frequencies, at these evenly spaced times.

    It peaks in the middle of the run, as Deepwave's does by default.
    """
    late = times - len(times) * (times[1] - times[0]) / 2
    first, second, third, fourth = corners
    parts = [(x * np.sinc(x * late)) ** 2 for x in corners]
    return (parts[3] - parts[2]) / (fourth - third) - (parts[1] - parts[0]) / (second - first)


PULSES = {
    "gaussian": Pulse(partial(_gaussian, 0, 1)),
    **dict.fromkeys(
        ("gaussiandot", "gaussiandotnorm", "gaussianprime"), Pulse(partial(_gaussian, 1, 1))
    ),
    "gaussiandoubleprime": Pulse(partial(_gaussian, 2, 1)),
    **dict.fromkeys(
        ("gaussiandotdot", "gaussiandotdotnorm"), Pulse(partial(_gaussian, 2, math.sqrt(2)))
    ),
    "gauspulse": Pulse(partial(_modulated, 1e-3, 10 ** (-6 / 20), width=0.5)),
    "sine": Pulse(_sine),
    "contsine": Pulse(_continuous),
    "gaussian_pulse": Pulse(partial(_modulated, QUIET, 0.5), (10, 0.6)),
    "tone_burst": Pulse(_tone_burst, (10, 5)),
    "ormsby": Pulse(_ormsby, (2, 4, 15, 20)),
}
