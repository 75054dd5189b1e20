"""How true the predicted error is, on random models of every family and in the four solvers.

Each family is a function of a seed. It gives the kind of its model, the true error and the
predicted one, which is None where the solver kept its default PML without a prediction.
"""

import json
import subprocess
import sys
import warnings
from collections.abc import Callable
from dataclasses import replace

import gallery
import leapfrog
import numpy as np
import peers
import shots
import steppers
from scipy.ndimage import gaussian_filter
from shots import deepwave_error, deepwave_shot, layered, models

import rkfd
from benchmarks.measure import ROOT, report

warnings.filterwarnings("ignore")
FIRST_SEED = 2000  # no test uses these seeds
PROPAGATORS = "acoustic", "scalar", "viscoacoustic", "elastic_vti", "acoustic_vti"

Outcome = tuple[str, float, float | None]


def _of_a_config(kind: str, config: dict, sources: list, options: dict | None = None) -> Outcome:
    """For the user's own code, and for the worst of several sources."""
    result, options = rkfd.fit(config), options or {}
    if result.errors["field"] < 1e-5 and len(result.widths) == 6:
        options["thick"] = 2 * leapfrog.THICK[3]  # the truth's usual layer would show
    sources = sources[:: 1 + len(sources) // 8]
    errors = leapfrog.errors(config, sources, steppers.exported(result), every=3, **options)
    return kind, errors.max(), result.errors["field"]


def _rough(rng: np.random.Generator, shape: np.ndarray, length: float, size: float) -> np.ndarray:
    noise = gaussian_filter(rng.standard_normal(shape), length)
    return layered(shape, *rng.uniform(1900, 2500, 2)) * np.exp(size * noise / noise.std())


def _in_deepwave(
    rng: np.random.Generator, name: str, velocity: np.ndarray, source: list, **options
) -> Outcome:
    shape, delta = velocity.shape, rng.uniform(-0.05, 0.2)
    arrays = models(name, velocity, delta + rng.uniform(0, 0.15), delta, rng.uniform(10, 60))
    row = rng.integers(1, 4)
    receivers = [[row, *np.add(x, 1)] for x in np.ndindex(*np.subtract(shape[1:], 2))]
    given = name, arrays, [source], receivers[:: 1 if len(shape) == 2 else 3]
    with rkfd.adapters.deepwave(n=int(rng.integers(4, 9 if len(shape) == 2 else 7))) as layers:
        traces = deepwave_shot(*given, **options)
    if len(shape) == 2:
        (error,) = deepwave_error(traces, *given, 3400, **options)
    else:  # a wide gap, and beyond it Deepwave's default PML
        exact = deepwave_shot(*given, pad=12, pml_width=20, **options)
        (error,) = peers.errors(traces.numpy(), exact.numpy())
    return name, error, layers.runs[0].error


def deepwave_2d(seed: int) -> Outcome:
    rng = np.random.default_rng(seed)
    shape = rng.integers(18, 30, 2)
    source = [rng.integers(1, 4), rng.integers(2, shape[1] - 2)]
    options = {"peak": rng.uniform(9, 12), "step": 0.0013, "steps": 300}
    name, order = PROPAGATORS[seed % len(PROPAGATORS)], int(rng.choice([2, 4]))
    return _in_deepwave(rng, name, _rough(rng, shape, 3, 0.05), source, accuracy=order, **options)


def deepwave_3d(seed: int) -> Outcome:
    rng = np.random.default_rng(seed)
    shape, name = rng.integers(12, 17, 3), ("elastic", "acoustic_vti")[seed % 2]
    options = {"peak": rng.uniform(12, 15), "step": 0.0012, "steps": 240}
    velocity, order = _rough(rng, shape, 3, 0.03), int(rng.choice([2, 4]))
    return _in_deepwave(rng, name, velocity, rng.integers(2, shape - 2), accuracy=order, **options)


def rough_media(seed: int) -> Outcome:
    """Bumps by a side send waves along it that a far source never does."""
    rng = np.random.default_rng(seed)
    shape = rng.integers([60, 90], [90, 160])
    velocity = _rough(rng, shape, rng.uniform(1.5, 6), rng.uniform(0.01, 0.08))
    source = [rng.choice([3, shape[0] // 2]), shape[1] // 2]
    return _in_deepwave(rng, "acoustic", velocity, source, step=0.0012, steps=900)


def gprmax(seed: int) -> Outcome:
    rng = np.random.default_rng(seed)
    permittivity, loss = rng.uniform([2, 0], [12, 0.1])
    materials = f"#material: {permittivity:.2f} {loss:.3f} {rng.choice([1, 1, 2.5])} 0 ground"
    if seed % 3 == 0:
        materials += f"\n#add_dispersion_debye: 1 {rng.uniform(2, 15):.2f} 2e-11 ground"
    mode, cells = ("TM", "TE")[seed % 2], int(rng.integers(4, 8))
    model = {"materials": materials, "mode": mode, "cells": cells, "steps": 300}
    with rkfd.adapters.gprmax() as layers:
        traces = peers.gprmax_traces(shots.gprmax_model(**model))
    return mode, shots.gprmax_error(traces, **model), layers.runs[0].error


def devito(seed: int) -> Outcome:
    from devito_shots import error, random_shot

    from benchmarks.devito_runs import KINDS

    kind = list(KINDS)[seed // 2 % len(KINDS)]
    shot = replace(random_shot(seed), **KINDS[kind])
    shot = replace(shot, dt=0.8 * float(shot.solver().dt))
    with rkfd.adapters.devito() as layers:
        traces = shot.traces()
    return kind, error(traces, shot.truth()), layers.runs[0].error


def meep(seed: int) -> Outcome:
    from meep_cells import error, random_case

    case = random_case(seed)
    with rkfd.adapters.meep() as layers:
        fields = case.fields()
    exact = case.truth(*((24, 4) if len(case.size) == 3 else (100, 100)))
    return f"{len(case.size)}-D", error(fields, exact), layers.runs[0].error


FAMILIES: dict[str, tuple[Callable[[int], Outcome], int]] = {
    "Deepwave, 2-D": (deepwave_2d, 40),
    "Deepwave, rough media": (rough_media, 10),
    "Deepwave, 3-D": (deepwave_3d, 6),
    "gprMax": (gprmax, 18),
    "Meep": (meep, 20),
    "Devito": (devito, 10),
    "configs": (lambda seed: _of_a_config(*gallery.problem(seed)), 60),
    "boxes smaller than a wavelength": (lambda seed: _of_a_config(*gallery.small(seed)), 20),
    "slow bodies by a side": (lambda seed: _of_a_config(*gallery.slow_body(seed)), 16),
}


def outcomes(name: str) -> list[Outcome]:
    family, count = FAMILIES[name]
    return [family(FIRST_SEED + index) for index in range(count)]


def _report(name: str, runs: list[Outcome], has_target: bool) -> None:
    ratios = sorted((true / predicted, kind) for kind, true, predicted in runs if predicted)
    detail = (
        f"{ratios[-1][1]}; the least is {ratios[0][0]:.2g} ({ratios[0][1]}); "
        f"{len(runs) - len(ratios)} have no prediction"
    )
    report(f"{name}, {len(runs)}: true over predicted", ratios[-1][0], most=3, detail=detail)
    bounds = {"least": 0.5, "most": 1.5} if has_target else {}
    known = 0.37 if name == "Meep" else 0
    report("  the median", np.median([ratio for ratio, _ in ratios]), **bounds, known=known)


def random_models() -> None:
    every = []
    for name in FAMILIES:
        if name == "Meep":  # it has an environment of its own
            subprocess.run([ROOT / "scripts/setup-meep"], check=True)
            words = [ROOT / ".meep/bin/python", "-m", __name__, name]
            lines = subprocess.check_output(words, text=True).splitlines()
            runs = json.loads(next(line for line in lines if line.startswith("[[")))
        else:
            runs = outcomes(name)
        _report(name, runs, has_target=name == "Meep")
        every += runs
    _report("all", every, has_target=True)


if __name__ == "__main__":
    print(json.dumps(outcomes(sys.argv[1])))
