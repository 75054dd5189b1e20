"""Rational Krylov reduction: a response at a few shifts, as a few modes.

The responses w_i = (A − ξ_i)⁻¹f span the space. B = (A − ξ_0)⁻¹ maps w_i to
(w_i − w_0)/(ξ_i − ξ_0), so its Ritz pairs there need no product with A, which may be any pencil.
"""

import numpy as np
from scipy.linalg.lapack import zgeqrf

from rkfd.arrays import Array

# Singular values of the responses below this fraction of the largest are discarded.
INDEPENDENT = 1e-8
# This is the least |1/(λ − ξ_0)|. A smaller value belongs to a part of the field that does not
# propagate.
LEAST_INVERSE = 1e-9
# A mode has converged if dropping one response in LEFT_OUT moves it by less than the fraction SAME.
LEFT_OUT, CONVERGENCE_TOL = 4, 0.01


def adjoint(matrices: Array) -> Array:
    return matrices.conj().swapaxes(-1, -2)


def triangular(matrices: Array) -> Array:
    """Compress each matrix M of a stack to R, with ‖Rx‖ = ‖Mx‖ for all x.

    `matrices` has the shape (frequencies, rows, columns). R is the triangular QR factor, or M
    itself if that has no more rows than columns.
    """
    rows, columns = matrices.shape[1:]
    if rows <= columns:
        return matrices
    # NumPy's own QR spends as long on copies as on the factors.
    return np.triu([zgeqrf(matrix)[0][:columns] for matrix in matrices])


def ritz_modes(shifts: Array, responses: Array) -> tuple[Array, Array]:
    """Reduce the responses w(ξ) = (A − ξ)⁻¹f at K shifts ξ to a sum of modes.

    The result is the Ritz values λ_m and coefficients X with w(ξ) ≈ Σ (responses·X)_m / (λ_m − ξ).
    `shifts` has the shape (frequencies, K), and `responses` (frequencies, rows, K). The results
    have the shapes (frequencies, modes) and (frequencies, K, modes).
    """
    small = triangular(responses)
    first, others = small[..., :1], small[..., 1:]
    sizes = np.linalg.norm(others, axis=1, keepdims=True) + 1e-300
    left, singular, right = np.linalg.svd(others / sizes, full_matrices=False)
    kept = singular > INDEPENDENT * singular[:, :1]
    rank = max(int(kept.sum(axis=1).max()), 1)
    kept, singular, right = kept[:, :rank], singular[:, :rank], right[:, :rank]
    tests = adjoint(left[..., :rank]) * kept[..., None]
    basis = adjoint(right / sizes) * (kept / np.where(kept, singular, 1))[:, None]
    projected = tests @ ((others - first) / (shifts[:, None, 1:] - shifts[:, None, :1])) @ basis
    diagonal = np.arange(rank)
    # Discarded directions get distinct dummy eigenvalues, which have no share in the response.
    projected[:, diagonal, diagonal] += ~kept / (1 + diagonal - shifts[:, :1])
    inverses, vectors = np.linalg.eig(projected)
    inverses = np.where(np.abs(inverses) > LEAST_INVERSE, inverses, LEAST_INVERSE)
    shares = np.linalg.solve(vectors, tests @ first)[..., 0] / inverses
    mix = np.pad(basis @ vectors * shares[:, None], ((0, 0), (1, 0), (0, 0)))
    return shifts[:, :1] + 1 / inverses, mix


def has_converged(shifts: Array, responses: Array, squares: Array) -> Array:
    """Return a mask of the Ritz values `squares` that a subset of the responses gives again.

    The arguments have the shapes of `ritz_modes`, and the mask has the shape (frequencies, modes).
    """
    kept = np.arange(shifts.shape[1]) % LEFT_OUT != LEFT_OUT - 1
    again = ritz_modes(shifts[:, kept], responses[..., kept])[0]
    return np.abs(squares[..., None] - again[:, None]).min(axis=2) < CONVERGENCE_TOL * np.abs(
        squares
    )
