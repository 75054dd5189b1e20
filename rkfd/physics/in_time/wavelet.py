"""A source's wavelet and its spectrum. Times are in steps, and frequencies in radians a step."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rkfd import limits
from rkfd.arrays import Array

DELAY = 1.5  # periods before a Ricker wavelet's peak: it starts at 1e-8 of it
FOLDS = 0.5  # by default, a field is damped by this many e-folds over the run
SPECTRUM_BINS = 2000  # frequencies at which a spectrum is tabulated
SKIRTS = 4, 16  # the powers by which the energy falls under a band and over it
PULSE_RATIO = 1.4  # a band is represented by pulses whose frequencies have this ratio
LEAK = 1e-3  # such a pulse has this fraction of its peak energy density in the rest of the band
FADE = 0.15  # the share of a run over which a wavelet that outlasts it is faded out
LONGEST_FADE = 0.5  # so that a run of under two periods keeps the start of its wavelet
STILL_ON = 1e-3  # of a wavelet's peak. What is left of a weaker one can be faded at any pace
ROUGHNESS = 4  # the order of the difference that measures what lies above a wavelet's band
OVERSAMPLING = 6  # sampled wavelets are zero-padded to at least this many times their length
TAIL = 0.01  # the fraction of the energy that lies above the `highest` frequency
MOST_WAVELETS = 6  # at most this many represent all the wavelets of a run
ALIKE_TOL = 1e-4  # two spectra are alike if their correlation is within this of 1
PER_OCTAVE = 8  # bins of an envelope. They reach down to one period in the longest run
ENVELOPE_EDGES = np.append(
    0, math.pi * 2 ** np.arange(-math.ceil(math.log2(limits.TIME_STEPS)), 1e-9, 1 / PER_OCTAVE)
)


def representative_rows(rows: Array) -> list[int]:
    """Return the indices of a few wavelets whose spectra represent those of all the `rows`.

    `rows` has the shape (wavelets, samples), and none may be all zero. The first is always chosen,
    and then repeatedly the one least like those chosen so far.
    """
    # The square root gives the tails of the spectra more weight.
    shapes = np.abs(np.fft.rfft(rows / np.abs(rows).max(axis=1, keepdims=True))) ** 0.5
    shapes /= np.linalg.norm(shapes, axis=1, keepdims=True)
    chosen = [0]
    while len(chosen) < MOST_WAVELETS:
        apart = 1 - (shapes @ shapes[chosen].T).max(axis=1)
        if not apart.max() > ALIKE_TOL:
            break
        chosen.append(int(np.argmax(apart)))
    return chosen


def _faded(row: Array) -> Array:
    """Return a wavelet that fills the run, with its end faded smoothly to zero.

    A fade of less than a period would add frequencies that the run lacks, and a longer one cuts
    into a stronger part. Where both are possible, the one that leaves less at high frequencies is
    taken.
    """
    erfc = np.vectorize(math.erfc)  # SciPy's takes longer to import than this takes to run
    periods = len(row) * np.linalg.norm(np.diff(row)) / np.linalg.norm(row) / (2 * math.pi)
    shares = [FADE]
    if periods < 1 / FADE and np.abs(row[int((1 - FADE) * len(row)) :]).max() > STILL_ON:
        shares.append(1 / max(float(periods), 1 / LONGEST_FADE))
    late = np.arange(len(row)) / len(row) - 1
    candidates = [row * erfc(8 * (late / share + 0.5)) / 2 for share in shares]
    return min(candidates, key=lambda x: float(np.linalg.norm(np.diff(x, ROUGHNESS))))


def _rebinned(energy: Array, edges: Array, marks: Array) -> Array:
    """Redistribute `energy` from the bins between `edges` to the bins between `marks`."""
    above = np.append(np.cumsum(energy[::-1])[::-1], 0)  # from the top, so that tails survive
    return np.maximum(-np.diff(np.interp(marks, edges, above)), 0)


@dataclass(frozen=True, eq=False)
class Wavelet:
    """The time function of a run's sources. By its `kind`, the `values` are:

    ricker: the peak frequency, and the delay in periods if that is not the usual one.
    band: the lowest and the highest frequency of any pulse.
    wavelet: the samples, as steps or as wavelets × steps.
    envelope: the energy in each bin of `ENVELOPE_EDGES`, as `band.py` makes it.
    """

    kind: str
    values: Array
    steps: int  # of the run
    folds: float = FOLDS

    @property
    def damping(self) -> float:
        """The rate per step at which fields are damped, so that times after the run count less."""
        return self.folds / self.steps

    def samples(self) -> Array:
        """Return the first wavelet's value at each step. A band gives a pulse at its centre."""
        times = np.arange(self.steps)
        if self.kind == "ricker":
            peak, delay = np.append(self.values, DELAY)[:2]
            squares = (peak * times / 2 - math.pi * delay) ** 2
            return (1 - 2 * squares) * np.exp(-squares)
        if self.kind == "band":
            width = min(6 / max(np.ptp(self.values), 1e-300), self.steps / 12)
            late = times - 6 * width
            return np.sin(self.values.mean() * late) * np.exp(-((late / width) ** 2) / 2)
        first = np.atleast_2d(self.values)[0]
        return np.pad(first, (0, self.steps - len(first)))

    @cached_property
    def faded(self) -> Array:
        """The wavelets with unit peak, as (wavelets, steps). Any that fill the run are faded out.

        Otherwise their spectra would show a final jump, which the run never sees.
        """
        rows = np.atleast_2d(self.values if self.kind == "wavelet" else self.samples())
        rows = rows / np.abs(rows).max(axis=1, keepdims=True)
        if rows.shape[1] < self.steps:
            return np.pad(rows, ((0, 0), (0, self.steps - rows.shape[1])))
        return np.array([_faded(row) for row in rows])

    @cached_property
    def spectra(self) -> tuple[Array, Array]:
        """The edges of the frequency bins, and each wavelet's share of its energy in each bin.

        The shares have the shape (wavelets, bins). Above 1/duration the bins are evenly spaced in
        the logarithm of the frequency.
        """
        edges = (
            np.sinh(np.linspace(0, math.asinh(math.pi * self.steps), SPECTRUM_BINS + 1))
            / self.steps
        )
        omega = (edges[1:] + edges[:-1]) / 2
        if self.kind == "band":
            energy = [part * np.diff(edges) for part in self._band_pulses(omega)]
        elif self.kind == "envelope":
            middles = (ENVELOPE_EDGES[1:] + ENVELOPE_EDGES[:-1]) / 2
            levels = np.interp(omega, middles, np.log(self.values / np.diff(ENVELOPE_EDGES)))
            energy = [np.exp(levels) * np.diff(edges)]
        else:  # a Ricker with its first step's jump, which limits an error near 1e-8
            energy = [self._sampled_energy(edges, row) for row in self.faded]
        return edges, np.array(energy) / np.sum(energy, axis=1, keepdims=True)

    def shares_between(self, marks: Array, power: int = 0) -> Array:
        """Return each wavelet's energy in the bins between the frequencies `marks`.

        The shape is (wavelets, bins). The energy is weighted by |s|^(2·`power`), where s = damping
        + iω.
        """
        edges, energies = self.spectra
        sizes = np.hypot((edges[1:] + edges[:-1]) / 2, self.damping)
        return np.array([_rebinned(row * sizes ** (2 * power), edges, marks) for row in energies])

    def _band_pulses(self, omega: Array) -> list[Array]:
        """Return the energy densities at `omega` of the pulses that represent a band.

        Their centres run from one end of the band to the other. None is narrower than the run
        allows, and outside the band they fall by the powers `SKIRTS`.
        """
        low, high = self.values
        least = math.pi / self.steps  # the width of the spectrum of a pulse that fills the run
        size, count = (
            np.hypot(omega, least),
            math.ceil(math.log(high / max(low, least), PULSE_RATIO)),
        )
        skirts = np.minimum((size / max(low, least)) ** SKIRTS[0], (high / size) ** SKIRTS[1])
        pulses = []
        for centre in np.geomspace(high, max(low, least), max(count, 0) + 1):
            pulse = np.exp(-(((omega - centre) / max(least, (PULSE_RATIO - 1) * centre / 2)) ** 2))
            pulses.append((pulse + LEAK) * np.minimum(skirts, 1))
        return pulses

    def level(self, omega: Array) -> Array:
        """Return the amplitude spectrum at `omega` relative to its peak, largest over wavelets."""
        edges, energies = self.spectra
        density = energies / np.diff(edges)
        return (
            np.interp(omega, edges[1:], (density / density.max(axis=1, keepdims=True)).max(axis=0))
            ** 0.5
        )

    def share_before(self, times: Array) -> Array:
        """Return the fraction of the source's energy that it has sent by each of `times`, in steps.

        Of several wavelets the earliest counts, and a band may send all of it at once.
        """
        if self.kind in ("band", "envelope"):
            return 1.0 * (times > 0)
        rows = np.atleast_2d(self.values if self.kind == "wavelet" else self.samples())
        sent = np.cumsum(rows**2, axis=1)
        sent = (sent / sent[:, -1:]).max(axis=0)
        return np.interp(times, np.arange(len(sent)), sent, left=0)

    def _sampled_energy(self, edges: Array, values: Array) -> Array:
        """Return the energy of the damped samples `values` in the bins between `edges`."""
        wavelet = values * np.exp(-self.damping * np.arange(self.steps))
        length = 2 ** math.ceil(math.log2(OVERSAMPLING * self.steps))
        power = np.abs(np.fft.rfft(wavelet, length)) ** 2
        return _rebinned(power, np.arange(len(power) + 1) * 2 * math.pi / length, edges)

    @cached_property
    def peak(self) -> float:
        """A Ricker wavelet's peak frequency, or else the median one, in radians per step."""
        if self.kind == "ricker":
            return float(self.values[0])
        return self._quantile(0.5)

    @cached_property
    def highest(self) -> float:
        """The frequency with TAIL of the energy above it, or a band's top, in radians per step."""
        if self.kind == "band":
            return float(self.values[1])
        return max(self._quantile(1 - TAIL), self.peak)

    def _quantile(self, share: float) -> float:
        """Return the frequency below which the wavelets have this share of their energy."""
        edges, energies = self.spectra
        return float(np.interp(share, np.cumsum(energies.mean(axis=0)), edges[1:]))
