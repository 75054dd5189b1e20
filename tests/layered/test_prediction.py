"""The predicted error, against the stepper that is written from the manual."""

from pathlib import Path

import gallery
import leapfrog
import numpy as np
import peers
import pytest
import steppers
from hypothesis import given
from hypothesis import strategies as st
from shots import layered

import rkfd
from rkfd.layered.krylov import ritz_modes

TIME = {"step": 0.004, "duration": 0.6, "source": {"ricker": 10}}
WATER = {"h": 10, "box": {"velocity": 1500, "shape": [24, 30]}, "time": TIME}
PLATE = {
    "h": 10,
    "box": {
        "velocity": 3000,
        "shear_velocity": 1700,
        "shape": [4, 24],
        "top": "free",
        "bottom": "free",
    },
    "time": {"step": 0.002, "duration": 0.8, "source": {"ricker": 6}},
    "tol": 1e-3,
}


def ratio(config, result, shots, **options):
    return (
        leapfrog.errors(config, shots, steppers.exported(result), **options).max()
        / result.errors["field"]
    )


@given(st.integers(1, 8), st.integers(0, 99))
def test_a_few_responses_give_every_mode_of_a_small_operator(count, seed):
    rng = np.random.default_rng(seed)
    squares, shapes = (
        np.geomspace(0.1, 4, count) * (1 + 0.1j * rng.random(count)),
        rng.standard_normal((12, count)),
    )
    shifts = -(1 + 1j) * np.geomspace(0.05, 5, 14)
    responses = shapes @ (1 / (squares[:, None] - shifts))
    (found,), (mix,) = ritz_modes(shifts[None], responses[None])
    np.testing.assert_allclose(responses @ mix @ found**-0.5, shapes @ squares**-0.5, atol=1e-5)


@pytest.mark.parametrize(
    "seed",
    [
        1,
        4,
        6,
        9,
        *(pytest.param(x, marks=pytest.mark.slow) for x in (15, 23, 27, 33, 89)),
        *(pytest.param(x, marks=pytest.mark.thorough) for x in (12, 31, 50)),
    ],
    ids=lambda seed: gallery.KINDS[seed % len(gallery.KINDS)],
)
def test_a_random_model_errs_as_predicted(seed):
    kind, config, shots = gallery.problem(seed)
    least = 1 / 20 if kind == "maxwell" else 1 / 6  # a dipole's error in a small cube is overstated
    assert least < ratio(config, rkfd.fit(config), shots[:: 1 + len(shots) // 6]) < 3


@pytest.mark.parametrize(
    ("peak", "walls", "receivers"),
    [(0.5, {}, None), (1, {}, None), (2, {"top": "dirichlet"}, None), (2, {}, [[9, 11]])],
)
def test_the_corners_of_a_box_far_smaller_than_a_wavelength_count(peak, walls, receivers):
    time, heard = TIME | {"source": {"ricker": peak}, "duration": 3.5 / peak}, {}
    if receivers:
        time |= {"sources": [[20, 20]], "receivers": (10 * np.array(receivers)).tolist()}
        heard = {"receivers": receivers}
    config = {"h": 10, "box": {"velocity": 1500, "shape": [12, 14]} | walls, "time": time, "n": 4}
    assert 1 / 6 < ratio(config, rkfd.fit(config), [[2, 2]], **heard) < 3


def test_a_plate_with_backward_modes_in_its_band_errs_no_more_than_predicted():
    """Their growth is bounded from above, so the prediction is far on the safe side."""
    _, config, shots = gallery.problem(36)
    assert 1 / 20 < ratio(config, rkfd.fit(config), shots[:: 1 + len(shots) // 6]) < 3


def test_a_run_that_ends_inside_its_wavelet_is_not_fitted_for_that_end():
    config = WATER | {"time": TIME | {"source": {"ricker": 4}, "duration": 0.5}, "n": 6}
    result = rkfd.fit(config)
    assert result.errors["field"] < 2e-5  # a whole pulse gives 6e-7
    assert 1 / 6 < ratio(config, result, leapfrog.corners(config)) < 3


@pytest.mark.parametrize(
    "seed", [16, 24, 1009], ids=["sources anywhere", "a survey", "a long body"]
)
def test_a_slow_body_by_a_side_errs_as_predicted(seed):
    _, config, shots, options = gallery.slow_body(seed)
    assert 1 / 6 < ratio(config, rkfd.fit(config), shots, **options) < 3


def test_a_wave_that_the_mesh_traps_in_one_row_is_in_the_error():
    slowness = np.interp(np.arange(30), [9, 11], [1, 11.5])[:, None] + np.zeros(40)
    phase = np.arange(500) / 130
    burst = np.sin(2 * np.pi * phase) * (phase < 1)
    time = {"step": 0.7, "duration": 350, "source": burst}
    time |= {"sources": [[10, 7]], "receivers": [[10, 19]]}
    config = {"h": 1, "box": {"velocity": slowness**-0.5}, "time": time, "n": 8}
    found = ratio(config, rkfd.fit(config), [[10, 7]], wavelet=burst, receivers=[[10, 19]])
    assert 1 / 6 < found < 3


def test_a_coarse_mesh_is_told_of_and_its_error_is_true():
    config = WATER | {"time": TIME | {"source": {"ricker": 19}}, "n": 8}
    result = rkfd.fit(config)
    assert 1 / 2 < ratio(config, result, [[2, 2]]) < 3
    assert "the highest that the mesh carries" in " ".join(result.notes)


def test_a_slow_spot_far_from_the_sides_is_no_fault():
    velocity = np.full((24, 30), 1500.0)
    velocity[11:13, 14:16] = 60
    config = WATER | {"box": {"velocity": velocity}, "n": 4}
    assert 1 / 6 < ratio(config, rkfd.fit(config), [[2, 2], [10, 14]]) < 3


@pytest.mark.parametrize(
    ("survey", "shots", "receivers"),
    [
        (
            {"sources": {"z": 20}, "receivers": {"z": [20, 20]}},
            [[2, 2], [2, 15]],
            [[2, x] for x in range(2, 28)],
        ),
        (
            {"sources": [[0, 100]], "receivers": [[50, 250], [200, 20], [0, 0]]},
            [[0, 10]],
            [[5, 25], [20, 2], [0, 0]],
        ),
    ],
)
@pytest.mark.slow
def test_a_survey_has_its_own_error(survey, shots, receivers):
    config = WATER | {"time": TIME | survey | {"step": 0.003}, "stencil": {"order": 4}, "n": 5}
    rkfd.save(rkfd.fit(config), "out.h5")
    result = rkfd.load("out.h5")
    assert 1 / 2 < (share := ratio(config, result, shots, receivers=receivers)) < 3
    solution = rkfd.solve(result, np.multiply(shots, 10))
    assert (solution.error, solution.warnings) == (
        pytest.approx(share * result.errors["field"], rel=0.04),
        (),
    )
    assert "not among" in rkfd.solve(result, [(120, 120)]).warnings[0]


def test_a_side_that_the_survey_hardly_hears_is_thin():
    row = {"z": [20, 20]}
    config = WATER | {
        "box": {"velocity": 1500, "shape": [90, 24]},
        "time": TIME | {"sources": row, "receivers": row},
    }
    result = rkfd.fit(config, tol=1e-4)
    top, bottom, *_ = result.widths
    assert (bottom, top > 3, result.status) == (1, True, "ok")
    receivers = [[2, x] for x in range(2, 22)]
    assert (
        ratio(config, result, [[2, 2], [2, 12]], receivers=receivers) * result.errors["field"]
        < 1e-4
    )
    again = rkfd.fit(config, n=dict(zip(steppers.SIDES[2], result.widths, strict=True)))
    assert again.widths == result.widths


@pytest.mark.parametrize(
    "text", ["20 30\n40 100\n", "x,z\n30,20\n100,40\n", "station;depth;x\nA;20,0;30\nB;40;100,0\n"]
)
def test_points_come_from_a_file(text, write):
    problem = rkfd.load_config(
        WATER | {"time": TIME | {"receivers": {"file": write("places.csv", text)}}}
    )
    assert problem.receivers.nodes.tolist() == [[2, 3], [4, 10]]


def test_a_wavelet_outside_the_band_does_not_look_good():
    result = rkfd.fit(WATER | {"time": TIME | {"source": {"band": [5, 14]}}, "n": 5})
    (said,) = [note for note in result.notes if "impulse" in note]
    (true,) = leapfrog.errors(WATER, [[2, 2]], steppers.exported(result), wavelet=np.eye(150)[0])
    assert true / 3 < float(said.partition("about ")[2].partition(". ")[0]) < 3 * true
    wide = rkfd.check(
        result, WATER | {"time": TIME | {"source": {"ricker": 20}}}, tol=2 * result.errors["field"]
    )
    assert wide.status == "not_reached"


@pytest.mark.slow
def test_late_growth_is_told_of_before_it_comes():
    result = rkfd.fit(PLATE)
    assert (result.status, "may grow in a run longer than" in result.warnings[0]) == ("ok", True)
    sizes = leapfrog.sizes(PLATE, [0, 2, 0], steppers.exported(result), 60)
    assert sizes[-1] > 1 > sizes[1 : 1 + int(result.safe_duration / 0.8)].max()
    longer = rkfd.check(result, PLATE | {"time": PLATE["time"] | {"duration": 24}})
    assert (longer.status, longer["field"] > 1) == ("not_reached", True)
    rkfd.save(result, "out.h5")
    assert rkfd.load("out.h5").safe_duration == result.safe_duration


def test_verify_measures_the_worst_source():
    result = rkfd.fit(WATER, n=4, verify=True)
    measured = float(result.notes[-1].rpartition(" ")[2][:-1])
    true = leapfrog.errors(WATER, [[2, 2], [2, 15]], steppers.exported(result)).max()
    assert measured == pytest.approx(true, rel=0.05)
    assert result.errors["field"] > 0.99 * measured


@pytest.mark.slow
def test_the_sources_that_rkfd_chooses_lie_under_a_vacuum():
    ground = 1.0 * (np.arange(18) > 9)[:, None] + np.zeros(14)
    box = {"velocity": 3000 * ground, "shear_velocity": 1700 * ground, "density": 2000 * ground}
    time = {"step": 0.0015, "duration": 0.3, "source": {"ricker": 12}}
    result = rkfd.fit({"h": 10, "box": box, "time": time, "solver": "deepwave"}, n=4, verify=True)
    solution = rkfd.solve(result)
    assert solution.sources[0, 0] > 90
    assert 0 < solution.error < 3 * result.errors["field"]


@pytest.mark.slow
def test_a_surface_wave_at_the_mesh_s_cutoff_does_not_resonate_in_a_large_model():
    """A PML reflects about as much in a model that is twice as wide."""

    def predicted(nodes):
        velocity = layered((nodes,) * 3, 2200, 2700)
        velocity[0] = 0
        box = {"velocity": velocity, "shear_velocity": velocity / np.sqrt(3), "top": "rigid"}
        box["density"] = 2000 * (velocity > 0)
        places = range(20, 10 * nodes - 20, 50)
        time = {"step": 0.0012, "duration": 0.42, "source": {"ricker": 12}}
        time |= {
            "sources": [[20, 60, 60]],
            "receivers": [[20, y, x] for y in places for x in places],
        }
        config = {"h": 10, "box": box, "time": time, "solver": "deepwave", "stencil": {"order": 4}}
        return rkfd.fit(config, n=8).errors["field"]

    assert predicted(60) < 5 * predicted(30)


def test_metal_with_a_gap_does_not_hide_a_side():
    eps = np.ones((22, 26))
    eps[12, 4:-2] = 1e8
    survey = {"sources": [[0.018, 0.006]], "receivers": [[0.028, 0.02], [0.008, 0.04]]}
    config = peers.ground(eps.shape, duration=1.1e-9) | {"solver": "cpml", "n": 4}
    config |= {"box": {"permittivity": eps}, "time": config["time"] | survey}
    result = rkfd.fit(config)
    assert 1 / 6 < ratio(config, result, [[9, 3]], receivers=[[14, 10], [4, 20]]) < 3


def test_the_time_limit_holds_with_n():
    hasty = rkfd.fit(WATER, n=7, time_limit=1e-3)
    assert "time limit" in hasty.notes[-1]
    assert 1 / 2 < ratio(WATER, hasty, [[2, 2], [12, 15]]) < 3


@pytest.mark.thorough
def test_a_solids_interface_next_to_the_sources_is_allowed_for():
    _, config, shots = gallery.problem(78)
    assert 1 / 6 < ratio(config, rkfd.fit(config), shots) < 3


@pytest.mark.slow
def test_a_mode_that_rings_on_one_layer_is_told_of():
    """It lives by the free surface's corner, and never reaches the opposite layer."""
    result = rkfd.load(Path(__file__).parents[1] / "data/ringing_soil.h5")
    _, config, shots = gallery.problem(53)
    (said,) = [x for x in rkfd.check(result, result.problem).warnings if "may grow" in x]
    safe = float(said.partition("which is ")[2].split()[0])
    sizes = leapfrog.sizes(config, shots[0], steppers.exported(result), 12)
    assert 1 <= safe <= np.argmin(sizes) < 8 < sizes[-1] / sizes.min()
