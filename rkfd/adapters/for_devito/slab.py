"""The cells of one side's PML in a Devito Operator: their loops, coefficients and memory fields.

Widths are arguments of the Operator and no part of its code, so one compiled Operator runs with
any PMLs. They are counted from the bounds of the loops, `x_m` and `x_M`.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import devito
import numpy as np
from devito.symbolics import uxreplace

from rkfd.adapters.for_devito.system import System
from rkfd.arrays import Array
from rkfd.cpml.profile import LayerProfile

VECTOR_BYTES = 32  # a loop along the last axis is fast only if it fills whole vector registers
ALIGNMENT = 64  # bytes, which Devito's loops assume of every array


class SlabTable(devito.Function):  # type: ignore[misc]
    """The Function that holds the PML coefficients of one side.

    Devito calls the two methods below before each run. They pass the run's arguments and its
    Operator to the `owner`, which is the `PmlEquations` of a user's Operator, or None.
    """

    owner: Any = None

    def _arg_values(self, **arguments: Any) -> Any:
        if self.owner is not None and self.name not in arguments:
            self.owner.before_run(arguments)
        return super()._arg_values(**arguments)

    def _arg_check(self, arguments: Any, intervals: Any, **options: Any) -> None:
        if self.owner is not None:
            self.owner.check(arguments.op)
        super()._arg_check(arguments, intervals, **options)


class Slab:
    """The cells along one side of a grid in which a PML's corrections are computed.

    Parameters
    ----------
    system : System
    axis, end : int
        In Devito's order of the axes. `end` is 0 for the low side and 1 for the high one.
    name : str
        The start of the name of each of its objects.
    width : int
        The PML's cells, for an Operator that is given no other arguments.
    """

    def __init__(self, system: System, axis: int, end: int, name: str, width: int) -> None:
        self.system, self.axis, self.end, self.name = system, axis, end, name
        grid = system.grid
        self.normal = grid.dimensions[axis]
        self.reach = system.stencil.order // 2
        self.stored: dict[str, tuple[Any, int]] = {}  # each array, and its margin along the normal
        self.memory: list[Any] = []  # the arrays that carry the state from step to step
        self._default_cells = self.cells_for(width, grid.shape)
        self.span = devito.Constant(
            name=f"{name}_span", dtype=np.int32, value=self._default_cells - 1
        )
        self.first = self.normal.symbolic_max - self.span if end else self.normal.symbolic_min
        self._extents = [
            devito.CustomDimension(name=f"{name}_{dimension.name}", parent=dimension)
            for dimension in grid.dimensions
        ]
        self.table = SlabTable(
            name=f"{name}_table",
            dimensions=(devito.CustomDimension(name=f"{name}_row"), self._extents[axis]),
            shape=(6, self._default_cells),
            halo=((0, 0), (2 * self.reach, 2 * self.reach)),
            padding=0,
            space_order=0,
            dtype=grid.dtype,
        )

    def cells_for(self, width: int, shape: Sequence[int]) -> int:
        """Return the slab's thickness for a PML of `width` cells, on a grid of this `shape`.

        It exceeds `width` where a derivative acts on values that the PML changes, since its stencil
        reaches inwards. Along the last axis it is rounded up to whole vector registers.
        """
        inwards = self.reach * (self.system.is_backward + self.system.is_nested)
        # The first half node of a staggered grid may have the index of the model's last node.
        cells = width + max(inwards, self.system.stencil.form == "staggered")
        if self.axis == len(shape) - 1:
            lanes = VECTOR_BYTES // np.dtype(self.system.grid.dtype).itemsize
            cells = lanes * math.ceil(cells / lanes)
        return min(cells, int(shape[self.axis]))

    def window(self, depth: int) -> tuple[int, int]:
        """Return the range of a pass, as offsets from the slab's first and last cell.

        `depth` is the nesting depth of the derivatives that the pass computes. An inner derivative
        extends past the grid's end, because Devito evaluates it there too.
        """
        overhang = self.reach * (depth == 1 and self.system.is_nested)
        return (0, overhang) if self.end else (-overhang, 0)

    def loop(self, name: str, window: tuple[int, int]) -> Any:
        """Return a dimension that loops along the normal, over the slab extended by `window`."""
        return devito.CustomDimension(
            name=f"{self.name}_{name}",
            symbolic_min=self.first + window[0],
            symbolic_max=self.first + self.span + window[1],
            parent=self.normal,
        )

    def tangents(self, name: str) -> dict[Any, Any]:
        """Return new loop dimensions along the side, keyed by the grid's dimensions that they
        replace.

        The opposite side may share them. In the grid's own loops, Devito would reorder and split
        the equations, and so separate a scalar's assignment from its use.
        """
        return {
            dimension: devito.CustomDimension(
                name=f"{name}_{self.normal.name}{dimension.name}",
                symbolic_min=dimension.symbolic_min,
                symbolic_max=dimension.symbolic_max,
                parent=dimension,
            )
            for dimension in self.system.grid.dimensions
            if dimension is not self.normal
        }

    def equation(self, target: Any, value: Any, loops: Mapping[Any, Any], *outer: Any) -> Any:
        """Return the equation `target = value`, run in the slab's loops.

        `loops` maps each dimension of the grid to the one that replaces it. `outer` are any
        enclosing dimensions, such as time.
        """
        nest = *outer, *(loops[dimension] for dimension in self.system.grid.dimensions)
        return devito.Eq(uxreplace(target, loops), uxreplace(value, loops), implicit_dims=nest)

    def shifted(self, value: Any, cells: int) -> Any:
        """Return the expression `value`, evaluated this many cells further along the normal
        axis."""
        return value.xreplace({self.normal: self.normal + cells})

    def coefficients(self, place: float) -> list[Any]:
        """Return the table's entries a, b and 1/κ − 1 at `place` cells from the loop's node."""
        row = 3 * (place % 1 != 0)
        index = self.normal - self.first + math.floor(place)
        return [self.table.indexed[row + offset, index] for offset in range(3)]

    def array(self, margin: int) -> Any:
        """Create a work array on the slab, and return its symbolic entry at the loop's node.

        The array has a halo of `margin` cells at both ends of the normal.
        """
        grid = self.system.grid
        function = devito.Function(
            name=f"{self.name}{len(self.stored)}",
            dimensions=self._extents,
            shape=self._shape(grid.shape, self._default_cells, 0),
            halo=tuple((margin * (axis == self.axis),) * 2 for axis in range(grid.dim)),
            padding=0,
            space_order=0,
            dtype=grid.dtype,
        )
        self.stored[function.name] = function, margin
        indices = [dimension - dimension.symbolic_min for dimension in grid.dimensions]
        indices[self.axis] = self.normal - self.first
        return function.indexed[indices]

    def table_of(self, profile: LayerProfile, cells: int) -> Array:
        """Return the coefficient table of a PML for a slab that is `cells` thick, with its halo.

        Its six rows are a, b and 1/κ − 1 on the nodes, and then the same on the half nodes.
        """
        table = aligned_zeros((6, cells + 4 * self.reach), self.system.grid.dtype)
        is_half = profile.positions % 1 != 0
        outwards = 1 if self.end else -1
        last_model_column = 2 * self.reach + (cells - 1 - profile.n if self.end else profile.n)
        if self.system.stencil.form == "central":  # a half node is kept at the node inside it
            columns = last_model_column + outwards * np.floor(profile.positions).astype(int)
        else:
            columns = last_model_column + np.floor(outwards * profile.positions).astype(int)
            # The fit takes the half nodes past the last node to be 0, so 1/S is 0 there.
            halves = outwards * (np.arange(table.shape[1]) + 0.5 - last_model_column)
            table[5, halves > profile.n] = -1
        for row, values in enumerate((profile.a, profile.b, 1 / profile.kappa - 1)):
            table[3 * is_half + row, columns] = values
        return table

    def fill(self, profile: LayerProfile) -> None:
        """Store a PML in the table, as the default for an Operator that is given no other."""
        self.table.data_with_halo[:] = self.table_of(profile, self._default_cells)

    def arguments(self, profile: LayerProfile, shape: Sequence[int]) -> dict[str, Any]:
        """Return this side's Operator arguments for a run from rest with the PML `profile`.

        They are its thickness, its table, and zeroed work arrays. The run's loops cover `shape`
        nodes.
        """
        cells = self.cells_for(profile.n, shape)
        arrays = {
            name: aligned_zeros(self._shape(shape, cells, margin), function.dtype)
            for name, (function, margin) in self.stored.items()
        }
        return {self.span.name: cells - 1, self.table.name: self.table_of(profile, cells), **arrays}

    def _shape(self, nodes: Sequence[int], cells: int, margin: int) -> tuple[int, ...]:
        """Return the grid's shape `nodes`, with `cells` and two margins along the normal."""
        shape = [int(count) for count in nodes]
        shape[self.axis] = cells + 2 * margin
        return tuple(shape)


def aligned_copy(values: Array) -> Array:
    copy = aligned_zeros(values.shape, values.dtype)
    copy[:] = values
    return copy


def aligned_zeros(shape: tuple[int, ...], dtype: Any) -> Array:
    """Return an array of zeros whose address is a multiple of `ALIGNMENT`, as Devito requires."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    buffer = np.zeros(size + ALIGNMENT, np.uint8)
    start = -buffer.ctypes.data % ALIGNMENT
    return buffer[start : start + size].view(dtype).reshape(shape)
