"""Modes for which rounding in the eigenvalue matters, and f where they might really lie."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rkfd.arrays import EPS, Array
from rkfd.exteriors.base import Exterior
from rkfd.fitting.guide import Waveguide
from rkfd.fitting.metrics import Floor
from rkfd.transverse.given_spectra import Diagonal
from rkfd.transverse.laplacian import Laplacian
from rkfd.transverse.spectrum import nearest

# A relative change of f under this does not make a mode sensitive.
NEGLIGIBLE = 1e-11
# The slope of f is probed over so many roundings of λ. Over just one, the computed f may not move
# at all.
PROBE_ROUNDINGS = 1000
# Where f bends by this share within an eigenvalue's uncertainty, three values do not pin it down.
STRONG_BEND = 1e-2
# With so few modes and so many layers, a pass costs more in overhead than in arithmetic.
FEW_MODES, MANY_LAYERS = 500, 1000
# The most modes that are redone in long doubles, which are slow. Few lie so close to a pole.
MOST_EXTENDED = 256
# What is left of the rounding in long doubles, twice over. Where they are doubles, all of it.
EXTENDED_SHARE = min(1.0, 2 * float(np.finfo(np.longdouble).eps) / EPS)


@dataclass(frozen=True, eq=False)
class Extended:
    """Sensitive eigenvalues (`points`) and f at them (`values`), in long doubles.

    Several may round to the same double, and then belong to the same mode in `owners`.
    """

    owners: Array  # indices into `Sensitivity.modes`
    points: Array
    values: Array


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """The modes at which rounding in the eigenvalue changes f, and by how much."""

    modes: Array  # ascending indices into the spectrum
    # For each direction in which the eigenvalues are perturbed: the perturbed λ, and f there.
    moved: list[tuple[Array, Array]]
    noise: Array  # the relative error in each that no grid in double precision can avoid
    in_f: Array  # the part of it that is uncertainty in f itself
    extended: Extended | None = None


def noise_at(guide: Waveguide, points: Array) -> Array:
    """Return the absolute uncertainty of each eigenvalue λ, from rounding and the eigensolver."""
    spectrum = guide.spectrum
    noise = _roundings(guide, points)
    if spectrum.uncertainty is not None:
        index = nearest(spectrum.eigenvalues, points)
        noise += spectrum.uncertainty[index] * (spectrum.eigenvalues[index] == points)
    return noise


def prefetched_dtn(guide: Waveguide) -> Callable[[Array], Array]:
    """Return the guide's DtN function, precomputed at all the points that a fit will probe.

    That pays only for a few modes and many layers, where one pass through the layers then replaces
    several. Otherwise the plain function is returned.
    """
    exterior, points = guide.exterior, guide.spectrum.eigenvalues
    if len(points) > FEW_MODES or len(exterior.extents) < MANY_LAYERS:
        return exterior.dtn
    noise, far = noise_at(guide, points), PROBE_ROUNDINGS * _roundings(guide, points)
    places = np.unique([points, points - noise, points + noise, points + far])
    values = exterior.dtn(places)

    def dtn(asked: Array) -> Array:
        index = np.searchsorted(places, asked).clip(max=len(places) - 1)
        return values[index] if np.array_equal(places[index], asked) else exterior.dtn(asked)

    return dtn


def _roundings(guide: Waveguide, points: Array) -> Array:
    """Return the absolute rounding error of each λ, from forming T − k_inf² and evaluating f."""
    return guide.spectrum.rounding + rounding_of(guide.exterior, points)


def find_sensitivity(
    guide: Waveguide, dtn: Callable[[Array], Array], values: Array, floor: Floor, tol: float | None
) -> Sensitivity:
    """Find the modes at which rounding in λ changes f noticeably, and estimate by how much.

    `values` is `dtn` at every eigenvalue of the spectrum, and `floor` is the least divisor of a
    relative error. A small `tol` makes smaller changes count.

    Every eigenvalue from an eigensolver is in doubt. One that is given, or is in closed form, is in
    doubt only if it is close to a singularity of f.
    """
    exterior, spectrum = guide.exterior, guide.spectrum
    points = spectrum.eigenvalues
    low = np.searchsorted(points.real, exterior.singular_below + 1e11 * spectrum.rounding, "right")
    bounds = _roundings(guide, points[:low])
    change = np.abs(dtn(points[:low] + PROBE_ROUNDINGS * bounds) - values[:low]) / PROBE_ROUNDINGS
    change = np.nan_to_num(change / floor.scales(points[:low], values[:low]), nan=1.0)
    at_cutoff = np.abs(points[:low]) < PROBE_ROUNDINGS * bounds
    if spectrum.uncertainty is None:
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
    moved = [(place, dtn(place)) for place in places]
    below, above, scales = moved[0][1], moved[1][1], floor.scales(points, values)
    # A grid can follow the slope of f, as far as the rounding of its own steps allows.
    share = np.minimum(1, rounding_of(exterior, points) / np.maximum(bounds, 1e-300))
    slope, bend = np.abs(above - below) * share / 2, np.abs(above + below - 2 * values)
    noise = np.nan_to_num((bend + slope + scatter) / scales, nan=1.0)
    in_f = (slope / 2 + scatter + np.where(bend > STRONG_BEND * scales, bend, 0)) / scales
    extended = None
    if spectrum.uncertainty is None:
        # At cutoff, the rounding of the user's own T − k_inf² is what counts.
        chosen = np.flatnonzero(~at_cutoff[modes])
        extended = _extended(guide, points, chosen[np.argsort(-noise[chosen])[:MOST_EXTENDED]])
    return Sensitivity(modes, moved, noise, np.nan_to_num(in_f, nan=1.0), extended)


def _extended(guide: Waveguide, points: Array, chosen: Array) -> Extended | None:
    """Recompute the eigenvalues points[chosen], and f at them, in long doubles.

    Returns None if they are not real and known exactly, if the exterior cannot work in long
    doubles, or if those are no longer than doubles on this machine.
    """
    transverse, shift = guide.transverse, guide.shift.real
    exact = isinstance(transverse, Laplacian | Diagonal) and not np.iscomplexobj(points)
    if not exact or EXTENDED_SHARE == 1 or len(chosen) == 0:
        return None
    assert isinstance(transverse, Laplacian | Diagonal)
    exact_values = []
    for point in points[chosen]:
        slack = 8 * EPS * (abs(point) + abs(shift))
        exact_values.append(
            transverse.extended_eigenvalues(point + shift - slack, point + shift + slack)
        )
    owners = np.repeat(chosen, [len(part) for part in exact_values])
    eigenvalues = np.concatenate(exact_values) - (np.clongdouble(guide.k_inf) ** 2).real
    values = guide.exterior.extended_dtn(eigenvalues)
    if values is None or not np.all(np.isfinite(values)):
        return None
    return Extended(owners, eigenvalues, values)


def rounding_of(exterior: Exterior, points: Array) -> Array:
    """Return the effective absolute rounding error in each eigenvalue λ of `points`.

    Forming λ + c in a layer with the offset c perturbs λ by about EPS·|c|. The half-space uses λ
    itself, so near a branch point at 0 that contribution is capped in proportion to |λ|.
    """
    sizes = np.abs(points)
    blurred = np.minimum(exterior.deepest_well, 100 * sizes)
    return EPS * (2 * sizes + (blurred if 0 in exterior.branch_points else exterior.deepest_well))


def _scatter(exterior: Exterior, points: Array) -> Array:
    """Estimate the absolute rounding error in the computed f at each λ.

    It is twice the largest deviation of f from a parabola, over 13 points very close to λ.
    """
    shifts = np.sin(np.arange(-6, 7))  # uneven, so that they round in unrelated ways
    nearby = points + np.outer(shifts, PROBE_ROUNDINGS * rounding_of(exterior, points))
    values = exterior.dtn(nearby.ravel()).reshape(nearby.shape)
    parabolas = np.linalg.qr(np.vander(shifts, 3))[0]

    def stray(samples: Array) -> Array:
        """Return each column's largest deviation from its least-squares parabola."""
        samples = samples - samples[6]
        return np.abs(samples - parabolas @ (parabolas.T @ samples)).max(axis=0)

    with np.errstate(all="ignore"):  # next to a pole it is 1/f that is smooth
        return 2 * np.fmin(stray(values), stray(1 / values) * np.abs(values[6]) ** 2)
