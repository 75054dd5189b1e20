"""The error of a box's field, against much finer grids."""

from collections.abc import Mapping
from itertools import product

import numpy as np

from rkfd.arrays import Array
from rkfd.exceptions import OutOfMemory
from rkfd.fitting.settings import Settings
from rkfd.physics.mesh import Mesh
from rkfd.physics.unknowns import held
from rkfd.problems.box.problem import Box
from rkfd.problems.box.result import closed_mesh, point_sources
from rkfd.problems.box.sides import fit_sides
from rkfd.problems.box.solver import BoxSolver, Reference, TooLarge, check_solvable, factor_cost
from rkfd.problems.guide.result import Result
from rkfd.problems.report import misses_tol
from rkfd.progress import Progress, quiet
from rkfd.threads import single_thread

FINER, FINEST = 1e-3, 3e-13  # the reference grids' tol: this share of the error, down to rounding
REFERENCE_CAUTION = 3.0  # their path differs too, so that they do not share its faults
BUDGET = 2e8  # of `Cost.work`: a measurement of about a minute is made unasked
VECTOR_GAIN = 3  # about the most by which coupled components amplify their sides' errors
PROBES, SUSPECTS = 12, 6  # random sources, and the nodes that they point to as the worst


def worst_field_error(box: Box, sides: Mapping[str, Result], progress: Progress) -> float | str:
    """For the worst point source that probing finds; or else why it is not measured."""
    mesh, verify = closed_mesh(box, sides), box.settings.verify
    cost = factor_cost(box, mesh.shape)
    if verify is False:
        return "`verify` is off"
    if not verify and cost.work > BUDGET:
        return "the box is too large to do that unasked"
    try:
        check_solvable(cost, PROBES, copies=2)
        progress("measuring the field")
        with single_thread():
            return _probed(box, Reference(BoxSolver(box, mesh), finer_mesh(box, sides, quiet)))
    except (OutOfMemory, MemoryError, TooLarge):
        return "its LU factors do not fit in memory"


def _probed(box: Box, reference: Reference) -> float:
    # The system is symmetric, so a node's values under random sources tell the norms of the field
    # and of the error that a source at that node gives.
    exists, counted = held(box, box.components), _counted(box)
    probes = np.random.default_rng(0).standard_normal((len(counted), PROBES)) * counted[:, None]
    fields = reference.solver(probes)
    sizes = [np.linalg.norm(part, axis=1) for part in (reference.change(probes, fields), fields)]
    worst = np.argsort(-counted.astype(float) * sizes[0] / np.maximum(sizes[1], 1e-300))[:SUSPECTS]
    corners = np.array(list(product([0], *((0, n - 1) for n in box.model.shape))))
    places = np.concatenate([np.argwhere(exists)[worst], corners[exists[tuple(corners.T)]]])
    return float(measured(reference, point_sources(box, places[:, 1:], places[:, 0]))[2].max())


def _counted(box: Box) -> Array:
    """Which of the model's values the error is taken over: none on a wall."""
    return held(box, box.components, ["periodic"])[held(box, box.components)]


def traps_modes(box: Box) -> bool:
    """Whether the box has facing walls. A mode between them meets the open sides many times."""
    return any(map(box.is_closed, range(len(box.axes))))


def not_measured(box: Box, reason: str) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Notes and warnings. With a warning, the box does not count as meeting `tol`."""
    said = f"The field's error is not measured: {reason}."
    remedy = "`--verify` (in Python, verify=True) measures it, and so does `rkfd solve`."
    if box.settings.verify:
        remedy = "Measure a part of the model, or solve `matrix()` with an iterative solver."
    if traps_modes(box):
        doubt = "The box is so walled in that it can be far above the sides' errors."
        if box.settings.tol is None:
            return (f"{said} {doubt} {remedy}",), ()
        return (), (f"{said} {doubt} So tol is not confirmed. {remedy}",)
    within = f"{VECTOR_GAIN} times the sides'" if box.components else "the sides'"
    return (f"{said} Away from a resonance, it is expected to be within {within}. {remedy}",), ()


def finer_mesh(box: Box, sides: Mapping[str, Result], progress: Progress) -> Mesh:
    error = min(max(side.errors["worst_mode"] for side in sides.values()), 1e-3)
    fine = fit_sides(box, Settings(tol=max(FINER * error, FINEST)), REFERENCE_CAUTION, progress)
    return closed_mesh(box, fine)


def measured(reference: Reference, sources: Array) -> tuple[Array, Array, Array]:
    """The fields, those with the finer grids, and the relative error of each."""
    fields = reference.solver(sources)
    change = reference.change(sources, fields)
    exact = fields + change
    sizes = [np.linalg.norm(x[_counted(reference.solver.box)], axis=0) for x in (change, exact)]
    return fields, exact, sizes[0] / sizes[1]


def why_missed(error: float, tol: float) -> str:
    verdict = misses_tol("The field's error", error, tol)
    return (
        f"{verdict} A model near a resonance amplifies what its sides reflect. Fit again with "
        f"--tol {tol**2 / error / 3:.0e} to get {tol:g}, or add loss."
    )
