"""The summary of a script's runs that `rkfd run` and `rkfd audit` print."""

import math
from collections.abc import Iterator, Sequence

from rkfd.adapters.journal import Entry
from rkfd.adapters.replay import length_text, moved_walls
from rkfd.adapters.run import Advice, Run, widening_remedy
from rkfd.adapters.shared_advice import SILENT, has_reflections, most_demanding
from rkfd.conventions import SIDES_BY_COUNT
from rkfd.problems.report import decibels

MOST_GROUPS = 12
# A ratio of two run times above this is no saving, because it lies within the noise of a timing.
NO_SAVING = 0.95


def missed_tol(entries: Sequence[Entry], tol: float | None) -> bool:
    """Return whether any run may have missed `tol`, or there was none to check.

    A run that was not measured because it is like others is judged by those.
    """
    measured_kinds = {entry.kind for entry in entries if entry.run.measured is not None} - {None}
    judged = [x.run for x in entries if not (x.is_skipped and x.kind in measured_kinds)]
    return bool(tol) and (not entries or any(run.misses(tol) for run in judged))


def summary(entries: Sequence[Entry], is_audit: bool, tol: float | None) -> list[str]:
    """Return the lines of the summary.

    The runs of one solver that have the same kind of absorbing layer and the same widths form a
    group, which is reported by its worst run.
    """
    if not entries:
        unchecked = " and could not check `tol`" if tol else ""
        solvers = "Deepwave, Devito, gprMax or Meep"
        return [f"rkfd saw no run of {solvers}, so it changed nothing{unchecked}."]
    groups: dict[tuple[object, ...], list[Entry]] = {}
    for entry in entries:
        run = entry.run
        groups.setdefault((entry.title, run.used, run.error is None, *run.widths), []).append(entry)
    ranked = sorted(groups.values(), key=lambda group: -max(_error_of(x.run) for x in group))
    lines = []
    for group in groups.values():
        if group in ranked[:MOST_GROUPS]:
            lines.append(_heading(group))
            lines += (f"  {line}" for line in _details(group, is_audit, tol))
    others = sum(map(len, ranked[MOST_GROUPS:]))
    if others:
        lines.append(f"{_counted(others, 'more run')} had other widths. `--report` lists them all.")
    if missed_tol(entries, tol):
        is_known = all(x.run.error is not None or x.run.measured is not None for x in entries)
        verdict = "is missed" if is_known else "is missed, or could not be checked for every run"
        lines.append(f"tol = {tol:g} {verdict}.")
    return lines


def _error_of(run: Run) -> float:
    """Return the run's measured error, or else its predicted one, or else 0."""
    return run.measured if run.measured is not None else run.error or 0.0


def _heading(group: Sequence[Entry]) -> str:
    """Return a group's first line: its solver, its number of runs and their absorbing layer."""
    run = group[0].run
    if run.used == "fitted":
        layer = "a fitted PML"
    elif run.error is None:  # rkfd could not read it, so it may be of any kind
        layer = "an absorbing layer"
    else:
        layer = _default_layer(run)
    count = _counted(len(group), "run")
    if not any(run.widths):
        return f"{group[0].title}: {count} with no absorbing layer."
    return f"{group[0].title}: {count} with {layer} of {_cells(run.widths, run)}."


def _default_layer(run: Run) -> str:
    return "the sponge" if run.solver.startswith("devito") else "the default PML"


def _details(group: Sequence[Entry], is_audit: bool, tol: float | None) -> Iterator[str]:
    """Yield a group's lines on its errors, their sides and causes, and the advice."""
    runs = [entry.run for entry in group]
    examined = [entry.run for entry in group if entry.kind and not entry.is_skipped]
    measured = [x.run for x in group if x.run.measured is not None and not x.is_skipped]
    worst = max(measured or examined or runs, key=_error_of)
    yield from _errors(runs, measured, is_audit)
    yield from _sides_and_band(worst)
    yield from _default_error(runs)
    findings = {x.cause: x for run in (*examined, worst) for x in run.findings}
    for finding in findings.values():
        yield f"Cause: {finding.description}"
        yield f"  Remedy: {finding.remedy}"
    if is_audit:
        yield from _advice(measured or examined, tol)
    elif tol:
        yield from _widths_for_tol(runs, tol)


def _errors(runs: Sequence[Run], measured: Sequence[Run], is_audit: bool) -> Iterator[str]:
    """Yield the lines on the worst predicted error of `runs`, and the worst of the `measured`."""
    predicted = max(runs, key=lambda run: run.error or 0)
    if predicted.error is not None and not (is_audit and measured):
        data = (
            f"field up to t = {predicted.duration:.4g}" if predicted.duration else "recorded data"
        )
        caveat = " It was not measured." if is_audit else ""
        yield f"The predicted error is {_size(predicted.error)} of the {data}.{caveat}"
    if measured:
        worst = max(measured, key=_error_of)
        error = _error_of(worst)
        # What is left with a fitted PML is often rounding, even where that cannot be shown.
        is_rounding = worst.used == "fitted" or any(x.cause == "rounding" for x in worst.findings)
        noun = "error" if is_rounding else "reflection"
        sample = f", in the worst of {len(measured)} measured runs" if len(measured) > 1 else ""
        if len(measured) == 1 < len(runs):
            sample = ", in the one run that was measured"
        if error < SILENT:
            yield "As measured, no reflection reaches the recorded data before the run ends."
        else:
            yield f"The measured {noun} is {_size(error)} of the recorded data{sample}."
    if predicted.used == "own" and predicted.error is not None and not is_audit:
        yield "A fitted PML would not be clearly more accurate here, so the run is unchanged."


def _default_error(runs: Sequence[Run]) -> Iterator[str]:
    """Yield the line on the predicted error that runs with a fitted PML would have had without."""
    predicted = max(runs, key=lambda run: run.error or 0)
    if predicted.used == "fitted" and predicted.own_error is not None:
        yield f"With {_default_layer(predicted)}, the prediction is {_size(predicted.own_error)}."


def _sides_and_band(run: Run) -> Iterator[str]:
    """Yield the lines on the sides and the frequencies that carry the run's error."""
    if len(run.side_errors) > 1:
        ranked = sorted(run.side_errors.items(), key=lambda pair: -pair[1])
        parts = (f"{side} {error:.1e}" if error else f"{side} 0" for side, error in ranked)
        is_shared_out = run.measured is not None and not run.are_sides_measured
        yield f"By side{', in the predicted shares' if is_shared_out else ''}: {', '.join(parts)}."
    if run.error_band:
        low, high = (f"{frequency:.3g}" for frequency in run.error_band)
        band = f"at the frequency {low}" if low == high else f"at frequencies from {low} to {high}"
        yield f"Most of it lies {band}."


def _advice(runs: Sequence[Run], tol: float | None) -> Iterator[str]:
    """Yield the lines of advice for the examined runs of a group."""
    runs = [run for run in runs if has_reflections(run)]
    run = most_demanding(runs)
    if run and run.advice:
        yield from _recommendation(run, run.advice, tol)
    elif any(run.misses(tol) for run in runs):
        yield f"No absorbing layer was found that meets tol = {tol:g}."
    elif runs and runs[0].error is not None and not any(x.findings or x.warnings for x in runs):
        yield "Nothing is gained here: no thinner or more accurate fitted PML was found."


def _recommendation(run: Run, advice: Advice, tol: float | None) -> Iterator[str]:
    """Yield what `advice` achieves for `run`, and how to follow it unless a remedy has said so."""
    layer = "A fitted PML" if advice.is_fitted else "The same absorbing layer with a width"
    outcome = f"{layer} of {_cells(advice.widths, run)} {advice.outcome}"
    ratio = advice.time_ratio
    is_faster = ratio is None or ratio < NO_SAVING
    if not (is_faster or run.findings or run.misses(tol) or 3 * advice.error < _error_of(run)):
        yield f"Nothing is gained here: {outcome[0].lower()}{outcome[1:]}, and saved no time."
        return
    timing = "" if ratio is None else f", in {ratio:.0%} of the time"
    if ratio is not None and ratio > 1 / NO_SAVING:
        timing = f", and took {ratio:.1f} times as long"
    short = f", which still misses tol = {tol:g}" if tol and advice.error > tol else ""
    is_a_remedy = any(widening_remedy(advice) in finding.remedy for finding in run.findings)
    if timing or short or not is_a_remedy:
        yield f"{outcome}{timing}{short}."
    if not is_a_remedy:
        yield f"  To get that, {advice.instruction}."


def _widths_for_tol(runs: Sequence[Run], tol: float) -> Iterator[str]:
    """Yield the lines on the fitted widths that would meet `tol`, if any run misses it."""
    missing = [run for run in runs if run.error is not None and run.misses(tol)]
    if not missing:
        return
    run = max(missing, key=lambda run: sum(run.cells_needed or ()) or math.inf)
    if run.measured is None:
        yield "The true error may be below the prediction. `--verify` measures it."
    if not run.cells_needed or run.cells_needed == run.widths:
        yield f"No fitted PML was found that meets tol = {tol:g}."
        return
    yield f"A fitted PML of {_cells(run.cells_needed, run)} would meet tol = {tol:g}."
    if run.pixel:
        pixels, resolution = max(run.cells_needed), 1 / run.pixel
        walls = moved_walls([pixels - width for width in run.widths if width], resolution)
        yield f"  To get that, use `mp.PML({length_text(pixels, resolution)})`{walls}."


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _size(error: float) -> str:
    return f"{error:.1e} ({decibels(error) or 0:.0f} dB)"


def _cells(widths: Sequence[int], run: Run) -> str:
    """Describe the widths of the absorbing sides, with their share of the mesh if that is known."""
    names = run.sides if len(run.sides) == len(widths) else SIDES_BY_COUNT.get(len(widths), ())
    layers = {side: width for side, width in zip(names, widths, strict=False) if width}
    if len(set(widths)) == 1:
        text = _counted(widths[0], "cell")
    elif len(set(layers.values())) == 1:
        text = f"{_counted(max(widths), 'cell')} ({', '.join(layers)})"
    else:
        text = f"{', '.join(map(str, layers.values() or widths))} cells ({', '.join(layers)})"
    shape = run.shape[-len(widths) // 2 :]
    if 2 * len(shape) != len(widths):
        return text
    whole = math.prod(n + sum(widths[2 * axis : 2 * axis + 2]) for axis, n in enumerate(shape))
    share = f"{1 - math.prod(shape) / whole:.0%} of the mesh)"
    return f"{text[:-1]}; {share}" if text.endswith(")") else f"{text} ({share}"
