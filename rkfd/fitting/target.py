"""One interface for every kind of spectrum: samples to fit, and true errors to report."""

import copy
from dataclasses import dataclass

import numpy as np

from rkfd.arrays import Array
from rkfd.exceptions import InputError
from rkfd.fitting.contour_target import ContourTarget
from rkfd.fitting.guide import Waveguide
from rkfd.fitting.interval_target import IntervalTarget
from rkfd.fitting.mode_target import ModeTarget
from rkfd.fitting.settings import Settings
from rkfd.fitting.vector_errors import VectorErrors
from rkfd.rational.continued_fraction import ContinuedFraction
from rkfd.rational.samples import Samples, joined


@dataclass(frozen=True)
class Measurement:
    """The errors of one grid on the whole spectrum."""

    errors: dict[str, float]  # by the names that the result reports, such as "worst_mode"
    judged: str  # the name of the largest of those that `tol` applies to
    attainable: float  # that error, excusing places where rounding leaves f itself in doubt
    sampled: float  # the objective of the samples, but taken over the whole spectrum
    gain: float  # the grid's largest relative gain; 0 if it is passive

    @property
    def objective(self) -> float:
        """The error that is held to `tol`."""
        return self.errors[self.judged]


class Target:
    """What a grid is fitted to and measured on: a guide's f, on each part of its spectrum.

    The parts are `modes`, `intervals` and `contour`, each None where the spectrum has no such part.
    """

    def __init__(self, guide: Waveguide, settings: Settings) -> None:
        """Compute the guide's spectrum, and set up a part for each way in which it is known."""
        self.guide, self.settings = guide, settings
        spectrum = guide.spectrum
        self.modes: ModeTarget | None = None
        self.intervals: IntervalTarget | None = None
        self.vectors = VectorErrors(guide)
        self.contour = ContourTarget(guide.exterior, spectrum) if spectrum.contour else None
        # Without every eigenvalue there is no 2-norm; the worst mode bounds it.
        self.minimax = settings.objective == "worst-mode" or bool(spectrum.intervals)
        if spectrum.intervals and settings.training is not None:
            raise InputError(
                "training: a training vector needs every eigenvector, and this matrix is too large "
                "for that. Remove `training`, or use the matrix-free function rkfd.rkfit."
            )
        if len(spectrum.eigenvalues):
            self.modes = ModeTarget(guide, self._power(), settings.tol)
        if spectrum.intervals:
            self.intervals = IntervalTarget(guide.exterior, spectrum, settings.tol)

    def fresh_copy(self) -> "Target":
        """Return a copy that shares the values of f, and whose samples grow on their own."""
        other = copy.copy(self)
        other.modes, other.intervals = copy.copy(self.modes), copy.copy(self.intervals)
        other.contour = copy.copy(self.contour)
        return other

    def samples(self) -> Samples:
        """Return the current samples, which `add_missed` extends."""
        first, *rest = (part.samples() for part in self._parts())
        return joined(first, rest[0]) if rest else first

    def measure(self, fraction: ContinuedFraction) -> Measurement:
        """Return a grid's errors on the whole spectrum.

        Each part of the spectrum reports "worst_mode", "l2", "reflection", "attainable" and "gain",
        and the largest of each is taken. Where the eigenvectors are not orthogonal, errors on
        boundary fields are added.
        """
        parts = [part.measure(fraction) for part in self._parts()]
        errors = {name: max(part[name] for part in parts) for name in parts[0]}
        gain, attainable = errors.pop("gain"), errors.pop("attainable")
        if len(parts) > 1:
            errors["l2"] = errors["worst_mode"]
        condition, training = self.guide.spectrum.condition, self.settings.training
        if condition > 1:
            errors["operator_bound"] = condition * errors["worst_mode"]
            errors |= self._errors_on_vectors(fraction, errors["worst_mode"])
        if self.minimax or not self.modes:
            judged = _largest(errors, ("worst_mode", "worst_vector", "fresh"))
            amplification = errors[judged] / errors["worst_mode"] if errors["worst_mode"] else 1.0
            return Measurement(errors, judged, amplification * attainable, attainable, gain)
        sampled = self.modes.weighted_error()
        if training is not None:
            errors["training"] = (
                sampled if condition == 1 else self.vectors.on(fraction, training[:, None])
            )
        judged = _largest(errors, ("l2", "training", "fresh"))
        return Measurement(errors, judged, errors[judged], sampled, gain)

    def _errors_on_vectors(self, fraction: ContinuedFraction, worst: float) -> dict[str, float]:
        """Return a grid's errors on boundary fields, or nothing if the eigenvectors are unknown.

        "fresh" is the error on random vectors, and "worst_vector" the largest on any vector, which
        is at least the `worst` error on a mode. A Hermitian pencil needs no "worst_vector": in the
        norm of its mass matrix, that equals "worst_mode".
        """
        if self.guide.transverse.modes is None:
            return {}
        errors = {"fresh": self.vectors.fresh(fraction)}
        if not self.guide.transverse.hermitian:
            errors["worst_vector"] = max(self.vectors.worst(fraction), worst, errors["fresh"])
        return errors

    @property
    def provable(self) -> bool:
        """Whether the objective is one for which lower bounds are proved."""
        return self.settings.objective == "worst-mode"

    def members(self, points: Array) -> Array:
        """Return the point of the spectrum that each point equals up to rounding, or else NaN."""
        first, *rest = (part.members(points) for part in self._parts())
        return np.where(np.isfinite(first), first, rest[0]) if rest else first

    def samples_at(self, points: Array) -> Samples:
        """Return samples at these points of the spectrum, weighted as in `worst_mode`."""
        return self._parts()[0].samples_at(points)

    def add_missed(self, level: float) -> bool:
        """Add samples where the last measured error is above `level`. True if any is new."""
        added = [part.add_missed(level) for part in self._parts()]
        return any(added)

    def modal_power(self, vector: Array) -> Array:
        """Return a boundary field's squared modal amplitudes, summed for each distinct eigenvalue.

        The field is first scaled to a largest entry of 1.
        """
        power = np.abs(self.guide.modes().analyse(vector / np.abs(vector).max())) ** 2
        if not power.any():
            raise InputError("training: the vector lies on penalised nodes only. Choose another.")
        counts = self.guide.spectrum.multiplicities
        order = np.argsort(self.guide.eigenvalues())
        return np.add.reduceat(power[order], np.cumsum(counts) - counts)

    def _power(self) -> Array | None:
        """Return each distinct eigenvalue's least-squares weight, or None for a minimax fit."""
        if self.minimax:
            return None
        training = self.settings.training
        return (
            self.guide.spectrum.multiplicities if training is None else self.modal_power(training)
        )

    def _parts(self) -> list[ModeTarget | IntervalTarget | ContourTarget]:
        """Return those of `modes`, `intervals` and `contour` that this spectrum has."""
        return [part for part in (self.modes, self.intervals, self.contour) if part is not None]


def _largest(errors: dict[str, float], names: tuple[str, ...]) -> str:
    """Return the one of `names` whose error is largest, ignoring those that `errors` lacks."""
    return max((name for name in names if name in errors), key=errors.__getitem__)
