"""`check`, `inspect` and `convergence` for a box, which treat each side as a waveguide."""

from collections.abc import Mapping
from dataclasses import replace

from rkfd.conventions import in_convention
from rkfd.exceptions import InputError
from rkfd.media.model import NodeValues
from rkfd.physics.domain import Sided
from rkfd.problems.box.field import VECTOR_GAIN, traps_modes, unmeasured_messages, worst_field_error
from rkfd.problems.box.paths import side_guide
from rkfd.problems.box.problem import Box
from rkfd.problems.box.result import BoxResult
from rkfd.problems.box.sides import largest_errors, side_key, side_problems
from rkfd.problems.guide.check import check_guide
from rkfd.problems.guide.convergence import study_convergence
from rkfd.problems.guide.grid import Grid
from rkfd.problems.guide.inspect import inspect_problem
from rkfd.problems.guide.problem import Problem
from rkfd.problems.guide.result import Result
from rkfd.problems.outcomes import Checked, Convergence, Inspection, Row
from rkfd.problems.report import Tree
from rkfd.progress import Progress, quiet


def on_every_side(grid: Result, box: Box) -> BoxResult:
    """Return a box's result that has one waveguide's `grid` on each open side of `box`."""
    return BoxResult({side.name: grid for side in box.open_sides}, {}, grid.status, box)


def check_box(result: BoxResult, box: Box) -> Checked:
    """Measure the grids of `result` on another `box`.

    The errors are the largest of any side, and the certificate is the weakest side's. The field's
    error is judged where it can be measured. Otherwise `worst_mode` is, times `VECTOR_GAIN` for a
    vector field.
    """
    missing = [side.name for side in box.open_sides if side.name not in result.sides]
    if missing:
        raise InputError(
            f"{box.name}: box.{missing[0]}: it is open, and the result has no grid for it. Fit "
            "this config."
        )
    grids = {side.name: result.sides[side.name] for side in box.open_sides}
    problems = side_problems(box, box.settings, grids=grids)
    fitted_for = result.problem.below
    if box.below and fitted_for:  # the same grid, for this config's density in the last row
        ratio = box.below.exterior.rescaling / fitted_for.exterior.rescaling
        ratio, grid = in_convention(ratio, grids["bottom"].time_convention), grids["bottom"].grid
        grids["bottom"] = replace(
            grids["bottom"], grid=Grid(grid.primal / ratio, grid.dual * ratio)
        )
    sides = [check_guide(grids[name], problem) for name, problem in problems.items()]
    errors, name = largest_errors([side.errors for side in sides]), "worst_mode"
    field = worst_field_error(box, grids, quiet)
    notes, warnings = unmeasured_messages(box, field) if isinstance(field, str) else ((), ())
    if not isinstance(field, str):
        name = "field"
        errors[name] = field
    proofs = [side.certificate for side in sides if side.certificate]
    weakest = min(proofs, key=lambda proof: (proof["verified"], proof["n"]), default=None)
    error = errors[name] * (VECTOR_GAIN if box.components and name != "field" else 1)
    in_doubt = isinstance(field, str) and traps_modes(box)
    return Checked(
        errors, name, error, notes=notes, warnings=warnings, certificate=weakest, in_doubt=in_doubt
    )


def worst_side_convergence(box: Box, nmax: int, progress: Progress) -> Convergence[Row]:
    """Fit each side at every degree up to `nmax`, and keep the worst side's row for each."""
    sides = {side_key(side): side for side in side_problems(box, box.settings).values()}
    studies = [study_convergence(side, nmax, progress).rows for side in sides.values()]
    rows = (max(alike, key=lambda row: row.worst_mode) for alike in zip(*studies, strict=True))
    return Convergence(tuple(rows), None, "worst-mode", box.warnings)


def inspect_box(box: Box, progress: Progress) -> Inspection:
    """Describe a box before fitting it.

    The counts of nodes and the resonances are those of the layers under it, if it has any.
    """
    side = box.sides_of(0)[1] if box.below else box.open_sides[0]
    inspection = inspect_problem(Problem(side_guide(box, side), settings=box.settings), progress)
    return replace(
        inspection,
        modes=None,
        intervals=[],
        points_per_wavelength=box.points_per_wavelength,
        notes=box.notes,
        warnings=box.warnings,
        box=box_facts(box, box.model.arrays),
    )


def box_facts(box: Sided, arrays: Mapping[str, NodeValues]) -> Tree:
    """Return a box's shape, spacing and sides, and the [min, max] of each of its `arrays`."""
    facts = {"shape": list(box.shape), "spacing": list(box.spacing), "sides": box.walls}
    return facts | {name: list(values.extremes) for name, values in arrays.items()}
