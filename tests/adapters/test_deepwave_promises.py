"""Under rkfd, a Deepwave script does what it did, and is no less accurate."""

from contextlib import nullcontext

import numpy as np
import peers
import pytest
from shots import deepwave_error, deepwave_shot, layered, models

import rkfd

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning"),
]
ROW = [[1, x] for x in range(0, 25, 2)]
ACOUSTIC = "acoustic", models("acoustic", layered())


@pytest.fixture(autouse=True)
def torch():
    (module := pytest.importorskip("torch", reason=peers.REASON)).set_num_threads(1)
    pytest.importorskip("deepwave", reason=peers.REASON)
    return module


@pytest.fixture
def scalar(torch):
    """A run of the scalar propagator on a uniform model, which `pad` draws out on every side."""
    import deepwave

    def scalar(wavelets, speeds=(1500.0,), sources=([9, 12],), pad=0, **options):
        shots, shape = len(speeds), (20 + 2 * pad, 26 + 2 * pad)
        velocity = torch.stack([torch.full(shape, x, dtype=torch.float64) for x in speeds])
        if wavelets is not None:
            options["source_amplitudes"] = wavelets.expand(shots, len(sources), -1)
            options["source_locations"] = torch.tensor([sources] * shots) + pad
        receivers = torch.tensor([ROW] * shots) + pad
        options = {"pml_freq": 11, "accuracy": 2} | options
        return deepwave.scalar(velocity, 10, 0.0012, receiver_locations=receivers, **options)

    return scalar


def ricker(peak, steps=420):
    import deepwave
    import torch

    return deepwave.wavelets.ricker(peak, steps, 0.0012, 1.5 / peak, torch.float64)


def error(traces, exact):
    return peers.errors(traces.numpy(), exact.numpy()).max()


@pytest.mark.parametrize("aim", [{}, {"tol": 1e-3}], ids=["its own widths", "tol"])
def test_moving_a_shot_or_asking_for_a_gradient_never_changes_the_layers(torch, aim):
    def layers(source, receivers, has_gradient=False):
        arrays = [torch.tensor(x, requires_grad=has_gradient) for x in ACOUSTIC[1]]
        with rkfd.adapters.deepwave(**aim) as adapter:
            deepwave_shot("acoustic", arrays, [source], receivers, pml_width=8)
        return [x.node.a.tolist() for x in adapter.runs[0].result.sides.values()]

    first = layers([2, 12], ROW)
    assert first == layers([2, 12], ROW, True) == layers([0, 0], ROW) == layers([17, 9], [[9, 3]])


def test_the_reflections_of_a_base_and_a_monitor_survey_cancel():
    base, monitor = layered(), layered()
    monitor[12:14, 10:15] *= 1.001
    given, options = ([[1, 6]], ROW), {"accuracy": 2, "pml_width": 4}
    differences = []
    for pad in (0, 70):
        with rkfd.adapters.deepwave():
            one, two = (
                deepwave_shot("acoustic", models("acoustic", x), *given, pad, **options)
                for x in (base, monitor)
            )
        differences.append(two - one)
    assert error(*differences) < 3e-3


def test_a_weak_source_of_another_band_is_fitted_for(torch, scalar):
    wavelets = torch.stack([ricker(6), 0.05 * ricker(14)])
    run = {"wavelets": wavelets, "sources": ([17, 20], [1, 3])}
    with rkfd.adapters.deepwave(tol=2e-3):
        both, strong = (
            scalar(**run)[-1],
            scalar(**run | {"wavelets": wavelets * torch.tensor([[1], [1e-9]])})[-1],
        )
    assert error(both - strong, scalar(0.05 * ricker(14), sources=([1, 3],), pad=45)[-1]) < 2e-3


def test_each_shot_s_own_model_is_fitted_for(scalar):
    speeds = 1500.0, 3300.0
    with rkfd.adapters.deepwave(tol=1e-3) as layers:
        traces = scalar(ricker(11), speeds)[-1]
    assert error(traces, scalar(ricker(11), speeds, pad=90)[-1]) < 3 * layers.runs[0].error < 1e-3


@pytest.mark.parametrize("aim", [{"tol": 2e-3}, {"n": 4}, {"n": 24}], ids=str)
def test_runs_in_segments_have_the_layers_of_their_wavefields(torch, scalar, aim):
    """The first segment ends before the pulse, and the last has no source."""
    if not hasattr(pytest.importorskip("deepwave"), "viscoacoustic"):
        pytest.skip("`initial_state` is new in Deepwave 0.1")
    first, second, _ = ricker(11).split([40, 230, 150])
    states, traces = {}, {1500.0: [], 3300.0: []}
    with rkfd.adapters.deepwave(**aim) as layers:
        for part, options in ((first, {}), (second, {}), (None, {"nt": 150})):
            for speed, parts in traces.items():
                states[speed] = scalar(part, (speed,), initial_state=states.get(speed), **options)
                parts.append(states[speed][-1])
    for run, (speed, parts) in zip(layers.runs[-2:], traces.items(), strict=True):
        with rkfd.adapters.deepwave(run.result):
            whole = scalar(torch.cat([first, second, torch.zeros(150)]), (speed,))[-1]
        assert error(torch.cat(parts, -1), whole) < 1e-12
        true = error(whole, scalar(ricker(11), (speed,), pad=90)[-1])
        assert true < min(3 * run.error, aim.get("tol", 1))


@pytest.mark.versions
@pytest.mark.parametrize("n", [5, 12])
def test_the_wavefields_have_the_widths_that_were_asked_for(scalar, n):
    plain = scalar(ricker(11, 200), pml_width=8)
    with rkfd.adapters.deepwave(n=n) as layers:
        fitted = scalar(ricker(11, 200), pml_width=8)
    assert (layers.runs[0].widths, fitted[0].shape) == ([n] * 4, plain[0].shape)
    assert error(*(x[0][:, 8:-8, 8:-8] for x in (fitted, plain))) < 2e-2


def test_a_callback_sees_the_widths_that_were_asked_for(scalar):
    shapes = []

    def note(state):
        shapes.append(state.get_wavefield("wavefield_0", "pml").shape)

    with rkfd.adapters.deepwave(tol=1e-2) as layers:
        scalar(ricker(11), pml_width=12, forward_callback=note, callback_frequency=999)
    assert (layers.runs[0].used, shapes) == ("fitted", [(1, 44, 50)])


def test_an_option_that_rkfd_does_not_take_into_account_stands(torch):
    if not hasattr(pytest.importorskip("deepwave"), "viscoacoustic"):
        pytest.skip("`mpml_fraction` is new in Deepwave 0.1")
    given = "elastic", models("elastic", layered()), [[3, 6]], ROW
    with (
        pytest.warns(rkfd.RkfdWarning, match="mpml_fraction"),
        rkfd.adapters.deepwave(n=4) as layers,
    ):
        traces = deepwave_shot(*given, mpml_fraction=0.2)
    assert (layers.runs[0].error, layers.runs[0].widths) == (None, [20] * 4)
    assert torch.equal(traces, deepwave_shot(*given, mpml_fraction=0.2))


@pytest.mark.parametrize("transform", ["grad", "jvp", "vmap"])
def test_the_transforms_of_torch_func_work(torch, transform):
    if not hasattr(pytest.importorskip("deepwave"), "viscoacoustic"):
        pytest.skip("these are new in Deepwave 0.1")

    def misfit(velocity):
        options = {"accuracy": 2, "pml_width": 8, "steps": 130, "max_vel": 2400, "backend": "eager"}
        return deepwave_shot("scalar", [velocity], [[5, 6]], ROW, **options).square().sum()

    velocity = torch.tensor(layered())
    job = {
        "grad": lambda: torch.func.grad(misfit)(velocity),
        "jvp": lambda: torch.func.jvp(misfit, (velocity,), (velocity,))[1],
        "vmap": lambda: torch.func.vmap(misfit)(torch.stack([velocity, 1.02 * velocity])),
    }[transform]
    with rkfd.adapters.deepwave():
        fitted = job()
    assert (fitted - job()).norm() < 2e-2 * fitted.norm()


@pytest.mark.parametrize("is_checked", [True, False])
def test_a_run_that_blows_up_gets_no_error_figure(scalar, is_checked):
    if not hasattr(pytest.importorskip("deepwave"), "viscoacoustic"):
        pytest.skip("`check_output_finite` is new in Deepwave 0.1")
    with (
        rkfd.adapters.deepwave(n=4) as layers,
        pytest.raises(Exception) if is_checked else nullcontext(),
    ):
        scalar(1e307 * ricker(11), check_output_finite=is_checked)
    assert (layers.runs[0].error, "blew up" in layers.runs[0].warnings[-1]) == (None, True)


def test_a_very_small_step_with_an_abrupt_wavelet_has_a_true_error(torch):
    import deepwave

    def shot(pad):
        return deepwave.scalar(
            torch.full((14 + 2 * pad,) * 2, 1.0, dtype=torch.float64), 1, 0.01, pml_freq=0.08, pml_width=6,
            source_amplitudes=deepwave.wavelets.ricker(0.08, 3500, 0.01, 8, torch.float64)[None, None],
            source_locations=torch.tensor([[[4, 9]]]) + pad, receiver_locations=torch.tensor([[[5, 3]]]) + pad,
        )[-1]  # fmt: skip

    with rkfd.adapters.deepwave() as layers:
        traces = shot(0)
    assert error(traces, shot(24)) / 3 < layers.runs[0].error < 0.3


def test_a_wavelet_that_changes_from_run_to_run_causes_few_fits():
    with rkfd.adapters.deepwave(n=5) as layers:
        for peak in np.linspace(9, 13, 12):
            traces = deepwave_shot(*ACOUSTIC, [[1, 6]], ROW, peak=peak, accuracy=2)
    true = deepwave_error(traces, *ACOUSTIC, [[1, 6]], ROW, peak=13, accuracy=2)
    assert (sum(run.refitted for run in layers.runs) <= 2, true < 3 * layers.runs[-1].error) == (
        True,
        True,
    )


def test_a_new_model_for_each_run_soon_needs_no_more_fits():
    rng, options = np.random.default_rng(0), {"accuracy": 2, "step": 0.0015, "steps": 330}
    with rkfd.adapters.deepwave(tol=1e-3) as layers:
        for speeds in ((1500, 2700), *rng.uniform(1500, 2700, (10, 2))):
            given = "acoustic", models("acoustic", layered((20, 26), *speeds)), [[1, 6]], ROW
            traces = deepwave_shot(*given, **options)
    assert deepwave_error(traces, *given, **options) < 3 * layers.runs[-1].error < 1e-3
    assert not any(run.refitted for run in layers.runs[6:])


def test_stored_layers_that_are_too_thin_for_a_run_do_not_make_it_worse():
    row = {"z": [10, 10]}
    time = {
        "step": 0.002,
        "duration": 0.3,
        "source": {"ricker": 12},
        "sources": row,
        "receivers": row,
    }
    box = {"velocity": 1800, "shape": [60, 26]}
    stored = rkfd.fit({"h": 10, "box": box, "time": time, "solver": "deepwave", "tol": 1e-3})
    given = "acoustic", models("acoustic", np.full((60, 26), 1800.0)), [[55, 9]], [[57, 15]]
    with rkfd.adapters.deepwave(stored):
        traces = deepwave_shot(*given, accuracy=2)
    assert (stored.widths[1], deepwave_error(traces, *given, accuracy=2) < 1e-3) == (1, True)
