"""Fit the layers of a box in time."""

import time
from collections.abc import Mapping

from rkfd.problems.transient.cautions import band_notes, blind_spots, growth_of, limits_of
from rkfd.problems.transient.layers import Search, combined, own_error, side_fits
from rkfd.problems.transient.problem import Transient
from rkfd.problems.transient.result import TransientResult, as_layer
from rkfd.problems.transient.side_fit import Fitted
from rkfd.problems.transient.solve import worst_measured
from rkfd.problems.transient.verdict import UNDERESTIMATE, held
from rkfd.progress import Progress, quiet, within_limit
from rkfd.threads import single_thread

ROUNDING = 2e-6  # about what single precision itself adds to a wavefield


def fit_transient(problem: Transient, progress: Progress = quiet) -> TransientResult:
    started, settings = time.perf_counter(), problem.settings
    watch = within_limit(settings.time_limit, started, progress)
    with single_thread():
        search = Search(problem, side_fits(problem, watch), watch)
        if settings.tol:
            fitted = search.cheapest(settings.tol / UNDERESTIMATE)
        else:
            fitted = search.of_widths(problem.cells or dict.fromkeys(search.sides, settings.n or 1))
        return result_of(search, fitted, started, progress)


def result_of(
    search: Search, fitted: Mapping[str, Fitted], started: float, progress: Progress = quiet
) -> TransientResult:
    problem, sides, tol = search.problem, search.sides, search.problem.settings.tol
    profiles = {name: x.profile for name, x in fitted.items()}
    predicted = combined(problem, {name: x.errors for name, x in fitted.items()})
    growth = growth_of(problem, sides, profiles, predicted)
    notes, warnings = (
        [*problem.notes, *band_notes(problem, sides, profiles)],
        [*problem.warnings, *growth.warnings, *blind_spots(problem)],
    )
    measured = None
    if problem.settings.verify:
        measured = worst_measured(problem, sides, profiles, growth.error, progress)
        notes.append(
            f"Measured for the sources that are served worst, the error is {measured:.2e}."
        )
    error, bound = held(growth.error, measured)
    limit, missed = limits_of(problem, sides, fitted), bool(tol and bound > tol)
    if missed:
        doubt = " and the true one may be twice that" * (bound > error)
        reason = (
            f"The search ended {search.stopped}."
            if search.stopped
            else "More cells gain too little."
        )
        remedy = limit or "A wider `time.margin` or a smoother wavelet helps."
        warnings.append(
            f"The error is {error:.2e}{doubt}, which misses tol = {tol:g}. {reason} {remedy}"
        )
    else:
        notes += [f"The fit ended {search.stopped}."] * bool(search.stopped) + [limit] * bool(limit)
    if error < ROUNDING:
        notes.append(f"A run in single precision has rounding errors of about {ROUNDING:g}.")
    own = own_error(problem, sides)
    return TransientResult(
        {name: as_layer(x.profile, max(x.errors), problem.step) for name, x in fitted.items()},
        {"field": error} | ({} if own is None else {"own": own}),
        "not_reached" if missed else "ok",
        problem,
        time.perf_counter() - started,
        tuple(notes),
        tuple(warnings),
        growth.safe_duration,
    )
