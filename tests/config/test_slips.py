"""Ordinary slips are told of, and nothing that can be given is ignored in silence."""

import json
import pickle
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import reference
import scipy.io
from reference import CONFIGS

import rkfd

PLAIN = {"N": 30, "h": 0.05, "k_inf": 9}
CRUST = CONFIGS / "crust.yaml"


def test_a_density_over_a_half_space_that_has_none():
    layers = [{"points": 9, "c": -30, "density": 1025}]
    with pytest.raises(rkfd.InputError, match=r"halfspace: \{density: 1025\}"):
        rkfd.load_config(PLAIN, layers=layers)
    mended = rkfd.load_config(PLAIN, layers=layers, halfspace={"density": 1025})
    assert not mended.warnings
    assert mended.dtn(-5) == pytest.approx(complex(reference.dtn(-5, 0.05, [-30] * 9)))
    assert "density 1" in rkfd.load_config(PLAIN, c=[-30], halfspace={"density": 9}).notes[0]


@pytest.mark.parametrize(
    ("thicknesses", "word"),
    [
        ([1e-4, 1], "is 0.0001 thick, and becomes 0.05"),
        ([1.01, 0.01, 1], "vanishes"),
    ],
)
def test_rounding_to_nodes(thicknesses, word):
    layers = [{"thickness": t, "c": -1 - i} for i, t in enumerate(thicknesses)]
    with pytest.raises(rkfd.InputError, match=f"layers: .*{word}.*allow: thin-layers"):
        rkfd.load_config(PLAIN, layers=layers)
    for keys in ({"allow": "thin-layers"}, {"scheme": "continuous"}):
        assert not rkfd.load_config(PLAIN, layers=layers, **keys).warnings


def test_a_thicker_layer_moves_by_less_than_a_step():
    layers = [{"thickness": 1, "c": -1}, {"thickness": 0.07, "c": -2}]
    assert "becomes 0.1" in rkfd.load_config(PLAIN, layers=layers).warnings[0]


def test_arguments_have_their_effect_or_are_refused():
    result = rkfd.fit(PLAIN)
    for method in (result.apply_dtn, result.apply_ntd, result.grid_vectors):
        with pytest.raises(rkfd.InputError, match="`mass` goes with `matrix`"):
            method(np.ones(30), mass=2 * np.eye(30))
    assert "training" in rkfd.fit(CONFIGS / "two_layer.yaml", objective="L2").errors
    assert "on `h`" in rkfd.fit(PLAIN, h_transverse=0.1, scheme="continuous").notes[0]
    for key, config in {
        "h": {"operator": {"orders": 3}, "geometry": {"circle": 1}, "k_inf": 2, "h": 0.1},
        "verify": PLAIN | {"verify": True},
    }.items():
        with pytest.raises(rkfd.InputError, match=f"{key}: .*Remove it"):
            rkfd.load_config(config)
    with pytest.raises(rkfd.InputError, match="tol: has no effect"):
        rkfd.convergence(PLAIN, 2, tol=1e-3)
    for keys in ({"frequency": 3}, {"jobs": 4, "scheduler": "tcp://127.0.0.1:1"}):
        with pytest.raises(rkfd.InputError, match=r"frequencies|not both"):
            rkfd.sweep(CRUST, [0.2], "out.h5", **keys)


def test_check_calls_no_grid_good_that_it_has_not_judged(run, write):
    other = write("other.yaml", "N: 99\nh: 0.05\nk_inf: 9\nlayers: [{points: 40, c: -90}]\nn: 5")
    for keys, code, status in (({"n": 5}, 0, "not_judged"), ({}, 3, "not_reached")):
        rkfd.save(rkfd.fit(PLAIN, **keys), "out.h5")
        assert (
            json.loads(run("check", "out.h5", other, "--json", status=code).stdout)["status"]
            == status
        )


def test_commands_on_a_sweeps_file(run):
    sweep = rkfd.sweep(rkfd.load_config(CRUST), [0.3, 0.6], "first.h5", tol=1e-5)
    rkfd.save(sweep, "out.h5")
    report = json.loads(
        run("check", "out.h5", CRUST, "--frequency", 0.6, "--tol", 1e-5, "--json").stdout
    )
    assert report["errors"] == pytest.approx(sweep.results[1].errors)
    assert "rkfd grid" in run("fit", CRUST, "-o", "grid.csv", status=2).stderr
    assert not Path("grid.csv").exists()


def test_functions_take_keywords_problems_and_file_names():
    result = rkfd.fit(PLAIN)
    rkfd.save(result, "out.h5")
    with h5py.File("out.h5") as file:  # as the manual's example has it open
        assert rkfd.load("out.h5").k_inf == file.attrs["k_inf"] == 9
        rkfd.save(result, "out.h5")
    assert rkfd.inspect(PLAIN, N=7).modes == 7
    assert rkfd.check("out.h5", PLAIN, N=31) == rkfd.check(result, PLAIN | {"N": 31})
    assert rkfd.solve("out.h5").error == rkfd.solve(result).error
    for problem in (result.problem, rkfd.load("out.h5").problem):
        assert rkfd.fit(problem, n=3).n == 3
        assert rkfd.inspect(problem, N=8).modes == 8


def test_threads_leave_the_process_as_it_was():
    scipy.io.mmwrite("K.mtx", reference.transverse_matrix([40], 0.05, 0))
    script = """
import warnings, threadpoolctl, rkfd
from concurrent.futures import ThreadPoolExecutor
config = {"operator": {"matrix": "K.mtx"}, "h": 0.05, "k_inf": 9}
rkfd.fit(config)
threadpoolctl.threadpool_limits(2)
state = lambda: (list(warnings.filters), [pool["num_threads"] for pool in threadpoolctl.threadpool_info()])
before = state()
with ThreadPoolExecutor(6) as pool:
    list(pool.map(rkfd.fit, [config] * 60))
assert state() == before
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


@pytest.mark.parametrize(
    "keys",
    [
        {"N": [5, 6], "boundary": ["absorbing", "dirichlet-neumann"]},
        {"operator": {"matrix": reference.second_difference(30, 0.1), "mass": 2 * np.eye(30)}},
        {"operator": {"matrix": reference.second_difference(30, 0.1) + np.diag([1e30] + [0] * 29)}},
    ],
)
def test_a_used_result_can_be_pickled(keys):
    result, vector = rkfd.fit({"h": 0.05, "k_inf": 9, "scheme": "discrete"} | keys), np.arange(30.0)
    flux = result.apply_dtn(vector)
    assert np.array_equal(pickle.loads(pickle.dumps(result)).apply_dtn(vector), flux)
    free = rkfd.rkfit(np.diag(vector**0.5), np.diag(vector + 1), mass=np.eye(30), n=3)
    assert np.array_equal(
        free.apply_dtn(vector), pickle.loads(pickle.dumps(free)).apply_dtn(vector)
    )
