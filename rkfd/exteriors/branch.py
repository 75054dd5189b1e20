"""The branch of the square root: which solution a propagating mode takes."""

import numpy as np

from rkfd.arrays import Array

BRANCHES = ("outgoing", "bounded")
# The |Im λ|/|λ| up to which a mode counts as real. A PML at the guide's sides leaves up to 4e-3, of
# either sign.
NEARLY_REAL = 0.1
CLEAR_GAIN = 0.01  # a larger −Im λ/|λ| than any such PML explains


def root(points: Array, sector: Array | float = 0.0) -> Array:
    """Return √λ with Re ≥ 0, the bounded solution. For real λ < 0 it is the limit from Im λ > 0.

    With a positive `sector` it is continued from above as far as −Im λ = sector·|λ|, so that
    those modes stay outgoing. With a negative one it is continued from below.
    """
    points = points + 0.0j if np.iscomplexobj(points) or np.any(points < 0) else points
    roots = np.sqrt(points)  # adding 0j above has turned an imaginary −0.0 into +0.0
    return np.where(is_continued(points, sector), -roots, roots) if np.any(sector) else roots


def is_continued(points: Array, sector: Array | float) -> Array:
    """Return whether each λ lies where `root` is continued across the negative real axis.

    That is the wedge Re λ < 0, |Im λ| ≤ |sector|·|λ|: below the axis for a positive `sector`, and
    on or above it for a negative one. The root changes sign there.
    """
    beyond = np.where(sector > 0, points.imag < 0, (points.imag >= 0) & (sector < 0))
    return beyond & (points.real < 0) & (np.abs(points.imag) <= abs(sector) * np.abs(points))


def is_on_the_side_of_gain(points: Array, counts: Array) -> bool:
    """Return whether a spectrum as a whole has gain (Im λ < 0), as in the wrong time convention.

    `points` are its distinct eigenvalues, and `counts` their multiplicities.
    """
    slopes = points.imag / np.maximum(np.abs(points), 1e-300)
    if counts @ slopes >= -0.5 * (counts @ np.abs(slopes)):
        return False
    return bool(2 * counts[slopes < 0].sum() > counts.sum() or slopes.min() < -CLEAR_GAIN)
