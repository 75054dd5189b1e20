"""The predicted errors of a Deepwave run, where one layered model alone would be wrong."""

import numpy as np
import peers
import pytest
from scipy.ndimage import gaussian_filter
from shots import deepwave_error, deepwave_shot, layered, models

import rkfd

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning"),
]
ROW = [[2, x] for x in range(1, 25, 2)]


@pytest.fixture(autouse=True)
def torch():
    (found := pytest.importorskip("torch", reason=peers.REASON)).set_num_threads(1)
    pytest.importorskip("deepwave", reason=peers.REASON)
    return found


def shares(torch, name, arrays, source, receivers, n=6, **options):
    """The true error over that which is told: of n fitted cells, and of Deepwave's own layer."""
    given = name, arrays, [source], receivers
    with rkfd.adapters.deepwave(n=n) as layers:
        found = deepwave_shot(*given, **options)
    both, (run,) = torch.cat([found, deepwave_shot(*given, **options)]), layers.runs
    return *deepwave_error(both, *given, **options) / [run.error, run.own_error], run


@pytest.mark.parametrize(
    ("name", "sent", "recorded"),
    [
        pytest.param("acoustic", "_y", "_x", marks=pytest.mark.versions),
        ("elastic", "_x", "_p"),
        ("elastic", "_pressure_rate", "_x"),
        ("acoustic_vti", "_sigma_v", "_y"),
    ],
)
def test_the_error_is_that_of_what_the_receivers_record(torch, name, sent, recorded):
    options = {"sent": sent, "recorded": recorded, "peak": 9, "accuracy": 2}
    fitted, own, run = shares(torch, name, models(name, layered()), [2, 6], ROW, **options)
    assert (1 / 6 < fitted < 3, 1 / 3 < own < 2.5) == (True, True)
    rkfd.save(run.result, "out.h5")
    assert rkfd.load("out.h5").problem.readings == run.result.problem.readings != ()


@pytest.mark.parametrize(("peak", "delay"), [(25, 1.0), (12, 1.5)])
def test_a_run_that_ends_before_the_pml_s_end_is_heard_is_no_worse(torch, peak, delay):
    """Deepwave's own PML is then far better than predicted."""
    import deepwave

    def shot(pad):
        wavelet = deepwave.wavelets.ricker(peak, 900, 0.0005, delay / peak, torch.float64)
        return deepwave.scalar(
            torch.full((44 + 2 * pad, 46 + 2 * pad), 1500.0, dtype=torch.float64), 10, 0.0005,
            source_amplitudes=wavelet[None, None], pml_freq=peak,
            source_locations=torch.tensor([[[20, 36]]]) + pad, receiver_locations=torch.tensor([[[22, 3]]]) + pad,
        )[-1].numpy()  # fmt: skip

    with rkfd.adapters.deepwave() as layers:
        fitted = shot(0)
    error, own = peers.errors(np.concatenate([fitted, shot(0)]), shot(30))
    assert error <= min(own, 3 * layers.runs[0].error)


def test_a_force_on_a_free_surface_has_its_predicted_errors(torch):
    velocity = np.full((20, 50), 2300.0)
    velocity[0] = 0
    row, options = [[0, x] for x in range(2, 48, 3)], {"pml_width": [0, 20, 20, 20], "steps": 400}
    fitted, own, _ = shares(
        torch, "elastic", models("elastic", velocity), [0, 25], row, peak=6, **options
    )
    assert (fitted < 3, 1 / 6 < own < 3) == (True, True)


def test_one_receiver_by_the_source_does_not_hear_what_grazes(torch):
    arrays, options = models("acoustic", layered((40, 150))), {"pml_width": 10, "accuracy": 2}
    own = shares(torch, "acoustic", arrays, [8, 20], [[8, 30]], 4, steps=500, **options)[1]
    assert 1 / 2.5 < own < 2.5


def test_a_far_shot_in_a_rough_model_has_its_predicted_errors(torch):
    """Bumps by a side send waves along it, which the source alone never does."""
    bumps = gaussian_filter(np.random.default_rng(0).standard_normal((50, 70)), 1.5)
    arrays = models("acoustic", 2000 * np.exp(0.08 * bumps / bumps.std()))
    row, options = [[3, x] for x in range(69)], {"step": 0.0015, "steps": 450, "accuracy": 2}
    fitted, own, _ = shares(torch, "acoustic", arrays, [25, 35], row, 7, **options)
    assert (1 / 6 < fitted < 3, 1 / 2.5 < own < 2.5) == (True, True)


def test_a_guide_that_bends_brings_a_far_side_its_mode(torch):
    z, x = np.indices((150, 70))
    bend = np.where(x < 20, np.abs(z - 140), np.abs(np.hypot(z - 115, x - 20) - 25))
    arrays = models(
        "acoustic", np.where(np.where(z < 115, np.abs(x - 45), bend) < 4.5, 2100, 2600.0)
    )
    row, options = [[6, x] for x in range(30, 60, 2)], {"step": 0.002, "steps": 600, "peak": 13}
    assert 1 / 6 < shares(torch, "acoustic", arrays, [140, 5], row, **options)[0] < 3


@pytest.mark.thorough
def test_acoustic_vti_in_3d_errs_as_predicted_by_its_top(torch):
    plane = [[1, y, x] for y in range(1, 13, 2) for x in range(1, 13, 2)]
    arrays = models("acoustic_vti", layered((13, 14, 14), 2100, 2400), 0.25, 0.03)
    options = {"peak": 14, "step": 0.0012, "steps": 200}
    assert 1 / 6 < shares(torch, "acoustic_vti", arrays, [1, 5, 7], plane, 5, **options)[0] < 3


def test_a_solid_under_a_row_of_vacuum_meets_tol_in_3_d():
    velocity = layered((12, 12, 12), 2200, 2700)
    velocity[0] = 0
    given = "elastic", models("elastic", velocity), [[2, 4, 4]], [[2, 8, x] for x in (2, 5, 8)]
    options = {"steps": 220, "step": 0.0012, "pml_width": [0] + [10] * 5}
    with rkfd.adapters.deepwave(tol=1e-2) as layers:
        found = deepwave_shot(*given, **options)
    exact = deepwave_shot(*given, pad=10, **options)
    (error,), (run,) = peers.errors(found.numpy(), exact.numpy()), layers.runs
    assert error < 3 * run.error < 1e-2
