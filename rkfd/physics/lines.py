"""The derivatives along one axis of a staggered mesh, on any steps."""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from rkfd.arrays import Array, Sparse
from rkfd.physics.differences import (
    along,
    diagonal,
    first_difference,
    on_edges,
    reciprocal,
    second_difference,
    widening,
)
from rkfd.physics.domain import Domain
from rkfd.physics.mesh import AxisSteps, Mesh


class Line(NamedTuple):
    """The first derivative along one axis of a staggered mesh, with m nodes and m + 1 edges.

    Edge j ends at node j. A test function has the opposite Bloch phase, and the same steps.
    """

    to_edges: Sparse  # the derivative, from the nodes to the edges
    to_edges_test: Sparse  # the same for a test function
    steps: Array  # each edge's length; 0 for an edge that does not exist
    cells: Array  # the size of each node's cell
    walls: tuple[str, ...]  # the conditions at the two ends

    def to_nodes(self, test: bool = False) -> Sparse:
        """Return the derivative from the edges to the nodes, for a trial or a `test` function.

        It is minus the adjoint of the other's derivative to the edges, so the system is symmetric.
        """
        other = self.to_edges if test else self.to_edges_test
        return -diagonal(1 / self.cells) @ other.T @ diagonal(self.steps)


def line_of(box: Domain, axis: int, given: AxisSteps) -> Line:
    """Return the derivatives along one axis of a box, on the `given` steps and cells.

    They have the order of the box's stencil, and its Bloch phase if the axis is periodic.
    """
    (steps, cells), phase = given, box.phases.get(box.axes[axis])
    inverse = reciprocal(steps)
    if phase is not None:  # on a periodic axis the last edge stands for both
        inverse[0] = 0
    steps = np.where(inverse != 0, steps, 0)
    derivatives = []
    for sign in (1, -1):
        difference = first_difference(len(cells), None if phase is None else sign * phase)
        if box.stencil.order > 2:
            second = second_difference(difference, np.where(steps, steps, np.inf), cells)
            wide = widening(box.stencil, box.spacing[axis] ** 2 * second)
            # The central form has the factor once, so its test function goes without.
            if box.stencil.form != "central" or sign > 0:
                difference = difference @ wide
        derivatives.append(diagonal(inverse) @ difference)
    walls = tuple(box.walls[side.name] for side in box.sides_of(axis))
    return Line(derivatives[0], derivatives[1], steps, cells, walls)


def symbol_line(gamma: float) -> Line:
    """Return a one-node `Line` for an endless uniform axis, on which a derivative is a factor γ."""
    one = np.ones(1)
    return Line(diagonal(gamma * one), diagonal(-gamma * one), one, one, ("open",) * 2)


def shape_on(lines: Sequence[Line], *edges: int) -> tuple[int, ...]:
    """Return the shape of a field on the edges along the axes `edges`, and on nodes otherwise."""
    return tuple(len(line.steps if a in edges else line.cells) for a, line in enumerate(lines))


def volumes(lines: Sequence[Line], *edges: int) -> Array:
    """Return the cell volumes of a field on the edges along the axes `edges`, else on nodes."""
    parts = (line.steps if a in edges else line.cells for a, line in enumerate(lines))
    return reduce(np.multiply.outer, parts)


def averaged(values: Array, lines: Sequence[Line], *edges: int) -> Array:
    """Average node values onto the edges along each of the axes `edges`."""
    for axis in edges:
        if len(lines[axis].steps) > len(lines[axis].cells):  # a symbol's line has no edges
            values = on_edges(values, axis, lines[axis].walls[0] == "periodic")
    return values


def across(lines: Sequence[Line], axis: int, component: int, test: bool) -> Sparse:
    """Return the sparse derivative along `axis` of a vector field's `component`.

    That component lies on the edges along its axis. `test` asks for a test function's derivative.
    """
    line = lines[axis]
    to_edges_matrix = line.to_edges_test if test else line.to_edges
    return along(
        line.to_nodes(test) if axis == component else to_edges_matrix,
        axis,
        shape_on(lines, component),
    )


def with_absent(matrix: Sparse, present: Array) -> Sparse:
    """Return `matrix` with the identity's row and column for each unknown that is not `present`.

    So an unknown that does not exist keeps its place in the numbering.
    """
    kept = diagonal(1.0 * present)
    masked = (kept @ matrix @ kept + diagonal(1.0 * ~present)).tocsr()
    masked.eliminate_zeros()
    return masked


def lines_of(mesh: Mesh) -> list[Line]:
    """Return the `Line` of each axis of a mesh, its grids included."""
    return [line_of(mesh.box, axis, mesh.axis(axis)) for axis in range(len(mesh.shape))]
