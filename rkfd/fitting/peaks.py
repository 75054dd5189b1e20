"""The search for the largest error along a line."""

from collections.abc import Callable

import numpy as np

from rkfd.arrays import Array

ZOOMS = 4  # each looks four times closer, which leaves the height of a smooth peak right to 1e-5


def local_maxima(errors: Array) -> Array:
    padded = np.concatenate([[-1], errors, [-1]])
    return np.flatnonzero((errors > padded[:-2]) & (errors >= padded[2:]))


def zoomed(
    errors_at: Callable[[Array], Array],
    places: Array,
    errors: Array,
    extra: Array,
    n: int,
    allowed: Callable[[Array], Array] = np.isfinite,
) -> tuple[Array, Array]:
    """The error curve of a grid of n points, with `extra` places and more round its peaks."""
    for _ in range(ZOOMS):
        extra = extra[allowed(extra)]
        places, first = np.unique(np.concatenate([places, extra]), return_index=True)
        errors = np.concatenate([errors, errors_at(extra)])[first]
        peaks = local_maxima(errors)
        peaks = peaks[np.argsort(-errors[peaks])[: 4 * n + 20]]
        left, right = np.maximum(peaks - 1, 0), np.minimum(peaks + 1, len(places) - 1)
        extra = np.linspace(places[left], places[right], 9)[1:-1].ravel()
    return places, errors
