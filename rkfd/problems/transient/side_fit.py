"""Train the PML of each side. Nothing here depends on where the sources and receivers are."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from rkfd.cpml.fit import Fitted, best_start, fit_profile, polynomials
from rkfd.cpml.misfit import Misfit, Objective
from rkfd.cpml.profile import Layout, Recursion, padded
from rkfd.layered.backward import BackwardModes, backward_modes, backward_waves
from rkfd.layered.model import LayeredModel
from rkfd.layered.training import ROWS, training_objective
from rkfd.physics.domain import Side
from rkfd.physics.in_time.wavelet import Wavelet
from rkfd.problems.transient.memo import Arrays, Memo, key_of
from rkfd.problems.transient.problem import Transient
from rkfd.problems.transient.verdict import FINEST

# In a wider PML, at least this many outer cells are stretched. That is usually enough, and the
# inner cells then stay unstretched.
FEWEST_CELLS = 12
# More cells need not lower the error below this, the rounding error of a single-precision run.
AMPLE = 1e-6
# The optimiser usually lowers the error of its starting profile by this factor.
GAIN = 30


class SideFit:
    """Fit PMLs of any width to one side, for a problem's models and a band."""

    def __init__(self, problem: Transient, side: Side, band: Wavelet, memo: Memo) -> None:
        power = problem.solver.source_power
        self.models = [LayeredModel(x, side, band, power, ROWS) for x in problem.scenes(side)]
        self.models += [model.body_model for model in self.models if model.body_model]
        self._layout, self._margin, self._memo = problem.layout, problem.margin, memo
        facts = [fact for model in self.models for fact in model.facts]
        self.key = key_of([self._layout.facts, self._margin, *facts])

    @cached_property
    def _objective(self) -> Objective:
        """The training objective of the side's models, including any backward modes."""
        objective = training_objective(self.models, self._layout, self._margin)
        modes = backward_modes_of(self.models[0], self._memo)
        if not len(modes.omega):
            return objective
        return objective.with_backward(*backward_waves(self.models[0], modes, self._margin))

    def fit(
        self, n: int, ample: float = AMPLE, watch: Callable[[], bool] = lambda: False
    ) -> Fitted:
        """Return a PML of n cells, with its error on the training vector.

        The inner cells stay unstretched if the outer ones alone reach the error `ample`, so that a
        wide PML costs no more to fit. `watch` is called at each step, and stops the optimiser by
        returning True.
        """
        ample = ample if n > FEWEST_CELLS else 0

        def compute() -> Arrays:
            profile, error = self._fit(n, ample, watch)
            values = np.array([profile.kappa, profile.sigma, profile.alpha])
            return {"values": values, "error": np.array(error)}

        arrays = self._memo.recall(["fit", self.key, n, ample], compute)
        return Fitted(self._layout.profile(n, *arrays["values"]), float(arrays["error"]))

    def _fit(self, n: int, ample: float, watch: Callable[[], bool]) -> Fitted:
        """Optimise a PML of n cells, stretching only the outer cells that the error `ample` needs.

        The number of stretched cells is estimated from the best starting profile. It is then
        doubled while the error is too large and doubling at least halves it.
        """
        enough = max(ample / 10, FINEST)
        speed, peak = max(model.speeds[1] for model in self.models), self.models[0].band.peak

        def starting_point(cells: int) -> tuple[Layout, Objective, Fitted]:
            """Return the layout, objective and best start for stretching only the outer `cells`."""
            layout = replace(self._layout, plain=n - cells)
            objective = self._objective.behind(n - cells, enough / 10)
            starts = polynomials(layout, cells, speed, peak)
            return layout, objective, best_start(layout, objective, starts)

        def fitted(layout: Layout, objective: Objective, start: Fitted) -> Fitted:
            profile, error = fit_profile(layout, objective, start.profile, enough, watch)
            return Fitted(padded(profile, layout), error)

        cells = min(n, FEWEST_CELLS)
        layout, objective, start = starting_point(cells)
        if cells < n and start.error > GAIN * ample:
            # The error falls by about the same factor with each cell.
            cells = math.floor(cells * math.log(ample) / math.log(min(start.error / GAIN, 0.5)))
            cells = n if 4 * cells > 3 * n else cells
            layout, objective, start = starting_point(cells)
        layer = fitted(layout, objective, start)
        while cells < n and layer.error > GAIN * enough:
            cells = min(2 * cells, n)
            earlier, layer = (
                layer,
                min(layer, fitted(*starting_point(cells)), key=lambda x: x.error),
            )
            if 2 * layer.error > earlier.error:
                break
        return layer

    def error(self, layer: Recursion) -> float:
        """Return the error of any absorbing layer on the training vector."""

        def compute() -> Arrays:
            return {"error": np.array(Misfit(self._layout, layer.n, self._objective).error(layer))}

        return float(self._memo.recall(["error", self.key, *layer.facts], compute)["error"])


def side_fits(problem: Transient, band: Wavelet, memo: Memo) -> dict[str, SideFit]:
    """Return a `SideFit` for each open side, by name. Equivalent sides share one."""
    distinct: dict[str, SideFit] = {}
    fits = {side.name: SideFit(problem, side, band, memo) for side in problem.open_sides}
    return {name: distinct.setdefault(fit.key, fit) for name, fit in fits.items()}


def backward_modes_of(model: LayeredModel, memo: Memo) -> BackwardModes:
    """Return the backward modes of a layered model, from the cache if they are known."""
    if not model.scene.equation.has_backward_waves:
        return BackwardModes.none()
    facts = ["backward", *model.side_facts]
    return BackwardModes(**memo.recall(facts, lambda: backward_modes(model)._asdict()))
