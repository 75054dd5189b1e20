"""What `rkfd audit` measures, finds and advises, in the real Deepwave."""

from contextlib import suppress

import numpy as np
import peers
import pytest

from rkfd.adapters.keeper import Aim

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]
torch = pytest.importorskip("torch", reason=peers.REASON)
deepwave = pytest.importorskip("deepwave", reason=peers.REASON)


def audit(tol=None, verify=True):
    from rkfd.adapters.for_deepwave.adapter import DeepwaveAdapter

    return DeepwaveAdapter(Aim(tol=tol, only_looks=True), verify)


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
    monkeypatch.setattr("rkfd.adapters.advice.fitted_for", lambda *_: None)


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
