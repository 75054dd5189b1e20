"""Measure the error of fitted PMLs by time stepping, against a reference with far better ones."""

import math
from collections.abc import Mapping
from itertools import product

import numpy as np

from rkfd.arrays import Array
from rkfd.cpml.profile import LayerProfile
from rkfd.exceptions import InputError, RkfdError
from rkfd.layered.response import NEAR_FIELD_CELLS
from rkfd.machine import memory_shortage
from rkfd.media.medium import speed_of
from rkfd.problems.transient.memo import Memo
from rkfd.problems.transient.prediction import Prediction, Predictor
from rkfd.problems.transient.problem import Transient
from rkfd.problems.transient.side_fit import side_fits
from rkfd.problems.transient.verdict import FINEST
from rkfd.problems.transient.widths import Search
from rkfd.progress import Progress, prefixed
from rkfd.steppers.run import Shot, Stepper, run
from rkfd.threads import single_thread

# The reference aims at a predicted error this many times below the measured one.
REFERENCE_GAIN = 100
# The measurement is in doubt if the reference is less than this many times more accurate.
LEAST_REFERENCE_GAIN = 30
# The reference's PMLs lie behind this many unstretched cells, so that they share no error with the
# PMLs under test.
GAP = 4
BYTES_PER_NODE = 500  # of the two runs
# The field counts as growing if, after the source has ended, it exceeds this multiple of its
# maximum in the first half of the run.
GROWTH = 30


def worst_measured(
    problem: Transient,
    profiles: Mapping[str, LayerProfile],
    prediction: Prediction,
    progress: Progress,
) -> float:
    """Return the largest measured error over the sources that are likely to be the worst.

    They are each side's worst predicted shot and, if the sources fill a region, its corners.
    """
    places = problem.places(problem.sources)
    runs = Comparison(problem, profiles, prediction.error, progress)
    corners = product(*map(set, places.nodes.T.tolist())) if places.is_region else ()
    corner_axis = max([0, *problem.directions[:1]]) if problem.components else 0
    shots = {(node, corner_axis) for node in corners}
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
    """Return rkfd's time stepper for this problem, or None if it has none, as for lossy media."""
    return None if _is_lossy(problem) else problem.solver.equations[problem.equation]


def _is_lossy(problem: Transient) -> bool:
    corner = problem.medium.at((0,) * len(problem.axes))
    return problem.equation.loss(corner, np.ones(1)) is not None


class Comparison:
    """Measures the error of fitted PMLs, by running them alongside much wider reference PMLs.

    `predicted` is the predicted error of `profiles`, from which the reference's accuracy is chosen.
    The constructor fits the reference, and raises `InputError` if rkfd cannot run the problem.
    """

    def __init__(
        self,
        problem: Transient,
        profiles: Mapping[str, LayerProfile],
        predicted: float,
        progress: Progress,
    ) -> None:
        self.problem, self.profiles, self.progress = problem, profiles, progress
        stepper = stepper_of(problem)
        if not stepper:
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
        shortage = memory_shortage(BYTES_PER_NODE * nodes)
        if shortage:
            raise InputError(
                f"a run of {nodes:,} nodes {shortage}. Load the PMLs into your own solver."
            )
        self._aim = math.inf
        # Most sources are far better than the worst.
        self._refine(min(predicted, 1e-2) / (3 * REFERENCE_GAIN))

    def _refine(self, aim: float) -> None:
        """Fit the thinnest reference PMLs whose predicted error is at most `aim`."""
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
            LEAST_REFERENCE_GAIN * self.reference_error > outcome[0] > LEAST_REFERENCE_GAIN * FINEST
            and self.reference_error <= self._aim
        ):
            self._refine(outcome[0] / REFERENCE_GAIN)
            outcome = self._compare(node, axis, kept)
        return outcome

    def _compare(self, node: Array, axis: int, kept: Array) -> tuple[float, Array, bool]:
        """Step both runs side by side with the present reference.

        It returns what `measure` does.
        """
        problem, steps = self.problem, self.problem.source.steps
        shot = Shot(problem.source.samples(), tuple(node), axis)
        given = self.stepper, problem, problem.layout
        runs = (
            run(*given, self.profiles, shot),
            run(*given, self.reference, shot, GAP),
        )
        # The columns are the squared norms of the error, the reference and the tested field.
        squares, snapshots, counted = (
            np.zeros((steps, 3)),
            [],
            _receiver_mask(problem, node).ravel(),
        )
        with np.errstate(over="ignore", invalid="ignore"):
            for index, (fitted, exact) in enumerate(zip(*runs, strict=True)):
                for tested, expected in zip(fitted, exact, strict=True):
                    tested, expected = tested.ravel()[counted], expected.ravel()[counted]
                    squares[index] += [
                        np.einsum("i,i", x, x) for x in (tested - expected, expected, tested)
                    ]
                if index in kept:
                    snapshots.append(np.array([fitted, exact]))
                if index % 50 == 0:
                    self.progress(f"step {index:,} of {steps:,}")
        total = squares.sum(axis=0)
        if not np.all(np.isfinite(total)):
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


def _receiver_mask(problem: Transient, source: Array) -> Array:
    """Return a mask of the receiver nodes. A region omits an electric source's near field."""
    places, counted = problem.places(problem.receivers), np.zeros(problem.shape, bool)
    counted[places.index] = True
    if problem.equation.has_charges and places.is_region:
        apart = counted.copy()
        apart[
            tuple(slice(max(i - NEAR_FIELD_CELLS, 0), i + NEAR_FIELD_CELLS + 1) for i in source)
        ] = False
        return apart if apart.any() else counted
    return counted
