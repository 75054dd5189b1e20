"""A model with its mesh and its sides."""

from abc import abstractmethod
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from rkfd.conventions import SIDES as SIDES
from rkfd.exteriors.base import Exterior
from rkfd.media.model import Model, axis_names
from rkfd.stencils import Stencil


class Side(NamedTuple):
    name: str
    axis: int
    end: int  # 0 or −1

    @property
    def face(self) -> tuple[Any, ...]:
        """The index of its nodes."""
        return (*[slice(None)] * self.axis, self.end)

    def index_at(self, depth: Any, count: int) -> Any:
        """The index of the node `depth` steps inside this side, on an axis of `count` nodes.

        `depth` is a number or an array. The same map turns an index into a depth.
        """
        return count - 1 - depth if self.end else depth


@dataclass(frozen=True, eq=False)
class Below:
    """What lies under the bottom, from the last row down."""

    exterior: Exterior
    k_inf: complex
    density: complex  # in which its f is −u′/u, in the model's unit


class Sided:
    """The axes and the sides of a box, at one frequency or in time."""

    spacing: tuple[float, ...]
    walls: dict[str, str]  # for each side: open, periodic, dirichlet, neumann, free or rigid
    stencil: Stencil

    @property
    @abstractmethod
    def shape(self) -> tuple[int, ...]: ...

    def extent(self, axis: int) -> float:
        return self.spacing[axis] * self.shape[axis]

    def along(self, side: Side) -> list[int]:
        return [axis for axis in range(len(self.axes)) if axis != side.axis]

    @property
    def axes(self) -> str:
        return axis_names(len(self.spacing))

    def sides_of(self, axis: int) -> tuple[Side, Side]:
        first, last = SIDES[self.axes[axis]]
        return Side(first, axis, 0), Side(last, axis, -1)

    @property
    def open_sides(self) -> list[Side]:
        sides = (side for axis in range(len(self.axes)) for side in self.sides_of(axis))
        return [side for side in sides if self.walls[side.name] == "open"]

    def is_closed(self, axis: int) -> bool:
        return all(self.walls[side.name] != "open" for side in self.sides_of(axis))


@dataclass(frozen=True, eq=False)
class Domain(Sided):
    """At one frequency."""

    model: Model
    spacing: tuple[float, ...]
    walls: dict[str, str]
    discrete: bool
    below: Below | None
    stencil: Stencil = field(default_factory=Stencil)
    phases: dict[str, float] = field(default_factory=dict)  # u gains exp(i·phase) in a period

    @property
    def shape(self) -> tuple[int, ...]:
        return self.model.shape

    @property
    def points_per_wavelength(self) -> float:
        """For the shortest wave and the longest step."""
        return 2 * np.pi / max(self.model.largest_wave_number * max(self.spacing), 1e-300)
