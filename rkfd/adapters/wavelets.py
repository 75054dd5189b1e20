"""Choose a few wavelets whose spectra represent all those of a run."""

import numpy as np

from rkfd.adapters.reading import CannotFit
from rkfd.arrays import Array
from rkfd.physics.in_time.wavelet import Wavelet, representative_rows

# The spectra of at most this many wavelets are compared.
COMPARED = 256


def wavelet_of(rows: Array) -> Wavelet:
    """Return representative wavelets from `rows`, which has the shape (sources, steps).

    Each is normalised first, so that a weak wavelet counts as much as a strong one.
    """
    steps, rows = rows.shape[1], rows[np.any(rows != 0, axis=1)].astype(float)
    if not np.all(np.isfinite(rows)) or not len(rows):
        raise CannotFit("its sources are all 0" if not len(rows) else "a wavelet is not finite")
    rows /= np.abs(rows).max(axis=1, keepdims=True)
    if len(rows) > COMPARED:  # from the smoothest to the roughest
        roughness = np.linalg.norm(np.diff(rows), axis=1) / np.linalg.norm(rows, axis=1)
        rows = rows[np.argsort(roughness)[np.linspace(0, len(rows) - 1, COMPARED).astype(int)]]
    chosen = representative_rows(rows)
    return Wavelet("wavelet", rows[chosen] if len(chosen) > 1 else rows[0], steps)
