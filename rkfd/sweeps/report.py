"""A sweep in words and in JSON."""

from typing import Any

from rkfd.problems.kinds import kind_of
from rkfd.problems.report import Listing, format_error
from rkfd.results.sweep_result import Sweep

SWEEP_HEADINGS = ("index", "frequency", "n", "worst_mode", "l2", "reflection", "status")


def sweep_documents(sweep: Sweep) -> list[dict[str, Any]]:
    """Return a JSON object for each frequency: that of its fit, or the cause of its failure."""
    failed = {i: {"status": "failed", "error": cause} for i, cause in sweep.failures.items()}
    return [
        {"frequency": float(sweep.frequencies[i])}
        | (failed.get(i) or kind_of(r).report.document(r))
        for i, r in enumerate(sweep.results)
    ]


def sweep_table(sweep: Sweep) -> Listing:
    """Return the table of a sweep: the size, the errors and the status at each frequency."""
    rows = [
        [
            str(index),
            f"{entry['frequency']:.7g}",
            str(entry.get("n", "-")),
            *(format_error(entry.get("errors", {}).get(name)) for name in SWEEP_HEADINGS[3:6]),
            entry["status"],
        ]
        for index, entry in enumerate(sweep_documents(sweep))
    ]
    return Listing(SWEEP_HEADINGS, rows)
