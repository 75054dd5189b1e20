"""Pictures of a box: the model with its sides, and the field."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rkfd.arrays import Array
from rkfd.conventions import SIDES
from rkfd.exceptions import InputError
from rkfd.physics.domain import Sided
from rkfd.plots.style import BLUE, new_figure
from rkfd.problems.box.problem import Box
from rkfd.problems.box.result import BoxResult
from rkfd.problems.box.solve import BoxSolution
from rkfd.problems.box.solver import factor_cost
from rkfd.problems.guide.convergence_picture import convergence_figure as convergence_figure

MAX_FACTOR_ENTRIES = (
    3e7  # entries of the LU factors: `plot` waits a few seconds at most for a field
)
MOST_PIXELS = 1500  # along an axis
MAXWELL_WALL_NAMES = {"dirichlet": "pec", "neumann": "pmc"}
WIDTH = 8.0  # inches


def result_figure(result: BoxResult, only: Sequence[str] = ()) -> Figure:
    """Draw a box's model with its grids, and a central source's field if that is quick.

    `only` must be empty, because its panels are those of a single grid.
    """
    if only:
        raise InputError("--only is for one grid. Choose it with --side.")
    box = result.problem
    middle = (np.array(box.model.shape) - bool(box.components)) // 2
    with_field = factor_cost(box, result.shape).entries <= MAX_FACTOR_ENTRIES
    field_panels = (len(box.components) or 1) if with_field else 0
    figure, panels = section_panels(box, 1 + field_panels)
    draw_model(panels[0], result, middle)
    if with_field:
        draw_fields(panels[1:], box, result.solve(middle * box.spacing)[0], middle)
    errors = ", ".join(
        f"{k} {result.errors[k]:.1e}" for k in ("field", "worst_mode") if k in result.errors
    )
    figure.suptitle(f"{result.unknowns:,} unknowns; {errors}")
    return figure


def field_figure(solution: BoxSolution, result: BoxResult) -> Figure:
    """Draw the model, the field and its error, for the source whose error is largest."""
    box, worst = result.problem, int(np.argmax(solution.errors))
    node, field = np.rint(solution.sources[worst] / box.spacing).astype(int), solution.field[worst]
    figure, panels = section_panels(box, 2 + (len(box.components) or 1))
    draw_model(panels[0], result, node)
    draw_fields(panels[1:-1], box, field, node)
    error = np.abs(field - solution.exact_field[worst]) / np.sqrt(np.mean(np.abs(field) ** 2))
    error = 20 * np.log10((np.linalg.norm(error, axis=0) if box.components else error) + 1e-17)
    unit, least = "dB of the field's root mean square", float(np.quantile(error, 0.01))
    draw_section(panels[-1], box, error, node, unit, cmap="magma", vmin=least)
    panels[-1].set_title(f"Against much finer grids: {solution.error:.1e} in all", fontsize=11)
    return figure


def draw_fields(panels: Sequence[Axes], box: Box, field: Array, node: Array) -> None:
    """Draw each component of the `field` of a source at the indices `node`, one to a panel.

    `field` has the model's shape, after a first axis of components if it is a vector.
    """
    if not box.components:
        draw_field(panels[0], box, field, node)
    for axes, name, values in zip(panels, box.components, field, strict=False):
        draw_field(axes, box, values, node, f"${'E' if box.model.vector else 'u'}_{name}$")


def draw_model(axes: Axes, result: BoxResult, node: Array) -> None:
    """Draw the model's main array, and label each side with its wall or its grid's size.

    A 3-D model is cut at the y of the indices `node`.
    """
    box = result.problem
    values = np.broadcast_to(box.model.values.array, box.model.shape).real
    draw_section(axes, box, values, node, box.model.kind, cmap="cividis")
    places = {
        "top": (0.5, 0.97),
        "bottom": (0.5, 0.03),
        "left": (0.012, 0.5),
        "right": (0.988, 0.5),
    }
    walls = {
        x: MAXWELL_WALL_NAMES.get(wall, wall) if box.model.vector else wall
        for x, wall in box.walls.items()
    }
    texts = {name: f"{side.n} points" for name, side in result.sides.items()}
    if box.below:
        texts["bottom"] += " for the layers below"
    for name, (x, y) in places.items():
        axes.spines[name].set(
            color=BLUE if name in texts else "black",
            linewidth=4,
            linestyle=(0, (1, 1)) if name in texts else "-",
            capstyle="butt",
        )
        axes.text(
            x,
            y,
            texts.get(name, "periodic" if walls[name] == "periodic" else f"{walls[name]} wall"),
            transform=axes.transAxes,
            ha=name if y == 0.5 else "center",
            va="center" if y == 0.5 else name,
            rotation=90 if y == 0.5 else 0,
            fontsize=9,
            bbox={"facecolor": "white", "alpha": 0.85, "linewidth": 0, "pad": 2},
        )
    ends = "; ".join(f"{x}: {texts.get(x, walls[x])}" for x in SIDES["y"] if x in walls)
    axes.set_title(f"The model, and the grid on each open side\n{ends}".strip(), fontsize=11)


def draw_field(axes: Axes, box: Box, field: Array, node: Array, name: str = "u") -> None:
    """Draw the real part of a field of the model's shape, with a star at the source's `node`."""
    peak = float(np.quantile(np.abs(_section(field, node)), 0.98)) or 1.0
    draw_section(axes, box, field.real, node, f"Re {name}", cmap="RdBu_r", vmin=-peak, vmax=peak)
    axes.plot(
        node[-1] * box.spacing[-1], node[0] * box.spacing[0], "k*", markersize=9, clip_on=False
    )
    axes.set_title("The field of a point source at the star", fontsize=11)


def section_panels(box: Sided, count: int) -> tuple[Figure, list[Axes]]:
    """Return a figure and `count` panels for z–x sections, stacked if the box is wide."""
    depth, *_, width = np.multiply(box.shape, box.spacing)
    if depth < 0.6 * width:
        return new_figure(
            count, columns=1, size=(WIDTH, 1.0 + 0.8 * WIDTH * max(depth / width, 0.2))
        )
    return new_figure(count, columns=count if count < 4 else 2 + count % 2, size=(5.2, 4.4))


def _section(values: Array, node: Array) -> Array:
    """Return the z–x plane of `values` through the indices `node`, thinned to `MOST_PIXELS`."""
    plane = values[:, node[1]] if values.ndim == 3 else values
    rows, columns = (1 + n // MOST_PIXELS for n in plane.shape)
    return plane[::rows, ::columns]


def draw_section(
    axes: Axes,
    box: Sided,
    values: Array,
    node: Array,
    unit: str,
    length: str = "the unit of h",
    **style: Any,
) -> None:
    """Draw the real `values`, of the model's shape, as a z–x image with a colour bar.

    A 3-D array is cut at the y of the indices `node`. `unit` labels the colour bar, `length` is the
    unit of the axes, and `style` goes to `imshow`.
    """
    (depth, *_, width), (hz, *_, hx) = np.multiply(box.shape, box.spacing), box.spacing
    extent = (-hx / 2, width - hx / 2, depth - hz / 2, -hz / 2)
    image = axes.imshow(_section(values, node), extent=extent, aspect="auto", **style)
    axes.figure.colorbar(image, ax=axes, label=unit, pad=0.02)
    plane = f", at y = {node[1] * box.spacing[1]:g}" if len(node) == 3 else ""
    axes.set(xlabel=f"x ({length}){plane}", ylabel=f"z ({length})")
