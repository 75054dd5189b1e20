"""Fit a waveguide's grid, and explain the outcome in notes and warnings."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from importlib import import_module

import numpy as np

from rkfd import limits
from rkfd.conventions import in_convention
from rkfd.exceptions import InputError, RkfdError
from rkfd.fitting.analytic import analytic_for_tolerance, analytic_grid
from rkfd.fitting.diagnostics import branch_notes, diagnose
from rkfd.fitting.guide import Waveguide
from rkfd.fitting.plain_rkfit import plain_for_tolerance, plain_grid
from rkfd.fitting.proof import Proof
from rkfd.fitting.settings import Settings
from rkfd.fitting.target import Target
from rkfd.fitting.verified import MeasuredGrid, fit_degree, fit_tolerance
from rkfd.problems.guide.grid import Grid
from rkfd.problems.guide.problem import Problem
from rkfd.problems.guide.result import Details, Result
from rkfd.problems.report import misses_tol, points
from rkfd.progress import Progress, quiet, with_time_limit
from rkfd.rational.arnoldi import Breakdown
from rkfd.rational.conversion import Outgrown
from rkfd.rational.search import NOISE
from rkfd.threads import single_thread

AMPLIFYING = 0.1  # of |f|: a gain that no error of the fit excuses
HIDDEN_MODE = 1e-2  # an error that users would see in a field


@contextmanager
def working_on(problem: Problem, progress: Progress = quiet) -> Iterator[Target]:
    """Yield the `Target` of a problem: its exact DtN function, sampled on its spectrum.

    Inside the `with` block BLAS has one thread, and an `InputError` gets the problem's name. An
    overflow of the grid's cells or a breakdown of RKFIT becomes an error for the user.
    """
    try:
        progress("finding the spectrum")
        _ = problem.guide.spectrum  # an eigensolver does gain from threads
        progress("evaluating the DtN function")
        with single_thread():
            yield Target(problem.guide, problem.settings)
    except InputError as error:
        raise InputError(f"{problem.name}: {error}") from None
    except Outgrown:
        raise InputError(
            f"{problem.name}: the grid's cells would grow past the range of double precision. They "
            "grow through layers in which a wave of the half-space's speed is evanescent. Move "
            "the cut deeper, so that fewer such layers lie beyond it."
        ) from None
    except Breakdown as error:
        raise RkfdError(f"{problem.name}: RKFIT broke down ({error}). Try a smaller n.") from None


def fit_problem(problem: Problem, progress: Progress = quiet) -> Result:
    """Fit a waveguide's grid for its `n` or `tol`, and return it with its errors and messages.

    A missed `tol` does not raise: the result's status is then "not_reached".
    """
    settings, convention = problem.settings, problem.time_convention
    if settings.training is not None:
        import_module("scipy.fft")  # so that `seconds` leaves imports out
    started = time.perf_counter()
    with working_on(problem, progress) as target:
        warnings = [*problem.warnings, *diagnose(target)]
        grid = fit_target(target, settings, with_time_limit(settings.time_limit, started, progress))

    fraction, notes = grid.fraction, [*problem.notes, *branch_notes(target.guide)]
    errors = grid.measured.errors
    error = grid.measured.objective
    missed = settings.tol is not None and error > settings.tol
    if missed:
        warnings.append(_why_missed(target, grid))
    elif grid.stopped:
        warnings.append(f"The search ended early ({grid.stopped}), so a better grid may exist.")
    if settings.n is not None and fraction.n < settings.n and not grid.stopped:
        notes.append(_why_smaller(target, fraction.n, settings.n, error))
    warnings += _grid_warnings(target, errors, grid.measured.gain)
    if np.any(fraction.scales != 1):
        notes.append(
            f"The grid's cells span a factor of {fraction.spread:.0e}, so its matrices are scaled "
            "by `grid.scales`. Take them from `attach`, `block` or an export."
        )
    poles = None if grid.rough_poles is None else in_convention(grid.rough_poles, convention)
    return Result(
        Grid(in_convention(fraction.primal, convention), in_convention(fraction.dual, convention)),
        errors,
        "not_reached" if missed or (grid.stopped and settings.n) else "ok",
        problem,
        np.array(grid.history),
        problem.guide.spectrum.route,
        problem.guide.spectrum.condition,
        time.perf_counter() - started,
        tuple(notes),
        tuple(warnings),
        Details(grid.bits, poles, proof=grid.proof, stopped=grid.stopped),
    )


def fit_target(target: Target, settings: Settings, progress: Progress) -> MeasuredGrid:
    """Fit a grid to `target` by the method in `settings`, for their `n` or else their `tol`.

    The grid is under exp(+iwt), and comes with its measured errors and any lower bounds.
    """
    _refuse_exact_resonance(target)
    n, tol = settings.n, settings.tol or 0.0
    if settings.method == "rkfit":
        return fit_degree(target, n, progress) if n else fit_tolerance(target, tol, progress)
    if settings.method == "plain-rkfit":
        return plain_grid(target, n) if n else plain_for_tolerance(target, tol, progress)
    if n:
        grid = analytic_grid(target, settings.method, n)
    else:
        grid = analytic_for_tolerance(target, settings.method, tol)
    if not target.provable:
        return grid
    # The bounds are about every grid, so those from RKFIT hold for an analytic one too.
    proof = Proof() if n else fit_tolerance(target, tol, progress).proof
    same_size = fit_degree(target, grid.fraction.n, progress)
    least = same_size.proof.least_error if same_size.fraction.n == grid.fraction.n else 0.0
    return replace(grid, proof=replace(proof, least_error=least))


def stored_problem(result: Result) -> Problem:
    """Return a result's problem, or raise `InputError` for a matrix-free fit, which has none."""
    if result.problem is None:
        raise InputError("this needs the waveguide, and a matrix-free result holds only its grid.")
    return result.problem


def layer_nodes(guide: Waveguide) -> int | None:
    """Return the mesh nodes through the exterior's layers, or None in the continuous scheme."""
    return int(guide.exterior.extents.sum()) if guide.exterior.step else None


def _refuse_exact_resonance(target: Target) -> None:
    """Raise `InputError` if an eigenvalue lies on a pole of the DtN function, to rounding."""
    if target.modes is None:
        return
    modes, sensitivity = target.modes, target.modes.sensitivity
    huge = ~(np.abs(modes.values[sensitivity.modes]) < 1e13 * modes.floor.cap)
    lost = sensitivity.modes[huge & (sensitivity.noise > 0.1)]
    if len(lost):
        raise InputError(
            f"the eigenvalue {modes.points[lost[0]].real:.12g} lies on a pole of the DtN function "
            "(a resonance of the layers), so the DtN map does not exist. Change the frequency or "
            "a thickness slightly, or add loss."
        )


def _why_missed(target: Target, grid: MeasuredGrid) -> str:
    """Return the warning for a grid that misses `tol`, with the likeliest cause and a remedy."""
    n, measured, fewest = grid.fraction.n, grid.measured, grid.proof.fewest_possible or 0
    tol, error = target.settings.tol or 0.0, measured.objective
    if grid.stopped:
        cause = f"The search ended early ({grid.stopped})."
    elif fewest > limits.DEGREE:
        cause = (
            f"A lower bound proves that no grid of up to {limits.DEGREE} points, the limit, meets "
            "it. Move the cut deeper into the layers, or ask for a larger tol."
        )
    elif measured.judged in ("worst_vector", "fresh") and error > 2 * measured.sampled:
        cause = (
            f"The eigenvectors are far from orthogonal, so that a vector's error is "
            f"{error / measured.sampled:.2g} times the modes'. Ask for a larger tol."
        )
    elif error < NOISE:
        cause = "That is the level of rounding in double precision; ask for a larger tol."
    elif measured.errors.get("training", error) < min(tol, error / 10):
        cause = "The training vector all but misses some modes; use `training: mean`."
    elif target.intervals and len(target.intervals.too_narrow(margin=300)):
        narrow = target.intervals.too_narrow(margin=300)
        cause = f"The resonance at λ = {narrow[0]:.12g} is too narrow for double precision."
    elif target.modes and target.modes.sensitivity.noise.max(initial=0) > tol / 10:
        cause = (
            "Rounding in an eigenvalue next to cutoff, or to a pole or zero of f, sets that level."
        )
    elif n > limits.DEGREE / 2 or error > 0.1:
        cause = f"No grid of up to {limits.DEGREE} points, the limit, was found that does better."
    else:
        cause = "More points have stopped lowering the error; ask for a larger tol."
    if measured.attainable < error / 2:
        cause += f" Elsewhere the error is {measured.attainable:.2e}."
    return f"{misses_tol(f'The error of the best grid, of {points(n)},', error, tol)} {cause}"


def _why_smaller(target: Target, n: int, wanted: int, error: float) -> str:
    """Return the note for a grid, with this `error`, that has `n` points and not `wanted`."""
    distinct = len(target.guide.spectrum.eigenvalues)
    if not target.intervals and 2 * n >= distinct and error < 1e-10:
        cause = f"it already matches all {distinct} distinct eigenvalues"
    elif error < NOISE:
        cause = "its error is already at the level of rounding"
    else:
        cause = "more points gave no better grid in double precision"
    return f"The grid has fewer points than asked for, {n} in place of {wanted}: {cause}."


def _grid_warnings(target: Target, errors: dict[str, float], gain: float) -> list[str]:
    """Return warnings if a grid amplifies some mode, or its l2 error hides a bad mode.

    `gain` is the largest imaginary part of r that has the sign of a source, relative to |f|.
    """
    warnings = []
    worst = errors["worst_mode"]
    # Where the guide's walls have a PML, modes with a trace of gain are to be expected.
    allowed = (
        AMPLIFYING if target.guide.exterior.sector > 0 else min(worst * (1 + 1e-6), AMPLIFYING)
    )
    if gain > allowed + 1e-13 and not target.guide.branch:
        warnings.append(
            f"The grid amplifies some mode: Im r has the sign of a source, by {gain:.1e} of |f|. "
            + ("The exact DtN map does so too." if gain > worst else "Use more points.")
        )
    if not target.minimax and worst > max(HIDDEN_MODE, 100 * errors["l2"]):
        warnings.append(
            f"The l2 error hides a mode whose relative error is {worst:.1e}. "
            "Use `objective: worst-mode` to hold every mode to the tolerance."
        )
    return warnings
