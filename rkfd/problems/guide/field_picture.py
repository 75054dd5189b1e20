"""The field of a Helmholtz solve."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rkfd.arrays import Array
from rkfd.plots.style import new_figure
from rkfd.problems.guide.fit import stored_problem
from rkfd.problems.guide.result import Result
from rkfd.problems.guide.solve import SOURCE_PLACE, Solution
from rkfd.transverse.laplacian import Laplacian


def field_figure(solution: Solution, result: Result) -> Figure:
    assert solution.field is not None and solution.exact_field is not None
    field, difference = solution.field, np.abs(solution.field - solution.exact_field)
    transverse = stored_problem(result).guide.transverse
    across, name = np.arange(field.shape[1], dtype=float), "index across the guide"
    if isinstance(transverse, Laplacian):
        first = transverse.axes[0]
        across, name = first.step * np.arange(first.points), "y"
        plane = int(SOURCE_PLACE * (field.shape[1] // first.points))  # through the source
        field, difference = (
            a.reshape(len(a), first.points, -1)[:, :, plane] for a in (field, difference)
        )

    figure, panels = new_figure(3, columns=3, size=(4.0, 4.4))
    peak = float(np.abs(field).max())
    size, error = (np.log10(np.abs(part) / peak + 1e-17) for part in (field, difference))
    pictures = (
        ("Amplitude", r"$\log_{10}$ of |u|/max|u|", size, "viridis"),
        ("Phase", "radians", np.angle(field), "twilight"),
        ("Against the exact closure", r"$\log_{10}$ of error/max|u|", error, "magma"),
    )
    for axes, (title, unit, values, colours) in zip(panels, pictures, strict=True):
        draw_map(axes, solution.x, across, values, colours, unit)
        axes.set(title=title, xlabel="x (the grid starts at 0)", ylabel=name)
    figure.suptitle(f"A point source closed by {result.n} grid points: error {solution.error:.1e}")
    return figure


def draw_map(axes: Axes, x: Array, y: Array, values: Array, colours: str, unit: str) -> None:
    """`values` is len(x) × len(y)."""
    mesh = axes.pcolormesh(x, y, values.T, cmap=colours, shading="nearest", rasterized=True)
    axes.figure.colorbar(mesh, ax=axes, label=unit)
    axes.locator_params(nbins=5)
