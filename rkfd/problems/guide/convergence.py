"""Error against degree."""

from dataclasses import replace

import numpy as np

from rkfd.arrays import Array
from rkfd.fitting.analytic import analytic_grid, competitor, predicted_rate
from rkfd.fitting.diagnostics import diagnose
from rkfd.fitting.mode_target import ModeTarget
from rkfd.fitting.target import Target
from rkfd.fitting.verified import MeasuredGrid
from rkfd.problems.guide.fit import fit_target, working_on
from rkfd.problems.guide.problem import Problem
from rkfd.problems.outcomes import Convergence, Row
from rkfd.progress import Progress, quiet
from rkfd.rational.conversion import Outgrown


def study_convergence(problem: Problem, nmax: int, progress: Progress = quiet) -> Convergence[Row]:
    method = "plain-rkfit" if problem.settings.method == "plain-rkfit" else "rkfit"
    settings = replace(problem.settings, n=nmax, tol=None, method=method)
    problem = replace(problem, settings=settings)
    guide, rows, cut = problem.guide, [], []
    with working_on(problem, progress) as shared:
        rival, power = competitor(guide), _random_power(shared)
        real = not np.iscomplexobj(guide.spectrum.eigenvalues) and guide.spectrum.radius > 0
        real &= not guide.spectrum.contour
        saturated: MeasuredGrid | None = None
        for n in range(1, nmax + 1):
            progress(f"n = {n} of {nmax}")
            target = shared.fresh_copy()
            try:
                grid = saturated or fit_target(target, replace(problem.settings, n=n), quiet)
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
                    errors.get("training", errors[settings.objective.replace("-", "_")]),
                    _test_error(target.modes, grid, power),
                    max(len(grid.history) - 1, 0),
                    predicted_rate(guide, n) if real else None,
                    {name: analytic[name] for name in ("l2", "worst_mode")} if analytic else None,
                    grid.proof.least_error and grid.proof.least_error * (grid.fraction.n == n),
                )
            )
        warnings = (*problem.warnings, *diagnose(shared), *cut)
    return Convergence(
        tuple(rows), rival, problem.settings.objective, warnings, _smaller_grids(rows)
    )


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


def _smaller_grids(rows: list[Row]) -> tuple[str, ...]:
    first = next((row for row in rows if row.points < row.n), None)
    if first is None:
        return ()
    return (
        f"From n = {first.n}, some grids have fewer points than n: more cannot lower the error "
        "in double precision.",
    )
