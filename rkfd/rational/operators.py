"""What RKFIT asks of an operator, and the two kinds that it meets most."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, Protocol

import numpy as np

from rkfd import limits
from rkfd.arrays import Array, Sparse
from rkfd.exceptions import InputError, RkfdError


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
        return image if self.mass is None else self._solve_with_mass(image)

    @cached_property
    def _solve_with_mass(self) -> Callable[[Array], Array]:
        return sparse_solver(self.mass)

    def __getstate__(self) -> dict[str, Any]:
        return {"matrix": self.matrix, "mass": self.mass}  # factors cannot be pickled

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


def factor_symmetric(matrix: Sparse, pivoting: float, order: str = "MMD_AT_PLUS_A") -> Any:
    """Sparse LU for a symmetric pattern. Only a pivot below `pivoting` is exchanged."""
    return _factor(
        matrix, permc_spec=order, diag_pivot_thresh=pivoting, options={"SymmetricMode": True}
    )


def _factor(matrix: Sparse, **options: Any) -> Any:
    from scipy.sparse import csc_matrix
    from scipy.sparse.linalg import splu

    remedy = "Use a coarser mesh, or `operator: {intervals: ...}`, which needs no matrix."
    if matrix.nnz > limits.MATRIX_ENTRIES:
        raise InputError(
            f"a matrix of {matrix.nnz:,} entries is past the limit of {limits.MATRIX_ENTRIES:,} "
            f"for sparse LU. {remedy}"
        )
    try:
        return splu(csc_matrix(matrix), **options)
    except (MemoryError, SystemError):  # its 32-bit counts overflow in the same two ways
        raise RkfdError(
            f"the LU factors of a matrix of {matrix.shape[0]:,} rows do not fit. {remedy}"
        ) from None


def sparse_solver(matrix: Sparse) -> Callable[[Array], Array]:
    """Pivoting would spoil the sparse ordering, so it is used only if refinement fails without."""
    from scipy.sparse import csc_matrix

    matrix = csc_matrix(matrix, dtype=complex)
    factors, pivoted = factor_symmetric(matrix, pivoting=1e-10), cache(lambda: _factor(matrix))

    def solve(right_side: Array) -> Array:
        right_side = right_side.astype(complex)
        solution = factors.solve(right_side)
        correction = factors.solve(right_side - matrix @ solution)
        if np.linalg.norm(correction) <= 1e-8 * np.linalg.norm(solution):
            return solution + correction
        return pivoted().solve(right_side)

    return solve


def solve_sparse(matrix: Sparse, right_side: Array) -> Array:
    return sparse_solver(matrix)(right_side)
