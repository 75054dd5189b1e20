"""Points that resolve the DtN function on intervals, its narrowest resonances included."""

from dataclasses import dataclass

import numpy as np

from rkfd.arrays import EPS, Array
from rkfd.exteriors.base import Exterior
from rkfd.exteriors.resonances import turns
from rkfd.fitting.metrics import chord_radius, chordal_distance
from rkfd.fitting.peaks import bisected
from rkfd.transverse.spectrum import Interval, Spectrum

MOST_POINTS = 1_000_000
# The most that the phase (in radians) and f (chordally) may change across a gap, so that no peak of
# the error fits inside one.
MOST_TURN, MOST_CHORD = 0.1, 0.05
# A gap that turns the phase by so many radians casts doubt on a much wider one next to it.
HINT_TURN = 0.02
# A value of f that is this many times its usual size has lost its digits.
AT_POLE = 1e6


@dataclass(frozen=True, eq=False)
class ResolvingMesh:
    """Points of the intervals between which f has no hidden feature, with f at each."""

    places: Array  # real parts, ascending
    values: Array
    noise: Array  # the chordal distance that f moves when λ is rounded


def base_places(
    intervals: tuple[Interval, ...], branches: tuple[float, ...], per_octave: float
) -> Array:
    """Return ascending points of the intervals, dense near their ends and f's branch points.

    There are about `per_octave` for each doubling of the distance from a branch point.
    """
    places = []
    for a, b in intervals:
        places.append(a + (b - a) * _chebyshev(int(6 * per_octave)))
        # Even with no branch point at 0, f varies on the scale of |λ|.
        for branch in {0.0, *(point for point in branches if point >= 0 or a < point / 2)}:
            for sign, near, far in ((1, a - branch, b - branch), (-1, branch - b, branch - a)):
                if far > 0:
                    distances = _geometric(near, far, per_octave, 4 * EPS * abs(branch))
                    places.append(np.clip(branch + sign * distances, a, b))
    return np.unique(
        np.clip(np.concatenate([*places, np.ravel(intervals)]), intervals[0][0], intervals[-1][1])
    )


def _chebyshev(count: int) -> Array:
    """Return `count` Chebyshev points inside (0, 1), which crowd towards both ends."""
    return np.sin(np.linspace(0, np.pi / 2, count + 2)[1:-1]) ** 2


def _geometric(near: float, far: float, per_octave: float, least: float) -> Array:
    """Return distances from `near` to `far`, with about `per_octave` for each doubling.

    If `near` is negative or negligible, the first distance is 0, and the next is at least `least`.
    """
    if near > 1e-28 * far:
        return near * (far / near) ** _chebyshev(int(per_octave * (2 + np.log2(far / near))))
    # At a branch point f changes like a square root, so that half the points a decade will do.
    return np.append(0, np.geomspace(max(1e-28 * far, least), far, int(45 * per_octave)))


def inside(places: Array, intervals: tuple[Interval, ...]) -> Array:
    """Return whether each place lies in one of these disjoint, ascending intervals."""
    lower, upper = np.transpose(intervals)
    which = np.searchsorted(lower, places, "right") - 1
    return (which >= 0) & (places <= upper[which])


def resolving_mesh(exterior: Exterior, spectrum: Spectrum) -> ResolvingMesh:
    """Return points of the spectrum's intervals that resolve every feature of f, with f at each.

    It bisects the gaps of `base_places` wherever f changes quickly, or the phase of the field does.
    The phase reveals narrow poles that the values of f would miss.
    """
    lowest, loss = spectrum.extent[0], 1j * spectrum.loss

    def is_coarse(places: Array, values: Array, phases: Array) -> Array:
        """Return whether f or the phase changes too much across each gap between the places."""
        radii, turned = chord_radius(places[1:], lowest, exterior.step), turns(phases)
        coarse = (turned > MOST_TURN) | (
            chordal_distance(values[1:], values[:-1], radii) > MOST_CHORD
        )
        if np.iscomplexobj(phases):  # two zeros in one gap show only in the gaps next to it
            widths = np.pad(np.diff(places), 1, constant_values=np.inf)
            hinted = np.pad(turned > HINT_TURN, 1)
            for side in (slice(None, -2), slice(2, None)):
                coarse |= hinted[side] & (widths[1:-1] > 3 * widths[side])
        return coarse & inside((places[1:] + places[:-1]) / 2, spectrum.intervals)

    def to_split(places: Array, *values: Array) -> Array:
        """Return whether each gap is too coarse, and still wider than rounding."""
        rounding = EPS * np.abs(places[1:] + places[:-1]) + 1e-30 * spectrum.radius
        return is_coarse(places, *values) & (np.diff(places) > rounding)

    places, rough, phases = bisected(
        lambda at: exterior.dtn_and_phase(at + loss),
        base_places(spectrum.intervals, exterior.branch_points, per_octave=48),
        to_split,
        MOST_POINTS,
        "the DtN function has thousands of resonances inside `intervals`, far more than a grid can "
        "hold. Use narrower intervals, or the operator's eigenvalues.",
    )
    values, radii = exterior.dtn(places + loss), chord_radius(places, lowest, exterior.step)
    noise = chordal_distance(values, exterior.dtn(places * (1 + 2 * EPS) + loss), radii)
    # A resonance between neighbouring doubles shows in the phase alone, however far f moves in it.
    steady = np.minimum(np.abs(values[1:]), np.abs(values[:-1])) < AT_POLE * radii[1:]
    noise[np.flatnonzero(is_coarse(places, rough, phases) & (turns(phases) > 1) & steady)] = 2.0
    return ResolvingMesh(places, values, noise)
