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
        """Into an array on the model's nodes."""
        return tuple(map(slice, self.first, self.last + 1) if self.is_region else self.nodes.T)

    def holds(self, node: Array) -> bool:
        if self.is_region:
            return bool(np.all((self.first <= node) & (node <= self.last)))
        return bool(np.any(np.all(self.nodes == node, axis=1)))

    def covers(self, other: "Places") -> bool:
        if self.is_region:
            return self.holds(other.first) and self.holds(other.last)
        return self.equals(other)

    def equals(self, other: "Places") -> bool:
        return self.is_region == other.is_region and np.array_equal(self.nodes, other.nodes)


class Acquisition(NamedTuple):
    """Sources that fire one at a time, and the receivers over which each one's error is taken."""

    sources: Places
    receivers: Places
    directions: tuple[int, ...]  # that a source may have
    reading: tuple[int, ...] = ()  # the directions that are recorded together, or the whole field
    has_edge_rows: bool = False  # the receivers' row nearest to a side also counts on its own
    hears_corners: bool = False  # its region of receivers goes on past the open ends of a side


def depths_of(box: Sided, side: Side, nodes: Array) -> Array:
    """The rows from a side of these nodes on its normal axis, and the other way round."""
    return side.index_at(nodes, box.shape[side.axis])


def region(first: Array | list[int], last: Array | list[int]) -> Places:
    return Places(np.array([first, last]), True)


def points(nodes: Array) -> Places:
    """As a region, if they fill one."""
    places = Places(np.unique(nodes, axis=0))
    is_full = len(places.nodes) == np.prod(places.last - places.first + 1)
    return region(places.first, places.last) if is_full else places
