"""Recommend PML widths for a run. If the run can be repeated, they are measured first."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace

from rkfd import limits
from rkfd.adapters.findings import VISIBLE
from rkfd.adapters.keeper import Aim, Keeper
from rkfd.adapters.measurement import NEGLIGIBLE, Errors, ReferenceRun, worst
from rkfd.adapters.replay import Boundary, Replay, SideChange
from rkfd.adapters.run import Advice, Run
from rkfd.adapters.seen import CannotFit, Seen
from rkfd.progress import Progress

# A recommended PML must beat the run's own error by this factor, to allow for similar runs that are
# not measured.
MARGIN = 1.5
# Errors within this factor of each other count as equally good.
AS_GOOD = 1.2
# With this many cells, a fitted PML absorbs about as well as any PML can.
AMPLE_CELLS = 16
# At most this many fits are tried.
ATTEMPTS = 3
THICKER = 2, 4, 8, 16  # the factors by which the solver's own layer is thickened in turn
# A run of fewer seconds than this is timed twice, because start-up costs distort the first time.
SHORT = 0.5
# No clock resolves a run of fewer seconds than this.
TICK = 1e-6
# No fit is asked for a smaller error than this.
SMALLEST_TOL = 1e-8


def fitted_for(reading: Seen, tol: float, most_cells: int | None, progress: Progress) -> Run | None:
    """Return a run with the thinnest fitted PMLs whose predicted error, times three, meets `tol`.

    If none of up to `most_cells` cells does, the best of that size are used. The result is what
    `rkfd run` would use once the run has those widths, or None if it would keep the default PML.
    """
    aim = Aim(tol=max(tol, SMALLEST_TOL, reading.rounding))
    resizable = replace(reading, is_resizable=True, most_cells=most_cells)
    result = Keeper(aim, progress).run_for(resizable).result
    if result is None:
        return None
    cells = {side: layer.n for side, layer in result.sides.items()}
    problem = replace(reading.problem, cells=cells)
    resized = replace(reading, problem=problem, is_resizable=False, most_cells=None)
    run = Keeper(Aim(), progress).run_for(resized)
    return run if run.used == "fitted" else None


def _usual_limit(replay: Replay) -> int:
    """The widest fitted layer that is recommended, unless `tol` needs more."""
    return min(max(*replay.facts.widths.values(), AMPLE_CELLS), limits.LAYER_CELLS)


def _widths_of(fitted: Run, replay: Replay) -> dict[str, int]:
    assert fitted.result
    layers = fitted.result.sides
    return {
        side: layers[side].n if side in layers else n for side, n in replay.facts.widths.items()
    }


def _is_worthwhile(widths: Mapping[str, int], replay: Replay, is_needed: bool) -> bool:
    return is_needed or sum(widths.values()) < sum(replay.facts.widths.values())


def predicted_advice(
    reading: Seen, replay: Replay, own_error: float, tol: float | None, progress: Progress
) -> Advice | None:
    """Recommend fitted PMLs from the prediction alone, or return None if none would help.

    They must meet `tol`, or without it the smaller of `own_error` and VISIBLE.
    """
    target = tol or min(own_error, VISIBLE)
    fitted = fitted_for(reading, target, None if tol else _usual_limit(replay), progress)
    if fitted is None or fitted.error is None or fitted.misses(max(target, reading.rounding)):
        return None
    widths = _widths_of(fitted, replay)
    if not _is_worthwhile(widths, replay, own_error > target):
        return None
    return Advice(list(widths.values()), replay.setting(widths), True, fitted.error, False)


def fitted_advice(
    reading: Seen,
    reference: ReferenceRun,
    own: Errors,
    own_seconds: Callable[[], float],
    tol: float | None,
    progress: Progress,
) -> Advice | None:
    """Recommend fitted PMLs after measuring them, or return None if none would help.

    They must meet `tol`, or without it be as accurate as the run's present boundary in every
    recording. `own` has the errors of the run as it is, and `own_seconds` returns its CPU time.
    """
    replay, target = reference.replay, tol or min(worst(own), VISIBLE)
    if worst(own) <= NEGLIGIBLE:
        return None
    allowed = {}
    for name, error in own.items():
        noise = min(AS_GOOD * error, 2 * reference.uncertainty.get(name, 0))
        allowed[name] = tol or max(min(error / MARGIN, VISIBLE), noise, NEGLIGIBLE)
    asked, most_cells, tried = target, _usual_limit(replay), []
    for _ in range(ATTEMPTS):
        fitted = fitted_for(reading, asked, most_cells, progress)
        if not (fitted and _is_worthwhile(_widths_of(fitted, replay), replay, worst(own) > target)):
            # No cells can be saved, but a fitted PML of the present widths may reflect far less.
            fitted = None if tol else Keeper(Aim(), progress).run_for(reading)
        if fitted is None or fitted.used != "fitted":
            return None
        widths = _widths_of(fitted, replay)
        if widths in tried:
            return None
        tried.append(widths)
        assert fitted.result
        sides = [side for side in replay.facts.absorbing if side in fitted.result.sides]
        boundary = Boundary({x: SideChange(0, widths[x], "fitted") for x in sides}, fitted.result)
        repeat = reference.repeat(boundary)
        errors = reference.errors_of(repeat.recordings, enough=max(allowed.values()))
        excess = max(errors[name] / limit for name, limit in allowed.items())
        if excess <= 1:
            seconds = repeat.cpu_seconds
            if seconds < SHORT:
                seconds = min(seconds, reference.repeat(boundary).cpu_seconds)
            ratio = seconds / max(own_seconds(), TICK)
            setting = replay.setting(widths)
            return Advice(list(widths.values()), setting, True, worst(errors), True, ratio)
        if math.isinf(excess):
            return None
        asked /= 2 * excess
        most_cells = limits.LAYER_CELLS if tol else most_cells
    return None


def thicker_advice(
    reference: ReferenceRun,
    sides: Collection[str],
    own_error: float,
    target: float,
    affords: Callable[[Mapping[str, SideChange]], bool],
) -> Advice | None:
    """Recommend a thicker default PML on `sides`, widened until it is measured to meet `target`.

    The search ends early if `affords` refuses the next run, or if more cells no longer help. The
    best width tried is then returned if it halves the error, and otherwise None.
    """
    replay = reference.replay

    def thickened(factor: float) -> Advice | None:
        widths = dict(replay.facts.widths)
        widths |= {side: math.ceil(factor * widths[side]) for side in sides}
        changes = {side: SideChange(0, widths[side], "own") for side in sides}
        if not affords(changes):
            return None
        try:
            recordings = reference.repeat(Boundary(changes)).recordings
            error = worst(reference.errors_of(recordings, enough=target))
        except CannotFit:
            return None
        return Advice(list(widths.values()), replay.setting(widths), False, error, True)

    best = None
    for factor in THICKER:
        tried = thickened(factor)
        if tried is None or tried.error > (best.error if best else own_error) / AS_GOOD:
            break
        best = tried
        if best.error <= target:
            between = thickened(0.75 * factor)
            return between if between and between.error <= target else best
    return best if best and best.error < own_error / 2 else None
