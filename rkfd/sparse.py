"""Tridiagonal assembly, and sparse LU with refinement."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from rkfd import limits
from rkfd.arrays import Array, Sparse
from rkfd.exceptions import InputError, OutOfMemory

REFINEMENTS = 4
SOLVED = 1e-13  # relative. What a refinement leaves is about the square of its correction
NO_PIVOTING = 1e-10  # only a pivot this small is exchanged, so that the ordering survives


def chain_diagonal(conductances: Array) -> Array:
    """Of the stiffness of m nodes, from the m + 1 links round them along the last axis."""
    return conductances[..., 1:] + conductances[..., :-1]


def tridiagonal(diagonal: Array, couplings: Array) -> Sparse:
    from scipy.sparse import csr_array, diags

    size = len(diagonal)
    return csr_array(diags([couplings, diagonal, couplings], [-1, 0, 1], (size, size)))


def factor_symmetric(matrix: Sparse, pivoting: float, order: str = "MMD_AT_PLUS_A") -> Any:
    """Sparse LU for a symmetric pattern. Only a pivot below `pivoting` is exchanged."""
    return _factor(
        matrix, permc_spec=order, diag_pivot_thresh=pivoting, options={"SymmetricMode": True}
    )


def _factor(matrix: Sparse, **options: Any) -> Any:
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
    """Pivoting would spoil the sparse ordering, so it is used only if refinement fails without."""
    matrix = matrix.astype(complex, copy=False)
    factors, pivoted = factor_symmetric(matrix, pivoting, order), cache(lambda: _factor(matrix))

    def solve(right: Array) -> Array:
        right = right.astype(complex, copy=False)
        solution = factors.solve(right)
        for _ in range(REFINEMENTS):
            correction = factors.solve(right - matrix @ solution)
            solution += correction
            if np.linalg.norm(correction) ** 2 <= SOLVED * np.linalg.norm(solution) ** 2:
                return solution
        return pivoted().solve(right)

    return solve
