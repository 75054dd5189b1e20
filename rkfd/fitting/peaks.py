"""Searches along a line: for where a function turns quickly, and for the largest error."""

from collections.abc import Callable, Sequence

import numpy as np

from rkfd.arrays import Array
from rkfd.exceptions import InputError

# Each zoom looks four times closer. So many leave the height of a smooth peak right to 1e-5.
ZOOMS = 4


def local_maxima(errors: Array) -> Array:
    """Return the indices at which an error curve peaks, its ends included."""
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
    """Refine an error curve round its highest peaks, so that their heights are accurate.

    `errors_at` gives the error at any places. `n` is the grid's degree, which limits how many peaks
    are refined.

    The curve starts as `errors` at `places`, and gains the `extra` places first. Only places that
    are `allowed` are added. Returns all the places, ascending, and the error at each.
    """
    for _ in range(ZOOMS):
        extra = extra[allowed(extra)]
        places, first = np.unique(np.concatenate([places, extra]), return_index=True)
        errors = np.concatenate([errors, errors_at(extra)])[first]
        peaks = local_maxima(errors)
        peaks = peaks[np.argsort(-errors[peaks])[: 4 * n + 20]]
        left, right = np.maximum(peaks - 1, 0), np.minimum(peaks + 1, len(places) - 1)
        extra = np.linspace(places[left], places[right], 9)[1:-1].ravel()
    return places, errors


def bisected(
    evaluate: Callable[[Array], Sequence[Array]],
    places: Array,
    to_split: Callable[..., Array],
    most: int,
    too_many: str,
) -> list[Array]:
    """Halve the gaps that `to_split(places, *values)` marks, until it marks none.

    `evaluate` gives the arrays of values at new places. Returns the places, followed by those
    arrays. Past `most` places, it raises `InputError` with the message `too_many`.
    """
    columns = [places, *evaluate(places)]
    while True:
        split = np.flatnonzero(to_split(*columns))
        if len(split) == 0:
            return columns
        if len(columns[0]) + len(split) > most:
            raise InputError(too_many)
        middles = (columns[0][split] + columns[0][split + 1]) / 2
        pairs = zip(columns, [middles, *evaluate(middles)], strict=True)
        columns = [np.insert(old, split + 1, new) for old, new in pairs]
