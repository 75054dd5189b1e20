"""Spectra and envelopes of wavelets and recordings. Frequencies are in cycles per unit of time."""

from dataclasses import dataclass

import numpy as np

from rkfd.adapters.replay import Facts, Recording
from rkfd.arrays import Array

MOST_ROWS = 512  # channels or wavelets that are transformed
FEW_TRACES = 4  # a picture draws up to this many traces as curves, and more as an image
FADED = 0.1  # the share of a record that is faded out, so that its end adds no frequencies
PARTS = 8  # into which a record is cut for its envelope


@dataclass(frozen=True, eq=False)
class EnergySpectrum:
    """The energy at each of some rising frequencies, both of shape (count,)."""

    frequencies: Array
    energy: Array

    def share(self, low: float, high: float = np.inf) -> float:
        """Return the fraction of the energy that lies between two frequencies."""
        inside = (self.frequencies >= low) & (self.frequencies <= high)
        return float(self.energy[inside].sum() / self.energy.sum())

    def quantile(self, share: float) -> float:
        """Return the frequency below which the fraction `share` of the energy lies."""
        index = np.searchsorted(np.cumsum(self.energy), share * self.energy.sum())
        return float(self.frequencies[min(int(index), len(self.frequencies) - 1)])

    @property
    def band(self) -> tuple[float, float]:
        """The frequencies between which four fifths of the energy lie."""
        return self.quantile(0.1), self.quantile(0.9)


def spread_indices(count: int, most: int) -> Array:
    """Return at most `most` evenly spread indices below `count`, with the first and the last."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))


def _transformed(rows: Array, step: float) -> EnergySpectrum:
    """Return the summed energy spectrum of `rows`, of shape (traces, samples).

    The samples are `step` apart, and the end of each row is faded out first.
    """
    count = rows.shape[1]
    to_the_end = np.clip((count - np.arange(count)) / (FADED * count), 0, 1)
    rows = rows * np.sin(np.pi / 2 * to_the_end) ** 2
    parts = np.concatenate([rows.real, rows.imag]) if np.iscomplexobj(rows) else rows
    energy = np.sum(np.abs(np.fft.rfft(parts, 2 * count)) ** 2, axis=0)
    return EnergySpectrum(np.fft.rfftfreq(2 * count, step), energy)


def spectrum_of(recording: Recording, less: Recording | None = None) -> EnergySpectrum | None:
    """Return the energy spectrum of a recording, or of its difference from the recording `less`.

    The result is None for a snapshot, and for values that are all 0 or not finite.
    """
    chosen = spread_indices(len(recording.values), MOST_ROWS)
    rows = recording.values[chosen] - (less.values[chosen] if less else np.float64(0))
    rows = rows.astype(np.result_type(rows, float))
    if rows.shape[1] < 2 or not np.any(rows) or not np.isfinite(rows).all():
        return None
    if recording.times is not None:
        return _transformed(rows, abs(float(recording.times[1] - recording.times[0])))
    if recording.frequencies is not None:
        order = np.argsort(recording.frequencies)
        energy = np.sum(np.abs(rows) ** 2, axis=0)
        return EnergySpectrum(np.asarray(recording.frequencies)[order], energy[order])
    return None


def live_wavelets(facts: Facts) -> Array:
    """Return the run's wavelets that are not 0, as sources × samples, each with a peak of 1."""
    if facts.wavelets is None or facts.wavelets.shape[1] < 2:
        return np.empty((0, 0))
    rows = facts.wavelets[spread_indices(len(facts.wavelets), MOST_ROWS)]
    peaks = np.abs(rows).max(axis=1, keepdims=True)
    is_live = np.isfinite(peaks[:, 0]) & (peaks[:, 0] > 0)
    return rows[is_live] / peaks[is_live]


def source_spectrum(facts: Facts) -> EnergySpectrum | None:
    """Return the energy spectrum of the run's sources, or None if they are not known."""
    wavelets = live_wavelets(facts)
    if len(wavelets):
        return _transformed(wavelets, facts.step)
    if facts.band:
        return EnergySpectrum(np.linspace(*facts.band, 11), np.ones(11))
    return None


def onset_of(facts: Facts, frequency: float) -> float:
    """Return the amplitude with which the most abrupt wavelet starts, relative to its peak.

    A sine of this frequency that is switched on suddenly gives 1, whatever its phase.
    """
    onsets = [0.0]
    for wavelet in live_wavelets(facts):
        first, second = np.append(np.trim_zeros(wavelet, "f"), 0)[:2]
        slope = abs(second - first) / max(2 * np.pi * frequency * facts.step, 1e-300)
        onsets.append(min(float(np.hypot(abs(first), slope)), 1))
    return max(onsets)


def envelope(values: Array) -> Array:
    """Return the largest magnitude in each eighth of a record, of shape (channels, samples).

    NaN counts as infinite.
    """
    sizes = np.nan_to_num(np.abs(values), nan=np.inf, posinf=np.inf).max(axis=0).astype(float)
    return np.array([part.max(initial=0) for part in np.array_split(sizes, PARTS)])
