"""Modes for which rounding in the eigenvalue matters, and f where they might really lie."""

from dataclasses import dataclass

import numpy as np

from rkfd.arrays import EPS, Array
from rkfd.exteriors.base import Exterior
from rkfd.fitting.metrics import relative_errors
from rkfd.transverse.spectrum import Spectrum

NEGLIGIBLE = 1e-11
REACH = 1000  # roundings of λ. Over just one, the computed f may not move at all.


@dataclass(frozen=True, eq=False)
class Sensitivity:
    modes: Array  # ascending indices into the spectrum
    moved: list[tuple[Array, Array]]  # their eigenvalues moved one way, and f there
    noise: Array  # the relative error in each that no grid in double precision can avoid
    in_f: Array  # the part of it that is rounding in evaluating f


def find_sensitivity(
    exterior: Exterior, spectrum: Spectrum, values: Array, floor: float, tol: float | None
) -> Sensitivity:
    """Every computed eigenvalue is in doubt. An exact one is, if it is close to a singularity."""
    points = spectrum.eigenvalues
    low = np.searchsorted(points.real, exterior.deepest_well + 1e11 * spectrum.rounding, "right")
    bounds = spectrum.rounding + _rounding(exterior, points[:low])
    change = np.abs(exterior.dtn(points[:low] + REACH * bounds) - values[:low]) / REACH
    change = np.nan_to_num(relative_errors(change, values[:low], floor), nan=1.0)
    if spectrum.uncertainty is None:
        at_cutoff = np.abs(points[:low]) < REACH * bounds
        modes = np.flatnonzero(at_cutoff | (change > min(NEGLIGIBLE, (tol or 1) / 30)))
        bounds = bounds[modes]
    else:
        modes, bounds = np.arange(len(points)), spectrum.uncertainty
    if len(modes) == 0:
        return Sensitivity(modes, [], np.empty(0), np.empty(0))

    scatter, shaky = np.zeros(len(modes)), np.flatnonzero(change > NEGLIGIBLE)
    if len(shaky):
        scatter[np.searchsorted(modes, shaky)] = _scatter(exterior, points[shaky])
    points, values = points[modes], values[modes]
    places = [points - bounds, points + bounds]
    if np.iscomplexobj(points) and spectrum.uncertainty is not None:
        # An eigenvalue on or above the branch cut is not moved across it.
        lowered = np.maximum(points.imag - bounds, np.where(points.imag >= 0, 0, -np.inf))
        places += [points + 1j * bounds, points.real + 1j * lowered]
    moved = [(place, exterior.dtn(place)) for place in places]
    below, above = moved[0][1], moved[1][1]
    # A grid can follow the slope of f, as far as the rounding of its own steps allows.
    slope = np.abs(above - below) * np.minimum(1, _rounding(exterior, points) / bounds) / 2
    noise = relative_errors(np.abs(above + below - 2 * values) + slope + scatter, values, floor)
    in_f = relative_errors(slope / 2 + scatter, values, floor)
    return Sensitivity(modes, moved, np.nan_to_num(noise, nan=1.0), np.nan_to_num(in_f, nan=1.0))


def _rounding(exterior: Exterior, points: Array) -> Array:
    """How far λ is moved, in effect, by forming λ + c. That does not blur the branch point at 0."""
    sizes = np.abs(points)
    return EPS * (2 * sizes + np.minimum(exterior.deepest_well, 100 * sizes))


def _scatter(exterior: Exterior, points: Array) -> Array:
    """The rounding in f, from how it strays from a smooth curve close to each point."""
    shifts = np.sin(np.arange(-6, 7))  # uneven, so that they round in unrelated ways
    nearby = points + np.outer(shifts, REACH * _rounding(exterior, points))
    values = exterior.dtn(nearby.ravel()).reshape(nearby.shape)
    parabolas = np.linalg.qr(np.vander(shifts, 3))[0]

    def stray(samples: Array) -> Array:
        samples = samples - samples[6]
        return np.abs(samples - parabolas @ (parabolas.T @ samples)).max(axis=0)

    with np.errstate(all="ignore"):  # next to a pole it is 1/f that is smooth
        return 2 * np.fmin(stray(values), stray(1 / values) * np.abs(values[6]) ** 2)
