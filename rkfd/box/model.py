"""The model at the nodes of a box, and the box itself."""

import hashlib
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rkfd.arrays import Array
from rkfd.conventions import in_convention
from rkfd.exteriors.base import Exterior
from rkfd.fitting.settings import Settings

SIDES = {"z": ("top", "bottom"), "y": ("front", "back"), "x": ("left", "right")}


@dataclass(frozen=True, eq=False)
class NodeValues:
    """A number or an array, in the order z, y, x. It stays as it was read, since it may be huge."""

    array: Array

    @cached_property
    def extremes(self) -> tuple[float, float]:
        """Of the real parts."""
        return float(self.array.real.min()), float(self.array.real.max())

    @property
    def memory_order(self) -> list[int]:
        """The axes, slowest first."""
        return sorted(range(self.array.ndim), key=lambda axis: -self.array.strides[axis])

    @cached_property
    def digest(self) -> str:
        data = np.ascontiguousarray(self.array.transpose(self.memory_order))
        return f"{data.dtype}{data.shape}{self.memory_order}{hashlib.sha256(data.data).hexdigest()}"


@dataclass(frozen=True, eq=False)
class Model:
    """`values` are those of `kind`: k is scale/velocity, scale·index, or k itself."""

    shape: tuple[int, ...]
    kind: str
    scale: float
    convention: str
    values: NodeValues
    density: NodeValues | None = None
    q: NodeValues | None = None
    tm: bool = False  # the permittivity takes the place of density

    def wave_numbers(self, where: Any = ...) -> Array:
        """Under exp(+iwt)."""
        values = self._at(self.values, where)
        k = self.scale / values if self.kind == "velocity" else self.scale * values
        return k * (1 - 0.5j / self._at(self.q, where)) if self.q else k

    def densities(self, where: Any = ...) -> Array:
        if self.tm:
            return (self.wave_numbers(where) / self.scale) ** 2
        return self._at(self.density or NodeValues(np.ones(())), where)

    @property
    def largest_wave_number(self) -> float:
        lowest, highest = self.values.extremes
        return self.scale / lowest if self.kind == "velocity" else self.scale * highest

    def _at(self, values: NodeValues, where: Any) -> Array:
        part = np.broadcast_to(values.array, self.shape)[where]
        return in_convention(part.astype(np.result_type(part, float)), self.convention)


class Side(NamedTuple):
    name: str
    axis: int
    end: int  # 0 or −1

    @property
    def face(self) -> tuple[Any, ...]:
        """The index of its nodes."""
        return (*[slice(None)] * self.axis, self.end)


@dataclass(frozen=True, eq=False)
class Below:
    """What lies under the bottom, from the last row down."""

    exterior: Exterior
    k_inf: complex
    density: complex  # of its first layer, in the model's unit


@dataclass(frozen=True, eq=False)
class Box:
    model: Model
    spacing: tuple[float, ...]
    walls: dict[str, str]  # for each side: open, dirichlet or neumann
    discrete: bool
    below: Below | None
    settings: Settings
    config: str  # resolved, as YAML
    name: str = "config"
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    origin: Any = field(default=None, repr=False)  # the config that it was read from

    @property
    def time_convention(self) -> str:
        return self.model.convention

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

    @property
    def points_per_wavelength(self) -> float:
        """For the shortest wave and the longest step."""
        return 2 * np.pi / max(self.model.largest_wave_number * max(self.spacing), 1e-300)


def axis_names(dimension: int) -> str:
    return "zyx" if dimension == 3 else "zx"
