"""The Deepwave adapter with no config, in the real solver."""

import threading
import warnings

import numpy as np
import peers
import pytest
from shots import deepwave_error, deepwave_shot, layered, models

import rkfd

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings(
        "ignore::UserWarning", "ignore::DeprecationWarning", "error::rkfd.RkfdWarning"
    ),
]
ROW = [[1, x] for x in range(0, 25, 2)]
SHOT = [[1, 6]], ROW
ACOUSTIC = "acoustic", models("acoustic", layered())
HILL = np.where(np.arange(20)[:, None] < 5 - 3 * np.sin(np.arange(26) / 8), 0, layered())


@pytest.fixture(autouse=True)
def torch():
    (found := pytest.importorskip("torch", reason=peers.REASON)).set_num_threads(1)
    pytest.importorskip("deepwave", reason=peers.REASON)
    return found


def newer():
    if not hasattr(pytest.importorskip("deepwave"), "viscoacoustic"):
        pytest.skip("this is new in Deepwave 0.1")


@pytest.mark.parametrize(
    ("name", "velocity", "survey", "options"),
    [
        ("scalar", layered(), ([[0, 0], [0, 12]], ROW), {"peak": [12, 9], "max_vel": 2600}),
        ("acoustic", layered(), SHOT, {"step": 0.004, "steps": 125, "pml_width": [0, 20, 20, 20]}),
        ("acoustic", layered((60,)), ([[5]], [[9], [50]]), {}),
        ("elastic", layered(), ([[3, 6]], ROW), {"peak": 8, "accuracy": 2}),
        pytest.param(
            "elastic",
            HILL,
            ([[7, 6]], [[6, x] for x in range(1, 24, 2)]),
            {"peak": 8, "accuracy": 2},
            marks=pytest.mark.thorough,
        ),
        (
            "viscoacoustic",
            layered(),
            SHOT,
            {"boundary": ["free", "pml", "pml", "pml"], "pml_width": [0, 9, 9, 9]},
        ),
        ("acoustic_vti", layered(), ([[3, 6]], ROW), {"accuracy": 2}),
        ("elastic_vti", layered(), ([[3, 6]], ROW), {"peak": 8, "accuracy": 2}),
    ],
    ids=[
        "two shots",
        "divided step",
        "1-D",
        "elastic",
        "hill",
        "loss",
        "acoustic VTI",
        "elastic VTI",
    ],
)
def test_the_error_of_a_run_is_true(name, velocity, survey, options):
    if name not in ("scalar", "acoustic", "elastic"):
        newer()
    arrays = models(name, velocity)
    with warnings.catch_warnings(), rkfd.adapters.deepwave(n=6, verify=True) as layers:
        warnings.filterwarnings("ignore", ".*may grow")
        found = deepwave_shot(name, arrays, *survey, **options)
    (run,), true = layers.runs, deepwave_error(found, name, arrays, *survey, **options).max()
    assert (run.used, run.refitted, max(run.widths)) == ("fitted", True, 6)
    assert run.error / 8 < true < 3 * run.error
    assert run.measured == pytest.approx(true, rel=0.15)
    rkfd.save(run.result, "out.h5")
    assert rkfd.check("out.h5", rkfd.load("out.h5").problem)["field"] == pytest.approx(
        run.error, rel=0.01
    )


def test_layers_are_kept_while_they_serve():
    layers = rkfd.adapters.deepwave(tol=1e-3)
    for change, column, peak in [
        (1, 4, 12),
        (1.01, 4, 12),
        (1.01, 9, 12),
        (1.02, 20, 12),
        (1, 14, 12),
        (1, 14, 5),
    ]:
        arrays, survey = models("acoustic", change * layered()), ([[1, column]], ROW)
        with layers:
            found = deepwave_shot("acoustic", arrays, *survey, peak=peak, accuracy=2, steps=330)
        assert (
            deepwave_error(found, "acoustic", arrays, *survey, peak=peak, accuracy=2, steps=330)
            < 1e-3
        )
    fits = [run.refitted for run in layers.runs]
    assert (fits[0], any(fits[1:5])) == (True, False)


@pytest.mark.versions
def test_a_fitted_layer_gains_what_it_says():
    with rkfd.adapters.deepwave(verify=True) as layers:
        found = deepwave_shot(*ACOUSTIC, *SHOT, accuracy=2, pml_width=4)
    (run,), (true,) = layers.runs, deepwave_error(found, *ACOUSTIC, *SHOT, accuracy=2)
    assert run.measured == pytest.approx(true, rel=0.1)
    assert true < min(3 * run.error, run.own_error / 5)


def test_a_stored_result_is_used_only_while_it_is_accurate():
    config = {
        "h": 10,
        "solver": "deepwave",
        "box": {"velocity": layered((26, 26), 1500, 2000)},
        "n": 6,
    }
    stored = rkfd.fit(config | {"time": {"step": 0.002, "duration": 0.7, "source": {"ricker": 12}}})
    same, options = config["box"]["velocity"], {"pml_width": 6, "accuracy": 2, "steps": 350}
    survey = [[2, 6]], [[2, x] for x in range(2, 24)]
    with rkfd.adapters.deepwave(stored) as layers:
        deepwave_shot("acoustic", models("acoustic", same), *survey, **options)
    assert (layers.runs[0].result, layers.runs[0].refitted) == (stored, False)
    given = "acoustic", models("acoustic", same), *survey
    with rkfd.adapters.deepwave(stored) as layers:
        found = deepwave_shot(*given, peak=3, **options)
    (run,) = layers.runs
    assert (run.result is stored, run.refitted, run.widths) == (False, True, stored.widths)
    assert deepwave_error(found, *given, peak=3, **options) < 3 * run.error


def test_a_run_that_cannot_be_fitted_keeps_its_own_layer(torch):
    import deepwave

    def run():
        start = torch.zeros(1, 30, 36, dtype=torch.float64)
        start[0, 15, 15] = 1
        return deepwave.scalar(
            torch.tensor(layered()), 10, 0.002, wavefield_0=start, nt=99, pml_width=5, pml_freq=9
        )[0]

    with (
        pytest.warns(rkfd.RkfdWarning, match="is left unchanged"),
        rkfd.adapters.deepwave(n=3) as layers,
    ):
        found = run()
    assert (layers.runs[0].used, torch.equal(found, run())) == ("own", True)


@pytest.fixture(scope="module")
def for_gradients():
    return rkfd.adapters.deepwave(n=4)


@pytest.mark.versions
@pytest.mark.parametrize("is_inside", [True, False])
@pytest.mark.parametrize("kind", ["segments", "reentrant", "torch"])
def test_a_checkpoint_gives_the_same_gradient(torch, for_gradients, kind, is_inside):
    from torch.utils.checkpoint import checkpoint

    def misfit(velocity, **options):
        arrays = [velocity, torch.tensor(ACOUSTIC[1][1])]
        return deepwave_shot("acoustic", arrays, *SHOT, accuracy=2, **options).square().sum()

    def gradient(function, is_inside=True):
        velocity = torch.tensor(layered(), requires_grad=True)
        with for_gradients:
            loss = function(velocity)
            loss.backward() if is_inside else None
        None if is_inside else loss.backward()
        return velocity.grad

    newer() if kind == "segments" else None
    plain, count = gradient(misfit), len(for_gradients.runs)
    found = gradient(
        (lambda v: misfit(v, checkpoint_segments=3))
        if kind == "segments"
        else lambda v: checkpoint(misfit, v, use_reentrant=kind == "reentrant"),
        is_inside,
    )
    assert ((found - plain).norm() < 1e-10 * plain.norm(), len(for_gradients.runs)) == (
        True,
        count + 1,
    )
    change = torch.tensor(np.random.default_rng(0).standard_normal(plain.shape))
    with for_gradients:
        slope = (
            misfit(torch.tensor(layered()) + 0.01 * change)
            - misfit(torch.tensor(layered()) - 0.01 * change)
        ) / 0.02
    assert float((found * change).sum()) == pytest.approx(float(slope), rel=1e-6)


def test_a_run_in_two_parts_keeps_its_layers(torch):
    import deepwave

    newer()
    wavelet = deepwave.wavelets.ricker(12, 250, 0.0016, 0.125, torch.float64)[None, None]
    places = {
        "source_locations": torch.tensor([SHOT[0]]),
        "receiver_locations": torch.tensor([ROW]),
    }
    module, layers = deepwave.Scalar(torch.tensor(layered()), 10), rkfd.adapters.deepwave(n=5)
    for _ in range(2):
        parts, state = [], None
        with layers:
            for part in wavelet.chunk(2, dim=-1):
                state = module(
                    0.0016, source_amplitudes=part, initial_state=state, pml_freq=12, **places
                )
                parts.append(state[-1])
        (true,) = deepwave_error(torch.cat(parts, -1), "scalar", [layered()], *SHOT, step=0.0016)
        assert layers.runs[-1].result is layers.runs[-2].result
        assert layers.runs[-1].error / 6 < true < 3 * layers.runs[-1].error


def test_born_modelling_a_padded_survey_and_sources_between_nodes(torch):
    import deepwave

    newer()
    velocity, wavelet = (
        torch.tensor(layered((20, 60))),
        deepwave.wavelets.ricker(12, 200, 0.002, 0.125, torch.float64),
    )
    scatter = torch.zeros_like(velocity)
    scatter[12, 5:55:4] = 50

    def run(column, **options):
        places = torch.tensor([[[4.3, column + x] for x in (0.4, 5.0, 9.5)]], dtype=torch.float64)
        return deepwave.scalar_born(
            velocity, 10, 0.002, dv=scatter, source_amplitudes=wavelet[None, None], source_locations=places[:, :1],
            sc_receiver_locations=places[:, 1:], survey_pad=[None, None, 6, 6], pml_freq=12, accuracy=2, **options,
        )[-1]  # fmt: skip

    layers = rkfd.adapters.deepwave(tol=1e-2)
    for column in (4, 20, 30, 40):
        with layers:
            found = run(column)
        exact = run(column, pml_width=60)
        assert (found - exact).norm() < 1e-2 * exact.norm()
    assert not layers.runs[-1].refitted


@pytest.mark.versions
def test_threads_and_nested_blocks_have_their_own_layers_and_leave_the_solver_as_it_was(torch):
    import deepwave

    def shot():
        return deepwave_shot(*ACOUSTIC, *SHOT, accuracy=2, pml_width=4)

    common = getattr(deepwave, "_common", None) or deepwave.common
    original, own, adapters = (
        common.setup_propagator,
        shot(),
        [rkfd.adapters.deepwave(n=n) for n in (2, 3)],
    )
    with adapters[0]:
        with adapters[1]:
            inner = shot()
        alone = [shot(), inner]
    found, meeting = {}, threading.Barrier(3)

    def work(index):
        with adapters[index]:
            meeting.wait()
            found[index] = shot()
            meeting.wait()

    threads = [threading.Thread(target=work, args=(index,)) for index in (0, 1)]
    [thread.start() for thread in threads]
    meeting.wait()
    outside = shot()
    meeting.wait()
    [thread.join() for thread in threads]
    assert all(map(torch.equal, [found[0], found[1], outside], [*alone, own]))
    with pytest.raises(ZeroDivisionError), adapters[0]:
        _ = 1 / 0
    assert common.setup_propagator is original
    assert not torch.equal(*alone)
