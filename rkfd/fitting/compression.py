"""Compress a spectrum: cut its sorted eigenvalues into bins on which f varies little."""

import numpy as np

from rkfd import limits
from rkfd.arrays import Array
from rkfd.exteriors.base import Exterior
from rkfd.exteriors.resonances import CLEARANCE, turns

FEW = 200  # so few modes are all kept
FEW_LOW = 500  # and so many, of those below where f turns smooth
MOST_LOW = 1600  # bins: four for each point of the longest grid
PER_OCTAVE = 9  # on the smooth part, about three times what a fit to 1e-12 needs
MOST_HIGH = 260
MOST_PHASES = 100_000  # low modes up to which the poles between them are looked for
DIP = 0.8  # a value this far under both its neighbours marks a zero
BESIDE_POLE = np.arange(-1, 4)  # bins of their own for two modes on each side of a pole


def first_bins(points: Array, values: Array, exterior: Exterior) -> Array:
    """The index at which each bin starts."""
    count, real = len(points), points.real
    if count <= FEW:
        return np.arange(count)
    # Above this, f has no singularity nearer than the size of λ itself.
    spread = float(np.abs(points[:FEW].imag).max())
    smooth_from = CLEARANCE * max(-real[0], exterior.smooth_above, spread)
    low = min(int(np.searchsorted(real, smooth_from, "right")), count - 1)
    starts = [_low_bins(points[:low], values[:low]), np.array([low, count - 1])]
    if FEW_LOW < low <= MOST_PHASES and len(exterior.extents):
        # A narrow resonance shows only in the modes beside it, which thinning would skip.
        jumps = np.flatnonzero(turns(exterior.dtn_and_phase(points[:low])[1]) > np.pi / 2)
        starts.append(np.add.outer(jumps[: limits.DEGREE], BESIDE_POLE).ravel().clip(0, low))
    if low > FEW_LOW:
        # The mode nearest a zero of f has the most weight in a relative error.
        sizes = np.abs(values[: low + 1])
        dips = 1 + np.flatnonzero(sizes[1:-1] < DIP * np.minimum(sizes[:-2], sizes[2:]))
        starts.append(np.add.outer(dips[: limits.DEGREE], [0, 1]).ravel())
    if real[-1] > real[low] > 0:
        bins = min(PER_OCTAVE * np.log2(real[-1] / real[low]) + 8, MOST_HIGH)
        # The error oscillates faster towards the top of the spectrum, as near any end point.
        share = np.linspace(1, 0, int(bins) + 1)[1:-1]
        edges = real[-1] * (real[low] / real[-1]) ** (1.15 * share**2 / (share + 0.15))
        starts.append(np.searchsorted(real, edges).clip(low, count - 1))
    return np.unique(np.concatenate(starts))


def _low_bins(points: Array, values: Array) -> Array:
    """Every mode, or if there are many, bins that follow the turns of f and crowd at cutoff."""
    if len(points) <= FEW_LOW:
        return np.arange(len(points))
    real, sizes = points.real, np.abs(values)
    span = (real[-1] - real[0]) or 1.0
    typical = np.median(sizes) or 1.0
    radii = np.hypot(typical, sizes)
    turns = 2 * typical * np.abs(np.diff(values)) / (radii[1:] * radii[:-1])
    density = np.minimum(2.5 * turns, 1.0) + 100 / len(points)
    density += 60 * np.diff(np.sqrt((real - real[0]) / span))
    density += 5 * np.diff(np.arcsinh(real / max(np.abs(points).min(), 1e-14 * span)))
    density = np.minimum(density, 1.0)
    position = np.cumsum(density) * min(1.0, MOST_LOW / density.sum())
    return np.append([0, 1], 1 + np.flatnonzero(np.diff(np.floor(position), prepend=0)))
