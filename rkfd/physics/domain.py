"""A box's model, with its mesh spacing and the condition on each of its sides."""

from abc import abstractmethod
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from rkfd.conventions import SIDES as SIDES
from rkfd.exteriors.base import Exterior
from rkfd.media.model import Model, axis_names
from rkfd.stencils import Stencil


class Side(NamedTuple):
    """One side of a box: its name, the axis normal to it, and which end of that axis it is at."""

    name: str
    axis: int
    end: int  # 0 or −1

    @property
    def face(self) -> tuple[Any, ...]:
        """The index that selects this side's nodes from an array of the model's shape."""
        return (*[slice(None)] * self.axis, self.end)

    def index_at(self, depth: Any, count: int) -> Any:
        """Return the index of the node `depth` steps inside this side, on an axis of `count` nodes.

        `depth` is a number or an array. The same map turns an index into a depth.
        """
        return count - 1 - depth if self.end else depth


@dataclass(frozen=True, eq=False)
class Below:
    """The layers and the half-space under a box's bottom, from its last row of nodes down."""

    exterior: Exterior
    k_inf: complex  # the wave number of the half-space
    density: complex  # the density in which the exterior's f is −u′/u, in the model's unit


class Sided:
    """The axes and the sides of a box, in the frequency domain or the time domain."""

    spacing: tuple[float, ...]
    walls: dict[str, str]  # for each side: open, periodic, dirichlet, neumann, free or rigid
    stencil: Stencil

    @property
    @abstractmethod
    def shape(self) -> tuple[int, ...]: ...

    def extent(self, axis: int) -> float:
        """Return the box's length along an axis: its nodes times their spacing."""
        return self.spacing[axis] * self.shape[axis]

    def along(self, side: Side) -> list[int]:
        """Return the axes that run along a side, which are all but its normal."""
        return [axis for axis in range(len(self.axes)) if axis != side.axis]

    @property
    def axes(self) -> str:
        """The names of the axes in array order, one letter each, such as "zx"."""
        return axis_names(len(self.spacing))

    def sides_of(self, axis: int) -> tuple[Side, Side]:
        """Return the sides at the start and at the end of an axis."""
        first, last = SIDES[self.axes[axis]]
        return Side(first, axis, 0), Side(last, axis, -1)

    @property
    def open_sides(self) -> list[Side]:
        """The sides that get an absorbing boundary, in the order of the axes."""
        sides = (side for axis in range(len(self.axes)) for side in self.sides_of(axis))
        return [side for side in sides if self.walls[side.name] == "open"]

    def is_closed(self, axis: int) -> bool:
        """Return whether neither end of this axis is an open side."""
        return all(self.walls[side.name] != "open" for side in self.sides_of(axis))


@dataclass(frozen=True, eq=False)
class Domain(Sided):
    """A box in the frequency domain: its model, its mesh spacing and its walls."""

    model: Model
    spacing: tuple[float, ...]
    walls: dict[str, str]
    discrete: bool  # whether the grids match this mesh's scheme, and not the continuous equation
    below: Below | None  # the layers under the bottom, if there are any
    stencil: Stencil = field(default_factory=Stencil)
    phases: dict[str, float] = field(default_factory=dict)  # u gains exp(i·phase) in a period

    @property
    def shape(self) -> tuple[int, ...]:
        return self.model.shape

    @property
    def points_per_wavelength(self) -> float:
        """The points per wavelength of the shortest wave, on the axis with the longest step."""
        return 2 * np.pi / max(self.model.largest_wave_number * max(self.spacing), 1e-300)
