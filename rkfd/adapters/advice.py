"""Other widths for a run's layers. Where the run can be repeated, they are run before they are
recommended."""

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

MARGIN = 1.5  # by which advised layers must beat the run's own, for the runs that are not measured
AS_GOOD = 1.2  # times the run's own error, where both are only rounding
AMPLE = 16  # cells, with which a fitted layer absorbs whatever a layer can
ATTEMPTS = 3  # fits that are tried
THICKER = 2, 4, 8, 16  # the factors by which the solver's own layer is thickened in turn
SHORT = 0.5  # seconds. A shorter run is timed twice, because its first start counts for much
TICK = 1e-6  # seconds, under which no clock resolves a run
SMALLEST_TOL = 1e-8  # that a fit is asked for


def fitted_for(reading: Seen, tol: float, most_cells: int | None, progress: Progress) -> Run | None:
    """The thinnest fitted layers that meet `tol` by the prediction, with its margin of three.

    If none of up to `most_cells` do, these are the best of that size. It gives what `rkfd run` uses
    once the run has those widths, or None if that would keep the solver's own layer.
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
    return min(max(*replay.facts.widths.values(), AMPLE), limits.LAYER_CELLS)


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
    """Fitted layers that meet `tol`, or else match the predicted error of the solver's own."""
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
    """Fitted layers that were measured to meet `tol`, or else to be as accurate as the run's own
    in every recording. `own` has the errors of the run as it is, and `own_seconds` its CPU time."""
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
        if fitted is None:
            return None
        widths = _widths_of(fitted, replay)
        if widths in tried or not _is_worthwhile(widths, replay, worst(own) > target):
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
    """The solver's own layer, made thicker on these sides until it is measured to meet `target`.

    The search ends when `affords` refuses the next run, or when a thicker layer no longer helps.
    It then gives the best that was tried, provided that it halves the error.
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
