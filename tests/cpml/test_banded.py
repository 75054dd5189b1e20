"""The banded solver, against NumPy's dense one."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from rkfd.cpml.banded import BandedFactors


@given(st.integers(2, 12), st.integers(1, 4), st.integers(1, 12), st.integers(0, 99))
def test_it_solves_as_a_dense_solver_does(size, reach, rows, seed):
    rng, rows, count = np.random.default_rng(seed), min(rows, size), 3
    dense = rng.standard_normal((count, size, size, 2)) @ [1, 1j] + 8 * reach * np.eye(size)
    dense = np.triu(np.tril(dense, reach), -reach)
    padded = np.pad(dense, ((0, 0), (0, 0), (reach, reach)))
    bands = np.array([padded[:, row, row : row + 2 * reach + 1].T for row in range(size)])
    right = rng.standard_normal((rows, count)) + 0j
    whole, factors = np.pad(right, ((0, size - rows), (0, 0))).T[..., None], BandedFactors(bands)
    direct, transposed = (
        np.linalg.solve(x, whole)[..., 0].T for x in (dense, dense.swapaxes(1, 2))
    )
    np.testing.assert_allclose(np.exp(factors.log_determinants), np.linalg.det(dense))
    np.testing.assert_allclose(factors.solve(right, rows), direct[:rows], atol=1e-12)
    np.testing.assert_allclose(factors.solve_transposed(right), transposed, atol=1e-12)
