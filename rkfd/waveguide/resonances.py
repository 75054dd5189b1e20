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
    if (
        count > limits.RESONANCES
        or 50.0 * count * len(medium.extents) > limits.NODE_MODE_PRODUCTS / 10
    ):
        raise InputError(
            f"the medium has {count:,} resonances in {len(medium.extents):,} layers, too many to "
            "locate. Use a thinner stack or a lower frequency."
        )
    ranks = np.arange(most, fewest, -1)
    below, above = np.full(count, lower), np.full(count, upper)
    for _ in range(110):
        if np.all(above - below <= 2 * EPS * np.abs(above)):
            break
        middle = (below + above) / 2
        higher = poles_above(medium, middle) >= ranks
        below, above = np.where(higher, middle, below), np.where(higher, above, middle)
    return (below + above) / 2
