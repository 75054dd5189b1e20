"""The band of a run: one spectrum that lies above those of all its wavelets, rounded outwards.

A PML is trained on the band, and not on the wavelets. So it is as accurate for a weak wavelet as
for a strong one, and a wavelet that changes a little needs no other PML.
"""

import math
from dataclasses import replace

import numpy as np

from rkfd.arrays import Array
from rkfd.physics.in_time.wavelet import ENVELOPE_EDGES, PER_OCTAVE, Wavelet

# A wavelet is inside a band while it has at most this many times its energy at any frequency.
HEADROOM = 4.0


def band_of(wavelet: Wavelet, power: int, steps: int = 0) -> Wavelet:
    """Return the band of a run's wavelets: an envelope of their spectra, for at least `steps`.

    The field of a source has the spectrum of its wavelet times ω to the `power`. Each bin's share
    of the energy is rounded up to a power of two, and the duration to a power of √2.
    """
    shares = np.exp2(np.ceil(np.log2(_envelope(wavelet, power))))
    return Wavelet("envelope", shares, rounded_steps(max(wavelet.steps, steps)), wavelet.folds)


def rounded_steps(steps: int) -> int:
    """Round a number of time steps up to the next power of √2."""
    return math.ceil(2 ** (math.ceil(2 * math.log2(steps)) / 2))


def covers(band: Wavelet, wavelet: Wavelet, power: int, error: float) -> bool:
    """Return whether the wavelets lie inside the band, to within the relative `error`.

    They do if their energy outside it would stay under that error even if all of it were reflected.
    `power` is that of `band_of`.
    """
    outside = np.maximum(_envelope(wavelet, power) - HEADROOM * band.values, 0)
    return bool(outside.sum() < error**2)


def widened_union(first: Wavelet, second: Wavelet) -> Wavelet:
    """Return a band that contains two bands, and reaches half an octave further each way.

    The margin is added because a wavelet that has left its band once will probably go on changing.
    """
    reach = PER_OCTAVE // 2
    shares = np.pad(np.maximum(first.values, second.values), reach, "edge")
    spread = np.lib.stride_tricks.sliding_window_view(shares, 2 * reach + 1).max(axis=1)
    return replace(first, values=spread, steps=max(first.steps, second.steps))


def _envelope(wavelet: Wavelet, power: int) -> Array:
    """Return the greatest share of any wavelet's energy in each bin of `ENVELOPE_EDGES`.

    The wavelets are first scaled to give fields of equal energy. A field has the spectrum of its
    wavelet times ω to the `power`, and in 2-D the energy of a unit source's field falls like 1/ω.
    """
    edges, energies = wavelet.spectra
    sizes = np.hypot((edges[1:] + edges[:-1]) / 2, wavelet.damping)
    fields = energies @ sizes ** (2 * power - 1)
    shares = wavelet.shares_between(ENVELOPE_EDGES) * (fields.min() / fields)[:, None]
    return np.maximum(shares.max(axis=0), np.finfo(float).eps ** 2)
