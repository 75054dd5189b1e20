"""What rkfd adds to a run in the time domain. All times are CPU times."""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path

import numpy as np
from numpy.linalg import norm
from shots import layered

import rkfd
from benchmarks.measure import FLOOR, ROOT, report
from benchmarks.open_box import ABSENT, MARMOUSI, marmousi_array

warnings.filterwarnings("ignore")
SCRIPT = """
import sys
import deepwave, numpy as np, torch
from numpy.linalg import norm
from shots import deepwave_shot, models
name, velocity, peak = sys.argv[1], np.load(sys.argv[2]), float(sys.argv[3])
middle = [n // 4 for n in velocity.shape[1:]]
receivers = [[2, *x] for x in np.ndindex(velocity.shape[1:])][:: 1 if velocity.ndim == 2 else 7]
arrays = [torch.tensor(x, dtype=torch.float32) for x in models(name, velocity)]
step = 4 / velocity.max() / velocity.ndim**0.5
deepwave_shot(name, arrays, [[2, *middle]], receivers, peak=peak, step=step, steps=int(sys.argv[4]))
"""


def cpu_seconds(*arguments: object, cache: str = "off", python: object = sys.executable) -> float:
    """Of a Python process and of all that it starts."""

    def used() -> float:
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    paths = os.pathsep.join(str(ROOT / name) for name in (".", "tests", "scripts"))
    settings = {"RKFD_CACHE": cache, "OMP_NUM_THREADS": "1", "PYTHONPATH": paths}
    before = used()
    command = [str(x) for x in (python, *arguments)]
    subprocess.run(command, env=os.environ | settings, check=True, capture_output=True)
    return used() - before


def small_marmousi() -> np.ndarray:
    """At every second node, with its speeds scaled so that its cells are 10 long."""
    return marmousi_array("vp")[::2, ::2] / 4


def added(repeats: int = 3) -> None:
    """`rkfd run` against `python`, as whole processes. Each figure is the least of a few."""
    if not MARMOUSI.exists():
        return print(ABSENT)
    marmousi = small_marmousi()
    cases = (  # The last two numbers are the target and any known miss, in floors.
        ("2-D acoustic", "acoustic", marmousi, 3, 1200, (), 4, 6.5),
        ("  with --tol 1e-4", "acoustic", marmousi, 3, 1200, ("--tol", 1e-4), 7, 10),
        ("2-D solid", "elastic", marmousi[12:], 1.5, 1200, (), 9, 20),
        ("scalar propagator", "scalar", marmousi, 3, 1200, (), 9, 9.3),
        ("3-D fluid", "acoustic", layered((24, 24, 24)), 12, 250, (), 9, 0),
    )
    with tempfile.TemporaryDirectory() as folder:
        script, model = Path(folder, "shot.py"), Path(folder, "model.npy")
        script.write_text(SCRIPT)
        for title, name, velocity, peak, steps, options, target, known in cases:
            np.save(model, velocity)
            job, times = (script, name, model, peak, steps), []
            for _ in range(repeats):
                cache, fitted = tempfile.mkdtemp(dir=folder), ("-m", "rkfd", "run", *options, *job)
                runs = FLOOR, job, fitted, fitted
                times.append([cpu_seconds(*run, cache=cache) for run in runs])
            floor, plain, first, again = np.min(times, axis=0)
            detail = f"{first - plain:.2f} s on {plain:.1f} s; a floor is {floor:.2f} s"
            extra = (first - plain) / floor
            report(f"{title}: floors added", extra, most=target, detail=detail, known=known)
            report("    again, in a new process", (again - plain) / floor, most=1.5, known=1.7)
    return None


def whole_runs(repeats: int = 3) -> None:
    """The error and the time of a job in each solver, under `python` and under `rkfd run`."""
    subprocess.run([ROOT / "scripts/setup-meep"], check=True)
    for solver in ["deepwave"] * MARMOUSI.exists() + ["devito", "gprmax", "meep"]:
        python = ROOT / ".meep/bin/python" if solver == "meep" else sys.executable
        with tempfile.TemporaryDirectory() as folder:
            exact, own, fitted = (Path(folder, f"{name}.npy") for name in ("a", "b", "c"))
            job, runs = ("-m", "benchmarks.user_jobs", solver), Path(folder, "runs.json")
            if solver == "deepwave":
                np.save(Path(folder, "marmousi.npy"), small_marmousi())
            cpu_seconds(*job, exact, "padded", python=python)
            with_rkfd, times = ("-m", "rkfd", "run", "--report", runs, *job, fitted), []
            for _ in range(repeats):
                cache, commands = tempfile.mkdtemp(dir=folder), ((*job, own), with_rkfd, with_rkfd)
                times.append([cpu_seconds(*x, cache=cache, python=python) for x in commands])
            truth, run = np.load(exact), json.loads(runs.read_text())["runs"][0]
            theirs, ours = (norm(np.load(x) - truth) / norm(truth) for x in (own, fitted))
        plain, first, again = np.min(times, axis=0)
        detail = f"{ours:.1e} against {theirs:.1e}; widths {run['widths']}"
        report(f"{solver}: times less reflection", theirs / ours, least=1, detail=detail)
        report("  time over that without rkfd", first / plain, detail=f"{plain:.1f} s")
        report("  the same at the second start", again / plain)


def timed(job: Callable[[], object]) -> float:
    started = time.process_time()
    job()
    return time.process_time() - started


def source_estimation() -> None:
    """A wavelet is found from its data, starting from zero."""
    import deepwave
    import torch

    velocity, step = torch.tensor(layered((50, 80)), dtype=torch.float32), 0.002
    places = {
        "source_locations": torch.tensor([[[2, 20]]]),
        "receiver_locations": torch.tensor([[[2, x] for x in range(80)]]),
    }

    def shot(wavelet: torch.Tensor) -> torch.Tensor:
        return deepwave.scalar(
            velocity, 10, step, source_amplitudes=wavelet, pml_freq=10, **places
        )[-1]

    observed = shot(deepwave.wavelets.ricker(12, 500, step, 0.14)[None, None])

    def estimate(layers: object, optimiser: str) -> None:
        wavelet = torch.zeros(1, 1, 500, requires_grad=True)
        options = {"lr": 0.05} if optimiser == "Adam" else {"max_iter": 5}
        method = getattr(torch.optim, optimiser)([wavelet], **options)

        def misfit() -> torch.Tensor:
            method.zero_grad()
            with layers:
                loss = (shot(wavelet) - observed).square().sum() / observed.square().sum()
            loss.backward()
            return loss

        for _ in range(60 if optimiser == "Adam" else 12):
            method.step(misfit)

    estimate(nullcontext(), "LBFGS")  # torch imports much on an optimiser's first use
    for optimiser in ("LBFGS", "Adam"):
        layers = rkfd.adapters.deepwave()
        plain, fitted = (
            timed(lambda block=block, name=optimiser: estimate(block, name))
            for block in (nullcontext(), layers)
        )
        fits = sum(run.refitted for run in layers.runs)
        detail = f"{plain:.1f} s; {fits} fits in {len(layers.runs)} runs"
        report(f"source estimation by {optimiser}: time", fitted / plain, most=2, detail=detail)
