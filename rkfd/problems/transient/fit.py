"""Fit the layers of a box in time."""

import time

from rkfd.problems.transient.layers import combined, fit_layers, gain_warnings, side_fits
from rkfd.problems.transient.problem import Transient
from rkfd.problems.transient.result import TransientResult, as_layer
from rkfd.problems.transient.solve import worst_corner
from rkfd.problems.transient.verdict import UNDERESTIMATE, held
from rkfd.progress import Progress, quiet, within_limit
from rkfd.threads import single_thread

ROUNDING = 2e-6  # about what single precision itself adds to a wavefield


def fit_transient(problem: Transient, progress: Progress = quiet) -> TransientResult:
    started, settings = time.perf_counter(), problem.settings
    notes, warnings, tol = list(problem.notes), list(problem.warnings), settings.tol
    watch = within_limit(settings.time_limit, started, progress)
    with single_thread():
        fits = side_fits(problem, watch)
        fitted, stopped = fit_layers(problem, fits, settings.n, (tol or 0) / UNDERESTIMATE, watch)
        profiles = {name: profile for name, (profile, _) in fitted.items()}
        warnings += gain_warnings(fits, profiles)
    error = combined(error for _, error in fitted.values())
    sides = {name: as_layer(*pair, problem.step) for name, pair in fitted.items()}
    measured = None
    if settings.verify:
        measured = worst_corner(problem, profiles, error, progress)
        notes.append(f"Measured for a source in each corner, the error is {measured:.2e}.")
    error, bound = held(error, measured)
    missed = bool(tol and bound > tol)
    if missed:
        reason = f"The search ended {stopped}" if stopped else "More cells gain too little"
        warnings.append(
            f"The predicted error is {error:.2e} and the true one may be twice that, which misses "
            f"tol = {tol:g}. {reason}. A wider `time.margin` or a smoother wavelet helps."
        )
    if error < ROUNDING:
        notes.append(f"A run in single precision has rounding errors of about {ROUNDING:g}.")
    status, seconds = "not_reached" if missed else "ok", time.perf_counter() - started
    return TransientResult(
        sides, {"field": error}, status, problem, seconds, tuple(notes), tuple(warnings)
    )
