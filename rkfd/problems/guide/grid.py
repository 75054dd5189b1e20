"""A finite-difference grid, and its matrices."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rkfd.arrays import Array, Sparse
from rkfd.exceptions import InputError
from rkfd.rational.continued_fraction import ContinuedFraction
from rkfd.sparse import chain_diagonal, tridiagonal


@dataclass(frozen=True, eq=False)
class Grid:
    """A finite-difference grid of n nodes with complex steps. Call it to evaluate r(λ).

    The first node is on the cut, and u = 0 one primal step past the last.
    With S = stiffness() and D = mass(), (S + λD)u = b·e₀ gives b = r(λ)·u₀.

    Parameters
    ----------
    primal : ndarray, shape (n,)
        h_1 … h_n: the step from each node to the next.
    dual : ndarray, shape (n,)
        ĥ_0 … ĥ_{n−1}: the cell of each node.

    Examples
    --------
    >>> grid = rkfd.Grid(np.array([0.5, 1.0]), np.array([0.25, 0.75]))
    >>> round(complex(grid(0)).real, 6)
    0.666667
    """

    primal: Array
    dual: Array

    @property
    def n(self) -> int:
        """The number of nodes."""
        return len(self.primal)

    @property
    def scales(self) -> Array:
        """The factor on each node's row and column in `stiffness`, `mass` and `block`.

        All are 1, unless the cells span more than 1e8: a sparse LU could then lose digits.
        They are then √|ĥ_0/ĥ_j|, and the unknowns are u_j/scales[j]. u_0 is the same either way.
        """
        return ContinuedFraction(self.primal, self.dual).scales

    def __call__(self, points: ArrayLike) -> Array:
        """r(λ), for a number or an array of any shape."""
        array = np.asarray(points)
        values = ContinuedFraction(self.primal, self.dual).evaluate(array.ravel())
        return values.reshape(array.shape)[()]

    def stiffness(self) -> Sparse:
        """The tridiagonal matrix S.

        Returns
        -------
        scipy.sparse.csr_array, shape (n, n)

        Examples
        --------
        >>> grid = rkfd.Grid(np.array([0.5, 1.0]), np.array([0.25, 0.75]))
        >>> grid.stiffness().toarray().tolist()
        [[2.0, -2.0], [-2.0, 3.0]]
        """
        inverse, scales = 1 / self.primal, self.scales
        diagonal = chain_diagonal(np.append(0, inverse)) * scales**2
        return tridiagonal(diagonal, -inverse[:-1] * scales[:-1] * scales[1:])

    def mass(self) -> Sparse:
        """The diagonal matrix D.

        Returns
        -------
        scipy.sparse.csr_array, shape (n, n)

        Examples
        --------
        >>> grid = rkfd.Grid(np.array([0.5, 1.0]), np.array([0.25, 0.75]))
        >>> grid.mass().diagonal().tolist()
        [0.25, 0.75]
        """
        from scipy.sparse import csr_array

        return csr_array(np.diag(self.dual * self.scales**2))

    def block(self, K: Sparse | Array, M: Sparse | Array | None = None) -> Sparse:
        """kron(S, M) + kron(D, K): add it to your system, with u_0 shared.

        Parameters
        ----------
        K, M : sparse or dense, shape (N, N)
            A = M⁻¹K, so K includes −k_inf²·M. M defaults to the identity.

        Returns
        -------
        scipy.sparse.csr_array, shape (n·N, n·N)
            For the unknowns u_0, …, u_{n−1} in turn, each divided by its entry of `scales`. It is
            complex symmetric if K and M are.

        Examples
        --------
        >>> result = rkfd.fit({"N": 50, "h": 0.02, "k_inf": 9}, n=8)
        >>> result.grid.block(*result.problem.matrices()).shape
        (400, 400)
        """
        from scipy.sparse import csr_array, identity, kron

        size = _order_of(K, "K")
        M = identity(size) if M is None else M
        if _order_of(M, "M") != size:
            raise InputError(
                f"M: it has {M.shape[0]:,} rows, and K has {size:,}. Give equal sizes."
            )
        return csr_array(kron(self.stiffness(), M, "csr") + kron(self.mass(), K, "csr"))

    def attach(
        self, system: Sparse | Array, cut: ArrayLike, K: Sparse | Array, M: Sparse | None = None
    ) -> Sparse:
        """Your system, enlarged by the grid. Call it again on what it returns for another port.

        Parameters
        ----------
        system : sparse or dense, shape (m, m)
            Your matrix, with the sign of −∇²u − k²u and the natural boundary condition on the cut.
        cut : array_like of int, shape (N,)
            `cut[i]` is the row of `system` that matches row i of K.
        K, M : sparse or dense, shape (N, N)
            As for `block`. To multiply the grid by a factor, such as 1/density, multiply both.

        Returns
        -------
        scipy.sparse.csr_array, shape (m + (n − 1)·N, m + (n − 1)·N)
            Your unknowns keep their numbers, and the grid's follow. Pad your right-hand side with
            zeros to that length.

        Raises
        ------
        InputError
            If the shapes disagree, or `cut` repeats a row or names one that `system` lacks.

        Examples
        --------
        >>> grid = rkfd.Grid(np.array([0.5, 1.0]), np.array([0.25, 0.75]))
        >>> grid.attach(np.eye(2), [0], np.array([[4.0]])).toarray().tolist()
        [[4.0, 0.0, -2.0], [0.0, 1.0, 0.0], [-2.0, 0.0, 6.0]]
        """
        from scipy.sparse import coo_array

        size, across = _order_of(system, "system"), _order_of(K, "K")
        own, block = coo_array(system), self.block(K, M).tocoo()
        total = size + block.shape[0] - across
        numbers = np.append(_checked_cut(cut, across, size), np.arange(size, total))
        numbers = numbers.astype(np.int32 if total < 2**31 else np.int64)  # as SuperLU wants them
        rows, columns = numbers[block.row], numbers[block.col]
        places = np.append(own.row, rows), np.append(own.col, columns)
        return coo_array((np.append(own.data, block.data), places), (total, total)).tocsr()


def _order_of(matrix: Sparse | Array, name: str) -> int:
    """Return the number of rows of a square matrix, or raise `InputError` that names it."""
    shape = np.shape(matrix)
    if len(shape) != 2 or shape[0] != shape[1]:
        raise InputError(f"{name}: give a square matrix. This has the shape {shape}.")
    return shape[0]


def _checked_cut(cut: ArrayLike, across: int, size: int) -> Array:
    """Return `cut` as `across` distinct row indices below `size`, or raise `InputError`."""
    rows = np.asarray(cut)
    if rows.shape != (across,) or rows.dtype.kind not in "iu":
        raise InputError(
            f"cut: give {across:,} whole numbers, the row of `system` for each row of K. This has "
            f"the shape {rows.shape} and the type {rows.dtype}."
        )
    if rows.min() < 0 or rows.max() >= size:
        raise InputError(f"cut: `system` has the rows 0 to {size - 1:,}. Give numbers among those.")
    if len(np.unique(rows)) < across:
        raise InputError("cut: it names a row twice. Give each row of K a row of its own.")
    return rows.astype(np.int64)
