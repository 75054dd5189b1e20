import numpy as np
import pytest
import reference
import scipy.io
import scipy.linalg
import scipy.sparse as sp
from reference import seismic

import rkfd
from rkfd.transverse import low_modes


def linear_elements(size, seed=0):
    lengths = np.random.default_rng(seed).uniform(0.5, 1.5, size - 1) / size

    def tridiagonal(diagonal, off):
        return sp.diags(
            [off, np.append(diagonal, 0) + np.append(0, diagonal), off], [-1, 0, 1]
        ).tocsr()

    return tridiagonal(1 / lengths, -1 / lengths), tridiagonal(lengths / 3, lengths / 6)


def assert_bound_holds(result, config, A):
    points, vectors = np.linalg.eig(A)
    points = points.real + 1j * np.where(np.abs(points.imag) < 1e-9, 0, points.imag)
    f = reference.dtn(points, config["h"], reference.node_offsets(config)).astype(complex)
    vector, inverse = np.random.default_rng(5).standard_normal(len(A)), np.linalg.inv
    exact = vectors @ (f * np.linalg.solve(vectors, vector))
    tail = np.zeros_like(A)
    for primal, dual in zip(result.grid.primal[::-1], result.grid.dual[::-1], strict=True):
        r = dual * A + inverse(primal * np.eye(len(A)) + tail)
        tail = inverse(r)
    assert np.linalg.norm(r @ vector - exact) <= result.errors["operator_bound"] * np.linalg.norm(
        exact
    )
    np.testing.assert_allclose(result.apply_dtn(vector), r @ vector, rtol=1e-7)
    assert result.errors["operator_bound"] < 1e-4


def test_a_finite_element_pair():
    K, M = linear_elements(120)
    config = seismic(38, operator={"matrix": K, "mass": M}, k_inf=15, scheme="discrete")
    assert_bound_holds(
        rkfd.fit(config), config, np.linalg.solve(M.toarray(), K.toarray()) - 225 * np.eye(120)
    )


def test_a_mass_means_finite_elements_unless_a_step_makes_that_ambiguous():
    K, M = linear_elements(20)
    config = {"operator": {"matrix": K, "Mass": M}, "k_inf": 15}
    assert rkfd.load_config(config).dtn(1e4) == 100
    with pytest.raises(rkfd.InputError, match=r"h: .*must name its `scheme`"):
        rkfd.load_config(config, h=0.05)


def slab_between_pmls(size=80, h=0.04):
    """TE light in silicon, under exp(+iwt). The PMLs make its modes far from orthogonal."""
    nodes, D = np.arange(size), (np.eye(size + 1, size) - np.eye(size + 1, size, -1)) / h
    stretch = [
        1 - 20j * (np.maximum(np.abs(places - 39.5) - 25, 0) / 15) ** 3
        for places in (nodes, np.arange(size + 1) - 0.5)
    ]
    k = 2 * np.pi / 1.55 * np.where(np.abs(nodes - 39.5) < 3, 3.48, 1.44)
    return D.T @ (D / stretch[1][:, None]) / stretch[0][:, None] - np.diag(k**2)


@pytest.mark.parametrize(
    "config",
    [
        {"operator": {"matrix": slab_between_pmls()}, "h": 0.04, "tol": 1e-6},
        {"operator": {"matrix": slab_between_pmls()}, "h": 0.04, "tol": 1e-4, "objective": "l2"},
        {"N": [9, 12], "h": 0.05, "k_inf": 12, "boundary": ["absorbing", "periodic"], "tol": 1e-5},
    ],
)
def test_tol_holds_for_every_vector_of_a_non_normal_operator(config):
    result = rkfd.fit(config)
    A = result.problem.matrices()[0].toarray()
    points, modes = np.linalg.eig(A)
    values = reference.dtn(points, config["h"], outgoing=True).astype(complex)
    exact = (modes * values) @ np.linalg.inv(modes)
    fitted = np.transpose([result.apply_dtn(unit, matrix=A) for unit in np.eye(len(A))])
    worst = np.linalg.norm((fitted - exact) @ np.linalg.inv(exact), 2)
    assert result.status == rkfd.check(result, config).status == "ok"
    assert result.errors["worst_vector"] == pytest.approx(worst, rel=0.03)
    assert result.errors["fresh" if "objective" in config else "worst_vector"] <= config["tol"]


def test_a_non_hermitian_matrix():
    T = (
        reference.second_difference(100, 0.01)
        + 300 * np.eye(100, k=1)
        + 1j * np.diag(np.linspace(0, 60, 100))
    )
    config = seismic(38, operator={"matrix": T}, k_inf=15)
    result = rkfd.fit(config)
    assert "non-Hermitian" in result.route
    assert result.condition == pytest.approx(np.linalg.cond(np.linalg.eig(T)[1]))
    assert_bound_holds(result, config, T - 225 * np.eye(100))


def test_a_defective_matrix_is_not_called_a_success():
    result = rkfd.fit({"operator": {"matrix": 50 * np.eye(30) + 40 * np.eye(30, k=1)}, "h": 0.1})
    assert result.status == "not_reached"
    assert result.errors["operator_bound"] > 1e-2


def test_symmetry_is_detected_up_to_rounding():
    T = reference.second_difference(50, 0.02)
    T[3, 4] *= 1 + 4e-16
    assert "tridiagonal" in rkfd.fit({"operator": {"matrix": T}, "h": 0.02, "k_inf": 9}).route


def test_laplacian_2d_as_a_file():
    scipy.io.mmwrite("T.mtx", reference.transverse_matrix([150, 150], 1 / 150, 0))
    built_in = {"N": [150, 150], "h": 1 / 150, "k_inf": 15}
    result = rkfd.fit({"operator": {"matrix": "T.mtx"}, "h": 1 / 150, "k_inf": 15})
    true = reference.true_errors(result, built_in)
    assert "inertia" in result.route
    assert true["l2"] <= true["worst_mode"] <= result.errors["worst_mode"] * 1.001 <= 1e-6
    assert result.n <= rkfd.fit(built_in).n + 3


@pytest.mark.parametrize("shift_in_matrix", [False, True])
@pytest.mark.parametrize("slice_size", [160, 12])
def test_a_large_pair_with_double_eigenvalues(shift_in_matrix, slice_size, monkeypatch):
    monkeypatch.setattr(low_modes, "SLICE", slice_size)
    K1, M1 = linear_elements(58)
    K, M = sp.kron(K1, M1) + sp.kron(M1, K1), sp.kron(M1, M1)
    keys = (
        {"operator": {"matrix": K - 225 * M, "mass": M}}
        if shift_in_matrix
        else {"operator": {"matrix": K, "mass": M}, "k_inf": 15}
    )
    config = seismic(75, scheme="discrete", **keys)
    result = rkfd.fit(config)
    axis = scipy.linalg.eigvalsh(K1.toarray(), M1.toarray())
    points = np.add.outer(axis, axis).ravel() - 225
    true = reference.errors(
        result.grid, points, reference.dtn(points, 1 / 150, reference.node_offsets(config))
    )
    assert true["worst_mode"] <= 1.001 * result.errors["worst_mode"] <= 1e-6


@pytest.mark.parametrize("size", [4000, 30_000])
def test_a_long_tridiagonal_pair_with_a_lumped_mass(size):
    weights = np.linspace(1, 2, size)
    T = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (size, size)) * size**2
    root = sp.diags(weights**0.5)
    result = rkfd.fit(
        {
            "operator": {"matrix": root @ T @ root, "mass": sp.diags(weights)},
            "h": 1 / size,
            "scheme": "discrete",
            "k_inf": 15,
        }
    )
    true = reference.true_errors(
        result, {"N": size, "h": 1 / size, "k_inf": 15, "boundary": "dirichlet"}
    )
    assert true["worst_mode"] <= 1.001 * result.errors["worst_mode"] <= 1e-6


def test_a_large_positive_definite_operator():
    T = reference.transverse_matrix([60, 60], 1 / 60, 0, "dirichlet")
    result = rkfd.fit({"operator": {"matrix": T}, "h": 1 / 60})
    true = reference.true_errors(
        result, {"N": [60, 60], "h": 1 / 60, "k_inf": 0, "boundary": "dirichlet"}
    )
    assert true["worst_mode"] <= 1.001 * result.errors["worst_mode"] <= 1e-6


@pytest.mark.thorough
def test_the_error_on_dw2048_survives_another_eigensolver_run(public_file):
    path = public_file("dw2048.mtx")
    result = rkfd.fit({"operator": {"matrix": path}, "k_inf": 0.3, "h": 0.1, "n": 20})
    points = np.linalg.eigvals(scipy.io.mmread(path).toarray().T) - 0.09
    assert result.n == 20
    assert (
        reference.errors(result.grid, points, reference.dtn(points, 0.1, outgoing=True))[
            "worst_mode"
        ]
        <= 2 * result.errors["worst_mode"]
    )


def test_matrix_free_reproduces_figure_1_1_with_no_eigenvalue():
    from scipy.linalg import solve_banded

    A = reference.transverse_matrix([151], 1 / 152, 14, "dirichlet")

    def shifted_solve(shift, vector):
        off = A.diagonal(1)
        return solve_banded(
            (1, 1),
            [np.append(0, off), A.diagonal() - shift, np.append(off, 0)],
            vector,
            overwrite_b=True,
        )

    F = rkfd.load_config(reference.CONFIGS / "two_layer.yaml").apply_dtn
    result = rkfd.rkfit(F, rkfd.ShiftedOperator(151, A.dot, shifted_solve), np.eye(151)[49], n=8)
    assert result.errors["training"] == pytest.approx(1.43e-6, rel=0.01)
    assert result.errors["fresh"] < 1e-5
    rkfd.save(result, "out.h5")
    assert rkfd.load("out.h5").errors == result.errors
    assert rkfd.rkfit(F, A, tol=1e-8).errors["fresh"] <= 1e-8
    assert rkfd.rkfit(F, A, tol=1e-18).status == "not_reached"


def test_matrix_free_recovers_a_planted_function_in_one_iteration():
    A, poles = np.random.default_rng(0).standard_normal((40, 40)), [2 - 9j, -11j, -15]
    F = 0.5 * A + 3 * np.eye(40) + sum(30 * np.linalg.inv(A - pole * np.eye(40)) for pole in poles)
    result = rkfd.rkfit(F, A, n=4, max_iterations=1)
    np.testing.assert_allclose(result.poles, poles, rtol=1e-8)
    np.testing.assert_allclose(result.residues, 30, rtol=1e-7)
    assert result.errors["fresh"] < 1e-11
    assert rkfd.rkfit(F, A, n=9).errors["fresh"] < 1e-10
    # With no constant term the first step would be infinite; the nearest grid is still close.
    assert rkfd.rkfit(F - 3 * np.eye(40), A, n=4).errors["fresh"] < 1e-6


@pytest.mark.parametrize(
    ("arguments", "word"),
    [
        ({"F": lambda v: v[1:]}, "F returned"),
        ({"F": lambda v: v * np.nan}, "F returned"),
        ({"A": np.ones((3, 4))}, "not square"),
        ({"n": 2, "tol": 1e-3}, "not both"),
        ({"n": 0}, "whole number"),
        ({"vector": np.zeros(5)}, "must not be zero"),
        ({"mass": np.ones((5, 5))}, "singular"),
    ],
)
def test_matrix_free_refusals(arguments, word):
    with pytest.raises(rkfd.InputError, match=word):
        rkfd.rkfit(
            **({"F": np.diag(np.arange(5.0) ** 0.5), "A": np.diag(np.arange(5.0))} | arguments)
        )


@pytest.mark.parametrize("size", [2, 3, 4, 5])
def test_rkfit_interpolates_on_a_tiny_operator(size):
    A = np.diag(np.arange(1.0, size + 1)) + 0.1 * np.eye(size, k=1) + 0.1 * np.eye(size, k=-1)
    result = rkfd.rkfit(scipy.linalg.sqrtm(A), A)
    assert (result.status, result.n) == ("ok", (size + 1) // 2)


def test_rkfit_over_fifteen_decades():
    points = np.logspace(-15, 0, 300)
    result = rkfd.rkfit(np.diag(points**0.5), np.diag(points), tol=1e-9)
    assert result.status == "ok"
    assert np.linalg.norm(result(points) - points**0.5) < 2e-9 * np.linalg.norm(points**0.5)
