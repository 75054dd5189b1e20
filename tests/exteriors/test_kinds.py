"""One contract over every kind of exterior, and each kind against something independent."""

import pickle
from pathlib import Path

import exact_media as media
import mpmath
import numpy as np
import pytest
import reference
import scipy.sparse as sp
import yaml
from direct import mirrored
from reference import CONFIGS
from scipy.optimize import brentq

import rkfd
from rkfd.plots.files import save_picture
from rkfd.problems.guide.pictures import result_figure

EXAMPLES = ["seabed", "gold_film", "rigid_wall", "endless_stack", "circle", "sphere"]
SOME = {"operator": {"eigenvalues": [1]}}
WATER = {"thickness": 10, "velocity": 1500, "density": 1}
ROCK = {"velocity": 4000, "shear_velocity": 2100, "density": 2.5}


def dtn_at(config, t):
    """f at eigenvalues of T."""
    problem = rkfd.load_config(SOME | config)
    return problem.dtn(t + problem.eigenvalues()[0] - 1)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("kind", media.KINDS[:-1])
def test_the_reported_error_is_true(kind, seed):
    result, true = media.judged(kind, seed)
    assert true <= 1.01 * result.errors["worst_mode"] + 1e-12
    assert result.status == "ok"


@pytest.mark.parametrize("name", EXAMPLES)
def test_every_job_works(name):
    config = CONFIGS / f"{name}.yaml"
    keys = {"N": 60} if name != "sphere" else {}
    rkfd.save(result := rkfd.fit(config, **keys), "out.h5")
    stored = pickle.loads(pickle.dumps(rkfd.load("out.h5")))
    assert rkfd.check(stored, stored.problem) == rkfd.check(result, config, **keys) == result.errors
    assert rkfd.solve(stored).error < 1e-5
    assert rkfd.inspect(config, **keys).modes == len(result.problem.eigenvalues())
    assert rkfd.convergence(config, 2, **keys).rows[1].worst_mode > result.errors["worst_mode"]
    save_picture(result_figure(stored, ["dtn", "error"]), Path("a.png"), dpi=20)
    if name != "sphere":
        assert [
            one.status
            for one in rkfd.sweep(config, [1.5, 2], "sweep.h5", allow="coarse-mesh", **keys).results
        ] == ["ok"] * 2


@pytest.mark.parametrize("kind", media.KINDS[:-1])
def test_every_kind_of_operator(kind):
    config = media.random_medium(kind, 16) | {"tol": 1e-5}
    config = {k: v for k, v in config.items() if k not in ("N", "h_transverse")}
    T = reference.transverse_matrix([56, 56], 0.05, 0, "dirichlet")
    ts = np.unique(reference.eigenvalues([56, 56], 0.05, 0, "dirichlet").real.astype(float))
    result = rkfd.fit(config, operator={"matrix": T})
    points = ts - result.k_inf**2
    assert "Lanczos" in result.route or kind == "elastic"  # whose low range holds most modes
    assert (
        np.abs(result(points) / result.problem.dtn(points) - 1).max()
        <= 1.001 * result.errors["worst_mode"]
        <= 1e-5
    )

    result = rkfd.fit(config, operator={"intervals": [[0.5, 3000]]})
    points = reference.fresh_points([[0.5, 3000]], 20_000) - result.k_inf**2
    h = config["h"] if config.get("scheme") == "discrete" else 0
    true = reference.chordal_error(
        result.grid, points, result.problem.dtn(points), 0.5 - (result.k_inf**2).real, h
    )
    assert true <= 1.02 * result.errors["worst_mode"]

    lossy = reference.second_difference(30, 0.06, "absorbing", 3)
    plus = rkfd.fit(config, operator={"matrix": lossy})
    minus = rkfd.fit(
        mirrored(config), operator={"matrix": lossy.conj()}, time_convention="exp(-iwt)"
    )
    assert plus.status == "ok"
    assert np.array_equal(plus.grid.primal, minus.grid.primal.conj())


def test_the_reflection_coefficient_of_a_solid():
    """Brekhovskikh's, from the impedances of the three waves."""
    k, kp, ks = 100 * np.pi / np.array([1500, 4000, 2100])
    across = k * np.sin(np.radians([0, 10, 21, 30, 44, 50, 80]))
    down, down_p, down_s = (np.sqrt(x**2 - across**2 + 0j).conj() for x in (k, kp, ks))
    cosine = (1 - 2 * across**2 / ks**2) ** 2
    solid = 2.5 * (cosine / down_p + (1 - cosine) / down_s)
    f = dtn_at({"frequency": 50, "layers": [WATER], "halfspace": ROCK}, across**2)
    found = (1j * down - f) / (1j * down + f) * np.exp(20j * down)
    np.testing.assert_allclose(found, (solid - 1 / down) / (solid + 1 / down), rtol=1e-11)


def test_the_scholte_speed():
    def scholte(c):
        p, s, w = (np.sqrt(1 - (c / speed) ** 2) for speed in (4000, 2100, 1500))
        return (2 - (c / 2100) ** 2) ** 2 - 4 * p * s + (c / 2100) ** 4 * p / w / 2.5

    def mismatch(c):  # a wave that decays up into the water too has f = −√(t − k²)
        t = (100 * np.pi / c) ** 2
        return dtn_at({"frequency": 50, "layers": [WATER], "halfspace": ROCK}, t).real + np.sqrt(
            t - (np.pi / 15) ** 2
        )

    expected = brentq(scholte, 1000, 1499.999, xtol=1e-12)
    assert brentq(mismatch, expected - 2, expected + 2, xtol=1e-12) == pytest.approx(
        expected, rel=1e-11
    )


@pytest.mark.parametrize(
    ("speed", "thickness"), [(2100, 30), (4000, 30), (100, 1e-3), (1e-2, 1e-2)]
)
def test_a_solid_layer_at_its_cutoffs_and_in_the_static_limit(speed, thickness):
    config = {
        "frequency": 50 * min(speed, 1),
        "layers": [WATER | {"thickness": 1e-3}, ROCK | {"thickness": thickness}],
        "halfspace": {"velocity": 1800, "density": 1.4},
    }
    ts = (2 * np.pi * config["frequency"] / speed) ** 2 * (1 + np.array([0, 1e-12, -1e-7, 1e-3]))
    with mpmath.workdps(150):
        expected = [complex(media.elastic_dtn(config, mpmath.mpf(t))) for t in ts]
    np.testing.assert_allclose(dtn_at(config, ts), expected, rtol=1e-10)


@pytest.mark.parametrize("polarization", ["te", "tm"])
@pytest.mark.parametrize(("keys", "rtol"), [({"scheme": "continuous"}, 1e-11), ({"h": 1e-6}, 1e-3)])
def test_light_against_the_tmm_package(polarization, keys, rtol):
    tmm = pytest.importorskip("tmm")
    indices, thicknesses = [1.515, 0.183 + 3.43j, 2.1, 1.0], [0.05, 0.05, 0.2]
    layers = [
        {"thickness": d, "permittivity": n**2} for d, n in zip(thicknesses, indices, strict=False)
    ]
    config = {
        "wavelength": 0.633,
        "polarisation": polarization,
        "time_convention": "exp(-iwt)",
        "layers": layers,
        "halfspace": {"index": 1},
    }
    k, angles = 2 * np.pi * 1.515 / 0.633, np.radians([0, 25, 43.8, 60])
    f, down = dtn_at(config | keys, (k * np.sin(angles)) ** 2), k * np.cos(angles)
    expected = [
        tmm.coh_tmm(
            "sp"[polarization == "tm"], indices, [np.inf, *thicknesses[1:], np.inf], a, 0.633
        )["r"]
        for a in angles
    ]
    np.testing.assert_allclose(
        (1j * down + f) / (1j * down - f) * np.exp(-0.1j * down), expected, rtol=rtol
    )


def test_a_cut_inside_gold_is_not_read_as_gain():
    layers = [{"thickness": 0.04, "index": 0.183 - 3.43j}]
    result = rkfd.fit(
        {
            "N": 200,
            "h": 0.01,
            "wavelength": 0.633,
            "polarization": "tm",
            "layers": layers,
            "halfspace": {"index": 1},
        }
    )
    assert not [text for text in result.warnings if "amplifies" in text]


def test_a_backward_medium_carries_power_out():
    f = dtn_at(
        {"frequency": 1, "scheme": "continuous", "halfspace": {"velocity": 1, "density": -2}}, 0
    )
    assert f == pytest.approx(-2j * np.pi)


@pytest.mark.parametrize("scheme", ["discrete", "continuous"])
@pytest.mark.parametrize("length", [0.1, 0.105])
def test_an_endless_stack_is_the_limit_of_a_long_lossy_one(scheme, length):
    cover = {"thickness": 0.053, "velocity": 1}
    period = [
        {"thickness": length, "velocity": 1.6, "q": 30},
        {"thickness": 0.1, "velocity": 0.8, "q": 30},
    ]
    base, ts = {"h": 0.01, "frequency": 4.1, "scheme": scheme}, np.linspace(0, 1500, 300)
    long = dtn_at(
        base | {"layers": [cover, {"repeat": 600, "layers": period}], "halfspace": {"velocity": 1}},
        ts,
    )
    np.testing.assert_allclose(
        dtn_at(base | {"layers": [cover], "halfspace": {"periodic": period}}, ts), long, rtol=1e-9
    )


def test_a_closed_gap():
    period = [
        {"thickness": 0.5, "velocity": 1},
        {"thickness": 1, "velocity": 2},
    ]  # each half a wave
    config = {
        "N": 20,
        "h": 0.1,
        "frequency": 1,
        "scheme": "continuous",
        "halfspace": {"periodic": period},
    }
    result = rkfd.fit(config)
    explicit = config | {
        "h": 0.5,
        "layers": [{"points": 1, "velocity": 1}, {"points": 2, "velocity": 2}],
    }
    with mpmath.workdps(110):
        expected = complex(
            media.scalar_dtn(
                explicit | {"halfspace": {"periodic": explicit["layers"]}}, mpmath.mpf(0)
            )
        )
    assert result.status == "ok"
    assert result(-(result.k_inf**2)) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("convention", ["exp(+iwt)", "exp(-iwt)"])
def test_bloch_walls(convention):
    result = rkfd.fit(
        {"N": 9, "h": 0.1, "k_inf": 8, "boundary": {"bloch": 7.0}, "time_convention": convention}
    )
    T = reference.second_difference(9, 0.1, "dirichlet") + 0j
    T[-1, 0], T[0, -1] = -100 * np.exp(7j), -100 * np.exp(-7j)
    A, vector = T - 64 * np.eye(9), np.arange(9.0)
    rkfd.save(result, "out.h5")
    np.testing.assert_allclose(rkfd.load("out.h5").problem.matrices()[0].toarray(), A, atol=1e-11)
    np.testing.assert_allclose(
        result.apply_dtn(vector), result.apply_dtn(vector, sp.csr_array(A)), rtol=1e-8
    )


@pytest.mark.parametrize("shape", ["circle", "sphere"])
@pytest.mark.parametrize("k", [1e-6, 16, 250 - 3j])
def test_hankel_functions_up_to_order_900(shape, k):
    orders = np.array([0, 0.3, 1, 15.5, 17, 40 + 0.5j, 54.1, 249, 275, 410, 900])
    half = (shape == "sphere") / 2
    with mpmath.workdps(30):
        expected = [
            complex(k * mpmath.hankel2(v + 1, 2 * k) / mpmath.hankel2(v, 2 * k) - (v - half) / 2)
            for v in orders.tolist()
        ]
    found = dtn_at({"geometry": {shape: 2}, "k_inf": k}, (orders**2 - half**2) / 4)
    np.testing.assert_allclose(found, expected, rtol=1e-9 if abs(k) < 1 else 1e-11)


def test_a_profile_along_the_radius(write):
    table = write("p.csv", "depth,velocity\n0,1\n0.4,1\n0.4,2\n0.9,2\n0.9,1.5\n2,1.5")
    base, ts = {"geometry": {"sphere": 1}, "frequency": 2}, np.linspace(0, 900, 50)
    typed = {
        "layers": [{"thickness": 0.4, "velocity": 1}, {"thickness": 0.5, "velocity": 2}],
        "halfspace": {"velocity": 1.5},
    }
    np.testing.assert_allclose(
        dtn_at(base | {"profile": {"file": table}}, ts), dtn_at(base | typed, ts), rtol=1e-11
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("layers: [{thickness: 1, velocity: 3, shear_velocity: 1}]", "first layer must be a fluid"),
        ("halfspace: {velocity: 3, shear_velocity: 1}", "first layer must be a fluid"),
        ("halfspace: {velocity: 3, shear_velocity: 4}", "not below the P speed"),
        ("halfspace: {velocity: 3, shear_q: 4}", "goes with a `shear_velocity`"),
        ("halfspace: {velocity: 3, shear_velocity: 1}\nscheme: discrete", "no discrete scheme"),
        ("polarization: tm", "needs `wavelength`"),
        ("halfspace: {permittivity: 2}", "needs `wavelength`"),
        ("halfspace: rigid\nk_inf: 3", "needs layers before it"),
        ("halfspace: soft", "not known"),
        ("halfspace: {periodic: []}\nk_inf: 3", "list is empty"),
        ("halfspace: {periodic: [{thickness: 0.31415926, velocity: 1}]}", "nodes never repeat"),
        ("geometry: {sphere: 1}", "nodes round a circle"),
        ("geometry: {circle: 1}\nboundary: dirichlet", "no meaning round a circle"),
        ("geometry: {circle: 1e9}", "past the limit"),
        ("geometry: {circle: 1}\nhalfspace: {velocity: 3, shear_velocity: 1}", "for flat cuts"),
        ("N:\noperator: {orders: 9}", "for a curved cut"),
        (
            "N:\noperator: {intervals: [0, 99]}\nhalfspace: {periodic: [{points: 3, velocity: 1}, {points: 3, velocity: 2}]}",
            "band edge",
        ),
    ],
)
def test_refusals(text, message):
    config = {"N": 9, "h": 0.1, "frequency": 1, "halfspace": {"velocity": 1}} | yaml.safe_load(text)
    with pytest.raises(rkfd.InputError, match=message):
        rkfd.fit({key: value for key, value in config.items() if value is not None})
