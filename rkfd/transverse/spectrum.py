"""Where the eigenvalues of A lie: at known points, inside intervals, or both."""

from dataclasses import dataclass

import numpy as np

from rkfd.arrays import EPS, Array, real_if_possible
from rkfd.transverse.contour import Contour
from rkfd.transverse.modes import Modes

Interval = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Spectrum:
    """What is known of the eigenvalues λ of A = T − k_inf²·I.

    `eigenvalues` are distinct and ascend by real part. Any others lie in `intervals`. For a box's
    side, `contour` takes the place of both.
    """

    eigenvalues: Array
    multiplicities: Array
    route: str  # how the spectrum was found, and what an error on it means
    radius: float  # max|λ|, or a lower bound on it
    # The error bound of each eigenvalue; None if they are given or in closed form.
    uncertainty: Array | None = None
    intervals: tuple[Interval, ...] = ()
    condition: float = 1.0  # the condition number of the eigenvectors; 1 if they are orthonormal
    rounding: float = 0.0  # what subtracting k_inf² leaves in a closed-form eigenvalue near 0
    loss: float = 0.0  # the imaginary part of the intervals, from a lossy half-space
    contour: Contour | None = None  # in place of both: a path of λ

    @property
    def name(self) -> str:
        """A phrase for messages that says where an error or a bound holds."""
        if self.contour:
            return "on this side's path"
        if not self.intervals:
            return "on this operator's eigenvalues"
        low = len(self.eigenvalues)
        return "on the low modes and the interval above" if low else "on the whole intervals"

    @property
    def extent(self) -> Interval:
        """The lowest and highest real part."""
        ends = self._real_points()
        return float(ends.min()), float(ends.max())

    @property
    def sides(self) -> list[Interval]:
        """The range of Re λ on each side of 0 that has any, the negative side first.

        They are the paper's intervals [a1, b1] and [a2, b2].
        """
        ends = self._real_points()
        if any(lower < 0 < upper for lower, upper in self.intervals):
            ends = np.append(ends, 0.0)
        sides = [ends[ends <= 0]] if ends.min() < 0 else []
        sides += [ends[ends >= 0]] if ends.max() > 0 or not sides else []
        return [(float(side.min()), float(side.max())) for side in sides]

    def _real_points(self) -> Array:
        """Return Re λ of the eigenvalues and the intervals' ends, or of points along the path."""
        if self.contour:
            return self.contour.at(self.contour.places(2)).real
        return np.concatenate([self.eigenvalues.real, np.ravel(self.intervals)])


def shifted(eigenvalues: Array, shift: complex, uncertainty: Array | float = 0.0) -> Array:
    """Return eigenvalues − shift, with negative imaginary parts of rounding size set to zero.

    Left in, such a part would flip the sign of a propagating mode's root and make it a source.
    `uncertainty` is the error of the eigenvalues. The result is real if it can be.
    """
    points = eigenvalues - (shift if shift.imag else shift.real)
    if np.iscomplexobj(points):
        sizes = np.abs(points)
        # In a graded spectrum, the rounding of the largest says nothing about the smallest.
        noise = np.maximum(uncertainty, np.minimum(64 * EPS * sizes.max(), 1e-9 * sizes))
        points.imag[(points.imag <= 0) & (points.imag >= -noise)] = 0.0
    return real_if_possible(points)


def known_spectrum(
    eigenvalues: Array,
    shift: complex,
    route: str,
    uncertainty: Array | float = 0.0,
    condition: float = 1.0,
) -> Spectrum:
    """Return the spectrum of T − shift·I, from the eigenvalues of T, with equal ones merged.

    `route` says how they were computed, `uncertainty` bounds their errors, and `condition` is the
    condition number of the eigenvectors.
    """
    points = shifted(eigenvalues, shift, uncertainty)
    if np.ndim(uncertainty):
        uncertainty = np.asarray(uncertainty)[np.argsort(points)]
    points.sort()
    starts = np.flatnonzero(np.append(True, points[1:] != points[:-1]))
    multiplicities = np.diff(starts, append=len(points)).astype(np.int32)
    bounds = None
    if np.any(uncertainty):
        bounds = np.maximum.reduceat(np.broadcast_to(uncertainty, points.shape), starts)
    points = points[starts]
    radius = float(np.max(np.abs(points)))
    return Spectrum(points, multiplicities, route, radius, bounds, condition=condition)


def spectrum_of(modes: Modes, shift: complex, route: str) -> Spectrum:
    """Return the spectrum of T − shift·I from the modes of T. `route` names their source."""
    return known_spectrum(modes.eigenvalues, shift, route, modes.uncertainty, modes.condition)


def nearest(ascending: Array, points: Array) -> Array:
    """Return, for each point, the index of the nearest value in `ascending`.

    That array ascends by real part. Only the eight values nearest in that order are compared.
    """
    above = np.searchsorted(ascending.real, points.real)
    # Complex values can share a real part, so look a few places either way.
    near = np.clip(above[:, None] + np.arange(-4, 4), 0, len(ascending) - 1)
    return near[np.arange(len(points)), np.abs(ascending[near] - points[:, None]).argmin(axis=1)]
