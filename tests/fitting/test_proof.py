"""A proof is never false, and is nearly always complete."""

import json
import signal
import subprocess
import sys
from pathlib import Path

import exact_media as media
import h5py
import mpmath as mp
import numpy as np
import pytest
import reference
from certificates import bound_from_file
from hypothesis import given
from hypothesis import strategies as st
from reference import CONFIGS, seismic

import rkfd

PAPER = [
    "two_layer",
    "laplacian_1d",
    "laplacian_2d",
    *(f"seismic_T{t}" for t in ("0.25", "0.5", "1", "2")),
]
THICK = {
    "N": 6000,
    "h": 1,
    "k_inf": 0.25,
    "layers": [{"points": 400, "c": -0.5}, {"points": 400, "c": 0.03}],
}


@pytest.mark.parametrize("name", PAPER)
def test_the_papers_grids_are_the_shortest(name):
    result = rkfd.fit(CONFIGS / f"{name}.yaml", tol=1e-5, objective="worst-mode")
    assert result.fewest_possible == result.n
    assert 0.95 * result.errors["worst_mode"] < result.least_error <= result.errors["worst_mode"]


def slab(point, h=1 / 150):
    load = h * point / 2 + mp.sqrt(point) * mp.sqrt(1 + h * h * point / 4)
    for _ in range(20):
        load = h * (point - 400) + load / (1 + h * load)
    return load - h * (point - 400) / 2


@pytest.mark.parametrize(
    "keys",
    [
        {"N": 60, "k_inf": 15, "tol": 1e-5},
        {"N": 60, "k_inf": 15, "tol": 1e-12},
        {"N": 40, "k_inf": 15, "boundary": "absorbing", "time_convention": "exp(-iwt)"},
        {"operator": {"intervals": [[-225, -9], [9, 1e4]]}, "tol": 1e-3},
    ],
)
def test_mpmath_confirms_a_certificate(keys):
    result = rkfd.fit({"h": 1 / 150, "layers": [{"points": 20, "c": -400}]} | keys)
    rkfd.save(result, "out.h5")
    flip = mp.conj if "time_convention" in keys else mp.mpmathify
    if "operator" in keys:
        bound = bound_from_file(
            "out.h5", slab, lambda x, f: mp.sqrt((abs(x) + 225) * (1 + abs(x) / 300**2)), True
        )
    else:
        bound = bound_from_file("out.h5", lambda x: flip(slab(flip(x))), lambda x, f: 1 / abs(f))
        with h5py.File("out.h5") as file:
            assert np.isin(file["certificate/points"], result.problem.eigenvalues()).all()
    assert result.fewest_possible == result.n
    assert bound > keys.get("tol", 1e-6)


@given(st.integers(1, 10), st.integers(0, 999), st.sampled_from([1e-6, 1e-11, 1e-14]))
def test_no_bound_rules_out_a_planted_grid(n, seed, tol):
    random = np.random.default_rng(seed)
    steps = (
        np.geomspace(0.01, 1, n)
        * random.uniform(0.5, 2, (2, n))
        * np.exp(-1j * random.uniform(0.1, 1, (2, n)))
    )
    config = {"N": 80, "h": 0.01, "k_inf": 9, "dtn": rkfd.Grid(*steps), "allow": "gain"}
    assert rkfd.fit(config, tol=tol).fewest_possible <= n
    result = rkfd.fit(config, n=n)
    assert result.least_error == 0 or result.n < n


@pytest.mark.parametrize("seed", range(12))
def test_no_bound_is_above_an_error_that_a_grid_reaches(seed):
    config = reference.random_stack(seed)
    result, tol = rkfd.fit(config), config.pop("tol")
    assert result.fewest_possible == result.n or "worst_vector" in result.errors
    for n, objective in ((result.n - 1, "worst-mode"), (result.n, "worst-mode"), (result.n, "l2")):
        true = reference.true_errors(rkfd.fit(config, n=n, objective=objective), config)[
            "worst_mode"
        ]
        assert true >= (result.least_error if n >= result.fewest_possible else tol)


@pytest.mark.parametrize("kind", media.KINDS[:-1])
def test_every_exterior_has_its_proof(kind):
    result = rkfd.fit(media.random_medium(kind, 1))
    assert result.fewest_possible == result.n


def test_a_bound_whose_margin_is_lost_to_rounding_is_raised():
    stack = reference.random_stack(1001)  # its resonances are narrow, and 44 points nearly do
    config = {key: stack[key] for key in ("h", "layers")} | {"tol": 6.81e-6}
    result = rkfd.fit(config, operator={"intervals": [[-225, -1], [1, 1.8e5]]})
    assert result.fewest_possible == result.n


def test_what_is_null():
    assert rkfd.fit(seismic(38, n=9)).fewest_possible is None
    assert rkfd.fit(seismic(38, objective="l2")).least_error is None
    analytic = rkfd.fit(CONFIGS / "laplacian_2d.yaml", method="zolotarev", objective="worst-mode")
    assert (analytic.fewest_possible, analytic.n > 10) == (10, True)


def test_the_commands_show_and_verify_it(run):
    config = CONFIGS / "starter.yaml"
    assert (
        "14 points; no grid of 13 can meet 1e-06 on this operator's eigenvalues."
        in run("fit", config).stdout
    )
    assert "certificate is verified" in run("check", "out.h5", config).stdout
    for name, change in (
        ("points", lambda x: x + 1e-3),
        ("weights", lambda x: x * (np.arange(len(x)) > 60)),
    ):
        Path("forged.h5").write_bytes(Path("out.h5").read_bytes())
        with h5py.File("forged.h5", "r+") as file:
            file["certificate"][name][:] = change(file["certificate"][name][()])
        assert not json.loads(run("check", "forged.h5", config, "--json").stdout)["certificate"][
            "verified"
        ]
    rows = rkfd.convergence(config, 12).rows[8:]
    assert all(0.9 * row.worst_mode < row.least_error <= row.worst_mode for row in rows)


def test_a_thick_stack():
    result = rkfd.fit(THICK)
    assert result.fewest_possible == result.n <= 126
    assert reference.true_errors(result, THICK)["worst_mode"] <= 1e-6


def test_a_time_limit_keeps_the_best_grid_so_far():
    result = rkfd.fit(THICK, time_limit=1e-9)
    assert (result.status, "time limit" in str(result.warnings)) == ("not_reached", True)
    assert result.errors["worst_mode"] == pytest.approx(
        reference.true_errors(result, THICK)["worst_mode"]
    )


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_keeps_the_best_grid_and_any_earlier_result():
    script = (
        "import signal, rkfd.rational.minimax as m, rkfd.cli.main as c; step = m.Minimax.step\n"
        f"m.Minimax.step = lambda self: (step(self), signal.raise_signal({int(signal.SIGINT)}))\nc.main()"
    )
    for name in ("out.h5", "out.interrupted.h5"):
        done = subprocess.run(
            [sys.executable, "-c", script, "fit", CONFIGS / "starter.yaml"],
            capture_output=True,
            text=True,
        )
        assert (done.returncode, "interrupted" in done.stderr) == (3, True)
        assert rkfd.load(name).status == "not_reached"


@pytest.mark.skipif(np.finfo(np.longdouble).eps > 1e-18, reason="long doubles are doubles here")
def test_the_rounding_allowance_fails_no_grid_that_meets_tol():
    base = seismic(75, operator={"eigenvalues": [1]})
    for pole in rkfd.inspect(base).resonances:
        for gap in (1e-10, -3e-10, 1e-9):
            points = np.append(np.linspace(-200, 5000, 40), pole * (1 + gap))
            result = rkfd.fit(base, operator={"eigenvalues": points})
            true = reference.errors(
                result.grid, points, reference.dtn(points, 1 / 150, reference.node_offsets(base))
            )
            assert result.errors["worst_mode"] == pytest.approx(true["worst_mode"], rel=0.1)


def test_a_fit_and_its_proof_pass_once_through_many_layers(monkeypatch):
    from rkfd.exteriors.flat import Flat

    offsets = -200 + 100 * np.sin(np.linspace(0, 9, 1500))
    config = {"N": 60, "h_transverse": 1 / 60, "h": 1 / 1500, "k_inf": 15, "c": offsets}
    with monkeypatch.context() as patch:
        patch.setattr("rkfd.fitting.rounding.FEW_MODES", 0)
        expected = rkfd.fit(config)
    passes, dtn = [], Flat.dtn
    monkeypatch.setattr(Flat, "dtn", lambda self, at: passes.append(at) or dtn(self, at))
    result = rkfd.fit(config)
    assert (len(passes), result.fewest_possible) == (1, expected.n)
    assert result.least_error == pytest.approx(expected.least_error, rel=1e-3)
