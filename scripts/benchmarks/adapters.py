"""The adapters with no config, in the real solvers: their errors, their physics, and their cost."""

import tempfile
import time
import warnings
from contextlib import nullcontext

import numpy as np
import peers
import shots
from scipy.ndimage import gaussian_filter
from shots import deepwave_error, deepwave_shot, layered, models

import rkfd
from benchmarks.measure import (
    FLOOR,
    LOOSER,
    command,
    config_file,
    processes,
    report,
)
from benchmarks.open_box import ABSENT, MARMOUSI, marmousi_array

warnings.filterwarnings("ignore")


def _compared(name: str, arrays: list, survey: tuple, n: int, **options: object) -> tuple:
    """The true errors of n fitted cells and of Deepwave's 20, and the run."""
    with rkfd.adapters.deepwave(n=n) as layers:
        found = deepwave_shot(name, arrays, *survey, **options)
    ours = deepwave_error(found, name, arrays, *survey, fastest=3400, **options).max()
    own = deepwave_shot(name, arrays, *survey, **options)
    return (
        ours,
        deepwave_error(own, name, arrays, *survey, fastest=3400, **options).max(),
        layers.runs[0],
    )


def physics() -> None:
    velocity, options = layered((40, 60), 2200, 2700), {"peak": 10, "steps": 450, "step": 0.0012}
    survey = [[2, 2], [20, 30]], [[z, x] for z in range(2, 38, 4) for x in range(2, 58, 4)]
    hill = np.where(np.arange(40)[:, None] < 9 - 7 * np.sin(np.arange(60) / 19), 0, velocity)
    buried = [[11, 4], [20, 30]], [x for x in survey[1] if x[0] > 9]
    cases = (
        ("viscoacoustic", "", models("viscoacoustic", velocity, q=15), survey, 8, 50),
        ("elastic_vti", "", models("elastic_vti", velocity, 0.25, 0.1), survey, 12, 15),
        ("elastic_vti", ", δ > ε", models("elastic_vti", velocity, 0.1, 0.3), survey, 12, 3),
        ("acoustic_vti", "", models("acoustic_vti", velocity), survey, 10, 1),
        ("elastic", ", a hill", models("elastic", hill), buried, 10, 1),
    )
    for name, what, arrays, places, n, gain in cases:
        ours, own, run = _compared(name, arrays, places, n, **options)
        with rkfd.adapters.deepwave(run.result):
            longer = options | {"steps": 4500, "pml_width": run.result.widths}
            late = peers.growth(deepwave_shot(name, arrays, *places, **longer).numpy(), 10)
        detail = f"{ours:.1e} against {own:.1e}; predicted {run.error:.1e}"
        report(f"{name}{what}: {n} cells against its 20", own / ours, least=gain, detail=detail)
        report(
            "  after ten durations, over the first arrival",
            late,
            most=1,
            detail="warned" * bool(run.warnings),
        )
        if "δ" in what:
            found = deepwave_shot(name, arrays, *places, mpml_fraction=0.1, **options)
            report(
                "  its 20 with mpml_fraction 0.1: error",
                deepwave_error(found, name, arrays, *places, 3400, **options).max(),
            )
    for ground in ("wet clay", "Debye water", "magnetic soil", "TE"):
        model = shots.GROUNDS[ground]
        with rkfd.adapters.gprmax():
            ours = shots.gprmax_error(peers.gprmax_traces(shots.gprmax_model(**model)), **model)
        own = shots.gprmax_error(peers.gprmax_traces(shots.gprmax_model(**model)), **model)
        report(
            f"gprMax, {ground}: 10 cells against its 10", own / ours, least=30, detail=f"{ours:.1e}"
        )


def solid_3d() -> None:
    velocity = layered((60, 60, 60), 2200, 2700)
    velocity[0] = 0
    arrays, options = models("elastic", velocity), {"peak": 12, "steps": 350, "step": 0.0012}
    survey = [[2, 6, 6]], [[2, y, x] for y in range(2, 58, 5) for x in range(2, 58, 5)]

    def shot(layers: object, widths: list[int]) -> np.ndarray:
        with layers:
            return deepwave_shot("elastic", arrays, *survey, pml_width=widths, **options).numpy()

    exact = shot(rkfd.adapters.deepwave(n=16), [0] + [16] * 5)
    started, own = time.process_time(), shot(nullcontext(), [0] + [20] * 5)
    default, (error,) = time.process_time() - started, peers.errors(own, exact)
    for share in LOOSER:
        layers = rkfd.adapters.deepwave(tol=share * error)
        if (ours := peers.errors(shot(layers, [0] + [20] * 5), exact)[0]) <= error:
            break
    started = time.process_time()
    shot(layers, [0] + [20] * 5)
    fitted = time.process_time() - started
    report(
        "a solid of 60³: error over that of Deepwave's 20",
        ours / error,
        most=1,
        detail=f"{error:.1e}",
    )
    report(
        "  run time over theirs",
        fitted / default,
        most=1 / 3,
        known=0.65,
        detail=f"{layers.runs[0].widths}",
    )
    with tempfile.TemporaryDirectory() as folder:
        box = {"density": 2200, "top": "free"}
        for key, scale in (("velocity", 1), ("shear_velocity", 0.55)):
            np.save(
                box.setdefault(key, f"{folder}/{key}.npy"),
                np.float32(scale * layered((200,) * 3, 2200, 2700)),
            )
        given = {"step": 0.0012, "duration": 1.5, "source": {"ricker": 10}}
        config = {
            "h": 10,
            "box": box,
            "time": given,
            "stencil": {"order": 4},
            "solver": "deepwave",
            "n": 8,
        }
        floor, fit = processes(FLOOR, command("fit", config_file(folder, config)), repeats=1)
    report("fit a solid of 200³: floors", fit.seconds / floor.seconds, most=60)
    report("  MB", fit.megabytes, most=2000)


def inversion() -> None:
    """Three bands of five steps, each with four shots, one at a time."""
    if not MARMOUSI.exists():
        return print(ABSENT)
    import torch

    true = marmousi_array("vp")[::3, ::3].astype(float) / 6  # so that its cells are 10 long
    receivers, columns = [[1, x] for x in range(1, 166)], (10, 60, 105, 155)

    def gradient(
        model: object, column: int, peak: float, observed: object, layers: object, **more: object
    ) -> tuple:
        velocity = torch.tensor(model, requires_grad=True)
        arrays = [velocity, torch.ones_like(velocity)]
        with layers:
            found = deepwave_shot(
                "acoustic",
                arrays,
                [[1, column]],
                receivers,
                peak=peak,
                step=0.005,
                steps=900,
                max_vel=820,
                **more,
            )
        (found - observed).square().sum().backward()
        return found.detach().numpy(), velocity.grad.numpy()

    model, layers, seconds, errors = (
        gaussian_filter(true, 5),
        rkfd.adapters.deepwave(tol=1e-3),
        np.zeros(2),
        [],
    )
    for peak in (0.9, 1.3, 1.8):
        data = {x: torch.tensor(gradient(true, x, peak, 0, nullcontext())[0]) for x in columns}
        for step in range(5):
            total = 0
            for column in columns:
                for index, block in enumerate((nullcontext(), layers)):
                    started = time.process_time()
                    found = gradient(model, column, peak, data[column], block)
                    seconds[index] += time.process_time() - started
                if step == 4 or column == columns[step]:
                    exact = gradient(model, column, peak, data[column], nullcontext(), pml_width=80)
                    errors.append(
                        [
                            np.linalg.norm(a - b) / np.linalg.norm(b)
                            for a, b in zip(found, exact, strict=True)
                        ]
                    )
                total = total + found[1]
            model = np.clip(
                model - 6 * np.clip(total / np.quantile(np.abs(total), 0.98), -1, 1), 240, 800
            )
    fits = sum(run.refitted for run in layers.runs)
    detail = f"{fits} fits in {len(layers.runs)} runs; {layers.runs[-1].widths}"
    report(
        "an inversion at tol 1e-3: worst shot", np.max(errors, axis=0)[0], most=1e-3, detail=detail
    )
    report("  worst gradient", np.max(errors, axis=0)[1], most=3e-3)
    share, detail = seconds[1] / seconds[0], f"{seconds[0]:.0f} s"
    return report("  time over Deepwave's default", share, most=0.9, detail=detail, known=0.94)
