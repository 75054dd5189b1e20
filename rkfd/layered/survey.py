"""Where the sources and the receivers are, and what they send and record."""

from dataclasses import dataclass

import numpy as np

from rkfd.arrays import Array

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
        return not other.is_region and np.array_equal(self.nodes, other.nodes)


def region(first: Array | list[int], last: Array | list[int]) -> Places:
    return Places(np.array([first, last]), True)


def points(nodes: Array) -> Places:
    """As a region, if they fill one."""
    found = Places(np.unique(nodes, axis=0))
    is_full = len(found.nodes) == np.prod(found.last - found.first + 1)
    return region(found.first, found.last) if is_full else found
