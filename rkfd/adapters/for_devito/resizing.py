"""The arguments of a Devito Operator, moved to a grid with other cells outside the model."""

import math
from collections.abc import Collection, Mapping
from functools import cached_property
from typing import Any

import devito
import numpy as np
from devito.types.dense import DiscreteFunction, SubFunction

from rkfd.adapters.for_devito import internals
from rkfd.adapters.for_devito.mesh import DevitoMesh, GridSide
from rkfd.adapters.for_devito.slab import aligned_copy, aligned_zeros
from rkfd.adapters.reading import CannotFit
from rkfd.arrays import Array

# A saved wavefield on the new grid may take this many bytes, or twice as many as the user's does.
SAVED_BYTES = 2**31


class Resizing:
    """Moves an Operator's arrays to a new grid, with the same model and other cells around it.

    `extents` has the new number of cells outside the model of `mesh`, by the name of each side.
    """

    def __init__(self, mesh: DevitoMesh, extents: Mapping[str, int]) -> None:
        self.mesh = mesh
        self.extents = mesh.by_axis(extents)
        self.added = self.extents - mesh.by_axis(mesh.widths)
        self.shape = tuple((mesh.grid.shape + self.added.sum(axis=1)).tolist())

    @cached_property
    def grid(self) -> Any:
        """The new grid, on which the model keeps its coordinates."""
        old = self.mesh.grid
        origin = np.array(old.origin, float) - self.added[:, 0] * self.mesh.spacing
        return devito.Grid(
            self.shape,
            spacing=old.spacing,
            origin=tuple(origin),
            dimensions=old.dimensions,
            dtype=old.dtype,
        )

    def arguments(
        self,
        operator: Any,
        given: Mapping[str, Any],
        initial: Mapping[str, Array],
        boundary: Mapping[str, Any],
    ) -> dict[str, Any]:
        """Return the Operator's arguments on the new grid, as copies that leave the user's intact.

        `given` are the arguments of the user's run. What the Operator writes starts from its array
        in `initial`, or else from 0. `boundary` has arguments that already suit the new grid.
        """
        known = internals.argument_names(operator)
        lengths = self.grid.spacing_map | self.grid.origin_map
        arguments = {
            symbol.name: value for symbol, value in lengths.items() if symbol.name in known
        }
        arguments |= {
            name: value
            for name, value in given.items()
            if name in known and name != "autotune" and not isinstance(value, DiscreteFunction)
        }
        written = {function.name for function in operator.writes}
        for template in operator.parameters:
            name = template.name
            is_array = isinstance(template, DiscreteFunction) and not isinstance(
                template, SubFunction
            )
            if not is_array or name in boundary:
                continue
            if template.is_SparseFunction:
                arguments[name] = self._sparse(given.get(name, template), name in written)
            elif name in written and name not in initial:
                arguments[name] = aligned_zeros(self._allocated_shape(template), template.dtype)
            else:
                value = initial[name] if name in initial else given.get(name, template)
                arguments[name] = self.array(value, template)
        return arguments | dict(boundary)

    def array(self, value: Any, template: Any, cut: Collection[str] = ()) -> Array:
        """Return a Function's values on the new grid, with its halo.

        `value` is a Function or its array, and `template` is a Function with the same layout. Added
        cells repeat the old grid's outermost values. On the sides in `cut`, all the cells outside
        the model repeat the model's outermost values.
        """
        self._allocated_shape(template)
        values = internals.storage(value) if isinstance(value, DiscreteFunction) else value
        is_cut = self.mesh.by_axis(dict.fromkeys(cut, 1))
        for position, axis in self._axes(template):
            halo, count = internals.halo(template, position), self.mesh.grid.shape[axis]
            (before, after), inner = self.added[axis], self.mesh.inner[axis]
            nodes = np.arange(values.shape[position] + before + after) - halo - before
            first = inner.start if is_cut[axis, 0] else 0 if before > 0 else None
            last = inner.stop - 1 if is_cut[axis, 1] else count - 1 if after > 0 else None
            if first is not None:
                nodes = np.maximum(nodes, first)
            if last is not None:
                nodes = np.minimum(nodes, last)
            values = values.take(nodes + halo, position)
        return aligned_copy(values)

    def add_at_end(self, values: Array, template: Any, side: GridSide, profile: Array) -> None:
        """Add a `profile`, which runs outwards, to a side's outermost cells in `values`, in
        place."""
        halo = internals.halo(template, side.axis)
        along = np.moveaxis(values, side.axis, -1)[..., halo : halo + self.shape[side.axis]]
        along[..., :: 1 if side.end else -1][..., -len(profile) :] += profile

    def model_part(self, values: Array, template: Any) -> Array:
        """Return the model's part of an array on the new grid that is laid out like `template`."""
        index = [slice(None)] * values.ndim
        for position, axis in self._axes(template):
            start = internals.halo(template, position) + self.extents[axis, 0]
            index[position] = slice(start, start + self.mesh.shape[axis])
        return values[tuple(index)]

    def _axes(self, template: Any) -> list[tuple[int, int]]:
        """Return (position among a Function's dimensions, axis of the grid) for each spatial
        axis."""
        dimensions = self.mesh.grid.dimensions
        if any(x.is_Space and x not in dimensions for x in template.dimensions):
            raise CannotFit(f"`{template.name}` lies on only a part of the grid's nodes")
        return [
            (position, dimensions.index(dimension))
            for position, dimension in enumerate(template.dimensions)
            if dimension in dimensions
        ]

    def _allocated_shape(self, template: Any) -> tuple[int, ...]:
        """Return the shape of a Function's array on the new grid, with its halo.

        This raises `CannotFit` for a saved wavefield that would take too much memory.
        """
        shape = [int(count) for count in template.shape_allocated]
        for position, axis in self._axes(template):
            shape[position] += int(self.added[axis].sum())
        size = math.prod(shape) * np.dtype(template.dtype).itemsize
        is_saved = template.is_TimeFunction and isinstance(template.save, int)
        if is_saved and size > max(SAVED_BYTES, 2 * template.nbytes):
            raise CannotFit(
                f"a reference run would need {size / 2**30:.0f} GiB for `{template.name}`"
            )
        return tuple(shape)

    def _sparse(self, sparse: Any, is_written: bool) -> Any:
        """Return a sparse function on the new grid, with its data unless the Operator writes
        them."""
        if not isinstance(sparse, devito.SparseTimeFunction):
            raise CannotFit(f"`{sparse.name}` is not a SparseTimeFunction")
        moved = sparse_like(sparse, self.grid)
        if not is_written:
            moved.data[:] = sparse.data
        return moved


def sparse_like(sparse: Any, grid: Any) -> Any:
    """Return a new sparse function on `grid`, with the same points and interpolation, and no
    data."""
    # Integer coordinates stay integers, as the Operator expects, only if no type is named.
    types = {} if sparse.dtype == grid.dtype else {"dtype": sparse.dtype}
    return devito.SparseTimeFunction(
        name=sparse.name,
        grid=grid,
        npoint=sparse.npoint,
        nt=sparse.shape[0],
        coordinates=np.array(sparse.coordinates.data),
        interpolation=sparse.interpolation,
        r=sparse.r,
        **types,
    )
