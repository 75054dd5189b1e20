"""Devito's sponge, which is the Function `damp`."""

from typing import Any

import devito
import numpy as np
import sympy

from rkfd.adapters.for_devito.mesh import DevitoMesh, GridSide, sides_of
from rkfd.adapters.reading import CannotFit
from rkfd.arrays import Array
from rkfd.solvers.devito import sponge_profile

NAME = "damp"
# Sponges match to within this share of their strongest value. Devito's is in single precision.
TOLERANCE = 1e-4


def is_default(mesh: DevitoMesh, damp: Array, neutral: float) -> bool:
    """Return whether `damp` is the sponge that Devito's model makes, with no edits.

    `neutral` is its value inside the model: 0, or 1 if it is a mask.
    """
    lines = [np.zeros(count, damp.dtype) for count in damp.shape]
    for side in mesh.open_sides:
        profile = sponge_profile(mesh.widths[side.name], mesh.spacing[side.axis])
        lines[side.axis][:: 1 if side.end else -1][-len(profile) :] = (1 - 2 * neutral) * profile
    allowed = TOLERANCE * max(np.abs(line).max() for line in lines) + 2 * np.finfo(damp.dtype).eps
    across = neutral + sum(np.ix_(*lines[1:]))
    return all(
        np.abs(plane - across - value).max() <= allowed
        for plane, value in zip(damp, lines[0], strict=True)
    )


def mesh_of(grid: Any, damp: Array) -> DevitoMesh:
    """Return the grid with the sponge widths that `damp` shows.

    Along each axis, the model extends as far as `damp` has the value of the grid's centre.
    """
    middle = [count // 2 for count in damp.shape]
    widths = {}
    for side in sides_of(grid):
        line = damp[(*middle[: side.axis], slice(None), *middle[side.axis + 1 :])]
        outwards = line[middle[side.axis] :: 1 if side.end else -1]
        differing = np.flatnonzero(outwards != outwards[0])
        widths[side.name] = len(outwards) - int(differing[0]) if len(differing) else 0
    return DevitoMesh(grid, widths)


def neutral_of(damp: Any) -> Any:
    """Return the value of a Function `damp` inside the model, as a SymPy number.

    This raises `CannotFit` if it does not look like a sponge.
    """
    if not isinstance(damp, devito.Function) or damp.grid is None or damp.shape != damp.grid.shape:
        raise CannotFit("its `damp` is not a Function on the whole grid. Take it out")
    values = np.asarray(damp.data)
    inside = values[mesh_of(damp.grid, values).inner]
    if inside.min() != inside.max() or (inside.size == 1 < values.size):
        raise CannotFit("its `damp` varies inside the model. If that is no sponge, rename it")
    value = float(inside.flat[0])
    return sympy.sympify(int(value) if value.is_integer() else value)


def with_walls(mesh: DevitoMesh, damp: Array) -> DevitoMesh:
    """Return the mesh with a width of 0 on each side where `damp` is constant.

    The user has removed the sponge there, so those cells are a part of the model, and end in a
    wall.
    """
    walls = [
        side.name
        for side in mesh.open_sides
        if not np.diff(mesh.outwards(damp, side), axis=0).any()
    ]
    return DevitoMesh(mesh.grid, {**mesh.widths, **dict.fromkeys(walls, 0)})


def excess(mesh: DevitoMesh, damp: Array, side: GridSide) -> Array:
    """Return what a side's sponge adds to `damp` in each of its cells, from the model outwards."""
    cells = mesh.outwards(damp, side)
    line = cells[(slice(None), *(count // 2 for count in cells.shape[1:]))].astype(float)
    return line[1:] - line[0]
