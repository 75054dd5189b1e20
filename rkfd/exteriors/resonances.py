"""Poles of the DtN function: real ones by Sturm counts and bisection, and surface waves."""

import numpy as np

from rkfd import limits
from rkfd.arrays import EPS, Array
from rkfd.exceptions import InputError
from rkfd.exteriors.base import Exterior
from rkfd.exteriors.recurrence import highest_to_reach

SCAN_PER_OCTAVE = 24  # surface waves are few, and far apart on a logarithmic scale
SCAN_OCTAVES = 60
POLE_TURN = 0.5  # radians between two points of the scan: a pole turns the field by π
CLEARANCE = 1.5  # f counts as smooth above this multiple of the λ of its last pole


def poles_above(exterior: Exterior, points: Array) -> Array:
    """Return how many real poles of f lie above each real λ, by Sturm's theorem.

    The exterior must be lossless with positive densities, and the points off any branch cut.
    """
    return np.rint(exterior.dtn_and_phase(points)[1].real / np.pi).astype(int)


def turns(phases: Array) -> Array:
    """Return the size of the change between neighbouring phases from `Exterior.dtn_and_phase`.

    For complex phases, the imaginary part is taken modulo 2π. An undefined change counts as π.
    """
    with np.errstate(all="ignore"):
        steps = np.diff(phases)
        if np.iscomplexobj(steps):
            steps.imag = (steps.imag + np.pi) % (2 * np.pi) - np.pi
    return np.nan_to_num(np.abs(steps), nan=np.pi)


def plasmon_bound(offsets: Array, densities: Array) -> float:
    """Return the largest |λ| of a surface plasmon on any single interface, or 0 if there is none.

    `offsets` (k_inf² − k²) and `densities` list the media in order. A plasmon runs between two
    whose densities have opposite signs.
    """
    weights, opposed = densities**-2.0, densities.real[1:] * densities.real[:-1] < 0
    gaps = np.maximum(np.abs(np.diff(weights)), EPS * np.abs(weights[1:]))
    return float(np.max((np.abs(np.diff(weights * offsets)) / gaps)[opposed], initial=0))


def past_surface_waves(exterior: Exterior, known: float) -> float:
    """Return a λ above every pole of f, including those of slow waves on thin layers.

    `known` bounds the poles that formulas predict. A logarithmic scan of the phase finds any above
    it.
    """
    known = CLEARANCE * max(known, exterior.deepest_well)
    highest = float(highest_to_reach(exterior)[1])
    start = known or EPS * min(highest, 1 / exterior.thicknesses[0] ** 2)
    octaves = np.clip(np.log2(highest / start), 1, SCAN_OCTAVES)
    places = start * 2 ** np.arange(0, octaves, 1 / SCAN_PER_OCTAVE)
    phases = exterior.dtn_and_phase(places)[1]
    poles = turns(1j * phases.imag if np.iscomplexobj(phases) else phases) > POLE_TURN
    return max(known, CLEARANCE * float(np.max(places[1:][poles], initial=0)))


def real_poles(exterior: Exterior, lower: float, upper: float) -> Array:
    """Return the real poles of f between `lower` and `upper`, ascending.

    It narrows a bracket round each by `poles_above`, so the exterior must be lossless with positive
    densities. Raises `InputError` if there are too many to locate.
    """
    if upper <= lower:
        return np.empty(0)
    most, fewest = poles_above(exterior, np.array([lower, upper]))
    count = int(most - fewest)
    # A pass through many layers costs the same for a few hundred points as for one.
    cuts = max(1, 255 // max(count, 1))
    passes = int(110 / np.log2(cuts + 1))
    work = passes / 2 * count * cuts * len(exterior.extents)
    if count > limits.RESONANCES or work > limits.NODE_MODE_PRODUCTS / 10:
        raise InputError(
            f"the medium has {count:,} resonances in {len(exterior.extents):,} layers, past the "
            "limit for locating them. Use a thinner stack or a lower frequency."
        )
    ranks, rows = np.arange(most, fewest, -1), np.arange(count)
    below, above = np.full(count, lower), np.full(count, upper)
    for _ in range(passes):
        if np.all(above - below <= 2 * EPS * np.abs(above)):
            break
        places = np.linspace(below, above, cuts + 2).T
        counts = poles_above(exterior, places[:, 1:-1].ravel()).reshape(count, cuts)
        passed = np.sum(counts >= ranks[:, None], axis=1)
        below, above = places[rows, passed], places[rows, passed + 1]
    return (below + above) / 2
