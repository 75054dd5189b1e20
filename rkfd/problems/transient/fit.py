"""Fit the PMLs of a box in the time domain: train them, and then predict their error."""

import time

from rkfd.problems.transient.cautions import band_notes, growth_notes, limiting_cause
from rkfd.problems.transient.comparison import worst_measured
from rkfd.problems.transient.memo import Memo
from rkfd.problems.transient.prediction import Predictor
from rkfd.problems.transient.problem import Transient
from rkfd.problems.transient.result import TransientResult, result_of
from rkfd.problems.transient.side_fit import AMPLE, side_fits
from rkfd.problems.transient.verdict import UNDERESTIMATE, error_and_bound, missed_tol_warning
from rkfd.problems.transient.widths import Search
from rkfd.progress import Progress, quiet, with_time_limit
from rkfd.threads import single_thread


def fit_transient(problem: Transient, progress: Progress = quiet) -> TransientResult:
    """Fit a PML for each open side, and return them with their predicted error.

    With `tol` the thinnest PMLs that meet it are sought, and otherwise the widths are those of `n`.
    A result that misses `tol` is still returned, with a warning and the status "not_reached".
    """
    started, settings, memo = time.perf_counter(), problem.settings, Memo()
    predictor = Predictor(problem, problem.band, memo)
    with single_thread():
        watch = with_time_limit(settings.time_limit, started, progress)
        search = Search(side_fits(problem, problem.band, memo), watch)
        if settings.tol:
            layers = search.thinnest(settings.tol / UNDERESTIMATE, predictor)
            if problem.solver.has_one_width and not (problem.sources or problem.receivers):
                widest = max(layer.profile.n for layer in layers.values())
                layers = search.of_widths(dict.fromkeys(layers, widest), settings.tol / 30)
        else:
            layers = search.of_widths(problem.cells or dict.fromkeys(search.fits, settings.n or 1))
        profiles = {name: layer.profile for name, layer in layers.items()}
        progress("predicting the error")
        prediction = predictor.predict({name: x.recursion for name, x in profiles.items()})
        notes = [*problem.notes, *band_notes(predictor, profiles)]
        limit, default_error = limiting_cause(predictor, prediction), default_pml_error(predictor)
        measured = None
        if settings.verify:
            measured = worst_measured(problem, profiles, prediction, progress)
            notes.append(f"Measured for the worst sources, the error is {measured:.2e}.")
    error, bound = error_and_bound(prediction.error, measured)
    warnings = [*problem.warnings, *growth_notes(problem, prediction)]
    is_missed = bool(settings.tol and bound > settings.tol)
    if is_missed:
        reason = "More cells gain too little."
        reason = f"The search ended {search.stopped}." if search.stopped else reason
        remedy = limit or "A wider `time.margin` or a smoother wavelet helps."
        warnings.append(f"{missed_tol_warning(error, bound, settings.tol or 0)} {reason} {remedy}")
    else:
        if search.stopped:
            notes.append(f"The fit ended {search.stopped}.")
        if limit:
            notes.append(limit)
    if error < AMPLE:
        notes.append("A run in single precision has rounding errors of 1e-6 or more.")
    return result_of(
        problem,
        profiles,
        prediction._replace(error=error),
        default_error,
        is_missed,
        time.perf_counter() - started,
        tuple(notes),
        tuple(warnings),
    )


def default_pml_error(predictor: Predictor, n: int | None = None) -> float | None:
    """Return the predicted error of the solver's default PML, or None if it has none.

    The PML has n cells, or its default width if n is None.
    """
    problem, own = predictor.problem, predictor.problem.solver.own
    if not own:
        return None
    n, peak = n or own.width, problem.source.peak
    layers = {side.name: own.rule(problem, side, n, peak) for side in problem.open_sides}
    return predictor.predict(layers).error
