"""The field of point sources in a box, and its error."""

import math
import time
from contextlib import nullcontext
from dataclasses import dataclass

from numpy.typing import ArrayLike

from rkfd.arrays import Array
from rkfd.problems.box.field import fields_and_errors, finer_mesh, why_missed
from rkfd.problems.box.places import source_axis, source_nodes_or_middle
from rkfd.problems.box.result import BoxResult, as_fields, closed_mesh, point_sources
from rkfd.problems.box.solver import BoxSolver, Reference, check_solvable, factor_cost
from rkfd.progress import Progress, quiet
from rkfd.threads import single_thread


@dataclass(frozen=True, eq=False)
class BoxSolution:
    """What `solve` gives for a box.

    Attributes
    ----------
    error : float
        The largest of `errors`, which has one for each source: relative, in the 2-norm.
    status : str
        "ok", "not_reached", or "not_judged" where there is no `tol`.
    field, exact_field : ndarray, shape (sources, (components,) z, (y,) x)
        With the result's grids, and with much finer ones.
    sources : ndarray
        The places of their nodes.

    Examples
    --------
    >>> box = rkfd.fit({"h": 10, "frequency": 15, "box": {"velocity": 1500, "shape": [20, 30]}})
    >>> rkfd.solve(box).status
    'ok'
    """

    error: float
    errors: list[float]
    status: str
    tol: float | None
    unknowns: int
    unknowns_uncompressed: int  # with any layers under the box node by node
    seconds: float  # to assemble and factor the system
    sources: Array
    field: Array
    exact_field: Array
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


def solve_box(
    result: BoxResult,
    sources: ArrayLike | None,
    component: str | None = None,
    progress: Progress = quiet,
) -> BoxSolution:
    """Solve for point sources in a box, and measure each field against far finer grids.

    `sources` holds positions as lengths from the first node, or is None for one in the middle.
    `component` is their direction in a vector field. A box too large to factor raises `InputError`.
    """
    box, tol = result.problem, result.problem.settings.tol
    nodes, notes = source_nodes_or_middle(box, sources)
    right = point_sources(box, nodes, source_axis(component, box.components))
    if not box.discrete:
        notes.append(
            "The grids are for `scheme: continuous`; the box is solved with lumped linear elements."
        )
    check_solvable(factor_cost(box, result.shape), len(nodes))
    fine = finer_mesh(box, result.sides, progress)
    check_solvable(factor_cost(box, fine.shape), len(nodes), copies=2 if len(box.axes) == 3 else 1)
    progress("factoring")
    started = time.perf_counter()
    # Only in 3-D are the dense blocks of the LU large enough to gain from BLAS threads.
    with single_thread() if len(box.axes) == 2 else nullcontext():
        solver = BoxSolver(box, closed_mesh(box, result.sides))
        seconds = time.perf_counter() - started
        progress("measuring the field")
        fields, exact, errors = fields_and_errors(Reference(solver, fine), right)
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
        (why_missed(error, tol),) if tol and error > tol else (),
    )
