"""A convergence study: the error of a waveguide's grid against its number of points."""

from dataclasses import replace

import numpy as np

from rkfd.arrays import Array
from rkfd.fitting.analytic import analytic_grid, predicted_rate, suitable_analytic_method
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
    """Fit every degree from 1 to `nmax` by RKFIT, and return a row of errors for each.

    A homogeneous medium's rows have the errors of a Zolotarev or Remez grid too. Once a grid
    reaches rounding level, later rows repeat it. The rows end early, with a warning, if the cells
    overflow.
    """
    method = "plain-rkfit" if problem.settings.method == "plain-rkfit" else "rkfit"
    settings = replace(problem.settings, n=nmax, tol=None, method=method)
    problem = replace(problem, settings=settings)
    guide, rows, overflow_warnings = problem.guide, [], []
    with working_on(problem, progress) as shared:
        analytic_method, power = suitable_analytic_method(guide), _random_power(shared)
        has_real_spectrum = (
            not np.iscomplexobj(guide.spectrum.eigenvalues) and guide.spectrum.radius > 0
        )
        has_real_spectrum &= not guide.spectrum.contour
        saturated: MeasuredGrid | None = None
        for n in range(1, nmax + 1):
            progress(f"n = {n} of {nmax}")
            target = shared.fresh_copy()
            try:
                grid = saturated or fit_target(target, replace(problem.settings, n=n), quiet)
            except Outgrown:
                overflow_warnings.append(
                    f"From n = {n}, the grid's cells grow past the range of a double."
                )
                break
            errors = grid.measured.errors
            if grid.fraction.n < n and grid.measured.objective < 1e-13:
                saturated = grid
            analytic = (
                analytic_grid(target, analytic_method, n).measured.errors
                if analytic_method
                else None
            )
            least_error = grid.proof.least_error
            if least_error and grid.fraction.n != n:  # the bound is for a smaller grid
                least_error = 0.0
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
                    predicted_rate(guide, n) if has_real_spectrum else None,
                    {name: analytic[name] for name in ("l2", "worst_mode")} if analytic else None,
                    least_error,
                )
            )
        warnings = (*problem.warnings, *diagnose(shared), *overflow_warnings)
    return Convergence(
        tuple(rows),
        analytic_method,
        problem.settings.objective,
        warnings,
        _smaller_grid_notes(rows),
    )


def _random_power(target: Target) -> Array | None:
    """Return a random vector's squared amplitude in each distinct eigenvalue's modes.

    A normal random vector has normal amplitudes in any orthonormal basis, so these are χ² draws.
    The result is None unless every eigenvalue is known.
    """
    if target.intervals or target.contour:
        return None
    return np.random.default_rng(1729).chisquare(target.guide.spectrum.multiplicities)


def _test_error(modes: ModeTarget | None, grid: MeasuredGrid, power: Array | None) -> float | None:
    """Return ‖r(A)v − f(A)v‖/‖f(A)v‖ for the grid's r, or None if the modes are not all known.

    `power` holds the squared amplitude of v at each of `modes.points`.
    """
    if modes is None or power is None:
        return None
    distances = np.abs(grid.fraction.evaluate(modes.points) - modes.values)
    size = power @ np.abs(modes.values) ** 2 or modes.floor.cap**2
    return float(np.sqrt(power @ distances**2 / size))


def _smaller_grid_notes(rows: list[Row]) -> tuple[str, ...]:
    """Return a note if some row's grid has fewer points than its n, and otherwise none."""
    first = next((row for row in rows if row.points < row.n), None)
    if first is None:
        return ()
    return (
        f"From n = {first.n}, some grids have fewer points than n: more cannot lower the error "
        "in double precision.",
    )
