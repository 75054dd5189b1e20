"""Remake the numerical figures and the table of Druskin, Güttel and Knizhnerman (2022).

Usage: scripts/figures [FOLDER]
"""

import sys
from collections import deque
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

import rkfd
from rkfd.config.examples import FOLDER as CONFIGS
from rkfd.cpml.profile import polynomial, textbook
from rkfd.plots.files import save_picture
from rkfd.plots.style import BLUE, GREEN, GREY, ORANGE, RED, label, new_figure
from rkfd.problems.box.pictures import draw_field, draw_model, draw_section
from rkfd.problems.guide import pictures as panels
from rkfd.problems.guide.convergence_picture import draw_convergence
from rkfd.problems.guide.field_picture import draw_map
from rkfd.problems.transient.result import profiles_of
from rkfd.steppers.run import Shot, run
from rkfd.steppers.scalar import step_scalar

THICKNESSES = ("0.25", "0.5", "1", "2")
PAPER_POINTS = {"seismic": (8, 10, 16, 19), "seismic_dense": (14, 11, 17, 28)}


def config(name: str) -> Path:
    return CONFIGS / f"{name}.yaml"


def plain_convergence(path: Path, nmax: int = 25, **keys: str) -> rkfd.Convergence:
    """By the paper's algorithm alone, so that the iteration counts compare with its own."""
    return rkfd.convergence(path, nmax, method="plain-rkfit", **keys)


def reflections() -> Figure:
    """The reflections of the textbook PML, which Deepwave has, and those of a fitted one."""
    result = rkfd.fit(config("seismic_time"), n=10)
    problem, node, steps = result.problem, np.array([3, 50]), 760
    fastest, peak = problem.courant / 2**0.5, problem.source.peak
    thick = polynomial(problem.layout, 60, 3 * fastest, 5, 0.03 * peak)
    usual = textbook(problem.layout, result.n * 2, fastest, peak)
    layers = (
        dict.fromkeys(result.sides, thick),
        dict.fromkeys(result.sides, usual),
        profiles_of(result),
    )
    shot = Shot(problem.source.samples()[:steps], tuple(node))
    exact, *fields = (
        deque(run(step_scalar, problem, problem.layout, x, shot), 1)[0][0] for x in layers
    )
    errors, peak = [(field - exact) / np.abs(exact).max() for field in fields], np.abs(exact).max()
    errors = [np.pad(error[problem.places(None).index], problem.margin) for error in errors]
    scale = 0.7 * np.abs(errors[0]).max()
    figure, axes = new_figure(3, columns=1, size=(8, 2.5))
    titles = (
        "The wavefield",
        "Reflections of the usual PML, 20 cells",
        "Reflections of the fitted PML, 10 cells",
    )
    for panel, values, limit, title in zip(
        axes, (exact / peak, *errors), (1, scale, scale), titles, strict=True
    ):
        draw_section(panel, problem, values, node, "", cmap="RdBu_r", vmin=-limit, vmax=limit)
        size = f": up to {np.abs(values).max():.0e} of the field" * (panel is not axes[0])
        panel.set(title=title + size, xlabel="x (m)" * (panel is axes[-1]), ylabel="z (m)")
    return figure


def two_layer() -> Figure:
    """Figure 1.1: the field of a unit vector on the cut, and the DtN function."""
    result = rkfd.fit(config("two_layer"))
    h, size, nodes = 1 / 152, 151, 300
    field = result.exterior_field(np.eye(size)[49], h * np.arange(nodes))

    figure, axes = new_figure(4, size=(5.6, 3.8))
    x, y = h * np.arange(1, nodes), h * np.arange(1, size + 1)
    draw_map(axes[0], x, y, np.log10(np.abs(field[1:])), "viridis", r"$\log_{10}|u|$")
    draw_map(axes[1], x, y, np.angle(field[1:]), "twilight", "radians")
    for panel, title in zip(axes, ("Amplitude", "Phase"), strict=False):
        panel.axvline(151 * h, color="white", linestyle="--")
        panel.set(title=f"{title}; the layer ends at the dashed line", xlabel="x", ylabel="y")
    panels.draw_dtn(axes[2], result)
    panels.draw_error(axes[3], result)
    figure.suptitle(
        f"two_layer, n = 8: error {result.errors['training']:.2e} on the training vector"
    )
    return figure


def laplacian_1d() -> Figure:
    """Figure 5.1."""
    result = rkfd.fit(config("laplacian_1d"), n=10)
    figure, axes = new_figure(6, columns=3, size=(5.4, 4.4))
    draw_convergence(
        axes[0], plain_convergence(config("laplacian_1d"), training="random"), "Convergence", False
    )
    for name, panel in zip(("error", "dtn", "poles", "residues", "points"), axes[1:], strict=True):
        panels.PANELS[name](panel, result)
    figure.suptitle("laplacian_1d; the other panels are for n = 10")
    return figure


def laplacian_2d() -> Figure:
    """Figure 5.2: convergence, and the grid vectors of a random field along one line of the cut."""
    result = rkfd.fit(config("laplacian_2d"), n=10)
    figure, axes = new_figure(4, size=(5.6, 4.2))
    draw_convergence(
        axes[0], plain_convergence(config("laplacian_2d"), training="random"), "Convergence", False
    )
    panels.draw_error(axes[1], result)
    vectors = result.grid_vectors(np.random.default_rng(0).standard_normal(150**2))
    line, nodes, y = vectors.reshape(10, 150, 150)[:, :, 75], np.arange(10), np.arange(150) / 150
    draw_map(axes[2], nodes, y, np.log10(np.abs(line)), "viridis", r"$\log_{10}|u_j|$")
    draw_map(axes[3], nodes, y, np.angle(line), "twilight", "radians")
    for panel, title in zip(axes[2:], ("amplitude", "phase"), strict=True):
        panel.set(title=f"Grid vectors at z = 0.5: {title}", xlabel="node j", ylabel="y")
    figure.suptitle("laplacian_2d; the other panels are for n = 10")
    return figure


def indefinite_interval() -> Figure:
    """Figure 5.3."""
    name = config("indefinite_interval")
    figure, (left, right) = new_figure(2, size=(5.6, 4.4))
    draw_convergence(left, plain_convergence(name), "Convergence", False)
    sizes = np.logspace(-8, np.log10(179760), 3000)
    points = np.concatenate([-sizes[sizes <= 225][::-1], sizes])
    for method, style, colour in (("rkfit", "-", RED), ("remez", "--", BLUE)):
        error = np.abs(rkfd.fit(name, n=10, method=method)(points) - np.sqrt(points + 0j))
        right.semilogy(points, error, style, color=colour, label=method)
    panels.symmetric_log(right, points, "x", 1e-4)
    label(right, "Absolute error for n = 10", "λ", "|r − √λ|", legend_columns=2)
    figure.suptitle("indefinite_interval")
    return figure


def seismic() -> Figure:
    """Figure 6.2."""
    figure, axes = new_figure(6, size=(5.8, 3.9))
    for thickness, panel in zip(THICKNESSES, axes, strict=False):
        panels.draw_dtn(panel, rkfd.fit(config(f"seismic_T{thickness}")))
        panel.set_title(f"T = {thickness}")
    for family, panel in zip(PAPER_POINTS, axes[4:], strict=True):
        for thickness, colour, mark in zip(
            THICKNESSES, (BLUE, ORANGE, GREEN, RED), "os^v", strict=True
        ):
            rows = plain_convergence(config(f"{family}_T{thickness}"), 30).rows
            degrees = [row.n for row in rows]
            style = {"color": colour, "markersize": 3, "linewidth": 1}
            panel.semilogy(
                degrees, [r.training for r in rows], f"{mark}-", label=f"T = {thickness}", **style
            )
            panel.semilogy(degrees, [r.test for r in rows], "--", **style)
        panel.xaxis.set_major_locator(MaxNLocator(integer=True))
        label(
            panel,
            f"{family}: training, and a random vector (dashed)",
            "grid points n",
            "relative error",
            4,
        )
    return figure


def resonances() -> Figure:
    """Figure A.1."""
    figure, axes = new_figure(2, size=(5.6, 4.0))
    points = np.linspace(-15, 15, 6001) + 1e-9
    for offset, panel in zip((-9, 9), axes, strict=True):
        base = {
            "operator": {"eigenvalues": [1]},
            "h": 1 / 150,
            "layers": [{"thickness": 5, "c": offset}],
        }
        for scheme, style, colour in (("continuous", "-", RED), ("discrete", "--", BLUE)):
            values = rkfd.load_config(base, scheme=scheme).dtn(points)
            panel.semilogy(points, np.abs(values), style, color=colour, label=scheme)
        poles = rkfd.inspect(base | {"scheme": "continuous"}).resonances
        for pole in poles:
            panel.axvline(pole, color=GREY, linewidth=0.5)
        panel.set_ylim(1e-2, 1e3)
        label(panel, f"T = 5, c = {offset:+}: {len(poles) or 'no'} real poles", "λ", "|f|", 2)
    return figure


def idea() -> Figure:
    """What a guide's grid replaces."""
    result = rkfd.fit(config("seismic_T1"), tol=1e-5, objective="worst-mode")
    figure = Figure(figsize=(11, 4.0), layout="constrained")
    sketch, errors = figure.subplots(1, 2, width_ratios=(1.25, 1))
    blocks = (
        (-1.0, 0.0, 1, "0.92", "your\nsolver"),
        (0.0, 1.0, 1, "#F5D9A8", "slow layer\n150 nodes"),
        (1.0, 2.0, 1, "#BFE3F5", "fast layer\n150 nodes"),
        (2.0, 3.2, 1, "#D5EBDD", "half-space,\nunbounded →"),
        (-1.0, 0.0, -0.6, "0.92", "your\nsolver"),
    )
    for left, right, bottom, colour, text in blocks:
        sketch.fill_between([left, right], bottom, bottom + 1, color=colour)
        sketch.text((left + right) / 2, bottom + 0.5, text, ha="center", va="center")
    sketch.vlines(0.04 * np.arange(result.n), -0.6, 0.4, color=BLUE)
    sketch.text(
        0.04 * result.n + 0.1,
        -0.1,
        f"{result.n} points with complex steps:\nthe same response in every mode",
        va="center",
    )
    sketch.annotate("", (0.32, 0.45), (0.32, 0.95), arrowprops={"arrowstyle": "->"})
    sketch.text(0.42, 0.7, "rkfd fit", va="center", family="monospace")
    sketch.set(xlim=(-1.05, 3.25), ylim=(-0.75, 2.15))
    sketch.set_title("Everything beyond the cut becomes a short grid", fontsize=11)
    sketch.axis("off")
    panels.draw_error(errors, result)
    errors.set_title("The error is measured on all 22,500 modes", fontsize=11)
    return figure


def box() -> Figure:
    """The README's picture."""
    result = rkfd.fit(config("box"))
    source = np.array([2, 40])
    figure, (model, field) = new_figure(2, size=(5.9, 2.9))
    draw_model(model, result, source)
    draw_field(field, result.problem, result.solve(20 * source)[0], source)
    field.set_title(
        f"A point source: the field's error is below {result.problem.settings.tol:g}", fontsize=11
    )
    return figure


def table() -> str:
    """The table of section 7, in Markdown."""
    found = [rkfd.inspect(config(f"seismic_T{thickness}")) for thickness in THICKNESSES]
    rows = [
        ["", *(f"T = {thickness}" for thickness in THICKNESSES)],
        ["---"] * 5,
        ["Nyquist count", *(f"{entry.nyquist:.3g}" for entry in found)],
        ["Spectral elements", *(f"{entry.sem:.3g}" for entry in found)],
    ]
    for family, published in PAPER_POINTS.items():
        ours = [rkfd.fit(config(f"{family}_T{thickness}")).n for thickness in THICKNESSES]
        rows.append([f"`{family}`: rkfd", *map(str, ours)])
        rows.append([f"`{family}`: the paper", *map(str, published)])
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


if __name__ == "__main__":
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else "figures")
    folder.mkdir(parents=True, exist_ok=True)
    for draw in (
        reflections,
        box,
        idea,
        two_layer,
        laplacian_1d,
        laplacian_2d,
        indefinite_interval,
        seismic,
        resonances,
    ):
        save_picture(draw(), folder / f"{draw.__name__}.png", dpi=90)
    print(f"{table()}\nThe figures are in {folder}.")
