"""Maxwell's equations on a Yee mesh: ∇×∇×E − k²E = source, with E on the edges."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from rkfd.arrays import Array, Sparse
from rkfd.physics.differences import diagonal
from rkfd.physics.domain import Domain, Side
from rkfd.physics.equation import WaveRange
from rkfd.physics.lines import Line, across, averaged, lines_of, volumes, with_absent
from rkfd.physics.mesh import Mesh
from rkfd.physics.scalar import Scalar
from rkfd.physics.section import Section

STEEPEST = 3.5  # the fastest decay rate that a side's grid must cover, times the mesh step


class Maxwell:
    """The `Equation` of 3-D electromagnetic waves. The unknowns are E along z, y and x."""

    def components(self, box: Domain) -> str:
        return box.axes

    def matrix(self, mesh: Mesh) -> Sparse:
        """Return ∇×∇× − k² on the mesh, with the model continued into the grids."""
        squares = np.pad(mesh.box.model.wave_numbers() ** 2, mesh.padding, "edge")
        stiffness, mass, present = _system(squares, lines_of(mesh))
        return with_absent(stiffness - diagonal(mass), present)

    def waves(self, box: Domain, side: Side) -> WaveRange:
        """Return a scalar wave's range of wave numbers, with faster decays included."""
        return WaveRange(*Scalar().waves(box, side)[:2], steepest=STEEPEST)

    def section(self, box: Domain, side: Side) -> Section | None:
        """Return the equation on a side's materials; None if a scalar's path covers its modes."""
        squares = box.model.wave_numbers(side.face) ** 2
        layered = any(np.all(squares == squares.take([0], axis)) for axis in (0, 1))
        if layered and not all(map(box.is_closed, box.along(side))):
            return None  # it separates into TE and TM waves, and each is a scalar
        return Section(side.axis, [np.expand_dims(squares, side.axis)], _system)


def _system(squares: Array, lines: Sequence[Line]) -> tuple[Sparse, Array, Array]:
    """Assemble Maxwell's equations, and return the curl–curl matrix, the mass and a mask.

    `squares` is k² on the nodes, and `lines` has the derivatives along the three axes. The unknowns
    are the three components of E in turn. The mass is the diagonal of k² times each edge's volume,
    and the mask marks the edges that exist.
    """
    from scipy.sparse import bmat, csr_array

    pairs = list(combinations(range(3), 2))

    def curl(test: bool) -> Sparse:
        """Return the curl from the edges to the faces, for test or trial fields."""
        rows = [{b: across(lines, a, b, test), a: -across(lines, b, a, test)} for a, b in pairs]
        return bmat([[row.get(component) for component in range(3)] for row in rows], "csr")

    faces = np.concatenate([volumes(lines, *pair).ravel() for pair in pairs])
    edges = np.concatenate([volumes(lines, axis).ravel() for axis in range(3)])
    means = np.concatenate([averaged(squares, lines, axis).ravel() for axis in range(3)])
    return csr_array(curl(True).T @ diagonal(faces) @ curl(False)), edges * means, edges != 0
