"""A checked config of a box."""

from dataclasses import dataclass

from rkfd.physics.domain import Domain
from rkfd.physics.elastic import Elastic
from rkfd.physics.equation import Equation
from rkfd.physics.maxwell import Maxwell
from rkfd.physics.scalar import Scalar
from rkfd.physics.wide import Wide
from rkfd.problems.protocol import Posed


@dataclass(frozen=True, eq=False)
class Box(Domain, Posed):
    @property
    def equation(self) -> Equation:
        if self.model.is_solid:
            return Elastic()
        if self.model.vector:
            return Maxwell()
        return Wide() if self.stencil.order > 2 else Scalar()

    @property
    def components(self) -> str:
        return self.equation.components(self)
