"""Pictures of a box in time: its layers, what they reflect, and a snapshot with its error."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rkfd.cpml.profile import LayerProfile
from rkfd.cpml.reflection import Reflection, Waves
from rkfd.exceptions import InputError
from rkfd.plots.style import BLUE, GREY, RED, label, new_figure
from rkfd.problems.box.pictures import draw_section, section_panels
from rkfd.problems.outcomes import Convergence
from rkfd.problems.transient.convergence import CellsRow
from rkfd.problems.transient.layers import SideFit
from rkfd.problems.transient.problem import Transient
from rkfd.problems.transient.result import TransientResult, profiles_of
from rkfd.problems.transient.solve import TransientSolution, padded_shape, solve_transient

DRAWN_UP_TO = 1e8  # nodes × steps: `plot` waits a few seconds at most for a snapshot
LEVELS = np.arange(-8, 0.1, 1)  # of log₁₀ of the reflection


def result_figure(result: TransientResult, only: Sequence[str] = ()) -> Figure:
    if only:
        raise InputError("--only is for one grid. This file holds layers; leave it out.")
    problem = result.problem
    side = max(
        (side for side in problem.open_sides if side.name in result.sides),
        key=lambda side: result.sides[side.name].errors["field"],
    )
    fitted, fit = profiles_of(result)[side.name], SideFit(problem, side)
    profiles = {"fitted": fitted, "textbook": fit.textbook(fitted.n)}
    whole = len(result.sides) == len(problem.open_sides)
    with_field = whole and math.prod(padded_shape(result)) * problem.source.steps <= DRAWN_UP_TO
    figure, panels = new_figure(4 + 2 * with_field, size=(5.2, 3.7))
    _draw_profiles(panels[0], panels[1], profiles, problem.step)
    for axes, (name, profile) in zip(panels[2:], profiles.items(), strict=False):
        _draw_reflection(axes, problem, fit, profile, f"What the {name} layer reflects")
    if with_field:
        node = [part.start + (part.stop - part.start) // 4 for part in problem.inside]
        _draw_snapshot(
            panels[4:], solve_transient(result, np.multiply(node, problem.spacing)), problem
        )
    error = result.errors["field"]
    title = f"The {side.name} layer, {fitted.n} cells; predicted field error {error:.1e}"
    figure.suptitle(title + ("" if with_field else "\n`rkfd solve --plot` draws a snapshot"))
    return figure


def _draw_profiles(
    rates: Axes, kappas: Axes, profiles: dict[str, LayerProfile], step: float
) -> None:
    for (name, profile), style in zip(profiles.items(), (".-", "--"), strict=True):
        for symbol, values, colour in (("σ", profile.sigma, BLUE), ("α", profile.alpha, RED)):
            shown = np.where(values > 0, values / step, np.nan)
            rates.semilogy(profile.positions, shown, style, color=colour, label=f"{symbol}, {name}")
        kappas.plot(profile.positions, profile.kappa, style, color=GREY, label=name)
    label(rates, "Damping σ and frequency shift α", "cells from the model", "per unit time", 4)
    label(kappas, "Real stretch κ", "cells from the model", "κ", 2)


def _draw_reflection(
    axes: Axes, problem: Transient, fit: SideFit, profile: LayerProfile, title: str
) -> None:
    omega, angles = np.linspace(0.02, 1.3, 50) * problem.source.highest, np.linspace(0, 89, 60)
    normal = 2 * np.sinh((1j * omega + problem.source.damping) / 2) / fit.speed
    gamma = np.outer(normal, np.cos(np.radians(angles))).ravel()
    z, which = (
        np.exp(1j * omega + problem.source.damping),
        np.repeat(range(len(omega)), len(angles)),
    )
    waves = Waves(z, which, gamma, np.ones(len(gamma)), problem.margin)
    sizes = Reflection(problem.layout, profile.n, waves).errors(profile).reshape(len(omega), -1)
    levels = np.clip(np.log10(sizes + 1e-300), LEVELS[0], LEVELS[-1])
    drawn = axes.contourf(
        angles, omega / (2 * math.pi * problem.step), levels, LEVELS, cmap="magma"
    )
    axes.figure.colorbar(drawn, ax=axes, label=r"$\log_{10}|R|$", pad=0.02)
    label(axes, title, "degrees from the normal", "frequency")


def _draw_snapshot(panels: Sequence[Axes], solution: TransientSolution, problem: Transient) -> None:
    """For the source whose error is largest, when that error is."""
    worst = int(np.argmax(solution.errors))
    field, exact = solution.field[worst], solution.exact_field[worst]
    if problem.components:
        field, exact = field[:, 0], exact[:, 0]
    node = np.rint(solution.sources[worst] / problem.spacing).astype(int)
    error = np.zeros_like(field)
    where: Any = (slice(None), *problem.inside)
    error[where] = (field - exact)[where]
    sizes = [np.linalg.norm(x.reshape(len(x), -1), axis=1) for x in (error, exact)]
    when = int(np.argmax(sizes[0] * sizes[1]))
    name = "The field along z" if problem.components else "The field"
    titles = (
        f"{name} at t = {solution.times[when]:.3g}",
        f"Its error: {solution.error:.1e} over the run",
    )
    for axes, values, title in zip(panels, (field[when], error[when]), titles, strict=True):
        peak = float(np.quantile(np.abs(values), 0.995)) or 1.0
        draw_section(axes, problem, values, node, "", cmap="RdBu_r", vmin=-peak, vmax=peak)
        axes.plot(*solution.sources[worst][[-1, 0]], "k*", markersize=9, clip_on=False)
        axes.set_title(title, fontsize=11)


def field_figure(solution: TransientSolution, result: TransientResult) -> Figure:
    figure, panels = section_panels(result.problem, 2)
    _draw_snapshot(panels, solution, result.problem)
    return figure


def convergence_figure(study: Convergence[CellsRow]) -> Figure:
    figure, (axes,) = new_figure(1, size=(6.4, 4.6))
    cells = [row.n for row in study.rows]
    axes.semilogy(cells, [row.field for row in study.rows], "o-", color=BLUE, label="fitted")
    axes.semilogy(cells, [row.textbook for row in study.rows], "s--", color=RED, label="textbook")
    axes.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    label(axes, "The worst source's error", "cells in each layer", "predicted field error", 2)
    return figure
