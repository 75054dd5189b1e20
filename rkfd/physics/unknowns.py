"""Where each unknown lies: on a node, or for a vector field on the edge that ends at one."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rkfd.arrays import Array
from rkfd.physics.domain import Domain
from rkfd.physics.mesh import Mesh


@dataclass(frozen=True, eq=False)
class Unknowns:
    """They run over the components, and each over z, y and x, with one more along its own axis."""

    mesh: Mesh
    components: str

    @property
    def shapes(self) -> list[tuple[int, ...]]:
        shape = self.mesh.shape
        own = range(len(self.components)) or [-1]
        return [tuple(n + (a == axis) for a, n in enumerate(shape)) for axis in own]

    @property
    def size(self) -> int:
        return sum(map(math.prod, self.shapes))

    @cached_property
    def inside(self) -> Array:
        """The index of each of the model's values, for which `held` holds."""
        found, first = [], 0
        for axis, shape in enumerate(self.shapes):
            where = [np.arange(part.start, part.stop) for part in self.mesh.interior]
            where[axis] += bool(self.components)  # the edge half a step past each node
            found.append(first + np.ravel_multi_index(np.ix_(*where), shape))
            first += math.prod(shape)
        return np.array(found)[held(self.mesh.box, self.components)]

    def ordered(self, nodes: Callable[[tuple[int, ...]], Array]) -> Array:
        """The unknowns in the order of their nodes, which is given for any shape."""
        if not self.components:
            return nodes(self.mesh.shape)
        shape = tuple(n + 1 for n in self.mesh.shape)
        ranks = np.argsort(nodes(shape)).reshape(shape)
        parts = [ranks[tuple(map(slice, own))].ravel() for own in self.shapes]
        return np.argsort(np.concatenate(parts), kind="stable")


def held(
    box: Domain, components: str, walls: Collection[str] = ("periodic", "free", "dirichlet")
) -> Array:
    """Of components × the model's nodes. An edge past the last node is held only at these walls."""
    found = np.ones((len(components) or 1, *box.model.shape), bool)
    for axis in range(len(components)):
        last = box.sides_of(axis)[1]
        found[axis][last.face] = box.walls[last.name] in walls
    return found
