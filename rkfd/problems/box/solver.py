"""Sparse LU of a box's system, and how far its field is from that with finer grids."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from rkfd import limits
from rkfd.arrays import Array, Sparse
from rkfd.exceptions import InputError, RkfdError
from rkfd.machine import memory_shortage
from rkfd.physics import differences
from rkfd.physics.mesh import Mesh
from rkfd.physics.unknowns import Unknowns
from rkfd.problems.box.problem import Box
from rkfd.sparse import SOLVE_TOLERANCE, sparse_solver

LEAF = 24  # nodes in a block that is not dissected further
PIVOTING = 1e-3  # more would spoil the ordering; refinement makes up for less
BYTES_PER_ENTRY = 30  # a complex number, an index, and SuperLU's room to grow
BYTES_PER_VALUE = 128  # of a field, with its copies in the refinement
PER_UNKNOWN, PRODUCTS_PER_ENTRY = 25, 500  # what assembly and factoring cost, in entries solved
MAX_CORRECTIONS = 6  # steps of defect correction, before the reference is factored whole
SETTLED = 0.01  # those steps end when the field's error is known to this share of itself


def dissection(shape: tuple[int, ...], width: int = 1, rings: Sequence[int] = ()) -> Array:
    """Return the flat indices of a mesh's nodes in nested-dissection order.

    On a regular mesh, that gives sparser LU factors than minimum degree. A separator is `width`
    nodes wide, and the axes in `rings` are periodic.
    """

    def blocks(nodes: Array) -> Iterator[Array]:
        """Yield the indices of a block's two halves, recursively, and then its separator's."""
        if nodes.size > LEAF and max(nodes.shape) > 2 * width:
            nodes = nodes.swapaxes(0, int(np.argmax(nodes.shape)))
            middle = (len(nodes) + 1 - width) // 2
            yield from blocks(nodes[:middle])
            yield from blocks(nodes[middle + width :])
            nodes = nodes[middle : middle + width]
        yield nodes.ravel()

    nodes, seams = np.arange(math.prod(shape)).reshape(shape), []
    for axis in rings:  # a ring is cut once before it is a line
        nodes, seam = np.split(nodes, [max(shape[axis] - width, 0)], axis)
        seams.append(seam.ravel())
    return np.concatenate([*blocks(nodes), *seams[::-1]])


class TooLarge(InputError):
    """A direct solve is refused, because its LU factors would be too large."""


class Cost(NamedTuple):
    """The estimated size of a sparse LU factorisation."""

    unknowns: int
    entries: float  # of L and U
    products: float  # the multiplications that compute them

    @property
    def work(self) -> float:
        """The time to factor and to measure a field, in units of one factor entry's solves."""
        return self.entries + PER_UNKNOWN * self.unknowns + self.products / PRODUCTS_PER_ENTRY


def factor_cost(box: Box, shape: tuple[int, ...]) -> Cost:
    """Estimate the LU of the box's system on a mesh of `shape` nodes, by nested dissection.

    Each separator is taken to be dense, and coupled to the rim of the block that it splits.
    """
    width, each = box.stencil.reach, len(box.components) or 1

    @cache
    def cost(block: tuple[int, ...], rims: tuple[int, ...]) -> Array:
        """Return [entries, products] for a block of this shape, with one unknown a node.

        `rims` counts, on each axis, the block's faces (0, 1 or 2) that lie on earlier separators.
        """
        size, axis = math.prod(block), int(np.argmax(block))
        pairs = zip(rims, block, strict=True)
        rim = width * sum(count * size / n for count, n in pairs) if size else 0
        if size <= LEAF or block[axis] <= 2 * width:
            return np.array([size * (size + rim) / 2, 0])
        plane, rest = width * size / block[axis], (block[axis] + 1 - width) // 2
        half = (*block[:axis], rest, *block[axis + 1 :])
        counts = (max(rims[axis], 1), min(rims[axis] + 1, 2))
        halves = (cost(half, (*rims[:axis], n, *rims[axis + 1 :])) for n in counts)
        own = [plane * (plane + 2 * rim), plane * (plane**2 / 3 + plane * rim + rim**2)]
        return own + sum(halves, np.zeros(2))

    rings = tuple(
        2 * (name in box.phases and n > 2) for name, n in zip(box.axes, shape, strict=True)
    )
    return Cost(each * math.prod(shape), *(cost(shape, rings) * [each**2, each**3]).tolist())


def check_solvable(cost: Cost, sources: int, copies: int = 1) -> None:
    """Raise `TooLarge` if a direct solve would exceed the memory or SuperLU's limit.

    The memory is that of `copies` factorisations of this `cost`, and of `sources` fields.
    """
    needed = copies * cost.entries * BYTES_PER_ENTRY + BYTES_PER_VALUE * cost.unknowns * sources
    shortage = memory_shortage(needed)
    if shortage or cost.entries > limits.FACTOR_ENTRIES:
        raise TooLarge(
            f"a direct solve of {cost.unknowns:,} unknowns {shortage or 'is past the limit'}. "
            "Export the steps with `rkfd grid FILE -o steps.npz`, and use them in your own solver."
        )


def _factored(matrix: Sparse, balance: bool = False) -> Callable[[Array], Array]:
    """Factor `matrix` in its given order, and return a solver for columns of right-hand sides.

    With `balance`, its rows and columns are first scaled to similar sizes. A singular matrix raises
    `RkfdError`.
    """
    if balance:  # a grid's cells differ by many orders, and would steer the pivoting
        scales = 1 / np.sqrt(abs(matrix).sum(axis=1))
        solve = _factored(differences.diagonal(scales) @ matrix @ differences.diagonal(scales))
        return lambda right: scales[:, None] * solve(scales[:, None] * right)
    try:
        return sparse_solver(matrix, PIVOTING, "NATURAL")
    except RuntimeError:
        raise RkfdError(
            "the system is singular: the model resonates at this frequency. Change it slightly, "
            "or add loss."
        ) from None


def _assemble(box: Box, mesh: Mesh) -> tuple[Sparse, Array, Array]:
    """Return (the system's matrix, an elimination order, the indices of the model's unknowns).

    The other unknowns are those of the grids.
    """
    unknowns = Unknowns(mesh, box.components)
    nodes = partial(dissection, width=box.stencil.reach, rings=[*map(box.axes.index, box.phases)])
    return box.equation.matrix(mesh), unknowns.ordered(nodes), unknowns.inside


class BoxSolver:
    """The LU factors of a box's system on `mesh`, which includes its grids, under exp(+iwt)."""

    def __init__(self, box: Box, mesh: Mesh) -> None:
        matrix, order, inside = _assemble(box, mesh)
        self.box, self._size, self._inside = box, len(order), np.argsort(order)[inside]
        self._solve = _factored(matrix[order][:, order], bool(box.components))

    def __call__(self, sources: Array) -> Array:
        """Return the fields of `sources`. Both have the shape (the model's unknowns, sources)."""
        right = np.zeros((self._size, sources.shape[1]), complex, order="F")
        right[self._inside] = sources
        return self._solve(right)[self._inside]


class Reference:
    """Finds how the field of `solver` changes when its grids are replaced by those of `fine`.

    Only the block of the finer grids' unknowns is factored. The solver's LU is the preconditioner
    for the rest.
    """

    def __init__(self, solver: BoxSolver, fine: Mesh) -> None:
        self.solver, self.fine = solver, fine
        matrix, order, inside = _assemble(solver.box, fine)
        outside = order[~np.isin(order, inside)]
        inner, outer = matrix[inside], matrix[outside]
        self._interior_block, self._from_grids, self._to_grids = (
            inner[:, inside],
            inner[:, outside],
            outer[:, inside],
        )
        self._solve_grids = (
            _factored(outer[:, outside], bool(solver.box.components))
            if len(outside)
            else np.asarray
        )

    def change(self, sources: Array, fields: Array) -> Array:
        """Return the field with the finer grids minus `fields`, the solver's own for `sources`.

        All three have the shape (the model's unknowns, sources). The change is found by defect
        correction, or by a direct solve if that does not settle.
        """
        change = np.zeros_like(fields)
        for _ in range(MAX_CORRECTIONS):
            field = fields + change
            step = self.solver(
                sources
                - self._interior_block @ field
                + self._from_grids @ self._solve_grids(self._to_grids @ field)
            )
            change += step
            sizes = [np.linalg.norm(part, axis=0) for part in (step, change, fields)]
            if np.all(sizes[0] <= SETTLED * sizes[1] + SOLVE_TOLERANCE * sizes[2]):
                return change
        return BoxSolver(self.solver.box, self.fine)(sources) - fields
