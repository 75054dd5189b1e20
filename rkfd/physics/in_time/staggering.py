"""The staggered derivative along one axis, with what each kind of wall does to it."""

from collections.abc import Sequence

import numpy as np

from rkfd.arrays import Array, Sparse
from rkfd.physics.differences import (
    diagonal,
    first_difference,
    reciprocal,
    second_difference,
    widening,
)
from rkfd.physics.mesh import STEPS_TO_WALL
from rkfd.stencils import Stencil

EMPTY_BEYOND = ("open", "free")  # every field is 0 beyond these, and beyond any other is mirrored


def staggered_difference(
    stencil: Stencil, count: int, walls: Sequence[str], open_step: float = 1.0, phase: float = 0.0
) -> tuple[Sparse, Array, Sparse]:
    """Return the staggered derivative on an axis of `count` nodes with unit spacing.

    The result has three parts: the matrix from the nodes to the `count` + 1 edges, the edges'
    lengths, which are 0 where there is no edge, and the second difference on the nodes. An edge is
    a half node, and edge j ends at node j.

    `walls` are the kinds of the two ends. `open_step` is the length of the edge beyond an open end,
    and `phase` is the Bloch phase of a periodic axis.
    """
    before, after = (stencil.order * (wall in EMPTY_BEYOND) for wall in walls)
    outer = [open_step if wall == "open" else STEPS_TO_WALL.get(wall, np.inf) for wall in walls]
    outer[0] = np.inf if walls[0] == "periodic" else outer[0]
    steps, cells = np.ones(before + count + after + 1), np.ones(before + count + after)
    steps[[0, -1]] = outer
    difference = first_difference(len(cells), phase if walls[0] == "periodic" else None)
    second = second_difference(difference, steps, cells)
    wide, nodes, edges = (
        widening(stencil, second),
        slice(before, before + count),
        slice(before, before + count + 1),
    )
    lengths = np.ones(count + 1)
    lengths[[0, -1]] = outer
    to_edges = diagonal(reciprocal(lengths)) @ (difference @ wide)[edges, nodes]
    return to_edges, np.where(np.isfinite(lengths), lengths, 0), (second @ wide)[nodes, nodes]
