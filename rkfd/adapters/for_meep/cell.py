"""Meep's cell, with its pixels and its layers, along our axes."""

import math
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from rkfd.arrays import Array
from rkfd.media.model import axis_names
from rkfd.physics.domain import SIDES


class CellAxis(NamedTuple):
    direction: int  # Meep's: 0, 1 or 2 for x, y or z
    low: float  # where the cell starts
    pixels: int
    is_flipped: bool  # the last of Meep's axes points up, and our first down
    layers: tuple[list[Any], list[Any]]  # at our two ends

    def side(self, end: int) -> int:
        """Meep's name for one of our ends."""
        meep = import_module("meep")
        return meep.High if end != self.is_flipped else meep.Low


@dataclass(frozen=True, eq=False)
class Cell:
    sim: Any
    volume: Any  # its `grid_volume`
    has_flat_axis: bool  # one periodic node comes first, for a direction that the cell lacks

    @property
    def resolution(self) -> float:
        return float(self.sim.resolution)

    @property
    def step(self) -> float:
        return self.sim.Courant / self.resolution

    @cached_property
    def own_axes(self) -> list[CellAxis]:
        meep, found = import_module("meep"), []
        directions = {meep.D1: [2], meep.D2: [1, 0], meep.D3: [2, 1, 0]}.get(
            self.volume.dim, [meep.Z, meep.R]
        )
        for direction in directions:
            pixels = self.volume.num_direction(direction)
            is_flipped = direction == directions[0] and len(directions) > 1
            low, high = (
                [
                    layer
                    for layer in self.sim.boundary_layers
                    if layer.direction in (meep.ALL, direction)
                    and layer.side in (meep.ALL, side)
                    and self.volume.has_boundary(side, direction)
                    and pixels > 1
                    and self.cells_of(layer)
                ]
                for side in (meep.Low, meep.High)
            )
            start = self.volume.boundary_location(meep.High, direction) - pixels / self.resolution
            layers = (high, low) if is_flipped else (low, high)
            found.append(CellAxis(direction, start, pixels, is_flipped, layers))
        return found

    @cached_property
    def axes(self) -> list[CellAxis]:
        lacking = 2 * (len(self.own_axes) == 2)
        return [CellAxis(lacking, 0.0, 1, False, ([], []))] * self.has_flat_axis + self.own_axes

    def cells_of(self, layer: Any) -> int:
        """Meep rounds a thickness to half pixels, and this takes in all of them."""
        return (int(2 * layer.thickness * self.resolution + 0.5) + 1) // 2

    @cached_property
    def widths(self) -> Array:
        """Axes × ends."""
        return np.array(
            [[max(map(self.cells_of, x), default=0) for x in axis.layers] for axis in self.axes]
        )

    @property
    def own_widths(self) -> list[int]:
        return self.widths[int(self.has_flat_axis) :].ravel().tolist()

    @cached_property
    def sides(self) -> dict[str, tuple[int, int]]:
        """The axis and the end, by our name."""
        names = axis_names(len(self.axes))
        return {SIDES[x][end]: (axis, end) for axis, x in enumerate(names) for end in (0, 1)}

    def is_periodic(self, axis: int) -> bool:
        wraps = bool(self.sim.k_point) or self.axes[axis].pixels == 1
        return wraps and not self.widths[axis].any()

    def phases(self) -> tuple[float, ...]:
        """With a `k_point` every axis wraps round. By reciprocity, −k has the error of k."""
        if not self.sim.k_point:
            return ()
        lengths = [x.pixels / self.resolution * (-1) ** x.is_flipped for x in self.axes]
        found = [
            2 * math.pi * self.sim.k_point[x.direction] * length * self.is_periodic(axis)
            for axis, (x, length) in enumerate(zip(self.axes, lengths, strict=True))
        ]
        sign = math.copysign(1, next(filter(None, found), 1))
        return tuple(sign * phase + 0.0 for phase in found)

    def places(self, axis: int, pixels: Array) -> Array:
        """Meep's coordinates, for pixels from our start of an axis."""
        x = self.axes[axis]
        return x.low + (x.pixels - pixels if x.is_flipped else pixels) / self.resolution

    def pixels(self, point: Any) -> Array:
        """The inverse of `places`, on every axis."""
        found = [(point[x.direction] - x.low) * self.resolution for x in self.axes]
        return np.array(
            [
                (x.pixels - place if x.is_flipped else place) * (x.pixels > 1)
                for x, place in zip(self.axes, found, strict=True)
            ]
        )
