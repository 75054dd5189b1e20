"""What `rkfd run` and `rkfd audit` say of the runs, in a few plain lines."""

import math
from collections.abc import Iterator, Sequence

from rkfd.adapters.journal import Entry
from rkfd.adapters.run import Advice, Run
from rkfd.conventions import SIDES_BY_COUNT
from rkfd.problems.report import decibels

MOST_GROUPS = 12
SILENT = 1e-13  # an error that is only the far precursor of a reflection
NO_SAVING = 0.95  # of the run's time. A ratio above it lies within the noise of a timing


def missed_tol(entries: Sequence[Entry], tol: float | None) -> bool:
    """Whether any run may have missed `tol`, or there was none to check.

    A run that was not measured because it is like others is judged by those.
    """
    measured_kinds = {entry.kind for entry in entries if entry.run.measured is not None} - {None}
    judged = [x.run for x in entries if not (x.is_skipped and x.kind in measured_kinds)]
    return bool(tol) and (not entries or any(run.misses(tol) for run in judged))


def summary(entries: Sequence[Entry], is_audit: bool, tol: float | None) -> list[str]:
    """Runs of one solver with the same layers and widths are reported together, by the worst."""
    if not entries:
        unchecked = " and could not check `tol`" if tol else ""
        solvers = "Deepwave, Devito, gprMax or Meep"
        return [f"rkfd saw no run of {solvers}, so it changed nothing{unchecked}."]
    groups: dict[tuple[object, ...], list[Entry]] = {}
    for entry in entries:
        run = entry.run
        groups.setdefault((entry.title, run.used, run.error is None, *run.widths), []).append(entry)
    ranked = sorted(groups.values(), key=lambda group: -max(_figure(x.run) for x in group))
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


def _figure(run: Run) -> float:
    return run.measured if run.measured is not None else run.error or 0.0


def _heading(group: Sequence[Entry]) -> str:
    run = group[0].run
    layer = "fitted layers" if run.used == "fitted" else "its own layer"
    count = _counted(len(group), "run")
    if not any(run.widths):
        return f"{group[0].title}: {count} with no absorbing layer."
    return f"{group[0].title}: {count} with {layer} of {_cells(run.widths, run)}."


def _details(group: Sequence[Entry], is_audit: bool, tol: float | None) -> Iterator[str]:
    runs = [entry.run for entry in group]
    examined = [entry.run for entry in group if entry.kind and not entry.is_skipped]
    measured = [x.run for x in group if x.run.measured is not None and not x.is_skipped]
    worst = max(measured or examined or runs, key=_figure)
    yield from _errors(runs, measured, is_audit)
    yield from _carriers(worst)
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
    predicted = max(runs, key=lambda run: run.error or 0)
    if predicted.error is not None and not (is_audit and measured):
        data = (
            f"field up to t = {predicted.duration:.4g}" if predicted.duration else "recorded data"
        )
        caveat = " It was not measured." if is_audit else ""
        yield f"The predicted reflection is {_size(predicted.error)} of the {data}.{caveat}"
    if measured:
        error = max(run.measured or 0 for run in measured)
        sample = f", in the worst of {len(measured)} measured runs" if len(measured) > 1 else ""
        if len(measured) == 1 < len(runs):
            sample = ", in the one run that was measured"
        if error < SILENT:
            yield "As measured, no reflection reaches the recorded data before the run ends."
        else:
            yield f"The measured reflection is {_size(error)} of the recorded data{sample}."
    if predicted.used == "own" and predicted.error is not None and not is_audit:
        yield "Fitted layers would not be clearly more accurate here, so the run is unchanged."


def _default_error(runs: Sequence[Run]) -> Iterator[str]:
    predicted = max(runs, key=lambda run: run.error or 0)
    if predicted.used == "fitted" and predicted.own_error is not None:
        yield f"For the solver's own layer the prediction is {_size(predicted.own_error)}."


def _carriers(run: Run) -> Iterator[str]:
    """The sides and the frequencies that carry the error."""
    if len(run.side_errors) > 1:
        ranked = sorted(run.side_errors.items(), key=lambda pair: -pair[1])
        parts = (f"{side} {error:.1e}" if error else f"{side} 0" for side, error in ranked)
        yield f"By side: {', '.join(parts)}."
    if run.error_band:
        low, high = (f"{frequency:.3g}" for frequency in run.error_band)
        band = f"at the frequency {low}" if low == high else f"at frequencies from {low} to {high}"
        yield f"Most of it lies {band}."


def _advice(runs: Sequence[Run], tol: float | None) -> Iterator[str]:
    """Advice must suit every run that was examined, so it is that of the most demanding one."""
    runs = [run for run in runs if (run.measured or 0) > SILENT or run.side_errors]
    if not runs:
        return
    advised = [run for run in runs if run.advice]
    needy = [run for run in advised if run.advice and _figure(run) > (tol or run.advice.error)]
    candidates = advised if len(advised) == len(runs) else needy if tol else []
    run = max(
        candidates, key=lambda run: sum(run.advice.widths if run.advice else ()), default=None
    )
    if run is None or run.advice is None:
        if any(run.misses(tol) for run in runs):
            yield f"No layer was found that meets tol = {tol:g}."
        elif not any(run.findings for run in runs) and runs[0].error is not None:
            yield "Nothing is gained here: no thinner or more accurate fitted PML was found."
        return
    yield from _recommendation(run, run.advice, tol)


def _recommendation(run: Run, advice: Advice, tol: float | None) -> Iterator[str]:
    layer = "Fitted layers" if advice.is_fitted else "The solver's own layer"
    verb = "measured" if advice.is_measured else "are predicted to give"
    outcome = f"{layer} of {_cells(advice.widths, run)} {verb} {advice.error:.1e}"
    ratio = advice.time_ratio
    is_faster = ratio is None or ratio < NO_SAVING
    if not (is_faster or run.findings or run.misses(tol) or 3 * advice.error < _figure(run)):
        yield f"Nothing is gained here: {outcome[0].lower()}{outcome[1:]}, and saved no time."
        return
    timing = "" if ratio is None else f", in {ratio:.0%} of the time"
    if ratio is not None and ratio > 1 / NO_SAVING:
        timing = f", and took {ratio:.1f} times as long"
    short = f", which still misses tol = {tol:g}" if tol and advice.error > tol else ""
    is_a_remedy = any(advice.setting in finding.remedy for finding in run.findings)
    if timing or short or not is_a_remedy:
        yield f"{outcome}{timing}{short}."
    if not is_a_remedy:
        command = ", and start the run with `rkfd run`" if advice.is_fitted else ""
        yield f"  To get that, use {advice.setting}{command}."


def _widths_for_tol(runs: Sequence[Run], tol: float) -> Iterator[str]:
    missing = [run for run in runs if run.error is not None and run.misses(tol)]
    if not missing:
        return
    run = max(missing, key=lambda run: sum(run.cells_needed or ()) or math.inf)
    if not run.cells_needed or run.cells_needed == run.widths:
        yield f"No fitted layers were found that meet tol = {tol:g}."
        return
    yield f"Fitted layers of {_cells(run.cells_needed, run)} would meet tol = {tol:g}."
    if run.thickness_needed:
        yield f"That is mp.PML({max(run.thickness_needed):.6g}). Change the cell by as much."


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _size(error: float) -> str:
    return f"{error:.1e} ({decibels(error) or 0:.0f} dB)"


def _cells(widths: Sequence[int], run: Run) -> str:
    """The widths of the sides that have a layer, and their share of the mesh if that is known."""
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
