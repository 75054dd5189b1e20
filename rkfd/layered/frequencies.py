"""The frequencies at which a reflection is summed. They follow the error, and not the source."""

import math
from collections.abc import Sequence

import numpy as np

from rkfd.arrays import Array
from rkfd.layered.cutoffs import cutoffs
from rkfd.layered.line import STEEPEST
from rkfd.layered.model import LayeredModel
from rkfd.layered.trapped import trapped_tops

NEGLIGIBLE = 1e-18  # of the energy's peak. On a coarse mesh the error lies far out in the tail
FLATTENING = 0.04  # the frequencies are as dense as this power of the energy
# They are denser like 1/ω under this share of the band's highest frequency. The second figure is
# for the field of charges, which is 1/ω² times as large as a wave's.
LOW = {False: 0.4, True: 1.0}
ON_PEAKS = 0.4  # the share of the frequencies that go where the error has narrow peaks
IN_A_GUIDE = 6  # times as many frequencies, at most, follow the cutoffs between walls
UNDER_A_TOP = np.array([-4, 0, 6, 18, 42, 90])  # edges of further bins, in units of the damping


def frequencies(model: LayeredModel, count: int, nodes: Sequence[tuple[int, ...]]) -> Array:
    """About `count` frequencies for the model's band, and more if the error has narrow peaks.

    The result has 2·F + 1 marks, which are by turns the edge of a bin and its frequency. `nodes`
    are the places on the side at which sources may set off a trapped wave.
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
    return _closer_under(marks, trapped_tops(model, nodes), band.damping)


def _density(model: LayeredModel, peaks: Array) -> tuple[Array, Array]:
    """The edges of fine bins, and the share of the frequencies that each is to have."""
    band, known = model.band, model.band.spectra[0]
    damping, highest, middles = band.damping, band.highest, (known[1:] + known[:-1]) / 2
    energy = band.shares_between(known, model.source_power).max(axis=0) / np.diff(known)
    energy /= energy.max()
    # Far above the highest frequency that the mesh carries, a field dies within one cell.
    top = min(
        known[1 + np.flatnonzero(energy > NEGLIGIBLE)[-1]], model.speeds[1] * STEEPEST**0.5 / 2
    )
    peaks = np.sort(peaks[peaks < top])
    fine = np.linspace(0, top, min(math.ceil(2 * top / damping), 100 * len(known)) + 1)
    edges = np.union1d(known[known < top], fine if len(peaks) else top)
    omega = (edges[1:] + edges[:-1]) / 2
    level = np.interp(omega, middles, energy)
    low = LOW[model.scene.equation.has_charges]
    density = level**FLATTENING * (1 + low * highest / (omega + 2 * damping))
    density *= np.diff(edges) / (1 + (omega / (2.5 * highest)) ** 2)
    if not len(peaks):
        return edges, density
    after = np.searchsorted(peaks, omega)
    distance = np.abs(omega - peaks[np.clip([after - 1, after], 0, len(peaks) - 1)]).min(axis=0)
    crowded = density * level ** (2 * FLATTENING) / (distance + 1.5 * damping) ** 1.5
    return edges, (1 - ON_PEAKS) * density / density.sum() + ON_PEAKS * crowded / crowded.sum()


def _closer_under(marks: Array, tops: Array, damping: float) -> Array:
    """With more bins at each of these frequencies, where an error rises steeply and then ends."""
    if not len(tops):
        return marks
    more = np.ravel(tops[:, None] - damping * UNDER_A_TOP)
    edges = np.union1d(marks[::2], more[(more > 0) & (more < marks[-1])])
    return np.interp(np.arange(2 * len(edges) - 1) / 2, np.arange(len(edges)), edges)
