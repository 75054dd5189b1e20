"""What `rkfd audit` measures, finds and advises, in the real Deepwave."""

from contextlib import suppress

import numpy as np
import peers
import pytest

import rkfd
from rkfd.adapters.chooser import PmlRequest

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]
torch = pytest.importorskip("torch", reason=peers.REASON)
deepwave = pytest.importorskip("deepwave", reason=peers.REASON)


def audit(tol=None, verify=True):
    from rkfd.adapters.for_deepwave.adapter import DeepwaveAdapter

    return DeepwaveAdapter(PmlRequest(tol=tol, is_audit=True), verify)


def shot(
    shape=(30, 40),
    source=(15, 12),
    row=12,
    peak=10,
    delay=1.5,
    steps=350,
    dtype=torch.float64,
    pad=0,
    **options,
):
    velocity = torch.full(tuple(n + 2 * pad for n in shape), 1500.0, dtype=dtype)
    receivers = [[row, x] for x in range(2, shape[1] - 2, 3)]
    wavelet = deepwave.wavelets.ricker(peak, steps, 0.002, delay / peak, dtype=dtype)
    return deepwave.acoustic(
        velocity,
        torch.ones_like(velocity),
        10,
        0.002,
        source_amplitudes_volume_rate=wavelet[None, None],
        source_locations_volume_rate=torch.tensor([[source]]) + pad,
        receiver_locations_p=torch.tensor([receivers]) + pad,
        **{"pml_freq": peak, "pml_width": 20} | options,
    ).receiver_amplitudes_p.numpy()


def plate():
    vp, vs, rho = (torch.full((14, 40), x, dtype=torch.float64) for x in (3000.0, 1650.0, 2000.0))
    vp[[0, -1]] = vs[[0, -1]] = rho[[0, -1]] = 0
    wavelet = deepwave.wavelets.ricker(12, 4000, 0.001, 0.125, dtype=torch.float64)
    deepwave.elastic(
        *deepwave.vpvsrho_to_lambmubuoyancy(vp, vs, rho),
        10,
        0.001,
        pml_width=[0, 0, 12, 12],
        pml_freq=12,
        source_amplitudes_y=wavelet[None, None],
        source_locations_y=torch.tensor([[[2, 10]]]),
        receiver_locations_y=torch.tensor([[[2, 30]]]),
    )


def error(traces, exact):
    return np.linalg.norm(traces - exact) / np.linalg.norm(exact)


CAUSES = {
    None: {},
    "thin-layer": {"pml_width": [20, 20, 20, 3]},
    "grazing": {"shape": (40, 160), "source": (1, 5), "row": 1, "steps": 600, "pml_width": 8},
    "abrupt-wavelet": {"delay": 0.3},
    "coarse-mesh": {"peak": 35},
    "pml-freq": {"pml_freq": 100},
    "rounding": {"dtype": torch.float32, "pml_width": 100},
}


@pytest.fixture
def no_fit(monkeypatch):
    """The fit is most of an audit's time, and no cause depends on it."""
    monkeypatch.setattr("rkfd.adapters.adapter.Adapter._keep_trials", lambda *_: None)


@pytest.mark.parametrize("cause", CAUSES)
def test_audit_names_the_cause_and_no_other(cause, no_fit):
    with audit() as adapter:
        traces = shot(**CAUSES[cause])
    (run,) = adapter.runs
    assert [finding.cause for finding in run.findings] == [cause] * bool(cause)
    if cause != "rounding":
        exact = shot(**CAUSES[cause] | {"pad": 60 + 40 * (cause == "grazing")})
        assert run.measured == pytest.approx(error(traces, exact), rel=0.1)
    sides = {"thin-layer": ("right",), "grazing": ("top",)}
    assert cause not in sides or run.findings[0].sides == sides[cause]


def test_a_plate_grows_in_its_layers(no_fit):
    with audit() as adapter, suppress(deepwave.DeepwaveFloatingPointError):
        plate()
    assert [finding.cause for finding in adapter.runs[0].findings] == ["growth-in-layer"]


@pytest.mark.parametrize("tol", [None, 1e-4])
def test_the_advice_is_what_run_then_gives(tol):
    with audit(tol) as adapter:
        traces = shot()
    (run,), exact = adapter.runs, shot(pad=60)
    with rkfd.adapters.deepwave():
        advised = shot(pml_width=run.cells_needed)
    assert max(run.cells_needed) < 10
    assert error(advised, exact) < (tol or error(traces, exact))
    assert error(advised, exact) == pytest.approx(run.advice.error, rel=0.2)


def test_a_default_pml_that_gains_nothing_from_more_cells_is_not_called_thin():
    exact = shot(pad=60, steps=600)
    own, doubled = (error(shot(pml_width=n, steps=600), exact) for n in (10, 20))
    with audit(tol=own / 3) as adapter:
        shot(pml_width=10, steps=600)
    assert doubled > own / 1.2
    assert [finding.cause for finding in adapter.runs[0].findings] == ["profile"]


def test_a_wide_fitted_pml_beside_a_free_surface_is_measured():
    with rkfd.adapters.deepwave(n=24, verify=True) as adapter:
        shot(pml_width=[0, 24, 24, 24])
    assert adapter.runs[0].measured < 1e-6
    assert adapter.runs[0].warnings == ()


def test_thin_fitted_references_measure_what_a_padded_run_does(monkeypatch):
    """They are used where the usual references would take most of the time."""
    monkeypatch.setattr("rkfd.adapters.auditor.EXTRA_TIME", 0)
    monkeypatch.setattr("rkfd.adapters.measurement.MOST_REFERENCES", 0)
    with audit() as adapter:
        traces = shot()
    assert adapter.runs[0].measured == pytest.approx(error(traces, shot(pad=60)), rel=0.1)


def test_no_verify_keeps_a_margin_of_three_and_names_a_wrong_pml_freq():
    with audit(verify=False) as adapter:
        shot(), shot(pml_freq=100)
    usual, mistuned = adapter.runs
    assert (usual.measured, usual.advice.is_measured, usual.findings) == (None, False, ())
    assert 3 * usual.advice.error <= usual.own_error
    assert [finding.cause for finding in mistuned.findings] == ["pml-freq"]


def born(pad):
    velocity = torch.full((30 + 2 * pad, 40 + 2 * pad), 1500.0, dtype=torch.float64)
    scatter = torch.zeros_like(velocity)
    scatter[20 + pad, 20 + pad] = 1
    wavelets = deepwave.wavelets.ricker(10, 350, 0.002, 0.15, dtype=torch.float64).repeat(1, 2, 1)
    velocity[:, 25 + pad :] = 2100  # so that Deepwave scales the two sources differently
    return deepwave.scalar_born(
        velocity,
        grid_spacing=10,
        dt=0.002,
        dv=scatter,
        pml_freq=10,
        pml_width=8,
        source_amplitudes=wavelets,
        source_locations=torch.tensor([[[12, 12], [1, 38]]]) + pad,
        sc_receiver_locations=torch.tensor([[[2, 5], [2, 30]]]) + pad,
    )[-1].numpy()


def released(pad):
    """A run with no source and no receiver, from a given wavefield."""
    y, x = torch.meshgrid(*[torch.arange(-15.0 - pad, 16 + pad).double()] * 2, indexing="ij")
    field = torch.nn.functional.pad(torch.exp(-(x**2 + y**2) / 12)[None], [6] * 4)
    options = {"wavefield_0": field, "wavefield_m1": field, "pml_width": 6, "pml_freq": 10}
    last = deepwave.scalar(torch.full_like(x, 1500), 10, 0.002, nt=80, **options)[0]
    return last[0, 6 + pad : 37 + pad, 6 + pad : 37 + pad].numpy()


def in_segments(pad):
    velocity, state, parts = torch.full((30 + 2 * pad, 40 + 2 * pad), 1500.0).double(), None, []
    for wavelet in deepwave.wavelets.ricker(10, 350, 0.002, 0.15).double().split([100, 250]):
        state = deepwave.scalar(
            velocity,
            10,
            0.002,
            pml_freq=10,
            source_amplitudes=wavelet[None, None],
            source_locations=torch.tensor([[[12, 12]]]) + pad,
            receiver_locations=torch.tensor([[[2, 30]]]) + pad,
            initial_state=state,
        )
        parts.append(state[-1].numpy())
    return np.concatenate(parts, axis=-1)


@pytest.mark.parametrize("job", [born, released, in_segments])
def test_any_run_is_measured_by_what_it_records(job, no_fit):
    with audit() as adapter:
        recorded = job(0)
    assert adapter.runs[-1].measured == pytest.approx(error(recorded, job(80)), rel=0.1)
