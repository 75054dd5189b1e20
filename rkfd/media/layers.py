"""Runs of uniform layers, and their nodes."""

import numpy as np

from rkfd.arrays import Array, real_if_possible


def layer_starts(*columns: Array) -> Array:
    """Return the index at which each run of equal layers starts. Each column is one property."""
    differs = np.any([column[1:] != column[:-1] for column in columns], axis=0)
    return np.flatnonzero(np.append(True, differs))


def joined_layers(extents: Array, *columns: Array) -> list[Array]:
    """Drop empty layers, join equal neighbours, and return the new [extents, *columns].

    `extents` are thicknesses or counts of nodes, and each column is one property of the layers.
    """
    held = np.asarray(extents) > 0
    kept = [real_if_possible(np.asarray(column)[held]) for column in columns]
    if not held.any():
        return [np.empty(0), *kept]
    starts = layer_starts(*kept)
    return [np.add.reduceat(np.asarray(extents, float)[held], starts), *(c[starts] for c in kept)]


def node_counts(thicknesses: Array, step: float) -> Array:
    """Return how many of the nodes x = j·step lie in each layer, counting one on its left end."""
    ends = np.cumsum(thicknesses, dtype=np.longdouble).astype(float) / step
    # An interface within rounding of a node is on that node.
    return np.diff(np.ceil(ends * (1 - 1e-11)), prepend=0.0)


def subdivided(edges: Array, pieces: Array) -> Array:
    """Return the points `edges` with more between them, so that gap i has `pieces[i]` equal
    parts."""
    ends = np.append(0, np.cumsum(pieces))
    return np.interp(np.arange(ends[-1] + 1), ends, edges)
