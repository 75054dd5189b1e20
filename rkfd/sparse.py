"""Tridiagonal assembly, and sparse LU with refinement."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from rkfd import limits
from rkfd.arrays import Array, Sparse
from rkfd.exceptions import InputError, OutOfMemory

REFINEMENTS = 4  # the most steps of iterative refinement in one solve
# The relative error at which a solve is done. A refinement leaves about the square of its
# correction.
SOLVE_TOLERANCE = 1e-13
NO_PIVOTING = 1e-10  # only a pivot this small is exchanged, so that the ordering survives


def chain_diagonal(conductances: Array) -> Array:
    """Return the diagonal of the stiffness matrix of a chain of m nodes.

    The last axis of `conductances` has the m + 1 links before, between and after the nodes.
    """
    return conductances[..., 1:] + conductances[..., :-1]


def tridiagonal(diagonal: Array, couplings: Array) -> Sparse:
    """Return the symmetric CSR matrix with this diagonal of m, and m − 1 entries on each side."""
    from scipy.sparse import csr_array, diags

    size = len(diagonal)
    return csr_array(diags([couplings, diagonal, couplings], [-1, 0, 1], (size, size)))


def factor_symmetric(matrix: Sparse, pivoting: float, order: str = "MMD_AT_PLUS_A") -> Any:
    """Return SuperLU's factors of a sparse matrix whose pattern is symmetric.

    A diagonal pivot is exchanged only if it is under `pivoting` times the largest entry of its
    column. `order` is SuperLU's name for the ordering of the columns.
    """
    return _factor(
        matrix, permc_spec=order, diag_pivot_thresh=pivoting, options={"SymmetricMode": True}
    )


def _factor(matrix: Sparse, **options: Any) -> Any:
    """Return SciPy's `splu` of a matrix, with clear errors if it is too large or memory runs out.

    A singular matrix still raises SciPy's `RuntimeError`.
    """
    from scipy.sparse import csc_matrix
    from scipy.sparse.linalg import splu

    remedy = "Use a coarser mesh; or for a guide `operator: {intervals: ...}`, with no matrix."
    if matrix.nnz > limits.MATRIX_ENTRIES:
        raise InputError(
            f"a matrix of {matrix.nnz:,} entries is past the limit of {limits.MATRIX_ENTRIES:,} "
            f"for sparse LU. {remedy}"
        )
    try:
        return splu(csc_matrix(matrix), **options)
    except (MemoryError, SystemError, RuntimeError) as error:
        if "singular" in str(error):  # each of its other failures is one of memory
            raise
        raise OutOfMemory(
            f"the LU factors of a matrix of {matrix.shape[0]:,} rows do not fit in memory. {remedy}"
        ) from None


def sparse_solver(
    matrix: Sparse, pivoting: float = NO_PIVOTING, order: str = "MMD_AT_PLUS_A"
) -> Callable[[Array], Array]:
    """Factor a sparse matrix, and return a function that solves matrix·x = right for x.

    Pivoting would spoil the sparse ordering, so the LU has almost none, and iterative refinement
    restores the accuracy. Only if that fails is the matrix factored again with partial pivoting.
    `pivoting` and `order` are as in `factor_symmetric`.
    """
    matrix = matrix.astype(complex, copy=False)
    factors, pivoted = factor_symmetric(matrix, pivoting, order), cache(lambda: _factor(matrix))

    def solve(right: Array) -> Array:
        """Return the complex solution for one right-hand side, or one in each column."""
        right = right.astype(complex, copy=False)
        solution = factors.solve(right)
        for _ in range(REFINEMENTS):
            correction = factors.solve(right - matrix @ solution)
            solution += correction
            if np.linalg.norm(correction) ** 2 <= SOLVE_TOLERANCE * np.linalg.norm(solution) ** 2:
                return solution
        return pivoted().solve(right)

    return solve
