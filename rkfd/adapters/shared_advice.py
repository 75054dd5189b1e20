"""Reconcile the advice for a script's runs, which usually take their widths from one setting."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from rkfd.adapters.journal import Entry
from rkfd.adapters.run import Advice, Run, widening_remedy

# A measured error below this is only the far precursor of a reflection that has not yet arrived.
SILENT = 1e-13
NOT_THINNER = (
    "a thinner PML is not advised, because other runs with the same widths need those widths, or "
    "could not be checked."
)


def has_reflections(run: Run) -> bool:
    """Return False if a measurement has shown that no reflection reaches the run's data."""
    return run.measured is None or run.measured > SILENT


def most_demanding(runs: Sequence[Run]) -> Run | None:
    """Return the run whose advice has the most cells, or None if no run has advice."""
    cells = {run: sum(run.advice.widths) for run in runs if run.advice}
    return max(cells, key=cells.__getitem__, default=None)


def reconcile_advice(entries: Sequence[Entry]) -> None:
    """Change the runs so that following one run's advice makes no other run worse.

    Runs of one solver with the same widths are assumed to share a setting. Advice to thin their PML
    is withdrawn unless every examined run among them has been checked with a fitted PML. All their
    remedies then give the advice of the most demanding run.
    """
    families: dict[tuple[object, ...], list[Run]] = defaultdict(list)
    for entry in entries:
        is_examined = entry.kind is not None and not entry.is_skipped
        if (is_examined or entry.run.error is None) and has_reflections(entry.run):
            families[entry.title, tuple(entry.run.widths)].append(entry.run)
    for runs in families.values():
        may_thin = all(run.advice and run.advice.is_fitted for run in runs)
        own_remedies = {run: widening_remedy(run.advice) for run in runs if run.advice}
        for run in runs:
            if run.advice and _is_thinner(run.advice, run) and not may_thin:
                run.advice = vars(run)["cells_needed"] = None
                run.warnings += (NOT_THINNER,)
        leader = most_demanding(runs)
        remedy = widening_remedy(leader.advice if leader else None)
        for run, own_remedy in own_remedies.items():
            run.findings = tuple(
                replace(finding, remedy=finding.remedy.replace(own_remedy, remedy))
                for finding in run.findings
            )


def _is_thinner(advice: Advice, run: Run) -> bool:
    return any(new < old for new, old in zip(advice.widths, run.widths, strict=True))
