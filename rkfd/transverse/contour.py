"""A path in the complex plane that stands for a continuous spectrum."""

from dataclasses import dataclass, field

import numpy as np

from rkfd.arrays import Array


@dataclass(frozen=True, eq=False)
class Contour:
    """Legs along which a wave number κ runs straight, with t = sign·κ² + lift.

    A place on it is the index of a leg plus the share of that leg.
    """

    legs: Array  # one row each: κ at its start and at its end, and its lift
    sign: float
    # Rows of Re t, ascending, and the weight of an error there: how far the box amplifies it.
    emphasis: Array = field(default_factory=lambda: np.empty((0, 2)))
    modes: Array = field(default_factory=lambda: np.empty(0, complex))  # further t, off the path

    def shifted(self, shift: complex) -> "Contour":
        legs, emphasis = self.legs - np.array([0, 0, shift]), self.emphasis - [shift.real, 0]
        return Contour(legs, self.sign, emphasis, self.modes - shift)

    def weights(self, points: Array) -> Array | float:
        return np.interp(points.real, *self.emphasis.T) if len(self.emphasis) else 1.0

    def at(self, places: Array) -> Array:
        index = np.minimum(places.astype(int), len(self.legs) - 1)
        start, end, lift = self.legs[index].T
        return self.sign * (start + (places - index) * (end - start)) ** 2 + lift

    def places(self, per_leg: int) -> Array:
        """Evenly spread. Each leg keeps its own end, since the next may start elsewhere."""
        ends = np.flatnonzero(np.append(self.legs[1:, 0] != self.legs[:-1, 1], True))
        return np.union1d(np.arange(per_leg * len(self.legs)) / per_leg, (ends + 1) * (1 - 1e-13))

    def distances(self, points: Array) -> Array:
        """From each t to the contour, near enough to tell which lie on it."""
        start, end, lift = self.legs.T
        roots = np.sqrt((points[:, None] - lift) / self.sign + 0j)
        found = []
        for wave_number in (roots, -roots):
            share = np.clip(((wave_number - start) / (end - start)).real, 0, 1)
            found.append(np.abs((start + share * (end - start)) ** 2 - wave_number**2))
        return np.min(found, axis=(0, 2))
