"""A Devito grid, and the absorbing cells on its sides. Devito's axes are rkfd's in reverse."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rkfd.arrays import Array
from rkfd.physics.domain import SIDES

# A point within this many cells of a node is on it. Coordinates are often in single precision.
ON_A_NODE = 1e-3
SHARED_GRID = "its grid is shared between MPI ranks"


class GridSide(NamedTuple):
    name: str
    axis: int  # in Devito's order
    end: int  # 0 for the low side, and 1 for the high one


def sides_of(grid: Any) -> list[GridSide]:
    """Return a grid's sides in the order of `Run.widths`. Its last axis is the depth."""
    axes = {1: "z", 2: "zx", 3: "zyx"}[grid.dim]
    return [
        GridSide(name, grid.dim - 1 - index, end)
        for index, axis in enumerate(axes)
        for end, name in enumerate(SIDES[axis])
    ]


@dataclass(frozen=True, eq=False)
class DevitoMesh:
    """A Devito grid, divided into the model and the absorbing cells around it.

    `widths` has the number of absorbing cells by the name of each side, with 0 at a wall.
    """

    grid: Any
    widths: Mapping[str, int]

    @classmethod
    def padded(cls, grid: Any, cells: int, has_free_surface: bool) -> "DevitoMesh":
        """Return a mesh with `cells` absorbing cells on each side, but none on a free top
        surface."""
        widths = {side.name: cells for side in sides_of(grid)}
        return cls(grid, widths | {"top": 0} if has_free_surface else widths)

    @property
    def is_shared(self) -> bool:
        """Whether the grid is distributed over several MPI ranks."""
        return bool(self.grid.distributor.nprocs > 1)

    @property
    def sides(self) -> list[GridSide]:
        return sides_of(self.grid)

    @property
    def open_sides(self) -> list[GridSide]:
        return [side for side in self.sides if self.widths[side.name]]

    def by_axis(self, cells: Mapping[str, int]) -> Array:
        """Arrange numbers by side name as an array of Devito's axes × 2 ends. Missing sides get
        0."""
        return np.reshape([cells.get(side.name, 0) for side in self.sides], (-1, 2))[::-1]

    @cached_property
    def inner(self) -> tuple[slice, ...]:
        """The model's nodes, as an index into an array on the grid."""
        widths = self.by_axis(self.widths)
        return tuple(map(slice, widths[:, 0].tolist(), (self.grid.shape - widths[:, 1]).tolist()))

    @property
    def shape(self) -> tuple[int, ...]:
        """The model's shape without the absorbing cells, in Devito's order of the axes."""
        return tuple(part.stop - part.start for part in self.inner)

    @property
    def spacing(self) -> list[float]:
        return [float(length) for length in self.grid.spacing]

    def values(self, material: Any) -> Array:
        """Return a Function, a Constant or a number as a read-only array of the grid's shape."""
        data = material.data if hasattr(material, "name") else material
        return np.broadcast_to(np.asarray(data), self.grid.shape)

    def positions(self, sparse: Any) -> Array:
        """Return a sparse function's points (points × Devito's axes), in cells from the model's
        first node."""
        lengths = np.array(sparse.coordinates.data, float) - np.array(sparse.grid.origin, float)
        return lengths / self.spacing - [part.start for part in self.inner]

    def reaches_absorbing_cells(self, sparse: Any) -> bool:
        """Return whether any point of a sparse function lies in the absorbing cells, or is
        interpolated from them."""
        positions, is_open = self.positions(sparse), self.by_axis(self.widths) > 0
        reach = (sparse.r - 1) * (np.abs(positions - np.rint(positions)) > ON_A_NODE)
        before = (positions - reach < -ON_A_NODE) & is_open[:, 0]
        after = (positions + reach > np.subtract(self.shape, 1 - ON_A_NODE)) & is_open[:, 1]
        return bool(np.any(before | after))

    def outwards(self, values: Array, side: GridSide) -> Array:
        """Return the part of a grid array that lies in one side's absorbing cells.

        The first axis of the result runs outwards, and begins with the model's outermost nodes.
        """
        along = np.moveaxis(values, side.axis, 0)[:: 1 if side.end else -1]
        return along[len(along) - 1 - self.widths[side.name] :]

    def change(self, material: Any, side: GridSide) -> float:
        """Return how much a material varies through one side's absorbing cells.

        This is the root mean square of its difference from the model's outermost nodes, relative to
        its largest value on those.
        """
        cells = self.outwards(self.values(material), side)
        differences = cells[1:] - cells[0]
        if not differences.any():
            return 0.0
        size = float(np.abs(cells[0]).max() or np.abs(cells).max())
        return float(np.sqrt(np.mean(np.square(differences / size))))
