"""Other widths for a run's layers. Where the run can be repeated, they are run before they are
recommended."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

from rkfd.adapters.findings import VISIBLE
from rkfd.adapters.keeper import Aim, Keeper
from rkfd.adapters.measurement import NEGLIGIBLE, Errors, ReferenceRun, worst
from rkfd.adapters.replay import Boundary, Replay, SideChange
from rkfd.adapters.run import Advice, Run
from rkfd.adapters.seen import CannotFit, Seen
from rkfd.progress import Progress

MARGIN = 1.5  # by which advised layers must beat the run's own, for the runs that are not measured
AS_GOOD = 1.2  # times the run's own error, where both are only rounding
ATTEMPTS = 3  # fits that are tried
TICK = 1e-6  # seconds, under which no clock resolves a run
SMALLEST_TOL = 1e-8  # that a fit is asked for


def fitted_for(reading: Seen, tol: float, progress: Progress) -> Run | None:
    """The thinnest fitted layers that meet `tol` by the prediction, with its margin of three."""
    tol = max(tol, SMALLEST_TOL)
    run = Keeper(Aim(tol=tol)).run_for(replace(reading, is_resizable=True))
    return run if run.result and run.used == "fitted" and not run.misses(tol) else None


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
    fitted = fitted_for(reading, target, progress)
    if fitted is None or fitted.error is None:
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
    limits = {}
    for name, error in own.items():
        noise = min(AS_GOOD * error, 2 * reference.uncertainty.get(name, 0))
        limits[name] = tol or max(min(error / MARGIN, VISIBLE), noise, NEGLIGIBLE)
    asked = target
    for _ in range(ATTEMPTS):
        fitted = fitted_for(reading, asked, progress)
        if fitted is None:
            return None
        widths = _widths_of(fitted, replay)
        if not _is_worthwhile(widths, replay, worst(own) > target):
            return None
        assert fitted.result
        sides = [side for side in replay.facts.absorbing if side in fitted.result.sides]
        boundary = Boundary({x: SideChange(0, widths[x], "fitted") for x in sides}, fitted.result)
        repeat = reference.repeat(boundary)
        errors = reference.errors_of(repeat.recordings, enough=max(limits.values()))
        excess = max(errors[name] / limit for name, limit in limits.items())
        if excess <= 1:
            ratio = repeat.cpu_seconds / max(own_seconds(), TICK)
            setting = replay.setting(widths)
            return Advice(list(widths.values()), setting, True, worst(errors), True, ratio)
        if math.isinf(excess):
            return None
        asked /= 2 * excess
    return None


def thicker_advice(
    reference: ReferenceRun, own: Errors, target: float, doublings: int
) -> Advice | None:
    """The solver's own layer, made thicker until it is measured to meet `target`.

    If none does within so many doublings, this is the best that was tried, provided that it halves
    the error.
    """
    best, factor = None, 1.0
    for _ in range(doublings):
        factor *= 2
        tried = _thickened(reference, factor, target)
        if tried is None or tried.error > (best.error if best else worst(own)) / MARGIN:
            break
        best = tried
        if best.error <= target:
            thinner = _thickened(reference, 0.75 * factor, target) if doublings > 1 else None
            return thinner if thinner and thinner.error <= target else best
    return best if best and best.error < worst(own) / 2 else None


def _thickened(reference: ReferenceRun, factor: float, target: float) -> Advice | None:
    """None if there is no time for such a run, or if it cannot be made."""
    replay = reference.replay
    widths = {side: math.ceil(factor * n) for side, n in replay.facts.widths.items()}
    changes = {side: SideChange(0, n, "own") for side, n in widths.items() if n}
    if not reference.affords(changes):
        return None
    try:
        errors = reference.errors_of(reference.repeat(Boundary(changes)).recordings, enough=target)
    except CannotFit:
        return None
    return Advice(list(widths.values()), replay.setting(widths), False, worst(errors), True)
