"""Sparse LU of a box's system, and how far its field is from that with finer grids."""

import math
import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache

import numpy as np

from rkfd import limits
from rkfd.arrays import Array, Sparse
from rkfd.exceptions import InputError, RkfdError
from rkfd.physics.equation import Equation
from rkfd.physics.mesh import Mesh
from rkfd.sparse import SOLVED, sparse_solver

LEAF = 24  # nodes in a block that is not dissected further
PIVOTING = 1e-3  # more would spoil the ordering; refinement makes up for less
BYTES_PER_ENTRY = 30  # a complex number, an index, and SuperLU's room to grow
CORRECTIONS, SETTLED = 6, 0.01  # the error is known to this share of itself


def dissection(shape: tuple[int, ...]) -> Array:
    """Nested dissection, which on a regular grid beats minimum degree."""

    def blocks(nodes: Array) -> Iterator[Array]:
        if nodes.size > LEAF:
            nodes = nodes.swapaxes(0, int(np.argmax(nodes.shape)))
            middle = len(nodes) // 2
            yield from blocks(nodes[:middle])
            yield from blocks(nodes[middle + 1 :])
            nodes = nodes[middle]
        yield nodes.ravel()

    return np.concatenate(list(blocks(np.arange(math.prod(shape)).reshape(shape))))


def factor_entries(shape: tuple[int, ...]) -> float:
    """About how many entries L and U have: each separator is dense, and coupled to its rim."""

    @cache
    def entries(block: tuple[int, ...], rims: tuple[int, ...]) -> float:
        size, axis = math.prod(block), int(np.argmax(block))
        rim = sum(count * size / n for count, n in zip(rims, block, strict=True)) if size else 0
        if size <= LEAF:
            return size * (size + rim) / 2
        plane, half = size / block[axis], (*block[:axis], block[axis] // 2, *block[axis + 1 :])
        counts = (max(rims[axis], 1), min(rims[axis] + 1, 2))
        halves = (entries(half, (*rims[:axis], n, *rims[axis + 1 :])) for n in counts)
        return plane * (plane + 2 * rim) + sum(halves)

    return entries(shape, (0,) * len(shape))


def check_solvable(shape: tuple[int, ...], sources: int, copies: int = 1) -> None:
    """Refuse at once what would run out of memory later."""
    entries, unknowns = factor_entries(shape), math.prod(shape)
    needed, room = copies * entries * BYTES_PER_ENTRY + 128.0 * unknowns * sources, _memory()
    if needed > room or entries > limits.FACTOR_ENTRIES:
        raise InputError(
            f"a direct solve of {unknowns:,} unknowns needs about {needed / 1e9:,.1f} GB; the "
            "limit "
            f"here is {min(room, limits.FACTOR_ENTRIES * BYTES_PER_ENTRY) / 1e9:,.1f} GB. Export "
            "the steps with `rkfd grid FILE -o steps.npz`, and use them in your own solver."
        )


def _memory() -> float:
    room = [math.inf]
    with suppress(AttributeError, ValueError, OSError):
        room.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(ImportError):
        import resource

        room.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    with suppress(OSError, ValueError), open("/sys/fs/cgroup/memory.max") as container:
        room.append(int(container.read()))
    return min(size for size in room if size > 0)


def _factored(matrix: Sparse) -> Callable[[Array], Array]:
    try:
        return sparse_solver(matrix, PIVOTING, "NATURAL")
    except RuntimeError:
        raise RkfdError(
            "the system is singular: the model resonates at this frequency. Change it slightly, "
            "or add loss."
        ) from None


class Solver:
    """Factors once. Sources and fields are arrays of the model's nodes × sources."""

    def __init__(self, equation: Equation, mesh: Mesh) -> None:
        self.equation = equation
        order = dissection(mesh.shape)
        self._size, self._inside = (
            len(order),
            np.argsort(order).reshape(mesh.shape)[mesh.interior].ravel(),
        )
        self._solve = _factored(equation.matrix(mesh)[order][:, order])

    def __call__(self, sources: Array) -> Array:
        right = np.zeros((self._size, sources.shape[1]), complex, order="F")
        right[self._inside] = sources
        return self._solve(right)[self._inside]


class Reference:
    """The field with finer grids. Only those are factored; the box's own LU does the rest."""

    def __init__(self, solver: Solver, fine: Mesh) -> None:
        self.solver, self.fine = solver, fine
        order, matrix = dissection(fine.shape), solver.equation.matrix(fine)
        inside = np.arange(len(order)).reshape(fine.shape)[fine.interior].ravel()
        outside = order[~np.isin(order, inside)]
        inner, outer = matrix[inside], matrix[outside]
        self._own, self._back, self._out = inner[:, inside], inner[:, outside], outer[:, inside]
        self._outside = _factored(outer[:, outside]) if len(outside) else np.asarray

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
        return Solver(self.solver.equation, self.fine)(sources) - fields
