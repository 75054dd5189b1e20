"""A checked config of a box."""

from dataclasses import dataclass, field

from rkfd.physics.domain import Domain
from rkfd.physics.equation import Equation
from rkfd.physics.scalar import Scalar
from rkfd.problems.protocol import Posed


@dataclass(frozen=True, eq=False)
class Box(Domain, Posed):
    equation: Equation = field(default_factory=Scalar)
