"""Pictures of a time-domain box: its PMLs, their reflection, and a snapshot with its error."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rkfd.arrays import Array
from rkfd.cpml.profile import LayerProfile, Recursion
from rkfd.cpml.reflection import Reflection, Waves
from rkfd.exceptions import InputError
from rkfd.physics.domain import Side
from rkfd.plots.style import BLUE, GREY, RED, label, new_figure
from rkfd.problems.box.pictures import draw_section, section_panels
from rkfd.problems.outcomes import Convergence
from rkfd.problems.transient.comparison import out_of_vacuum, stepper_of
from rkfd.problems.transient.convergence import CellsRow, textbook_layer
from rkfd.problems.transient.memo import Memo
from rkfd.problems.transient.prediction import Predictor
from rkfd.problems.transient.problem import Transient
from rkfd.problems.transient.result import TransientResult, profiles_of
from rkfd.problems.transient.solve import TransientSolution, padded_shape, solve_transient
from rkfd.threads import single_thread

DRAWN_UP_TO = 1e8  # nodes × steps: `plot` waits a few seconds at most for a snapshot
LEVELS = np.arange(-160, 1, 20)  # of the reflection, in dB
DECIBEL_RANGE = 90  # sets the vertical range of the panel of errors by frequency
MOST_MARKS = 200  # at most so many sources, and so many receivers, are marked


def _unit(problem: Transient, metric: str, other: str) -> str:
    """Return the label `metric` if the config is known to be in SI units, and `other` if not.

    The units are known only for an electromagnetic model, whose speeds follow from that of light.
    """
    return other if problem.medium.speed_key == "velocity" else metric


def _frequency_label(problem: Transient) -> str:
    return f"frequency ({_unit(problem, 'Hz', 'cycles per unit of time')})"


def result_figure(result: TransientResult, only: Sequence[str] = ()) -> Figure:
    """Draw a result: the worst side's profile, the errors by frequency, and two reflection maps.

    If rkfd can run the problem quickly, a snapshot of the field and its error are added. `only`
    applies to grids, and must be empty.
    """
    if only:
        raise InputError("--only is for one grid. This file holds PMLs; leave it out.")
    problem, profiles = result.problem, profiles_of(result)
    name = max(result.sides, key=lambda name: result.sides[name].errors["field"])
    sides = {side.name: side for side in problem.open_sides if side.name in profiles}
    baselines = {
        key: _baseline_layer(problem, side, profiles[key].n) for key, side in sides.items()
    }
    has_all_sides = len(result.sides) == len(problem.open_sides)
    can_run = has_all_sides and stepper_of(problem) is not None
    with_field = can_run and math.prod(padded_shape(result)) * problem.source.steps <= DRAWN_UP_TO
    figure, panels = new_figure(4 + 2 * with_field, size=(5.2, 3.7))
    _draw_profile(panels[0], profiles[name], problem, name)
    with single_thread():
        _draw_errors(panels[1], problem, profiles, baselines)
    layers = {f"the fitted PML, {profiles[name].n} cells": profiles[name].recursion}
    layers[f"the {_baseline_name(problem)} layer, {baselines[name].n} cells"] = baselines[name]
    for axes, (title, layer) in zip(panels[2:], layers.items(), strict=False):
        _draw_reflection(axes, problem, sides[name], layer, f"Reflection of {title}")
    if with_field:
        places = problem.places(problem.sources)
        node = (
            places.first + (places.last - places.first) // 4
            if places.is_region
            else places.nodes[0]
        )
        source = out_of_vacuum(problem, node) * problem.spacing
        _draw_snapshot(panels[4:], solve_transient(result, source), problem)
    title = f"Predicted field error {result.errors['field']:.1e}; it is largest on the {name} side"
    if can_run and not with_field:
        title += "\n`rkfd solve --plot` draws a snapshot"
    figure.suptitle(title)
    return figure


def _baseline_layer(problem: Transient, side: Side, n: int) -> Recursion:
    """Return the absorbing layer to compare a fitted PML of n cells with.

    It is the solver's default at its default width, or else a textbook PML of n cells.
    """
    own = problem.solver.own
    return (
        own.rule(problem, side, own.width, problem.source.peak)
        if own
        else textbook_layer(problem, side, n)
    )


def _baseline_name(problem: Transient) -> str:
    return "solver's default" if problem.solver.own else "textbook"


def _draw_profile(axes: Axes, profile: LayerProfile, problem: Transient, side: str) -> None:
    """Plot the σ, α and κ of the named side's PML against the depth into it."""
    for symbol, values, colour in (
        ("damping σ", profile.sigma, BLUE),
        ("shift α", profile.alpha, RED),
    ):
        if values.any():
            shown = np.where(values > 0, values / problem.step, np.nan)
            axes.semilogy(profile.positions, shown, ".-", color=colour, label=symbol)
    if problem.has_kappa:
        axes.plot([], [], ".--", color=GREY, label="stretch κ, on the right")
        right = axes.twinx()
        right.plot(profile.positions, profile.kappa, ".--", color=GREY)
        right.set_ylabel("κ")
    unit = _unit(problem, "1/s", "per unit of time")
    label(axes, f"The {side} PML", "cells from the model", f"rate ({unit})", 4)


def _draw_errors(
    axes: Axes,
    problem: Transient,
    profiles: Mapping[str, LayerProfile],
    baselines: Mapping[str, Recursion],
) -> None:
    """Plot each side's predicted error against frequency, and that of the worst baseline."""
    predictor = Predictor(problem, problem.band, Memo())

    def curve(name: str, layer: Recursion) -> tuple[Array, Array]:
        """Return the frequencies, and the side's squared error per unit of log frequency in dB.

        With that scaling, the curve's peak is about the side's total error.
        """
        side = predictor.side(name, layer)
        parts = side.error**2 * side.shares * side.frequencies / np.gradient(side.frequencies)
        return side.frequencies, 10 * np.log10(parts + 1e-300)

    curves = {name: curve(name, profile.recursion) for name, profile in profiles.items()}
    for name, points in curves.items():
        axes.plot(*points, label=name)
    baseline = max((curve(*pair) for pair in baselines.items()), key=lambda points: points[1].max())
    axes.plot(*baseline, "--", color=GREY, label=f"{_baseline_name(problem)}, worst side")
    tops = [levels.max() for _, levels in curves.values()]
    lowest = max(tops) - DECIBEL_RANGE / 2
    axes.set_ylim(lowest, min(max(*tops, baseline[1].max()), lowest + 2 * DECIBEL_RANGE) + 5)
    axes.set_xlim(0, max(x[levels > lowest].max(initial=0) for x, levels in curves.values()) * 1.1)
    label(
        axes, "The error by side and by frequency", _frequency_label(problem), "dB of the field", 1
    )


def _draw_reflection(
    axes: Axes, problem: Transient, side: Side, layer: Recursion, title: str
) -> None:
    """Draw a layer's reflection coefficient in dB, against the angle and the frequency.

    It is for plane waves at the side's greatest speed.
    """
    omega, angles = np.linspace(0.02, 1.3, 50) * problem.source.highest, np.linspace(0, 89, 60)
    s = 1j * omega + problem.source.damping
    speed = problem.side_speeds(side)[1] * problem.step / problem.spacing[side.axis]
    gamma = np.outer(2 * np.sinh(s / 2) / speed, np.cos(np.radians(angles))).ravel()
    waves = Waves(problem.stencil, np.exp(s), np.repeat(range(len(omega)), len(angles)), gamma**2)
    sizes = np.abs(Reflection(problem.layout, layer.n, waves).solve(layer).reflections)
    levels = np.clip(20 * np.log10(sizes + 1e-300), LEVELS[0], LEVELS[-1]).reshape(len(omega), -1)
    drawn = axes.contourf(
        angles, omega / (2 * math.pi * problem.step), levels, LEVELS, cmap="magma"
    )
    axes.figure.colorbar(drawn, ax=axes, label="dB", pad=0.02)
    label(axes, title, "angle from the normal (degrees)", _frequency_label(problem))


def _draw_survey(axes: Axes, problem: Transient, node: Array) -> None:
    """Overlay a z–x section with contours of the speed, and the config's sources and receivers.

    In 3-D, the section passes through `node`.
    """
    plane = (slice(None), *node[1:-1], slice(None))
    speeds, (hz, *_, hx) = problem.equation.speeds(problem.medium.at(plane))[0], problem.spacing
    if np.ptp(speeds) and min(speeds.shape) > 1:
        levels = np.linspace(speeds.min(), speeds.max(), 5)[1:-1]
        z, x = (h * np.arange(count) for h, count in zip((hz, hx), speeds.shape, strict=True))
        axes.contour(x, z, speeds, levels, colors="k", linewidths=0.4, alpha=0.5)
    for places, mark in ((problem.receivers, "gv"), (problem.sources, "k+")):
        if places and places.is_region:
            (top, *_, left), (bottom, *_, right) = places.nodes * problem.spacing
            axes.plot(
                [left, right, right, left, left], [top, top, bottom, bottom, top], mark[0] + ":"
            )
        elif places:
            shown = places.nodes[:: 1 + len(places.nodes) // MOST_MARKS] * problem.spacing
            axes.plot(shown[:, -1], shown[:, 0], mark, markersize=3)


def _draw_snapshot(panels: Sequence[Axes], solution: TransientSolution, problem: Transient) -> None:
    """Draw the field and its error in two panels, for the source with the largest error.

    The snapshot is the one in which the product of the norms of the two is largest.
    """
    worst = int(np.argmax(solution.errors))
    field, exact = solution.field[worst], solution.exact_field[worst]
    if problem.components:
        field, exact = field[:, 0], exact[:, 0]
    node = np.rint(solution.sources[worst] / problem.spacing).astype(int)
    error = np.zeros_like(field)
    where: Any = (slice(None), *problem.places(None).index)
    error[where] = (field - exact)[where]
    largest = float(np.abs(exact).max()) or 1.0
    field, error = field / largest, error / largest
    sizes = [np.linalg.norm(x.reshape(len(x), -1), axis=1) for x in (error, exact)]
    when = int(np.argmax(sizes[0] * sizes[1]))
    name = "The field along z" if problem.components else "The field"
    titles = (
        f"{name} at t = {solution.times[when]:.3g}",
        f"Its error: {solution.error:.1e} over the run",
    )
    for axes, values, title in zip(panels, (field[when], error[when]), titles, strict=True):
        peak = float(np.quantile(np.abs(values), 0.995)) or 1.0
        draw_section(
            axes,
            problem,
            values,
            node,
            "of the largest field",
            _unit(problem, "m", "the unit of h"),
            cmap="RdBu_r",
            vmin=-peak,
            vmax=peak,
        )
        axes.plot(*solution.sources[worst][[-1, 0]], "k*", markersize=9, clip_on=False)
        _draw_survey(axes, problem, node)
        axes.set_title(title, fontsize=11)


def field_figure(solution: TransientSolution, result: TransientResult) -> Figure:
    figure, panels = section_panels(result.problem, 2)
    _draw_snapshot(panels, solution, result.problem)
    return figure


def convergence_figure(study: Convergence[CellsRow]) -> Figure:
    """Plot the predicted error against the width, for the fitted PML and its baseline."""
    figure, (axes,) = new_figure(1, size=(6.4, 4.6))
    cells = [row.n for row in study.rows]
    axes.semilogy(cells, [row.field for row in study.rows], "o-", color=BLUE, label="fitted")
    baseline = "the solver's default" if study.competitor == "own" else "textbook"
    axes.semilogy(
        cells, [row.own or row.textbook for row in study.rows], "s--", color=RED, label=baseline
    )
    axes.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    label(axes, "The worst source's error", "cells in each PML", "predicted field error", 2)
    return figure
