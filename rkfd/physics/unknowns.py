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
    """The numbering of the unknowns on a mesh. `components` is "" for a scalar field.

    They run over the components, and for each over z, y and x. A vector's component lies on the
    edges along its axis, so it has one more entry along that axis.
    """

    mesh: Mesh
    components: str

    @property
    def shapes(self) -> list[tuple[int, ...]]:
        """The array shape of each component, or the one shape of a scalar field."""
        shape = self.mesh.shape
        staggered_axes = range(len(self.components)) or [-1]
        return [tuple(n + (a == axis) for a, n in enumerate(shape)) for axis in staggered_axes]

    @property
    def size(self) -> int:
        return sum(map(math.prod, self.shapes))

    @cached_property
    def inside(self) -> Array:
        """The indices of the model's unknowns, without the grids', as in `existing_values`."""
        indices, first = [], 0
        for axis, shape in enumerate(self.shapes):
            where = [np.arange(part.start, part.stop) for part in self.mesh.interior]
            where[axis] += bool(self.components)  # the edge half a step past each node
            indices.append(first + np.ravel_multi_index(np.ix_(*where), shape))
            first += math.prod(shape)
        return np.array(indices)[existing_values(self.mesh.box, self.components)]

    def ordered(self, nodes: Callable[[tuple[int, ...]], Array]) -> Array:
        """Return a permutation of the unknowns that follows an ordering of their nodes.

        `nodes(shape)` gives the flat indices of the nodes of any shape in the wanted order, such as
        that of nested dissection.
        """
        if not self.components:
            return nodes(self.mesh.shape)
        shape = tuple(n + 1 for n in self.mesh.shape)
        ranks = np.argsort(nodes(shape)).reshape(shape)
        parts = [
            ranks[tuple(map(slice, component_shape))].ravel() for component_shape in self.shapes
        ]
        return np.argsort(np.concatenate(parts), kind="stable")


def existing_values(
    box: Domain, components: str, walls: Collection[str] = ("periodic", "free", "dirichlet")
) -> Array:
    """Return a mask of the field values that exist in the model, as components × its shape.

    A scalar field has one component, and all its values exist. A vector's component lies half a
    step past each node. Past the last node of its axis, it counts only if that side is one of
    `walls`.
    """
    exists = np.ones((len(components) or 1, *box.model.shape), bool)
    for axis in range(len(components)):
        last = box.sides_of(axis)[1]
        exists[axis][last.face] = box.walls[last.name] in walls
    return exists
