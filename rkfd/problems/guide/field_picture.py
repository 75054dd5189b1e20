"""The field of a Helmholtz solve, before the cut and beyond it."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rkfd.arrays import Array
from rkfd.conventions import in_convention
from rkfd.exteriors.function import Function
from rkfd.fitting.diagnostics import largest_wave_number
from rkfd.fitting.guide import Waveguide
from rkfd.plots.style import new_figure
from rkfd.problems.guide.exterior_field import field_beyond
from rkfd.problems.guide.fit import stored_problem
from rkfd.problems.guide.result import Result
from rkfd.problems.guide.solve import SOURCE_PLACE, Solution, with_modes
from rkfd.transverse.laplacian import Laplacian

DISTANCE_COUNTS = (80, 300)  # the fewest and the most distances drawn beyond the cut
PER_WAVELENGTH = 12
MOST_VALUES = 2e7  # of the field beyond the cut


def field_figure(solution: Solution, result: Result) -> Figure:
    """Draw the amplitude, the phase and the error of a waveguide's solved field.

    The first two go on beyond the cut, unless the exterior is the user's function. A 3-D guide is
    shown in the plane of its source.
    """
    assert solution.field is not None and solution.exact_field is not None
    guide = with_modes(stored_problem(result).guide)[0]
    x, field = solution.x, solution.field
    if not isinstance(guide.exterior, Function):
        distances, convention = _drawn_distances(guide, x), result.time_convention
        beyond = field_beyond(guide, in_convention(field[-1], convention), distances)
        x, field = np.append(x, distances), np.vstack([field, in_convention(beyond, convention)])
    difference = np.abs(solution.field - solution.exact_field)
    across, name = np.arange(field.shape[1], dtype=float), "index across the guide"
    if isinstance(guide.transverse, Laplacian):
        first = guide.transverse.axes[0]
        across, name = first.step * np.arange(first.points), "y"
        plane = int(SOURCE_PLACE * (field.shape[1] // first.points))  # through the source
        field, difference = (
            a.reshape(len(a), first.points, -1)[:, :, plane] for a in (field, difference)
        )

    figure, panels = new_figure(3, columns=3, size=(4.8, 4.4))
    peak = float(np.abs(field).max())
    size = np.log10(np.maximum(np.abs(field) / peak, 1e-6))
    error = np.log10(difference / peak + 1e-17)
    pictures = (
        ("Amplitude", r"$\log_{10}$ of |u|/max|u|", size, "viridis"),
        ("Phase", "radians", np.angle(field), "twilight"),
        ("Against the exact DtN map", r"$\log_{10}$ of error/max|u|", error, "magma"),
    )
    for axes, (title, unit, values, colours) in zip(panels, pictures, strict=True):
        draw_map(axes, x[: len(values)], across, values, colours, unit)
        axes.set(title=title, xlabel="x (the cut is at 0)", ylabel=name)
        if len(values) > len(solution.x):
            axes.axvline(0, color="white", linewidth=1.2)
            axes.set_xlabel("x (solid line: the cut; dashed: the layers' end)")
            depth = float(guide.exterior.thicknesses.sum())
            axes.axvline(depth, color="white", linewidth=1, linestyle="--")
            if not depth:
                axes.set_xlabel("x (the line is the cut)")
    figure.suptitle(f"A point source closed by {result.n} grid points: error {solution.error:.1e}")
    return figure


def _drawn_distances(guide: Waveguide, interior: Array) -> Array:
    """Return the evenly spaced distances beyond the cut at which the field is drawn.

    `interior` holds the x ≤ 0 of the interior nodes. The distances go through the layers, and on
    for a third as far or for the interior's length, whichever is more, but not past a wall.
    """
    exterior = guide.exterior
    depth = float(exterior.thicknesses.sum())
    end = min(depth + max(depth / 3, -interior[0]), exterior.wall_distance)
    count = np.clip(
        PER_WAVELENGTH * end * largest_wave_number(guide) / (2 * np.pi), *DISTANCE_COUNTS
    )
    return np.linspace(0, end, 1 + int(min(count, MOST_VALUES / guide.size)))[1:]


def draw_map(axes: Axes, x: Array, y: Array, values: Array, colours: str, unit: str) -> None:
    """Draw `values`, of shape (len(x), len(y)), with a colour bar that is labelled `unit`."""
    mesh = axes.pcolormesh(x, y, values.T, cmap=colours, shading="nearest", rasterized=True)
    axes.figure.colorbar(mesh, ax=axes, label=unit)
    axes.locator_params(nbins=5)
