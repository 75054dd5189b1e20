"""The definitions of the errors that rkfd reports."""

import math

import numpy as np

from rkfd.arrays import Array
from rkfd.exteriors.base import Exterior
from rkfd.exteriors.recurrence import halfspace_dtn
from rkfd.transverse.spectrum import Spectrum, shifted


def error_floor(spectrum: Spectrum, exterior: Exterior) -> float:
    """Where |f| is below this, `worst_mode` divides by this instead."""
    fallback = exterior.step or float(exterior.thicknesses.sum()) or 1.0  # all eigenvalues are zero
    return 1e-6 * (math.sqrt(spectrum.radius) or 1 / fallback)


def relative_errors(distances: Array, values: Array, floor: float) -> Array:
    return distances / np.maximum(np.abs(values), floor)


def chord_radius(points: Array, lowest: float, step: float) -> Array:
    """The scale s of the chordal distance: about the size of f where it has no pole or zero."""
    sizes = np.abs(points)
    return np.sqrt((sizes + abs(lowest)) * (1 + step**2 * sizes / 4)) + 1e-150


def chordal_distance(first: Array, second: Array, radius: Array) -> Array:
    with np.errstate(all="ignore"):
        sizes = np.hypot(radius, np.abs(first)) * np.hypot(radius, np.abs(second))
        return np.nan_to_num(2 * radius * np.abs(first - second) / sizes, nan=2.0)


def propagates_at_interface(exterior: Exterior, points: Array) -> Array:
    local = points.real + exterior.first_offset.real
    return (local < 0) & (exterior.step**2 * local > -4)


def largest_amplification(fitted: Array, scales: Array) -> float:
    """How far Im r falls below zero, in the units of `worst_mode`. A passive closure has 0."""
    return float(np.nan_to_num(np.max(-fitted.imag / scales, initial=0.0)))


def largest_reflection(exterior: Exterior, points: Array, exact: Array, fitted: Array) -> float:
    """max |R(r) − R(f)| over the modes that propagate at node 0, or 0 if none does."""
    waves = np.flatnonzero(propagates_at_interface(exterior, points))
    if len(waves) == 0:
        return 0.0
    own = halfspace_dtn(shifted(points[waves], -complex(exterior.first_offset)), exterior.step)
    exact, fitted = exact[waves], fitted[waves]
    with np.errstate(all="ignore"):
        change = np.abs(2 * own * (exact - fitted) / ((own + exact) * (own + fitted)))
    return float(np.nan_to_num(change, nan=2.0).max())
