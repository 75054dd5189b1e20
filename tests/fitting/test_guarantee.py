"""The reported error is true, for every mode, of the stored steps."""

import numpy as np
import pytest
import reference
from reference import seismic

import rkfd
from rkfd.rational.search import shortest_adequate

PLAIN = {"N": 150, "h": 1 / 150, "k_inf": 15}
ENDS = [[-225, -1], [1, 1.8e5]]


def assert_true(result, true, tol=None):
    for name, value in true.items():
        assert result.errors[name] == pytest.approx(value, rel=0.05, abs=1e-11)
    assert result.status == "ok"
    assert tol is None or true["worst_mode"] <= tol


@pytest.mark.parametrize("seed", range(24))
def test_random_stacks(seed):
    config = reference.random_stack(seed)
    result = rkfd.fit(config)
    assert_true(result, reference.true_errors(result, config), config["tol"])


@pytest.mark.parametrize(
    "config",
    [
        PLAIN | {"k_inf": 0},
        PLAIN | {"k_inf": 300 * np.sin(np.pi * 4 / 300) * (1 + 1e-9)},
        PLAIN | {"k_inf": 1, "boundary": "dirichlet"},
        PLAIN | {"layers": [{"points": 20000, "c": 400}]},
        PLAIN
        | {
            "h": 0.12,
            "allow": "coarse-mesh",
            "layers": [{"points": 10, "c": -400}, {"points": 10, "c": 125}],
        },
        PLAIN
        | {
            "layers": [
                {"points": 1, "c": c} for c in np.random.default_rng(0).uniform(-400, 200, 2000)
            ]
        },
        *(seismic(38, N=size) for size in (1, 2, 3)),
        {
            "N": [250, 250],
            "h": 1,
            "k_inf": 0.6,
            "layers": [{"points": 30, "c": -0.3}, {"points": 20, "c": 0.1}],
        },
        {
            "N": 1200,
            "h": 1,
            "k_inf": 0.5,
            "layers": [{"points": 200, "c": -0.3}, {"points": 100, "c": 0.1}],
        },
    ],
    ids=[
        "cutoff",
        "near-cutoff",
        "no-wave",
        "barrier",
        "coarse",
        "rough",
        "1",
        "2",
        "3",
        "many-waves",
        "high-degree",
    ],
)
def test_hard_physics(config):
    result = rkfd.fit(config)
    assert_true(result, reference.true_errors(result, config), 1e-6)


@pytest.mark.parametrize("objective", ["l2", "worst-mode"])
def test_a_given_degree(objective):
    config = seismic(300, n=20, objective=objective)
    result = rkfd.fit(config)
    assert_true(result, reference.true_errors(result, config))
    points = reference.eigenvalues([150, 150], 1 / 150, 15)
    waves = points[points.real < 400]
    own, exact = (
        reference.dtn(waves - 400, 1 / 150),
        reference.dtn(waves, 1 / 150, reference.node_offsets(config)),
    )
    fitted = reference.fraction(result.grid, waves)
    reflection = np.abs((own - fitted) / (own + fitted) - (own - exact) / (own + exact)).max()
    assert result.reflection_db == pytest.approx(20 * np.log10(float(reflection)), abs=0.01)


def test_absorbing_walls():
    config = seismic(38, N=150, boundary="absorbing", tol=1e-8)
    result = rkfd.fit(config)
    assert result.n <= 14
    assert_true(result, reference.true_errors(result, config), 1e-8)
    assert result.errors["fresh"] <= result.errors["operator_bound"]


def test_the_same_config_gives_the_same_steps():
    first, second = (rkfd.fit(seismic(150)).grid for _ in range(2))
    assert np.array_equal([first.primal, first.dual], [second.primal, second.dual])


@pytest.mark.parametrize(("size", "word"), [(3, "matches all 3"), (150, "level of rounding")])
def test_too_many_points_give_a_smaller_grid(size, word):
    result = rkfd.fit(PLAIN, N=size, n=400)
    assert result.n < 20
    assert word in result.notes[0]
    assert reference.true_errors(result, PLAIN | {"N": size})["worst_mode"] < 1e-12


def test_a_tolerance_below_rounding_stops_with_the_best_grid():
    result = rkfd.fit(PLAIN, tol=1e-20)
    assert (result.status, result.n < 25) == ("not_reached", True)
    assert "rounding" in result.warnings[0]
    assert reference.true_errors(result, PLAIN)["worst_mode"] < 1e-12


@pytest.mark.parametrize(
    ("tried", "chosen"),
    [
        ([(15, 4.8e-14), (16, 4.7e-15), (25, 2.0e-15)], 16),
        ([(15, 4.9e-12), (33, 1.4e-12)], 15),
        ([(15, 4.9e-6), (33, 1.4e-6)], 33),  # far above rounding, the gain is real
        ([(8, 1.0), (300, 1e-12)], 300),
    ],
)
def test_no_points_are_spent_on_rounding_noise(tried, chosen):
    assert tried[shortest_adequate(tried, slack=1.05)][0] == chosen


def test_a_problem_past_the_highest_degree_is_ruled_out_at_once(monkeypatch):
    from rkfd.problems.guide.fit import fit_problem

    monkeypatch.setattr("rkfd.limits.DEGREE", 40)
    steps = []
    config = {"N": 6000, "h": 1, "k_inf": 0.9, "layers": [{"points": 4000, "c": -0.5}]}
    result = fit_problem(rkfd.load_config(config), lambda text, can_stop=False: steps.append(text))
    assert result.status == "not_reached"
    assert result.fewest_possible == 41
    assert any("A lower bound proves" in warning for warning in result.warnings)
    assert sum(step.startswith("n = 40") for step in steps) <= 3


def test_cutoff_by_cancellation_is_not_called_a_success():
    config = PLAIN | {"k_inf": 300 * np.sin(np.pi * 4 / 300)}
    result = rkfd.fit(config)
    assert result.status == "not_reached"
    assert "cutoff" in result.warnings[0]
    assert reference.true_errors(result, config)["worst_mode"] <= result.errors["worst_mode"]


def test_an_eigenvalue_at_a_pole_or_a_zero():
    from scipy.optimize import brentq

    def with_mode(point):
        return seismic(75, operator={"eigenvalues": [*np.linspace(-200, 5000, 40), point]})

    poles = rkfd.inspect(with_mode(1)).resonances
    with pytest.raises(rkfd.InputError, match="lies on a pole"):
        rkfd.fit(with_mode(poles[0]))
    problem = rkfd.load_config(with_mode(1))
    zero = brentq(lambda x: problem.dtn(x).real, poles[0] + 1, poles[1] - 1, xtol=1e-14)
    for point in (poles[0] * (1 + 1e-12), poles[0] * (1 + 1e-9), poles[0] * (1 + 1e-6), zero):
        result = rkfd.fit(with_mode(point))
        points = result.problem.eigenvalues()
        exact = reference.dtn(points, 1 / 150, reference.node_offsets(with_mode(1)))
        assert (
            reference.errors(result.grid, points, exact)["worst_mode"]
            <= 1.01 * result.errors["worst_mode"]
        )
        assert point == zero or "close to a pole" in result.warnings[0]


@pytest.mark.parametrize(
    ("config", "word"),
    [
        (seismic(300, n=2), "The grid amplifies"),
        (seismic(150, n=16, objective="l2"), "hides a mode"),
        (reference.CONFIGS / "two_layer.yaml", "50.5206 is at or close to a pole"),
    ],
)
def test_warnings(config, word):
    assert any(word in warning for warning in rkfd.fit(config).warnings)


@pytest.mark.parametrize(
    ("keys", "cause", "word"),
    [
        ({"h": 0.2}, "h: .*fewer than π", "coarse-mesh"),
        ({"h_transverse": 0.2, "scheme": "continuous"}, "h: .*fewer than π", "coarse-mesh"),
        ({"layers": [{"points": 9, "k": 400}]}, "h: .*fewer than π", "coarse-mesh"),
        ({"k_inf": 15 + 0.1j}, "time_convention: the half-space has gain", "gain"),
        ({"k_inf": 15 - 0.1j, "time_convention": "exp(-iwt)"}, "time_convention: .*gain", "gain"),
        ({"layers": [{"points": 50, "c": -3j}]}, "time_convention: a layer has gain", "gain"),
    ],
)
def test_a_likely_slip_is_refused_unless_it_is_allowed(keys, cause, word):
    config = PLAIN | keys
    result = rkfd.fit(config, allow=word)
    for job in (rkfd.fit, rkfd.inspect, rkfd.convergence, lambda x: rkfd.check(result, x)):
        with pytest.raises(rkfd.InputError, match=f"{cause}.*allow: {word}"):
            job(config)
    rkfd.save(result, "out.h5")
    assert rkfd.solve("out.h5").error < 1e-3


def chordal(result, config, ends, extra=()):
    points = np.append(reference.fresh_points(ends, 8000), extra)
    exact = reference.dtn(points, config["h"], reference.node_offsets(config))
    return reference.chordal_error(result.grid, points, exact, ends[0][0], config["h"])


@pytest.mark.parametrize(("nodes", "most"), [(38, 16), (75, 14), (150, 22), (300, 38)])
def test_intervals(nodes, most):
    config = seismic(nodes, operator={"intervals": ENDS}, tol=1e-5)
    result = rkfd.fit(config)
    assert result.n <= most
    assert_true(result, {"worst_mode": chordal(result, config, ENDS)}, 1e-5)


def test_an_interval_through_cutoff():
    config = {"operator": {"intervals": [-225, 1e4]}, "h": 1 / 150, "tol": 1e-4}
    result = rkfd.fit(config)
    assert_true(result, {"worst_mode": chordal(result, config, [[-225, 0], [0, 1e4]], [0])}, 1e-4)


def trap(barrier, behind):
    layers = [
        {"points": barrier, "c": 400},
        {"points": 100, "c": -400},
        {"points": barrier, "c": 400},
    ]
    return {
        "operator": {"intervals": ENDS},
        "h": 1 / 150,
        "layers": layers[: 2 + behind],
        "tol": 1e-5,
    }


@pytest.mark.parametrize("behind", [False, True])
def test_modes_trapped_behind_a_barrier(behind):
    config = trap(40, behind)
    result = rkfd.fit(config)
    near = np.outer(
        rkfd.inspect(config).resonances, 1 + np.outer([-1, 1], np.logspace(-14, -2, 200)).ravel()
    )
    assert result.status == "ok"
    assert chordal(result, config, ENDS, near.ravel()) <= 1.02 * result.errors["worst_mode"]


@pytest.mark.parametrize("barrier", [70, 300])
def test_a_resonance_too_narrow_for_doubles_is_named(barrier):
    result = rkfd.fit(trap(barrier, False))
    assert result.status == "not_reached"
    assert any(
        f"{pole:.12g}"[:9] in result.warnings[0]
        for pole in rkfd.inspect(trap(barrier, False)).resonances
    )


def test_a_grid_checked_on_another_operator():
    narrow, wide = seismic(150, N=150), seismic(150, N=163)
    result = rkfd.fit(narrow)
    assert rkfd.check(result, narrow) == result.errors
    assert rkfd.check(result, wide)["worst_mode"] == pytest.approx(
        reference.true_errors(result, wide)["worst_mode"]
    )
