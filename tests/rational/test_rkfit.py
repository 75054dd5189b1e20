import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rkfd.rational.arnoldi import INFINITY, Breakdown, rational_arnoldi
from rkfd.rational.operators import MatrixOperator
from rkfd.rational.rkfit import project, relocate

POLES = st.sampled_from([INFINITY, -1e-4j, -0.5 - 0.1j, 2 - 1j, -30j, -1e14 + 0j])


@given(st.lists(POLES, min_size=1, max_size=30), st.integers(0, 99))
def test_arnoldi_holds_for_repeated_huge_and_infinite_poles(poles, seed):
    random = np.random.default_rng(seed)
    matrix = random.standard_normal((50, 50)) / 5
    space = rational_arnoldi(MatrixOperator(matrix), random.standard_normal(50), np.array(poles))
    W, H, K = space.basis, space.H, space.K
    assert np.abs(W.conj().T @ W - np.eye(len(poles) + 1)).max() < 1e-13
    assert np.abs(matrix @ W @ K - W @ H).max() < 1e-11
    finite = np.isfinite(poles)
    np.testing.assert_allclose(
        np.diag(H, -1)[finite] / np.diag(K, -1)[finite], np.array(poles)[finite]
    )
    assert not np.diag(K, -1)[~finite].any()


def test_arnoldi_stops_at_an_invariant_space():
    with pytest.raises(Breakdown):
        rational_arnoldi(
            MatrixOperator(np.diag([1.0, 2.0])), np.array([1.0, 0]), np.array([INFINITY])
        )


@given(st.integers(0, 999))
def test_one_relocation_finds_planted_poles(seed):
    random = np.random.default_rng(seed)
    matrix, planted = random.standard_normal((30, 30)) / 6, np.array([-0.3 - 1j, 0.5 + 1.4j, -2.5])
    F = 2 * matrix + sum(np.linalg.inv(matrix - pole * np.eye(30)) for pole in planted)
    first = project(
        MatrixOperator(matrix), F.__matmul__, random.standard_normal(30), np.full(3, INFINITY)
    )
    np.testing.assert_allclose(relocate(first), planted, rtol=1e-7)
