"""Real poles of the DtN function, by Sturm counts and bisection."""

import numpy as np

from rkfd import limits
from rkfd.arrays import EPS, Array
from rkfd.exceptions import InputError
from rkfd.waveguide.dtn import dtn_and_phase
from rkfd.waveguide.medium import Medium


def poles_above(medium: Medium, points: Array) -> Array:
    """How many real poles lie above each point, which must be outside the cut [−4/h², 0]."""
    return np.rint(dtn_and_phase(medium, points)[1] / np.pi).astype(int)


def real_poles(medium: Medium) -> Array:
    """Every real pole of f, ascending. A lossy medium has none."""
    if medium.is_homogeneous or not medium.is_lossless:
        return np.empty(0)
    found = [_bisect(medium, 0.0, medium.deepest_well)]
    if medium.step:
        # The discrete scheme also traps modes below its band, where the field alternates in sign.
        edge = -4 / medium.step**2
        lowest = 2 * edge - float(np.max(medium.offsets, initial=0))  # by Gershgorin's theorem
        found.insert(0, _bisect(medium, lowest, edge * (1 + 4 * EPS)))
    return np.concatenate(found)


def _bisect(medium: Medium, lower: float, upper: float) -> Array:
    if upper <= lower:
        return np.empty(0)
    most, fewest = poles_above(medium, np.array([lower, upper]))
    count = int(most - fewest)
    # A pass through many layers costs the same for a few hundred points as for one.
    cuts = max(1, 255 // max(count, 1))
    passes = int(110 / np.log2(cuts + 1))
    work = passes / 2 * count * cuts * len(medium.extents)
    if count > limits.RESONANCES or work > limits.NODE_MODE_PRODUCTS / 10:
        raise InputError(
            f"the medium has {count:,} resonances in {len(medium.extents):,} layers, past the "
            "limit for locating them. Use a thinner stack or a lower frequency."
        )
    ranks, rows = np.arange(most, fewest, -1), np.arange(count)
    below, above = np.full(count, lower), np.full(count, upper)
    for _ in range(passes):
        if np.all(above - below <= 2 * EPS * np.abs(above)):
            break
        places = np.linspace(below, above, cuts + 2).T
        counts = poles_above(medium, places[:, 1:-1].ravel()).reshape(count, cuts)
        passed = np.sum(counts >= ranks[:, None], axis=1)
        below, above = places[rows, passed], places[rows, passed + 1]
    return (below + above) / 2
