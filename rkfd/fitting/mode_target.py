"""The DtN function on known eigenvalues: a few samples to fit, and all of them to check."""

from collections.abc import Iterator

import numpy as np

from rkfd.arrays import Array
from rkfd.fitting.compression import first_bins
from rkfd.fitting.guide import Waveguide
from rkfd.fitting.metrics import error_floor, largest_amplification, largest_reflection
from rkfd.fitting.rounding import EXTENDED_SHARE, find_sensitivity, prefetched_dtn, rounding_of
from rkfd.rational.continued_fraction import ContinuedFraction
from rkfd.rational.samples import Samples
from rkfd.transverse.spectrum import nearest

CHUNK = 2**16
# A peak above this share of the level is sampled too, since a refit moves the error between samples
# by about the rest.
NEAR_MISS = 0.85
# A peak must be this many times the error at the nearest samples. A lower one may be rounding.
CLEAR_PEAK = 1.01


class ModeTarget:
    """The part of a `Target` for known eigenvalues. The public methods are those of `Target`.

    The sorted eigenvalues are cut into bins, and one mode of each bin stands for it in the fit.
    `power` is each distinct eigenvalue's weight in a least-squares fit; None asks for a minimax
    fit.
    """

    def __init__(self, guide: Waveguide, power: Array | None, tol: float | None) -> None:
        """Evaluate f at every eigenvalue, find the modes sensitive to rounding, and bin them.

        `tol` is the error to aim for, or None for a fit of given degree.
        """
        self.exterior, self.spectrum, self.power = guide.exterior, guide.spectrum, power
        self.floor = error_floor(self.spectrum, self.exterior)
        self.points = self.spectrum.eigenvalues
        self._dtn = prefetched_dtn(guide)
        self.values = self._dtn(self.points)
        self.sensitivity = find_sensitivity(guide, self._dtn, self.values, self.floor, tol)
        extended = self.sensitivity.extended
        if extended:
            self.values[self.sensitivity.modes[extended.owners]] = extended.values
        # A mode that cannot be met must not spoil the fit to the others.
        aim = max(tol, 1e-11) if tol and power is None else np.inf
        self._leniency = np.maximum(1, 4 * self.sensitivity.noise / aim)
        self._starts = first_bins(self.points, self.values, self.exterior)
        self._sensitive = np.empty(0, int)
        self._distances = np.empty(0)
        self._last: tuple[Array, Array] = np.empty(0), np.empty(0)
        sizes = np.abs(self.values)
        self._size = _norm(sizes, self.spectrum.multiplicities) or self.floor.cap
        self._weighted_size = self._size if power is None else _norm(sizes, power) or self.floor.cap

    def samples(self) -> Samples:
        """Return the samples to fit: one mode of each bin, with its weight.

        A mode at which rounding has spoilt a fit is sampled at its perturbed eigenvalues as well.
        """
        chosen, weights = self._representatives()
        points, values = self.points[chosen], self.values[chosen]
        _, here, there = np.intersect1d(chosen, self.sensitivity.modes, True, return_indices=True)
        weights[here] /= self._leniency[there]
        # A fit must not lean on the exact place of an eigenvalue that is known only roughly.
        again = np.isin(chosen[here], self._sensitive)
        for moved_points, moved_values in self.sensitivity.moved:
            points = np.append(points, moved_points[there[again]])
            values = np.append(values, moved_values[there[again]])
            weights = np.append(weights, weights[here[again]])
        if len(points) == 1:  # one value leaves a one-point grid free: add one of the same kind
            points = np.append(
                points, points + 2 * max(abs(points[0]), (1e6 * self.floor.cap) ** 2)
            )
            values, weights = np.append(values, self.exterior.dtn(points[1:])), weights.repeat(2)
        return Samples(points, values, weights, minimax=self.power is None)

    def members(self, points: Array) -> Array:
        """Return the eigenvalue that equals each point to within its uncertainty, or else NaN."""
        index = nearest(self.points, points)
        closest, bounds = self.points[index], self.spectrum.uncertainty
        slack = self.spectrum.rounding + rounding_of(self.exterior, closest)
        slack = 4 * (slack if bounds is None else slack + bounds[index])
        return np.where(np.abs(closest - points) <= slack, closest, np.nan)

    def samples_at(self, points: Array) -> Samples:
        """Return minimax samples of f at these λ, weighted for the relative error.

        The last values of f are cached, since a proof asks for the same points again.
        """
        index = nearest(self.points, points)
        if np.array_equal(self.points[index], points) and not self.sensitivity.extended:
            values = self.values[index]
        else:
            if not np.array_equal(self._last[0], points):
                self._last = points, self._dtn(points)
            values = self._last[1]
        return Samples(points, values, 1 / self.floor.scales(points, values), minimax=True)

    def scales(self, modes: Array | slice) -> Array:
        """Return the divisor of the error for these mode indices: |f|, or the floor if larger."""
        return self.floor.scales(self.points[modes], self.values[modes])

    def measure(self, fraction: ContinuedFraction) -> dict[str, float]:
        """Return a grid's errors over every eigenvalue, by the names in `Target.measure`.

        Each mode's |r − f| is kept for `add_missed` and `weighted_error`.
        """
        self._distances = np.zeros(len(self.points))
        reflection = amplification = 0.0
        for part, points, values in self._chunks():
            fitted = fraction.evaluate(points)
            distances = np.abs(fitted - values)
            distances[np.isnan(distances)] = np.inf
            self._distances[part] = np.maximum(self._distances[part], distances)
            reflection = max(reflection, largest_reflection(self.exterior, points, values, fitted))
            gain = largest_amplification(self.exterior, points, fitted, self.scales(part))
            amplification = max(amplification, gain)
        if len(self.sensitivity.modes):
            self._allow_for_rounding(fraction)
        worst = max(
            float(np.max(self._distances[part] / self.scales(part))) for part in self._slices()
        )
        l2 = _norm(self._distances, self.spectrum.multiplicities) / self._size
        attainable = float(self._attainable_errors().max()) if np.any(self._leniency > 1) else worst
        errors = {"worst_mode": worst, "l2": l2, "reflection": reflection}
        return errors | {"attainable": attainable, "gain": amplification}

    def _allow_for_rounding(self, fraction: ContinuedFraction) -> None:
        """Add the rounding of f and r to the error of the modes that are sensitive to it."""
        modes, extended = self.sensitivity.modes, self.sensitivity.extended
        allowance = self.sensitivity.in_f * self.scales(modes)
        allowance += fraction.rounding_error(self.points[modes])
        if extended:
            distances = np.abs(fraction.evaluate_extended(extended.points) - extended.values)
            self._distances[modes[extended.owners]] = 0
            distances = np.nan_to_num(distances.astype(float), nan=np.inf, posinf=np.inf)
            np.maximum.at(self._distances, modes[extended.owners], distances)
            allowance[extended.owners] *= EXTENDED_SHARE
        self._distances[modes] += allowance

    def weighted_error(self) -> float:
        """Return the last measured grid's relative least-squares error, weighted by `power`."""
        assert self.power is not None
        return _norm(self._distances, self.power) / self._weighted_size

    def add_missed(self, level: float) -> bool:
        """Give bins of their own to the modes whose last measured error is above `level`.

        For least squares, they are the modes whose bin has more error than its sample showed.
        Returns whether any sample was added.
        """
        chosen, weights = self._representatives()
        if self.power is None:
            errors = self._attainable_errors()
            bin_errors = np.maximum.reduceat(errors, self._starts)
            missed = np.flatnonzero(bin_errors > level)
        else:
            errors = self.power * self._distances**2
            bin_errors = np.add.reduceat(errors, self._starts)
            shown = np.zeros(len(self._starts))
            bins = np.searchsorted(self._starts, chosen, "right") - 1
            shown[bins] = (weights * self._weighted_size * self._distances[chosen]) ** 2
            significant = bin_errors > 0.5 * bin_errors.mean()
            missed = np.flatnonzero(
                significant
                & (np.isin(self._starts, self.sensitivity.modes) | (bin_errors > 1.1 * shown))
            )
        missed = missed[np.argsort(-bin_errors[missed])[: 50 + len(self._starts) // 3]]
        ends = np.append(self._starts[1:], len(self.points))
        worst = np.array(
            [self._starts[i] + np.argmax(errors[self._starts[i] : ends[i]]) for i in missed], int
        )
        if self.power is None:
            worst = np.union1d(worst, _other_peaks(errors, chosen, level)[: 3 * len(worst)])
        before = len(self._starts) + len(self._sensitive)
        sampled_in_vain = np.intersect1d(np.intersect1d(worst, chosen), self.sensitivity.modes)
        self._sensitive = np.union1d(self._sensitive, sampled_in_vain)
        starts = np.union1d(self._starts, np.concatenate([worst, worst + 1]))
        self._starts = starts[starts < len(self.points)]
        return len(self._starts) + len(self._sensitive) > before

    def _attainable_errors(self) -> Array:
        """Return each mode's relative error, scaled down where rounding puts `tol` out of reach."""
        errors = self._distances / self.scales(slice(None))
        errors[self.sensitivity.modes] /= self._leniency
        return errors

    def _representatives(self) -> tuple[Array, Array]:
        """Return the index of the mode that stands for each bin, and its weight in the fit."""
        starts, ends = self._starts, np.append(self._starts[1:], len(self.points))
        if self.power is None:
            chosen = (starts + ends - 1) // 2
            return chosen, 1 / self.scales(chosen)
        totals = np.add.reduceat(self.power, starts, dtype=float)
        # A mode that the training vector all but misses would only add rounding noise.
        used = totals > 1e-26 * totals.max()
        centres = np.add.reduceat(self.power * self.points.real, starts)[used] / totals[used]
        above = np.clip(np.searchsorted(self.points.real, centres), starts[used], ends[used] - 1)
        below = np.maximum(above - 1, starts[used])
        # The factor keeps rounding from deciding between two modes of equal weight.
        nearer_below = centres - self.points.real[below] < 1.001 * (
            self.points.real[above] - centres
        )
        return np.where(nearer_below, below, above), np.sqrt(totals[used]) / self._weighted_size

    def _slices(self) -> list[slice]:
        """Return slices that cover the eigenvalues in chunks, to limit the memory used."""
        return [slice(start, start + CHUNK) for start in range(0, len(self.points), CHUNK)]

    def _chunks(self) -> Iterator[tuple[slice | Array, Array, Array]]:
        """Yield (indices, λ, f) for each chunk of modes, then for the perturbed sensitive ones."""
        for part in self._slices():
            yield part, self.points[part], self.values[part]
        for points, values in self.sensitivity.moved:
            yield self.sensitivity.modes, points, values


def _other_peaks(errors: Array, sampled: Array, level: float) -> Array:
    """Return the indices of the modes at which the error peaks between samples, highest first.

    `errors` has each mode's error, and `sampled` the ascending indices of the sampled modes. Only
    peaks near `level` or above it count.
    """
    ends = np.maximum(errors[sampled[:-1]], errors[sampled[1:]])
    tops = np.maximum.reduceat(errors, sampled)[:-1]
    gaps = np.flatnonzero(tops > np.maximum(NEAR_MISS * level, CLEAR_PEAK * ends))
    gaps = gaps[np.argsort(-tops[gaps])]
    return np.array(
        [sampled[i] + np.argmax(errors[sampled[i] : sampled[i + 1]]) for i in gaps], int
    )


def _norm(sizes: Array, power: Array) -> float:
    """Return the weighted 2-norm √Σ power·sizes²."""
    return float(np.sqrt(np.einsum("i,i,i", sizes, sizes, power)))
