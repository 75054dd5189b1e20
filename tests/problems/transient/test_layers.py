"""Layers in time, run in steppers that are written from the manual."""

import json
import shutil
from pathlib import Path

import h5py
import leapfrog
import numpy as np
import pytest
import scipy.io
import steppers

import rkfd
from rkfd.fitting.settings import Settings
from rkfd.media.medium import Medium
from rkfd.media.model import NodeValues
from rkfd.physics.in_time.sound import SOUND
from rkfd.physics.in_time.wavelet import Wavelet
from rkfd.problems.transient.pose import pose
from rkfd.results.exports import export
from rkfd.solvers.cpml import CPML

VELOCITY = np.where(np.arange(18) < 8, 1500.0, 2300)[:, None] + np.zeros(24)
TIME = {"step": 0.002, "duration": 0.5, "source": {"ricker": 10}}
CONFIG = {"h": 10, "box": {"velocity": VELOCITY, "density": 0.8 * VELOCITY}, "time": TIME}
SIDES = steppers.SIDES[2]
GROUND = {"permittivity": 4, "shape": [8, 8, 8]}
RADAR = {
    "h": 0.002,
    "box": GROUND,
    "time": {"step": 3.8e-12, "duration": 6e-10, "source": {"ricker": 3e9}},
    "solver": "gprmax",
    "n": 3,
}


def varied(box=(), time=(), **keys):
    return CONFIG | {"box": CONFIG["box"] | dict(box), "time": TIME | dict(time)} | keys


@pytest.fixture(scope="module")
def fitted():
    return rkfd.fit(CONFIG, n=6)


@pytest.mark.parametrize(
    "config",
    [
        varied(tol=1e-4),
        varied({"top": "dirichlet"}, {"kappa": False}, stencil={"order": 4}, n=7, h=[10, 13]),
        pytest.param(
            varied({"top": "neumann"}, {"margin": 0}, stencil={"order": 8}, n=5),
            marks=pytest.mark.slow,
        ),
    ],
)
def test_the_prediction_holds_and_solve_measures_the_truth(config):
    result, node = rkfd.fit(config), [part.start for part in steppers.inside(config)]
    (true,) = steppers.true_errors(config, node, steppers.exported(result))
    assert (
        result.errors["field"] / 6 < true <= min(3 * result.errors["field"], config.get("tol", 1))
    )
    solution = rkfd.solve(result, [np.multiply(node, config["h"])])
    assert (solution.error, solution.warnings) == (pytest.approx(true, rel=0.04), ())


def test_the_file_holds_a_passive_layer_that_is_exact_in_single_precision(fitted):
    rkfd.save(fitted, "out.h5")
    with h5py.File("out.h5") as file:
        assert (file.attrs["format_version"], set(file["sides"])) == (
            5,
            {"top", "bottom", "left", "right"},
        )
        for part, first in (("half", 0.5), ("node", 1)):
            position, a, b, kappa, sigma, alpha = (
                file[f"sides/left/{part}/{key}"][()] for key in rkfd.Coefficients._fields
            )
            np.testing.assert_array_equal(position, first + np.arange(6))
            np.testing.assert_allclose(
                b, np.exp(-(sigma / kappa + alpha) * TIME["step"]), rtol=1e-12
            )
            np.testing.assert_allclose(
                a, sigma * (b - 1) / (kappa * (sigma + kappa * alpha)), rtol=1e-9
            )
            assert min(kappa.min() - 1, sigma.min(), alpha.min()) >= 0
            np.testing.assert_array_equal(np.float32([a, b, kappa]), [a, b, kappa])


def test_every_export_has_the_same_values(fitted):
    for kind in ("json", "npz", "mat"):
        Path(f"a.{kind}").write_bytes(export(fitted, kind))
    whole = json.loads(Path("a.json").read_text())["axes"]["x"]
    own = fitted.sides["left"].half.a
    assert (whole["first"], whole["half"]["a"][:7], whole["half"]["kappa"][-1]) == (
        6,
        [*own[::-1], 0],
        1,
    )
    np.testing.assert_array_equal(np.load("a.npz")["x_half_a"], whole["half"]["a"])
    np.testing.assert_array_equal(
        scipy.io.loadmat("a.mat", simplify_cells=True)["sides"]["left"]["half"]["a"], own
    )


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
@pytest.mark.parametrize(("real", "wall"), [("double", "dirichlet"), ("float", "neumann")])
def test_the_c_client_is_closed_and_stays_quiet(real, wall):
    config = varied({"top": wall}, stencil={"order": 6}, n=7)
    Path("layers.csv").write_bytes(export(result := rkfd.fit(config), "csv"))
    program = steppers.compiled(".", real)
    exact = np.array(
        [
            x[steppers.inside(config)]
            for x in steppers.fields(config, steppers.wavelet_of(config), [0, 2])
        ]
    )
    found = steppers.client_fields(program, config, [0, 2], "layers.csv", durations=100)
    assert np.linalg.norm(found[: len(exact)] - exact) < 2 * result.errors[
        "field"
    ] * np.linalg.norm(exact)
    assert np.abs(found[-len(exact) :]).max() < 1e-5 * np.abs(exact).max()


def test_a_wavelet_in_a_file_is_the_same_source(fitted):
    np.savetxt("wavelet.txt", 1e9 * steppers.wavelet_of(CONFIG))
    errors = rkfd.check(fitted, varied(time={"source": {"file": "wavelet.txt"}}))
    assert errors["field"] == pytest.approx(fitted.errors["field"], rel=0.3)


@pytest.mark.slow
@pytest.mark.parametrize("centre", [7, 17])
def test_a_band_holds_for_a_wavelet_at_either_end(centre):
    config = varied(time={"source": {"band": [4, 20]}, "duration": 1.3}, n=7)
    result, late = rkfd.fit(config), np.arange(650) * 0.002 - 0.55
    wavelet = np.sin(2 * np.pi * centre * late) * np.exp(-((late / 0.14) ** 2))
    (true,) = leapfrog.errors(config, [[2, 2]], steppers.exported(result), wavelet=wavelet)
    assert true < 2 * result.errors["field"]


@pytest.mark.slow
def test_speeds_hold_for_another_model():
    result = rkfd.fit(varied(time={"speeds": [1400, 2600]}, tol=1e-3))
    other = varied({"velocity": 4000 - VELOCITY})
    assert steppers.true_errors(other, [15, 2], steppers.exported(result))[0] < 1e-3
    assert rkfd.check(result, other, tol=1e-3).status == "ok"


def test_check_sees_a_source_that_the_layers_are_not_for(fitted):
    errors = rkfd.check(
        fitted,
        varied(time={"source": {"ricker": 2}, "duration": 3}),
        tol=2 * fitted.errors["field"],
    )
    assert errors.status == "not_reached"
    with pytest.raises(rkfd.InputError, match="no place"):
        rkfd.check(fitted, varied(solver="deepwave"))


def test_more_cells_gain_far_more_than_the_textbooks():
    rows = rkfd.convergence(varied({"top": "neumann", "bottom": "neumann"}), 7).rows
    assert np.all(np.diff([row.field for row in rows]) < 0)
    assert rows[-1].textbook > 20 * rows[-1].field


def test_a_tol_out_of_reach_is_said():
    result = rkfd.fit(
        varied(
            tol=1e-9,
            time_limit=1e-3,
            solver="deepwave-scalar",
            box={"density": 1, "top": "neumann", "bottom": "neumann"},
        )
    )
    assert (result.status, "time limit" in result.warnings[-1]) == ("not_reached", True)


@pytest.mark.slow
def test_solve_runs_a_solid():
    box = {"velocity": 2, "shear_velocity": 1.1, "shape": [10, 12]}
    config = {"h": 1, "box": box, "time": {"step": 0.3, "duration": 69, "source": {"ricker": 0.06}}}
    result = rkfd.fit(config, n=5)
    solution = rkfd.solve(result, [(2, 2)], "x")
    assert solution.field.shape == (1, 40, 2, 10, 12)
    (true,) = leapfrog.errors(config, [[2, 2, 1]], steppers.exported(result))
    assert solution.error == pytest.approx(true, rel=0.04)


@pytest.mark.parametrize(
    ("config", "message"),
    [
        (varied(time={"step": 0.004}), r"time.step: .*stability limit, which is 0.00307"),
        (varied(time={"source": {"ricker": 60}}), "time.source: the mesh cannot resolve"),
        (varied(time={"source": np.zeros(99)}), "time.source: the wavelet is 0"),
        (varied(time={"source": 10}), "ricker: PEAK"),
        (varied(time={"source": {"band": [9, 3]}}), "least first"),
        (varied(time={"duration": 0.004}), "time.duration: .*unit of `step`"),
        (varied(time={"margin": 9}), "leaves no node"),
        (varied(time={"speeds": [1600, 3000]}), "Widen the range"),
        (varied(time={"kappa": True}, solver="deepwave"), "no κ"),
        (varied(frequency=5), "frequency: cannot go with `time`"),
        (varied(halfspace={"velocity": 3000}), "halfspace: layers under the box"),
        (varied({"q": 50, "shear_velocity": 900}), "box.q: .*no loss"),
        (varied({"q": 50, "density": 1}, solver="deepwave-scalar"), "box.q: .*with no q"),
        (
            varied({"epsilon": 0.1, "delta": 0.3}, {"step": 0.001}, solver="deepwave"),
            "box.delta: .*no stable",
        ),
        (varied({"conductivity": 0.1}), "no equation"),
        (varied(time={"q_frequency": 9}), "goes with `box.q`"),
        (varied(solver="deepwave-scalar"), "no density"),
        (varied(solver="gprmax"), "for light"),
        (varied(solver="deepwave", equation="light"), "equation: Deepwave has no light"),
        (varied(equation="solid"), "Add `shear_velocity`"),
        (
            varied(solver="deepwave", polarization="tm"),
            "polarization: is for electromagnetic waves",
        ),
        (RADAR | {"solver": "deepwave"}, "box.permittivity: is for electromagnetic waves"),
        (RADAR | {"polarization": "te"}, "polarization: has no effect"),
        (RADAR | {"stencil": {"order": 4}}, "stencil: gprMax has order 2"),
        (
            RADAR | {"box": GROUND | {"left": "periodic", "right": "periodic"}},
            "box.left: .*no such",
        ),
        (RADAR | {"box": GROUND | {"top": "pmc", "shape": [9, 9]}}, "box.top: .*`pec`"),
        (varied(n={"top": 3, "left": 3, "right": 3}), "n: the bottom is open"),
        (varied({"top": "free"}, n=dict.fromkeys(SIDES, 3)), "n.top: is a wall"),
        (varied(n=dict.fromkeys([*SIDES, "back"], 3)), "n.back: is a side along y"),
        (varied(time={"sources": {"z": [0, 900]}}), r"time.sources: .*outside the box"),
        (varied(time={"receivers": [[10, 10], [-20, 0]]}), r"time.receivers: .*\(-20.0, 0.0\)"),
        (varied(time={"sources": [[1, 2, 3]]}), r"time.sources: give each point as \[z, x\]"),
        (varied(time={"sources": {"y": 10}}), "time.sources.y: unknown key"),
        (varied(time={"sources": {"z": [30, 20]}}), "time.sources.z: give the least"),
        (varied(time={"sources": 5}), "time.sources: Give a region"),
        (varied(time={"sources": "absent.csv"}), "absent.csv"),
        (varied(n=101), "at most 100 cells"),
        ({"h": 10, "time": TIME}, "needs the model"),
        ({"h": 10, "frequency": 5, "box": CONFIG["box"], "solver": "deepwave"}, "Add `time`"),
    ],
)
def test_bad_input_is_refused(config, message):
    with pytest.raises(rkfd.InputError, match=message):
        rkfd.fit(config)


def test_a_step_that_deepwave_divides_is_warned_of():
    assert "divides this time step by 2" in rkfd.load_config(varied(solver="deepwave")).warnings[0]


@pytest.mark.slow
def test_the_solver_settles_the_equation_whichever_key_gives_the_speed():
    box = {"velocity": leapfrog.LIGHT / 2, "shape": GROUND["shape"]}
    named = {"box": box, "solver": "cpml", "equation": "light"}
    errors = [
        [rkfd.fit(RADAR | keys).errors["field"] for keys in pair]
        for pair in (({}, {"box": box}), ({"solver": "cpml"}, named))
    ]
    np.testing.assert_allclose(*np.transpose(errors), rtol=1e-3)


@pytest.mark.slow
def test_fit_and_check_give_one_verdict(fitted):
    error = fitted.errors["field"]
    verdicts = [rkfd.check(fitted, CONFIG, tol=share * error).status for share in (2.9, 3.1)]
    assert verdicts == ["not_reached", "ok"]
    measured = rkfd.check(fitted, CONFIG, verify=True)["field"]
    assert rkfd.check(fitted, CONFIG, tol=1.01 * measured, verify=True).status == "ok"


def test_a_problem_needs_no_config(fitted):
    arrays = {key: NodeValues(values) for key, values in CONFIG["box"].items()}
    given = CPML, SOUND, Medium(VELOCITY.shape, arrays)
    source = Wavelet("ricker", np.array([2 * np.pi * 0.002 * 10]), 250)
    facts = {"spacing": (10, 10), "source": source, "settings": Settings(6, None)}
    assert rkfd.fit(pose(*given, step=0.002, **facts)).errors == pytest.approx(fitted.errors)
    with pytest.raises(rkfd.InputError, match=r"^time.step: .*stability limit"):
        pose(*given, step=0.004, **facts)
    assert "method" not in fitted.problem.config


def test_the_layers_do_not_depend_on_the_survey(fitted):
    other = rkfd.fit(varied(time={"sources": [[90, 30]], "receivers": {"z": 20}}), n=6)
    assert (
        steppers.exported(other)["sides"]["left"]["node"]
        == (steppers.exported(fitted)["sides"]["left"]["node"])
    )
    assert other.errors["field"] < fitted.errors["field"]


def test_the_inner_cells_of_a_wide_layer_stay_plain():
    result = rkfd.fit(CONFIG, n=40)
    assert np.count_nonzero(result.sides["top"].node.a) < 15
    assert steppers.true_errors(CONFIG, [2, 2], steppers.exported(result))[0] < 1e-6


def test_a_search_for_a_tol_out_of_reach_ends_with_the_reason():
    burst = {"source": np.sin(np.arange(50) * np.pi / 25)}
    box = {"velocity": 1500, "shape": [16, 16], "top": "dirichlet", "bottom": "dirichlet"}
    result = rkfd.fit({"h": 10, "box": box, "time": TIME | burst, "tol": 1e-8})
    assert result.status == "not_reached"
    assert "the highest that the mesh carries" in result.warnings[-1]
