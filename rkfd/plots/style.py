"""What all figures share."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from rkfd.arrays import Array

# Okabe and Ito's colours, which colour-blind readers can tell apart. Line styles differ too.
BLUE, RED, GREEN, ORANGE, GREY = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#555555"


def new_figure(
    panels: int, columns: int = 2, size: tuple[float, float] = (5.6, 3.9)
) -> tuple[Figure, list[Axes]]:
    """Return a figure and its `panels` axes, in rows of at most `columns`.

    `size` is the width and height of one panel, in inches.
    """
    columns = min(columns, panels)
    rows = math.ceil(panels / columns)
    figure = Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    figure.get_layout_engine().set(w_pad=0.08, h_pad=0.08)  # type: ignore[union-attr, call-arg]
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(panels)]


def label(axes: Axes, title: str, x: str, y: str, legend_columns: int = 0) -> None:
    """Give a panel its title, its axis labels `x` and `y`, and grid lines.

    Unless `legend_columns` is 0, a legend goes under the panel, where it cannot hide data.
    """
    axes.set(xlabel=x, ylabel=y)
    axes.set_title(title, fontsize=11)
    axes.grid(alpha=0.25)
    if legend_columns:
        axes.legend(
            loc="upper center",
            bbox_to_anchor=(0.5, -0.19),
            ncols=legend_columns,
            frameon=False,
            fontsize=9,
        )


def symmetric_log(axes: Axes, values: Array, which: str = "x", linear: float | None = None) -> None:
    """Give the axis `which`, "x" or "y", a symlog scale that spans the real `values` and 0.

    It is linear within ±`linear`, which by default comes from `linear_part`, and logarithmic
    beyond. Decades are skipped to keep the ticks few enough to read.
    """
    linear = linear or linear_part(values)
    first = round(math.log10(linear))
    decades = [max(math.log10(max(side.max(), linear)) - first, 0) for side in (-values, values)]
    stride = max(1, math.ceil((sum(decades) + 2) / 7))
    getattr(axes, f"set_{which}scale")("symlog", linthresh=linear, linscale=0.6 * stride)
    below, above = (10.0 ** np.arange(first, first + count + 1e-9, stride) for count in decades)
    negative_ticks = list(-below[::-1]) if values.min() < 0 else []
    positive_ticks = list(above) if values.max() > 0 else []
    ticks = [*negative_ticks, 0, *positive_ticks]
    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_ticks(ticks)
    axis.set_minor_locator(NullLocator())
    scale = axis.get_transform()
    ends = scale.transform(np.array([min(values.min(), 0), max(values.max(), 0)]))
    margin = 0.04 * (ends[1] - ends[0]) or linear
    getattr(axes, f"set_{which}lim")(scale.inverted().transform(ends + np.array([-margin, margin])))


def linear_part(values: Array) -> float:
    """Return the half-width of the linear middle of a symlog axis for these values.

    It is the smallest non-zero |value|, but at least 1e-9 of the largest, rounded down to a power
    of 10. It is 1 if all values are 0.
    """
    sizes = np.abs(values[values != 0]) if np.any(values) else np.ones(1)
    return 10.0 ** math.floor(math.log10(max(sizes.min(), 1e-9 * sizes.max())))
