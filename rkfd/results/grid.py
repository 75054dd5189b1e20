"""A finite-difference grid, and its matrices."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rkfd.arrays import Array, Sparse
from rkfd.rational.continued_fraction import ContinuedFraction


@dataclass(frozen=True, eq=False)
class Grid:
    """n nodes, the first on the interface, with u = 0 one primal step past the last.

    `primal` holds h_1 … h_n and `dual` holds ĥ_0 … ĥ_{n−1}. With S = stiffness() and D = mass(),
    (S + λD)u = b·e₀ gives b = r(λ)·u₀.
    """

    primal: Array
    dual: Array

    @property
    def n(self) -> int:
        return len(self.primal)

    def __call__(self, points: ArrayLike) -> Array:
        """r(λ), for a number or an array of any shape."""
        array = np.asarray(points)
        values = ContinuedFraction(self.primal, self.dual).evaluate(array.ravel())
        return values.reshape(array.shape)[()]

    def stiffness(self) -> Sparse:
        """The tridiagonal n × n matrix S."""
        from scipy.sparse import csr_array

        inverse = 1 / self.primal
        coupling = np.diag(inverse[:-1], 1)
        return csr_array(np.diag(inverse + np.append(0, inverse[:-1])) - coupling - coupling.T)

    def mass(self) -> Sparse:
        """The diagonal n × n matrix D."""
        from scipy.sparse import csr_array

        return csr_array(np.diag(self.dual))

    def block(self, K: Sparse | Array, M: Sparse | Array | None = None) -> Sparse:
        """kron(S, M) + kron(D, K), for A = M⁻¹K. So K includes −k_inf²·M; M defaults to I.

        The unknowns are u_0, …, u_{n−1} in turn. Add the block to your system, with u_0 shared.
        """
        from scipy.sparse import csr_array, identity, kron

        M = identity(K.shape[0]) if M is None else M
        return csr_array(kron(self.stiffness(), M, "csr") + kron(self.mass(), K, "csr"))
