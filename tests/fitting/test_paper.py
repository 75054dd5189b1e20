import numpy as np
import pytest
import reference
from reference import CONFIGS

import rkfd


def fit(name, **keys):
    return rkfd.fit(CONFIGS / f"{name}.yaml", **keys)


def test_figure_1_1():
    assert fit("two_layer").errors["training"] == pytest.approx(1.43e-6, rel=0.01)


@pytest.mark.parametrize(
    ("family", "points"), [("seismic", (8, 10, 16, 19)), ("seismic_dense", (14, 11, 17, 28))]
)
def test_the_table_of_section_7(family, points):
    for thickness, most in zip(("0.25", "0.5", "1", "2"), points, strict=True):
        result = fit(f"{family}_T{thickness}")
        assert result.n <= most
        assert result.errors["l2"] <= 1e-5


def test_plain_rkfit_has_the_toolboxs_errors_in_the_papers_iterations():
    for case, n, l2 in reference.toolbox_rows()[::7]:
        result = fit(case, n=n, training="mean", method="plain-rkfit")
        assert result.errors["l2"] <= 2 * l2, (case, n)
        assert result.history[-1] == pytest.approx(result.errors["l2"], rel=0.02)
    study = rkfd.convergence(CONFIGS / "laplacian_1d.yaml", 14, method="plain-rkfit")
    assert {row.iterations for row in study.rows[1:]} <= {2, 3, 4, 5}


def test_plain_rkfit_starts_from_a_polynomial_and_takes_a_tolerance():
    keys = {"method": "plain-rkfit", "objective": "worst-mode"}
    result = fit("laplacian_1d", tol=1e-4, **keys)
    points = result.problem.eigenvalues()
    exact = reference.dtn(points, 1 / 150).astype(complex)
    polynomial = np.polynomial.Chebyshev.fit(points, exact, result.n)
    start = np.linalg.norm(polynomial(points) - exact) / np.linalg.norm(exact)
    assert result.history[0] == pytest.approx(start)
    shorter = fit("laplacian_1d", n=result.n - 1, **keys)
    assert result.errors["worst_mode"] <= 1e-4 < shorter.errors["worst_mode"]
    assert fit("laplacian_1d", tol=1e-30, **keys).status == "not_reached"
    with pytest.raises(rkfd.InputError, match="needs every eigenvalue"):
        fit("any_width", **keys)


def test_the_papers_mesh_has_its_eigenvalue():
    points = rkfd.load_config({"N": 150, "h": 1 / 150, "k_inf": 14}).eigenvalues()
    assert points[5] == pytest.approx(50.5147, abs=1e-4)


def test_every_fit_is_as_good_as_the_toolbox():
    for case, n, l2 in reference.toolbox_rows():
        assert fit(case, n=n, training="mean").errors["l2"] <= 1.25 * l2, (case, n)


@pytest.mark.parametrize(
    ("name", "most"),
    {
        "two_layer": 8,
        "laplacian_1d": 8,
        "laplacian_2d": 10,
        "seismic_T0.25": 11,
        "seismic_T0.5": 12,
        "seismic_T1": 17,
        "seismic_T2": 23,
    }.items(),
)
def test_points_for_every_mode(name, most):
    result = fit(name, tol=1e-5, objective="worst-mode")
    assert result.n <= most
    assert result.errors["worst_mode"] <= 1e-5


@pytest.mark.parametrize("name", ["two_layer", "laplacian_2d", "seismic_T2", "seismic_dense_T2"])
def test_every_degree_gives_a_grid_that_its_poles_describe(name):
    for n in range(1, 26):
        result = fit(name, n=n)
        assert result.n == n or "fewer points" in result.notes[0]
        assert len(result.poles) == len(result.residues) == result.n - 1
        points = result.problem.eigenvalues()[::7]
        terms = result.residues / (points[:, None] - result.poles)
        summed = result.polynomial[0] + result.polynomial[1] * points + terms.sum(axis=1)
        np.testing.assert_allclose(
            summed, reference.fraction(result.grid, points).astype(complex), rtol=1e-10
        )


def test_the_tuned_fit_matches_rkfit_on_the_sparse_matrix():
    config = reference.seismic(
        20, N=[30, 30], h=1 / 60, n=9, objective="l2", training="random", seed=3
    )
    problem, vector = rkfd.load_config(config), np.random.default_rng(3).standard_normal(900)
    tuned = rkfd.fit(problem)
    full = rkfd.rkfit(
        problem.apply_dtn, reference.transverse_matrix([30, 30], 1 / 60, 15), vector, n=9
    )
    assert tuned.errors["training"] == pytest.approx(full.errors["training"], rel=0.1)
    exact = problem.apply_dtn(vector)
    by_solves = tuned.apply_dtn(vector, matrix=problem.matrices()[0])
    assert np.linalg.norm(by_solves - exact) / np.linalg.norm(exact) == pytest.approx(
        tuned.errors["training"], rel=1e-4
    )


@pytest.mark.parametrize("objective", ["l2", "worst-mode"])
@pytest.mark.parametrize("scale", [1e-7, 1e4])
def test_the_unit_of_length_does_not_matter(scale, objective):
    def errors(s):
        layers = [{"thickness": s, "c": -400 / s**2}, {"thickness": s, "c": 125 / s**2}]
        config = {"N": [150, 150], "h": s / 150, "k_inf": 15 / s, "layers": layers}
        found = rkfd.fit(config, n=18, objective=objective).errors
        return found.pop(objective.replace("-", "_")), found

    (minimised, others), (expected, expected_others) = errors(scale), errors(1)
    assert minimised == pytest.approx(expected, rel=1e-3)
    # The iteration stops at a change of 1 %, which is all that pins the errors it does not minimise.
    assert others == pytest.approx(expected_others, rel=1e-2)


@pytest.mark.parametrize(
    ("name", "expected"),
    [("laplacian_1d", (8e-3, 1e-5, 1e-8)), ("laplacian_2d", (1e-2, 3e-5, 9e-8))],
)
def test_zolotarev_falls_at_its_rate(name, expected):
    sizes = [150] * int(name[-2])
    config = {"N": sizes, "h": 1 / 150, "k_inf": 15, "method": "zolotarev"}
    errors = [
        reference.true_errors(rkfd.fit(config, n=n), config)["worst_mode"] for n in (5, 10, 15, 25)
    ]
    np.testing.assert_allclose(errors[:3], expected, rtol=0.3)
    assert errors[3] < 1e-11


@pytest.mark.parametrize("method", ["zolotarev", "remez"])
@pytest.mark.parametrize("scheme", ["discrete", "continuous"])
def test_analytic_grids_take_a_tolerance(method, scheme):
    keys = {"method": method, "scheme": scheme, "objective": "worst-mode"}
    result = fit("laplacian_1d", tol=1e-3, **keys)
    points = reference.eigenvalues([150], 1 / 150, 15)
    exact = reference.dtn(points, 1 / 150 if scheme == "discrete" else 0)
    assert reference.errors(result.grid, points, exact)["worst_mode"] <= 1e-3
    assert fit("laplacian_1d", n=result.n - 1, **keys).errors["worst_mode"] > 1e-3
    with pytest.raises(rkfd.InputError, match="this medium has layers"):
        fit("two_layer", **keys)


def test_rkfit_and_remez_are_root_exponential_with_no_gap():
    study = rkfd.convergence(CONFIGS / "indefinite_interval.yaml")
    rows = study.rows[4:]
    assert study.competitor == "remez"
    for errors in ([row.l2 for row in rows], [row.analytic["l2"] for row in rows]):
        slope = np.polyfit(np.sqrt([row.n for row in rows]), np.log(errors), 1)[0]
        assert slope == pytest.approx(-np.pi, rel=0.05)


def test_rkfit_is_superlinear_on_a_coarse_spectrum():
    rows = rkfd.convergence(CONFIGS / "laplacian_1d.yaml", 15).rows
    assert rows[14].l2 < 1e-3 * rows[14].analytic["l2"]
    assert rows[14].l2 / rows[9].l2 < 0.02 * rows[9].l2 / rows[4].l2
