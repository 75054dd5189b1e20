"""The geometry of Meep's cell and its absorbing layers, in rkfd's order of axes.

rkfd orders the axes as (z, y, x), (y, x) or (z, r), and its first axis points down where Meep's
points up. A `side` is a pair (axis, end), where the end is 0 or 1. A wall is the outer end of the
cell, and the face of a PML is its inner end.
"""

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
    """One axis of Meep's cell. Its pixels are counted from rkfd's end 0."""

    direction: int  # Meep's: 0, 1, 2 or 3 for x, y, z or r
    low: float  # Meep's coordinate of the low wall
    pixels: int
    is_flipped: bool  # whether rkfd's axis runs against Meep's, as the vertical one does
    layers: tuple[Any, Any]  # the `PML` or `Absorber` at rkfd's ends 0 and 1, or None

    @property
    def coordinate(self) -> int:
        """The index of this axis in a `Vector3`, whose x holds the radius in a cylindrical cell."""
        return self.direction % 3

    def side(self, end: int) -> int:
        """Return `meep.Low` or `meep.High`, whichever is rkfd's `end` (0 or 1) of this axis."""
        meep = import_module("meep")
        return meep.High if end != self.is_flipped else meep.Low


@dataclass(frozen=True, eq=False)
class Cell:
    """The mesh of a simulation whose structure is built.

    An array with a value for each side has the shape (axes, 2), and is indexed by (axis, end).
    """

    sim: Any  # a copy of its settings, without its fields
    # Whether an extra first axis of one periodic pixel is added, so that a 1-D run is fitted in
    # 2-D, or a 2-D run in 3-D.
    has_flat_axis: bool

    @property
    def resolution(self) -> float:
        return float(self.sim.resolution)

    @property
    def step(self) -> float:
        """The time step, in Meep's units."""
        return self.sim.Courant / self.resolution

    @cached_property
    def meep_axes(self) -> list[CellAxis]:
        """The axes that Meep's cell has, in rkfd's order and without any extra flat axis."""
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
        """Return the user's `PML` or `Absorber` on a side, given in Meep's terms, or None.

        Where several overlap, the thickest is returned.
        """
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
        """The axes of the fitted model: the extra flat axis, if there is one, and then Meep's."""
        if not self.has_flat_axis:
            return self.meep_axes
        lacking = 2 if len(self.meep_axes) == 2 else 0
        return [CellAxis(lacking, 0.0, 1, False, (None, None)), *self.meep_axes]

    @cached_property
    def shape(self) -> Array:
        """The number of pixels along each axis."""
        return np.array([axis.pixels for axis in self.axes])

    def _thickness(self, layer: Any) -> float:
        """Return a layer's thickness in pixels, rounded to halves as Meep does, or 0 for None."""
        return int(2 * layer.thickness * self.resolution + 0.5) / 2 if layer else 0.0

    @cached_property
    def thicknesses(self) -> Array:
        """The thickness of the user's layer on each side, in pixels, rounded to halves."""
        return np.array([[self._thickness(layer) for layer in axis.layers] for axis in self.axes])

    @cached_property
    def widths(self) -> Array:
        """The `thicknesses` rounded up to whole pixels, with shape (axes, 2)."""
        return np.ceil(self.thicknesses).astype(int)

    @property
    def run_widths(self) -> list[int]:
        """The `widths` as a flat list without the extra flat axis, as `Run.widths` has them."""
        return self.widths[int(self.has_flat_axis) :].ravel().tolist()

    @cached_property
    def sides(self) -> dict[str, tuple[int, int]]:
        """The pair (axis, end) for the name of each side, such as "left"."""
        names = axis_names(len(self.axes))
        return {SIDES[x][end]: (axis, end) for axis, x in enumerate(names) for end in (0, 1)}

    def names_of(self, is_chosen: Array) -> tuple[str, ...]:
        """Return the names of the sides at which a boolean array of shape (axes, 2) is true."""
        return tuple(name for name, side in self.sides.items() if is_chosen[side])

    def images(self, side: tuple[int, int]) -> list[tuple[int, int]]:
        """Return `side` and the absorbing sides that the symmetries map it to, in sorted order."""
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
        """Return whether the field wraps round along this axis, with no absorbing layer on it."""
        wraps = bool(self.sim.k_point) or self.axes[axis].pixels == 1
        return wraps and not self.widths[axis].any()

    def phases(self) -> tuple[float, ...]:
        """Return the Bloch phase across each axis in radians, or () without a `k_point`.

        By reciprocity −k has the same error as k, so the first nonzero phase is made positive.
        """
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
        """Convert a `Vector3` to its distance in pixels from end 0 of each axis."""
        upwards = np.array([point[x.coordinate] - x.low for x in self.axes]) * self.resolution
        is_flipped = [axis.is_flipped for axis in self.axes]
        return np.where(is_flipped, self.shape - upwards, upwards) * (self.shape > 1)

    def point(self, pixels: Sequence[float] | Array, otherwise: Any) -> Any:
        """Convert a position in pixels to a `Vector3`. This is the inverse of `pixels`.

        An axis of one pixel takes its coordinate from the `Vector3` `otherwise`.
        """
        coordinates = list(otherwise)
        for axis, place in zip(self.axes, pixels, strict=True):
            if axis.pixels > 1:
                upwards = axis.pixels - place if axis.is_flipped else place
                coordinates[axis.coordinate] = axis.low + upwards / self.resolution
        return import_module("meep").Vector3(*coordinates)

    def corners(self, center: Any, size: Any) -> Array:
        """Convert a box's centre and size to its two ends in pixels, with shape (axes, 2)."""
        ends = [self.pixels(center + size.scale(way)) for way in (-0.5, 0.5)]
        return np.sort(ends, axis=0).T.round(6)

    def box(self, corners: Array, center: Any, size: Any) -> tuple[Any, Any]:
        """Convert a box's ends in pixels to its centre and size. This inverts `corners`.

        An axis of one pixel keeps its values from the given `center` and `size`.
        """
        first, last = (self.point(corners[:, end], center) for end in (0, 1))
        lengths = list(size)
        for axis in self.axes:
            if axis.pixels > 1:
                lengths[axis.coordinate] = abs(last[axis.coordinate] - first[axis.coordinate])
        return (first + last).scale(0.5), import_module("meep").Vector3(*lengths)

    def clearances(self, corners: Array) -> Array:
        """Return the distance in pixels from a box to each wall. Both have shape (axes, 2)."""
        return np.column_stack([corners[:, 0], self.shape - corners[:, 1]])


def from_wall(array: Array, side: tuple[int, int]) -> Array:
    """Return a view of the array whose first axis runs inwards from the wall of this side."""
    axis, end = side
    return np.moveaxis(array, axis, 0)[:: -1 if end else 1]
