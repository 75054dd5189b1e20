"""A box in words, in JSON and in the exports. This module is its kind's `Reporter`."""

from pathlib import Path

from rkfd.problems.box.result import BoxResult, closed_mesh
from rkfd.problems.box.solve import BoxSolution
from rkfd.problems.guide import report as guide
from rkfd.problems.outcomes import Inspection
from rkfd.problems.report import (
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

SIDE_HEADINGS = ("side", "n", "fewest_possible", "worst_mode", "least_error")
studied = guide.studied


def inspection(described: Inspection) -> dict[str, str]:
    """Return the lines that `rkfd inspect` prints for a box, as text by label.

    Those on layers are left out unless the box has layers under it.
    """
    box, facts = dict(described.box or {}), guide.inspection(described)
    nodes, spacing = (" × ".join(f"{x:g}" for x in box.pop(key)) for key in ("shape", "spacing"))
    sides = ", ".join(f"{name} {wall}" for name, wall in box.pop("sides").items())
    ranges = {name: "{:g} to {:g}".format(*ends) for name, ends in box.items()}
    kept = facts if described.nyquist else {"points per wavelength": facts["points per wavelength"]}
    return {"nodes": f"{nodes}, {spacing} apart", **ranges, "sides": sides, **kept}


def remarks(result: BoxResult) -> list[str]:
    """Return the further notes for `rkfd fit` to print, of which a box has none."""
    return []


def summary(result: BoxResult, output: Path) -> Report:
    """Return what `rkfd fit` prints for a box, once it has written the result to `output`."""
    missed = ""
    if result.status != "ok":
        missed = " They do not meet tol." if "field" in result.errors else " tol is not confirmed."
    lines = [
        [
            name,
            str(side.n),
            str(side.fewest_possible or "-"),
            *map(format_error, (side.errors["worst_mode"], side.least_error)),
        ]
        for name, side in result.sides.items()
    ]
    field = f"Measure the field's error with  rkfd solve {shell_quoted(output)}"
    error = result.errors.get("field")
    if error:
        field = f"The field's error is {error:.2e} for the worst point source found."
    return [
        Title(f"The box and its grids have {result.unknowns:,} unknowns.{missed}"),
        Listing(SIDE_HEADINGS, lines),
        "Those errors are of each side's DtN map, on the path of its Sommerfeld integral.",
        field,
        guide.written_line(result, output),
    ]


def document(result: BoxResult) -> Tree:
    """Return the JSON object of `rkfd fit --json` for a box, with one for each side."""
    keys = "n status seconds unknowns shape time_convention notes warnings errors"
    sides = {name: guide.document(side) for name, side in result.sides.items()}
    return members(result, keys) | {"sides": sides}


def steps(result: BoxResult) -> Report:
    """Return what `rkfd grid` prints: each side's steps, and the model's place on each axis."""
    axes = zip(result.problem.axes, result.shape, result.interior, strict=True)
    lines = [[axis, str(size), str(part.start), str(part.stop - 1)] for axis, size, part in axes]
    return [
        *(x for name, side in result.sides.items() for x in (*guide.steps(side, f"{name}: "), "")),
        Listing(["axis", "nodes", "model's first", "model's last"], lines),
        "-o or --format exports each axis's steps and cells too.",
    ]


def tree(result: BoxResult) -> Tree:
    """Return what `rkfd grid` exports as JSON, .mat or .npz: each side's grid, and each axis."""
    sides = {name: guide.tree(side) for name, side in result.sides.items()}
    outcome = members(result, "n status time_convention errors")
    return outcome | {"sides": sides, "axes": _axes(result)}


def _axes(result: BoxResult) -> dict[str, Tree]:
    """Return the `steps`, `cells` and `scales` of each whole axis, grids included, by letter.

    `first` is the index of the model's first node on that axis.
    """
    mesh = closed_mesh(result.problem, result.sides)
    return {
        name: dict(zip(("steps", "cells"), result.steps(name), strict=True))
        | {"scales": mesh.scales(axis), "first": result.interior[axis].start}
        for axis, name in enumerate(result.problem.axes)
    }


def rows(result: BoxResult) -> Rows:
    """Return the CSV header and rows of `rkfd grid`: each side's steps, and then each axis's."""
    parts = {name: guide.rows(side)[1] for name, side in result.sides.items()}
    for name, axis in _axes(result).items():
        columns = {"primal": axis["steps"], "dual": axis["cells"], "scale": axis["scales"]}
        parts[name] = guide.step_rows(columns, result.time_convention)
    return ["part", *guide.STEP_COLUMNS], [[name, *row] for name in parts for row in parts[name]]


def solved(solution: BoxSolution) -> tuple[Report, Tree]:
    """Return what `rkfd solve` prints for a box, and its JSON object."""
    heading = Title(
        f"{solution.unknowns:,} unknowns, factored in {solution.seconds:.2g} s. The field's error, "
        "against much finer grids:"
    )
    keys = "error unknowns unknowns_uncompressed seconds notes errors status tol warnings"
    return [heading, source_facts(solution)], members(solution, keys)
