"""A waveguide in words, in JSON and in the exports. This module is its kind's `Reporter`."""

from dataclasses import asdict
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from rkfd.arrays import Array
from rkfd.conventions import in_convention
from rkfd.fitting.metrics import error_floor
from rkfd.problems.guide.fit import layer_nodes, stored_problem
from rkfd.problems.guide.grid import Grid
from rkfd.problems.guide.result import Result
from rkfd.problems.guide.solve import Solution
from rkfd.problems.outcomes import Convergence, Inspection, Row
from rkfd.problems.report import (
    Item,
    Listing,
    Report,
    Rows,
    Title,
    Tree,
    error_facts,
    format_error,
    members,
    points,
    shell_quoted,
)
from rkfd.rational.partial_fractions import PartialFractions

LISTED_RESONANCES = 12  # more would not fit a line or two
MATRIX_ENTRIES = ("stiffness_diagonal", "stiffness_off_diagonal", "mass_diagonal")
STEP_COLUMNS = [
    *("j", "primal_real", "primal_imag", "dual_real", "dual_imag", "time_convention"),
    *("density", "density_imag", "k_inf_real", "k_inf_imag", "scale"),
    *(f"{name}_{part}" for name in MATRIX_ENTRIES for part in ("real", "imag")),
]


def inspection(described: Inspection) -> dict[str, str]:
    """Return the lines that `rkfd inspect` prints, by label, without those that do not apply."""
    poles = ", ".join(f"{pole:.8g}" for pole in described.resonances[:LISTED_RESONANCES])
    more = ", ... (--json lists all)" if len(described.resonances) > LISTED_RESONANCES else ""
    far, near = described.propagating, described.propagating_at_interface
    facts = {
        "modes": described.modes and f"{described.modes:,}",
        "spectrum": " and ".join(f"[{a:.6g}, {b:.6g}]" for a, b in described.intervals),
        "propagating": far is not None and f"{far} in the half-space, {near} at the cut",
        "points per wavelength": described.points_per_wavelength
        and f"{described.points_per_wavelength:.3g} at least",
        "layer nodes": described.layer_nodes and f"{described.layer_nodes:,}",
        "Nyquist count": f"{described.nyquist:.3g} points for the layers",
        "spectral elements": f"{described.sem:.3g} points for the layers",
        "resonances": f"{len(described.resonances):,} at λ = {poles}{more}"
        if poles
        else "none found",
        "out of band": described.resonances_out_of_band
        and f"{len(described.resonances_out_of_band):,} poles below -4/h², where there is no mode",
    }
    return {name: str(text) for name, text in facts.items() if text}


def summary(result: Result, output: Path) -> Report:
    """Return what `rkfd fit` prints for a waveguide, once it has written `result` to `output`."""
    guide = stored_problem(result).guide
    nodes, modes = layer_nodes(guide), guide.transverse.size
    replaced = guide.exterior.description
    if len(guide.exterior.extents):
        replaced = f"{f'{nodes:,} layer nodes' if nodes else 'the layers'} and {replaced}"
    missed = "" if result.status == "ok" else " It does not meet tol."
    heading = Title(f"A grid of {points(result.n)} replaces {replaced}.{missed}")
    report: list[Item] = [heading, error_facts(result.errors)]
    proved = _proof_line(result)
    if proved:
        report.append(f"Proved: {proved}")
    report.append(f"Spectrum: {f'{modes:,} modes, ' if modes else ''}{result.route}.")
    if result.k_inf:
        k_inf = result.k_inf if result.k_inf.imag else result.k_inf.real
        report.append(f"The grid is for A = T − k_inf², with k_inf = {k_inf:.15g}.")
    if result.density not in (1, None):
        report.append(
            f"It gives −u′ where the density is {result.density:.15g}. Divide by that for ∇·(∇u/ρ)."
        )
    if modes:
        report.append(
            "The grid holds for this operator only; for another, run  rkfd check "
            f"{shell_quoted(output)} CONFIG"
        )
    return [*report, written_line(result, output)]


def written_line(result: Any, output: Path) -> str:
    """Return the last line of a summary: the file, its time convention and the fit's time."""
    return f"Wrote {output} under {result.time_convention}; the fit took {result.seconds:.2g} s."


def _proof_line(result: Result) -> str | None:
    """Return a sentence on what the result's lower bounds prove, or None if it has none.

    With a `tol` it says which sizes cannot meet it, and otherwise the least error of any grid of
    this size.
    """
    if result.problem is None or result.least_error is None:
        return None
    n, fewest, tol = result.n, result.fewest_possible, result.problem.settings.tol
    where = result.problem.guide.spectrum.name
    if fewest is None:
        return (
            f"{points(n)}; no grid of {n} has a worst_mode below {result.least_error:.2e} {where}."
        )
    if fewest == 1:
        return f"{points(n)}; " + ("no grid is shorter." if n == 1 else "no lower bound is proved.")
    gap = f"{fewest} to {n - 1} are" if fewest < n - 1 else f"{fewest} is"
    left = f"; {gap} left open" if fewest < n else ""
    return f"{points(n)}; no grid of {fewest - 1} can meet {tol:g} {where}{left}."


def document(result: Result) -> Tree:
    """Return the JSON object of `rkfd fit --json`, with complex numbers as [real, imaginary]."""
    density: Any = result.density
    density = [density.real, density.imag] if isinstance(density, complex) else density
    k_inf = None if result.k_inf is None else [result.k_inf.real, result.k_inf.imag]
    return (
        members(result, "n status errors fewest_possible least_error reflection_db seconds")
        | {"time_convention": result.time_convention, "k_inf": k_inf, "density": density}
        | members(result, "route condition notes warnings")
    )


def steps(result: Result, name: str = "") -> Report:
    """Return the title and the table of steps that `rkfd grid` prints. `name` starts the title."""
    pairs = enumerate(zip(result.grid.primal, result.grid.dual, strict=True))
    lines = [[str(j), *(f"{z.real:.16e}{z.imag:+.16e}j" for z in pair)] for j, pair in pairs]
    errors = ", ".join(f"{key} {format_error(value)}" for key, value in result.errors.items())
    title = f"{name}{points(result.n)} under {result.time_convention}; {errors}"
    if result.density not in (1, None):
        title += f"; density {result.density:.15g}"
    return [title, Listing(["j", "primal: node j to j+1", "dual: cell of node j"], lines)]


def tree(result: Result) -> Tree:
    """Return the scalars and arrays of a grid that `rkfd grid` exports as JSON, .mat or .npz."""
    entries = members(result, "n status time_convention errors")
    if result.problem:
        entries["k_inf"] = result.k_inf
    if result.density is not None:
        entries["density"] = result.density
    entries |= members(result.grid, "primal dual scales") | _matrix_entries(result.grid)
    return entries | members(result, "poles residues polynomial")


def _matrix_entries(grid: Grid) -> dict[str, Array]:
    """Return the diagonal and off-diagonal of a grid's stiffness, and its mass's diagonal.

    They are keyed by `MATRIX_ENTRIES`, and include the scales that a graded grid needs.
    """
    stiffness = grid.stiffness()
    diagonals = stiffness.diagonal(), stiffness.diagonal(1), grid.mass().diagonal()
    return dict(zip(MATRIX_ENTRIES, diagonals, strict=True))


def rows(result: Result) -> Rows:
    """Return the CSV header, and a row for each of the grid's nodes, for `rkfd grid`."""
    grid = result.grid
    columns = {"primal": grid.primal, "dual": grid.dual, "scale": grid.scales}
    columns |= _matrix_entries(grid)
    for name, value in members(result, "density k_inf").items():
        if value is not None:
            columns[name] = np.full(grid.n, value)
    return STEP_COLUMNS, step_rows(columns, result.time_convention)


def step_rows(columns: dict[str, Array], convention: str) -> list[list[Any]]:
    """Return a CSV row of `STEP_COLUMNS` for each primal step.

    `columns` holds 1-D arrays by name, each of which fills NAME or NAME_real, and NAME_imag. A
    column that is short or absent is left blank. Every row names the time `convention`.
    """
    count = len(columns["primal"])
    cells: dict[str, list[Any]] = {"j": list(range(count)), "time_convention": [convention] * count}
    for name, values in columns.items():
        cells[name] = cells[f"{name}_real"] = values.real.tolist()
        cells[f"{name}_imag"] = values.imag.tolist()
    table = zip_longest(*(cells.get(heading, ()) for heading in STEP_COLUMNS), fillvalue="")
    return list(map(list, table))


def solved(solution: Solution) -> tuple[Report, Tree]:
    """Return what `rkfd solve` prints for a waveguide, and its JSON object."""
    seconds = solution.seconds_uncompressed
    uncompressed = "" if seconds is None else f", {seconds:.2g} s"
    heading = f"A point source in {len(solution.x)} interior nodes along x, closed by the grid:"
    cost = f"{solution.unknowns:,} unknowns, {solution.seconds:.2g} s ({solution.solver})"
    facts = {
        "error": f"{format_error(solution.error)}  of the interior field, "
        "against the exact DtN map",
        "with the grid": cost,
        "with the layers": f"{solution.unknowns_uncompressed:,} unknowns{uncompressed}",
    }
    keys = "error unknowns unknowns_uncompressed seconds notes solver seconds_uncompressed"
    return [Title(heading), facts], members(solution, keys)


def studied(study: Convergence[Row], config: str) -> tuple[Report, list[Tree]]:
    """Return what `rkfd convergence` prints for the file named `config`, and its JSON rows.

    A column is left out of the table if it is empty, and `training` also if it repeats another.
    """
    name, rows = study.objective.replace("-", "_"), study.rows
    columns: dict[str, tuple[list[float | None], str]] = {
        "worst_mode": ([row.worst_mode for row in rows], ""),
        "least_error": (
            [row.least_error for row in rows],
            "no grid of n points has a smaller worst_mode.",
        ),
        "l2": ([row.l2 for row in rows], ""),
        "training": ([row.training for row in rows], "the error for the training vector."),
        "test": ([row.test for row in rows], "the error for an independent random vector."),
        str(study.competitor): (
            [row.analytic[name] if row.analytic else None for row in rows],
            f"the {name} of that analytic grid.",
        ),
        "rate": ([row.predicted for row in rows], "the paper's rate for a homogeneous medium."),
    }
    if columns["training"][0] in (columns["worst_mode"][0], columns["l2"][0]):
        del columns["training"]
    shown = {key: pair for key, pair in columns.items() if any(x is not None for x in pair[0])}
    lines = [
        [
            str(row.n) if row.points == row.n else f"{row.n} ({row.points})",
            str(row.iterations),
            *(format_error(values[index]) for values, _ in shown.values()),
        ]
        for index, row in enumerate(rows)
    ]
    documents = [asdict(row) for row in rows]
    for row in documents:
        analytic = row.pop("analytic")
        if analytic:
            row[str(study.competitor)] = analytic
    heading = Title(f"RKFIT on {config}, objective {study.objective}:")
    meanings = [f"{key}: {meaning}" for key, (_, meaning) in shown.items() if meaning]
    return [heading, Listing(["n", "iter", *shown], lines), *meanings], documents


def remarks(result: Result) -> list[str]:
    """Return a note if r's partial fractions are less accurate than its steps, or else none.

    That happens where their terms cancel in double precision. They are compared on the spectrum.
    """
    guide = stored_problem(result).guide
    spectrum = guide.spectrum
    sampled = spectrum.eigenvalues[:: max(1, len(spectrum.eigenvalues) // 2000)]
    points = np.concatenate([spectrum.eigenvalues[:2000], sampled, np.ravel(spectrum.intervals)])
    if spectrum.contour:
        points = spectrum.contour.at(spectrum.contour.places(4))
    points = in_convention(points, result.time_convention)
    steps = result(points)
    fractions = PartialFractions(result.poles, result.residues, result.polynomial)
    distances = np.abs(fractions.evaluate(points) - steps)
    gap = float(np.max(distances / error_floor(spectrum, guide.medium).scales(points, steps)))
    if gap <= max(1e-10, 0.01 * result.errors["worst_mode"]):
        return []
    return [
        f"Summed in double precision, the poles and residues differ from the steps by {gap:.0e}. "
        "The errors are those of the steps."
    ]
