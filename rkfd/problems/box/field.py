"""The error of a box's field, measured against the field with far more accurate grids."""

from collections.abc import Mapping
from itertools import product

import numpy as np

from rkfd.arrays import Array
from rkfd.exceptions import OutOfMemory
from rkfd.fitting.settings import Settings
from rkfd.physics.mesh import Mesh
from rkfd.physics.unknowns import existing_values
from rkfd.problems.box.problem import Box
from rkfd.problems.box.result import closed_mesh, point_sources
from rkfd.problems.box.sides import fit_sides
from rkfd.problems.box.solver import BoxSolver, Reference, TooLarge, check_solvable, factor_cost
from rkfd.problems.guide.result import Result
from rkfd.problems.report import misses_tol
from rkfd.progress import Progress, quiet
from rkfd.threads import single_thread

# The reference grids are fitted to this fraction of the error of the grids that they measure.
REFERENCE_TOL_RATIO = 1e-3
SMALLEST_TOL = 3e-13  # the smallest tol that rounding allows
REFERENCE_CAUTION = 3.0  # the reference is fitted on another path, to expose the path's faults
BUDGET = 2e8  # the most `Cost.work`, about a minute, that is spent without `verify`
VECTOR_GAIN = 3  # about the most by which coupled components amplify their sides' errors
PROBES, SUSPECTS = 12, 6  # random sources, and the nodes that they point to as the worst


def worst_field_error(box: Box, sides: Mapping[str, Result], progress: Progress) -> float | str:
    """Return the field's relative error for the worst point source that probing finds.

    The box is closed by the grids in `sides`, and compared with one closed by far more accurate
    grids. Where the measurement is switched off, too slow or too large for memory, the reason is
    returned as a string.
    """
    mesh, verify = closed_mesh(box, sides), box.settings.verify
    cost = factor_cost(box, mesh.shape)
    if verify is False:
        return "`verify` is off"
    too_slow = "the box is too large to do that by default"
    if not verify and cost.work > BUDGET:
        return too_slow
    try:
        check_solvable(cost, PROBES, copies=2)
        # The reference factors its grids without the model. In a small 3-D box, they are far more
        # work than the box itself with its own, shorter grids.
        fine = finer_mesh(box, sides, quiet)
        whole, model = factor_cost(box, fine.shape), factor_cost(box, box.model.shape)
        if not verify and whole.work - model.work > BUDGET:
            return too_slow
        check_solvable(whole, PROBES)
        progress("measuring the field")
        with single_thread():
            return _worst_probed_error(box, Reference(BoxSolver(box, mesh), fine))
    except (OutOfMemory, MemoryError, TooLarge):
        return "its LU factors do not fit in memory"


def _worst_probed_error(box: Box, reference: Reference) -> float:
    """Return the largest relative field error over the point sources likeliest to be worst.

    Those are the `SUSPECTS` nodes that random sources point to, and the box's corners.
    """
    # The system is symmetric, so a node's values under random sources tell the norms of the field
    # and of the error that a source at that node gives.
    exists, counted = existing_values(box, box.components), _error_mask(box)
    probes = np.random.default_rng(0).standard_normal((len(counted), PROBES)) * counted[:, None]
    fields = reference.solver(probes)
    sizes = [np.linalg.norm(part, axis=1) for part in (reference.change(probes, fields), fields)]
    worst = np.argsort(-counted.astype(float) * sizes[0] / np.maximum(sizes[1], 1e-300))[:SUSPECTS]
    corners = np.array(list(product([0], *((0, n - 1) for n in box.model.shape))))
    places = np.concatenate([np.argwhere(exists)[worst], corners[exists[tuple(corners.T)]]])
    return float(
        fields_and_errors(reference, point_sources(box, places[:, 1:], places[:, 0]))[2].max()
    )


def _error_mask(box: Box) -> Array:
    """Return a 1-D mask of the model's unknowns that count in the field's error.

    It leaves out only the vector components that lie on a wall.
    """
    return existing_values(box, box.components, ["periodic"])[existing_values(box, box.components)]


def traps_modes(box: Box) -> bool:
    """Return whether some axis has no open end, so that modes can be trapped across it.

    Such a mode meets the open sides many times, which can amplify their errors.
    """
    return any(map(box.is_closed, range(len(box.axes))))


def unmeasured_messages(box: Box, reason: str) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Return (notes, warnings) that say that the field's error is not measured, and `reason`.

    It is a warning if the box has a `tol` and may trap modes, and the box then does not count as
    meeting `tol`. Otherwise it is a note.
    """
    fact = f"The field's error is not measured: {reason}."
    remedy = "`--verify` (in Python, verify=True) measures it, and so does `rkfd solve`."
    if box.settings.verify:
        remedy = "Measure a part of the model, or solve `matrix()` with an iterative solver."
    if traps_modes(box):
        doubt = "Facing walls may trap a mode, and then it can be far above the sides' errors."
        if box.settings.tol is None:
            return (f"{fact} {doubt} {remedy}",), ()
        return (), (f"{fact} {doubt} So tol is not confirmed. {remedy}",)
    within = f"{VECTOR_GAIN} times the sides'" if box.components else "the sides'"
    return (f"{fact} Away from a resonance, it is expected to be within {within}. {remedy}",), ()


def finer_mesh(box: Box, sides: Mapping[str, Result], progress: Progress) -> Mesh:
    """Fit reference grids about 1,000 times more accurate than `sides`, and return their mesh."""
    error = min(max(side.errors["worst_mode"] for side in sides.values()), 1e-3)
    fine = fit_sides(
        box,
        Settings(tol=max(REFERENCE_TOL_RATIO * error, SMALLEST_TOL)),
        REFERENCE_CAUTION,
        progress,
    )
    return closed_mesh(box, fine)


def fields_and_errors(reference: Reference, sources: Array) -> tuple[Array, Array, Array]:
    """Solve for `sources`, and return (fields, reference fields, relative errors).

    `sources` and both fields have the shape (the model's unknowns, sources). The errors are in the
    2-norm, one for each source.
    """
    fields = reference.solver(sources)
    change = reference.change(sources, fields)
    exact = fields + change
    sizes = [
        np.linalg.norm(part[_error_mask(reference.solver.box)], axis=0) for part in (change, exact)
    ]
    return fields, exact, sizes[0] / sizes[1]


def why_missed(error: float, tol: float) -> str:
    """Return the warning for a field whose `error` is above `tol`, with a tighter tol to try."""
    verdict = misses_tol("The field's error", error, tol)
    return (
        f"{verdict} A model near a resonance amplifies what its sides reflect. Fit again with "
        f"--tol {tol**2 / error / 3:.0e} to get {tol:g}, or add loss."
    )
