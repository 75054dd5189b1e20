"""The gprMax adapter with no config, in the real solver."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import peers
import pytest
from shots import GROUNDS, gprmax_error, gprmax_model

import rkfd

MARKS = {"Debye water": pytest.mark.versions} | dict.fromkeys(("TE", "Drude"), pytest.mark.thorough)
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::rkfd.RkfdWarning")]
SMALL = {"cells": 4, "steps": 260}


@pytest.fixture(autouse=True)
def gprmax(monkeypatch):
    monkeypatch.setattr(os, "environ", os.environ.copy())  # it sets OpenMP's variables
    return pytest.importorskip("gprMax", reason=peers.REASON)


def recorded(name):
    with h5py.File(name) as file:
        return np.array([rx["Ez"][()] for rx in file["rxs"].values()])


@pytest.mark.parametrize("ground", [pytest.param(x, marks=MARKS.get(x, ())) for x in GROUNDS])
def test_the_error_of_a_model_is_true(ground):
    model = GROUNDS[ground] | SMALL
    with rkfd.adapters.gprmax(verify=True) as layers:
        found = peers.gprmax_traces(gprmax_model(**model))
    (run,), true = layers.runs, gprmax_error(found, **model)
    own = gprmax_error(peers.gprmax_traces(gprmax_model(**model)), **model)
    assert (run.used, run.widths, true < own / 5) == ("fitted", [4] * 4, True)
    assert run.error / 10 < true < 2 * run.error
    assert run.own_error / 10 < own < 2.5 * run.own_error
    assert run.measured == pytest.approx(true, rel=0.1)
    rkfd.save(run.result, "out.h5")
    assert rkfd.check("out.h5", rkfd.load("out.h5").problem)["field"] == pytest.approx(
        run.error, rel=0.01
    )


@pytest.mark.parametrize("is_fixed", [True, False])
def test_a_b_scan_is_fitted_once_or_twice(gprmax, is_fixed):
    extra = "#src_steps: 0.002 0 0\n#rx_steps: 0.002 0 0"
    Path("scan.in").write_text("\n".join(gprmax_model(extra=extra, size=(46, 30), **SMALL)) + "\n")
    with rkfd.adapters.gprmax() as layers:
        gprmax.run(
            inputfile="scan.in", n=4, geometry_fixed=is_fixed, hide_progress_bars=True, log_level=40
        )
    assert [run.refitted for run in layers.runs][2:] == [False, False]
    assert all(run.error < run.own_error / 5 for run in layers.runs)


@pytest.mark.parametrize(
    ("extra", "said", "used"),
    [
        ("#box: 0 0 0 0.004 0.05 0.002 free_space", "changes through the PML at x0", "fitted"),
        (
            "#soil_peplinski: 0.5 0.5 2.0 2.66 0.001 0.25 soil\n#fractal_box: 0 0 0 0.06 0.03 0.002 1.5 1 1 1 5 soil random 1",
            "changes through the PML",
            "fitted",
        ),
        ("#pml_formulation: MRIPML", "keeps its own layer", "own"),
    ],
)
def test_what_it_cannot_serve_is_warned_of(extra, said, used):
    with pytest.warns(rkfd.RkfdWarning, match=said), rkfd.adapters.gprmax() as layers:
        peers.gprmax_traces(gprmax_model(extra=extra, **SMALL))
    assert layers.runs[0].used == used


def test_a_model_that_is_upside_down_for_its_stored_layers_is_warned_of():
    ground = np.where(np.arange(31)[:, None] < 18, 25.0, 1) + np.zeros(45)
    time = {"step": 0.002 / peers.LIGHT / 2**0.5, "duration": 1.22e-9, "source": {"ricker": 2e9}}
    stored = rkfd.fit(
        {"h": 0.002, "box": {"permittivity": ground}, "time": time, "solver": "gprmax", "n": 4}
    )
    with pytest.warns(rkfd.RkfdWarning, match="the model by its"), rkfd.adapters.gprmax(stored):
        peers.gprmax_traces(gprmax_model("#material: 25 0 1 0 ground", **SMALL))
    with pytest.raises(rkfd.InputError, match="pml_cells"):
        rkfd.adapters.gprmax(n=5)


def test_audit_changes_nothing_and_run_does(run):
    Path("model.in").write_text("\n".join(gprmax_model(**SMALL)) + "\n")
    subprocess.run(
        [sys.executable, "-m", "gprMax", "model.in", "-o", "own"], check=True, capture_output=True
    )
    audited = run("audit", "--report", "audit.json", "model.in", "-o", "audit", text=True)
    assert "Fitted layers would do as well with" in audited.stderr
    np.testing.assert_array_equal(recorded("audit.h5"), recorded("own.h5"))
    fitted = run("run", "--tol", "1e-9", "model.in", "-o", "fitted", status=3, text=True)
    assert "rkfd: the PML is fitted" in fitted.stdout
    (found,) = json.loads(Path("audit.json").read_text())["runs"]
    change = np.linalg.norm(recorded("fitted.h5") - recorded("own.h5")) / np.linalg.norm(
        recorded("own.h5")
    )
    assert (found["used"], found["error"] / 2.5 < change < 2.5 * found["error"]) == ("own", True)


def test_two_ranks_give_the_field_of_one(run):
    pytest.importorskip("mpi4py", reason=peers.REASON)
    if not (mpiexec := shutil.which("mpiexec", path=Path(sys.executable).parent)):
        pytest.skip(peers.REASON)
    Path("model.in").write_text("\n".join(gprmax_model(**SMALL)) + "\n")
    run("run", "model.in", "-o", "one", text=True)
    command = [mpiexec, "-n", "2", sys.executable, "-m", "rkfd", "run", "model.in", "-o", "two"]
    done = subprocess.run(
        [*command, "--mpi", "2", "1", "1"], capture_output=True, text=True, timeout=200
    )
    assert (done.returncode, done.stderr.count("with fitted layers")) == (0, 1), done.stderr
    one, two = recorded("one.h5"), recorded("two.h5")
    assert np.linalg.norm(np.sort(one, axis=0) - np.sort(two, axis=0)) < 1e-5 * np.linalg.norm(one)
