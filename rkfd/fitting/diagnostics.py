"""Warnings about a waveguide that hold whatever grid is fitted to it."""

import math

import numpy as np

from rkfd.arrays import EPS, Array
from rkfd.conventions import SIGN_OF_LOSS
from rkfd.exteriors.branch import NEARLY_REAL, is_continued
from rkfd.exteriors.function import Function
from rkfd.exteriors.resonances import poles_above
from rkfd.fitting.guide import NO_FLUX, Waveguide
from rkfd.fitting.metrics import chord_radius
from rkfd.fitting.mode_target import ModeTarget
from rkfd.fitting.target import Target
from rkfd.transverse.laplacian import Laplacian

NEAR_CUTOFF = 1e-4  # of the largest k²
STRONGEST = 15  # evanescent modes to look at: a resonance may turn the sign of one or two
NEAR_POLE = 15.0  # times the usual size of f
SHAKY = 1e-8  # of f: rounding that shows at a usual tol, and so marks a narrow resonance


def largest_wave_number(guide: Waveguide) -> float:
    exterior = guide.exterior
    well = exterior.deepest_well if exterior.perimeter is None else -exterior.first_offset.real
    return math.sqrt(_background(guide) + max(well, 0))


def points_per_wavelength(guide: Waveguide) -> float | None:
    """For the shortest wave and the longest step; None if there is no wave or no step."""
    axes = guide.transverse.axes if isinstance(guide.transverse, Laplacian) else ()
    step = max([guide.exterior.step, *(axis.step for axis in axes if axis.points > 1)])
    # The user's grid carries no shear wave, and no wave of an outer shell.
    well = -guide.exterior.offsets.real.min(initial=0)
    product = step * math.sqrt(_background(guide) + well)
    return 2 * math.pi / product if product else None


def diagnose(target: Target) -> list[str]:
    guide = target.guide
    if target.contour:  # the box has its own
        return []
    found = [_gain(guide), _coarse_step(guide), _narrow_resonances(target), _growing_root(guide)]
    if target.modes:
        found += [_near_cutoff(guide, target.modes), _near_pole(guide, target.modes)]
    return [text for text in found if text]


def _background(guide: Waveguide) -> float:
    """k_inf², which shows in the spectrum where the operator is A itself."""
    return max(guide.shift.real, -guide.spectrum.extent[0], 0.0)


def branch_notes(guide: Waveguide) -> list[str]:
    """Which root was taken, where that is not the bounded one."""
    points, exterior = guide.spectrum.eigenvalues, guide.exterior
    if guide.directions is not None and (count := int(np.sum(guide.directions < 0))):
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


def _gain(guide: Waveguide) -> str | None:
    points = guide.spectrum.eigenvalues
    if guide.branch == "outgoing":
        return None
    where = guide.medium.amplifier(guide.shift)
    if where or guide.amplifies:
        subject = where or f"{np.sum(points.imag < 0):,} eigenvalues have an imaginary part that"
        return (
            f"The input amounts to gain: {subject} amplifies. The bounded solution is used. If "
            f"loss was meant, check `time_convention`: {SIGN_OF_LOSS}. If gain was meant, "
            "`branch: outgoing` lets growing waves leave."
        )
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
        f"{growing.sum():,} propagating mode(s) have gain, in a spectrum that has loss on the "
        "whole. They take the bounded root, which is incoming. `branch: outgoing` takes the other."
    )


def _growing_root(guide: Waveguide) -> str | None:
    """Far above every resonance, any passive exterior has f near +√λ."""
    if not isinstance(guide.exterior, Function) or guide.exterior.known_at is not None:
        return None
    spectrum = guide.spectrum
    points = np.append(spectrum.eigenvalues, np.ravel(spectrum.intervals) + 1j * spectrum.loss)
    highest = points[points.real > points.real.max() / 2][-STRONGEST:]
    if len(highest) == 0 or np.mean((values := guide.exterior.dtn(highest)).real < 0) <= 0.5:
        return None
    return (
        f"Your `dtn` has Re f = {values.real.min():.3g} for the most evanescent modes, so they "
        "grow away from the cut. f is −u′(0)/u(0), which is near +√λ there. Check its root."
    )


def _coarse_step(guide: Waveguide) -> str | None:
    points = points_per_wavelength(guide)
    if points is None or points >= math.pi:
        return None
    return (
        f"There are only {points:.2f} points per wavelength, fewer than π. The difference scheme "
        "cannot carry such a wave, and the grid reproduces the scheme. Use a smaller step."
    )


def _narrow_resonances(target: Target) -> str | None:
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
    lowest = 0 if guide.exterior.branch_points else -np.inf  # no pole lies on the branch cut
    first, last = np.searchsorted(modes.points.real, [lowest, guide.exterior.smooth_above], "right")
    if first == last or len(guide.exterior.extents) == 0:
        return None
    points = modes.points[first:last]
    usual = chord_radius(points, largest_wave_number(guide) ** 2, guide.exterior.step)
    excess = np.abs(modes.values[first:last]) / usual
    excess[_beside_pole(guide, modes, first + np.flatnonzero(excess > 1.5)) - first] += NEAR_POLE
    sensitivity = modes.sensitivity
    # Next to a narrow resonance f need not be large, but rounding in λ shows.
    shaky = sensitivity.modes[
        (sensitivity.noise > SHAKY) & (sensitivity.modes >= first) & (sensitivity.modes < last)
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


def _beside_pole(guide: Waveguide, modes: ModeTarget, indices: Array) -> Array:
    """Those of a few well-separated modes that have a pole far nearer than their neighbours."""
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
    noise = float(modes.sensitivity.noise[modes.sensitivity.modes == index].max(initial=0))
    if noise > 1e-9:
        return (
            f" Rounding alone makes f uncertain there by {min(noise, 1):.0e}, and no grid can do "
            "better. Change the frequency slightly, or add loss."
        )
    return " That mode is sensitive to small changes in the operator or the medium."
