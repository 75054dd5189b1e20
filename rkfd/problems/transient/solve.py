"""Measure the error of fitted PMLs by time stepping, against a reference with far better ones."""

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from rkfd.arrays import Array
from rkfd.cpml.profile import LayerProfile
from rkfd.exceptions import InputError, RkfdError
from rkfd.layered.response import OWN_NEAR_FIELD
from rkfd.layered.survey import points
from rkfd.machine import lacking
from rkfd.media.medium import speed_of
from rkfd.problems.box.places import placed, source_axis
from rkfd.problems.report import misses_tol
from rkfd.problems.transient.memo import Memo
from rkfd.problems.transient.prediction import Prediction, Predictor
from rkfd.problems.transient.problem import Transient
from rkfd.problems.transient.result import TransientResult, profiles_of
from rkfd.problems.transient.side_fit import side_fits
from rkfd.problems.transient.verdict import FINEST
from rkfd.problems.transient.widths import Search
from rkfd.progress import Progress, prefixed, quiet
from rkfd.steppers.run import Shot, Stepper, run
from rkfd.threads import single_thread

# The reference aims at a predicted error this many times below the measured one.
FINER = 100
# The measurement is in doubt if the reference is less than this many times more accurate.
TRUSTED = 30
# The reference's PMLs lie behind this many unstretched cells, so that they share no error with the
# PMLs under test.
GAP = 4
# At most SNAPSHOTS are kept for each source, and fewer if sources times nodes times snapshots would
# exceed KEPT_VALUES.
SNAPSHOTS, KEPT_VALUES = 40, 2**25
BYTES_PER_NODE = 500  # of the two runs
# The field counts as growing if, after the source has ended, it exceeds this multiple of its
# maximum in the first half of the run.
GROWTH = 30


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
        Snapshots at `times`, with the fitted layers and with the reference.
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
    problem, started = result.problem, time.perf_counter()
    axis = source_axis(component, problem.components)
    nodes, notes = placed(problem, sources)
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
    own = replace(problem, sources=points(nodes), speeds=None, other_surveys=(), readings=())
    own = replace(own, directions=(axis,) if problem.components else ())
    runs = Comparison(own, profiles_of(result), predicted, progress)
    values = len(nodes) * math.prod(problem.shape)
    count = max(1, min(SNAPSHOTS, KEPT_VALUES // values, problem.source.steps))
    kept = ((np.arange(count) + 0.5) * problem.source.steps / count).astype(int)
    errors, fields, grows = zip(*(runs.measure(node, axis, kept) for node in nodes), strict=True)
    error = max(errors)
    if any(grows):
        warnings.append(
            "The field grows after the source has ended: a layer amplifies a wave whose phase runs "
            "backwards. Fit more cells, or for a longer duration."
        )
    if TRUSTED * runs.reference_error > min(error, predicted):
        notes.append(
            f"The reference may itself err by {runs.reference_error:.0e}, so an error near that "
            "is not resolved."
        )
    if tol and error > tol:
        warnings.append(misses_tol("The field's error", error, tol))
    both = np.array(fields) if problem.components else np.array(fields)[:, :, :, 0]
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
        both[:, :, 0],
        both[:, :, 1],
        tuple(notes),
        tuple(warnings),
    )


def padded_shape(result: TransientResult) -> list[int]:
    return (np.reshape(result.widths, (-1, 2)).sum(axis=1) + result.problem.shape).tolist()


def worst_measured(
    problem: Transient,
    profiles: Mapping[str, LayerProfile],
    prediction: Prediction,
    progress: Progress,
) -> float:
    """Return the largest measured error over the sources that are likely to be the worst.

    They are each side's worst predicted shot and, if the sources fill a region, its corners.
    """
    places, runs = (
        problem.places(problem.sources),
        Comparison(problem, profiles, prediction.error, progress),
    )
    corners = product(*map(set, places.nodes.T.tolist())) if places.is_region else ()
    shots = {
        (node, max([0, *problem.directions[:1]]) * bool(problem.components)) for node in corners
    }
    shots |= {(x.node, x.axis if problem.components else 0) for x in prediction.sides.values()}
    return max(
        runs.measure(out_of_vacuum(problem, np.array(node)), axis, np.empty(0))[0]
        for node, axis in sorted(shots)
    )


def out_of_vacuum(problem: Transient, node: Array) -> Array:
    """Return `node`, or if it lies in a vacuum, the nearest place for a source under the surface.

    This is for the sources that rkfd chooses itself, since one in a vacuum sends no wave.
    """
    if speed_of(problem.medium.at(tuple(node))) > 0:
        return node
    from scipy.ndimage import binary_erosion

    is_allowed = np.zeros(problem.shape, bool)
    is_allowed[problem.places(problem.sources).index] = True
    is_buried = binary_erosion(speed_of(problem.medium.at()) > 0, border_value=1)
    nodes = np.argwhere(is_allowed & is_buried)
    return nodes[np.argmin(np.linalg.norm(nodes - node, axis=1))] if len(nodes) else node


def stepper_of(problem: Transient) -> Stepper | None:
    return None if _is_lossy(problem) else problem.solver.equations[problem.equation]


def _is_lossy(problem: Transient) -> bool:
    corner = problem.medium.at((0,) * len(problem.axes))
    return problem.equation.loss(corner, np.ones(1)) is not None


class Comparison:
    def __init__(
        self,
        problem: Transient,
        profiles: Mapping[str, LayerProfile],
        predicted: float,
        progress: Progress,
    ) -> None:
        self.problem, self.profiles, self.progress = problem, profiles, progress
        if not (stepper := stepper_of(problem)):
            kind = f"{'lossy' if _is_lossy(problem) else 'anisotropic'} {problem.equation.name}"
            if not any(problem.solver.equations.values()):
                kind = f"the scheme of {problem.solver.title}"
            raise InputError(
                f"{problem.name}: rkfd's own solver does not run {kind}. Measure the error in "
                "yours, with `rkfd run --verify`."
            )
        self.stepper: Stepper = stepper
        memo = Memo()
        self._predictor = Predictor(problem, problem.band, memo)
        self._search = Search(
            side_fits(problem, problem.band, memo), prefixed(progress, "reference")
        )
        thickest = 3 * max(profile.n for profile in profiles.values()) + GAP
        nodes = math.prod(count + 2 * thickest for count in problem.shape)
        if shortage := lacking(BYTES_PER_NODE * nodes):
            raise InputError(
                f"a run of {nodes:,} nodes {shortage}. Load the layers into your own solver."
            )
        self._aim = math.inf
        self._refine(min(predicted, 1e-2) / (3 * FINER))  # most sources err well below the worst

    def _refine(self, aim: float) -> None:
        self._aim = max(aim, FINEST)
        with single_thread():
            layers = self._search.thinnest(self._aim, self._predictor)
            self.reference = {name: layer.profile for name, layer in layers.items()}
            recursions = {name: profile.recursion for name, profile in self.reference.items()}
            self.reference_error = self._predictor.predict(recursions).error

    def measure(self, node: Array, axis: int, kept: Array) -> tuple[float, Array, bool]:
        """Run a source at `node` with both boundaries, refining the reference if necessary.

        Return the relative error, both fields at the `kept` steps, and whether the field grows.
        """
        outcome = self._compare(node, axis, kept)
        if (
            TRUSTED * self.reference_error > outcome[0] > TRUSTED * FINEST
            and self.reference_error <= self._aim
        ):
            self._refine(outcome[0] / FINER)
            outcome = self._compare(node, axis, kept)
        return outcome

    def _compare(self, node: Array, axis: int, kept: Array) -> tuple[float, Array, bool]:
        problem, steps = self.problem, self.problem.source.steps
        shot = Shot(problem.source.samples(), tuple(node), axis)
        given = self.stepper, problem, problem.layout
        runs = (
            run(*given, self.profiles, shot),
            run(*given, self.reference, shot, GAP),
        )
        squares, snapshots, counted = np.zeros((steps, 3)), [], _counted(problem, node).ravel()
        with np.errstate(over="ignore", invalid="ignore"):
            for index, (fitted, exact) in enumerate(zip(*runs, strict=True)):
                for own, true in zip(fitted, exact, strict=True):
                    own, true = own.ravel()[counted], true.ravel()[counted]
                    squares[index] += [np.einsum("i,i", x, x) for x in (own - true, true, own)]
                if index in kept:
                    snapshots.append(np.array([fitted, exact]))
                if index % 50 == 0:
                    self.progress(f"step {index:,} of {steps:,}")
        if not np.all(np.isfinite(total := squares.sum(axis=0))):
            raise RkfdError(
                "the run blew up. A sharp jump in density lowers the stability limit: use a "
                "shorter `time.step`."
            )
        if not total[1]:
            raise InputError(
                "sources: one lies in a vacuum or on a rigid wall, or reaches no receiver in the "
                "run. Move it."
            )
        half = steps // 2
        has_ended = np.abs(shot.amplitudes[half:]).max() < np.abs(shot.amplitudes).max() / GROWTH
        grows = has_ended and squares[half:, 2].max() > GROWTH**2 * squares[:half, 2].max()
        return math.sqrt(total[0] / total[1]), np.array(snapshots), bool(grows)


def _counted(problem: Transient, source: Array) -> Array:
    """Return a mask of the receiver nodes. A region omits an electric source's near field."""
    places, counted = problem.places(problem.receivers), np.zeros(problem.shape, bool)
    counted[places.index] = True
    if problem.equation.has_charges and places.is_region:
        apart = counted.copy()
        apart[tuple(slice(max(i - OWN_NEAR_FIELD, 0), i + OWN_NEAR_FIELD + 1) for i in source)] = (
            False
        )
        return apart if apart.any() else counted
    return counted
