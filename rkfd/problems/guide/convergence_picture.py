"""The picture of a convergence study: the error against the number of grid points."""

import math
from functools import partial

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from rkfd.plots.style import BLUE, GREEN, GREY, ORANGE, RED, label, new_figure
from rkfd.problems.outcomes import Convergence, Row


def convergence_figure(study: Convergence[Row]) -> Figure:
    figure, (axes,) = new_figure(1, size=(7.0, 5.2))
    draw_convergence(axes, study, f"Convergence, objective {study.objective}")
    return figure


def draw_convergence(
    axes: Axes, study: Convergence[Row], title: str, worst_mode: bool = True
) -> None:
    """Plot a study's errors and lower bounds against n, with RKFIT's iterations under them.

    With `worst_mode`, a study of the l2 objective also shows each grid's worst_mode error.
    """
    rows, name = study.rows, study.objective.replace("-", "_")
    degrees = [row.n for row in rows]
    rival = [row.analytic[name] if row.analytic else None for row in rows]
    drawn: list[float | None] = [row.training for row in rows]
    has_vector = any(row.training != getattr(row, name) for row in rows)
    curves: list[tuple[list[float | None], str, str, str]] = [
        (drawn, "o-", RED, "training vector" if has_vector else name),
        ([row.least_error or None for row in rows], "_", "black", "lower bound for any grid"),
        ([row.test for row in rows], "--", ORANGE, "independent random vector"),
        (rival, "s:", BLUE, f"{study.competitor} ({name})".capitalize()),
    ]
    if worst_mode and name != "worst_mode":
        curves.append(
            ([row.worst_mode for row in rows], "^-.", GREEN, "worst_mode of the same grid")
        )
    if study.competitor:
        anchor = rows[min(3, len(rows) - 1)]  # the rate has no constant: pin it to the curve
        scale = anchor.training / (anchor.predicted or 1)
        rates = [row.predicted and scale * row.predicted for row in rows]
        curves.append((rates, ":", "black", "predicted rate"))
    for errors, style, colour, legend in curves:
        if any(error is not None for error in errors):
            floored = [math.nan if error is None else max(error, 1e-17) for error in errors]
            size = 11 if style == "_" else 3.5
            axes.semilogy(
                degrees, floored, style, color=colour, markersize=size, linewidth=1.2, label=legend
            )
    footnote = partial(axes.text, transform=axes.get_xaxis_transform(), fontsize=7, color=GREY)
    footnote(1, 0.06, "iterations:")
    for row in rows[:: 1 + len(rows) // 26]:
        footnote(row.n, 0.015, str(row.iterations), ha="center")
    lower, upper = axes.get_ylim()
    axes.set_ylim(lower * (lower / upper) ** 0.08, upper)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    label(axes, title, "grid points n", "relative error", legend_columns=2)
