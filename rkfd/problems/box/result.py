"""The grids of a box, and the system that they close."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from rkfd import limits
from rkfd.arrays import Array, Sparse
from rkfd.conventions import in_convention
from rkfd.exceptions import InputError
from rkfd.physics.lines import line_of
from rkfd.physics.mesh import AxisSteps, Mesh
from rkfd.physics.unknowns import Unknowns, existing_values
from rkfd.problems.box.places import source_axis, source_nodes
from rkfd.problems.box.problem import Box
from rkfd.problems.box.solver import BoxSolver, check_solvable, factor_cost
from rkfd.problems.guide.result import Result, working_fraction
from rkfd.stencils import Stencil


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
        "ok", or "not_reached" if `field` misses `tol`. With no `field`, it is "not_reached" if a
        side misses `tol`, or if facing walls may trap a mode.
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
        """The config's time convention, which every complex number here follows."""
        return self.problem.time_convention

    @property
    def shape(self) -> tuple[int, ...]:
        """The nodes along z, (y) and x, with those of the grids."""
        return self._mesh.shape

    @property
    def unknowns(self) -> int:
        """The size of `matrix()`."""
        return Unknowns(self._mesh, self.problem.components).size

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
            that outer step is infinite, and at an elastic wall h/2. On a periodic axis both outer
            steps are the one that wraps round.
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
        steps_and_cells = self._mesh.axis(self._index(axis))
        return AxisSteps(*(in_convention(part, self.time_convention) for part in steps_and_cells))

    def _index(self, axis: str | int) -> int:
        """Return the non-negative index of an axis that is given by its letter or its index."""
        axes = self.problem.axes
        if axis not in (*axes, *range(-len(axes), len(axes))):
            raise InputError(f"axis: give one of {', '.join(axes)}, or its index; not {axis!r}.")
        return axes.index(axis) if isinstance(axis, str) else axis % len(axes)

    def second_difference(self, axis: str | int) -> Sparse:
        """Return ∂² on a whole axis, with its grids, which close any polynomial in it too.

        Parameters
        ----------
        axis : str or int
            "z", "y" or "x", or its index.

        Returns
        -------
        scipy.sparse.csr_array, shape (nodes, nodes)
            −cells⁻¹·Dᵀ·steps⁻¹·D, for the first difference D. Inside the model it is (1, −2, 1)/h².

        Raises
        ------
        InputError
            If the box has no such axis.

        Examples
        --------
        >>> model = {"velocity": 1500, "shape": [20, 30]}
        >>> box = rkfd.fit({"h": 10, "frequency": 15, "box": model, "n": 6})
        >>> round(float(box.second_difference("x")[20, 20].real), 9)
        -0.02
        """
        index, narrow = self._index(axis), replace(self.problem, stencil=Stencil())
        line = line_of(narrow, index, self._mesh.axis(index))
        return in_convention((line.to_nodes() @ line.to_edges).tocsr(), self.time_convention)

    def matrix(self) -> Sparse:
        """The system of the box's equation, with each row times its cell.

        Returns
        -------
        scipy.sparse.csr_array, shape (unknowns, unknowns)
            Complex symmetric. Its unknowns are an array of `shape`, flattened; a unit point source
            is a 1 at its node. The grids' own rows and columns carry their `Grid.scales`.
            A vector field's unknowns are one such array for each component, with one more entry
            along its own axis: the edges, as in `steps`. An edge that a wall removes has a 1.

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

    def solve(self, sources: ArrayLike, component: str | None = None) -> Array:
        """The field of a unit point source at each place, from one factorisation.

        Parameters
        ----------
        sources : array_like, shape (count, 2) or (count, 3)
            As (z, x) or (z, y, x), in lengths from the first node. Each takes its nearest node.
        component : str, optional
            For a vector field, the direction of the force or current: "z" (default), "y" or "x".
            It acts on the edge half a step past the node.

        Returns
        -------
        ndarray, shape (count, z, x) or (count, z, y, x)
            On the model's own nodes. A vector field has its components as a second axis, each on
            the edge past the node. `rkfd.solve` measures its error too.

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
        right = point_sources(self.problem, nodes, source_axis(component, self.problem.components))
        check_solvable(factor_cost(self.problem, self.shape), len(nodes))
        return as_fields(self.problem, BoxSolver(self.problem, self._mesh)(right))


def closed_mesh(box: Box, sides: Mapping[str, Result]) -> Mesh:
    """Return the mesh of `box` with the grids in `sides` attached, under exp(+iwt)."""
    return Mesh(box, {name: working_fraction(side) for name, side in sides.items()})


def point_sources(box: Box, nodes: Array, axis: int | Array = 0) -> Array:
    """Return the right-hand sides of unit point sources, as (the model's unknowns, sources).

    `nodes` holds their indices, of shape (sources, axes). For a vector field, `axis` is the index
    of the component that they act on: one for all, or one for each.
    """
    exists = existing_values(box, box.components)
    places = np.ravel_multi_index((np.broadcast_to(axis, len(nodes)), *nodes.T), exists.shape)
    usable = exists.ravel()[places]
    if not usable.all():
        raise InputError(
            f"sources: the one at {tuple((nodes[~usable][0] * box.spacing).tolist())} would lie on "
            "the edge past the model's last node. Move it one node inwards, or turn it."
        )
    sources = np.zeros((exists.sum(), len(nodes)))
    sources[np.cumsum(exists)[places] - 1, np.arange(len(nodes))] = 1
    return sources


def as_fields(box: Box, columns: Array) -> Array:
    """Turn a solver's `columns`, of shape (the model's unknowns, sources), into fields.

    The result has the shape (sources, (components,) z, (y,) x), and is converted from exp(+iwt) to
    the box's time convention. A vector component is 0 on an edge past the last node that has no
    unknown.
    """
    exists = existing_values(box, box.components)
    fields = np.zeros((columns.shape[1], *exists.shape), complex)
    fields[:, exists] = in_convention(columns.T, box.time_convention)
    return fields if box.components else fields[:, 0]
