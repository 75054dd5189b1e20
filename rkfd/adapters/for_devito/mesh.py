"""A Devito grid, and the absorbing cells on its sides. Devito's axes are rkfd's in reverse."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rkfd.arrays import Array
from rkfd.physics.domain import SIDES

ON_A_NODE = 1e-3  # in cells. Coordinates are often in single precision
SHARED = "its grid is shared between MPI ranks"


class GridSide(NamedTuple):
    name: str
    axis: int  # in Devito's order
    end: int  # 0 for the low side, and 1 for the high one


def sides_of(grid: Any) -> list[GridSide]:
    """In the order of `Run.widths`. The grid's last axis is the depth."""
    axes = {1: "z", 2: "zx", 3: "zyx"}[grid.dim]
    return [
        GridSide(name, grid.dim - 1 - index, end)
        for index, axis in enumerate(axes)
        for end, name in enumerate(SIDES[axis])
    ]


@dataclass(frozen=True, eq=False)
class DevitoMesh:
    """`widths` has the cells outside the model by the name of each side, with 0 at a wall."""

    grid: Any
    widths: Mapping[str, int]

    @classmethod
    def padded(cls, grid: Any, cells: int, has_free_surface: bool) -> "DevitoMesh":
        widths = {side.name: cells for side in sides_of(grid)}
        return cls(grid, widths | {"top": 0} if has_free_surface else widths)

    @property
    def is_shared(self) -> bool:
        return bool(self.grid.distributor.nprocs > 1)

    @property
    def sides(self) -> list[GridSide]:
        return sides_of(self.grid)

    @property
    def open_sides(self) -> list[GridSide]:
        return [side for side in self.sides if self.widths[side.name]]

    def by_axis(self, cells: Mapping[str, int]) -> Array:
        """Numbers by side as Devito's axes × ends, with 0 for a side that is not named."""
        return np.reshape([cells.get(side.name, 0) for side in self.sides], (-1, 2))[::-1]

    @cached_property
    def inner(self) -> tuple[slice, ...]:
        """The model's nodes, as an index into an array on the grid."""
        widths = self.by_axis(self.widths)
        return tuple(map(slice, widths[:, 0].tolist(), (self.grid.shape - widths[:, 1]).tolist()))

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the model, in Devito's order."""
        return tuple(part.stop - part.start for part in self.inner)

    @property
    def spacing(self) -> list[float]:
        return [float(length) for length in self.grid.spacing]

    def values(self, material: Any) -> Array:
        """A Function, a Constant or a number, as an array on the grid."""
        data = material.data if hasattr(material, "name") else material
        return np.broadcast_to(np.asarray(data), self.grid.shape)

    def positions(self, sparse: Any) -> Array:
        """Points × Devito's axes, in cells from the model's first node."""
        lengths = np.array(sparse.coordinates.data, float) - np.array(sparse.grid.origin, float)
        return lengths / self.spacing - [part.start for part in self.inner]

    def reaches_a_layer(self, sparse: Any) -> bool:
        """Whether a point lies outside the model on an open side, or is interpolated from there."""
        positions, is_open = self.positions(sparse), self.by_axis(self.widths) > 0
        reach = (sparse.r - 1) * (np.abs(positions - np.rint(positions)) > ON_A_NODE)
        before = (positions - reach < -ON_A_NODE) & is_open[:, 0]
        after = (positions + reach > np.subtract(self.shape, 1 - ON_A_NODE)) & is_open[:, 1]
        return bool(np.any(before | after))

    def outwards(self, values: Array, side: GridSide) -> Array:
        """An array on the grid from the model's face to the side's end, along its first axis."""
        along = np.moveaxis(values, side.axis, 0)[:: 1 if side.end else -1]
        return along[len(along) - 1 - self.widths[side.name] :]

    def change(self, material: Any, side: GridSide) -> float:
        """The root mean square by which a material differs outside the model from the model's
        face, relative to its largest value on that face."""
        cells = self.outwards(self.values(material), side)
        differences = cells[1:] - cells[0]
        if not differences.any():
            return 0.0
        size = float(np.abs(cells[0]).max() or np.abs(cells).max())
        return float(np.sqrt(np.mean(np.square(differences / size))))
