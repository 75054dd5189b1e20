"""Predict the reflection error of fitted or default PMLs for a problem's survey."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rkfd.arrays import Array
from rkfd.cpml.profile import Recursion
from rkfd.layered.backward import BackwardModes
from rkfd.layered.growth import Lifetime, growth_rates, lifetime
from rkfd.layered.model import LayeredModel
from rkfd.layered.prediction import ErrorSpectra, SideReflections
from rkfd.layered.sources import SideSurvey, side_survey
from rkfd.layered.stand_ins import stand_ins
from rkfd.layered.survey import Acquisition, depths_of
from rkfd.physics.domain import Side
from rkfd.physics.in_time.scene import Scene
from rkfd.physics.in_time.wavelet import Wavelet
from rkfd.problems.transient.memo import Arrays, Memo, key_of
from rkfd.problems.transient.problem import Transient
from rkfd.problems.transient.side_fit import backward_modes_of
from rkfd.threads import single_thread


class SidePrediction(NamedTuple):
    """The predicted relative error that the PML of one side causes."""

    # `near` is the error for the worst source in the half of the model next to the side, and `far`
    # is that in the other half.
    near: float
    far: float
    frequencies: Array  # in cycles per unit of time
    # Each frequency contributes this fraction of the worst source's squared error.
    shares: Array
    # The worst source lies at this node, and acts along `axis` if it is a force.
    node: tuple[int, ...]
    axis: int

    @property
    def error(self) -> float:
        return max(self.near, self.far)


class Prediction(NamedTuple):
    """The predicted error of all the PMLs together, and its parts by side."""

    error: float  # relative, in the 2-norm, for the worst source. It includes any growth
    sides: Mapping[str, SidePrediction]
    lifetimes: Mapping[str, Lifetime]  # of the sides on which a backward mode may grow


def predict(problem: Transient, layers: Mapping[str, Recursion]) -> Prediction:
    """Predict the error of `layers`, which maps each open side's name to its PML."""
    with single_thread():
        return Predictor(problem, problem.band, Memo()).predict(layers)


class _Case(NamedTuple):
    """One layered model of a side and one survey in it, with a cache key for the pair."""

    model: LayeredModel
    survey: SideSurvey
    key: str


class Predictor:
    """Predict one problem's errors for many PMLs, and for any wavelet inside `band`.

    Only the first prediction is expensive, because the part that does not depend on the PML is
    kept.
    """

    def __init__(self, problem: Transient, band: Wavelet, memo: Memo) -> None:
        self.problem, self.band, self._memo = problem, band, memo
        self._reflections: dict[str, SideReflections] = {}

    @cached_property
    def _cases(self) -> dict[str, list[_Case]]:
        """The cases to predict for each open side: every survey in each of the side's models."""
        problem = self.problem
        return {
            side.name: [
                case
                for scene in problem.scenes(side)
                for survey in problem.surveys
                for case in self._cases_of(scene, side, survey)
            ]
            for side in problem.open_sides
        }

    def _cases_of(self, scene: Scene, side: Side, survey: Acquisition) -> list[_Case]:
        """Return the layered model of this side with the survey, followed by any stand-in cases."""
        ends = survey.sources, survey.receivers
        nearest = max(depths_of(scene, side, x.nodes[:, side.axis]).min() for x in ends)
        # No wave gets further than this into the model during the run.
        reach = self.band.steps * scene.step * scene.model_speeds[1] / scene.spacing[side.axis]
        rows = math.ceil(nearest + reach) + 1
        model = LayeredModel(scene, side, self.band, self.problem.solver.source_power, rows)
        pairs = [(model, survey), *stand_ins(model, survey, self.problem.places(None))]
        return [self._case(x, side_survey(x, acquisition)) for x, acquisition in pairs]

    def _case(self, model: LayeredModel, survey: SideSurvey) -> _Case:
        return _Case(
            model, survey, key_of([self.problem.layout.facts, *model.facts, *survey.facts])
        )

    def model(self, name: str) -> LayeredModel:
        """Return the named side's main layered model, which is that of the problem's medium."""
        return self._cases[name][0].model

    def backward_modes(self, name: str) -> BackwardModes:
        return backward_modes_of(self.model(name), self._memo)

    def spectra(self, name: str, layer: Recursion) -> list[ErrorSpectra]:
        """Return the error spectra of a PML on the named side, for each model and survey."""

        def recalled(case: _Case) -> ErrorSpectra:
            def compute() -> Arrays:
                if case.key not in self._reflections:
                    layout = self.problem.layout
                    self._reflections[case.key] = SideReflections(case.model, case.survey, layout)
                return self._reflections[case.key].spectra(layer)._asdict()

            return ErrorSpectra(**self._memo.recall(["spectra", case.key, *layer.facts], compute))

        return list(map(recalled, self._cases[name]))

    def side(self, name: str, layer: Recursion, wavelet: Wavelet | None = None) -> SidePrediction:
        """Predict the error of one PML on the named side, as the worst over all its cases.

        `wavelet` replaces the problem's source, and must lie inside the band.
        """
        wavelet, near_and_far_squared = wavelet or self.problem.damped, np.zeros(2)
        worst = []
        for (model, _, _), spectra in zip(
            self._cases[name], self.spectra(name, layer), strict=True
        ):
            speed = model.scene.model_speeds[1] / model.unit_speed
            parts = spectra.squared(wavelet, model.source_power, speed)
            # A PML whose computed reflection is not finite is assumed to reflect everything.
            parts = np.nan_to_num(parts, nan=1, posinf=1)
            squares = parts.sum(axis=1)
            is_far = 2 * spectra.shots[:, 1] >= model.scene.shape[model.side.axis]
            np.maximum.at(near_and_far_squared, is_far.astype(int), squares.max(axis=0))
            row, shot = np.unravel_index(np.argmax(squares), squares.shape)
            shares = parts[row, :, shot] / (squares.max() or 1)
            frequencies = spectra.marks[1::2] / (2 * math.pi * model.scene.step)
            worst.append(
                (squares.max(), frequencies, shares, *_source_of_shot(model, spectra.shots[shot]))
            )
        _, frequencies, shares, node, axis = max(worst, key=lambda entry: entry[0])
        near, far = np.sqrt(near_and_far_squared).tolist()
        return SidePrediction(near, far, frequencies, shares, node, axis)

    def predict(
        self, layers: Mapping[str, Recursion], wavelet: Wavelet | None = None
    ) -> Prediction:
        """Return the total error of one PML on each open side, including any growth."""
        wavelet = wavelet or self.problem.damped
        sides = {name: self.side(name, layers[name], wavelet) for name in self._cases}
        error = combined(self.problem, {name: (x.near, x.far) for name, x in sides.items()})
        lifetimes = {}
        for side in self.problem.open_sides:
            life = self._lifetime(side, layers, wavelet, error)
            if life:
                lifetimes[side.name] = life
        grown = max((life.grown for life in lifetimes.values()), default=0)
        return Prediction(math.hypot(error, grown), sides, lifetimes)

    def _lifetime(
        self, side: Side, layers: Mapping[str, Recursion], wavelet: Wavelet, error: float
    ) -> Lifetime | None:
        """Return how long this side's backward modes stay below the reflection `error`.

        The result is None if the side has no such mode, or if none grows between its PML and the
        opposite.
        """
        problem, model = self.problem, self.model(side.name)
        modes = self.backward_modes(side.name)
        if not len(modes.omega):
            return None
        opposite = problem.sides_of(side.axis)[side.end + 1].name
        facing = [layers[name] for name in (side.name, opposite) if name in self._cases]
        facts = ["growth", problem.layout.facts, problem.shape[side.axis], *model.side_facts]
        rates = self._memo.recall(
            [*facts, *(fact for layer in facing for fact in layer.facts)],
            lambda: {"rates": growth_rates(model, problem.layout, modes, facing)},
        )["rates"]
        return lifetime(modes.omega, rates, wavelet, error)


def combined(problem: Transient, errors: Mapping[str, tuple[float, float]]) -> float:
    """Combine the sides' errors into that of the worst source.

    `errors` has a pair for each open side: its error for a source near it, and for a far one. A
    source is near one side of each axis, and the reflections of the sides add in squares.
    """
    worst = []
    for axis in range(len(problem.axes)):
        first, last = (errors.get(side.name, (0, 0)) for side in problem.sides_of(axis))
        worst.append(max(math.hypot(first[0], last[1]), math.hypot(first[1], last[0])))
    return math.hypot(*worst)


def _source_of_shot(model: LayeredModel, shot: Array) -> tuple[tuple[int, ...], int]:
    """Convert a row of `ErrorSpectra.shots` to the source's node and axis in the scene."""
    direction, depth, *node = shot.tolist()
    node.insert(model.side.axis, int(depths_of(model.scene, model.side, np.array(depth))))
    return tuple(node), model.axes[direction] if direction >= 0 else model.side.axis
