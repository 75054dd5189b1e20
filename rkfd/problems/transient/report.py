"""A box in time in words, in JSON and in the exports."""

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
    members,
    number,
    shell,
    source_facts,
)
from rkfd.problems.transient.convergence import CellsRow
from rkfd.problems.transient.result import COLUMNS, Coefficients, TransientResult, along_axis
from rkfd.problems.transient.solve import TransientSolution

RIVALS = {
    "own": ("own", "the layer that the solver makes for itself, with as many cells"),
    "textbook": ("textbook", "the usual quadratic profile, designed for an echo of 1e-3"),
}


def inspection(found: Inspection) -> dict[str, str]:
    time = found.time or {}
    steps = "{steps:,} steps of {step:g}; the stability limit is {longest_step:.7g}"
    return box.inspection(found) | {
        "time": steps.format(**time),
        "source": "peak at {peak_frequency:.3g}, up to {highest_frequency:.3g}".format(**time),
        "solver": "{solver}, for {equation}, order {order}, margin {margin}".format(**time),
        **{
            f"speeds, {name}": "{:g} to {:g}".format(*ends) for name, ends in time["speeds"].items()
        },
    }


def remarks(result: TransientResult) -> list[str]:
    problem = result.problem
    where = f"{problem.margin} or more cells from a layer"
    where = "as the config has them" if problem.sources or problem.receivers else where
    return [
        "The error is that of the echoes alone, for this step and source, with sources and "
        f"receivers {where}. It leaves out the scheme's own error, and a weak trace may err by "
        "more of itself."
    ]


def summary(result: TransientResult, output: Path) -> Report:
    missed = "" if result.status == "ok" else " They do not meet tol."
    lines = [[name, str(s.n), number(s.errors["field"])] for name, s in result.sides.items()]
    widths = dict(zip(result.problem.walls, result.widths, strict=True))
    solver, own = result.problem.solver, []
    if solver.own and "own" in result.errors:
        own = [
            f"The solver's own layer of {solver.own.width} cells gives {result.errors['own']:.2e}."
        ]
    return [
        Title(f"The layers give a predicted field error of {result.errors['field']:.2e}.{missed}"),
        Listing(["side", "cells", "error"], lines),
        *own,
        solver.usage(widths, shell(output)),
        f"Wrote {output}; the fit took {result.seconds:.2g} s.",
    ]


def document(result: TransientResult) -> Tree:
    sides = {name: members(side, "n errors") for name, side in result.sides.items()}
    found = members(result, "n widths status seconds notes warnings errors safe_duration")
    return found | _run(result) | {"sides": sides}


def _run(result: TransientResult) -> Tree:
    problem = result.problem
    return {"solver": problem.solver.name, "equation": problem.equation.name, "step": problem.step}


def steps(result: TransientResult) -> Report:
    report: list[Item] = []
    for name, layer in result.sides.items():
        table = np.concatenate([layer.half, layer.node], axis=1).T
        lines = [[f"{x:.9g}" for x in row] for row in table[np.argsort(table[:, 0])]]
        report += [Title(f"{name}: {layer.n} cells"), Listing(COLUMNS, lines), ""]
    return [*report, "-o or --format exports these, and the same along each whole axis."]


def _parts(result: TransientResult) -> dict[str, dict[str, Coefficients]]:
    found = {name: members(layer, "half node") for name, layer in result.sides.items()}
    fits_its_nodes = result.problem.layout.positions(1)[-1] <= 1
    if fits_its_nodes and len(result.sides) == len(result.problem.open_sides):
        counts = zip(result.problem.axes, result.problem.shape, strict=True)
        found |= {name: along_axis(result, a, count) for a, (name, count) in enumerate(counts)}
    return found


def tree(result: TransientResult) -> Tree:
    found: Tree = {"sides": {}, "axes": {}}
    for name, parts in _parts(result).items():
        columns = {
            part: {key: x.tolist() for key, x in zip(COLUMNS, values, strict=True)}
            for part, values in parts.items()
        }
        if name in result.sides:
            found["sides"][name] = members(result.sides[name], "n errors") | columns
        else:
            found["axes"][name] = {"first": int(-parts["node"].position[0])} | columns
    facts = members(result, "n widths status errors") | _run(result)
    return facts | {key: part for key, part in found.items() if part}


def rows(result: TransientResult) -> Rows:
    return ["part", "grid", "index", *COLUMNS], [
        [name, part, index, *row]
        for name, parts in _parts(result).items()
        for part, values in parts.items()
        for index, row in enumerate(np.transpose(values).tolist())
    ]


def solved(solution: TransientSolution) -> tuple[Report, Tree]:
    heading = Title(
        f"{solution.unknowns:,} nodes, run in {solution.seconds:.2g} s. The field's error, against "
        "far better layers:"
    )
    keys = "error errors predicted reference_error unknowns seconds status tol notes warnings"
    facts = source_facts(solution) | {"predicted, for the worst": number(solution.predicted)}
    return [heading, facts], members(solution, keys) | {"times": solution.times.tolist()}


def studied(study: Convergence[CellsRow], config: str) -> tuple[Report, list[Tree]]:
    rival, meaning = RIVALS[study.competitor or ""]
    lines = [[str(row.n), number(row.field), number(row.own or row.textbook)] for row in study.rows]
    return [
        Title(f"The predicted field error for {config}:"),
        Listing(["cells", "fitted", rival], lines),
        f"{rival}: {meaning}.",
    ], [asdict(row) for row in study.rows]
