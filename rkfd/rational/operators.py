"""What RKFIT asks of an operator, and the two kinds that it meets most."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from rkfd.arrays import Array, Sparse


class Operator(Protocol):
    """A square matrix A, known through a product and a shifted solve."""

    def product(self, vector: Array) -> Array:
        """Return A·vector."""

    def shifted_solve(self, shift: complex, vector: Array) -> Array:
        """Return (A − shift·I)⁻¹·vector."""


@dataclass(frozen=True)
class DiagonalOperator:
    diagonal: Array

    def product(self, vector: Array) -> Array:
        return self.diagonal * vector

    def shifted_solve(self, shift: complex, vector: Array) -> Array:
        return vector / (self.diagonal - shift)


@dataclass(frozen=True)
class MatrixOperator:
    """A = mass⁻¹·matrix for a sparse or dense matrix; no mass means the identity."""

    matrix: Sparse | Array
    mass: Sparse | None = None

    def product(self, vector: Array) -> Array:
        image = self.matrix @ vector
        return image if self.mass is None else solve_sparse(self.mass, image)

    def shifted_solve(self, shift: complex, vector: Array) -> Array:
        if isinstance(self.matrix, np.ndarray):
            return np.linalg.solve(self.matrix - shift * np.eye(len(vector)), vector)
        from scipy.sparse import identity

        mass = identity(len(vector)) if self.mass is None else self.mass
        return solve_sparse(self.matrix - shift * mass, mass @ vector)


@dataclass(frozen=True)
class ScaledOperator:
    """A/scale."""

    operator: Operator
    scale: float

    def product(self, vector: Array) -> Array:
        return self.operator.product(vector) / self.scale

    def shifted_solve(self, shift: complex, vector: Array) -> Array:
        return self.scale * self.operator.shifted_solve(shift * self.scale, vector)


def factor_symmetric(matrix: Sparse, pivoting: float) -> Any:
    """Sparse LU for a symmetric pattern. Only a pivot below `pivoting` is exchanged."""
    from scipy.sparse import csc_matrix
    from scipy.sparse.linalg import splu

    options = {"SymmetricMode": True}
    return splu(csc_matrix(matrix), "MMD_AT_PLUS_A", diag_pivot_thresh=pivoting, options=options)


def solve_sparse(matrix: Sparse, right_side: Array) -> Array:
    """Pivoting would spoil the sparse ordering, so it is used only if refinement fails without."""
    from scipy.sparse import csc_matrix
    from scipy.sparse.linalg import splu

    matrix, right_side = csc_matrix(matrix, dtype=complex), right_side.astype(complex)
    factors = factor_symmetric(matrix, pivoting=1e-10)
    solution = factors.solve(right_side)
    correction = factors.solve(right_side - matrix @ solution)
    if np.linalg.norm(correction) <= 1e-8 * np.linalg.norm(solution):
        return solution + correction
    return splu(matrix).solve(right_side)
