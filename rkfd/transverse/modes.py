"""Eigenbases of a transverse operator."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from rkfd.arrays import EPS, Array

Transform = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Modes:
    """An eigendecomposition T = X·diag(eigenvalues)·X⁻¹, with X given by its transforms.

    They act along the first axis of an array.
    """

    eigenvalues: Array
    analyse: Transform  # X⁻¹: from a field to the amplitudes of its modes
    synthesise: Transform  # X: from the amplitudes to the field
    condition: float = 1.0  # of X; exactly 1 where X is unitary
    uncertainty: Array | float = 0.0  # how far each computed eigenvalue may be off
    adjoint: tuple[Transform, Transform] | None = None  # Xᴴ and X⁻ᴴ; None where X is unitary

    @property
    def adjoint_transforms(self) -> tuple[Transform, Transform]:
        """What `analyse` and `synthesise` are for Tᴴ, whose eigenvalues are the conjugates."""
        return self.adjoint or (self.analyse, self.synthesise)


def dense_modes(
    eigenvalues: Array, vectors: Array, inverse: Array, condition: float, bounds: Array | float
) -> Modes:
    """Return `Modes` for the N × N matrix `vectors` of eigenvectors, and its `inverse`.

    `condition` is that matrix's condition number, and `bounds` the error of the eigenvalues.
    """
    transforms = partial(np.matmul, inverse), partial(np.matmul, vectors)
    adjoint = partial(_adjoint_product, vectors), partial(_adjoint_product, inverse)
    return Modes(eigenvalues, *transforms, condition, bounds, adjoint)


def _adjoint_product(matrix: Array, array: Array) -> Array:
    """Return matrixᴴ·array, without a copy of the matrix."""
    return (matrix.T @ array.conj()).conj()


def general_modes(matrix: Array) -> Modes:
    """Return the modes of any dense matrix, with first-order error bounds on the eigenvalues."""
    from scipy.linalg import eig, svdvals

    eigenvalues, vectors = eig(matrix)
    singular_values = svdvals(vectors)
    defective = singular_values[-1] < 10 * EPS * singular_values[0]
    inverse = np.linalg.pinv(vectors) if defective else np.linalg.inv(vectors)
    condition = singular_values[0] / max(singular_values[-1], EPS * singular_values[0])
    sensitivity = np.full(len(matrix), condition) if defective else np.linalg.norm(inverse, axis=1)
    size = np.sqrt(np.linalg.norm(matrix, 1) * np.linalg.norm(matrix, np.inf))
    bounds = rounding_of_eigensolver(len(matrix), float(size)) * sensitivity
    return dense_modes(eigenvalues, vectors, inverse, float(condition), bounds)


def rounding_of_eigensolver(rows: int, norm: float) -> float:
    """Return the backward error of LAPACK's eigensolvers on a matrix of this size and norm.

    It grows about like √rows.
    """
    return (4 + rows**0.5) * EPS * norm


def kronecker_sum(first: Modes, second: Modes) -> Modes:
    """Return the modes of T₁⊗I + I⊗T₂, from those of T₁ and T₂."""
    shape = (len(first.eigenvalues), len(second.eigenvalues))
    pairs = zip(first.adjoint_transforms, second.adjoint_transforms, strict=True)
    analyse_adjoint, synthesise_adjoint = (partial(_along_both, shape, *pair) for pair in pairs)
    return Modes(
        np.add.outer(first.eigenvalues, second.eigenvalues).ravel(),
        partial(_along_both, shape, first.analyse, second.analyse),
        partial(_along_both, shape, first.synthesise, second.synthesise),
        first.condition * second.condition,
        float(np.max(first.uncertainty) + np.max(second.uncertainty)),
        (analyse_adjoint, synthesise_adjoint),
    )


def _along_both(shape: tuple[int, int], first: Transform, second: Transform, array: Array) -> Array:
    """Apply a transform along each axis of the 2-D fields of this `shape` that `array` holds.

    `array` is one flattened field, or has one in each column. The result has the same shape.
    """
    half = first(array.reshape(shape[0], -1)).reshape(*shape, -1).swapaxes(0, 1)
    whole = second(half.reshape(shape[1], -1)).reshape(half.shape)
    return whole.swapaxes(0, 1).reshape(array.shape)
