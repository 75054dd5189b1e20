"""A finite-difference grid, and its matrices."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rkfd.arrays import Array, Sparse
from rkfd.rational.continued_fraction import ContinuedFraction
from rkfd.sparse import chain_diagonal, tridiagonal


@dataclass(frozen=True, eq=False)
class Grid:
    """n nodes, the first on the cut, with u = 0 one primal step past the last. Call it for r(λ).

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

        All are 1, unless the cells span more than 1e12: a sparse LU could then lose every digit.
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

        M = identity(K.shape[0]) if M is None else M
        return csr_array(kron(self.stiffness(), M, "csr") + kron(self.mass(), K, "csr"))
