"""Fitted layers in Devito's acoustic solver, beside its sponge."""

import time
import warnings
from dataclasses import replace

import numpy as np
from devito_shots import Shot, error, line, random_shot, two_layers

import rkfd
from benchmarks.measure import fastest, report, report_ratios
from benchmarks.open_box import ABSENT, MARMOUSI, marmousi_array


def _compared(what: str, shot: Shot, gain: float, is_timed: bool = False, known: float = 0) -> None:
    exact, layers = shot.truth(), rkfd.adapters.devito()
    solver, sponge = shot.solver(), replace(shot, nbl=40).solver()
    fitted = layers(lambda: solver.forward())
    started = time.perf_counter()
    ours = error(fitted()[0].data, exact)
    first, started = time.perf_counter() - started, time.perf_counter()
    theirs = error(sponge.forward()[0].data, exact)
    own_first = time.perf_counter() - started
    detail = f"{ours:.1e} against {theirs:.1e}; predicted {layers.runs[0].error:.1e}"
    report(
        f"{what}: {shot.nbl} cells against its 40",
        theirs / ours,
        least=gain,
        detail=detail,
        known=known,
    )
    if is_timed:
        new, old = fastest(fitted, sponge.forward, repeats=3)
        detail = (
            f"{new:.2f} s against {old:.2f}; the first shot {first:.0f} s against {own_first:.0f}"
        )
        report("  a shot's time, over the sponge's", new / old, most=1, detail=detail)


def surface() -> None:
    shape = 101, 101
    for order in (4, 8):
        shot = Shot(two_layers(shape), [[50, 2]], line(shape), 1000, 0.01, order=order, nbl=10)
        _compared(f"order {order}", shot, 3000, known=2740)
        _compared(f"order {order}, a smooth start", replace(shot, delay=1.5), 3000)


def large() -> None:
    options = {"order": 8, "nbl": 8, "dtype": np.float32}
    if MARMOUSI.exists():
        vp = marmousi_array("vp").T / 1000
        shot = Shot(vp, [[250, 2]], line(vp.shape), 4000, 0.005, 20, **options)
        _compared("Marmousi-II", shot, 100, True)
    else:
        print(ABSENT)
    shape = 120, 120, 120
    shot = Shot(two_layers(shape), [[60, 60, 2]], line(shape, every=2), 700, 0.012, **options)
    _compared("120³", shot, 100, True)


def random_runs() -> None:
    ratios, late = [], []
    for seed in range(20):
        shot = random_shot(seed)
        with rkfd.adapters.devito() as layers:
            found = shot.traces()
        ratios.append(error(found, shot.truth()) / layers.runs[0].error)
        with rkfd.adapters.devito(layers.runs[0].result), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            sizes = np.abs(replace(shot, duration=30 * shot.duration).traces()).max(axis=1)
        tenths = [part.max() for part in np.array_split(sizes, 10)]
        late.append(tenths[-1] / max(*tenths[3:6], 1e-10 * tenths[0]))
    report_ratios("20 random runs", ratios)
    report("  the field after 30 durations, over that after 10 to 18", max(late), most=1.05)
