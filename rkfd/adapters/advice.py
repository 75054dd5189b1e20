"""Recommend PML widths for a run. If the run can be repeated, they are measured first.

A fitted PML is recommended with one width for all sides. That is what Devito and most Meep scripts
can set, and it also suits the shots of a survey that lie elsewhere than the measured ones.
"""

import math
from collections.abc import Callable, Collection, Mapping

from rkfd import limits
from rkfd.adapters.findings import VISIBLE
from rkfd.adapters.measurement import NEGLIGIBLE, Errors, ReferenceRun, worst
from rkfd.adapters.reading import CannotFit
from rkfd.adapters.replay import Boundary, Facts, Replay, SideChange
from rkfd.adapters.run import Advice
from rkfd.adapters.trials import Trials
from rkfd.problems.transient.verdict import UNDERESTIMATE

# A recommended PML must beat the run's own error by this factor, to allow for similar runs that are
# not measured.
MARGIN = 1.5
# Errors within this factor of each other count as equally good.
AS_GOOD = 1.2
# With this many cells, a fitted PML absorbs about as well as any PML can.
AMPLE_CELLS = 16
# At most this many fitted PMLs are run.
ATTEMPTS = 4
# The solver's default PML is thickened by these factors in turn.
THICKER = 2, 4, 8, 16
# A run of fewer seconds than this is timed twice, because start-up costs distort the first time.
SHORT_SECONDS = 0.5
# No clock resolves a run of fewer seconds than this.
TICK = 1e-6


def _most_cells(facts: Facts, tol: float | None) -> int:
    """Return the most cells that may be recommended. Only `tol` calls for a very wide PML."""
    usual = max(*facts.widths.values(), AMPLE_CELLS)
    return limits.LAYER_CELLS if tol else min(usual, limits.LAYER_CELLS)


def _worthwhile_widths(facts: Facts, width: int | None, is_needed: bool) -> dict[str, int] | None:
    """Return the widths by side that have `width` cells on every absorbing side.

    The result is None if there is no such width, or if it saves no cells although the run is
    already accurate enough, which `is_needed` denies.
    """
    if width is None:
        return None
    widths = dict(facts.widths) | dict.fromkeys(facts.absorbing, width)
    return widths if is_needed or sum(widths.values()) < sum(facts.widths.values()) else None


def _setting(replay: Replay, widths: Mapping[str, int]) -> str:
    """Return what the user must change to get these widths, or "" if the run already has them."""
    return "" if widths == replay.facts.widths else replay.setting(widths)


def predicted_advice(
    trials: Trials, replay: Replay, own_error: float, tol: float | None
) -> Advice | None:
    """Recommend fitted PMLs from the prediction alone, or return None if none would help.

    They must meet `tol`, or without it the smaller of `own_error` and VISIBLE.
    """
    target = tol or min(own_error, VISIBLE)
    width = trials.thinnest_width(target, _most_cells(replay.facts, tol), for_any_source=True)
    widths = _worthwhile_widths(replay.facts, width, own_error > target)
    trial = trials.run_with(widths) if widths else None
    if not (widths and trial):
        return None
    run, command = trial
    if run.error is None or run.misses(max(target, trials.reading.rounding)):
        return None
    return Advice(list(widths.values()), _setting(replay, widths), command, run.error, False)


def fitted_advice(
    trials: Trials,
    reference: ReferenceRun,
    own: Errors,
    own_seconds: Callable[[], float],
    tol: float | None,
) -> Advice | None:
    """Recommend fitted PMLs after measuring them, or return None if none would help.

    They must meet `tol`, or without it be as accurate as the run's present boundary in every
    recording. `own` has the errors of the run as it is, and `own_seconds` returns its CPU time.
    """
    replay, target = reference.replay, tol or min(worst(own), VISIBLE)
    facts = replay.facts
    if worst(own) <= NEGLIGIBLE:
        return None
    allowed = {}
    for name, error in own.items():
        noise = min(AS_GOOD * error, 2 * reference.uncertainty.get(name, 0))
        allowed[name] = tol or max(min(error / MARGIN, VISIBLE), noise, NEGLIGIBLE)
    asked, present, tried = target, dict(facts.widths), []
    for _ in range(ATTEMPTS):
        width = trials.thinnest_width(asked, _most_cells(facts, tol))
        sized = _worthwhile_widths(facts, width, worst(own) > target)
        # The present widths need no change to the script, so they come before any thicker ones.
        # They save no cells, but a fitted PML may reflect far less in them.
        candidates = [x for x in (sized, present) if x and x not in tried]
        for widths in sorted(candidates, key=lambda x: sum(x.values())):
            trial = trials.run_with(widths)
            if trial:
                break
        else:
            return None
        tried.append(widths)
        run, command = trial
        assert run.result
        sides = [side for side in facts.absorbing if side in run.result.sides]
        boundary = Boundary({x: SideChange(0, widths[x], "fitted") for x in sides}, run.result)
        repeat = reference.repeat(boundary)
        errors = reference.errors_of(repeat.recordings, enough=max(allowed.values()))
        excess = max(errors[name] / limit for name, limit in allowed.items())
        if excess <= 1:
            seconds = repeat.cpu_seconds
            if seconds < SHORT_SECONDS:
                seconds = min(seconds, reference.repeat(boundary).cpu_seconds)
            return Advice(
                list(widths.values()),
                _setting(replay, widths),
                command,
                worst(errors),
                is_measured=True,
                is_bound=not reference.resolves(worst(errors)),
                time_ratio=seconds / max(own_seconds(), TICK),
            )
        if math.isinf(excess):
            return None
        if widths == sized:
            # The next fit aims below this one's prediction, by more than this one fell short.
            asked = min(asked, UNDERESTIMATE * (run.error or asked)) / (2 * excess)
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
        is_bound = not reference.resolves(error)
        return Advice(list(widths.values()), replay.setting(widths), "", error, True, is_bound)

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
