"""The interface through which RKFIT uses a matrix, and its diagonal and general implementations."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from rkfd.arrays import Array, Sparse
from rkfd.sparse import sparse_solver


class Operator(Protocol):
    """A square matrix A, known through a product and a shifted solve."""

    def product(self, vector: Array) -> Array:
        """Return A·vector."""

    def shifted_solve(self, shift: complex, vector: Array) -> Array:
        """Return (A − shift·I)⁻¹·vector."""


@dataclass(frozen=True)
class DiagonalOperator:
    """A = diag(diagonal): any normal operator, in the basis of its eigenvectors."""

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
        """Return (A − shift·I)⁻¹·vector, with a new factorisation for each call."""
        if isinstance(self.matrix, np.ndarray):
            return np.linalg.solve(self.matrix - shift * np.eye(len(vector)), vector)
        from scipy.sparse import identity

        mass = identity(len(vector)) if self.mass is None else self.mass
        return sparse_solver(self.matrix - shift * mass)(mass @ vector)


@dataclass(frozen=True)
class ScaledOperator:
    """Another operator divided by `scale`, which brings its eigenvalues to both sides of 1."""

    operator: Operator
    scale: float

    def product(self, vector: Array) -> Array:
        return self.operator.product(vector) / self.scale

    def shifted_solve(self, shift: complex, vector: Array) -> Array:
        return self.scale * self.operator.shifted_solve(shift * self.scale, vector)
