"""Fit the sides of a box, and measure its field against much finer grids."""

import math
import time
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from rkfd.arrays import Array
from rkfd.fitting.settings import Settings
from rkfd.physics.mesh import Mesh
from rkfd.problems.box.paths import side_guide
from rkfd.problems.box.problem import Box
from rkfd.problems.box.result import BoxResult, as_fields, closed_mesh, point_sources, source_nodes
from rkfd.problems.box.solver import Reference, Solver, check_solvable, factor_entries
from rkfd.problems.guide.fit import fit_problem
from rkfd.problems.guide.problem import Problem
from rkfd.problems.guide.result import Result
from rkfd.problems.guide.stored_guide import guide_entries
from rkfd.problems.report import Tree, members
from rkfd.problems.stored import digest
from rkfd.progress import Progress, prefixed, quiet
from rkfd.threads import single_thread

FINER, FINEST = 1e-3, 3e-13  # the reference grids' tol: this share of the error, down to rounding
REFERENCE_CAUTION = 3.0  # their path differs too, so that they do not share its faults
MEASURED_UP_TO = 2.5e6  # entries of the LU factors: a field that takes under a second is measured
# A wave that runs along a side, or between walls, meets the side's error again and again: by 100
# times tol on a strip of 3 × 5000 nodes, and by 700 times near a mode that three walls trap.
SLENDER = 12  # the least length over thickness of such a strip
CONTRAST = 10  # of densities: an interface then reflects nearly as a wall does
RINGING_FACTOR = {2: 16, 3: 4}  # on that limit, by dimension: such a box is worth some ten seconds
PROBES, SUSPECTS = 12, 6
MARGIN = 0.7  # of tol: the probes find the worst source only nearly
TIGHTENINGS = 4


@dataclass(frozen=True, eq=False)
class BoxSolution:
    error: float  # the largest of `errors`
    errors: list[float]  # for each source: relative, in the 2-norm over the box
    status: str  # "ok", "not_reached", or "not_judged" where the box has no tol
    tol: float | None
    unknowns: int
    unknowns_uncompressed: int  # with any layers under the box node by node
    seconds: float
    sources: Array  # the places of their nodes
    field: Array  # sources × z × (y ×) x
    exact_field: Array  # with the finer grids
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


def side_problems(box: Box, settings: Settings, caution: float = 1.0) -> dict[str, Problem]:
    shared: Tree = members(box, "time_convention config") | {"settings": settings}
    return {
        side.name: Problem(
            side_guide(box, side, caution), name=f"{box.name}: {side.name}", **shared
        )
        for side in box.open_sides
    }


def side_key(side: Problem) -> str:
    """Equal for sides that are alike."""
    return digest(guide_entries(side.guide).values())


def fit_sides(
    box: Box, settings: Settings, caution: float, progress: Progress
) -> dict[str, Result]:
    fitted: dict[str, Result] = {}  # sides that are alike share a fit
    sides = {}
    for name, problem in side_problems(box, settings, caution).items():
        if (key := side_key(problem)) not in fitted:
            fitted[key] = fit_problem(problem, prefixed(progress, name))
        sides[name] = replace(fitted[key], problem=problem)
    return sides


def fit_box(box: Box, progress: Progress = quiet) -> BoxResult:
    started, settings, caution = time.perf_counter(), box.settings, 1.0
    notes, warnings, tol = list(box.notes), list(box.warnings), box.settings.tol
    for attempt in range(TIGHTENINGS + 1):
        sides = fit_sides(box, settings, caution, progress)
        errors = largest_errors([side.errors for side in sides.values()])
        missed = any(side.status != "ok" for side in sides.values())
        stopped = any(side.details.stopped for side in sides.values())
        if stopped or (field := worst_field_error(box, sides, progress)) is None:
            break
        errors["field"] = field
        if not tol or missed or field <= MARGIN * tol or attempt == TIGHTENINGS:
            break
        share = min(max(MARGIN * tol / field / 2, FINER), 0.5)
        settings = replace(settings, tol=max(errors["worst_mode"] * share, FINEST))
        caution *= 1.5
    if settings.tol != tol:
        notes.append(
            f"This model amplifies the sides' errors, so they were fitted to {settings.tol:.1e}."
        )
    warnings += [f"{name}: {text}" for name, side in sides.items() for text in side.warnings]
    if tol and not stopped and "field" not in errors:
        unmeasured = "The box is too large for `fit` to measure its field"
        if cause := _why_it_may_ring(box):
            warnings.append(
                f"{unmeasured}, and {cause} that the field's error can be far above the sides'. "
                "Measure it with `rkfd solve`, or use a smaller tol."
            )
        else:
            notes.append(f"{unmeasured}. Away from a resonance, it is expected to meet tol.")
    if tol and "field" in errors and (missed := errors["field"] > tol):
        warnings.append(_why_missed(errors["field"], tol))
    seconds, status = time.perf_counter() - started, "not_reached" if missed else "ok"
    return BoxResult(sides, errors, status, box, seconds, tuple(notes), tuple(warnings))


def largest_errors(sides: list[Mapping[str, float]]) -> dict[str, float]:
    return {
        name: max(errors[name] for errors in sides) for name in ("worst_mode", "l2", "reflection")
    }


def worst_field_error(box: Box, sides: Mapping[str, Result], progress: Progress) -> float | None:
    """For the worst point source that probing finds; None if the box is too large to try."""
    system = closed_mesh(box, sides)
    entries = factor_entries(system.shape)
    if entries > RINGING_FACTOR[len(box.axes)] * MEASURED_UP_TO:
        return None
    if entries > MEASURED_UP_TO and not (_why_it_may_ring(box) or _reflects_strongly(box)):
        return None
    progress("measuring the field")
    with single_thread():
        solver = Solver(box.equation, system)
        reference = Reference(solver, _finer(box, sides, quiet))
        # The system is symmetric, so a node's values under random sources tell the norms of
        # the field and of the error that a source at that node gives.
        probes = np.random.default_rng(0).standard_normal((math.prod(box.model.shape), PROBES))
        fields = solver(probes)
        ratios = np.linalg.norm(reference.change(probes, fields), axis=1) / np.linalg.norm(
            fields, axis=1
        )
        suspects = np.transpose(np.unravel_index(np.argsort(-ratios)[:SUSPECTS], box.model.shape))
        corners = list(product(*((0, n - 1) for n in box.model.shape)))
        sources = point_sources(box, np.concatenate([suspects, corners]))
        return float(_measured(reference, sources)[2].max())


def _why_it_may_ring(box: Box) -> str:
    """What in its shape lets a wave meet the open sides many times, if anything does."""
    extents = np.multiply(box.model.shape, box.spacing)
    if any(extents.max() >= SLENDER * extents[side.axis] for side in box.open_sides):
        return "so slender"
    return "so walled in" if any(map(box.is_closed, range(len(box.axes)))) else ""


def _reflects_strongly(box: Box) -> bool:
    """Whether it has a second wall, or what can act as one. Random ones amplified by up to 3."""
    walls, densities = 2 * len(box.axes) - len(box.open_sides), np.abs(box.model.densities())
    return bool(walls > 1 or box.below or densities.max() > CONTRAST * densities.min())


def solve_box(
    result: BoxResult, sources: ArrayLike | None, progress: Progress = quiet
) -> BoxSolution:
    box, tol = result.problem, result.problem.settings.tol
    if sources is None:
        nodes = np.array([box.model.shape]) // 2
        notes = ["No source was given, so one is in the middle."]
    else:
        nodes, notes = source_nodes(box, sources)
    if not box.discrete:
        notes.append(
            "The grids are for `scheme: continuous`; the box is solved with lumped linear elements."
        )
    check_solvable(result.shape, len(nodes))
    fine = _finer(box, result.sides, progress)
    check_solvable(fine.shape, len(nodes), copies=2 if len(box.axes) == 3 else 1)
    progress("factoring")
    started = time.perf_counter()
    with (
        single_thread() if len(box.axes) == 2 else nullcontext()
    ):  # threads pay on planes, not lines
        solver = Solver(box.equation, closed_mesh(box, result.sides))
        seconds = time.perf_counter() - started
        progress("measuring the field")
        fields, exact, errors = _measured(Reference(solver, fine), point_sources(box, nodes))
    error = float(errors.max())
    status = "not_judged" if tol is None else "ok" if error <= tol else "not_reached"
    layers = box.below.exterior.thicknesses.sum() / box.spacing[0] if box.below else 0
    return BoxSolution(
        error,
        errors.tolist(),
        status,
        tol,
        result.unknowns,
        result.unknowns + round(layers) * math.prod(result.shape[1:]),
        seconds,
        nodes * box.spacing,
        as_fields(box, fields),
        as_fields(box, exact),
        tuple(notes),
        (_why_missed(error, tol),) if tol and error > tol else (),
    )


def _finer(box: Box, sides: Mapping[str, Result], progress: Progress) -> Mesh:
    error = min(max(side.errors["worst_mode"] for side in sides.values()), 1e-3)
    fine = fit_sides(box, Settings(tol=max(FINER * error, FINEST)), REFERENCE_CAUTION, progress)
    return closed_mesh(box, fine)


def _measured(reference: Reference, sources: Array) -> tuple[Array, Array, Array]:
    """The fields, those with the finer grids, and the relative error of each."""
    fields = reference.solver(sources)
    change = reference.change(sources, fields)
    exact = fields + change
    return fields, exact, np.linalg.norm(change, axis=0) / np.linalg.norm(exact, axis=0)


def _why_missed(error: float, tol: float) -> str:
    return (
        f"The field's error is {error:.2e}, which misses tol = {tol:g}. A model near a resonance "
        f"amplifies what its sides reflect. Fit again with --tol {tol**2 / error / 3:.0e} to get "
        f"{tol:g}, or add loss."
    )
