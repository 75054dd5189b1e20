"""The gprMax adapter with no config, in the real solver."""

import json
import os
import re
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
from rkfd.adapters.chooser import PmlRequest
from rkfd.adapters.for_gprmax.adapter import GprMaxAdapter
from rkfd.adapters.replay import Boundary, SideChange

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
    assert run.error / 10 < true < 3 * run.error
    assert run.own_error / 10 < own < 3 * run.own_error
    assert run.measured == pytest.approx(true, rel=0.25)


@pytest.mark.parametrize("is_fixed", [True, False])
def test_a_b_scan_is_fitted_once(gprmax, is_fixed):
    extra = "#src_steps: 0.002 0 0\n#rx_steps: 0.002 0 0"
    Path("scan.in").write_text("\n".join(gprmax_model(extra=extra, size=(46, 30), **SMALL)) + "\n")
    with rkfd.adapters.gprmax() as layers:
        gprmax.run(
            inputfile="scan.in", n=4, geometry_fixed=is_fixed, hide_progress_bars=True, log_level=40
        )
    assert [run.refitted for run in layers.runs] == [True, False, False, False]
    assert all(run.error < run.own_error / 5 for run in layers.runs)


@pytest.mark.parametrize(
    ("extra", "cause"),
    [
        ("#material: 5.01 0 1 0 stone\n#box: 0.002 0.02 0 0.004 0.022 0.002 stone", r"changes inside the PML \(x0\)"),
        ("#pml_formulation: MRIPML", "#pml_formulation"),
        ("#pml_cfs: constant forward 0 0 constant forward 1 1 cubic forward 0 None", "#pml_cfs"),
        ("#hertzian_dipole: z 0.05 0.07 0 pulse", r"a source lies inside the PML \(ymax\)"),
        ("#hertzian_dipole: z 0.006 0.05 0 pulse", r"a source lies inside the PML \(x0\)"),
        ("#rx: 0.1 0.05 0", r"a receiver lies inside the PML \(xmax\)"),
    ],
)  # fmt: skip
def test_what_is_not_supported_keeps_its_own_layer(extra, cause):
    model = gprmax_model(extra=extra, cells=4, steps=120)
    with pytest.warns(rkfd.RkfdWarning, match=cause), rkfd.adapters.gprmax() as layers:
        found = peers.gprmax_traces(model)
    assert [(run.used, run.error) for run in layers.runs] == [("own", None)]
    np.testing.assert_array_equal(found, peers.gprmax_traces(model))


def test_a_source_and_a_receiver_on_the_face_lie_outside_the_fitted_cells():
    def traces(pad):
        left, right, height = (0.002 * (x + 4 + pad) for x in (0, 44, 22))
        extra = (
            f"#hertzian_dipole: z {left:.3f} {height:.3f} 0 pulse\n#rx: {right:.3f} {height:.3f} 0"
        )
        return peers.gprmax_traces(gprmax_model(extra=extra, pad=pad, **SMALL))

    with rkfd.adapters.gprmax() as layers:
        found = traces(0)
    (run,) = layers.runs
    assert (run.used, run.widths) == ("fitted", [4, 4, 3, 3])
    assert peers.errors(found, traces(94))[0] < 3 * run.error


def box_model(pad, cells, *lines, steps=130):
    """A cube of 14 cells between its layers. In `lines`, each {x,y,z} is a place in that cube."""

    def place(match):
        return " ".join(f"{0.002 * (int(x) + pad + cells):.3f}" for x in match[1].split(","))

    head = [
        f"#domain: {' '.join([f'{0.002 * (14 + 2 * (pad + cells)):.3f}'] * 3)}",
        "#dx_dy_dz: 0.002 0.002 0.002",
        f"#time_window: {steps}",
        f"#pml_cells: {cells}",
        "#omp_threads: 1",
        "#waveform: ricker 1 8e9 pulse",
        "#rx: {12,9,6}",
    ]
    return [re.sub(r"\{(.*?)\}", place, line) for line in (*head, *lines)]


SOURCES = {
    "a voltage source": ["#voltage_source: z {3,7,7} 50 pulse"],
    "a network": [
        "#rational_network: load 0.02 0 0",
        "#network_terminal: z {3,7,7} load feed",
        "#network_excitation: feed pulse",
    ],
}


@pytest.mark.parametrize("source", SOURCES)
def test_the_error_is_that_at_the_users_receiver_whatever_the_source(source):
    exact = peers.gprmax_traces(box_model(2, 10, *SOURCES[source]))
    with rkfd.adapters.gprmax(verify=True) as layers:
        found = peers.gprmax_traces(box_model(0, 3, *SOURCES[source]))
    (run,), true = layers.runs, peers.errors(found, exact)[0]
    assert (run.used, true < 3 * run.error) == ("fitted", True)
    assert run.measured == pytest.approx(true, rel=0.3)


@pytest.mark.thorough
def test_a_far_field_is_measured_itself():
    def pattern(pad, cells):
        lines = box_model(
            pad,
            cells,
            "#hertzian_dipole: z {7,7,7} pulse",
            "#ntff_surface: {2,2,2} {12,12,12} box",
            "#ntff_frequency: box band 8e9",
            "#ntff_far_field: 60 20 band out Etheta",
            "#pml_cfs: constant forward 0 0 constant forward 1 1 cubic forward 0 None",
        )
        Path("model.in").write_text("\n".join(x for x in lines if not x.startswith("#rx")) + "\n")
        sys.modules["gprMax"].run(inputfile="model.in", hide_progress_bars=True, log_level=40)
        values = []
        with h5py.File("model.h5") as file:
            file.visititems(
                lambda name, x: values.append(x[()]) if name.endswith("Etheta") else None
            )
        return np.array(values)

    with pytest.warns(rkfd.RkfdWarning), rkfd.adapters.gprmax(verify=True) as layers:
        found = pattern(0, 2)
    exact = pattern(1, 8)
    assert layers.runs[0].measured == pytest.approx(abs(found / exact - 1).item(), rel=0.3)


@pytest.mark.parametrize("ground", ["Debye water", "TE"])
def test_a_model_inside_a_larger_grid_is_the_same_as_one_that_is_moved_into_it(ground, monkeypatch):
    replays = []
    monkeypatch.setattr(GprMaxAdapter, "finish", lambda self, run, make, _: replays.append(make()))
    with GprMaxAdapter(PmlRequest(is_audit=True)):
        peers.gprmax_traces(gprmax_model(**GROUNDS[ground], cells=4, steps=200))
    sides = {"top": (6, 8, "best"), "left": (1, 6, "own"), "right": (0, 2, "own")}
    boundary = Boundary({side: SideChange(*change) for side, change in sides.items()})
    moved = replays[0].repeat(boundary)["E"].values
    monkeypatch.setattr("rkfd.adapters.for_gprmax.reference.FIXED", ["rxs"])
    np.testing.assert_allclose(
        replays[0].repeat(boundary)["E"].values, moved, atol=1e-10 * moved.max()
    )
    assert np.abs(replays[0].recorded()["E"].values - moved).max() > 1e-4 * moved.max()


def dipole_traces(pad, precision="single"):
    """The field at 50 cells from a dipole that has 400 cells in a wavelength."""
    size = " ".join(f"{0.002 * (n + 2 * pad):.3f}" for n in (90, 40))
    source, receiver = (f"{0.002 * (x + pad):.3f} {0.002 * (20 + pad):.3f} inf" for x in (20, 70))
    head = "#domain_mode: TE", f"#domain: {size} inf", "#dx_dy_dz: 0.002 0.002 0.002"
    pml = f"#pml_cells: {' '.join(map(str, [14, 14, 0] * 2))}"
    pulse = "#waveform: ricker 1 4e8 pulse", f"#hertzian_dipole: y {source} pulse"
    rest = "#time_window: 8e-9", "#omp_threads: 1", f"#rx: {receiver}"
    return peers.gprmax_traces([*head, pml, *pulse, *rest], precision)


def test_the_rounding_noise_of_a_dipole_is_in_the_error():
    """The noise far exceeds the reflections."""
    with (
        pytest.warns(rkfd.RkfdWarning, match="double precision"),
        rkfd.adapters.gprmax(tol=1e-5) as layers,
    ):
        near, far = dipole_traces(20), dipole_traces(30)
    run, difference = layers.runs[0], peers.errors(near, far)[0]
    assert max(2e-5, run.error / 5) < difference < 3 * run.error
    assert run.cells_needed is None


def test_the_noise_that_a_fitted_pml_traps_is_reported_and_never_makes_a_run_worse():
    exact = dipole_traces(300, "double")
    for pad in (20, 40):
        with rkfd.adapters.gprmax() as layers:
            error = peers.errors(dipole_traces(pad), exact)[0]
        assert error < 1.5 * layers.runs[0].error
        assert error <= peers.errors(dipole_traces(pad), exact)[0]


def test_with_verify_the_measurement_alone_decides_whether_tol_is_met():
    with rkfd.adapters.gprmax(verify=True) as layers:
        peers.gprmax_traces(gprmax_model(**SMALL))
    tol = 2 * layers.runs[0].measured
    with rkfd.adapters.gprmax(tol=tol, verify=True) as layers:
        peers.gprmax_traces(gprmax_model(**SMALL))
    (run,) = layers.runs
    assert (3 * run.error > tol, run.misses(tol), run.warnings) == (True, False, ())


def test_a_run_that_blows_up_has_no_figure():
    model = gprmax_model(
        extra="#waveform: ricker 1e308 2e9 huge\n#hertzian_dipole: z 0.05 0.05 0 huge", **SMALL
    )
    with pytest.warns(Warning) as said, rkfd.adapters.gprmax() as layers:
        peers.gprmax_traces(model)
    assert any("blew up" in str(x.message) for x in said)
    assert layers.runs[0].error is None


def test_a_width_is_refused():
    with pytest.raises(rkfd.InputError, match="pml_cells"):
        rkfd.adapters.gprmax(n=5)


def test_audit_changes_nothing_and_run_does(run):
    Path("model.in").write_text("\n".join(gprmax_model(**SMALL)) + "\n")
    subprocess.run(
        [sys.executable, "-m", "gprMax", "model.in", "-o", "own"], check=True, capture_output=True
    )
    audited = run("audit", "--report", "audit.json", "model.in", "-o", "audit", text=True)
    assert "start the run with `rkfd run`" in audited.stderr
    np.testing.assert_array_equal(recorded("audit.h5"), recorded("own.h5"))
    run("run", "--tol", "1e-9", "model.in", "-o", "fitted", status=3, text=True)
    (found,) = json.loads(Path("audit.json").read_text())["runs"]
    change = np.linalg.norm(recorded("fitted.h5") - recorded("own.h5")) / np.linalg.norm(
        recorded("own.h5")
    )
    assert (found["used"], found["measured"]) == ("own", pytest.approx(change, rel=0.3))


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
    assert (done.returncode, done.stderr.count("with a fitted PML")) == (0, 1), done.stderr
    one, two = recorded("one.h5"), recorded("two.h5")
    assert np.linalg.norm(np.sort(one, axis=0) - np.sort(two, axis=0)) < 1e-5 * np.linalg.norm(one)


@pytest.mark.thorough
def test_each_worker_of_a_task_farm_has_the_layers(run):
    extra = "#src_steps: 0.002 0 0\n#rx_steps: 0.002 0 0"
    Path("scan.in").write_text("\n".join(gprmax_model(extra=extra, size=(46, 30), **SMALL)) + "\n")
    run("run", "scan.in", "-n", "2", "-o", "one", text=True)
    done = under_mpi(3, "--report", "runs.json", "scan.in", "-n", "2", "-o", "farm", "--taskfarm")
    assert (done.returncode, done.stderr.count("2 runs with a fitted PML")) == (0, 1), done.stderr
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
    assert (run.used, ours < own / 3, ours < 3 * run.error) == ("fitted", True, True)


@pytest.mark.thorough
def test_the_jump_at_a_pulses_start_is_in_the_error():
    model = {"steps": 900, "materials": "#material: 1.2 0 1 0 ground"}
    with rkfd.adapters.gprmax() as layers:
        found = peers.gprmax_traces(gprmax_model(**model))
    assert gprmax_error(found, **model) < 3 * layers.runs[0].error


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
    assert run.error / 6 < run.measured < 3 * run.error


def test_a_mode_is_fitted_and_measured():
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
    with rkfd.adapters.gprmax(verify=True) as layers:
        peers.gprmax_traces([guide])
    (run,) = layers.runs
    assert (run.used, run.measured < 3 * run.error < 1e-2) == ("fitted", True)
