"""Pictures of one result."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from rkfd.arrays import Array
from rkfd.fitting.contour_target import ContourTarget
from rkfd.fitting.guide import Waveguide
from rkfd.fitting.interval_target import IntervalTarget
from rkfd.fitting.metrics import error_floor, propagates_at_interface
from rkfd.plots.style import BLUE, GREY, RED, label, linear_part, new_figure, symmetric_log
from rkfd.problems.guide.convergence_picture import convergence_figure as convergence_figure
from rkfd.problems.guide.field_picture import field_figure as field_figure
from rkfd.problems.guide.fit import stored_problem
from rkfd.problems.guide.result import Result, working_fraction

MOST_MARKS = 600
LINEAR_SPAN = 1e4  # of the grid points' moduli, up to which the complex plane is drawn to scale
MOST_DECADES = 100  # on a wider log axis, matplotlib's own ticks can overflow


def result_figure(result: Result, only: Sequence[str] = ()) -> Figure:
    """Draw the `PANELS` of a grid that `only` names, or by default all that apply to it."""
    names = only or (list(PANELS) if result.problem else ["poles", "residues", "points", "path"])
    columns = len(names) if len(names) < 4 else math.ceil(len(names) / 2)
    figure, panels = new_figure(len(names), columns, size=(5.2, 4.3))
    for name, axes in zip(names, panels, strict=True):
        PANELS[name](axes, result)
    name, error = next(iter(result.errors.items()))
    figure.suptitle(f"n = {result.n}, {name} = {error:.1e}, under {result.time_convention}")
    return figure


def draw_dtn(axes: Axes, result: Result) -> None:
    """Plot the moduli of the exact DtN function f and of the grid's r against Re λ."""
    guide = stored_problem(result).guide
    points = _curve_points(guide)
    exact = np.abs(guide.exterior.dtn(points))
    fitted = np.abs(working_fraction(result).evaluate(points))
    axes.semilogy(points.real, exact, color=RED, linewidth=1.4, label="exact |f|")
    axes.semilogy(
        points.real, fitted, "--", color=BLUE, linewidth=1.2, label=f"grid |r|, n = {result.n}"
    )
    marks = _marked_eigenvalues(guide)
    sizes = np.abs(guide.exterior.dtn(marks))
    if len(marks):
        axes.semilogy(marks.real, sizes, ".", color="black", markersize=4, label="eigenvalues")
    shown = np.concatenate([np.quantile(exact, [0.01, 0.99]), sizes[sizes > 1e-5 * exact.max()]])
    if shown.min() > 0:
        axes.set_ylim(shown.min() / 5, shown.max() * 5)
    _spectral_axis(axes, guide)
    label(axes, "The DtN function and its fit", "Re λ", "modulus", legend_columns=2)


def draw_error(axes: Axes, result: Result) -> None:
    """Plot the grid's error against Re λ, along the spectrum and at its eigenvalues."""
    guide, fraction = stored_problem(result).guide, working_fraction(result)
    spectrum = guide.spectrum

    def errors_at(points: Array) -> Array:
        """Return |r − f|/|f| at these λ, with |f| floored and 1e-17 added for the log axis."""
        exact = guide.exterior.dtn(points)
        distances = np.abs(fraction.evaluate(points) - exact)
        return distances / error_floor(spectrum, guide.exterior).scales(points, exact) + 1e-17

    if spectrum.contour:
        places, errors = ContourTarget(guide.exterior, spectrum).error_curve(fraction)
        path = spectrum.contour.at(places).real
        axes.semilogy(path, errors + 1e-17, color=BLUE, linewidth=0.9, label="on the side's path")
    elif spectrum.intervals and guide.exterior.known_at is None:
        places, errors = IntervalTarget(guide.exterior, spectrum, None).error_curve(fraction)
        for index, (lower, upper) in enumerate(spectrum.intervals):
            part = (places >= lower) & (places <= upper)
            name = "" if index else "in the intervals"
            axes.semilogy(places[part], errors[part] + 1e-17, color=BLUE, linewidth=0.9, label=name)
    else:
        points = _curve_points(guide)
        axes.semilogy(
            points.real, errors_at(points), color="0.75", linewidth=0.8, label="between modes"
        )
    marks = _marked_eigenvalues(guide)
    waves = propagates_at_interface(guide.exterior, marks)
    for chosen, marker, colour, name in (
        (~waves, ".", BLUE, "evanescent at node 0"),
        (waves, "x", RED, "propagating at node 0"),
    ):
        if chosen.any():
            at = marks[chosen]
            axes.semilogy(at.real, errors_at(at), marker, color=colour, markersize=5, label=name)
    worst = result.errors["worst_mode"] + 1e-17
    axes.axhline(worst, color="black", linestyle=":", label="worst_mode")
    lowest = min(worst * 1e-3, errors_at(marks).min(initial=1) / 3)
    axes.set_ylim(lowest, worst * (30 if spectrum.intervals else 1e3))
    _spectral_axis(axes, guide)
    kind = "relative error" if len(marks) or spectrum.contour else "chordal distance"
    label(axes, "Error by mode", "Re λ", kind, legend_columns=2)


def draw_poles(axes: Axes, result: Result) -> None:
    _complex_marks(axes, result.poles, "x", RED)
    label(axes, "Poles", "real part", "imaginary part")


def draw_residues(axes: Axes, result: Result) -> None:
    _complex_marks(axes, result.residues, "o", BLUE)
    label(axes, "Residues", "real part", "imaginary part")


def draw_points(axes: Axes, result: Result) -> None:
    """Plot the nodes x_j = h_1 + … + h_j, and their cells' ends, in the complex plane."""
    curves = [np.append(0, np.cumsum(steps)) for steps in (result.grid.primal, result.grid.dual)]
    for curve, style, colour, name in (
        (curves[0], "o-", BLUE, "nodes (primal)"),
        (curves[1], "s--", RED, "ends of the cells (dual)"),
    ):
        axes.plot(*_parts(curve), style, color=colour, markersize=4, linewidth=1, label=name)
    axes.plot(0, 0, "k*", markersize=10, label="the cut")
    every = np.concatenate(curves)
    sizes = np.abs(every[every != 0])
    if sizes.max() > LINEAR_SPAN * sizes.min():  # a linear scale would hide all but the last
        symmetric_log(axes, every.real, "x", linear_part(sizes))
        symmetric_log(axes, every.imag, "y", linear_part(sizes))
    else:
        axes.set_aspect("equal", adjustable="datalim")
        axes.locator_params(nbins=6)
    label(axes, "The grid points in the complex plane", "Re x", "Im x", legend_columns=3)


def draw_path(axes: Axes, result: Result) -> None:
    """Plot the modulus of each primal and dual step against its node, coloured by its phase."""
    nodes = np.arange(result.n)
    for places, steps, marker, name in (
        (nodes + 0.5, result.grid.primal, "o", "step to the next node"),
        (nodes, result.grid.dual, "s", "cell of the node"),
    ):
        axes.semilogy(places, np.abs(steps), color="0.8", linewidth=0.8, zorder=1)
        dots = places, np.abs(steps), 45, np.angle(steps, deg=True)
        marks = axes.scatter(*dots, marker=marker, cmap="twilight_shifted", ec="black", lw=0.6)
        marks.set_clim(-180, 180)
        axes.plot([], [], marker, color="black", fillstyle="none", label=name)
    axes.figure.colorbar(
        marks, ax=axes, label="phase in degrees; 0 is a real step", ticks=range(-180, 181, 90)
    )
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    low, high = np.log10(axes.get_ylim())
    if high - low > MOST_DECADES:
        decades = MaxNLocator(8).tick_values(low, high)
        axes.set_yticks(10 ** decades[(low <= decades) & (decades <= high)])
        axes.minorticks_off()
    label(axes, "The grid's steps, from the cut outwards", "node j", "modulus", legend_columns=2)


def draw_vectors(axes: Axes, result: Result) -> None:
    """Draw log₁₀|u_j/u_0|, the decay of each mode through the grid, against Re λ and node j."""
    guide = stored_problem(result).guide
    points = _line_points(guide)[::6]
    fields = np.abs(working_fraction(result).node_values(points))
    levels = points.real, np.arange(result.n), np.log10(fields + 1e-300)
    mesh = axes.pcolormesh(*levels, vmin=-8, vmax=1, shading="nearest", rasterized=True)
    axes.figure.colorbar(mesh, ax=axes, label=r"$\log_{10}|u_j/u_0|$", extend="both")
    _spectral_axis(axes, guide, shade=False)
    axes.set_xlim(points[0].real, points[-1].real)
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    label(axes, "Grid vectors, mode by mode", "Re λ", "node j")
    axes.grid(False)


PANELS = {
    "dtn": draw_dtn,
    "error": draw_error,
    "poles": draw_poles,
    "residues": draw_residues,
    "points": draw_points,
    "path": draw_path,
    "vectors": draw_vectors,
}


def _parts(values: Array) -> tuple[Array, Array]:
    return values.real, values.imag


def _complex_marks(axes: Axes, values: Array, marker: str, colour: str) -> None:
    """Plot a grid's poles or residues in the complex plane, on symlog axes."""
    if len(values) == 0:
        axes.text(0.5, 0.5, "none for one point", ha="center", transform=axes.transAxes)
        return
    axes.plot(*_parts(values), marker, color=colour, fillstyle="none")
    axes.axhline(0, color=GREY, linewidth=0.6)
    linear = linear_part(np.abs(values))
    symmetric_log(axes, values.real, "x", linear)
    symmetric_log(axes, values.imag, "y", linear)


def _axis_range(guide: Waveguide) -> tuple[Array, float]:
    """Return the two ends of the Re λ axis, and the half-width of its linear middle."""
    sides = np.ravel(guide.spectrum.sides)
    ends = np.array([sides[0], sides[-1]])
    if ends[0] == ends[1]:
        ends += np.array([-0.5, 0.5]) * (abs(ends[0]) or 1)
    shortest = np.abs(ends[ends != 0]).min()
    return ends, linear_part(np.array([max(np.abs(sides).min(), shortest / 200)]))


def _spectral_axis(axes: Axes, guide: Waveguide, shade: bool = True) -> None:
    """Give the x axis a symlog scale over the guide's spectrum. `shade` greys its linear part."""
    ends, linear = _axis_range(guide)
    if shade:
        axes.axvspan(-linear, linear, color="0.93", zorder=0, label="linear part of the λ axis")
    symmetric_log(axes, ends, "x", linear)


def _curve_points(guide: Waveguide) -> Array:
    """Return the λ at which curves are drawn.

    They lie on the path of a box's side, or where a stored user's function is known, or else on a
    line across the spectrum.
    """
    contour = guide.spectrum.contour
    if contour:
        return contour.at(contour.places(100))
    if guide.exterior.known_at is not None:
        return _thinned(guide.exterior.known_at, 4000)
    return _line_points(guide)


def _line_points(guide: Waveguide) -> Array:
    """Return 4,000 values of λ across the spectrum, evenly spread on its symlog axis.

    They have the imaginary part of −k_inf², as the eigenvalues of a lossy guide do.
    """
    ends, linear = _axis_range(guide)
    lower, upper = np.arcsinh(ends / linear)
    places = linear * np.sinh(np.linspace(lower, upper, 4000))
    return places - 1j * guide.shift.imag if guide.shift.imag else places


def _marked_eigenvalues(guide: Waveguide) -> Array:
    """Return the eigenvalues to mark: the low ones, and enough others to show their trend."""
    return _thinned(guide.spectrum.eigenvalues, MOST_MARKS)


def _thinned(points: Array, most: int) -> Array:
    """Return at most `most` of `points`, at indices that are spaced geometrically."""
    if len(points) <= most:
        return points
    return points[np.unique(np.geomspace(1, len(points), most).astype(int) - 1)]
