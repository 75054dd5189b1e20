"""The frequencies at which an echo is summed. They must follow the error, and not the source."""

from typing import NamedTuple

import numpy as np

from rkfd.arrays import Array
from rkfd.physics.in_time.wavelet import Wavelet

NEGLIGIBLE = 1e-18  # of the energy's peak. On a coarse mesh the error lies far out in the tail
FLATTENING = 0.04  # the frequencies are as dense as this power of the energy
# And denser like 1/ω, under this share of the highest that counts. The field of charges is 1/ω²
# times as large as a wave's, so much of it lies there.
LOW = {False: 0.12, True: 0.7}
FINEST = 200_000  # points at which their density is tabulated
WIDE = 25  # dampings: a narrow peak can hide in a bin that is wider
UNDER_A_TOP = np.array([-4, 0, 4, 10, 18, 28, 42, 62, 90, 130])  # edges of bins, in dampings


class Frequencies(NamedTuple):
    omega: Array
    energy: Array  # that each stands for: wavelets × frequencies
    widths: Array


def frequencies(
    wavelet: Wavelet, power: int, count: int, cutoffs: Array, share: float, has_charges: bool
) -> Frequencies:
    """A `share` of them go to the `cutoffs` of a guide, where the error has narrow peaks."""
    known, energies = _spectra(wavelet, power)
    damping, highest, middles = wavelet.damping, wavelet.highest, (known[1:] + known[:-1]) / 2
    envelope = (energies / energies.sum(axis=1, keepdims=True)).max(axis=0) / np.diff(known)
    envelope /= envelope.max()
    top = known[1 + np.flatnonzero(envelope > NEGLIGIBLE)[-1]]
    edges = np.union1d(
        known[known < top], np.linspace(0, top, min(int(2 * top / damping), FINEST) + 2)
    )
    omega = (edges[1:] + edges[:-1]) / 2
    level = np.interp(omega, middles, envelope)
    density = level**FLATTENING * (1 + LOW[has_charges] * highest / (omega + 2 * damping))
    density *= np.diff(edges) / (1 + (omega / (2.5 * highest)) ** 2)
    if len(cutoffs := np.sort(cutoffs[cutoffs < top])):
        after = np.searchsorted(cutoffs, omega)
        distance = np.abs(omega - cutoffs[np.clip([after - 1, after], 0, len(cutoffs) - 1)]).min(
            axis=0
        )
        peaks = density * level ** (2 * FLATTENING) / (distance + 1.5 * damping) ** 1.5
        density = (1 - share) * density / density.sum() + share * peaks / peaks.sum()
    places = np.append(0, np.cumsum(density))
    return binned(
        wavelet, power, np.interp(np.linspace(0, places[-1], 2 * count + 1), places, edges)
    )


def closer_under(found: Frequencies, wavelet: Wavelet, power: int, tops: Array) -> Frequencies:
    """With more bins at each of these, where an error rises steeply and then ends."""
    edges = np.append(0, np.cumsum(found.widths))
    tops = tops[np.interp(tops, found.omega, found.widths) > WIDE * wavelet.damping]
    more = np.ravel(tops[:, None] - wavelet.damping * UNDER_A_TOP)
    edges = np.union1d(edges, more[(more > 0) & (more < edges[-1])])
    marks = np.interp(np.arange(2 * len(edges) - 1) / 2, np.arange(len(edges)), edges)
    bins = np.searchsorted(edges, found.omega) - 1
    is_whole = np.isclose(np.diff(edges)[bins], found.widths, atol=0)
    marks[2 * bins[is_whole] + 1] = found.omega[is_whole]
    return binned(wavelet, power, marks)


def _spectra(wavelet: Wavelet, power: int) -> tuple[Array, Array]:
    known, energies = wavelet.spectra
    return known, energies * (((known[1:] + known[:-1]) / 2) ** 2 + wavelet.damping**2) ** power


def binned(wavelet: Wavelet, power: int, marks: Array) -> Frequencies:
    """The `marks` are by turns the edges of bins and their frequencies."""
    known, energies = _spectra(wavelet, power)
    above = np.pad(np.cumsum(energies[:, ::-1], axis=1)[:, ::-1], ((0, 0), (0, 1)))  # tails survive
    return Frequencies(
        marks[1::2],
        np.array([-np.diff(np.interp(marks[::2], known, x)) for x in above]),
        np.diff(marks[::2]),
    )
