"""The few wavelets that stand for all those of a run."""

import numpy as np

from rkfd.adapters.run import CannotFit
from rkfd.arrays import Array
from rkfd.physics.in_time.wavelet import Wavelet

MOST = 6
ALIKE = 1e-4  # of the difference between two spectra's shapes


def wavelet_of(rows: Array) -> Wavelet:
    """`rows` is sources × steps. Each time, the one least like those chosen is taken."""
    steps, rows = rows.shape[1], rows[np.any(rows != 0, axis=1)].astype(float)
    if not np.all(np.isfinite(rows)) or not len(rows):
        raise CannotFit("its sources are all 0" if not len(rows) else "a wavelet is not finite")
    rows /= np.abs(rows).max(axis=1, keepdims=True)
    shapes = np.abs(np.fft.rfft(rows)) ** 0.5  # so that the tails count
    shapes /= np.linalg.norm(shapes, axis=1, keepdims=True)
    chosen = [0]
    while (
        len(chosen) < MOST and (apart := 1 - (shapes @ shapes[chosen].T).max(axis=1)).max() > ALIKE
    ):
        chosen.append(int(np.argmax(apart)))
    return Wavelet("wavelet", rows[chosen] if len(chosen) > 1 else rows[0], steps)
