"""Operators as solvers really make them: with a side PML, penalties, grading, or a complex mass."""

import direct
import numpy as np
import pytest
import reference
import scipy.linalg
import scipy.sparse as sp
from reference import seismic

import rkfd
from rkfd import limits, sparse


@pytest.mark.parametrize("seed", range(16))
def test_no_grid_is_worse_than_a_direct_solve_allows(seed):
    _, error, bound = direct.judged(seed)
    assert error <= 1.02 * bound + 1e-8


def guided_modes(K, M):
    points = scipy.linalg.eigvals(K, M)
    return points[(points.real < 0) & (np.abs(points.imag) < 5e-3 * np.abs(points))]


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("sign", [1, -1])
def test_no_guided_mode_of_an_open_slab_is_incoming(seed, sign):
    K, M, h = direct.open_slab(np.random.default_rng(seed), tm=seed % 2)
    K, M = (K, M) if sign > 0 else (K.conj(), M.conj())
    convention = "exp(+iwt)" if sign > 0 else "exp(-iwt)"
    result = rkfd.fit(
        {"operator": {"matrix": K, "mass": M}, "h": h, "time_convention": convention},
        scheme="discrete",
    )
    guided = guided_modes(K, M)
    assert len(guided)
    assert np.all(sign * result(guided).imag > 0)
    assert not any("time_convention" in text or "amplifies" in text for text in result.warnings)


def roots(eigenvalues, **keys):
    result = rkfd.fit(
        {"operator": {"eigenvalues": eigenvalues}, "scheme": "continuous"}, tol=1e-10, **keys
    )
    rkfd.save(result, "out.h5")
    assert rkfd.load("out.h5").problem.dtn(eigenvalues[0]) == pytest.approx(result(eigenvalues[0]))
    return result, np.sign(result(eigenvalues[:2]).imag).tolist()


def test_nearly_real_modes_are_never_split():
    lossy = [-9 - 1e-8j, -4 + 1e-8j, -1 + 1j, 5 + 2j, 30 + 9j]
    result, signs = roots(lossy)
    assert (signs, result.warnings) == ([1, 1], ())
    assert "1 nearly real propagating mode(s)" in result.notes[0]
    with pytest.raises(rkfd.InputError, match="time_convention: the operator"):
        roots(np.conj(lossy))
    with pytest.raises(rkfd.InputError, match=r"operator: 1 propagating .*`branch`"):
        roots([-9 - 3j, -4 + 3j, -1 + 1j, 5 + 2j, 30 + 9j])
    assert roots(lossy, branch="bounded")[1] == [-1, 1]
    assert roots([-9 - 3j, -4 - 3j, 5 - 3j], branch="outgoing")[1] == [1, 1]
    assert roots([-9 - 1e-8j, -4, 5, 30])[1] == [1, 1]


def elements(nodes):
    lengths = np.diff(nodes)

    def tridiagonal(diagonal, off):
        return sp.diags(
            [off, np.append(diagonal, 0) + np.append(0, diagonal), off], [-1, 0, 1]
        ).tocsr()

    return tridiagonal(1 / lengths, -1 / lengths), tridiagonal(lengths / 3, lengths / 6)


def true_error(result, points):
    exact = reference.dtn(points, 1 / 150, reference.node_offsets(seismic(38)))
    return reference.errors(result.grid, points, exact)["worst_mode"]


@pytest.mark.parametrize("penalty", [1e20, 1e30])
@pytest.mark.parametrize("mass", ["none", "plain", "penalised"])
@pytest.mark.parametrize("shape", [(90,), (14, 14), (60, 60)])
def test_penalised_nodes_are_left_out(penalty, mass, shape):
    K1, M1 = elements(np.linspace(0, 1, shape[0]))
    if mass == "none":
        K1, M1 = K1 * (shape[0] - 1), sp.identity(shape[0], format="csr")
    points = scipy.linalg.eigvalsh(K1[1:-1, 1:-1].toarray(), M1[1:-1, 1:-1].toarray())
    K, M = K1, M1
    if len(shape) == 2:
        K, M, points = (
            sp.kron(K1, M1) + sp.kron(M1, K1),
            sp.kron(M1, M1),
            np.add.outer(points, points),
        )
    pinned = np.pad(np.zeros(np.subtract(shape, 2)), 1, constant_values=penalty).ravel()
    operator = {"matrix": K + sp.diags(pinned)}
    if mass != "none":
        operator["mass"] = M + sp.diags(pinned * (mass == "penalised"))
    result = rkfd.fit(seismic(38, operator=operator, k_inf=15, scheme="discrete"))
    assert f"{points.size:,} free nodes" in result.notes[0]
    assert true_error(result, points.ravel() - 225) <= 1.001 * result.errors["worst_mode"] <= 1e-6
    if points.size < 1000:
        vector = np.cos(np.arange(len(pinned))) * (pinned == 0)
        np.testing.assert_allclose(
            result.apply_dtn(vector), result.problem.apply_dtn(vector), atol=1e-3
        )
        assert rkfd.solve(result).error < 1e-5


@pytest.mark.parametrize("top", [1e12, 1e20])
@pytest.mark.parametrize("form", ["eigenvalues", "matrix"])
def test_a_graded_spectrum_keeps_its_low_modes(top, form):
    values = np.append((np.pi * np.arange(30)) ** 2, np.geomspace(1e4, top, 90))
    given = values if form == "eigenvalues" else sp.diags(values)
    result = rkfd.fit(seismic(38, operator={form: given}, k_inf=15))
    assert true_error(result, values - 225) <= 1.001 * result.errors["worst_mode"] <= 1e-6


@pytest.mark.parametrize("size", [100, 3100])
def test_a_graded_mesh_keeps_its_low_modes(size):
    import mpmath

    nodes = np.concatenate(
        [[0], np.geomspace(1e-10, 1 / size, 40)[:-1], np.arange(1, size + 1) / size]
    )
    K, M = (part[1:, 1:] for part in elements(nodes))
    result = rkfd.fit(seismic(38, operator={"matrix": K, "mass": M}, k_inf=15, scheme="discrete"))

    def determinant(t):  # the last pivot of the tridiagonal pencil
        pivot, (a, b, c, d) = (
            mpmath.inf,
            (K.diagonal(), M.diagonal(), [*K.diagonal(1), 0], [*M.diagonal(1), 0]),
        )
        for j in range(len(a)):
            pivot = a[j] - t * b[j] - (c[j - 1] - t * d[j - 1]) ** 2 / pivot
        return pivot

    with mpmath.workdps(40):
        guesses = ((j + 0.5) ** 2 * np.pi**2 for j in range(0, 8, 1 + size // 1000))
        low = [
            float(mpmath.findroot(determinant, (t, t * 1.001), verify=False, tol=1e-24))
            for t in guesses
        ]
    points = np.array(low) - 225
    exact = reference.dtn(points, 1 / 150, reference.node_offsets(seismic(38)))
    assert np.max(np.abs(result(points) / exact - 1)) <= 1.001 * result.errors["worst_mode"] <= 1e-6


@pytest.mark.parametrize(
    "weights", [1 - 0.1j * np.arange(12), np.where(np.arange(12) < 4, -3.0, 1)]
)
def test_a_complex_or_indefinite_mass(weights):
    K = reference.second_difference(12, 0.1, "dirichlet")
    result = rkfd.fit(
        {"operator": {"matrix": K, "mass": np.diag(weights)}, "h": 0.05, "k_inf": 5},
        scheme="discrete",
    )
    points, modes = scipy.linalg.eig(K, np.diag(weights))
    exact = reference.dtn(points - 25, 0.05, outgoing=True)
    backward = weights.real @ np.abs(modes) ** 2 < 0  # its power runs against its phase
    exact = np.where(backward, exact.conj(), exact)
    assert "non-Hermitian" in result.route
    assert reference.errors(result.grid, points - 25, exact)["worst_mode"] <= 1e-6


def test_the_mass_is_factored_once(monkeypatch):
    K, M = elements(np.linspace(0, 1, 30))
    factored, factor = [], sparse.factor_symmetric
    monkeypatch.setattr(
        sparse,
        "factor_symmetric",
        lambda A, *k: factored.append(abs(A - M).max()) or factor(A, *k),
    )
    F = scipy.linalg.sqrtm(np.linalg.solve(M.toarray(), (K + M).toarray()))
    assert rkfd.rkfit(F, K + M, mass=M, n=6).errors["fresh"] < 1e-4
    assert factored.count(0) == 1


def test_superlu_is_not_given_more_than_it_can_count(monkeypatch):
    assert 30 * limits.MATRIX_ENTRIES < 2**31
    monkeypatch.setattr("rkfd.limits.MATRIX_ENTRIES", 10)
    with pytest.raises(rkfd.InputError, match="past the limit of 10"):
        sparse.sparse_solver(sp.identity(11))


def test_a_failure_of_lanczos_is_explained(monkeypatch):
    def fail(*_, **__):
        raise sp.linalg.ArpackNoConvergence("no convergence", [], [])

    monkeypatch.setattr("scipy.sparse.linalg.eigsh", fail)
    T = reference.transverse_matrix([60, 60], 1 / 60, 0)
    with pytest.raises(rkfd.RkfdError, match=r"Lanczos failed.*intervals"):
        rkfd.fit({"operator": {"matrix": T}, "h": 1 / 60, "k_inf": 9})
