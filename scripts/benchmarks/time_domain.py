"""Layers in time. The truth is always a domain too large to echo."""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import peers
import steppers
from scipy.ndimage import gaussian_filter
from scipy.optimize import minimize

import rkfd
from benchmarks.measure import FLOOR, command, config_file, fastest, processes, report
from benchmarks.open_box import ABSENT, MARMOUSI, marmousi_array
from rkfd.cpml.profile import polynomial
from rkfd.cpml.reflection import Reflection
from rkfd.problems.transient.layers import side_fits
from rkfd.problems.transient.result import TransientResult, as_layer
from rkfd.results.exports import export

warnings.filterwarnings("ignore", ".*zero-width PML")


def _errors(program: Path, config: dict, nodes: list, *results: TransientResult) -> np.ndarray:
    """Results × sources, in the C client."""
    table, found = program.with_name("layers.csv"), []
    for node in dict.fromkeys(map(tuple, nodes)):
        exact = steppers.client_fields(program, config, node)
        for result in results:
            table.write_bytes(export(result, "csv"))
            own = steppers.client_fields(program, config, node, table)
            found.append(np.linalg.norm(own - exact) / np.linalg.norm(exact))
    return np.reshape(found, (-1, len(results))).T


def _with_profile(result: TransientResult, profile: object) -> TransientResult:
    layer = as_layer(profile, 0.0, result.problem.step)
    return TransientResult(dict.fromkeys(result.sides, layer), {}, "ok", result.problem)


def uniform() -> None:
    time = {"step": 0.5, "duration": 250, "source": {"ricker": 1 / 25}, "margin": 3}
    config = {"h": 1, "box": {"velocity": np.ones((80, 80))}, "time": time}
    for n, gain in ((10, 5), (16, 50)):
        result = rkfd.fit(config, n=n)
        side = side_fits(result.problem)["top"]
        reflection = Reflection(side.layout, n, side.waves)

        def size(x: np.ndarray, n: int = n, side=side, reflection=reflection) -> float:
            with np.errstate(all="ignore"):
                errors = reflection.errors(polynomial(side.layout, n, *np.exp(x)))
            return float(np.nan_to_num(np.log(np.linalg.norm(errors)), nan=9))

        starts = ([1.5, 3, 0.02, 3, 3, 1], [3, 4, 0.005, 8, 4, 0.3], [1, 2.5, 0.04, 2, 2, 2])
        options = {"method": "Nelder-Mead", "options": {"maxfev": 1200, "adaptive": True}}
        best = min((minimize(size, np.log(x), **options) for x in starts), key=lambda x: x.fun)
        rivals = polynomial(side.layout, n, *np.exp(best.x)), side.textbook(n)
        with tempfile.TemporaryDirectory() as folder:
            ours, tuned, textbook = _errors(
                steppers.compiled(folder),
                config,
                [[3, 3], [3, 40], [40, 40]],
                result,
                *(_with_profile(result, profile) for profile in rivals),
            ).max(axis=1)
        detail = f"predicted {result.errors['field']:.1e}; textbook {textbook:.1e}"
        report(f"uniform, {n} cells: error", ours, most=2e-5, detail=detail)
        report("  gain on a tuned polynomial", tuned / ours, least=gain, detail=f"{tuned:.1e}")


def random_models() -> None:
    ratios, shares, growth = [], [], []
    with tempfile.TemporaryDirectory() as folder:
        programs = [steppers.compiled(folder, real) for real in ("double", "float")]
        for seed in range(30):
            config, nodes = steppers.random_model(seed)
            result = rkfd.fit(config, tol=(tol := (1e-3, 1e-4, 1e-5)[seed % 3]))
            error = _errors(programs[0], config, nodes, result).max()
            ratios.append(error / result.errors["field"])
            shares.append(error / tol if result.status == "ok" else np.inf)
            for program in programs:
                table = Path(folder) / "layers.csv"
                run = steppers.client_fields(program, config, nodes[1], table, 100, every=37)
                sizes = np.abs(run).reshape(len(run), -1).max(axis=1)
                growth.append(np.nan_to_num(sizes[-len(run) // 10 :].max() / sizes.max(), nan=1))
    detail = f"median {np.median(ratios):.2f}"
    report("30 random models: true error over predicted", max(ratios), most=2, detail=detail)
    report("  true error over tol", max(shares), most=1)
    for name, found in (("double", growth[::2]), ("single", growth[1::2])):
        report(f"  after 100 durations, over the peak: {name}", max(found), most=0.1)


def marmousi(solver: str = "deepwave", first_row: int = 0) -> dict:
    keys = {"velocity": "vp"} | ({"density": "rho"} if solver == "deepwave" else {})
    keys |= {"shear_velocity": "vs"} if first_row else {}
    box = {key: marmousi_array(name)[first_row::3, ::3] for key, name in keys.items()}
    duration, peak = (10, 1.1) if first_row else (8, 1.7)
    time = {"step": 0.005, "duration": duration, "source": {"ricker": peak}}
    return {"h": 60, "box": box, "time": time, "stencil": {"order": 4}, "solver": solver}


def deepwave() -> None:
    if not MARMOUSI.exists():
        return print(ABSENT)
    shots = [[2, 2], [3, 80], [30, 60], [47, 164]]
    cases = (
        ("acoustic", marmousi(), 10, shots, 15),
        ("scalar", marmousi("deepwave-scalar"), 20, shots, 5),
        ("elastic", marmousi(first_row=24), 20, [[3, 80], [40, 30]], 30),
    )
    for name, config, n, nodes, gain in cases:
        result, exact = rkfd.fit(config, n=n), peers.deepwave_truth(config, nodes, every=2)
        ours = peers.errors(peers.deepwave_fitted(result, config, nodes, every=2), exact)
        own = peers.errors(peers.deepwave_run(config, nodes, 20, every=2), exact)
        detail = f"{ours.max():.1e} against {own.max():.1e}; by source {(own / ours).round(1)}"
        what = f"Deepwave, {name}: {n} fitted cells against its 20"
        report(what, own.max() / ours.max(), least=gain, detail=detail)
        report(
            "  true error over predicted",
            ours.max() / result.errors["field"],
            most=2 + (gain == 30),
        )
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
    velocity = np.linspace(1500, 3000, 80)[:, None, None] + np.zeros((80, 80))
    time = {"step": 0.001, "duration": 0.42, "source": {"ricker": 12}}
    config = {"h": 10, "box": {"velocity": velocity}, "time": time, "stencil": {"order": 4}}
    config, nodes, options = (
        config | {"solver": "deepwave"},
        [[2, 2, 2]],
        {"dtype": "float32", "every": 6},
    )
    exact = peers.deepwave_truth(config, nodes, **options)
    own = peers.errors(peers.deepwave_run(config, nodes, 20, **options), exact)[0]
    result = rkfd.fit(config, n=10)
    ours = peers.errors(peers.deepwave_fitted(result, config, nodes, **options), exact)[0]
    fitted, default = fastest(
        lambda: peers.deepwave_fitted(result, config, nodes, **options),
        lambda: peers.deepwave_run(config, nodes, 20, **options),
        repeats=2,
    )
    report(
        "Deepwave on 80³: error over that of its 20 cells", ours / own, most=1, detail=f"{own:.1e}"
    )
    report("  run time over theirs", fitted / default, most=0.5, detail=f"{result.widths}")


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
    report("  true error over predicted", max(ours) / result.errors["field"], most=2)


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
    found = []
    for rng in map(np.random.default_rng, range(20)):
        shear = rng.uniform(1.3, 5)
        soft = rng.integers(4, 12), rng.uniform(1.6, 3), 1, rng.uniform(1.4, 2)
        hard = max(shear * rng.uniform(1.6, 2), soft[1]), shear, rng.uniform(2, 2.8)
        config = peers.soft_layer((20, 36), soft, hard, rng.uniform(0.03, 0.06), 150)
        config["time"]["step"] *= 0.8  # Deepwave allows for the jump in density
        found.append(grown(config, 10))
    ours, own, warned = np.transpose(found)
    detail = (
        f"{sum(ours > 1)} grow, {sum(warned):.0f} are warned of; Deepwave's own: {sum(own > 1)}"
    )
    report(
        "20 layered solids that grow with no warning",
        np.sum((ours > 1) > warned),
        most=0,
        detail=detail,
    )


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
    report("fit Marmousi-II in time, 10 cells: floors", cells.seconds / floor.seconds, most=10)
    report("  tol 1e-4", tol.seconds / floor.seconds, most=30, detail=f"{tol.json['widths']}")
    return report(
        "  solve", solve.seconds / floor.seconds, detail=f"error {solve.json['error']:.1e}"
    )
