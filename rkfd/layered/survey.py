"""Where the sources and the receivers are, and what they send and record."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rkfd.arrays import Array
from rkfd.physics.domain import Side, Sided

# A source's or a receiver's direction is an axis, for a force or a velocity; or one of these.
PRESSURE, LEVEL_STRESS, UPRIGHT_STRESS = -1, -2, -3


@dataclass(frozen=True, eq=False)
class Places:
    """Nodes of the model: a list of them, or else every node between two corners."""

    nodes: Array  # count × axes
    is_region: bool = False

    @property
    def first(self) -> Array:
        return self.nodes.min(axis=0)

    @property
    def last(self) -> Array:
        return self.nodes.max(axis=0)

    @property
    def index(self) -> tuple[slice | Array, ...]:
        """The index that selects these nodes from an array on the model's nodes."""
        return tuple(map(slice, self.first, self.last + 1) if self.is_region else self.nodes.T)

    def holds(self, node: Array) -> bool:
        """Return whether `node` is one of these nodes."""
        if self.is_region:
            return bool(np.all((self.first <= node) & (node <= self.last)))
        return bool(np.any(np.all(self.nodes == node, axis=1)))

    def covers(self, other: "Places") -> bool:
        """Return whether this region contains `other`. A list covers only an equal list."""
        if self.is_region:
            return self.holds(other.first) and self.holds(other.last)
        return self.equals(other)

    def equals(self, other: "Places") -> bool:
        return self.is_region == other.is_region and np.array_equal(self.nodes, other.nodes)


class Acquisition(NamedTuple):
    """Sources that fire one at a time, and the receivers at which each one's error is measured."""

    sources: Places
    receivers: Places
    # A source may have any of these directions.
    directions: tuple[int, ...]
    # These components are recorded together. An empty tuple means the whole field.
    reading: tuple[int, ...] = ()
    # The error is also measured on the row of receivers nearest to a side, alone.
    has_edge_rows: bool = False
    # The region of receivers continues past the open ends of a side.
    includes_corners: bool = False


def depths_of(box: Sided, side: Side, nodes: Array) -> Array:
    """Convert indices on a side's normal axis to depths from that side, or depths to indices."""
    return side.index_at(nodes, box.shape[side.axis])


def region(first: Array | list[int], last: Array | list[int]) -> Places:
    """Return all the nodes between two corners, including both."""
    return Places(np.array([first, last]), True)


def points(nodes: Array) -> Places:
    """Return the distinct nodes, of shape (count, axes), as a region if they fill a box."""
    places = Places(np.unique(nodes, axis=0))
    is_full = len(places.nodes) == np.prod(places.last - places.first + 1)
    return region(places.first, places.last) if is_full else places
