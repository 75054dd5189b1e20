"""A box in the time domain, in words, in JSON and in the exports."""

from dataclasses import asdict
from pathlib import Path

import numpy as np

from rkfd.problems.box import report as box
from rkfd.problems.outcomes import Convergence, Inspection
from rkfd.problems.report import (
    Item,
    Listing,
    Report,
    Rows,
    Title,
    Tree,
    format_error,
    members,
    shell_quoted,
    source_facts,
)
from rkfd.problems.transient.convergence import CellsRow
from rkfd.problems.transient.result import COLUMNS, Coefficients, TransientResult, along_axis
from rkfd.problems.transient.solve import TransientSolution

# The column heading and the explanation of each PML that a fitted one is compared with.
BASELINES = {
    "own": ("own", "the solver's default PML or sponge, with as many cells"),
    "textbook": ("textbook", "the usual quadratic profile, designed for a reflection of 1e-3"),
}


def inspection(described: Inspection) -> dict[str, str]:
    """Return the lines that `rkfd inspect` prints, as a text for each label."""
    time = described.time or {}
    steps = "{steps:,} steps of {step:g}; the stability limit is {longest_step:.7g}"
    return box.inspection(described) | {
        "time": steps.format(**time),
        "source": "peak at {peak_frequency:.3g}, up to {highest_frequency:.3g}".format(**time),
        "solver": "{solver}, for {equation}, order {order}, margin {margin}".format(**time),
        **{
            f"speeds, {name}": "{:g} to {:g}".format(*ends) for name, ends in time["speeds"].items()
        },
    }


def remarks(result: TransientResult) -> list[str]:
    """Return the paragraph that says what the reported error measures."""
    problem = result.problem
    where = f"{problem.margin} or more cells from the PML"
    where = "where the config puts them" if problem.sources or problem.receivers else where
    return [
        "The error is the 2-norm of the boundary reflections divided by that of the recorded data, "
        f"for this time step and wavelet, with sources and receivers {where}. It leaves out the "
        "discretisation error, and a weak trace may have a larger relative error."
    ]


def summary(result: TransientResult, output: Path) -> Report:
    """Return what `rkfd fit` prints: the errors, the widths, and how to use the file `output`."""
    missed = "" if result.status == "ok" else " It does not meet tol."
    lines = [[name, str(s.n), format_error(s.errors["field"])] for name, s in result.sides.items()]
    widths = dict(zip(result.problem.walls, result.widths, strict=True))
    solver, own, error = result.problem.solver, [], result.errors["field"]
    if solver.own and "own" in result.errors:
        default = f"The solver's default absorbing layer of {solver.own.width} cells"
        own = [f"{default} has a predicted error of {result.errors['own']:.2e}."]
    return [
        Title(f"The fitted PML has a predicted reflection error of {error:.2e}.{missed}"),
        Listing(["side", "cells", "error"], lines),
        *own,
        solver.usage(widths, shell_quoted(output)),
        f"Wrote {output}; the fit took {result.seconds:.2g} s.",
    ]


def document(result: TransientResult) -> Tree:
    """Return the JSON summary of a result, which has no coefficients."""
    sides = {name: members(side, "n errors") for name, side in result.sides.items()}
    entries = members(result, "n widths status seconds notes warnings errors safe_duration")
    return entries | _run_facts(result) | {"sides": sides}


def _run_facts(result: TransientResult) -> Tree:
    problem = result.problem
    return {"solver": problem.solver.name, "equation": problem.equation.name, "step": problem.step}


def steps(result: TransientResult) -> Report:
    """Return what `rkfd grid` prints: a table of each PML's coefficients, by position."""
    report: list[Item] = []
    for name, layer in result.sides.items():
        table = np.concatenate([layer.half, layer.node], axis=1).T
        lines = [[f"{x:.9g}" for x in row] for row in table[np.argsort(table[:, 0])]]
        report += [Title(f"{name}: {layer.n} cells"), Listing(COLUMNS, lines), ""]
    return [*report, "-o or --format exports these, and the same along each whole axis."]


def _coefficient_tables(result: TransientResult) -> dict[str, dict[str, Coefficients]]:
    """Return the "half" and "node" coefficients of each side, and of each whole axis.

    The axes are left out if the result lacks a side, or if the scheme has values beyond a PML's
    last node.
    """
    entries = {name: members(layer, "half node") for name, layer in result.sides.items()}
    fits_its_nodes = result.problem.layout.positions(1)[-1] <= 1
    if fits_its_nodes and len(result.sides) == len(result.problem.open_sides):
        counts = zip(result.problem.axes, result.problem.shape, strict=True)
        entries |= {name: along_axis(result, a, count) for a, (name, count) in enumerate(counts)}
    return entries


def tree(result: TransientResult) -> Tree:
    """Return the coefficients by side and by axis as nested lists and dicts, for an export."""
    entries: Tree = {"sides": {}, "axes": {}}
    for name, parts in _coefficient_tables(result).items():
        columns = {
            part: {key: x.tolist() for key, x in zip(COLUMNS, values, strict=True)}
            for part, values in parts.items()
        }
        if name in result.sides:
            entries["sides"][name] = members(result.sides[name], "n errors") | columns
        else:
            entries["axes"][name] = {"first": int(-parts["node"].position[0])} | columns
    facts = members(result, "n widths status errors") | _run_facts(result)
    return facts | {key: part for key, part in entries.items() if part}


def rows(result: TransientResult) -> Rows:
    """Return the headings and the rows of the CSV export, with a row for each position."""
    return ["part", "grid", "index", *COLUMNS], [
        [name, part, index, *row]
        for name, parts in _coefficient_tables(result).items()
        for part, values in parts.items()
        for index, row in enumerate(np.transpose(values).tolist())
    ]


def solved(solution: TransientSolution) -> tuple[Report, Tree]:
    """Return the text and the JSON that `rkfd solve` prints."""
    heading = Title(
        f"{solution.unknowns:,} nodes, run in {solution.seconds:.2g} s. The field's error, against "
        "a far more accurate PML:"
    )
    keys = "error errors predicted reference_error unknowns seconds status tol notes warnings"
    facts = source_facts(solution) | {"predicted, for the worst": format_error(solution.predicted)}
    return [heading, facts], members(solution, keys) | {"times": solution.times.tolist()}


def studied(study: Convergence[CellsRow], config: str) -> tuple[Report, list[Tree]]:
    """Return the text and the JSON rows that `rkfd convergence` prints for the named config."""
    baseline, meaning = BASELINES[study.competitor or ""]
    lines = [
        [str(row.n), format_error(row.field), format_error(row.own or row.textbook)]
        for row in study.rows
    ]
    return [
        Title(f"The predicted reflection error for {config}:"),
        Listing(["cells", "fitted", baseline], lines),
        f"{baseline}: {meaning}.",
    ], [asdict(row) for row in study.rows]
