"""What RKFIT asks of an operator, and the two kinds that it meets most."""

from dataclasses import dataclass
from typing import Protocol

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


def solve_sparse(matrix: Sparse, right_side: Array) -> Array:
    """Solve by sparse LU, ordered for a matrix whose pattern is close to symmetric."""
    from scipy.sparse import csc_matrix
    from scipy.sparse.linalg import splu

    factors = splu(
        csc_matrix(matrix, dtype=complex),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0.01,
        options={"SymmetricMode": True},
    )
    solution = factors.solve(right_side.astype(complex))
    # One step of refinement makes up for the weak pivoting.
    return solution + factors.solve(right_side - matrix @ solution)
