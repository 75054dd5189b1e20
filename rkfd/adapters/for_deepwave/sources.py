"""The wavelets of a Deepwave run, which may be one segment of a longer run."""

import math

import numpy as np

from rkfd.adapters.reading import CannotFit
from rkfd.adapters.wavelets import wavelet_of
from rkfd.arrays import Array
from rkfd.physics.in_time.wavelet import DELAY, STILL_ON, Wavelet


def continuing(earlier: Array, wavelets: Array) -> Array:
    """Join the wavelets of two consecutive segments of a run, each of shape sources × steps.

    The second segment may have other sources, or none. Missing rows are filled with zeros.
    """
    whole = np.zeros((max(len(earlier), len(wavelets)), earlier.shape[1] + wavelets.shape[1]))
    whole[: len(earlier), : earlier.shape[1]] = earlier
    whole[: len(wavelets), earlier.shape[1] :] = wavelets
    return whole


def source_of(wavelets: Array, peak: float | None) -> Wavelet:
    """Return one wavelet that represents the band of a run's `wavelets` (sources × steps).

    A run may end too early to show its band: it is then probably a first segment, or the first
    trial of a source estimation. A Ricker wavelet is then returned, whose `peak` frequency is
    `pml_freq` in radians per step. If `peak` is None too, this raises `CannotFit`.
    """
    active = wavelets[np.any(wavelets != 0, axis=1)]
    if len(active) and not _has_only_begun(active[np.argmax(np.abs(active).max(axis=1))]):
        return wavelet_of(active)
    if not peak:
        raise CannotFit("its wavelet does not show its frequencies, and it gives no `pml_freq`")
    steps = max(wavelets.shape[1], math.ceil(2 * DELAY * 2 * math.pi / peak))
    return Wavelet("ricker", np.array([peak]), steps)


def _has_only_begun(wavelet: Array) -> bool:
    """Return whether a time series is only the start of a wavelet, too short to show its band.

    That is so if it has grown since its first sample, has not died away at its end, and has changed
    sign fewer than three times.
    """
    sizes = np.abs(wavelet) / np.abs(wavelet).max()
    signs = np.sign(wavelet[sizes > STILL_ON])
    is_rising = len(wavelet) < 3 or sizes[0] < sizes[-3:].max() > STILL_ON
    return bool(is_rising and np.count_nonzero(np.diff(signs)) < 3)
