import numpy as np
import pytest
import reference
from reference import CONFIGS

import rkfd

CONFIG = reference.seismic(20, N=[6, 7], h=0.05, k_inf=15 - 0.2j, boundary="absorbing", tol=1e-9)


def mirrored(config):
    return config | {"k_inf": np.conj(config["k_inf"]), "time_convention": "exp(-iwt)"}


@pytest.mark.parametrize("config", [CONFIG, mirrored(CONFIG)], ids=["plus", "minus"])
@pytest.mark.parametrize("own_matrix", [False, True])
def test_maps_vectors_and_block_are_one_scheme(config, own_matrix):
    result, first = rkfd.fit(config), np.exp(1j * np.arange(42.0) ** 2)
    A = result.problem.matrices()[0]
    given = {"matrix": A} if own_matrix else {}
    flux = result.apply_dtn(first, **given)
    np.testing.assert_allclose(flux, result.problem.apply_dtn(first), rtol=1e-7)
    np.testing.assert_allclose(result.apply_ntd(flux, **given), first, rtol=1e-9)
    residual = result.grid.block(A) @ result.grid_vectors(first, **given).ravel()
    np.testing.assert_allclose(residual, np.pad(flux, (0, 42 * (result.n - 1))), atol=1e-8)


def test_the_two_conventions_give_conjugate_results():
    plus, minus = rkfd.fit(CONFIG), rkfd.fit(mirrored(CONFIG))
    assert np.array_equal(minus.grid.primal, plus.grid.primal.conj())
    np.testing.assert_allclose(minus.residues, plus.residues.conj(), rtol=1e-12)
    assert minus.errors == plus.errors
    assert minus.problem.dtn(-100) == np.conj(plus.problem.dtn(-100))


@pytest.mark.parametrize(
    ("name", "solver"),
    [
        ("two_layer", "sparse LU"),
        ("starter", "modal"),
        ("any_width", "sparse LU"),
        ("basin", "sparse LU"),
    ],
)
def test_a_solve_matches_the_exact_closure(name, solver):
    solution = rkfd.solve(rkfd.fit(CONFIGS / f"{name}.yaml", tol=1e-8, objective="worst-mode"))
    assert solution.solver == solver
    assert solution.error < 1e-6
    assert solution.unknowns < solution.unknowns_uncompressed / 3


def test_a_solve_sees_a_poor_grid():
    assert rkfd.solve(rkfd.fit(CONFIGS / "two_layer.yaml", n=4)).error > 1e-2


@pytest.mark.parametrize(
    "keys", [{"scheme": "continuous"}, {"N": [600, 600]}, {"N": 1}, mirrored(CONFIG)]
)
def test_other_solves(keys):
    assert rkfd.solve(rkfd.fit(reference.seismic(38, N=40, tol=1e-8) | keys)).error < 1e-6


def test_a_field_of_the_wrong_shape_is_refused():
    with pytest.raises(rkfd.InputError, match="42 finite numbers"):
        rkfd.fit(CONFIG).apply_dtn(np.ones((6, 7)))
