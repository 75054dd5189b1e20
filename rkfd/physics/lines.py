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
    """Edge j ends at node j. A test function has the opposite Bloch phase, and the same steps."""

    to_edges: Sparse
    to_edges_test: Sparse
    steps: Array  # 0 for an edge that does not exist
    cells: Array
    walls: tuple[str, ...]

    def to_nodes(self, test: bool = False) -> Sparse:
        other = self.to_edges if test else self.to_edges_test
        return -diagonal(1 / self.cells) @ other.T @ diagonal(self.steps)


def line_of(box: Domain, axis: int, given: AxisSteps) -> Line:
    (steps, cells), phase = given, box.phases.get(box.axes[axis])
    inverse = reciprocal(steps)
    inverse[0] *= phase is None  # on a periodic axis the last edge stands for both
    steps = np.where(inverse != 0, steps, 0)
    derivatives = []
    for sign in (1, -1):
        difference = first_difference(len(cells), phase and sign * phase)
        if box.stencil.order > 2:
            second = second_difference(difference, np.where(steps, steps, np.inf), cells)
            wide = widening(box.stencil, box.spacing[axis] ** 2 * second)
            difference = (
                difference if box.stencil.form == "central" and sign < 0 else difference @ wide
            )
        derivatives.append(diagonal(inverse) @ difference)
    walls = tuple(box.walls[side.name] for side in box.sides_of(axis))
    return Line(derivatives[0], derivatives[1], steps, cells, walls)


def symbol_line(gamma: float) -> Line:
    """An endless uniform axis, along which each derivative is a factor γ."""
    one = np.ones(1)
    return Line(diagonal(gamma * one), diagonal(-gamma * one), one, one, ("open",) * 2)


def shape_on(lines: Sequence[Line], *edges: int) -> tuple[int, ...]:
    """Of values that lie on the edges along these axes, and on the nodes along the others."""
    return tuple(len(line.steps if a in edges else line.cells) for a, line in enumerate(lines))


def volumes(lines: Sequence[Line], *edges: int) -> Array:
    parts = (line.steps if a in edges else line.cells for a, line in enumerate(lines))
    return reduce(np.multiply.outer, parts)


def averaged(values: Array, lines: Sequence[Line], *edges: int) -> Array:
    for axis in edges:
        if len(lines[axis].steps) > len(lines[axis].cells):  # a symbol's line has no edges
            values = on_edges(values, axis, lines[axis].walls[0] == "periodic")
    return values


def across(lines: Sequence[Line], axis: int, component: int, test: bool) -> Sparse:
    """The derivative along `axis` of the field that lies on the edges along `component`."""
    line = lines[axis]
    own = line.to_edges_test if test else line.to_edges
    return along(
        line.to_nodes(test) if axis == component else own, axis, shape_on(lines, component)
    )


def with_absent(matrix: Sparse, present: Array) -> Sparse:
    """An unknown that does not exist keeps its place, with a 1 on the diagonal."""
    kept = diagonal(1.0 * present)
    found = (kept @ matrix @ kept + diagonal(1.0 * ~present)).tocsr()
    found.eliminate_zeros()
    return found


def lines_of(mesh: Mesh) -> list[Line]:
    return [line_of(mesh.box, axis, mesh.axis(axis)) for axis in range(len(mesh.shape))]
