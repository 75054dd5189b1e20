"""What people get wrong when they retype a run, and what a single shot in a rough model needs."""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import peers
import shots
import torch
from scipy.ndimage import gaussian_filter
from shots import deepwave_error, deepwave_shot, layered, models

import rkfd
from benchmarks.measure import report, report_audits, report_ratios


def _warnings(adapter, run: Callable) -> list[str]:
    with warnings.catch_warnings(record=True) as said, adapter:
        warnings.simplefilter("always")
        run()
    return [str(x.message) for x in said if x.category is rkfd.RkfdWarning]


def _slip(what: str, adapter: Callable, run: Callable, error: Callable, config: dict) -> None:
    with adapter():
        found = run()
    ours, own = np.max(error(found)), np.max(error(run()))
    report(f"{what}: no config, over its own", ours / own, most=1, detail=f"{ours:.1e}")
    said = _warnings(adapter(rkfd.fit(config)), run)
    report("  warnings with the wrong stored result", sum("not serve" in x for x in said), least=1)


def slips() -> None:
    velocity, survey = layered((50, 50), 1500, 3000), ([[2, 8]], [[2, x] for x in range(2, 48)])
    for what, stored, peak, fitted_peak in (
        ("x and z swapped", velocity.T, 10, 10),
        ("a 3 Hz fit at 1.5 Hz", velocity, 1.5, 3),
    ):
        given = "acoustic", models("acoustic", velocity), *survey
        options = {"peak": peak, "step": 0.0013, "steps": int(4000 / peak**0.8), "pml_width": 10}
        time = {
            "step": 0.0013,
            "duration": 0.0013 * options["steps"],
            "source": {"ricker": fitted_peak},
        }
        config = {"h": 10, "solver": "deepwave", "stencil": {"order": 4}, "n": 10}
        _slip(
            what,
            rkfd.adapters.deepwave,
            partial(deepwave_shot, *given, **options),
            lambda found, given=given, options=options: deepwave_error(found, *given, **options),
            config | {"box": {"velocity": stored}, "time": time},
        )
    step, rows = 0.002 / peers.LIGHT / 2**0.5, np.arange(31)[:, None] + np.zeros(45)
    time = {"step": step, "duration": 400 * step, "source": {"ricker": 2e9}}
    for what, model, stored in (
        ("y upwards", {"materials": "#material: 25 0 1 0 ground"}, np.where(rows < 18, 25.0, 1)),
        ("Debye water", shots.GROUNDS["Debye water"], np.where(rows < 13, 1, 4.9)),
    ):
        _slip(
            what,
            rkfd.adapters.gprmax,
            partial(peers.gprmax_traces, shots.gprmax_model(**model)),
            partial(shots.gprmax_error, **model),
            {
                "h": 0.002,
                "box": {"permittivity": stored},
                "time": time,
                "solver": "gprmax",
                "n": 10,
            },
        )
    soil = (
        "#soil_peplinski: 0.5 0.5 2.0 2.66 0.001 0.25 soil\n"
        "#fractal_box: 0 0 0 0.128 0.056 0.002 1.5 1 1 1 20 soil random 1"
    )
    run = partial(peers.gprmax_traces, shots.gprmax_model(extra=soil))
    box = {"permittivity": np.where(rows < 18, 5.0, 1)}
    stored = rkfd.fit({"h": 0.002, "box": box, "time": time, "solver": "gprmax", "n": 10})
    for what, given in (("random soil through the PML", None), ("  with a stored result", stored)):
        said = _warnings(rkfd.adapters.gprmax(given), run)
        report(f"{what}: warnings", sum("changes through" in x for x in said), least=1)


def rough() -> None:
    """Bumps by a side send waves along it that a far source never does."""
    ratios, audits = [], []
    for rng in map(np.random.default_rng, range(10)):
        shape = rng.integers([60, 90], [90, 160])
        bumps = gaussian_filter(rng.standard_normal(shape), rng.uniform(1.5, 6))
        velocity = layered(shape, 1700, 2300) * np.exp(
            rng.uniform(0.01, 0.08) * bumps / bumps.std()
        )
        source = [rng.choice([3, shape[0] // 2]), shape[1] // 2]
        given = (
            "acoustic",
            models("acoustic", velocity),
            [source],
            [[3, x] for x in range(shape[1] - 1)],
        )
        options = {"step": 0.0012, "steps": 900}
        with rkfd.adapters.deepwave(n=int(rng.integers(5, 10))) as layers:
            found = deepwave_shot(*given, **options)
        both = torch.cat([found, deepwave_shot(*given, **options)])
        (ours, own), (run,) = deepwave_error(both, *given, 3300, **options), layers.runs
        ratios.append(ours / run.error), audits.append(own / run.own_error)
    report_ratios("10 single shots in rough media", ratios)
    report_audits(audits)
