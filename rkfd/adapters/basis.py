"""A reference model and frequency band, whose PMLs and predictions are reused for similar runs."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

from rkfd.adapters.likeness import has_like_models, has_same_mesh, holds_survey, with_wider_survey
from rkfd.adapters.reading import RunReading
from rkfd.cpml.profile import Recursion
from rkfd.physics.in_time.band import covers
from rkfd.physics.in_time.wavelet import Wavelet
from rkfd.problems.transient.memo import Memo
from rkfd.problems.transient.prediction import Prediction, Predictor
from rkfd.problems.transient.problem import Transient
from rkfd.problems.transient.side_fit import SideFit, side_fits

# This many surveys are predicted individually. One region that contains them all costs about as
# much.
SURVEYS = 4


class Basis:
    """The problem and band on which PMLs are trained, and each run's error is predicted."""

    def __init__(self, problem: Transient, band: Wavelet, memo: Memo) -> None:
        self.problem, self.band, self._memo = problem, band, memo
        self._exact: list[Predictor] = []
        self._wide: Predictor | None = None

    @cached_property
    def fits(self) -> dict[str, SideFit]:
        return side_fits(self.problem, self.band, self._memo)

    @cached_property
    def anywhere(self) -> Predictor:
        """A predictor for any wavelet in the band, and any survey inside the margin."""
        no_survey = replace(self.problem, sources=None, receivers=None, other_surveys=())
        problem = replace(
            no_survey, source=self.band, directions=(), readings=(), has_edge_rows=True
        )
        return Predictor(problem, self.band, self._memo)

    def holds(self, reading: RunReading, error: float) -> bool:
        """Return whether this run's mesh, band and models match, for PMLs with this `error`."""
        problem = reading.for_training
        return (
            has_same_mesh(self.problem, problem)
            and self.holds_band(problem, error)
            and has_like_models(self.problem, problem)
        )

    def holds_band(self, problem: Transient, error: float) -> bool:
        is_inside = covers(self.band, problem.damped, problem.solver.source_power, error)
        return is_inside and problem.source.steps <= self.band.steps

    def training_error(self, layers: Mapping[str, Recursion]) -> float:
        """Return the worst side's training error: the RMS over sources anywhere along that side."""
        return max(fit.error(layers[name]) for name, fit in self.fits.items())

    def exact(self, run: Transient) -> Predictor:
        """Return a predictor for exactly this run's survey."""
        for predictor in self._exact:
            if self._is_for(predictor.problem, run):
                return predictor
        predictor = Predictor(self._with_survey_of(run), self.band, self._memo)
        self._exact = [*self._exact[: SURVEYS - 1], predictor]
        return predictor

    def predict(
        self, run: Transient, layers: Mapping[str, Recursion], is_exact: bool
    ) -> Prediction:
        """Predict the error of `layers` for the run's wavelet and survey.

        Once SURVEYS different surveys are known, a new one is not predicted individually unless
        `is_exact` is set. The result is then the worst over the known surveys and a wider one that
        contains the run's.
        """
        known = [predictor.problem for predictor in self._exact]
        if is_exact or len(known) < SURVEYS or any(self._is_for(x, run) for x in known):
            return self.exact(run).predict(layers, run.damped)
        if self.problem.speeds:  # each run takes another part of the model
            wide = self.anywhere
        elif self._wide and holds_survey(self._wide.problem, run):
            wide = self._wide
        else:
            known += [self._wide.problem] if self._wide else []
            problem = self._with_survey_of(with_wider_survey(known, run))
            wide = self._wide = Predictor(problem, self.band, self._memo)
        predictions = (predictor.predict(layers, run.damped) for predictor in (wide, *self._exact))
        return max(predictions, key=lambda prediction: prediction.error)

    def _is_for(self, known: Transient, run: Transient) -> bool:
        """Return whether the surveys match and, for a range of speeds, the models are alike."""
        is_same = holds_survey(known, run) and holds_survey(run, known)
        return is_same and (not self.problem.speeds or has_like_models(known, run))

    def _with_survey_of(self, run: Transient) -> Transient:
        """Return the run with the reference model in place of its own, which differs little.

        If the reference is a range of speeds, the run keeps its model.
        """
        if self.problem.speeds:
            return run
        return replace(run, medium=self.problem.medium, other_media=self.problem.other_media)
