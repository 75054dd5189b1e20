"""Compress a spectrum: cut its sorted eigenvalues into bins on which f varies little.

The *low* modes lie where f may have poles, zeros or a branch point. Above them f is smooth.
"""

import numpy as np

from rkfd import limits
from rkfd.arrays import Array
from rkfd.exteriors.base import Exterior
from rkfd.exteriors.resonances import CLEARANCE, turns

# Up to this many modes, each has a bin of its own.
ALL_KEPT = 200
# So has each low mode, up to this many of those.
ALL_LOW_KEPT = 500
MOST_LOW_BINS = 1600  # four for each point of the longest grid
# Bins for each doubling of λ where f is smooth: about three times what a fit to 1e-12 needs.
PER_OCTAVE = 9
MOST_SMOOTH_BINS = 260
# Up to this many low modes, the poles between them are looked for.
MOST_PHASES = 100_000
# A value under this share of both its neighbours marks a zero of f.
DIP = 0.8
# Offsets of the bin starts that give the two modes on each side of a pole a bin each.
AROUND_POLE = np.arange(-1, 4)


def first_bins(points: Array, values: Array, exterior: Exterior) -> Array:
    """Divide a spectrum into bins on which f varies little, and return each bin's first index.

    `points` are the distinct eigenvalues, ascending by real part, and `values` is f at each. One
    mode of each bin is then fitted. Modes near a pole or a zero of f get a bin each.
    """
    count, real = len(points), points.real
    if count <= ALL_KEPT:
        return np.arange(count)
    # Above this, f has no singularity nearer than the size of λ itself.
    spread = float(np.abs(points[:ALL_KEPT].imag).max())
    smooth_from = CLEARANCE * max(-real[0], exterior.smooth_above, spread)
    low = min(int(np.searchsorted(real, smooth_from, "right")), count - 1)
    starts = [_low_bins(points[:low], values[:low]), np.array([low, count - 1])]
    if ALL_LOW_KEPT < low <= MOST_PHASES and len(exterior.extents):
        # A narrow resonance shows only in the modes next to it, which thinning would skip.
        jumps = np.flatnonzero(turns(exterior.dtn_and_phase(points[:low])[1]) > np.pi / 2)
        starts.append(np.add.outer(jumps[: limits.DEGREE], AROUND_POLE).ravel().clip(0, low))
    if low > ALL_LOW_KEPT:
        # The mode nearest a zero of f has the most weight in a relative error.
        sizes = np.abs(values[: low + 1])
        dips = 1 + np.flatnonzero(sizes[1:-1] < DIP * np.minimum(sizes[:-2], sizes[2:]))
        starts.append(np.add.outer(dips[: limits.DEGREE], [0, 1]).ravel())
    if real[-1] > real[low] > 0:
        bins = min(PER_OCTAVE * np.log2(real[-1] / real[low]) + 8, MOST_SMOOTH_BINS)
        # The error oscillates faster towards the top of the spectrum, as near any end point.
        share = np.linspace(1, 0, int(bins) + 1)[1:-1]
        edges = real[-1] * (real[low] / real[-1]) ** (1.15 * share**2 / (share + 0.15))
        starts.append(np.searchsorted(real, edges).clip(low, count - 1))
    return np.unique(np.concatenate(starts))


def _low_bins(points: Array, values: Array) -> Array:
    """Return the first index of each bin, for the low modes, where f may have poles and zeros.

    `points` ascend by real part, and `values` is f at each. Up to `ALL_LOW_KEPT` modes get a bin
    each. With more, the bins are narrowest where f changes fastest, at the lowest λ, and near 0.
    """
    if len(points) <= ALL_LOW_KEPT:
        return np.arange(len(points))
    real, sizes = points.real, np.abs(values)
    span = (real[-1] - real[0]) or 1.0
    typical = np.median(sizes) or 1.0
    radii = np.hypot(typical, sizes)
    chords = 2 * typical * np.abs(np.diff(values)) / (radii[1:] * radii[:-1])
    density = np.minimum(2.5 * chords, 1.0) + 100 / len(points)
    density += 60 * np.diff(np.sqrt((real - real[0]) / span))
    density += 5 * np.diff(np.arcsinh(real / max(np.abs(points).min(), 1e-14 * span)))
    density = np.minimum(density, 1.0)
    position = np.cumsum(density) * min(1.0, MOST_LOW_BINS / density.sum())
    return np.append([0, 1], 1 + np.flatnonzero(np.diff(np.floor(position), prepend=0)))
