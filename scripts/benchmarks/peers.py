"""rkfd beside SciPy's AAA, and beside a classical perfectly matched layer."""

import tempfile
import time
import warnings
from typing import Any

import numpy as np
from reference import CONFIGS, node_offsets, seismic
from scipy.interpolate import AAA
from scipy.optimize import differential_evolution

import rkfd
from benchmarks.measure import command, config_file, fastest, processes, report


def aaa() -> None:
    cases = [_against_aaa(seismic(nodes, tol=1e-5), repeats=5) for nodes in (38, 75, 150, 300)]
    ours, theirs = np.sum(cases, axis=0)
    detail = f"{theirs * 1e3:.0f} ms against {ours * 1e3:.0f} ms"
    report("four seismic problems: speed-up over AAA", theirs / ours, least=1, detail=detail)
    ours, theirs = _against_aaa(seismic(2000, N=[1000, 1000], h=1e-3, tol=1e-5), repeats=1)
    detail = f"{theirs:.1f} s against {ours:.2f} s"
    report("1000 x 1000 modes: speed-up over AAA", theirs / ours, least=10, detail=detail)


def _against_aaa(config: dict[str, Any], repeats: int) -> list[float]:
    """AAA is given the merged samples and the degree that it needs; only its last run is timed."""
    problem = rkfd.load_config(config)
    points = np.unique(problem.eigenvalues())
    values, result = problem.dtn(points), rkfd.fit(problem)

    def run(degree: int) -> AAA:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # it reports that it stopped at max_terms
            return AAA(points, values, rtol=0, max_terms=degree + 1, clean_up=False)

    degree = result.n - 1
    while np.max(np.abs(run(degree)(points) / values - 1)) > config["tol"]:
        degree += 1
    print(
        f"  {config['layers'][0]['points']} nodes a layer: rkfd {result.n} points, AAA "
        f"degree {degree}"
    )
    return fastest(lambda: rkfd.fit(config), lambda: run(degree), repeats=repeats)


def thick_stacks() -> None:
    def stack(size: int, nodes: int) -> dict[str, Any]:
        layers = [{"points": nodes, "c": -0.5}, {"points": nodes, "c": 0.03}]
        return {"N": size, "h": 1, "k_inf": 0.25, "layers": layers}

    with tempfile.TemporaryDirectory() as folder:
        configs = stack(6000, 400), stack(12000, 700), stack(20000, 1250)
        runs = processes(*(command("fit", config_file(folder, c)) for c in configs), repeats=1)
    for config, run, (most, speed_up) in zip(configs, runs, ((126, 3), (214, 8)), strict=False):
        problem, name = rkfd.load_config(config), f"{2 * config['layers'][0]['points']} nodes"
        points = problem.eigenvalues()
        values, started = problem.dtn(points), time.perf_counter()
        peer = AAA(
            points, values, rtol=1e-6 * np.median(abs(values)) / abs(values).max(), max_terms=400
        )
        theirs, ours = time.perf_counter() - started, run.json["seconds"]
        error = np.abs(peer(points) / values - 1).max()
        report(
            f"{name}: points",
            run.json["n"],
            most=most,
            detail=f"fewest possible {run.json['fewest_possible']}",
        )
        detail = f"{theirs:.1f} s (degree {len(peer.weights) - 1}, worst mode {error:.0e})"
        detail += f" against {ours:.1f} s"
        report(f"{name}: speed-up over AAA", theirs / ours, least=speed_up, detail=detail)
        report(f"{name}: MB", run.megabytes, most=1000)
    detail = "{n} points (fewest possible {fewest_possible}), {seconds:.0f} s".format(
        **runs[2].json
    )
    report(
        "2500 nodes: time over that of 1400",
        runs[2].seconds / runs[1].seconds,
        most=10,
        detail=detail,
    )


def pml() -> None:
    for name, offsets in (("laplacian_2d", []), ("seismic_T0.5", node_offsets(seismic(75)))):
        config = CONFIGS / f"{name}.yaml"
        for n in (5, 10, 15, 20):
            result = rkfd.fit(config, n=n, objective="worst-mode")
            report(f"{name}: rkfd, {result.n} points", result.errors["worst_mode"])
        for n in (5, 10, 15, 20, 40, 80):
            error, tuning = _tuned_pml(rkfd.load_config(config), offsets, n)
            report(f"{name}: PML, {len(offsets)} + {n} points", error, detail=tuning)


def _tuned_pml(
    problem: rkfd.Problem, offsets: Any, n: int, h: float = 1 / 150
) -> tuple[float, str]:
    """Steps h·(1 + σ·(x/depth)^order), with the order and a complex σ tuned for worst_mode."""
    points = np.unique(problem.eigenvalues())
    few = points[np.unique(np.geomspace(1, len(points), 250).astype(int) - 1)]
    exact = {len(at): problem.dtn(at) for at in (few, points)}

    def worst(parameters: np.ndarray, at: np.ndarray) -> np.ndarray:
        size, angle, order = np.reshape(parameters, (3, -1, 1))
        strength, load = 10**size * np.exp(-1j * angle), np.inf
        for j in range(n - 1, -1, -1):
            primal, dual = (h * (1 + strength * (x / n) ** order) for x in (j + 0.5, j))
            load = dual * at + 1 / (primal + 1 / load)
        for offset in offsets[::-1]:
            load = h * (at + offset) + 1 / (h + 1 / load)
        load = load - h / 2 * (at + (offsets[0] if len(offsets) else 0))
        return np.max(np.abs(load / exact[len(at)] - 1), axis=1)

    bounds = [(-1, 5), (0, np.pi), (1, 16)]
    options = {
        "popsize": 40,
        "tol": 1e-3,
        "vectorized": True,
        "updating": "deferred",
        "polish": False,
    }
    runs = [
        differential_evolution(lambda p: np.log(worst(p, few)), bounds, seed=s, **options)
        for s in (0, 1)
    ]
    size, angle, order = best = min(runs, key=lambda run: run.fun).x
    return float(
        worst(best, points)[0]
    ), f"σ = {10**size:.3g}·exp(-{angle:.2f}i), order {order:.1f}"
