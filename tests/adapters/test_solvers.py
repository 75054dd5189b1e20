"""The adapters, in the real Deepwave and gprMax."""

import os

import numpy as np
import peers
import pytest

import rkfd

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*zero-width PML")]
REASON = "it is in the extra `peers`: pip install '.[peers]'"
VELOCITY = np.where(np.arange(20) < 9, 1500.0, 2300)[:, None] + 4.0 * np.arange(26)
TIME = {"step": 0.0014, "duration": 0.5, "source": {"ricker": 10}}
ACOUSTIC = {
    "h": 10,
    "box": {"velocity": VELOCITY, "density": VELOCITY},
    "time": TIME,
    "stencil": {"order": 4},
    "solver": "deepwave",
    "n": 8,
}
CUBE = np.repeat(VELOCITY[4:14, None, :11], 9, axis=1)


@pytest.fixture
def deepwave():
    pytest.importorskip("torch", reason=REASON).set_num_threads(1)
    return pytest.importorskip("deepwave", reason=REASON)


@pytest.fixture(scope="module")
def acoustic():
    return rkfd.fit(ACOUSTIC)


@pytest.mark.parametrize(
    "keys",
    [
        {"n": None, "tol": 3e-4},
        {"stencil": {"order": 2}, "h": [10, 12]},
        {"solver": "deepwave-scalar", "box": {"velocity": VELOCITY}},
        {
            "box": {"velocity": VELOCITY, "shear_velocity": VELOCITY / 1.7},
            "time": TIME | {"source": {"ricker": 7}},
        },
        {
            "box": {"velocity": CUBE},
            "time": TIME | {"duration": 0.25, "source": {"ricker": 14}},
            "n": 6,
        },
    ],
    ids=["acoustic", "order 2", "scalar", "elastic", "3-D"],
)
@pytest.mark.thorough
def test_deepwave_has_the_predicted_error(deepwave, keys):
    config = {key: value for key, value in (ACOUSTIC | keys).items() if value is not None}
    result, shape = rkfd.fit(config), np.shape(config["box"]["velocity"])
    nodes = [[2] * len(shape), [n - 3 for n in shape]][: 4 - len(shape)]
    exact = peers.deepwave_truth(config, nodes)
    ours = peers.errors(peers.deepwave_fitted(result, config, nodes), exact)
    assert ours.max() < 3 * result.errors["field"]
    assert ours.max() > result.errors["field"] / 20


def test_the_gradient_agrees_with_finite_differences(deepwave, acoustic):
    assert peers.gradient_mismatch(acoustic, ACOUSTIC) < 1e-6


@pytest.mark.parametrize(
    "keys", [{"h": 20}, {"solver": "deepwave-scalar"}], ids=["spacing", "propagator"]
)
def test_another_run_gets_layers_of_the_stored_widths_and_the_solver_is_as_it_was(
    deepwave, acoustic, keys
):
    before = peers.deepwave_run(ACOUSTIC, [[5, 5]], 8, every=9)
    with rkfd.adapters.deepwave(acoustic, verify=True) as layers:
        peers.deepwave_run(ACOUSTIC | keys, [[5, 5]], 6, every=9)
    (run,) = layers.runs
    assert (run.used, run.widths) == ("fitted", acoustic.widths)
    assert run.measured < 3 * run.error
    np.testing.assert_array_equal(peers.deepwave_run(ACOUSTIC, [[5, 5]], 8, every=9), before)


def test_other_versions_and_other_results(deepwave, acoustic, monkeypatch):
    with (
        pytest.raises(rkfd.InputError, match="one frequency"),
        rkfd.adapters.deepwave(rkfd.fit({"N": 9, "h": 1, "k_inf": 1})),
    ):
        pass
    with pytest.raises(rkfd.InputError, match="solver: gprmax"), rkfd.adapters.gprmax(acoustic):
        pass
    monkeypatch.setattr("importlib.metadata.version", lambda name: "9.9")
    with (
        pytest.warns(UserWarning, match=r"you have 9.9|no Deepwave run") as said,
        rkfd.adapters.deepwave(acoustic),
    ):
        pass
    assert len({str(warning.message) for warning in said}) == 2
    monkeypatch.delattr("deepwave._staggered_grid.set_pml_profiles")
    with pytest.raises(rkfd.InputError, match=r"deepwave==0.1.1"), rkfd.adapters.deepwave(acoustic):
        pass


@pytest.mark.parametrize(
    ("shape", "duration", "pad"),
    [((25, 41), 1.3e-9, 100), pytest.param((9, 9, 11), 1e-9, 20, marks=pytest.mark.thorough)],
)
def test_gprmax_has_the_predicted_error(shape, duration, pad, monkeypatch):
    monkeypatch.setattr(os, "environ", os.environ.copy())  # it sets OpenMP's variables
    gprmax = pytest.importorskip("gprMax.pml", reason=REASON)
    original, config = gprmax.PML.calculate_update_coeffs, peers.ground(shape, duration=duration)
    result, node = rkfd.fit(config, n=8), [2] * (len(shape) - 1) + [shape[0] - 3]
    with rkfd.adapters.gprmax(result):
        found = peers.gprmax_run(config, node, 8, every=4)
    if len(shape) == 2:
        exact = peers.gprmax_run(config, node, 8, pad, every=4)
    else:  # a domain that does not echo is dear in 3-D, and a thick layer is as good
        exact = peers.gprmax_run(config, node, pad - 2, 2, every=4)
    assert peers.errors(found, exact)[0] < 3 * result.errors["field"]
    assert gprmax.PML.calculate_update_coeffs is original


@pytest.mark.thorough
def test_a_soft_layer_dies_away_where_deepwaves_own_layer_grows(deepwave):
    config = peers.soft_layer((16, 30), duration=400) | {"n": 12}
    ours = peers.deepwave_fitted(rkfd.fit(config), config, [[2, 15]], durations=3, every=6)
    own = peers.deepwave_run(config, [[2, 15]], 12, durations=3, every=6)
    assert peers.growth(ours, 3) < 1e-2 < 1e2 < peers.growth(own, 3)
