"""The grids of a box, and the system that they close."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rkfd import limits
from rkfd.arrays import Array, Sparse
from rkfd.conventions import in_convention
from rkfd.exceptions import InputError
from rkfd.physics.mesh import AxisSteps, Mesh
from rkfd.problems.box.problem import Box
from rkfd.problems.box.solver import Solver, check_solvable, factor_cost
from rkfd.problems.guide.result import Result, working_fraction

ON_NODE = 1e-6  # of a step


@dataclass(frozen=True, eq=False, repr=False)
class BoxResult:
    """One grid for each open side of a box. `fit` and `load` make one from a `box` config.

    Attributes
    ----------
    sides : dict of Result
        By name: top, bottom, front, back, left and right. Their errors are for each side's path.
    errors : dict
        The largest of any side. Where it was measured, also `field`: the field's error, for the
        worst point source found. `rkfd.solve` measures it for any box.
    status : str
        "ok", or "not_reached" if `field` misses `tol`; or, with no `field`, if a side does.
    problem
        The checked config, which every function takes as one.
    seconds : float
    notes, warnings : tuple of str

    Examples
    --------
    >>> model = {"velocity": 1500, "shape": [20, 30]}
    >>> box = rkfd.fit({"h": 10, "frequency": 15, "box": model, "n": 6})
    >>> list(box.sides), box.shape
    (['top', 'bottom', 'left', 'right'], (30, 40))
    """

    sides: Mapping[str, Result]
    errors: Mapping[str, float]
    status: str
    problem: Box
    seconds: float = 0.0
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def n(self) -> int:
        """The points of the longest grid."""
        return max(side.n for side in self.sides.values())

    @property
    def time_convention(self) -> str:
        """That of the config, and of every complex number here."""
        return self.problem.time_convention

    @property
    def shape(self) -> tuple[int, ...]:
        """The nodes along z, (y) and x, with those of the grids."""
        return self._mesh.shape

    @property
    def unknowns(self) -> int:
        """The size of `matrix()`."""
        return math.prod(self.shape)

    @property
    def interior(self) -> tuple[slice, ...]:
        """Where the model's own nodes lie in an array of `shape`."""
        return self._mesh.interior

    @property
    def _mesh(self) -> Mesh:
        return closed_mesh(self.problem, self.sides)

    def __repr__(self) -> str:
        sides = ", ".join(f"{name}={side.n}" for name, side in self.sides.items())
        return f"BoxResult({sides}, status={self.status!r})"

    def steps(self, axis: str | int) -> AxisSteps:
        """The complex steps and cells of a whole axis, for a code with stretched coordinates.

        Parameters
        ----------
        axis : str or int
            "z", "y" or "x", or its index.

        Returns
        -------
        steps : ndarray, shape (nodes + 1,)
            `steps[j]` ends at node j, and u = 0 beyond the first and the last. At a Neumann wall
            that outer step is infinite.
        cells : ndarray, shape (nodes,)

        Raises
        ------
        InputError
            If the box has no such axis.

        Examples
        --------
        >>> model = {"velocity": 1500, "shape": [20, 30]}
        >>> box = rkfd.fit({"h": 10, "frequency": 15, "box": model, "n": 6})
        >>> steps, cells = box.steps("x")
        >>> len(steps), complex(cells[20])
        (41, (10+0j))
        """
        axes = self.problem.axes
        if axis not in (*axes, *range(-len(axes), len(axes))):
            raise InputError(f"axis: give one of {', '.join(axes)}, or its index; not {axis!r}.")
        found = self._mesh.axis(axes.index(axis) if isinstance(axis, str) else axis % len(axes))
        return AxisSteps(*(in_convention(part, self.time_convention) for part in found))

    def matrix(self) -> Sparse:
        """The system of −∇·(∇u/ρ) − k²u/ρ, with each row times its node's cell.

        Returns
        -------
        scipy.sparse.csr_array, shape (unknowns, unknowns)
            Complex symmetric. Its unknowns are an array of `shape`, flattened; a unit point source
            is a 1 at its node. The grids' own rows and columns carry their `Grid.scales`.

        Raises
        ------
        InputError
            If it would have more than 35 million rows.

        Examples
        --------
        >>> model = {"velocity": 1500, "shape": [20, 30]}
        >>> box = rkfd.fit({"h": 10, "frequency": 15, "box": model, "n": 6})
        >>> box.matrix().shape
        (1200, 1200)
        """
        if self.unknowns > limits.MATRIX_ENTRIES // 2:
            raise InputError(
                f"a matrix of {self.unknowns:,} rows is past the limit of "
                f"{limits.MATRIX_ENTRIES // 2:,}. Use steps() in your own solver."
            )
        return in_convention(self.problem.equation.matrix(self._mesh), self.time_convention)

    def solve(self, sources: ArrayLike) -> Array:
        """The field of a unit point source at each place, from one factorisation.

        Parameters
        ----------
        sources : array_like, shape (count, 2) or (count, 3)
            As (z, x) or (z, y, x), in lengths from the first node. Each takes its nearest node.

        Returns
        -------
        ndarray, shape (count, z, x) or (count, z, y, x)
            On the model's own nodes. `rkfd.solve` measures its error too.

        Raises
        ------
        InputError
            If a source is outside the box, or the system is too large for memory.

        Examples
        --------
        >>> model = {"velocity": 1500, "shape": [20, 30]}
        >>> box = rkfd.fit({"h": 10, "frequency": 15, "box": model, "n": 6})
        >>> box.solve([(0, 0), (100, 150)]).shape
        (2, 20, 30)
        """
        nodes = source_nodes(self.problem, sources)[0]
        check_solvable(factor_cost(self.problem.equation, self.shape), len(nodes))
        return as_fields(
            self.problem,
            Solver(self.problem.equation, self._mesh)(point_sources(self.problem, nodes)),
        )


def closed_mesh(box: Box, sides: Mapping[str, Result]) -> Mesh:
    return Mesh(box, {name: working_fraction(side) for name, side in sides.items()})


def source_nodes(box: Box, sources: ArrayLike) -> tuple[Array, list[str]]:
    """The node nearest to each place, and a note if any is not on one."""
    form = f"({', '.join(box.axes)})"
    try:
        places = np.atleast_2d(np.asarray(sources, float))
    except (TypeError, ValueError):
        places = np.empty(0)
    if places.shape[1:] != (len(box.axes),) or len(places) == 0:
        raise InputError(f"sources: give each as {form}, in lengths from the first node.")
    steps, last = places / box.spacing, np.subtract(box.model.shape, 1)
    if len(outside := np.flatnonzero(~np.all(np.abs(steps - last / 2) <= last / 2 + ON_NODE, 1))):
        raise InputError(
            f"sources: {form} = {tuple(places[outside[0]].tolist())} is outside the box, which "
            f"ends at {tuple((last * box.spacing).tolist())}. Give lengths from the first node."
        )
    nodes = np.rint(steps).astype(int)
    moved = int(np.sum(np.abs(nodes - steps).max(axis=1) > ON_NODE))
    return nodes, [f"{moved} source(s) lie between nodes, and were moved to the nearest."] * bool(
        moved
    )


def point_sources(box: Box, nodes: Array) -> Array:
    """The model's nodes × sources."""
    sources = np.zeros((math.prod(box.model.shape), len(nodes)))
    sources[np.ravel_multi_index(tuple(nodes.T), box.model.shape), np.arange(len(nodes))] = 1
    return sources


def as_fields(box: Box, columns: Array) -> Array:
    return in_convention(columns.T.reshape(-1, *box.model.shape), box.time_convention)
