"""PMLs in the time domain. The truth is always a domain too large for reflections to return."""

import tempfile
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from time import process_time

import gallery
import leapfrog
import numpy as np
import peers
import steppers
from scipy.ndimage import gaussian_filter

import rkfd
from benchmarks.measure import (
    FLOOR,
    command,
    config_file,
    fastest,
    processes,
    report,
)
from benchmarks.open_box import ABSENT, MARMOUSI, marmousi_array
from rkfd.results.exports import export

warnings.filterwarnings("ignore", ".*zero-width PML")
GROWING = ("soil", "ice", "plate", "base", "fluid-layer")
LONG_RUN, GROWN = 60, 30  # durations; and times the least that the field has been


def uniform() -> None:
    time = {"step": 0.5, "duration": 350, "source": {"ricker": 1 / 25}, "margin": 3}
    config = {"h": 1, "box": {"velocity": np.ones((80, 80))}, "time": time}
    nodes, results = [[3, 3], [3, 40], [40, 40]], [rkfd.fit(config, n=n) for n in (6, 10)]
    with tempfile.TemporaryDirectory() as folder:
        program, table = steppers.compiled(folder), Path(folder) / "layers.csv"
        exact = np.array([steppers.client_fields(program, config, node) for node in nodes])
        for result, target in zip(results, (7e-6, 4e-8), strict=True):
            table.write_bytes(export(result, "csv"))
            found = np.array([steppers.client_fields(program, config, x, table) for x in nodes])
            detail = f"predicted {result.errors['field']:.1e}"
            error = peers.errors(found, exact).max()
            report(f"uniform, {result.n} cells: error", error, most=target, detail=detail)


def long_runs() -> None:
    growth = []
    with tempfile.TemporaryDirectory() as folder:
        programs = [steppers.compiled(folder, real) for real in ("double", "float")]
        for seed in range(30):
            config, nodes = steppers.random_model(seed)
            result = rkfd.fit(config, tol=(1e-3, 1e-4, 1e-5)[seed % 3])
            (table := Path(folder) / "layers.csv").write_bytes(export(result, "csv"))
            for program in programs:
                run = steppers.client_fields(program, config, nodes[1], table, 100, every=37)
                sizes = np.abs(run).reshape(len(run), -1).max(axis=1)
                growth.append(np.nan_to_num(sizes[-len(run) // 10 :].max() / sizes.max(), nan=1))
    for name, found in (("double", growth[::2]), ("single", growth[1::2])):
        report(f"30 fluids after 100 durations, over the peak: {name}", max(found), most=0.1)


def marmousi(solver: str = "deepwave", first_row: int = 0) -> dict:
    keys = {"velocity": "vp"} | ({"density": "rho"} if solver == "deepwave" else {})
    keys |= {"shear_velocity": "vs"} if first_row else {}
    box = {key: marmousi_array(name)[first_row::3, ::3] for key, name in keys.items()}
    duration, peak = (10, 1.1) if first_row else (8, 1.7)
    time = {"step": 0.005, "duration": duration, "source": {"ricker": peak}}
    return {"h": 60, "box": box, "time": time, "stencil": {"order": 4}, "solver": solver}


def surface_survey(solver: str) -> dict:
    keys = {"velocity": "vp"} | ({"density": "rho"} if solver == "deepwave" else {})
    box, row = {key: marmousi_array(name)[::2, ::2] for key, name in keys.items()}, {"z": [80, 80]}
    time = {
        "step": 0.0032,
        "duration": 3.84,
        "source": {"ricker": 3},
        "sources": row,
        "receivers": row,
    }
    return {"h": 40, "box": box, "time": time, "stencil": {"order": 4}, "solver": solver}


def deepwave() -> None:
    if not MARMOUSI.exists():
        return print(ABSENT)
    shots, row = [[2, 2], [3, 80], [30, 60], [47, 164]], [[2, x] for x in (2, 60, 125, 247)]
    cases = (
        ("acoustic", marmousi(), 10, shots, 1e-5, 0),
        ("scalar", marmousi("deepwave-scalar"), 20, shots, 2.1e-4, 0),
        ("elastic", marmousi(first_row=24), 12, [[3, 80], [40, 30]], 2.9e-5, 3.6e-5),
        ("surface survey, acoustic", surface_survey("deepwave"), 10, row, 1e-5, 1.9e-5),
        ("surface survey, scalar", surface_survey("deepwave-scalar"), 10, row, 3.5e-4, 7.7e-4),
    )
    for name, config, n, nodes, target, known in cases:
        result, exact = rkfd.fit(config, n=n), peers.deepwave_truth(config, nodes, every=2)
        ours = peers.errors(peers.deepwave_fitted(result, config, nodes, every=2), exact)
        own = peers.errors(peers.deepwave_run(config, nodes, 20, every=2), exact)
        detail = f"its own 20: {own.max():.1e}; gain by source {(own / ours).round(1)}"
        what = f"Deepwave, {name}: error of {n} cells"
        report(what, ours.max(), most=target, detail=detail, known=known)
        report("  true error over predicted", ours.max() / result.errors["field"], most=3)
        report("  the same for the default PML", own.max() / result.errors["own"], most=3)
    config = marmousi()
    config["time"]["speeds"] = [1500, 4800]
    smooth = config | {"box": {k: gaussian_filter(x, 8) for k, x in config["box"].items()}}
    result = rkfd.fit(smooth, tol=1e-3)
    for name, model in (("smooth", smooth), ("true", config)):
        exact = peers.deepwave_truth(model, shots, every=2)
        error = peers.errors(peers.deepwave_fitted(result, model, shots, every=2), exact).max()
        report(
            f"with `speeds`, {name} Marmousi: error", error, most=1e-3, detail=f"{result.widths}"
        )
    return report(
        "the gradient against finite differences",
        peers.gradient_mismatch(result, config),
        most=1e-6,
    )


def cube() -> None:
    """The widths are the fewest that match Deepwave's own error. The time includes their fit."""
    velocity = np.linspace(1500, 3000, 80)[:, None, None] + np.zeros((80, 80))
    time = {"step": 0.001, "duration": 0.42, "source": {"ricker": 12}}
    config = {"h": 10, "box": {"velocity": velocity}, "time": time, "stencil": {"order": 4}}
    config |= {"solver": "deepwave"}

    def shot(layers: object) -> tuple[np.ndarray, float]:
        started = process_time()
        with layers:
            traces = peers.deepwave_run(config, [[2, 2, 2]], 20, dtype="float32", every=6)
        return traces, process_time() - started

    exact = peers.deepwave_truth(config, [[2, 2, 2]], dtype="float32", every=6)
    traces, default = shot(nullcontext())
    (own,) = peers.errors(traces, exact)
    for n in range(4, 20):
        traces, first = shot(layers := rkfd.adapters.deepwave(n=n))
        if (ours := peers.errors(traces, exact)[0]) <= own:
            break
    report(
        "Deepwave on 80³: error over that of its 20 cells", ours / own, most=1, detail=f"{own:.1e}"
    )
    detail = f"{n} cells; its own take {default:.1f} s"
    report("  time over theirs, with the fit", first / default, most=0.4, detail=detail)
    report("  a later shot", shot(layers)[1] / default, most=0.35)


def gprmax() -> None:
    config = peers.ground((41, 201), duration=3e-9)
    result, ours, own = rkfd.fit(config, n=10), [], []
    for node in ([3, 37], [100, 37], [100, 23]):
        exact = peers.gprmax_run(config, node, 10, 230)
        own += [*peers.errors(peers.gprmax_run(config, node, 10), exact)]
        with rkfd.adapters.gprmax(result):
            ours += [*peers.errors(peers.gprmax_run(config, node, 10), exact)]
    detail = f"{max(ours):.1e} against {max(own):.1e}; by source {np.divide(own, ours).round()}"
    report("gprMax: 10 fitted cells against its 10", max(own) / max(ours), least=200, detail=detail)
    report("  true error over predicted", max(ours) / result.errors["field"], most=3)


def solids() -> None:
    def grown(config: dict, durations: int) -> tuple[float, float, bool]:
        result, node = rkfd.fit(config), [[2, config["box"]["velocity"].shape[1] // 2]]
        runs = (
            peers.deepwave_fitted(result, config, node, durations=durations, every=6),
            peers.deepwave_run(config, node, 20, durations=durations, every=6),
        )
        return *(peers.growth(run, durations) for run in runs), bool(result.warnings)

    ours, own, _ = grown(peers.soft_layer(), 3)
    report(
        "soft layer, after three durations, over the first arrival",
        ours,
        most=1e-3,
        detail=f"Deepwave's own {own:.0e}",
    )
    late = []
    for seed in [x for x in range(200) if gallery.KINDS[x % len(gallery.KINDS)] in GROWING][:30]:
        _, config, shots = gallery.problem(seed)
        result = rkfd.fit({k: x for k, x in config.items() if k != "tol"}, n=5 + seed % 7)
        sizes = leapfrog.sizes(config, shots[0], steppers.exported(result), LONG_RUN)
        if sizes[-1] > GROWN * sizes[1:].min():
            start = 1 + np.argmax(sizes[1:] > GROWN * np.minimum.accumulate(sizes[1:]))
            late.append((result.safe_duration or np.inf) / config["time"]["duration"] / start)
    detail = f"{len(late)} grow in {LONG_RUN} durations; median {np.median(late):.2f}"
    report("30 solids: the time told, over that of growth", max(late), most=1, detail=detail)


def plate() -> None:
    """The thin metal plate that gprMax's authors test their layers on."""
    step = 0.99e-3 / peers.LIGHT / 3**0.5
    late = np.arange(2100) * step - 1 / 9.42e9
    source = -late * np.exp(-2 * (np.pi * 9.42e9 * late) ** 2)
    time = {"step": step, "duration": 2100 * step, "source": source, "margin": 3}

    def stored(cells: int, gap: int) -> object:
        box = {"permittivity": 1, "shape": [x + 2 * gap for x in (7, 107, 32)]}
        config = {"h": 0.001, "box": box, "time": time | {"margin": 3 + gap}, "solver": "gprmax"}
        return rkfd.adapters.gprmax(rkfd.fit(config, n=cells))

    def level(layers: object) -> float:
        with layers:
            return 20 * np.log10(
                np.abs(peers.gprmax_plate(10, 0) - exact).max() / np.abs(exact).max()
            )

    with stored(14, 4):
        exact = peers.gprmax_plate(14, 4)
    detail = f"its own {level(nullcontext()):.0f}"
    report(
        "gprMax's plate, 10 cells: peak error in dB",
        level(rkfd.adapters.gprmax()),
        most=-100,
        known=-95,
        detail=detail,
    )
    report("  from a config with no survey", level(stored(10, 0)), most=-100, known=-95)


def scaling() -> None:
    def job(columns: int, duration: float) -> Callable[[], object]:
        velocity = np.linspace(1500, 3000, 60)[:, None] * (
            1 + 0.1 * np.sin(np.arange(columns) / 30)
        )
        time = {"step": 0.001, "duration": duration, "source": {"ricker": 10}}
        return lambda: rkfd.fit({"h": 10, "box": {"velocity": velocity}, "time": time, "n": 8})

    base, longer, later = fastest(job(500, 2), job(5000, 2), job(500, 20), repeats=1)
    report("in time, ten times the side's length: time", longer / base, most=12)
    report("  ten times the duration", later / base, most=12)


def speed() -> None:
    if not MARMOUSI.exists():
        return print(ABSENT)
    box = {
        "velocity": {"file": str(MARMOUSI), "shape": [500, 174], "axes": "xz"},
        "top": "dirichlet",
    }
    time = {"step": 0.0015, "duration": 4, "source": {"ricker": 5}}
    with tempfile.TemporaryDirectory() as folder:
        config = {"h": 20, "box": box, "time": time, "stencil": {"order": 4}, "solver": "deepwave"}
        path = config_file(folder, config)
        runs = command("fit", path, "-n", 10), command("fit", path, "--tol", 1e-4)
        floor, cells, tol = processes(FLOOR, *runs, repeats=2)
        rkfd.save(rkfd.fit(config, n=10), stored := Path(folder) / "out.h5")
        (solve,) = processes(command("solve", stored, "--source", "40,5000"), repeats=1)
    report(
        "fit Marmousi-II in time, 10 cells: floors",
        cells.seconds / floor.seconds,
        most=12,
    )
    report("  MB", max(cells.megabytes, tol.megabytes), most=500)
    report("  tol 1e-4", tol.seconds / floor.seconds, most=30, detail=f"{tol.json['widths']}")
    return report(
        "  solve", solve.seconds / floor.seconds, detail=f"error {solve.json['error']:.1e}"
    )
