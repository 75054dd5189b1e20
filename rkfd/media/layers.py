"""Runs of uniform layers, and their nodes."""

import numpy as np

from rkfd.arrays import Array, real_if_possible


def layer_starts(*columns: Array) -> Array:
    """The index of the first layer in each run of equal ones."""
    differs = np.any([column[1:] != column[:-1] for column in columns], axis=0)
    return np.flatnonzero(np.append(True, differs))


def joined_layers(extents: Array, *columns: Array) -> list[Array]:
    """The same layers, with empty ones dropped and equal neighbours joined."""
    held = np.asarray(extents) > 0
    kept = [real_if_possible(np.asarray(column)[held]) for column in columns]
    if not held.any():
        return [np.empty(0), *kept]
    starts = layer_starts(*kept)
    return [np.add.reduceat(np.asarray(extents, float)[held], starts), *(c[starts] for c in kept)]


def node_counts(thicknesses: Array, step: float) -> Array:
    """How many of the nodes x = j·step each layer holds, its left end included."""
    ends = np.cumsum(thicknesses, dtype=np.longdouble).astype(float) / step
    # An interface within rounding of a node is on that node.
    return np.diff(np.ceil(ends * (1 - 1e-11)), prepend=0.0)


def divided(edges: Array, pieces: Array) -> Array:
    """The edges, with each gap cut into so many equal pieces."""
    ends = np.append(0, np.cumsum(pieces))
    return np.interp(np.arange(ends[-1] + 1), ends, edges)
