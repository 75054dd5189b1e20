"""The quadrature in frequency for the reflection error.

The frequencies are dense where the error is likely to be large or to vary fast, which is not always
where the source is strong.
"""

import math
from collections.abc import Sequence

import numpy as np

from rkfd.arrays import Array
from rkfd.layered.cutoffs import cutoffs
from rkfd.layered.model import LayeredModel
from rkfd.layered.modes import STEEPEST_MODE
from rkfd.layered.trapped import trapped_tops

# Energy below this fraction of its peak is ignored. It is so small because on a coarse mesh the
# error lies far out in the spectrum's tail.
NEGLIGIBLE = 1e-18
# The density of the frequencies is proportional to this power of the energy.
FLATTENING = 0.04
# The density rises like 1/ω below this fraction of the band's highest frequency. The key is whether
# there are charges, whose field is 1/ω² times as large as a wave's.
LOW_FREQUENCY_RANGE = {False: 0.4, True: 1.0}
ON_PEAKS = 0.4  # the share of the frequencies that go where the error has narrow peaks
# Between walls, resolving the modes' cutoffs may take up to this many times more frequencies.
IN_A_GUIDE = 6
WIDEST = 1 / 8  # No bin of a prediction is wider than this fraction of the range.
# Further bin edges lie this far below the top frequency of a trapped wave, in units of the damping.
UNDER_A_TOP = np.array([-4, 0, 6, 18, 42, 90])


def frequencies(model: LayeredModel, count: int, nodes: Sequence[tuple[int, ...]]) -> Array:
    """Choose about `count` frequencies for the model's band, or more if the error has peaks.

    For F frequencies the result has 2·F + 1 values in radians per step. The even entries are the
    edges of the bins, and the odd ones are their frequencies. `nodes` are the positions on the side
    at which sources may excite a trapped wave.
    """
    band = model.band
    peaks = model.tops[band.level(model.tops) ** 3 > NEGLIGIBLE]
    wanted = count / (1 - ON_PEAKS) if len(peaks) else count
    if all(map(model.scene.is_closed, model.axes)):
        standing = cutoffs(model)
        peaks = np.append(peaks, standing)
        in_band = np.count_nonzero(band.level(standing) ** 3 > NEGLIGIBLE)
        resolved = min(count * in_band / 2, 2 * band.highest * band.steps)
        most = IN_A_GUIDE * count / len(model.axes) ** 2
        wanted = max(wanted, min(resolved, most))
    edges, density = _density(model, peaks)
    places = np.append(0, np.cumsum(density))
    marks = np.interp(np.linspace(0, places[-1], 2 * round(wanted) + 1), places, edges)
    return _refined_near_tops(marks, trapped_tops(model, nodes), band.damping)


def without_wide_bins(marks: Array) -> Array:
    """Split the frequency bins that are wider than the fraction WIDEST of the whole range.

    In `marks` and in the result, the bins' edges alternate with their frequencies. A wavelet that
    starts with a jump has a faint spectrum up to the Nyquist frequency. A good PML may have most of
    its error there, and one frequency cannot represent all of that.
    """
    refined: list[Array] = [marks[:1]]
    for low, middle, high in zip(marks[:-1:2], marks[1::2], marks[2::2], strict=True):
        parts = math.ceil((high - low) / (WIDEST * marks[-1]))
        split = np.linspace(low, high, 2 * parts + 1)[1:]
        refined.append(split if parts > 1 else np.array([middle, high]))
    return np.concatenate(refined)


def _density(model: LayeredModel, peaks: Array) -> tuple[Array, Array]:
    """Return the edges of a fine grid of bins, and the relative number of frequencies in each.

    The density follows the band's energy, and is raised at low frequencies and around the
    frequencies `peaks`, where the error has narrow peaks.
    """
    band, known = model.band, model.band.spectra[0]
    damping, highest, middles = band.damping, band.highest, (known[1:] + known[:-1]) / 2
    energy = band.shares_between(known, model.source_power).max(axis=0) / np.diff(known)
    energy /= energy.max()
    # Far above the highest frequency that the mesh carries, a field dies within one cell.
    top = min(
        known[1 + np.flatnonzero(energy > NEGLIGIBLE)[-1]], model.speeds[1] * STEEPEST_MODE**0.5 / 2
    )
    peaks = np.sort(peaks[peaks < top])
    fine = np.linspace(0, top, min(math.ceil(2 * top / damping), 100 * len(known)) + 1)
    edges = np.union1d(known[known < top], fine if len(peaks) else top)
    omega = (edges[1:] + edges[:-1]) / 2
    level = np.interp(omega, middles, energy)
    low = LOW_FREQUENCY_RANGE[model.scene.equation.has_charges]
    density = level**FLATTENING * (1 + low * highest / (omega + 2 * damping))
    density *= np.diff(edges) / (1 + (omega / (2.5 * highest)) ** 2)
    if not len(peaks):
        return edges, density
    after = np.searchsorted(peaks, omega)
    distance = np.abs(omega - peaks[np.clip([after - 1, after], 0, len(peaks) - 1)]).min(axis=0)
    crowded = density * level ** (2 * FLATTENING) / (distance + 1.5 * damping) ** 1.5
    return edges, (1 - ON_PEAKS) * density / density.sum() + ON_PEAKS * crowded / crowded.sum()


def _refined_near_tops(marks: Array, tops: Array, damping: float) -> Array:
    """Add bins around each frequency in `tops`, where the error rises steeply and then drops.

    In `marks` and in the result, the bins' edges alternate with their frequencies. The new bins are
    a few times the `damping` wide.
    """
    if not len(tops):
        return marks
    more = np.ravel(tops[:, None] - damping * UNDER_A_TOP)
    edges = np.union1d(marks[::2], more[(more > 0) & (more < marks[-1])])
    return np.interp(np.arange(2 * len(edges) - 1) / 2, np.arange(len(edges)), edges)
