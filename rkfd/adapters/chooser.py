"""Choose the PMLs for each run, and predict their error.

The PMLs depend on the run's mesh, materials, band and widths, and not on its survey. They stay for
as long as later runs are like the first, so that the reflections of those runs are alike too.
"""

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import NamedTuple

from rkfd import limits
from rkfd.adapters.basis import Basis
from rkfd.adapters.cache import DiskCache
from rkfd.adapters.likeness import for_any_model, has_same_mesh
from rkfd.adapters.reading import RunReading
from rkfd.adapters.run import Run
from rkfd.adapters.short_runs import is_short, without_end
from rkfd.cpml.profile import LayerProfile, Recursion
from rkfd.fitting.settings import Settings
from rkfd.physics.in_time.band import band_of, widened_union
from rkfd.problems.transient.cautions import growth_notes, limiting_cause
from rkfd.problems.transient.prediction import Prediction, Predictor
from rkfd.problems.transient.result import TransientResult, profiles_of, result_of
from rkfd.problems.transient.side_fit import AMPLE
from rkfd.problems.transient.verdict import (
    FINEST,
    SINGLE_PRECISION_FLOOR,
    UNDERESTIMATE,
    error_and_bound,
    missed_tol_warning,
)
from rkfd.problems.transient.widths import Search
from rkfd.progress import Progress, quiet
from rkfd.threads import single_thread

# When the model or the band changes, PMLs are kept until their error has grown by this factor.
WORSE = 2.0
# This many sets of PMLs are remembered, since a job may alternate between models, bands or steps.
REMEMBERED = 8

Profiles = Mapping[str, LayerProfile]


class PmlRequest(NamedTuple):
    """What the user has asked of an adapter."""

    n: int | None = None  # the cells in each PML
    tol: float | None = None  # the relative error to reach
    stored: TransientResult | None = None  # PMLs to use for as long as they are accurate
    is_audit: bool = False  # the run keeps its absorbing layer, whose error is only examined
    is_verified: bool = False  # a measurement, and not the prediction, decides whether `tol` is met


@dataclass(eq=False)
class ChosenPmls:
    """The PMLs that were chosen for the runs that match `basis` and have the widths `asked`."""

    basis: Basis
    asked: Mapping[str, int]  # the widths in the user's script, by side
    profiles: Profiles  # empty if the solver's default PML is the better one
    trained: float  # their error on the training vectors, when they were fitted
    allowed: float = math.inf  # a run with a larger predicted error needs other PMLs
    floor: float = 0.0  # their error on this basis's training vectors, as a floor for reports
    result: TransientResult | None = None

    @property
    def layers(self) -> dict[str, Recursion]:
        return {name: profile.recursion for name, profile in self.profiles.items()}


class PmlChooser:
    """Choose the PMLs for each of an adapter's runs, and remember them for similar runs.

    If `basis` is given, all fits and predictions use it, and share its earlier work.
    """

    def __init__(
        self, request: PmlRequest, progress: Progress = quiet, basis: Basis | None = None
    ) -> None:
        self.request, self._progress, self._memo = request, progress, DiskCache()
        self._given_basis = basis
        self._kept: list[ChosenPmls] = []
        self._needed = cache(self._cells_needed)

    def run_for(self, reading: RunReading) -> Run:
        """Choose the PMLs for a run that starts from rest, and return it with their errors."""
        started = time.perf_counter()
        with single_thread():
            kept = self._find(reading) or self._keep(reading)
            prediction, own = self._predict(kept, reading)
            if prediction.error > kept.allowed:
                self._kept.remove(kept)
                kept = self._remember(
                    self._fitted(kept.basis, reading, kept.basis.exact(reading.problem))
                )
                prediction, own = self._predict(kept, reading)
            is_new = bool(kept.profiles) and not kept.result
            if is_new:
                kept.result = self._result(kept, reading, prediction, own, started)
            if self._is_own_better(kept, reading, prediction, own.error):
                return self._reported(replace(kept, result=None), reading, own, own)
            return replace(self._reported(kept, reading, prediction, own), refitted=is_new)

    def continued(self, reading: RunReading, first: Run) -> Run:
        """Return a run that continues from the wavefields of `first`, with its predicted errors.

        It has the PMLs of `first`, whatever their error. `reading` covers the two runs together.
        """
        result = first.result if first.used == "fitted" else None
        profiles = profiles_of(result) if result else {}
        with single_thread():
            error = first.error or FINEST
            kept = next((x for x in self._kept if x.basis.holds(reading, error)), None)
            kept = kept or self._remember(ChosenPmls(self._basis(reading), {}, {}, error))
            floor = kept.floor if kept.result is result else 0
            kept = replace(kept, profiles=profiles, result=result, floor=floor, allowed=math.inf)
            run = self._reported(kept, reading, *self._predict(kept, reading))
        return replace(run, widths=first.widths)

    def basis_for(self, reading: RunReading) -> Basis:
        """Return a basis on which even a very accurate PML can be fitted for this run."""
        known = (kept.basis for kept in self._kept if kept.basis.holds(reading, FINEST))
        return next(known, None) or self._basis(reading)

    def _find(self, reading: RunReading) -> ChosenPmls | None:
        """Return the oldest PMLs that suit this run, so that a repeated run gets the same again."""
        alike = (kept for kept in self._kept if kept.asked == reading.problem.cells)
        return next((kept for kept in alike if kept.basis.holds(reading, kept.trained)), None)

    def _remember(self, kept: ChosenPmls) -> ChosenPmls:
        self._kept = [*self._kept, kept][-REMEMBERED:]
        return kept

    def _last(self, reading: RunReading) -> ChosenPmls | None:
        """Return the latest PMLs that were chosen for this run's mesh, if there are any."""
        alike = (
            x for x in self._kept[::-1] if has_same_mesh(x.basis.problem, reading.for_training)
        )
        return next(alike, None)

    def _basis(self, reading: RunReading) -> Basis:
        """Return a new basis for this run, whose band also covers earlier runs on its mesh."""
        if self._given_basis:
            return self._given_basis
        problem, last = reading.for_training, self._last(reading)
        if self._sizes_by_tol(
            reading
        ):  # the widths must then do for a shot on the model's very edge
            problem = replace(problem, margin=1 - problem.solver.scheme.first_node)
        problem = for_any_model(problem, [kept.basis.problem for kept in self._kept])
        # The run may be the first of several segments, so the band lasts for one crossing at least.
        crossing = max(map(problem.extent, range(len(problem.shape)))) / problem.fastest
        steps = min(math.ceil(crossing / problem.step), limits.TIME_STEPS)
        band = band_of(problem.damped, problem.solver.source_power, steps)
        if last and last.basis.holds_band(problem, last.trained):
            band = last.basis.band
        elif last:
            band = widened_union(last.basis.band, band)
        return Basis(problem, band, self._memo)

    def _keep(self, reading: RunReading) -> ChosenPmls:
        """Choose and remember PMLs for a run that is unlike the earlier ones.

        They are the stored or the latest PMLs if those are accurate for it, and otherwise new ones.
        """
        basis, last, asked = self._basis(reading), self._last(reading), reading.problem.cells or {}
        if self.request.is_audit:
            own = basis.predict(reading.problem, reading.own_layers(asked), is_exact=True).error
            return self._remember(ChosenPmls(basis, asked, {}, own))
        if self.request.stored and self._can_take(self.request.stored, reading):
            stored = self.request.stored
            error, tol = stored.errors["field"], stored.problem.settings.tol or 0
            allowed = max(WORSE * error, tol / UNDERESTIMATE, SINGLE_PRECISION_FLOOR)
            return self._remember(
                ChosenPmls(basis, asked, profiles_of(stored), error, allowed, 0, stored)
            )
        if last and last.profiles and last.asked == asked:
            floor = basis.training_error(last.layers)
            if floor <= max(WORSE * last.trained, SINGLE_PRECISION_FLOOR):
                return self._remember(replace(last, basis=basis, floor=floor))
        return self._remember(self._fitted(basis, reading))

    def _can_take(self, stored: TransientResult, reading: RunReading) -> bool:
        """Return whether the stored PMLs suit the run's scheme, stencil and widths."""
        theirs, ours = stored.problem.layout, reading.problem.layout
        has_place = ours.has_place_for(theirs) and ours.stencil == theirs.stencil
        return has_place and self._widths(reading) == {x: y.n for x, y in stored.sides.items()}

    def _widths(self, reading: RunReading) -> dict[str, int]:
        """Return each side's PML width in cells, for when `tol` does not choose it."""
        asked, stored, most = (
            dict(reading.problem.cells or {}),
            self.request.stored,
            reading.most_cells,
        )
        if not reading.is_resizable:
            return asked
        if stored and set(stored.sides) == set(asked):
            widths = {name: stored.sides[name].n for name in asked}
        elif self.request.n:
            widths = dict.fromkeys(asked, self.request.n)
        else:
            widths = asked
        return {name: min(n, most or n) for name, n in widths.items()}

    def _fitted(
        self, basis: Basis, reading: RunReading, survey: Predictor | None = None
    ) -> ChosenPmls:
        """Fit new PMLs for a run.

        With `tol`, they are the thinnest that meet it for sources anywhere, and for `survey` too
        if that is given. They are dropped if the user has not asked for them and they are not
        clearly better than the solver's default.
        """
        search, tol, allowed = Search(basis.fits, self._progress), self.request.tol, math.inf
        asked = reading.problem.cells or {}
        if tol and self._sizes_by_tol(reading):
            aim = max(tol, reading.rounding) / UNDERESTIMATE
            most = reading.most_cells or limits.LAYER_CELLS
            trained = search.thinnest(aim, survey, basis.anywhere, most)
            # If the aim is out of reach for sources anywhere, it may still be met for the survey.
            allowed = aim if search.is_reached or not survey else math.inf
        if (
            not search.is_reached
            and reading.most_cells
            and not (self.request.n or self.request.stored)
        ):
            trained = search.ample(max(reading.rounding, 10 * AMPLE), reading.most_cells)
        elif not search.is_reached:
            trained = search.of_widths(self._widths(reading), min(AMPLE, (tol or 1) / 30))
        kept = ChosenPmls(
            basis, asked, {name: x.profile for name, x in trained.items()}, 0, allowed
        )
        kept.trained = kept.floor = basis.training_error(kept.layers)
        if not self._is_asked_for(reading) and kept.trained > SINGLE_PRECISION_FLOOR:
            own = basis.training_error(reading.own_layers(asked))
            # A gain that is within the doubt of the prediction is no reason to change the run.
            kept.profiles = kept.profiles if UNDERESTIMATE * kept.trained < own else {}
        return kept

    def _sizes_by_tol(self, reading: RunReading) -> bool:
        """Return whether `tol` decides the widths of this run's PMLs."""
        request = self.request
        return bool(
            request.tol and reading.is_resizable and not (request.stored or request.is_audit)
        )

    def _is_asked_for(self, reading: RunReading) -> bool:
        """Return whether the user has given `n` or `tol`, and the run's widths can follow it."""
        return reading.is_resizable and bool(self.request.n or self.request.tol)

    def _predict(self, kept: ChosenPmls, reading: RunReading) -> tuple[Prediction, Prediction]:
        """Predict the errors of the fitted PMLs and of the solver's default, in that order.

        Without fitted PMLs, both are the default's. The prediction for a wider survey, which many
        shots share, is tried first. It is repeated for this run's exact survey if it exceeds the
        allowed error, or if the default might be better.
        """
        self._progress("predicting the error")
        own_layers = reading.own_layers(reading.problem.cells or {})
        for is_exact in (False, True):
            own = kept.basis.predict(reading.problem, own_layers, is_exact)
            if not kept.profiles:
                return own, own
            prediction = kept.basis.predict(reading.problem, kept.layers, is_exact)
            is_doubtful = self._is_own_better(kept, reading, prediction, own.error)
            if prediction.error <= kept.allowed and not is_doubtful:
                break
        return prediction, own

    def _is_own_better(
        self, kept: ChosenPmls, reading: RunReading, prediction: Prediction, own: float
    ) -> bool:
        """Return whether the run might be more accurate with the solver's default PML.

        `prediction` is for the PMLs of `kept`, and `own` is the default's predicted error. PMLs
        that the user has asked for are never replaced, as long as they meet `tol`.
        """
        error = max(prediction.error, reading.trapped_noise)
        problem, bound = reading.problem, UNDERESTIMATE * error
        if not kept.profiles:
            return True
        is_stored = self.request.stored is not None and kept.result is self.request.stored
        is_asked_for = is_stored or self._is_asked_for(reading)
        if error <= SINGLE_PRECISION_FLOOR or (
            is_asked_for and bound <= (self.request.tol or math.inf)
        ):
            return False
        if bound > own or not is_short(problem, problem.cells or {}):
            return bound > own
        predictor, layers = kept.basis.exact(problem), reading.own_layers(problem.cells or {})
        endless = {name: without_end(layer, problem.layout) for name, layer in layers.items()}
        # Waves that barely move come back after such a run, so their error tells nothing of it.
        is_late = bool(limiting_cause(predictor, prediction))
        return is_late or bound > predictor.predict(endless, problem.damped).error

    def _result(
        self,
        kept: ChosenPmls,
        reading: RunReading,
        prediction: Prediction,
        own: Prediction,
        started: float,
    ) -> TransientResult:
        """Wrap newly fitted PMLs as a result. The fit began at `started`, by `perf_counter`."""
        widths = {name: profile.n for name, profile in kept.profiles.items()}
        problem = replace(
            reading.problem, settings=Settings(max(widths.values()), None), cells=widths
        )
        seconds = time.perf_counter() - started
        return result_of(problem, kept.profiles, prediction, own.error, False, seconds)

    def _reported(
        self, kept: ChosenPmls, reading: RunReading, prediction: Prediction, own: Prediction
    ) -> Run:
        """Return the `Run` that reports these PMLs, with its errors and warnings.

        Its error is the largest of the survey's prediction, the training error and the rounding.
        The training error stands for a source anywhere along a side, so that a survey which was
        misread cannot make the figure too small. It counts only for fitted PMLs, and only up to the
        predicted error of the solver's default.
        """
        problem, tol, result = reading.problem, self.request.tol, kept.result
        floor = min(kept.floor, own.error) if result else 0
        rounding = max(reading.least_error, reading.trapped_noise if result else 0)
        error = max(prediction.error, floor, rounding)
        widths = (
            {x: layer.n for x, layer in result.sides.items()} if result else problem.cells or {}
        )
        warnings = [*reading.cautions, *growth_notes(problem, prediction)]
        is_decisive = not (self.request.is_audit or self.request.is_verified)
        is_below_rounding = bool(tol and tol < UNDERESTIMATE * rounding)
        if tol and UNDERESTIMATE * error > tol and is_decisive:
            limit = (
                "That is the rounding of single precision, so run in double precision."
                if is_below_rounding
                else limiting_cause(kept.basis.exact(problem), prediction)
            )
            remedy = limit or "`cells_needed` has the widths that meet it, if any do."
            warnings.append(f"{missed_tol_warning(*error_and_bound(error), tol)} {remedy}")
        aim = (tol or min(own.error, 1)) / UNDERESTIMATE
        return Run(
            problem.solver.name,
            [widths.get(side, 0) for side in problem.walls],
            "fitted" if result else "own",
            error,
            max(own.error, reading.least_error),
            result=result,
            warnings=tuple(warnings),
            shape=problem.shape,
            _needs=(lambda: None) if is_below_rounding else partial(self._needed, kept.basis, aim),
        )

    def _cells_needed(self, basis: Basis, aim: float) -> list[int] | None:
        """Return the thinnest widths whose predicted error meets `aim`, or None if none do."""
        search = Search(basis.fits, self._progress)
        with single_thread():
            layers = search.thinnest(aim, basis.exact(basis.problem), basis.anywhere)
        widths = [layers[x].profile.n if x in layers else 0 for x in basis.problem.walls]
        return widths if search.is_reached else None
