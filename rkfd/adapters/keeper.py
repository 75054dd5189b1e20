"""Choose the layers for each run, and predict their error.

The layers depend on the run's mesh, materials, band and widths, and not on its survey. They stay
for as long as later runs are like the first, so that the reflections of those runs are alike too.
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
from rkfd.adapters.run import Run
from rkfd.adapters.seen import Seen
from rkfd.adapters.short_runs import is_short, without_end
from rkfd.cpml.profile import LayerProfile, Recursion
from rkfd.fitting.settings import Settings
from rkfd.physics.in_time.band import band_of, joined
from rkfd.problems.transient.cautions import growth_notes, limit_of
from rkfd.problems.transient.prediction import Prediction, Predictor
from rkfd.problems.transient.result import TransientResult, profiles_of, result_of
from rkfd.problems.transient.side_fit import AMPLE
from rkfd.problems.transient.verdict import FINEST, ROUNDING, UNDERESTIMATE, error_and_bound, missed
from rkfd.problems.transient.widths import Search
from rkfd.progress import Progress, quiet
from rkfd.threads import single_thread

WORSE = 2.0  # times their first error, up to which layers are kept when the model or band changes
REMEMBERED = 8  # sets of layers. A job may go back and forth between models, bands or time steps

Profiles = Mapping[str, LayerProfile]


class Aim(NamedTuple):
    n: int | None = None
    tol: float | None = None
    stored: TransientResult | None = None
    only_looks: bool = False  # the solver keeps its own layer


@dataclass(eq=False)
class Kept:
    """Layers, and the runs for which they hold."""

    basis: Basis
    asked: Mapping[str, int]  # the widths of the solver's own layers
    profiles: Profiles  # empty where the solver's own layers are the better ones
    trained: float  # their error on the training vectors, when they were fitted
    allowed: float = math.inf  # the predicted error beyond which a run needs other layers
    floor: float = 0.0  # their error on this basis's training vectors, if that counts
    result: TransientResult | None = None

    @property
    def layers(self) -> dict[str, Recursion]:
        return {name: profile.recursion for name, profile in self.profiles.items()}


class Keeper:
    """Choose the PMLs for each of an adapter's runs, and remember them for similar runs.

    If `basis` is given, all fits and predictions use it, and share its earlier work.
    """

    def __init__(self, aim: Aim, progress: Progress = quiet, basis: Basis | None = None) -> None:
        self.aim, self._progress, self._memo = aim, progress, DiskCache()
        self._given_basis = basis
        self._kept: list[Kept] = []
        self._needed = cache(self._cells_needed)

    def run_for(self, seen: Seen) -> Run:
        """The layers for a run that starts from rest, with their predicted error."""
        started = time.perf_counter()
        with single_thread():
            kept = self._find(seen) or self._keep(seen)
            prediction, own = self._predict(kept, seen)
            if prediction.error > kept.allowed:
                self._kept.remove(kept)
                kept = self._remember(
                    self._fitted(kept.basis, seen, kept.basis.exact(seen.problem))
                )
                prediction, own = self._predict(kept, seen)
            is_new = bool(kept.profiles) and not kept.result
            if is_new:
                kept.result = self._result(kept, seen, prediction, own, started)
            if self._is_own_better(kept, seen, prediction, own.error):
                return self._reported(replace(kept, result=None), seen, own, own)
            return replace(self._reported(kept, seen, prediction, own), refitted=is_new)

    def continued(self, seen: Seen, first: Run) -> Run:
        """A run that goes on from the wavefields of the `first` has its layers, whatever their
        error. `seen` is of the two runs together."""
        result = first.result if first.used == "fitted" else None
        profiles = profiles_of(result) if result else {}
        with single_thread():
            error = first.error or FINEST
            kept = next((x for x in self._kept if x.basis.holds(seen, error)), None)
            kept = kept or self._remember(Kept(self._basis(seen), {}, {}, error))
            floor = kept.floor if kept.result is result else 0
            kept = replace(kept, profiles=profiles, result=result, floor=floor, allowed=math.inf)
            run = self._reported(kept, seen, *self._predict(kept, seen))
        return replace(run, widths=first.widths)

    def basis_for(self, seen: Seen) -> Basis:
        """Return a basis on which even a very accurate PML can be fitted for this run."""
        known = (kept.basis for kept in self._kept if kept.basis.holds(seen, FINEST))
        return next(known, None) or self._basis(seen)

    def _find(self, seen: Seen) -> Kept | None:
        """The oldest layers that hold for this run, so that a repeated run gets the same again."""
        alike = (kept for kept in self._kept if kept.asked == seen.problem.cells)
        return next((kept for kept in alike if kept.basis.holds(seen, kept.trained)), None)

    def _remember(self, kept: Kept) -> Kept:
        self._kept = [*self._kept, kept][-REMEMBERED:]
        return kept

    def _last(self, seen: Seen) -> Kept | None:
        """The latest layers on this run's mesh."""
        alike = (x for x in self._kept[::-1] if has_same_mesh(x.basis.problem, seen.for_training))
        return next(alike, None)

    def _basis(self, seen: Seen) -> Basis:
        """Return a new basis for this run, whose band also covers earlier runs on its mesh."""
        if self._given_basis:
            return self._given_basis
        problem, last = seen.for_training, self._last(seen)
        if self._sizes_by_tol(seen):  # the widths must then do for a shot on the model's very edge
            problem = replace(problem, margin=1 - problem.solver.scheme.first_node)
        problem = for_any_model(problem, [kept.basis.problem for kept in self._kept])
        # The run may be the first of several segments, so the band lasts for one crossing at least.
        crossing = max(map(problem.extent, range(len(problem.shape)))) / problem.fastest
        steps = min(math.ceil(crossing / problem.step), limits.TIME_STEPS)
        band = band_of(problem.damped, problem.solver.source_power, steps)
        if last and last.basis.holds_band(problem, last.trained):
            band = last.basis.band
        elif last:
            band = joined(last.basis.band, band)
        return Basis(problem, band, self._memo)

    def _keep(self, seen: Seen) -> Kept:
        """Choose and remember PMLs for a run that is unlike the earlier ones.

        They are the stored or the latest PMLs if those are accurate for it, and otherwise new ones.
        """
        basis, last, asked = self._basis(seen), self._last(seen), seen.problem.cells or {}
        if self.aim.only_looks:
            own = basis.predict(seen.problem, seen.own_layers(asked), is_exact=True).error
            return self._remember(Kept(basis, asked, {}, own))
        if self.aim.stored and self._can_take(self.aim.stored, seen):
            stored = self.aim.stored
            error, tol = stored.errors["field"], stored.problem.settings.tol or 0
            allowed = max(WORSE * error, tol / UNDERESTIMATE, ROUNDING)
            return self._remember(
                Kept(basis, asked, profiles_of(stored), error, allowed, 0, stored)
            )
        if last and last.profiles and last.asked == asked:
            floor = basis.training_error(last.layers)
            if floor <= max(WORSE * last.trained, ROUNDING):
                return self._remember(replace(last, basis=basis, floor=floor))
        return self._remember(self._fitted(basis, seen))

    def _can_take(self, stored: TransientResult, seen: Seen) -> bool:
        """Whether the run's solver has a place for the values of the stored layers."""
        theirs, ours = stored.problem.layout, seen.problem.layout
        has_place = ours.has_place_for(theirs) and ours.stencil == theirs.stencil
        return has_place and self._widths(seen) == {x: y.n for x, y in stored.sides.items()}

    def _widths(self, seen: Seen) -> dict[str, int]:
        """Return each side's PML width in cells, for when `tol` does not choose it."""
        asked, stored, most = dict(seen.problem.cells or {}), self.aim.stored, seen.most_cells
        if not seen.is_resizable:
            return asked
        if stored and set(stored.sides) == set(asked):
            widths = {name: stored.sides[name].n for name in asked}
        elif self.aim.n:
            widths = dict.fromkeys(asked, self.aim.n)
        else:
            widths = asked
        return {name: min(n, most or n) for name, n in widths.items()}

    def _fitted(self, basis: Basis, seen: Seen, survey: Predictor | None = None) -> Kept:
        """New layers. With `tol` they meet it for sources anywhere, and for this `survey` too."""
        search, tol, allowed = Search(basis.fits, self._progress), self.aim.tol, math.inf
        asked = seen.problem.cells or {}
        if tol and self._sizes_by_tol(seen):
            aim = max(tol, seen.rounding) / UNDERESTIMATE
            most = seen.most_cells or limits.LAYER_CELLS
            trained = search.thinnest(aim, survey, basis.anywhere, most)
            # If the aim is out of reach for sources anywhere, it may still be met for the survey.
            allowed = aim if search.is_reached or not survey else math.inf
        if not search.is_reached and seen.most_cells and not (self.aim.n or self.aim.stored):
            trained = search.ample(max(seen.rounding, 10 * AMPLE), seen.most_cells)
        elif not search.is_reached:
            trained = search.of_widths(self._widths(seen), min(AMPLE, (tol or 1) / 30))
        kept = Kept(basis, asked, {name: x.profile for name, x in trained.items()}, 0, allowed)
        kept.trained = kept.floor = basis.training_error(kept.layers)
        if not self._is_asked_for(seen) and kept.trained > ROUNDING:
            own = basis.training_error(seen.own_layers(asked))
            # A gain that is within the doubt of the prediction is no reason to change the run.
            kept.profiles = kept.profiles if UNDERESTIMATE * kept.trained < own else {}
        return kept

    def _sizes_by_tol(self, seen: Seen) -> bool:
        return bool(self.aim.tol and seen.is_resizable and not self.aim.stored)

    def _is_asked_for(self, seen: Seen) -> bool:
        """Whether the user has chosen widths or an error, in place of those of the run."""
        return seen.is_resizable and bool(self.aim.n or self.aim.tol)

    def _predict(self, kept: Kept, seen: Seen) -> tuple[Prediction, Prediction]:
        """Predict the errors of the fitted PMLs and of the solver's default, in that order.

        Without fitted PMLs, both are the default's. The prediction for a wider survey, which many
        shots share, is tried first. It is repeated for this run's exact survey if it exceeds the
        allowed error, or if the default might be better.
        """
        self._progress("predicting the error")
        own_layers = seen.own_layers(seen.problem.cells or {})
        for is_exact in (False, True):
            own = kept.basis.predict(seen.problem, own_layers, is_exact)
            if not kept.profiles:
                return own, own
            prediction = kept.basis.predict(seen.problem, kept.layers, is_exact)
            is_doubtful = self._is_own_better(kept, seen, prediction, own.error)
            if prediction.error <= kept.allowed and not is_doubtful:
                break
        return prediction, own

    def _is_own_better(self, kept: Kept, seen: Seen, prediction: Prediction, own: float) -> bool:
        """Whether the run might be more accurate with its own layers. That does not count against
        layers which the user has asked for, as long as they meet `tol`."""
        problem, bound = seen.problem, UNDERESTIMATE * prediction.error
        if not kept.profiles:
            return True
        is_stored = self.aim.stored is not None and kept.result is self.aim.stored
        is_asked_for = is_stored or self._is_asked_for(seen)
        if prediction.error <= ROUNDING or (is_asked_for and bound <= (self.aim.tol or math.inf)):
            return False
        if bound > own or not is_short(problem, problem.cells or {}):
            return bound > own
        predictor, layers = kept.basis.exact(problem), seen.own_layers(problem.cells or {})
        endless = {name: without_end(layer, problem.layout) for name, layer in layers.items()}
        # Waves that barely move come back after such a run, so their error tells nothing of it.
        is_late = bool(limit_of(predictor, prediction))
        return is_late or bound > predictor.predict(endless, problem.damped).error

    def _result(
        self, kept: Kept, seen: Seen, prediction: Prediction, own: Prediction, started: float
    ) -> TransientResult:
        widths = {name: profile.n for name, profile in kept.profiles.items()}
        problem = replace(seen.problem, settings=Settings(max(widths.values()), None), cells=widths)
        seconds = time.perf_counter() - started
        return result_of(problem, kept.profiles, prediction, own.error, False, seconds)

    def _reported(self, kept: Kept, seen: Seen, prediction: Prediction, own: Prediction) -> Run:
        """The larger of the survey's error and that of a source anywhere along a side is reported,
        so that a survey which was misread cannot make the figure too small."""
        problem, tol, result = seen.problem, self.aim.tol, kept.result
        floor = min(kept.floor, own.error) if result else 0
        error = max(prediction.error, floor, seen.rounding / UNDERESTIMATE)
        widths = (
            {x: layer.n for x, layer in result.sides.items()} if result else problem.cells or {}
        )
        warnings = [*seen.cautions, *growth_notes(problem, prediction)]
        is_below_rounding = bool(tol and tol < seen.rounding)
        if tol and UNDERESTIMATE * error > tol and not self.aim.only_looks:
            limit = (
                f"Rounding alone gives about {seen.rounding:.0e}, so run in double precision."
                if is_below_rounding
                else limit_of(kept.basis.exact(problem), prediction)
            )
            remedy = limit or "`cells_needed` has the widths that meet it, if any do."
            warnings.append(f"{missed(*error_and_bound(error), tol)} {remedy}")
        aim = (tol or min(own.error, 1)) / UNDERESTIMATE
        return Run(
            problem.solver.name,
            [widths.get(side, 0) for side in problem.walls],
            "fitted" if result else "own",
            error,
            own.error,
            result=result,
            warnings=tuple(warnings),
            shape=problem.shape,
            _needs=(lambda: None) if is_below_rounding else partial(self._needed, kept.basis, aim),
        )

    def _cells_needed(self, basis: Basis, aim: float) -> list[int] | None:
        search = Search(basis.fits, self._progress)
        with single_thread():
            layers = search.thinnest(aim, basis.exact(basis.problem), basis.anywhere)
        widths = [layers[x].profile.n if x in layers else 0 for x in basis.problem.walls]
        return widths if search.is_reached else None
