"""Error against degree."""

from dataclasses import dataclass, replace

import numpy as np

from rkfd.arrays import Array
from rkfd.box.model import Box
from rkfd.config.problem import Problem, guide_of, revised, settings_of
from rkfd.fitting.analytic import analytic_grid, competitor, predicted_rate
from rkfd.fitting.diagnostics import diagnose
from rkfd.fitting.mode_target import ModeTarget
from rkfd.fitting.target import Target
from rkfd.fitting.verified import MeasuredGrid, Progress
from rkfd.jobs.box import side_problems
from rkfd.jobs.fit import fit_target, quiet, working_on
from rkfd.rational.conversion import Outgrown
from rkfd.results.result_file import fingerprint


@dataclass(frozen=True)
class Row:
    """The grid that `fit` gives for degree n. It has `points` ≤ n points."""

    n: int
    points: int
    l2: float
    worst_mode: float
    reflection: float
    training: float  # the error that the fit minimised
    test: float | None  # on an independent random vector, where every mode is known
    iterations: int
    predicted: float | None  # the rate alone, for a real spectrum
    analytic: dict[str, float] | None  # `l2` and `worst_mode` of the competitor
    least_error: float | None = None  # no grid of n points has a smaller `worst_mode`


@dataclass(frozen=True)
class Convergence:
    rows: tuple[Row, ...]
    competitor: str | None  # "zolotarev" or "remez", for a homogeneous medium
    objective: str
    warnings: tuple[str, ...]


def study_convergence(problem: Problem | Box, nmax: int, progress: Progress = quiet) -> Convergence:
    if isinstance(problem, Box):
        return _worst_side(problem, nmax, progress)
    settings = replace(settings_of(problem), n=nmax, tol=None, method="rkfit")
    problem = revised(problem, settings=settings)
    guide, rows, cut = guide_of(problem), [], []
    with working_on(problem, progress) as shared:
        rival, power = competitor(guide), _random_power(shared)
        real = not np.iscomplexobj(guide.spectrum.eigenvalues) and guide.spectrum.radius > 0
        real &= not guide.spectrum.contour
        saturated: MeasuredGrid | None = None
        for n in range(1, nmax + 1):
            progress(f"n = {n} of {nmax}")
            target = shared.fresh_copy()
            try:
                grid = saturated or fit_target(target, replace(settings_of(problem), n=n), quiet)
            except Outgrown:
                cut.append(f"From n = {n}, the grid's cells grow past the range of a double.")
                break
            errors = grid.measured.errors
            if grid.fraction.n < n and grid.measured.objective < 1e-13:
                saturated = grid
            analytic = analytic_grid(target, rival, n).measured.errors if rival else None
            rows.append(
                Row(
                    n,
                    grid.fraction.n,
                    errors["l2"],
                    errors["worst_mode"],
                    errors["reflection"],
                    errors.get("training", grid.measured.objective),
                    _test_error(target.modes, grid, power),
                    max(len(grid.history) - 1, 0),
                    predicted_rate(guide, n) if real else None,
                    {name: analytic[name] for name in ("l2", "worst_mode")} if analytic else None,
                    grid.proof.least_error and grid.proof.least_error * (grid.fraction.n == n),
                )
            )
        warnings = (*problem.warnings, *diagnose(shared), *cut)
    return Convergence(tuple(rows), rival, settings_of(problem).objective, warnings)


def _worst_side(box: Box, nmax: int, progress: Progress) -> Convergence:
    sides = {fingerprint(side): side for side in side_problems(box, box.settings).values()}
    studies = [study_convergence(side, nmax, progress).rows for side in sides.values()]
    rows = (max(alike, key=lambda row: row.worst_mode) for alike in zip(*studies, strict=True))
    return Convergence(tuple(rows), None, "worst-mode", box.warnings)


def _random_power(target: Target) -> Array | None:
    """A normal random vector has normal amplitudes in any orthonormal basis."""
    if target.intervals or target.contour:
        return None
    return np.random.default_rng(1729).chisquare(target.guide.spectrum.multiplicities)


def _test_error(modes: ModeTarget | None, grid: MeasuredGrid, power: Array | None) -> float | None:
    if modes is None or power is None:
        return None
    distances = np.abs(grid.fraction.evaluate(modes.points) - modes.values)
    size = power @ np.abs(modes.values) ** 2 or modes.floor.cap**2
    return float(np.sqrt(power @ distances**2 / size))
