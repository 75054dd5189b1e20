"""Transverse operators known only by their eigenvalues, or by intervals that hold them."""

from dataclasses import dataclass

import numpy as np

from rkfd.arrays import Array, Sparse
from rkfd.transverse.contour import Contour
from rkfd.transverse.modes import Modes
from rkfd.transverse.spectrum import Interval, Spectrum, spectrum_of


@dataclass(frozen=True, eq=False)
class Diagonal:
    """A transverse operator that is the diagonal matrix of these eigenvalues."""

    eigenvalues: Array

    @property
    def size(self) -> int:
        return len(self.eigenvalues)

    @property
    def modes(self) -> Modes:
        return Modes(self.eigenvalues, np.asarray, np.asarray)

    @property
    def hermitian(self) -> bool:
        return not np.any(self.eigenvalues.imag)

    def extended_eigenvalues(self, lower: float, upper: float) -> Array:
        """Return the real parts of the eigenvalues in [lower, upper], as long doubles."""
        values = self.eigenvalues.real
        return values[(values >= lower) & (values <= upper)].astype(np.longdouble)

    def matrices(self) -> tuple[Sparse, None]:
        """Return T as a sparse matrix, and None for the mass matrix."""
        from scipy.sparse import csr_array, diags

        return csr_array(diags(self.eigenvalues)), None

    def spectrum(self, shift: complex, smooth_from: float) -> Spectrum:
        """Return the spectrum of T − shift·I. All of it is known, so `smooth_from` is unused."""
        return spectrum_of(self.modes, shift, "eigenvalues as given; the errors hold on these only")


def surrogate(lowest: float, highest: float, points: int) -> Diagonal:
    """Return the paper's stand-in for an interval from `lowest` < 0 to `highest` > 0.

    It is a diagonal operator with `points` eigenvalues on each side of 0, spaced logarithmically
    from that end to ±1e-16.
    """
    below = -np.logspace(np.log10(-lowest), -16, points)
    return Diagonal(np.concatenate([below, np.logspace(-16, np.log10(highest), points)]))


@dataclass(frozen=True, eq=False)
class Intervals:
    """Any Hermitian operator with its spectrum inside these disjoint, ascending intervals."""

    intervals: tuple[Interval, ...]
    size = None
    modes = None
    hermitian = True

    def spectrum(self, shift: complex, smooth_from: float) -> Spectrum:
        """Return the spectrum of T − shift·I as shifted intervals, with no known eigenvalues."""
        intervals = tuple((a - shift.real, b - shift.real) for a, b in self.intervals)
        route = "intervals; worst_mode is the largest chordal distance anywhere inside them"
        radius, none = float(np.max(np.abs(intervals))), np.empty(0, int)
        return Spectrum(none + 0.0, none, route, radius, intervals=intervals, loss=-shift.imag)


@dataclass(frozen=True, eq=False)
class Open:
    """The operator along an open side of a box. A Sommerfeld path stands for its spectrum."""

    contour: Contour
    size = None
    modes = None
    hermitian = False

    def spectrum(self, shift: complex, smooth_from: float) -> Spectrum:
        """Return the spectrum of T − shift·I as a shifted path, with no known eigenvalues."""
        path = self.contour.shifted(shift)
        route = "a Sommerfeld path; worst_mode is the largest relative error anywhere on it"
        radius = float(np.abs(path.at(path.places(1))).max())
        return Spectrum(np.empty(0), np.empty(0, int), route, radius, contour=path)
