"""What a box asks of the equation in it. Each equation is one module of this folder."""

from typing import NamedTuple, Protocol

from rkfd.arrays import Sparse
from rkfd.physics.domain import Domain, Side
from rkfd.physics.mesh import Mesh
from rkfd.physics.section import Section


class WaveRange(NamedTuple):
    """The waves that the absorbing boundary of one side must be accurate for."""

    lowest: float  # the smallest wave number
    highest: float  # the largest wave number
    depth: float = 0.0  # the thickness of the layers under the box, which lengthen that side
    # The fastest decay rate to cover, times the mesh step. With 0, the mesh's stiffest mode sets
    # it.
    steepest: float = 0.0
    # Further λ to fit: the spurious waves of a high-order stencil.
    spurious: tuple[complex, ...] = ()


class Equation(Protocol):
    """A frequency-domain wave equation on a box."""

    def components(self, box: Domain) -> str:
        """Return a letter for the axis of each field component, in order; "" for a scalar."""

    def matrix(self, mesh: Mesh) -> Sparse:
        """Return the sparse system on the model and its grids, with each row times its cell."""

    def waves(self, box: Domain, side: Side) -> WaveRange:
        """Return the range of wave numbers that a side's grid must be accurate for."""

    def section(self, box: Domain, side: Side) -> Section | None:
        """Return the equation beyond a side, from which that side's modes are computed.

        It is None if that is not needed, because the path for a scalar wave covers all the modes.
        """
