import csv
import json
import pickle
from pathlib import Path

import boxes
import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
import vector_boxes
from scipy.sparse.linalg import splu, spsolve
from scipy.special import hankel2

import rkfd

VELOCITY = 1500 + 30.0 * np.arange(12)[:, None] + 5 * np.sin(np.arange(17))
BASE = {"h": 10, "frequency": 12, "n": 5}
CRUST = {
    "layers": [{"points": 30, "velocity": 2600, "density": 2.3}],
    "halfspace": {"velocity": 4000, "density": 3},
}


@pytest.mark.parametrize("seed", [0, 3, 4, 5, 6, 7, 8, 9, 11, 12, 15, 18, 25])
def test_the_field_meets_tol_against_a_thick_classical_layer(seed):
    result, ratio, _ = boxes.judged(seed, counts=1)
    assert (result.status, ratio <= 1) == ("ok", True)
    assert ratio * result.problem.settings.tol == pytest.approx(result.errors["field"], rel=0.5)


def test_a_walled_box_is_measured_on_request_or_warned_of(monkeypatch):
    velocity = np.arange(1500, 4000, 62.5)[:, None] + np.zeros(12)  # turns its modes back up
    box = {"velocity": velocity, "top": "neumann", "left": "dirichlet", "right": "dirichlet"}
    config = {"box": box, "h": 10, "frequency": 12.639, "tol": 1e-4}
    nodes = boxes.source_nodes(velocity.shape)
    exact = boxes.classical_fields(config, nodes, boxes.graded_layer(1e-3, 200), 200)
    monkeypatch.setattr("rkfd.problems.box.field.BUDGET", 0)
    result = rkfd.fit(config, verify=True)
    assert boxes.field_error(result.solve(10 * nodes), exact) < 1e-4
    unwalled = rkfd.fit(config | {"box": {"velocity": velocity, "top": "neumann"}})
    assert ("field" in unwalled.errors, unwalled.warnings) == (False, ())
    assert "not measured" in unwalled.notes[-1]
    assert rkfd.check(unwalled, unwalled.problem).notes[-1] == unwalled.notes[-1]
    result = rkfd.fit(config)
    assert boxes.field_error(result.solve(10 * nodes), exact) > 1e-4
    assert "may trap a mode" in result.warnings[0]
    assert result.status == rkfd.check(result, config).status == "not_reached"
    assert rkfd.check(result, config).warnings == result.warnings
    assert rkfd.check(result, config, verify=True).status == "not_reached"


def test_the_commands_say_alike_that_a_field_is_not_measured(run, write):
    write("a.yaml", "h: 10\nfrequency: 15\nbox: {velocity: 1500, shape: [1500, 3000]}")
    said = [line for line in run("fit", "a.yaml").stderr.splitlines() if "not measured" in line]
    assert len(said) == 1
    assert said[0] in run("check", "out.h5", "a.yaml").stderr


def test_a_lack_of_memory_is_no_resonance(monkeypatch):
    def fail(*_, **__):
        raise RuntimeError("SUPERLU_MALLOC fails for buf in intCalloc()")

    config = BASE | {"box": {"velocity": VELOCITY}}
    result = rkfd.fit(config)
    monkeypatch.setattr(
        "scipy.sparse.linalg.splu", lambda A, **k: fail() if A.shape[0] > 99 else splu(A, **k)
    )
    assert "do not fit in memory" in rkfd.fit(config).notes[-1]
    with pytest.raises(rkfd.RkfdError, match="do not fit in memory"):
        result.solve([0, 0])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_a_channel_by_an_open_side_meets_tol_unmeasured(seed):
    assert boxes.judged_channel(seed, scale=0.3) <= 1


def test_marmousi(public_file):
    velocity = {"file": public_file("marmousi_II_marine.vp"), "shape": [500, 174], "axes": "xz"}
    config = {"h": 20, "frequency": 10, "box": {"velocity": velocity, "top": "dirichlet"}}
    assert rkfd.fit(config, tol=1e-3).n <= 9
    assert rkfd.fit(config, tol=1e-6).n <= 17


def test_the_sign_and_scale_are_those_of_the_greens_function():
    config = {
        "h": 0.02,
        "box": {"k": 3, "density": 2, "shape": [41, 41]},
        "time_convention": "exp(-iwt)",
    }
    field = rkfd.fit(config, tol=1e-5).solve([(0.4, 0)])[0, 20]
    np.testing.assert_allclose(
        field[20:], np.conj(2 * hankel2(0, 0.06 * np.arange(20, 41)) / 4j), rtol=2e-3
    )


@pytest.mark.slow
def test_a_box_turned_on_its_side_in_3d():
    cube = np.random.default_rng(0).uniform(1500, 2500, (3, 4, 5))
    first = rkfd.fit(
        {"h": [8, 9, 10], "frequency": 20, "tol": 1e-3, "box": {"velocity": cube, "top": "neumann"}}
    )
    second = rkfd.fit(
        {
            "h": [10, 8, 9],
            "frequency": 20,
            "tol": 1e-3,
            "box": {"velocity": cube.transpose(2, 0, 1), "front": "neumann"},
        }
    )
    np.testing.assert_allclose(
        first.solve([8, 0, 40])[0].transpose(2, 0, 1), second.solve([40, 8, 0])[0], rtol=1e-3
    )


def test_the_continuous_scheme_closes_linear_elements():
    """With their consistent mass, whose eigenvalues reach three times as high."""

    def field(tol):
        result = rkfd.fit(
            {"h": 0.05, "box": {"k": 9, "shape": [15, 15]}, "scheme": "continuous", "tol": tol}
        )
        (steps, cells), inner = result.steps("x"), result.interior[1]
        K = sp.diags(
            [-1 / steps[1:-1], 1 / steps[1:] + 1 / steps[:-1], -1 / steps[1:-1]], [-1, 0, 1]
        )
        links = (
            0.05
            / 6
            * ((np.arange(len(cells) - 1) >= inner.start) & (np.arange(1, len(cells)) < inner.stop))
        )
        M = sp.diags([links, cells - np.append(links, 0) - np.append(0, links), links], [-1, 0, 1])
        source = np.zeros(result.shape)
        source[inner.start, inner.start] = 1
        return spsolve(
            (sp.kron(K, M) + sp.kron(M, K) - 81 * sp.kron(M, M)).tocsc(), source.ravel()
        ).reshape(result.shape)[result.interior]

    assert boxes.field_error([field(1e-5)], [field(1e-8)]) < 1e-5


def test_tm_light_is_a_density():
    index = np.where(np.arange(12)[:, None] < 5, 1.0, 2.0) + np.zeros(9)
    light = {
        "h": 0.05,
        "wavelength": 1,
        "polarization": "tm",
        "box": {"index": index},
        "halfspace": {"index": 3},
    }
    sound = {
        "h": 0.05,
        "frequency": 1,
        "box": {"velocity": 1 / index, "density": index**2},
        "halfspace": {"velocity": 1 / 3, "density": 9},
    }
    np.testing.assert_allclose(
        *(rkfd.fit(config).solve([0, 0]) for config in (light, sound)), rtol=1e-5
    )


def test_a_resonant_cavity(run, monkeypatch):
    """A slow disc, at the frequency of a whispering-gallery mode."""
    z, x = np.mgrid[-20:21, -20:21]
    box = {"k": np.where(np.hypot(z, x) < 14, 2.5, 1.0), "shape": [41, 41]}
    closed = rkfd.fit({"h": 1, "box": box | {"k": 0.25 * box["k"]}, "n": 14})
    (_, cells), k = closed.steps("x"), np.pad(0.25 * box["k"], 13, "edge")
    shifts = sp.linalg.eigs(
        closed.matrix().tocsc(),
        12,
        sp.diags((np.outer(cells, cells) * k**2).ravel()).tocsc(),
        sigma=0,
        v0=np.cos(np.arange(k.size)),
    )[0]
    config = {
        "h": 1,
        "box": box | {"k": 0.25 * box["k"] * np.sqrt(1 + shifts[np.argmin(abs(shifts.imag))].real)},
        "tol": 1e-4,
    }
    assert rkfd.fit(config).errors["field"] <= 1e-4
    monkeypatch.setattr("rkfd.problems.box.field.BUDGET", 0)
    result = rkfd.fit(config, tol=1e-3)
    for side in result.sides.values():  # as if the model amplified their errors
        side.grid.primal[:] *= 1.01
    rkfd.save(result, "out.h5")
    assert "misses tol" in run("solve", "out.h5", "--source", "20,8", status=3).stderr


@pytest.mark.slow
def test_the_commands(run):
    run("init", "box")
    fitted = json.loads(run("fit", "config.yaml", "--tol", "1e-3", "--json").stdout)
    assert (fitted["status"], set(fitted["sides"])) == ("ok", {"bottom", "left", "right"})
    assert json.loads(run("check", "out.h5", "config.yaml", "--json", status=3).stdout)[
        "certificate"
    ]["verified"]
    Path("box.npy").unlink()
    solved = json.loads(
        run(
            "solve",
            "out.h5",
            "--source",
            "0,0",
            "--source",
            "400,3180",
            "-o",
            "u.npy",
            "--plot",
            "u.png",
            "--json",
        ).stdout
    )
    result = rkfd.load("out.h5")
    assert solved["unknowns"] == fitted["unknowns"] == result.matrix().shape[0]
    np.testing.assert_allclose(np.load("u.npy"), result.solve([(0, 0), (400, 3180)]))
    assert 1e-6 < solved["error"] < 1e-3
    assert "outside the box" in run("solve", "out.h5", "--source", "0,9e9", status=2).stderr
    run("plot", "out.h5")
    assert "left: " in run("grid", "out.h5").stdout


@pytest.mark.parametrize(("convention", "sign"), [("exp(+iwt)", -1), ("exp(-iwt)", 1)])
def test_the_steps_stretch_the_way_that_damps_outgoing_waves(convention, sign):
    box = {"velocity": 1500, "shape": [5, 6]}
    result = rkfd.fit(BASE | {"box": box, "time_convention": convention})
    steps, _ = result.steps("x")
    assert np.sign(steps.sum().imag) == sign
    assert np.array_equal(steps[-result.sides["right"].n :], result.sides["right"].grid.primal)


def test_the_file_and_the_exports():
    from rkfd.problems.guide.pictures import result_figure
    from rkfd.results.exports import export

    box = {"velocity": VELOCITY.T.copy().T, "density": 2, "left": "neumann", "q": 50}
    result = rkfd.fit(BASE | CRUST | {"box": box, "time_convention": "exp(-iwt)"})
    rkfd.save(result, "out.h5")
    stored = pickle.loads(pickle.dumps(rkfd.load("out.h5")))
    assert abs(stored.matrix() - result.matrix()).max() == 0
    assert abs(rkfd.fit(BASE | CRUST | {"box": box}).matrix().conj() - result.matrix()).max() == 0
    assert rkfd.check(stored, stored.problem) == pytest.approx(result.errors, rel=1e-3)
    with h5py.File("out.h5") as file:
        assert (file.attrs["format_version"], len(file["sides/top/poles"])) == (5, 4)
    steps, cells = result.steps("x")
    rows = [
        row
        for row in csv.DictReader(export(result, "csv").decode().splitlines())
        if row["part"] == "x"
    ]
    assert [
        complex(float(row["primal_real"]), float(row["primal_imag"])) for row in rows
    ] == steps.tolist()
    assert json.loads(export(result, "json"))["axes"]["x"]["steps"][0] is None
    for kind in ("npz", "mat"):
        Path(f"a.{kind}").write_bytes(export(result, kind))
    assert np.array_equal(np.load("a.npz")["x_cells"], cells)
    firsts = [np.load("a.npz")[f"{axis}_first"] for axis in "zx"]
    assert firsts == [result.sides["top"].n - 1 if "top" in result.sides else 0, 0]
    assert np.array_equal(
        scipy.io.loadmat("a.mat", simplify_cells=True)["axes"]["x"]["cells"], cells
    )
    assert len(result_figure(stored.sides["bottom"]).axes) >= 6


@pytest.mark.slow
def test_the_other_jobs(run):
    config = {"h": 10, "frequency": 12, "box": {"velocity": VELOCITY}, "tol": 1e-3}
    assert rkfd.inspect(config).box["velocity"] == [VELOCITY.min(), VELOCITY.max()]
    assert rkfd.convergence(config, 4).rows[3].worst_mode == pytest.approx(
        rkfd.fit(config, n=4).errors["worst_mode"]
    )
    sweep = rkfd.sweep(config, [6, 12], "out.h5", jobs=2)
    assert np.array_equal(
        rkfd.load_sweep("out.h5").results[1].steps("z").cells, rkfd.fit(config).steps("z").cells
    )
    assert rkfd.sweep(config, [6, 12], "out.h5").reused == 2
    assert f"{sweep.results[0].errors['worst_mode']:.2e}" in run("grid", "out.h5").stdout
    guide = rkfd.fit(
        {"N": 12, "h": 10, "frequency": 12, "halfspace": {"velocity": 1500}, "tol": 1e-11}
    )
    assert rkfd.check(guide, config)["field"] > 1e-4  # a guide's grid does not serve a box


def test_a_mode_of_the_layers_near_cutoff_is_left_outside_the_path(monkeypatch):
    monkeypatch.setattr("rkfd.problems.box.field.BUDGET", 0)
    model = {"velocity": np.full((4, 30), 1500.0), "top": "dirichlet"}
    shared = {"h": 10, "frequency": 3.7, "tol": 1e-6}  # the first mode's cutoff is at 3.66 Hz
    below = {"layers": [{"points": 201, "velocity": 1500}], "halfspace": "free"}
    whole = {"velocity": np.full((204, 30), 1500.0), "top": "dirichlet", "bottom": "dirichlet"}
    nodes = boxes.source_nodes((4, 30))
    exact = boxes.classical_fields(
        shared | {"box": whole}, nodes, boxes.graded_layer(1e-4, 150), 150
    )
    result = rkfd.fit(shared | below | {"box": model})
    assert boxes.field_error(result.solve(10 * nodes), exact[:, :4]) < 1e-6


def test_a_small_3d_box_is_not_measured_unasked_if_its_reference_is_large(monkeypatch):
    """Its own LU is within the budget, but the reference's would take minutes and 12 GB."""
    monkeypatch.setattr("rkfd.problems.box.field.Reference", None)
    result = rkfd.fit(vector_boxes.particle(8))
    assert (result.status, "field" in result.errors) == ("ok", False)
    assert "too large" in result.notes[-1]
