"""A scalar fitting problem: RKFIT on a diagonal matrix."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rkfd.arrays import Array


@dataclass(frozen=True, eq=False)
class Samples:
    """The data of a fit: make weights·|r − values| small at `points`, all 1-D arrays alike.

    With `minimax` the largest of those errors counts, and otherwise their 2-norm. Where `chord` is
    given, each error is the chordal distance on a sphere of that radius, of which the weighted
    difference is the linear part.
    """

    points: Array
    values: Array
    weights: Array
    minimax: bool
    chord: Array | None = None

    @cached_property
    def point_scale(self) -> float:
        """A size in the middle of the points' range, on a logarithmic scale."""
        sizes = np.sort(np.abs(self.points))
        small = sizes[1 + len(sizes) // 50]  # a lone point at 0 needs no pole near it
        return float(np.sqrt(sizes[-1] * max(small, 1e-19 * sizes[-1])))

    @cached_property
    def value_scale(self) -> float:
        """A typical size of the values, by which the algorithms divide them."""
        return float(np.median(np.abs(self.values)) or np.max(np.abs(self.values)))

    @cached_property
    def scaled_points(self) -> Array:
        """The points divided by `point_scale`. The poles of a fit are in this scale too."""
        return (self.points / self.point_scale).astype(complex)

    @cached_property
    def highest_degree(self) -> int:
        """The degree that interpolates. Points that differ only by rounding count once."""
        points = np.sort(self.points)
        distinct = 1 + np.sum(np.abs(np.diff(points)) > 1e-13 * np.abs(points[1:]))
        return int(distinct + 1) // 2

    def errors(self, difference: Array) -> Array:
        """Return the weighted or chordal error at each point, given `difference` = f − r."""
        errors = self.weights * np.abs(difference)
        if self.chord is not None:
            exact, fitted = np.abs(self.values), np.abs(self.values - difference)
            errors *= np.hypot(1, exact / self.chord) / np.hypot(1, fitted / self.chord)
        return errors

    def total(self, errors: Array) -> float:
        """Combine the errors at the points into the objective: their maximum, or their 2-norm.

        The result is infinite unless all the errors are finite.
        """
        total = float(errors.max() if self.minimax else np.linalg.norm(errors))
        return total if np.isfinite(total) else np.inf


def joined(first: Samples, second: Samples) -> Samples:
    """Concatenate the samples of two minimax problems, neither of which has a chordal error."""
    return Samples(
        np.concatenate([first.points, second.points]),
        np.concatenate([first.values, second.values]),
        np.concatenate([first.weights, second.weights]),
        minimax=True,
    )
