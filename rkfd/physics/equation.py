"""What a box asks of the equation in it. Each equation is one module of this folder."""

from typing import NamedTuple, Protocol

from rkfd.arrays import Sparse
from rkfd.physics.domain import Domain, Side
from rkfd.physics.mesh import Mesh
from rkfd.physics.section import Section


class WaveRange(NamedTuple):
    """Beyond one side."""

    lowest: float  # wave number
    highest: float
    depth: float = 0.0  # of the layers under the box, which lengthen that side
    steepest: float = 0.0  # the fastest decay, in steps along the side, if the mesh does not tell
    spurious: tuple[complex, ...] = ()  # further λ, which the stencil itself has


class Equation(Protocol):
    def components(self, box: Domain) -> str:
        """The axes along whose edges the unknowns lie, in their order; "" for one on the nodes."""

    def matrix(self, mesh: Mesh) -> Sparse:
        """The system on these steps, with each row times its cell."""

    def waves(self, box: Domain, side: Side) -> WaveRange:
        """The range of wave numbers that a side's grid must serve."""

    def section(self, box: Domain, side: Side) -> Section | None:
        """The equation beyond a side, if its modes may lie off the path that serves a scalar."""
