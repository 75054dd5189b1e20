"""What a box asks of the equation in it. Each equation is one module of this folder."""

from typing import NamedTuple, Protocol

from rkfd.arrays import Sparse
from rkfd.physics.domain import Domain, Side
from rkfd.physics.mesh import Mesh


class Waves(NamedTuple):
    """Beyond one side."""

    lowest: float  # wave number
    highest: float
    depth: float = 0.0  # of the layers under the box, which lengthen that side


class Equation(Protocol):
    def matrix(self, mesh: Mesh) -> Sparse:
        """The complex symmetric system on these steps, with each row times its cell."""

    def waves(self, box: Domain, side: Side) -> Waves:
        """The range of wave numbers that a side's grid must serve."""

    def nearest_resonance(self, box: Domain, side: Side) -> float:
        """The least |λ| of the modes along a side, which its path must leave outside."""
