"""The definitions of the errors that rkfd reports."""

import math
from dataclasses import dataclass

import numpy as np

from rkfd.arrays import Array
from rkfd.exteriors.base import Exterior
from rkfd.exteriors.recurrence import halfspace_dtn
from rkfd.transverse.spectrum import Spectrum, shifted

# The two bounds of `Floor`, as shares of √max|λ| and of √(|λ| + b).
FLOOR, LOCAL_FLOOR = 1e-6, 1e-3


@dataclass(frozen=True)
class Floor:
    """The least divisor of a relative error: `worst_mode` is |r − f|/max(|f|, floor).

    The floor is min(cap, 1e-3·√(|λ| + base)). It keeps a zero of f from dominating the error. Its
    second bound is local, so that a few huge eigenvalues cannot hide the low modes.
    """

    cap: float  # 1e-6·√max|λ|
    base: float  # b: the larger of −min Re λ and the second-smallest |λ|

    def at(self, points: Array | float) -> Array:
        """Return the floor at each of these values of λ."""
        return np.minimum(self.cap, LOCAL_FLOOR * np.sqrt(np.abs(points) + self.base))

    def scales(self, points: Array, values: Array) -> Array:
        """Return the divisor of the error at each λ: |f|, or the floor where that is larger.

        `points` has the λ, and `values` has f at each.
        """
        sizes = np.abs(values)
        small = np.flatnonzero(sizes < self.cap)
        sizes[small] = np.maximum(sizes[small], self.at(points[small]))
        return sizes


def error_floor(spectrum: Spectrum, exterior: Exterior) -> Floor:
    """Return the least divisor of relative errors on this spectrum: the manual's "guard"."""
    fallback = exterior.step or float(exterior.thicknesses.sum()) or 1.0  # all eigenvalues are 0
    radius, points = spectrum.radius or fallback**-2, spectrum.eigenvalues
    if not np.iscomplexobj(points):  # the smallest lie round the place of 0
        points = points[: np.searchsorted(points, 0) + 3]
    sizes = np.repeat(np.abs(points), np.minimum(spectrum.multiplicities[: len(points)], 2))
    sizes = np.append(sizes, np.abs(spectrum.sides if spectrum.contour else spectrum.intervals))
    second = np.partition(sizes, 1)[1] if len(sizes) > 1 else sizes[0]
    base = max(-spectrum.extent[0], second) or np.min(sizes[sizes > 0], initial=radius)
    return Floor(FLOOR * math.sqrt(radius), float(base))


def chord_radius(points: Array, lowest: float, step: float) -> Array:
    """Return the scale of the chordal distance at each λ: about |f| away from poles and zeros.

    `lowest` is the lowest Re λ of the spectrum, and `step` the mesh step, or 0 if there is none.
    """
    sizes = np.abs(points)
    return np.sqrt((sizes + abs(lowest)) * (1 + step**2 * sizes / 4)) + 1e-150


def chordal_distance(first: Array, second: Array, radius: Array) -> Array:
    """Return the Riemann-sphere distance, 0 to 2, between first/radius and second/radius.

    It works elementwise. Unlike a relative error, it stays meaningful at poles and zeros.
    """
    with np.errstate(all="ignore"):
        sizes = np.hypot(radius, np.abs(first)) * np.hypot(radius, np.abs(second))
        return np.nan_to_num(2 * radius * np.abs(first - second) / sizes, nan=2.0)


def propagates_at_interface(exterior: Exterior, points: Array) -> Array:
    """Return whether the mode of each eigenvalue λ propagates in the medium at the cut."""
    local = points.real + exterior.first_offset.real
    return (local < 0) & (exterior.step**2 * local > -4)


def largest_amplification(exterior: Exterior, points: Array, fitted: Array, scales: Array) -> float:
    """Return the largest gain of a boundary whose DtN function has the values `fitted` at `points`.

    The gain is −Im(fitted/ρ₀)·|ρ₀|/scales, with ρ₀ the density at the cut, and the opposite sign
    for a backward mode. `scales` are the divisors of the error. A passive boundary gives 0.
    """
    turn = abs(exterior.first_density) / exterior.first_density
    if turn != 1:
        fitted = turn * fitted
    if exterior.by_mode:
        fitted = np.sign(exterior.by_mode(points)) * fitted
    return float(np.nan_to_num(np.max(-fitted.imag / scales, initial=0.0)))


def largest_reflection(exterior: Exterior, points: Array, exact: Array, fitted: Array) -> float:
    """Return the largest error in the reflection coefficient of a mode that propagates at the cut.

    `exact` and `fitted` are f and r at the eigenvalues `points`. The error is |R(r) − R(f)|, where
    R(y) = (y₀ − y)/(y₀ + y), and y₀ is the DtN function of a half-space of the medium at the cut.
    It is 0 if no mode propagates.
    """
    waves = np.flatnonzero(propagates_at_interface(exterior, points))
    if len(waves) == 0:
        return 0.0
    local = shifted(points[waves], -complex(exterior.first_offset))
    uniform = halfspace_dtn(local, exterior.step, exterior.sectors(points[waves]))
    exact, fitted = exact[waves], fitted[waves]
    with np.errstate(all="ignore"):
        change = np.abs(2 * uniform * (exact - fitted) / ((uniform + exact) * (uniform + fitted)))
    return float(np.nan_to_num(change, nan=2.0).max())
