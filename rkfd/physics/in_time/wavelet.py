"""A source's wavelet and its spectrum. Times are in steps, and frequencies in radians a step."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rkfd.arrays import Array

DELAY = 1.5  # periods before a Ricker wavelet's peak: it starts at 1e-8 of it
FINE = 2000  # frequencies at which a spectrum is tabulated
SKIRTS = 4, 16  # the powers by which the energy falls under a band and over it
FADE = 0.15  # the share of a run over which a wavelet that outlasts it is faded out
OVERSAMPLING = 8
TAIL = 0.01  # of the energy: what lies above the `highest` frequency


@dataclass(frozen=True, eq=False)
class Wavelet:
    kind: str  # ricker, band or wavelet
    values: Array  # the peak; the band's ends; or the wavelet at each step
    steps: int  # of the run

    @property
    def damping(self) -> float:
        """A field times exp(−damping·t) keeps the run, and loses what comes long after it."""
        return 0.5 / self.steps

    def samples(self) -> Array:
        """At each step. A band gets a pulse in its middle."""
        times = np.arange(self.steps)
        if self.kind == "ricker":
            squares = (self.values[0] * times / 2 - math.pi * DELAY) ** 2
            return (1 - 2 * squares) * np.exp(-squares)
        if self.kind == "band":
            width = min(6 / max(np.ptp(self.values), 1e-300), self.steps / 12)
            late = times - 6 * width
            return np.sin(self.values.mean() * late) * np.exp(-((late / width) ** 2) / 2)
        return np.pad(self.values[: self.steps], (0, max(self.steps - len(self.values), 0)))

    @cached_property
    def spectrum(self) -> tuple[Array, Array]:
        """Frequencies, even in their logarithm above 1/duration, and each one's share of energy."""
        edges = np.sinh(np.linspace(0, math.asinh(math.pi * self.steps), FINE + 1)) / self.steps
        omega = (edges[1:] + edges[:-1]) / 2
        size = np.hypot(omega, self.damping)
        if self.kind == "ricker":
            ratio = size / self.values[0]
            energy = ratio**4 * np.exp(-2 * (omega / self.values[0]) ** 2) * np.diff(edges)
        elif self.kind == "band":  # each octave counts alike
            low, high = self.values
            skirts = (size / max(low, self.damping)) ** SKIRTS[0], (high / size) ** SKIRTS[1]
            energy = np.minimum(np.minimum(*skirts), 1) * np.diff(edges) / size
        else:
            energy = self._measured(edges)
        return omega, energy / energy.sum()

    def _measured(self, edges: Array) -> Array:
        from scipy.fft import next_fast_len, rfft
        from scipy.special import erfc

        times = np.arange(self.steps)
        wavelet = self.samples() * np.exp(-self.damping * times)
        wavelet /= np.abs(wavelet).max()
        if len(self.values) >= self.steps:  # its end is not a jump that the run would see
            wavelet *= erfc(8 * ((times - self.steps) / (FADE * self.steps) + 0.5)) / 2
        length = next_fast_len(OVERSAMPLING * self.steps, real=True)
        power = np.abs(rfft(wavelet, length)) ** 2
        above = np.append(np.cumsum(power[::-1])[::-1], 0)  # from the top, so that tails survive
        places = np.arange(len(above)) * 2 * math.pi / length
        return np.maximum(-np.diff(np.interp(edges, places, above)), 0)

    @cached_property
    def peak(self) -> float:
        if self.kind == "ricker":
            return float(self.values[0])
        omega, energy = self.spectrum
        return float(omega[np.searchsorted(np.cumsum(energy), 0.5)])

    @cached_property
    def highest(self) -> float:
        if self.kind == "band":
            return float(self.values[1])
        omega, energy = self.spectrum
        return max(float(omega[np.searchsorted(np.cumsum(energy), 1 - TAIL)]), self.peak)
