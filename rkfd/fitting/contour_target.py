"""The DtN function on a path: adaptive samples to fit, and fresh points to check."""

from dataclasses import replace

import numpy as np

from rkfd import limits
from rkfd.arrays import EPS, Array
from rkfd.exteriors.base import Exterior
from rkfd.fitting.metrics import error_floor, largest_reflection
from rkfd.fitting.peaks import bisected, local_maxima, zoomed
from rkfd.rational.continued_fraction import ContinuedFraction
from rkfd.rational.samples import Samples
from rkfd.transverse.spectrum import Spectrum

# Points on each leg of the path, to check and to fit. The counts are coprime, so that the two
# differ.
MESH_PER_LEG, SAMPLES_PER_LEG = 37, 6
# The most by which f may change, relatively, between neighbouring points of each kind.
MESH_CHANGE, SAMPLE_CHANGE = 0.03, 0.3
# So many of the modes off the path are sampled at first. Any other that the fit misses is added.
FIRST_MODES = 150
SHORTEST_GAP = 1e-9  # between points of the mesh, as a share of a leg
MOST_POINTS = 250 * limits.DEGREE


class ContourTarget:
    """The part of a `Target` for a path in the complex plane, and for single modes off it.

    A *place* is a real parameter along the path, which `Contour.at` turns into λ. The public
    methods are those of `Target`.
    """

    def __init__(self, exterior: Exterior, spectrum: Spectrum) -> None:
        """Resolve f along the spectrum's path, and choose the first samples."""
        assert spectrum.contour
        self.exterior, self.spectrum, self.contour = exterior, spectrum, spectrum.contour
        self.floor = error_floor(spectrum, exterior)
        self.mesh, changes = self._resolved(self.contour.places(MESH_PER_LEG))
        steps = np.diff(np.floor(np.cumsum(changes) / SAMPLE_CHANGE), prepend=0)
        following = (self.mesh[1:] + self.mesh[:-1])[steps > 0] / 2
        self._places = np.union1d(self.contour.places(SAMPLES_PER_LEG), following)
        self._peaks = (np.empty(0), np.empty(0))
        self._modes = self.contour.modes[:: 1 + len(self.contour.modes) // FIRST_MODES]
        self._mode_errors = np.empty(0)

    def samples(self) -> Samples:
        """Return the current samples: those on the path, and then those of the modes off it."""
        return self.samples_at(np.append(self.contour.at(self._places), self._modes))

    def samples_at(self, points: Array) -> Samples:
        """Return minimax samples of f at these λ, weighted for the relative error on the path."""
        values, weights = self.exterior.dtn(points), self.contour.weights(points)
        if len(self.contour.modes):  # these take the root that decays, unless they only propagate
            off = np.isin(points, self.contour.modes)
            values[off] = replace(self.exterior, sector=0.0).dtn(points[off])
            weights = np.where(off, 1.0, weights)
        return Samples(points, values, weights / self.floor.scales(points, values), minimax=True)

    def members(self, points: Array) -> Array:
        """Return `points`, with NaN for each that is neither on the path nor one of its modes."""
        sizes = np.abs(points) + np.abs(self.contour.legs[:, 2]).max()
        on_path = self.contour.distances(points) <= 64 * EPS * sizes
        return np.where(on_path | np.isin(points, self.contour.modes), points, np.nan)

    def measure(self, fraction: ContinuedFraction) -> dict[str, float]:
        """Return a grid's errors on the path and its modes, by the names in `Target.measure`.

        The peaks of the error are kept for `add_missed`.
        """
        places, errors = self.error_curve(fraction)
        peaks = local_maxima(errors)
        self._peaks = places[peaks], errors[peaks]
        self._mode_errors = self._errors(fraction, self.contour.modes)
        worst = float(np.max(self._mode_errors, initial=errors.max()))
        points = self.contour.at(self.mesh)
        values, fitted = self.exterior.dtn(points), fraction.evaluate(points)
        return {
            "worst_mode": worst,
            "l2": float(np.linalg.norm(fitted - values) / np.linalg.norm(values)),
            "reflection": largest_reflection(self.exterior, points, values, fitted),
            "attainable": worst,
            "gain": 0.0,  # off the spectrum, the sign of Im r says nothing
        }

    def add_missed(self, level: float) -> bool:
        """Sample the last measurement's peaks above `level`, and return whether any was new."""
        (places, errors), before = self._peaks, len(self._places) + len(self._modes)
        self._places = np.union1d(self._places, places[errors > level])
        worst = np.argsort(-self._mode_errors)[:FIRST_MODES]
        missed = self.contour.modes[worst[self._mode_errors[worst] > level]]
        self._modes = np.union1d(self._modes, missed)
        return len(self._places) + len(self._modes) > before

    def error_curve(self, fraction: ContinuedFraction) -> tuple[Array, Array]:
        """Return places along the path, refined round each peak, and the grid's error at each."""

        def errors_at(places: Array) -> Array:
            return self._errors(fraction, self.contour.at(places))

        return zoomed(errors_at, self.mesh, errors_at(self.mesh), np.empty(0), fraction.n)

    def _errors(self, fraction: ContinuedFraction, points: Array) -> Array:
        """Return the grid's weighted relative error at each λ, or infinity if it is not finite."""
        exact = self.samples_at(points)
        errors = exact.errors(fraction.evaluate(points) - exact.values)
        return np.nan_to_num(errors, nan=np.inf, posinf=np.inf)

    def _resolved(self, places: Array) -> tuple[Array, Array]:
        """Bisect the gaps between `places` on the path until f changes little across each.

        Returns the refined places, and the relative change of f across each gap, at most
        `MESH_CHANGE`.
        """

        def changes(values: Array) -> Array:
            return 2 * np.abs(np.diff(values)) / (np.abs(values[1:]) + np.abs(values[:-1]))

        places, values = bisected(
            lambda at: [self.exterior.dtn(self.contour.at(at))],
            places,
            lambda at, values: (changes(values) > MESH_CHANGE) & (np.diff(at) > SHORTEST_GAP),
            MOST_POINTS,
            "the layers have far more resonances than a grid can hold. Take more of them into the "
            "box, or use fewer.",
        )
        return places, np.minimum(changes(values), MESH_CHANGE)
