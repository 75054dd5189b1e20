"""Train the PML of each side. Nothing here depends on where the sources and receivers are."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rkfd.cpml.fit import fit_profile, polynomials, stretched
from rkfd.cpml.misfit import Misfit, Objective
from rkfd.cpml.profile import LayerProfile, Recursion, padded
from rkfd.layered.backward import BackwardModes, backward_modes, backward_waves
from rkfd.layered.model import LayeredModel
from rkfd.layered.training import ROWS, training_objective
from rkfd.physics.domain import Side
from rkfd.physics.in_time.wavelet import Wavelet
from rkfd.problems.transient.memo import Arrays, Memo, key_of
from rkfd.problems.transient.problem import Transient
from rkfd.problems.transient.verdict import FINEST, ROUNDING

FIRST_CELLS = 12  # of a wider PML are fitted first, behind plain cells. They are usually enough


class Trained(NamedTuple):
    profile: LayerProfile
    error: float  # on the training vector


class SideFit:
    """The PMLs of one side, of any width, for a problem's models and a band."""

    def __init__(self, problem: Transient, side: Side, band: Wavelet, memo: Memo) -> None:
        power = problem.solver.source_power
        self.models = [LayeredModel(x, side, band, power, ROWS) for x in problem.scenes(side)]
        self.models += [model.of_body for model in self.models if model.of_body]
        self._layout, self._margin, self._memo = problem.layout, problem.margin, memo
        facts = [fact for model in self.models for fact in model.facts]
        self.key = key_of([self._layout.facts, self._margin, *facts])

    @cached_property
    def _objective(self) -> Objective:
        objective = training_objective(self.models, self._layout, self._margin)
        modes = backward_modes_of(self.models[0], self._memo)
        if not len(modes.omega):
            return objective
        return objective.with_backward(*backward_waves(self.models[0], modes, self._margin))

    def fit(
        self, n: int, enough: float = ROUNDING, watch: Callable[[], bool] = lambda: False
    ) -> Trained:
        """A PML of n cells. Its inner cells stay plain if the others reach the error `enough`.

        `watch` is called at each step of the descent, and ends it by returning True.
        """
        trained = self._fit(min(n, FIRST_CELLS), n, None, watch)
        if n <= FIRST_CELLS or trained.error <= enough:
            return trained
        # The error falls by about the same factor with each cell.
        needed = FIRST_CELLS * math.log(enough) / math.log(min(trained.error, 0.5))
        wider = self._fit(min(n, math.ceil(needed) + 2), n, trained.profile, watch)
        return min(trained, wider, key=lambda candidate: candidate.error)

    def _fit(
        self, cells: int, n: int, near: LayerProfile | None, watch: Callable[[], bool]
    ) -> Trained:
        """The outer `cells` of n. The descent starts from a polynomial, or from a `near` layer."""

        def compute() -> Arrays:
            layout = replace(self._layout, plain=n - cells)
            speed = max(model.speeds[1] for model in self.models)
            starts = polynomials(layout, cells, speed, self.models[0].band.peak)
            starts += [stretched(near, layout, cells)] if near else []
            profile, error = fit_profile(
                layout, self._objective.behind(n - cells), starts, FINEST, watch
            )
            profile = padded(profile, layout)
            values = np.array([profile.kappa, profile.sigma, profile.alpha])
            return {"values": values, "error": np.array(error)}

        arrays = self._memo.recall(["fit", self.key, cells, n], compute)
        return Trained(self._layout.profile(n, *arrays["values"]), float(arrays["error"]))

    def error(self, layer: Recursion) -> float:
        """That of any layer on the training vector."""

        def compute() -> Arrays:
            return {"error": np.array(Misfit(self._layout, layer.n, self._objective).error(layer))}

        return float(self._memo.recall(["error", self.key, *layer.facts], compute)["error"])


def side_fits(problem: Transient, band: Wavelet, memo: Memo) -> dict[str, SideFit]:
    """One for each open side, by its name. Sides that are alike share one."""
    distinct: dict[str, SideFit] = {}
    fits = {side.name: SideFit(problem, side, band, memo) for side in problem.open_sides}
    return {name: distinct.setdefault(fit.key, fit) for name, fit in fits.items()}


def backward_modes_of(model: LayeredModel, memo: Memo) -> BackwardModes:
    if not model.scene.equation.has_backward_waves:
        return BackwardModes.none()
    facts = ["backward", *model.side_facts]
    return BackwardModes(**memo.recall(facts, lambda: backward_modes(model)._asdict()))
