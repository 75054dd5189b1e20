"""Fit the sides of a box, and tighten them until its field meets `tol`."""

import time
from dataclasses import replace

from rkfd.problems.box.field import (
    REFERENCE_TOL_RATIO,
    SMALLEST_TOL,
    VECTOR_GAIN,
    unmeasured_messages,
    why_missed,
    worst_field_error,
)
from rkfd.problems.box.problem import Box
from rkfd.problems.box.result import BoxResult
from rkfd.problems.box.sides import fit_sides, largest_errors
from rkfd.progress import Progress, quiet

MARGIN = 0.7  # of tol: the probes find the worst source only nearly
MAX_REFITS = 4


def fit_box(box: Box, progress: Progress = quiet) -> BoxResult:
    """Fit a grid to each open side, and measure the error of the field that they give.

    While that error is above `MARGIN`·tol, the sides are fitted again to a tighter tolerance, up to
    `MAX_REFITS` times. If it is not measured, the status follows from the sides' errors.
    """
    started, settings, caution = time.perf_counter(), box.settings, 1.0
    notes, warnings, tol = list(box.notes), list(box.warnings), box.settings.tol
    if tol and box.components:
        settings = replace(settings, tol=max(tol / VECTOR_GAIN, min(tol, SMALLEST_TOL)))
    for attempt in range(MAX_REFITS + 1):
        sides = fit_sides(box, settings, caution, progress)
        errors = largest_errors([side.errors for side in sides.values()])
        missed = any(side.status != "ok" for side in sides.values())
        stopped = any(side.details.stopped for side in sides.values())
        field = "the fit was ended early" if stopped else worst_field_error(box, sides, progress)
        if isinstance(field, str):
            break
        errors["field"] = field
        if not tol or missed or field <= MARGIN * tol or attempt == MAX_REFITS:
            break
        share = min(max(MARGIN * tol / field / 2, REFERENCE_TOL_RATIO), 0.5)
        settings = replace(settings, tol=max(errors["worst_mode"] * share, SMALLEST_TOL))
        caution *= 1.5
    if attempt:
        notes.append(
            f"This model amplifies the sides' errors, so they were fitted to {settings.tol:.1e}."
        )
    warnings += [f"{name}: {text}" for name, side in sides.items() for text in side.warnings]
    if isinstance(field, str):
        field_notes, field_warnings = unmeasured_messages(box, field)
        notes += field_notes
        warnings += field_warnings
        missed = missed or bool(field_warnings)
    if tol and "field" in errors:
        missed = errors["field"] > tol
        if missed:
            warnings.append(why_missed(errors["field"], tol))
    seconds, status = time.perf_counter() - started, "not_reached" if missed else "ok"
    return BoxResult(sides, errors, status, box, seconds, tuple(notes), tuple(warnings))
