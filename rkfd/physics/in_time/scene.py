"""An equation in a model, with its mesh in space and in time."""

import math
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

from rkfd.media.medium import Medium
from rkfd.physics.domain import Side, Sided
from rkfd.physics.in_time.equation import WaveEquation
from rkfd.stencils import Stencil


@dataclass(frozen=True, eq=False, kw_only=True)
class Scene(Sided):
    """A wave equation in a medium, with its mesh, walls and time step, but with no source."""

    equation: WaveEquation
    medium: Medium
    spacing: tuple[float, ...]
    walls: dict[str, str]
    stencil: Stencil
    step: float
    phases: tuple[float, ...] = ()  # if any: the field gains exp(i·phase) in a period of each axis

    @property
    def shape(self) -> tuple[int, ...]:
        return self.medium.shape

    @property
    def components(self) -> str:
        """The axes of a vector field; "" for a scalar."""
        return self.axes if self.equation.vector else ""

    def with_medium(self, medium: Medium) -> "Scene":
        """Return a plain `Scene` like this one, in another medium."""
        members: dict[str, Any] = {field.name: getattr(self, field.name) for field in fields(Scene)}
        members["medium"] = medium
        return Scene(**members)

    def speeds_on_side(self, side: Side) -> tuple[float, float]:
        """Return the least and the greatest wave speed on the nodes of a side."""
        slow, fast = self.equation.speeds(self.medium.at(side.face))
        return float(slow.min()), float(fast.max())

    @cached_property
    def model_speeds(self) -> tuple[float, float]:
        """The least and the greatest wave speed anywhere in the model."""
        least, greatest = math.inf, 0.0
        for slow, fast in map(self.equation.speeds, self.medium.in_parts()):
            least, greatest = min(least, float(slow.min())), max(greatest, float(fast.max()))
        return least, greatest
