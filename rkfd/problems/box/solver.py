"""Sparse LU of a box's system, and how far its field is from that with finer grids."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from rkfd import limits
from rkfd.arrays import Array, Sparse
from rkfd.exceptions import InputError, RkfdError
from rkfd.machine import lacking
from rkfd.physics import differences
from rkfd.physics.mesh import Mesh
from rkfd.physics.unknowns import Unknowns
from rkfd.problems.box.problem import Box
from rkfd.sparse import SOLVED, sparse_solver

LEAF = 24  # nodes in a block that is not dissected further
PIVOTING = 1e-3  # more would spoil the ordering; refinement makes up for less
BYTES_PER_ENTRY = 30  # a complex number, an index, and SuperLU's room to grow
BYTES_PER_VALUE = 128  # of a field, with its copies in the refinement
PER_UNKNOWN, PRODUCTS_PER_ENTRY = 25, 500  # what assembly and factoring cost beside the solves
CORRECTIONS, SETTLED = 6, 0.01  # the error is known to this share of itself


def dissection(shape: tuple[int, ...], width: int = 1, rings: Sequence[int] = ()) -> Array:
    """Nested dissection, which on a regular grid beats minimum degree.

    A separator is `width` nodes wide, and the axes in `rings` are periodic.
    """

    def blocks(nodes: Array) -> Iterator[Array]:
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
    """A direct solve is refused."""


class Cost(NamedTuple):
    unknowns: int
    entries: float  # of L and U
    products: float  # that make them

    @property
    def work(self) -> float:
        """Of a factorisation and the solves that measure a field, in entries."""
        return self.entries + PER_UNKNOWN * self.unknowns + self.products / PRODUCTS_PER_ENTRY


def factor_cost(box: Box, shape: tuple[int, ...]) -> Cost:
    """Each separator is dense, and coupled to its rim."""
    width, each = box.stencil.reach, len(box.components) or 1

    @cache
    def cost(block: tuple[int, ...], rims: tuple[int, ...]) -> Array:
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
    """Refuse at once what would run out of memory later."""
    needed = copies * cost.entries * BYTES_PER_ENTRY + BYTES_PER_VALUE * cost.unknowns * sources
    shortage = lacking(needed)
    if shortage or cost.entries > limits.FACTOR_ENTRIES:
        raise TooLarge(
            f"a direct solve of {cost.unknowns:,} unknowns {shortage or 'is past the limit'}. "
            "Export the steps with `rkfd grid FILE -o steps.npz`, and use them in your own solver."
        )


def _factored(matrix: Sparse, balance: bool = False) -> Callable[[Array], Array]:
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


def _ordered(box: Box, mesh: Mesh) -> tuple[Sparse, Array, Array]:
    """The matrix, an order to factor it in, and the unknowns that are the model's."""
    unknowns = Unknowns(mesh, box.components)
    nodes = partial(dissection, width=box.stencil.reach, rings=[*map(box.axes.index, box.phases)])
    return box.equation.matrix(mesh), unknowns.ordered(nodes), unknowns.inside


class BoxSolver:
    """Factors once. Sources and fields are arrays of the model's values × sources."""

    def __init__(self, box: Box, mesh: Mesh) -> None:
        matrix, order, inside = _ordered(box, mesh)
        self.box, self._size, self._inside = box, len(order), np.argsort(order)[inside]
        self._solve = _factored(matrix[order][:, order], bool(box.components))

    def __call__(self, sources: Array) -> Array:
        right = np.zeros((self._size, sources.shape[1]), complex, order="F")
        right[self._inside] = sources
        return self._solve(right)[self._inside]


class Reference:
    """The field with finer grids. Only those are factored; the box's own LU does the rest."""

    def __init__(self, solver: BoxSolver, fine: Mesh) -> None:
        self.solver, self.fine = solver, fine
        matrix, order, inside = _ordered(solver.box, fine)
        outside = order[~np.isin(order, inside)]
        inner, outer = matrix[inside], matrix[outside]
        self._own, self._back, self._out = inner[:, inside], inner[:, outside], outer[:, inside]
        self._outside = (
            _factored(outer[:, outside], bool(solver.box.components))
            if len(outside)
            else np.asarray
        )

    def change(self, sources: Array, fields: Array) -> Array:
        """The finer grids' field minus `fields`, by defect correction."""
        change = np.zeros_like(fields)
        for _ in range(CORRECTIONS):
            field = fields + change
            step = self.solver(
                sources - self._own @ field + self._back @ self._outside(self._out @ field)
            )
            change += step
            sizes = [np.linalg.norm(part, axis=0) for part in (step, change, fields)]
            if np.all(sizes[0] <= SETTLED * sizes[1] + SOLVED * sizes[2]):
                return change
        return BoxSolver(self.solver.box, self.fine)(sources) - fields
