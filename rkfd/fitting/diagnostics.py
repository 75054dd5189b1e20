"""Refusals and warnings about a waveguide that hold whatever grid is fitted to it."""

import math

import numpy as np

from rkfd.arrays import EPS, Array
from rkfd.config.allowances import if_meant
from rkfd.conventions import SIGN_OF_LOSS
from rkfd.exceptions import InputError
from rkfd.exteriors.branch import NEARLY_REAL, is_continued
from rkfd.exteriors.function import Function
from rkfd.exteriors.resonances import poles_above
from rkfd.fitting.guide import NO_FLUX, Waveguide
from rkfd.fitting.metrics import chord_radius, largest_amplification
from rkfd.fitting.mode_target import ModeTarget
from rkfd.fitting.target import Target
from rkfd.transverse.laplacian import Laplacian

# An eigenvalue within this share of the largest k² from 0 is close to cutoff.
NEAR_CUTOFF = 1e-4
# So many of the most evanescent modes are looked at, since a resonance may turn the sign of one or
# two.
EVANESCENT_SAMPLES = 15
# A gain above this share of |f| in the user's function is more than rounding.
LEAST_REAL_GAIN = 1e-2
# An eigenvalue is close to a pole where f is this many times its usual size.
NEAR_POLE = 15.0
# Rounding of this share of f shows at a usual tol, and so marks a narrow resonance.
VISIBLE_ROUNDING = 1e-8


def largest_wave_number(guide: Waveguide) -> float:
    """Return the largest wave number in the exterior, or for a curved cut the one at the cut."""
    exterior = guide.exterior
    well = exterior.deepest_well if exterior.perimeter is None else -exterior.first_offset.real
    return math.sqrt(_background(guide) + max(well, 0))


def points_per_wavelength(guide: Waveguide) -> float | None:
    """Return the fewest mesh points per wavelength, along the guide or across it.

    It is None if no wave propagates, or if the guide has no mesh step.
    """
    exterior = guide.exterior
    axes = guide.transverse.axes if isinstance(guide.transverse, Laplacian) else ()
    across = max((axis.step for axis in axes if axis.points > 1), default=0.0)
    # Along x, the mesh goes through every layer. Across, it carries the waves that reach the cut.
    slowest = _background(guide) - exterior.offsets.real.min(initial=0)
    at_cut = max(_background(guide) - exterior.first_offset.real, 0)
    phase = max(exterior.step * math.sqrt(slowest), across * math.sqrt(at_cut))
    return 2 * math.pi / phase if phase else None


def diagnose(target: Target) -> list[str]:
    """Return the warnings about a guide: narrow resonances, and modes near cutoff or a pole.

    Raises `InputError` for gain or too coarse a mesh, unless the config's `allow` permits them.
    """
    guide = target.guide
    if target.contour:  # the side of a box, which is checked as a whole
        return []
    for word, find_fault in (("gain", _gain), ("coarse-mesh", _coarse_step)):
        fault = None if word in guide.allowed else find_fault(target)
        if fault:
            raise InputError(f"{fault} {if_meant(word)}")
    warnings = [_narrow_resonances(target)]
    if target.modes:
        warnings += [_near_cutoff(guide, target.modes), _near_pole(guide, target.modes)]
    return [text for text in warnings if text]


def _background(guide: Waveguide) -> float:
    """Return k_inf², or −min Re λ if that is larger, as when the user gives A and no k_inf."""
    return max(guide.shift.real, -guide.spectrum.extent[0], 0.0)


def branch_notes(guide: Waveguide) -> list[str]:
    """Return a note for the user if some modes take another root of λ than the bounded one.

    Those are backward modes, or nearly real modes that follow the rest of the spectrum. The list is
    empty if there are none.
    """
    points, exterior = guide.spectrum.eigenvalues, guide.exterior
    count = 0 if guide.directions is None else int(np.sum(guide.directions < 0))
    if count:
        return [
            f"{count:,} mode(s) are backward: uᴴMu < 0, so their power runs against their phase. "
            "The power decides their root. This takes K and M to have the sign of −∇²u − k²u."
        ]
    if not exterior.sector or guide.branch:
        return []
    points = points[points.real <= exterior.deepest_well]
    bounded, taken = guide.medium.dtn(points), exterior.dtn(points)
    count = int(np.sum(np.abs(taken - bounded) > 1e-12 * np.abs(bounded)))
    if exterior.sector < 0:
        text = "follow the rest of the spectrum, which amplifies, and take the same root"
    else:
        text = (
            "have a slight imaginary part on the side of gain, as a PML at the sides leaves. They "
            "take the outgoing root; `branch: bounded` takes the other"
        )
    return [f"{count:,} nearly real propagating mode(s) {text}."] if count else []


def _gain(target: Target) -> str | None:
    """Return a message that names the part of the guide that has gain, or None if none has."""
    guide = target.guide
    points = guide.spectrum.eigenvalues
    where = guide.medium.part_with_gain(guide.shift)
    if where or guide.amplifies:
        where = where or f"the operator, in {np.sum(points.imag < 0):,} of its eigenvalues,"
        return (
            f"time_convention: {where} has gain, which would make the absorber a source. Check "
            f"the convention: {SIGN_OF_LOSS}."
        )
    return _incoming_modes(guide) or _active_function(target)


def _incoming_modes(guide: Waveguide) -> str | None:
    """Return a message if propagating modes have more gain than a side PML explains, or else None.

    The bounded solution of such a mode travels towards the cut.
    """
    points = guide.spectrum.eigenvalues
    if not np.iscomplexobj(points):
        return None
    sector = guide.exterior.sector or 1e-300
    if guide.directions is not None:
        points = points.real + 1j * guide.directions * points.imag
        sector = NO_FLUX if guide.branch else NEARLY_REAL
    growing = is_continued(points, 1.0) & ~is_continued(points, sector)
    if not growing.any():
        return None
    return (
        f"operator: {growing.sum():,} propagating mode(s) have gain, in a spectrum that has loss "
        "on the whole, so their bounded root is incoming. Choose the root with `branch`."
    )


def _active_function(target: Target) -> str | None:
    """Return a message if the user's `dtn` function takes a wrong root, or else None.

    A passive exterior has Im f ≥ 0, and far above every resonance f is near +√λ.
    """
    exterior, spectrum = target.guide.exterior, target.guide.spectrum
    if not isinstance(exterior, Function):
        return None
    samples = target.samples()
    points, values = samples.points, samples.values
    order = np.argsort(points.real)
    evanescent = values[order][points.real[order] > spectrum.extent[1] / 2][-EVANESCENT_SAMPLES:]
    if spectrum.extent[1] > 0 and len(evanescent) and np.mean(evanescent.real < 0) > 0.5:
        return (
            f"dtn: it has Re f = {evanescent.real.min():.3g} for the most evanescent modes, so "
            "they grow away from the cut. f is −u′(0)/u(0), which is near +√λ there. Check its "
            "root."
        )
    passive = points.imag >= 0
    sizes = np.abs(values) + LEAST_REAL_GAIN * np.median(np.abs(values))
    if (
        largest_amplification(exterior, points[passive], values[passive], sizes[passive])
        > LEAST_REAL_GAIN
    ):
        return (
            "dtn: Im f has the sign of a source for some mode, whose wave then comes in. Check its "
            "root, and `time_convention`."
        )
    return None


def _coarse_step(target: Target) -> str | None:
    """Return a message if the mesh has fewer than π points per wavelength, or else None."""
    points = points_per_wavelength(target.guide)
    if points is None or points >= math.pi:
        return None
    return (
        f"h: the shortest wave has {points:.2f} points per wavelength, and the mesh cannot carry "
        "one with fewer than π. Use a smaller step, or check that it and the wave numbers are in "
        "one unit."
    )


def _narrow_resonances(target: Target) -> str | None:
    """Return a warning if the intervals hold resonances too narrow for doubles, or else None."""
    places = target.intervals.too_narrow() if target.intervals else np.empty(0)
    if len(places) == 0:
        return None
    listed = ", ".join(f"{place:.12g}" for place in places[:3])
    more = f" and {len(places) - 3} more" if len(places) > 3 else ""
    return (
        f"The resonance at λ = {listed}{more} is too narrow for double precision: no grid can "
        "follow f there. Leave it out of `intervals`, add loss, or fit the actual eigenvalues."
    )


def _near_cutoff(guide: Waveguide, modes: ModeTarget) -> str | None:
    """Return a warning if an eigenvalue is near the branch point of f at λ = 0, or else None."""
    reach = NEAR_CUTOFF * largest_wave_number(guide) ** 2 + float(modes.floor.at(0.0)) ** 2
    first, last = np.searchsorted(modes.points.real, [-reach, reach * (1 + EPS)])
    if first == last or 0 not in guide.exterior.branch_points:
        return None
    index = first + int(np.argmin(np.abs(modes.points[first:last])))
    if abs(modes.points[index]) > reach:
        return None
    return (
        f"The eigenvalue {modes.points[index].real:.3g} is at or close to cutoff (λ = 0), where f "
        f"has a branch point.{_consequence(modes, index)}"
    )


def _near_pole(guide: Waveguide, modes: ModeTarget) -> str | None:
    """Return a warning about the eigenvalue that is closest to a pole of f, or None if none is."""
    lowest = 0 if guide.exterior.branch_points else -np.inf  # no pole lies on the branch cut
    first, last = np.searchsorted(modes.points.real, [lowest, guide.exterior.smooth_above], "right")
    if first == last or len(guide.exterior.extents) == 0:
        return None
    points = modes.points[first:last]
    usual = chord_radius(points, largest_wave_number(guide) ** 2, guide.exterior.step)
    excess = np.abs(modes.values[first:last]) / usual
    excess[_next_to_pole(guide, modes, first + np.flatnonzero(excess > 1.5)) - first] += NEAR_POLE
    sensitivity = modes.sensitivity
    # Next to a narrow resonance f need not be large, but rounding in λ shows.
    shaky = sensitivity.modes[
        (sensitivity.noise > VISIBLE_ROUNDING)
        & (sensitivity.modes >= first)
        & (sensitivity.modes < last)
    ]
    excess[shaky[np.abs(points[shaky - first]) > 1e-6 * guide.exterior.deepest_well] - first] = (
        np.inf
    )
    index = int(np.argmax(excess))
    if excess[index] < NEAR_POLE:
        return None
    return (
        f"The eigenvalue {points[index].real:.6g} is at or close to a pole of f (a resonance of "
        f"the layers).{_consequence(modes, first + index)}"
    )


def _next_to_pole(guide: Waveguide, modes: ModeTarget, indices: Array) -> Array:
    """Return those of the mode `indices` that are far nearer to a pole of f than to the next mode.

    The result is empty unless there are at most three indices, and the exterior's phase counts its
    poles.
    """
    points = modes.points
    if (
        not 0 < len(indices) <= 3
        or len(points) < 2
        or np.iscomplexobj(points)
        or not getattr(guide.exterior, "is_sturmian", False)
        or not guide.exterior.branch_points
    ):
        return indices[:0]
    gaps = np.abs(points[np.where(indices > 0, indices - 1, 1)] - points[indices])
    ends = points[indices] + np.outer([-1, 1], gaps / 50)
    below, above = poles_above(guide.exterior, np.maximum(ends.ravel(), 0)).reshape(2, -1)
    return indices[below != above]


def _consequence(modes: ModeTarget, index: int) -> str:
    """Return the sentences that end a warning about mode `index`, which is near a singularity of f.

    They say how far rounding limits the accuracy there, and begin with a space.
    """
    noise = float(modes.sensitivity.noise[modes.sensitivity.modes == index].max(initial=0))
    if noise > 1e-9:
        return (
            f" Rounding alone makes f uncertain there by {min(noise, 1):.0e}, and no grid can do "
            "better. Change the frequency slightly, or add loss."
        )
    return " That mode is sensitive to small changes in the operator or the medium."
