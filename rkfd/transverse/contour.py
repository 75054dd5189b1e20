"""A path in the complex plane that stands for a continuous spectrum."""

from dataclasses import dataclass, field

import numpy as np

from rkfd.arrays import Array


@dataclass(frozen=True, eq=False)
class Contour:
    """A path of eigenvalues t = sign·κ² + lift, along whose legs the wave number κ runs straight.

    A *place* on it is a real number: the index of a leg plus the share of that leg.
    """

    legs: Array  # one row each: κ at its start and at its end, and its lift
    sign: float
    # Rows of Re t, ascending, and the weight of an error there: how far the box amplifies it.
    emphasis: Array = field(default_factory=lambda: np.empty((0, 2)))
    modes: Array = field(default_factory=lambda: np.empty(0, complex))  # further t, off the path

    def shifted(self, shift: complex) -> "Contour":
        """Return the same path for the eigenvalues t − shift."""
        legs, emphasis = self.legs - np.array([0, 0, shift]), self.emphasis - [shift.real, 0]
        return Contour(legs, self.sign, emphasis, self.modes - shift)

    def weights(self, points: Array) -> Array | float:
        """Return the weight of an error at each point, interpolated from `emphasis`, or 1."""
        return np.interp(points.real, *self.emphasis.T) if len(self.emphasis) else 1.0

    def at(self, places: Array) -> Array:
        """Return the eigenvalue at each place, which is a leg's index plus a share of that leg."""
        index = np.minimum(places.astype(int), len(self.legs) - 1)
        start, end, lift = self.legs[index].T
        return self.sign * (start + (places - index) * (end - start)) ** 2 + lift

    def places(self, per_leg: int) -> Array:
        """Return `per_leg` evenly spaced places on each leg, ascending.

        The end of a leg is included too, if the next leg does not start there.
        """
        ends = np.flatnonzero(np.append(self.legs[1:, 0] != self.legs[:-1, 1], True))
        return np.union1d(np.arange(per_leg * len(self.legs)) / per_leg, (ends + 1) * (1 - 1e-13))

    def distances(self, points: Array) -> Array:
        """Return roughly how far each eigenvalue is from the path. It is 0 for those on it."""
        start, end, lift = self.legs.T
        roots = np.sqrt((points[:, None] - lift) / self.sign + 0j)
        distances_by_root = []
        for wave_number in (roots, -roots):
            share = np.clip(((wave_number - start) / (end - start)).real, 0, 1)
            distances_by_root.append(np.abs((start + share * (end - start)) ** 2 - wave_number**2))
        return np.min(distances_by_root, axis=(0, 2))
