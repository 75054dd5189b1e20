"""Meep's cell, with its pixels and its absorbing layers, along our axes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from rkfd.arrays import Array
from rkfd.media.model import axis_names
from rkfd.physics.domain import SIDES


class CellAxis(NamedTuple):
    """One axis of the cell. Its pixels are counted from our first end."""

    direction: int  # Meep's: 0, 1, 2 or 3 for x, y, z or r
    low: float  # Meep's least coordinate
    pixels: int
    is_flipped: bool  # the last of Meep's axes points up, and our first down
    layers: tuple[Any, Any]  # the `PML` or `Absorber` at each of our ends, or None

    @property
    def coordinate(self) -> int:
        """Its index in a `Vector3`, whose x holds a radius."""
        return self.direction % 3

    def side(self, end: int) -> int:
        """Meep's name for one of our ends."""
        meep = import_module("meep")
        return meep.High if end != self.is_flipped else meep.Low


@dataclass(frozen=True, eq=False)
class Cell:
    """The mesh of a simulation whose structure is built. Arrays by side are axes × ends."""

    sim: Any  # a copy of its settings, without its fields
    has_flat_axis: bool  # one periodic node comes first, for a direction that the cell lacks

    @property
    def resolution(self) -> float:
        return float(self.sim.resolution)

    @property
    def step(self) -> float:
        return self.sim.Courant / self.resolution

    @cached_property
    def own_axes(self) -> list[CellAxis]:
        """The axes that Meep has."""
        meep, volume, axes = import_module("meep"), self.sim.gv, []
        cartesian = {meep.D1: [2], meep.D2: [1, 0], meep.D3: [2, 1, 0]}
        directions = cartesian.get(volume.dim, [meep.Z, meep.R])
        for direction in directions:
            pixels = volume.num_direction(direction)
            is_flipped = direction == directions[0] and len(directions) > 1
            low, high = (self._layer(direction, side) for side in (meep.Low, meep.High))
            start = volume.boundary_location(meep.High, direction) - pixels / self.resolution
            layers = (high, low) if is_flipped else (low, high)
            axes.append(CellAxis(direction, start, pixels, is_flipped, layers))
        return axes

    def _layer(self, direction: int, side: int) -> Any:
        """The thickest on this side, where a PML and an absorber overlap."""
        meep, volume = import_module("meep"), self.sim.gv
        if not volume.has_boundary(side, direction) or volume.num_direction(direction) < 2:
            return None
        layers = [
            layer
            for layer in self.sim.boundary_layers
            if layer.direction in (meep.ALL, direction)
            and layer.side in (meep.ALL, side)
            and self._thickness(layer)
        ]
        return max(layers, key=self._thickness, default=None)

    @cached_property
    def axes(self) -> list[CellAxis]:
        if not self.has_flat_axis:
            return self.own_axes
        lacking = 2 if len(self.own_axes) == 2 else 0
        return [CellAxis(lacking, 0.0, 1, False, (None, None)), *self.own_axes]

    @cached_property
    def shape(self) -> Array:
        """The pixels along each axis."""
        return np.array([axis.pixels for axis in self.axes])

    def _thickness(self, layer: Any) -> float:
        return int(2 * layer.thickness * self.resolution + 0.5) / 2 if layer else 0.0

    @cached_property
    def thicknesses(self) -> Array:
        """Of the user's layers, which Meep rounds to half pixels."""
        return np.array([[self._thickness(layer) for layer in axis.layers] for axis in self.axes])

    @cached_property
    def widths(self) -> Array:
        """The whole pixels that hold the user's layers."""
        return np.ceil(self.thicknesses).astype(int)

    @property
    def own_widths(self) -> list[int]:
        """As `Run.widths` has them."""
        return self.widths[int(self.has_flat_axis) :].ravel().tolist()

    @cached_property
    def sides(self) -> dict[str, tuple[int, int]]:
        """The axis and the end, by our name."""
        names = axis_names(len(self.axes))
        return {SIDES[x][end]: (axis, end) for axis, x in enumerate(names) for end in (0, 1)}

    def names_of(self, is_chosen: Array) -> tuple[str, ...]:
        """The sides at which an array by side is true."""
        return tuple(name for name, side in self.sides.items() if is_chosen[side])

    def images(self, side: tuple[int, int]) -> list[tuple[int, int]]:
        """The sides that the cell's symmetries turn this one into, with itself."""
        meep, axes = import_module("meep"), set()
        direction = self.axes[side[0]].direction
        for symmetry in self.sim.symmetries:
            is_along = symmetry.direction == direction
            if isinstance(symmetry, meep.Rotate4) and not is_along:
                axes |= {i for i, x in enumerate(self.axes) if x.direction != symmetry.direction}
            elif isinstance(symmetry, meep.Mirror if is_along else meep.Rotate2):
                axes.add(side[0])
        others = [(axis, end) for axis in axes for end in (0, 1) if self.widths[axis, end]]
        return sorted({side, *others})

    def is_periodic(self, axis: int) -> bool:
        wraps = bool(self.sim.k_point) or self.axes[axis].pixels == 1
        return wraps and not self.widths[axis].any()

    def phases(self) -> tuple[float, ...]:
        """Bloch's phase across each axis, in radians. By reciprocity, −k has the error of k."""
        if not self.sim.k_point:
            return ()
        lengths = [x.pixels / self.resolution * (-1) ** x.is_flipped for x in self.axes]
        phases = [
            2 * math.pi * self.sim.k_point[x.coordinate] * length * self.is_periodic(axis)
            for axis, (x, length) in enumerate(zip(self.axes, lengths, strict=True))
        ]
        sign = math.copysign(1, next(filter(None, phases), 1))
        return tuple(sign * phase + 0.0 for phase in phases)

    def pixels(self, point: Any) -> Array:
        """A `Vector3`, in pixels from the first end of each axis."""
        upwards = np.array([point[x.coordinate] - x.low for x in self.axes]) * self.resolution
        is_flipped = [axis.is_flipped for axis in self.axes]
        return np.where(is_flipped, self.shape - upwards, upwards) * (self.shape > 1)

    def point(self, pixels: Sequence[float] | Array, otherwise: Any) -> Any:
        """The inverse of `pixels`. An axis of one pixel takes its coordinate from `otherwise`."""
        coordinates = list(otherwise)
        for axis, place in zip(self.axes, pixels, strict=True):
            if axis.pixels > 1:
                upwards = axis.pixels - place if axis.is_flipped else place
                coordinates[axis.coordinate] = axis.low + upwards / self.resolution
        return import_module("meep").Vector3(*coordinates)

    def corners(self, center: Any, size: Any) -> Array:
        """A box as axes × ends, in pixels."""
        ends = [self.pixels(center + size.scale(way)) for way in (-0.5, 0.5)]
        return np.sort(ends, axis=0).T.round(6)

    def box(self, corners: Array, center: Any, size: Any) -> tuple[Any, Any]:
        """The inverse of `corners`. An axis of one pixel keeps the given centre and size."""
        first, last = (self.point(corners[:, end], center) for end in (0, 1))
        lengths = list(size)
        for axis in self.axes:
            if axis.pixels > 1:
                lengths[axis.coordinate] = abs(last[axis.coordinate] - first[axis.coordinate])
        return (first + last).scale(0.5), import_module("meep").Vector3(*lengths)

    def clearances(self, corners: Array) -> Array:
        """The pixels between a box and each wall."""
        return np.column_stack([corners[:, 0], self.shape - corners[:, 1]])


def slab(array: Array, side: tuple[int, int]) -> Array:
    """A view whose first axis runs inwards from this side's wall."""
    axis, end = side
    return np.moveaxis(array, axis, 0)[:: -1 if end else 1]
