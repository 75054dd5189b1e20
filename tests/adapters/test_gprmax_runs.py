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
def test_the_error_of_a_model_is_true(ground, monkeypatch):
    if ground == "Debye water":  # as a large model is measured: against a fitted layer
        monkeypatch.setattr("rkfd.adapters.reference.CHEAP", 0)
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


def test_a_width_is_refused():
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


def under_mpi(ranks, *arguments):
    pytest.importorskip("mpi4py", reason=peers.REASON)
    if not (mpiexec := shutil.which("mpiexec", path=Path(sys.executable).parent)):
        pytest.skip(peers.REASON)
    command = [mpiexec, "-n", str(ranks), sys.executable, "-m", "rkfd", "run", *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=200)


def test_two_ranks_give_the_field_of_one(run):
    Path("model.in").write_text("\n".join(gprmax_model(**SMALL)) + "\n")
    run("run", "model.in", "-o", "one", text=True)
    done = under_mpi(2, "model.in", "-o", "two", "--mpi", "2", "1", "1")
    assert (done.returncode, done.stderr.count("with fitted layers")) == (0, 1), done.stderr
    one, two = recorded("one.h5"), recorded("two.h5")
    assert np.linalg.norm(np.sort(one, axis=0) - np.sort(two, axis=0)) < 1e-5 * np.linalg.norm(one)


@pytest.mark.thorough
def test_each_worker_of_a_task_farm_has_the_layers(run):
    extra = "#src_steps: 0.002 0 0\n#rx_steps: 0.002 0 0"
    Path("scan.in").write_text("\n".join(gprmax_model(extra=extra, size=(46, 30), **SMALL)) + "\n")
    run("run", "scan.in", "-n", "2", "-o", "one", text=True)
    done = under_mpi(3, "--report", "runs.json", "scan.in", "-n", "2", "-o", "farm", "--taskfarm")
    assert (done.returncode, done.stderr.count("2 runs with fitted")) == (0, 1), done.stderr
    assert len(json.loads(Path("runs.json").read_text())["runs"]) == 2
    for index in (1, 2):
        one, farmed = recorded(f"one{index}.h5"), recorded(f"farm{index}.h5")
        assert np.linalg.norm(one - farmed) < 3e-4 * np.linalg.norm(one)


@pytest.mark.thorough
def test_a_subgrid_keeps_its_own_layer_inside_a_fitted_one(gprmax):
    def traces(cells, pad=0):
        def place(*nodes):
            return tuple((np.add(nodes, cells + pad) * 0.003).tolist())

        inner = gprmax.SubGridHSG(p1=place(9, 9, 9), p2=place(15, 15, 15), ratio=3, id="fine")
        inner.add(gprmax.Material(er=6, se=0, mr=1, sm=0, id="glass"))
        inner.add(gprmax.Sphere(p1=place(12, 12, 12), r=0.006, material_id="glass"))
        scene = gprmax.Scene()
        for item in (
            gprmax.Discretisation(p1=[0.003] * 3),
            gprmax.Domain(p1=place(*[24 + cells + pad] * 3)),
            gprmax.TimeWindow(iterations=170),
            gprmax.PMLThickness(thickness=cells),
            gprmax.Waveform(wave_type="ricker", amp=1, freq=4e9, id="pulse"),
            gprmax.HertzianDipole(polarisation="z", p1=place(3, 3, 12), waveform_id="pulse"),
            gprmax.Rx(p1=place(21, 3, 12)),
            inner,
        ):
            scene.add(item)
        options = {"subgrid": True, "autotranslate": True, "hide_progress_bars": True}
        gprmax.run(scenes=[scene], outputfile="fine", log_level=40, **options)
        return recorded("fine.h5")[None]

    with rkfd.adapters.gprmax() as layers:
        found = traces(4)
    (ours, own), (run,) = peers.errors(np.vstack([found, traces(4)]), traces(12, 10)), layers.runs
    assert (run.used, ours < own / 3, ours < 2 * run.error) == ("fitted", True, True)


@pytest.mark.thorough
def test_the_jump_at_a_pulses_start_is_in_the_error():
    model = {"steps": 900, "materials": "#material: 1.2 0 1 0 ground"}
    with rkfd.adapters.gprmax() as layers:
        found = peers.gprmax_traces(gprmax_model(**model))
    assert gprmax_error(found, **model) < 2 * layers.runs[0].error


def test_a_dipole_on_the_ground_sets_off_a_wave_in_the_row_that_gprmax_smooths():
    lines = """#domain_mode: TM
    #domain: 0.120 0.080 inf
    #dx_dy_dz: 0.002 0.002 0.002
    #time_window: 500
    #pml_cells: 6 6 0 6 6 0
    #material: 11 0 1 0 ground
    #box: 0 0 0 0.120 0.050 inf ground
    #waveform: sine 1 1.6e9 pulse
    #hertzian_dipole: z 0.026 0.050 inf pulse
    #rx: 0.050 0.050 inf"""
    with rkfd.adapters.gprmax(verify=True) as layers:
        peers.gprmax_traces([x.strip() for x in lines.splitlines()])
    (run,) = layers.runs
    assert run.error / 6 < run.measured < 2 * run.error
    column = run.result.problem.medium.at((slice(8, 11), 0))["permittivity"]
    assert column.tolist() == [1, 6, 11]


def test_a_modes_pulse_is_read_smoothly():
    guide = """#domain_mode: TM
#domain: 0.06 0.05 inf
#dx_dy_dz: 0.001 0.001 0.001
#time_window: 2e-9
#pml_cells: 5 5 0 5 5 0
#material: 9 0 1 0 core
#box: 0 0.02 0 0.06 0.03 inf core
#eigenmode_band: band 5e9 9e9 5
#eigenmode_port: 1 0.015 0.005 0 0.015 0.045 inf + 1 auto
#eigenmode_excitation: 1 1 auto
#rx: 0.04 0.025 inf"""
    with rkfd.adapters.gprmax() as layers:
        peers.gprmax_traces([guide])
    assert (layers.runs[0].used, layers.runs[0].error < 1e-2) == ("fitted", True)
