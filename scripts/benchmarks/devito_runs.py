"""The fitted PML in Devito's seismic solvers, against their sponge. `nbl` is 40 in both."""

import time
import warnings
from dataclasses import replace

import numpy as np
from devito_shots import Shot, error, line, random_shot, traces_of, two_layers

import rkfd
from benchmarks.measure import fastest, report, report_ratios
from benchmarks.open_box import ABSENT, MARMOUSI, marmousi_array

KINDS = {
    "acoustic": {},
    "elastic": {"kind": "elastic"},
    "viscoelastic": {"kind": "viscoelastic"},
    "viscoacoustic, first order": {"kind": "viscoacoustic", "options": {"time_order": 1}},
    "viscoacoustic, second order": {"kind": "viscoacoustic", "options": {"time_order": 2}},
}


def _reflection(what: str, shot: Shot, gain: float) -> None:
    # The reference has the shot's own precision, so that the difference is the reflection alone.
    exact, solver = shot.truth(shot.dtype), shot.solver()
    with rkfd.adapters.devito() as layers:
        ours = error(traces_of(solver.forward()), exact)
    theirs, (run,) = error(traces_of(solver.forward()), exact), layers.runs
    detail = f"{ours:.1e} against {theirs:.1e}; predicted {run.error:.1e}; {max(run.widths)} cells"
    report(f"{what}: times less reflection", theirs / ours, least=gain, detail=detail)


def _time(what: str, shot: Shot, most: float, known: float = 0) -> None:
    solver, layers = shot.solver(), rkfd.adapters.devito(tol=1e-3)
    jobs, firsts = (layers(lambda: solver.forward()), solver.forward), []
    for job in jobs:
        started = time.perf_counter()
        job()
        firsts.append(time.perf_counter() - started)
    new, old = fastest(*jobs, repeats=2)
    detail = (
        f"{new:.2f} s against {old:.2f}; the first shot {firsts[0]:.0f} s against "
        f"{firsts[1]:.0f}; widths {layers.runs[0].widths}"
    )
    report(f"{what}: a shot's time over the sponge's", new / old, most, None, detail, known)


def surface() -> None:
    shape = 101, 101
    shot = Shot(two_layers(shape), [[50, 2]], line(shape), 1000, 0.01, nbl=40, delay=1.5)
    _reflection("acoustic, Devito's own wavelet", replace(shot, delay=1), 300)
    _reflection("acoustic, order 8", replace(shot, order=8), 300)
    for name, kind in KINDS.items():
        # The S waves are slower, so a solid has a lower frequency on the same mesh.
        slower = {"peak": 0.006, "duration": 1600, "dt": 1.8} if "elastic" in name else {}
        _reflection(name, replace(shot, **kind, **slower), 300)


def large() -> None:
    options = {"order": 8, "nbl": 40, "dtype": np.float32, "delay": 1.5}
    if MARMOUSI.exists():
        vp = marmousi_array("vp").T / 1000
        shot = Shot(vp, [[250, 2]], line(vp.shape), 4000, 0.005, 20, **options)
        _reflection("Marmousi-II", shot, 300)
        _time("Marmousi-II", shot, 1)
    else:
        print(ABSENT)
    shape = 120, 120, 120
    shot = Shot(two_layers(shape), [[60, 60, 2]], line(shape, every=2), 700, 0.012, **options)
    _time("120³, acoustic", shot, 0.4, known=0.64)
    _time("120³, elastic", replace(shot, kind="elastic", order=4, peak=0.006), 0.4, known=0.6)


def random_runs() -> None:
    ratios, late, kinds = [], [], list(KINDS.values())
    for seed in range(20):
        shot = replace(random_shot(seed), **kinds[seed // 2 % len(kinds)])
        shot = replace(shot, dt=0.8 * float(shot.solver().dt))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            with rkfd.adapters.devito() as layers:
                traces = shot.traces()
            (run,) = layers.runs
            ratios.append(error(traces, shot.truth()) / run.error)
            if not run.result or (run.result.safe_duration or np.inf) < 30 * shot.duration:
                continue
            with rkfd.adapters.devito(run.result):
                longer = replace(shot, duration=30 * shot.duration).traces()
        tenths = [part.max() for part in np.array_split(np.abs(longer[0]).max(axis=1), 10)]
        late.append(tenths[-1] / max(*tenths[3:6], 1e-10 * tenths[0]))
    report_ratios("20 random runs", ratios)
    detail = f"{len(late)} runs with no shorter safe duration"
    # The known miss is a viscoacoustic run of second order in time, whose wavelet starts abruptly.
    # It leaves a static field, which drifts linearly from 1.1e-5 to 2.9e-5 of the peak.
    what = "  the field after 30 durations, over that after 10 to 18"
    report(what, max(late), most=1.05, detail=detail, known=1.6)
