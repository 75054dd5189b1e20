"""The open box: its accuracy against a thick classical layer, a PML beside it, and its speed."""

import os
import shutil
import tempfile
import time
from pathlib import Path
from unittest.mock import patch

import boxes
import numpy as np
import segyio
from reference import DATA
from scipy.optimize import minimize
from scipy.sparse.linalg import splu

import rkfd
from benchmarks.measure import FLOOR, command, config_file, fastest, processes, report

MARMOUSI = DATA / "marmousi_II_marine.vp"
ABSENT = "Skipped: set RKFD_DATA to a folder that holds the public model marmousi_II_marine.vp."


def marmousi_array(suffix: str) -> np.ndarray:
    return np.fromfile(MARMOUSI.with_suffix(f".{suffix}"), "<f4").reshape(500, 174).T.astype(float)


def marmousi(stride: int = 1, frequency: float = 10) -> dict:
    velocity = marmousi_array("vp")[::stride, ::stride]
    return {
        "h": 20 * stride,
        "frequency": frequency,
        "box": {"velocity": velocity, "top": "dirichlet"},
    }


def random_models() -> None:
    cases = [boxes.judged(seed) for seed in range(105)]
    passed, doubt = sum(case[0].status == "ok" for case in cases), max(case[2] for case in cases)
    detail = f"{passed} ok; the reference is sure to {doubt:.2f} tol"
    report(
        "105 random models: worst field error over tol",
        max(c[1] for c in cases),
        most=1,
        detail=detail,
    )
    with patch("rkfd.problems.box.field.BUDGET", 0):  # as for a box too large for `fit` to probe
        ratios = np.array([boxes.judged(seed, counts=1)[1] for seed in range(105)])
    report(
        "the same, with no probing in `fit`", ratios.max(), detail=f"{np.sum(ratios > 1)} above 1"
    )


def channels() -> None:
    ratios = [boxes.judged_channel(seed) for seed in range(20)]
    detail = f"median {np.median(ratios):.2f}"
    report(
        "20 long boxes with channels, unmeasured: error over tol",
        max(ratios),
        most=1,
        detail=detail,
    )


def against_pml() -> None:
    if not MARMOUSI.exists():
        return print(ABSENT)
    config = marmousi()
    nodes = boxes.source_nodes((174, 500))
    exact = boxes.classical_fields(config, nodes)

    def ours(**keys: float) -> tuple[rkfd.BoxResult, float, str]:
        result, started = rkfd.fit(config, verify=False, **keys), time.perf_counter()
        fields = result.solve(20 * nodes)
        cost = f"{result.unknowns:,} unknowns, {time.perf_counter() - started:.1f} s"
        return result, boxes.field_error(fields, exact), cost

    def pml(points: int, stretch) -> tuple[float, str]:
        started = time.perf_counter()
        fields = boxes.classical_fields(config, nodes, stretch, points - 1)
        unknowns = (173 + points) * (498 + 2 * points)
        cost = f"{unknowns:,} unknowns, {time.perf_counter() - started:.1f} s"
        return boxes.field_error(fields, exact), cost

    for tol, most in ((1e-3, 9), (1e-6, 17)):
        result, error, cost = ours(tol=tol)
        report(f"Marmousi, tol {tol:g}: points", result.n, most=most, detail=str(result))
        report(f"Marmousi, tol {tol:g}: field error", error, most=tol, detail=cost)
    for points in (10, 20, 40, 80):
        # Collino and Tsogka's quadratic profile, for a reflection of 1e-6 at the fastest speed.
        peak = 1.5 * np.log(1e6) / (2 * np.pi * 10 / 4767) / points
        error, cost = pml(points, lambda j, n=points, peak=peak: -1j * peak * (j / n) ** 2)
        report(f"textbook PML, {points} points", error, detail=cost)
    tuned = {}
    for points in (9, 16, 24):
        tuned[points], cost = _tuned(points, pml)
        report(f"tuned PML, {points} points", tuned[points], detail=cost)
    error = ours(n=16)[1]
    report(
        "16 points: tuned PML's error over ours",
        tuned[16] / error,
        least=30,
        detail=f"ours {error:.1e}",
    )
    return None


def _tuned(points: int, pml) -> tuple[float, str]:
    """Its complex strength and its order, tuned against the true field: first on every fourth
    node at the same points a wavelength, and then on the model itself."""

    def stretch(x: np.ndarray, unit: float = 1):
        return lambda j: unit * 10 ** x[0] * np.exp(-1j * x[1]) * (j / points) ** abs(x[2])

    small = marmousi(4, 2.5)
    nodes = boxes.source_nodes(small["box"]["velocity"].shape)
    exact = boxes.classical_fields(small, nodes)

    def rough(x: np.ndarray) -> float:
        return np.log(
            boxes.field_error(
                boxes.classical_fields(small, nodes, stretch(x, 4), points - 1), exact
            )
        )

    def search(cost, start: np.ndarray, size: float, budget: int) -> np.ndarray:
        simplex = start + size * np.vstack([np.zeros(3), np.diag([0.4, 0.4, 1.5])])
        return minimize(
            cost,
            start,
            method="Nelder-Mead",
            options={"maxfev": budget, "initial_simplex": simplex},
        ).x

    best = search(rough, np.array([2.7, 1.0, 2 + points / 6]), 1, 70)
    best = search(lambda x: np.log(pml(points, stretch(x))[0]), best, 0.4, 20)
    return pml(points, stretch(best))


def speed() -> None:
    with tempfile.TemporaryDirectory() as folder:
        if MARMOUSI.exists():
            _marmousi_speed(folder)
        else:
            print(ABSENT)
        for name in ("cube.f32", "cube.sgy"):
            _cube_speed(Path(folder) / name)


def _cube_speed(model: Path) -> None:
    plane = 1500 + 200 * np.sin(np.add.outer(np.arange(500), np.arange(500)) / 90)
    cube = plane.astype("<f4")[:, :, None] + np.arange(500, dtype="<f4") * 5
    if model.suffix == ".sgy":
        segyio.tools.from_array(str(model), cube, dt=20000)
    else:
        cube.tofile(model)
    box = {"velocity": {"file": str(model), "shape": [500] * 3, "axes": "yxz"}, "top": "dirichlet"}
    config = config_file(str(model.parent), {"h": 20, "frequency": 8, "box": box})
    (fit,) = processes(command("fit", config), repeats=2)

    def copy() -> None:  # to the disk itself, as rkfd writes its result
        with open(shutil.copy(model, model.with_name("copy")), "rb+") as stream:
            os.fsync(stream.fileno())

    (copying,) = fastest(copy, repeats=2)
    detail = f"{fit.seconds:.1f} s against {copying:.2f} s"
    report(
        f"500³ nodes, {model.suffix}: fit over a copy", fit.seconds / copying, most=6, detail=detail
    )
    report("  MB", fit.megabytes, most=2000)


def _marmousi_speed(folder: str) -> None:
    velocity = {"file": str(MARMOUSI), "shape": [500, 174], "axes": "xz"}
    config = config_file(
        folder, {"h": 20, "frequency": 10, "box": {"velocity": velocity, "top": "dirichlet"}}
    )
    rkfd.save(result := rkfd.fit(config, verify=False), stored := Path(folder) / "box.h5")
    floor, fit, solve = processes(
        FLOOR, command("fit", config, "--no-verify"), command("solve", stored), repeats=3
    )
    matrix = result.matrix().tocsc()
    options = {"diag_pivot_thresh": 0.01, "options": {"SymmetricMode": True}}
    (factoring,) = fastest(lambda: splu(matrix, "MMD_AT_PLUS_A", **options), repeats=3)
    report("fit Marmousi, in floors", fit.seconds / floor.seconds, most=2.5)
    detail = f"{solve.seconds:.1f} s against {factoring:.2f} s"
    report(
        "solve Marmousi, whole command over one SuperLU",
        solve.seconds / factoring,
        most=3,
        detail=detail,
    )
