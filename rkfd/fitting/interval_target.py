"""The DtN function on intervals: adaptive samples to fit, and a search for the largest error."""

import numpy as np

from rkfd.arrays import EPS, Array
from rkfd.exceptions import InputError
from rkfd.exteriors.base import Exterior
from rkfd.fitting.interval_mesh import AT_POLE, base_places, inside, resolving_mesh
from rkfd.fitting.metrics import (
    chord_radius,
    chordal_distance,
    error_floor,
    largest_amplification,
    largest_reflection,
)
from rkfd.fitting.peaks import local_maxima, zoomed
from rkfd.rational.continued_fraction import ContinuedFraction
from rkfd.rational.partial_fractions import partial_fractions
from rkfd.rational.samples import Samples
from rkfd.transverse.spectrum import Spectrum

# The chordal length of f's path between two samples, which gives some eight for each resonance.
SAMPLE_TURN = 0.4
# Samples stay this far, relatively, from a resonance that rounding hides.
KEPT_CLEAR = 1e-6


class IntervalTarget:
    """The part of a `Target` for real intervals. The public methods are those of `Target`.

    Errors are chordal, since f has poles and zeros inside the intervals. They are relative where
    the intervals only hold the smooth rest of a computed spectrum. A *place* is the real part of λ.
    """

    def __init__(self, exterior: Exterior, spectrum: Spectrum, tol: float | None) -> None:
        """Resolve f on the spectrum's intervals, and choose the first samples.

        `tol` is the error to aim for, or None for a fit of given degree. Raises `InputError` if no
        error can be verified on these intervals.
        """
        self.exterior, self.spectrum = exterior, spectrum
        obstacle = exterior.interval_obstacle(spectrum)
        if obstacle:
            raise InputError(
                f"no error can be made true on an interval of λ: {obstacle}, or give the "
                "operator's eigenvalues."
            )
        self.chordal = len(spectrum.eigenvalues) == 0
        self.floor = error_floor(spectrum, exterior)
        if self.chordal and spectrum.extent[0] == 0 and not np.any(self._at(np.zeros(1))[1]):
            raise InputError(
                "operator.intervals: they start at cutoff (λ = 0), where f is zero and no grid "
                "has a small relative error. Start at the lowest positive eigenvalue, or below 0."
            )
        self.mesh = resolving_mesh(exterior, spectrum)
        # Where rounding alone moves f by more than the aim, no fit can follow it.
        self._resolution = max(tol or 1e-6, 1e-10)
        # Such a resonance is given a wide berth, so that it does not spoil the fit elsewhere.
        hopeless = self.mesh.noise.max() > self._resolution
        self._usable = max(self._resolution / 1e4, 1e-12) if hopeless else np.inf
        self._places = self._first_places()
        self._peaks = (np.empty(0), np.empty(0))

    def too_narrow(self, margin: float = 1.0) -> Array:
        """Return Re λ of each resonance that double precision cannot resolve, the worst first.

        With a `margin` above 1, those within that factor of being unresolved count too.
        """
        mesh = self.mesh
        rough = np.flatnonzero(mesh.noise > self._resolution / margin)
        apart = np.diff(mesh.places[rough]) > 1e-4 * np.abs(mesh.places[rough][1:])
        groups = np.split(rough, np.flatnonzero(apart) + 1) if len(rough) else []
        peaks = np.array([group[np.argmax(mesh.noise[group])] for group in groups], int)
        return mesh.places[peaks[np.argsort(-mesh.noise[peaks])]]

    def samples(self) -> Samples:
        """Return the current samples of the intervals, which `add_missed` extends."""
        return self.samples_at(self._points(self._places))

    def members(self, points: Array) -> Array:
        """Return `points`, with NaN for each that is not in the intervals."""
        within = inside(points.real, self.spectrum.intervals) & (points.imag == self.spectrum.loss)
        return np.where(within, points, np.nan)

    def samples_at(self, points: Array) -> Samples:
        """Return minimax samples of f at these λ, weighted for the chordal or relative error."""
        values = self.exterior.dtn(points)
        if not self.chordal:
            return Samples(points, values, 1 / self.floor.scales(points, values), True)
        radii = self._radii(points.real)
        return Samples(points, values, 2 * radii / (radii**2 + np.abs(values) ** 2), True, radii)

    def measure(self, fraction: ContinuedFraction) -> dict[str, float]:
        """Return a grid's errors on the intervals, by the names in `Target.measure`.

        The peaks of the error are kept for `add_missed`.
        """
        places, errors = self.error_curve(fraction)
        usable = self._is_usable(places)
        attainable = np.where(usable, errors, 0)
        peaks = local_maxima(attainable)
        self._peaks = places[peaks], attainable[peaks]
        points, values = self._at(places)
        fitted = fraction.evaluate(points)
        worst = max(float(errors.max()), float(self.mesh.noise.max()))
        scales, l2 = self.floor.scales(points, values), worst
        if self.chordal:
            radii = self._radii(places)
            scales = np.hypot(radii, np.abs(values)) * np.hypot(radii, np.abs(fitted)) / (2 * radii)
            even, exact = self._at(
                base_places(self.spectrum.intervals, self.exterior.branch_points, 8)
            )
            l2 = float(
                np.linalg.norm(fraction.evaluate(even) - exact) / (np.linalg.norm(exact) or 1)
            )
        return {
            "worst_mode": worst,
            "l2": l2,
            "reflection": largest_reflection(self.exterior, points, values, fitted),
            "attainable": float(attainable.max()),
            "gain": largest_amplification(
                self.exterior, points[usable], fitted[usable], scales[usable]
            ),
        }

    def add_missed(self, level: float) -> bool:
        """Sample the last measurement's peaks above `level`, and return whether any was new."""
        places, errors = self._peaks
        missed = self._fittable(places[errors > level])
        before = len(self._places)
        self._places = np.union1d(self._places, missed)
        return len(self._places) > before

    def error_curve(self, fraction: ContinuedFraction) -> tuple[Array, Array]:
        """Return ascending values of Re λ, and the grid's error at each.

        They are the resolving mesh, with more points round the grid's poles and the error's peaks.
        """
        return zoomed(
            lambda places: self._errors(fraction, places, self._at(places)[1]),
            self.mesh.places,
            self._errors(fraction, self.mesh.places, self.mesh.values),
            self._around_poles(partial_fractions(fraction).poles),
            fraction.n,
            lambda places: inside(places, self.spectrum.intervals),
        )

    def _around_poles(self, poles: Array) -> Array:
        """Return values of Re λ clustered round each of a grid's poles.

        A pole near the intervals makes a spike in the error that the mesh would miss.
        """
        clusters = [np.empty(0)]
        for pole in poles - 1j * self.spectrum.loss:
            near, far = max(abs(pole.imag) / 4, EPS * abs(pole)), abs(pole) / 10
            if 0 < near < far:
                offsets = np.geomspace(near, far, int(2 * np.log2(far / near)) + 2)
                clusters.append(pole.real + np.concatenate([-offsets, [0], offsets]))
        return np.concatenate(clusters)

    def _first_places(self) -> Array:
        """Return Re λ of the first samples: a coarse set, and more wherever f changes quickly."""
        mesh = self.mesh
        turns = chordal_distance(mesh.values[1:], mesh.values[:-1], self._radii(mesh.places[1:]))
        following = 1 + np.flatnonzero(np.diff(np.floor(np.cumsum(turns) / SAMPLE_TURN), prepend=0))
        base = base_places(self.spectrum.intervals, self.exterior.branch_points, per_octave=5)
        places = self._fittable(np.union1d(base, mesh.places[following]))
        return places if len(places) > 1 else np.append(base, base[-1] + (abs(base[-1]) or 1))

    def _fittable(self, places: Array) -> Array:
        """Return those of the `places` (Re λ) at which f is accurate enough to be fitted."""
        moderate = np.abs(self._at(places)[1]) < AT_POLE * self._radii(places)
        return places[self._is_usable(places) & moderate]

    def _is_usable(self, places: Array) -> Array:
        """Return whether each place is clear of every resonance that rounding hides."""
        rough = np.append(self.mesh.places[self.mesh.noise > self._usable], np.inf)
        above = np.searchsorted(rough, places)
        nearest = np.minimum(rough[above] - places, np.abs(places - rough[above - 1]))
        return nearest > KEPT_CLEAR * np.abs(places)

    def _errors(self, fraction: ContinuedFraction, places: Array, values: Array) -> Array:
        """Return the grid's chordal or relative error at `places` (Re λ), where f has `values`."""
        fitted = fraction.evaluate(places + 1j * self.spectrum.loss)
        if self.chordal:
            return chordal_distance(fitted, values, self._radii(places))
        errors = np.abs(fitted - values) / self.floor.scales(places, values)
        return np.nan_to_num(errors, nan=np.inf, posinf=np.inf)

    def _points(self, places: Array) -> Array:
        """Return λ for these real parts. A lossy half-space gives all the same imaginary part."""
        return places + 1j * self.spectrum.loss if self.spectrum.loss else places

    def _at(self, places: Array) -> tuple[Array, Array]:
        """Return λ and f(λ), for these real parts of λ."""
        points = self._points(places)
        return points, self.exterior.dtn(points)

    def _radii(self, places: Array) -> Array:
        """Return the scale of the chordal distance at these real parts of λ."""
        return chord_radius(places, self.spectrum.extent[0], self.exterior.step)
