"""Points and errors against frequency."""

import math

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from rkfd.plots.style import BLUE, GREEN, RED, label, new_figure
from rkfd.results.sweep_result import Sweep

FREQUENCY = "frequency (cycles per unit of time)"


def sweep_figure(sweep: Sweep) -> Figure:
    """Draw a sweep's grid sizes and errors against frequency, in two panels."""
    figure, (sizes, errors) = new_figure(2, size=(5.6, 4.3))
    counts = [result.n if result else math.nan for result in sweep.results]
    sizes.plot(sweep.frequencies, counts, "o-", color=BLUE, markersize=4)
    sizes.yaxis.set_major_locator(MaxNLocator(integer=True))
    label(sizes, "Grid points", FREQUENCY, "n")
    for name, style, colour in (
        ("worst_mode", "o-", RED),
        ("reflection", "s--", BLUE),
        ("l2", "^:", GREEN),
    ):
        values = [(result and result.errors[name]) or math.nan for result in sweep.results]
        errors.plot(sweep.frequencies, values, style, color=colour, markersize=4, label=name)
    problem = next((result.problem for result in sweep.results if result), None)
    tol = problem.settings.tol if problem else None
    if tol:
        errors.axhline(tol, color="black", linestyle="--", linewidth=1, label=f"tol = {tol:g}")
    if any(sweep.results):
        errors.set_yscale("log")
    failed = f" ({len(sweep.failures)} failed, left blank)" if sweep.failures else ""
    label(errors, f"Errors{failed}", FREQUENCY, "relative error", legend_columns=4)
    return figure
