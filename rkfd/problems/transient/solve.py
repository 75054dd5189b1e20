"""`rkfd solve` for a time-domain box: the measured errors and snapshots of chosen sources."""

import math
import time
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from rkfd.arrays import Array
from rkfd.layered.survey import points
from rkfd.problems.box.places import source_axis, source_nodes_or_middle
from rkfd.problems.report import misses_tol
from rkfd.problems.transient.comparison import (
    LEAST_REFERENCE_GAIN,
    Comparison,
    out_of_vacuum,
)
from rkfd.problems.transient.result import TransientResult, profiles_of
from rkfd.progress import Progress, quiet

# At most SNAPSHOTS are kept for each source, and fewer if sources times nodes times snapshots would
# exceed KEPT_VALUES.
SNAPSHOTS, KEPT_VALUES = 40, 2**25


@dataclass(frozen=True, eq=False)
class TransientSolution:
    """The result of `solve` for a time-domain box.

    Attributes
    ----------
    error : float
        The largest of `errors`, which has one for each source: relative, in the 2-norm over the
        duration and the receivers.
    status : str
        "ok", "not_reached", or "not_judged" where there is no `tol`.
    field, exact_field : ndarray, shape (sources, times, (components,) z, (y,) x)
        Snapshots at `times`, with the fitted PMLs and with the reference.
    predicted, reference_error : float
        The predicted errors of the fitted PMLs and of the reference.

    Examples
    --------
    >>> time = {"step": 0.003, "duration": 0.6, "source": {"ricker": 8}}
    >>> config = {"h": 10, "time": time, "box": {"velocity": 1500, "shape": [20, 20]}, "n": 3}
    >>> solution = rkfd.solve(rkfd.fit(config), [(20, 20)])
    >>> solution.field.shape, solution.error < 3 * solution.predicted
    ((1, 40, 20, 20), True)
    """

    error: float
    errors: list[float]
    status: str
    tol: float | None
    predicted: float
    reference_error: float
    unknowns: int
    seconds: float
    sources: Array
    times: Array
    field: Array
    exact_field: Array
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


def solve_transient(
    result: TransientResult,
    sources: ArrayLike | None,
    component: str | None = None,
    progress: Progress = quiet,
) -> TransientSolution:
    """Run each source with the fitted PMLs and with a reference, and measure the difference.

    `sources` are positions in the config's unit of length, and None lets rkfd choose one.
    `component` names the axis along which the source of a vector field acts.
    """
    problem, started = result.problem, time.perf_counter()
    axis = source_axis(component, problem.components)
    nodes, notes = source_nodes_or_middle(problem, sources)
    if sources is None and problem.sources:
        places = problem.sources
        nodes = np.array([places.nodes.sum(axis=0) // 2 if places.is_region else places.nodes[0]])
        notes = ["No source was given, so one is taken from `time.sources`."]
    if sources is None:
        nodes = out_of_vacuum(problem, nodes[0])[None]
    warnings, tol, predicted = [], problem.settings.tol, result.errors["field"]
    if not all(map(problem.places(problem.sources).holds, nodes)):
        where = (
            "is not among `time.sources`"
            if problem.sources
            else f"is within the margin of {problem.margin} cells from an open side"
        )
        warnings.append(
            f"A source {where}, where the predicted error does not hold. Move it, or fit with "
            f"{'it there' if problem.sources else 'a smaller `time.margin`'}."
        )
    shot_problem = replace(
        problem, sources=points(nodes), speeds=None, other_surveys=(), readings=()
    )
    shot_problem = replace(shot_problem, directions=(axis,) if problem.components else ())
    runs = Comparison(shot_problem, profiles_of(result), predicted, progress)
    values = len(nodes) * math.prod(problem.shape)
    count = max(1, min(SNAPSHOTS, KEPT_VALUES // values, problem.source.steps))
    kept = ((np.arange(count) + 0.5) * problem.source.steps / count).astype(int)
    errors, fields, grows = zip(*(runs.measure(node, axis, kept) for node in nodes), strict=True)
    error = max(errors)
    if any(grows):
        warnings.append(
            "The field grows after the source has ended: a PML amplifies a wave whose phase runs "
            "backwards. Fit more cells, or for a longer duration."
        )
    if LEAST_REFERENCE_GAIN * runs.reference_error > min(error, predicted):
        notes.append(
            f"The reference may itself have an error of {runs.reference_error:.0e}, so an error "
            "near that is not resolved."
        )
    if tol and error > tol:
        warnings.append(misses_tol("The field's error", error, tol))
    snapshots = np.array(fields) if problem.components else np.array(fields)[:, :, :, 0]
    return TransientSolution(
        error,
        list(errors),
        "not_judged" if tol is None else "ok" if error <= tol else "not_reached",
        tol,
        predicted,
        runs.reference_error,
        math.prod(padded_shape(result)),
        time.perf_counter() - started,
        nodes * problem.spacing,
        (kept + 1) * problem.step,
        snapshots[:, :, 0],
        snapshots[:, :, 1],
        tuple(notes),
        tuple(warnings),
    )


def padded_shape(result: TransientResult) -> list[int]:
    """Return the number of nodes along each axis, including the PMLs."""
    return (np.reshape(result.widths, (-1, 2)).sum(axis=1) + result.problem.shape).tolist()
