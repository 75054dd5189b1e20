"""Modes for which rounding in the eigenvalue matters, and f where they might really lie."""

from dataclasses import dataclass

import numpy as np

from rkfd.arrays import EPS, Array
from rkfd.fitting.metrics import relative_errors
from rkfd.waveguide.dtn import dtn
from rkfd.waveguide.medium import Medium
from rkfd.waveguide.spectrum import Spectrum

NEGLIGIBLE = 1e-11


@dataclass(frozen=True, eq=False)
class Doubt:
    modes: Array  # ascending indices into the spectrum
    moved: list[tuple[Array, Array]]  # their eigenvalues moved one way, and f there
    noise: Array  # the relative error in each that no grid in double precision can avoid
    blur: Array  # the part of it that is rounding in evaluating f or r


def _rounding(medium: Medium, points: Array) -> Array:
    """How far λ is moved, in effect, by forming λ + c. That does not blur the branch point at 0."""
    sizes = np.abs(points)
    return EPS * (2 * sizes + np.minimum(medium.deepest_well, 100 * sizes))


def find_doubt(
    medium: Medium, spectrum: Spectrum, values: Array, floor: float, tol: float | None
) -> Doubt:
    """Every computed eigenvalue is in doubt. An exact one is, if it is close to a singularity."""
    points = spectrum.eigenvalues
    if spectrum.uncertainty is None:
        low = np.searchsorted(points.real, medium.deepest_well + 1e11 * spectrum.rounding, "right")
        bounds = spectrum.rounding + _rounding(medium, points[:low])
        negligible = min(NEGLIGIBLE, (tol or 1) / 30)
        change = np.abs(dtn(medium, points[:low] + bounds) - values[:low])
        modes = np.flatnonzero(~(relative_errors(change, values[:low], floor) <= negligible))
        bounds = bounds[modes]
    else:
        modes, bounds = np.arange(len(points)), spectrum.uncertainty
    if len(modes) == 0:
        return Doubt(modes, [], np.empty(0), np.empty(0))

    points, values = points[modes], values[modes]
    places = [points - bounds, points + bounds]
    if np.iscomplexobj(points) and spectrum.uncertainty is not None:
        # An eigenvalue on or above the branch cut is not moved across it.
        lowered = np.maximum(points.imag - bounds, np.where(points.imag >= 0, 0, -np.inf))
        places += [points + 1j * bounds, points.real + 1j * lowered]
    moved = [(place, dtn(medium, place)) for place in places]
    below, above = moved[0][1], moved[1][1]
    # A grid can follow the slope of f, as far as the rounding of its own steps allows.
    slope = np.abs(above - below) * np.minimum(1, _rounding(medium, points) / bounds) / 2
    noise = relative_errors(np.abs(above + below - 2 * values) + slope, values, floor)
    blur = relative_errors(slope / 2, values, floor)
    return Doubt(modes, moved, np.nan_to_num(noise, nan=1.0), np.nan_to_num(blur, nan=1.0))
