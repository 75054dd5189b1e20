"""RKFIT at one degree on samples, reweighted in Lawson's way when the aim is minimax."""

import math
from dataclasses import dataclass

import numpy as np

from rkfd.arrays import Array
from rkfd.rational.arnoldi import Breakdown
from rkfd.rational.continued_fraction import ContinuedFraction
from rkfd.rational.conversion import convert
from rkfd.rational.gauss_newton import LEAST_GAIN, descend
from rkfd.rational.operators import DiagonalOperator
from rkfd.rational.rkfit import Iterate, best_combination, project, roots_of_combination
from rkfd.rational.samples import Samples

ROUNDING = 3e-15


@dataclass(frozen=True, eq=False)
class Attempt:
    iterate: Iterate
    emphasis: Array  # multiplies the samples' weights
    difference: Array  # f − r
    errors: Array
    error: float  # the objective
    mean: float  # the emphasised 2-norm. At its least over the poles, minimax cannot beat it.


class Refinement:
    """The iteration's state. It can be stopped and resumed, and it keeps its best attempt.

    Plain RKFIT runs while it gains quickly, and Gauss–Newton steps follow. Poles are in units of
    `samples.point_scale`.
    """

    def __init__(self, samples: Samples, poles: Array, emphasis: Array | None = None) -> None:
        self.samples = samples
        self.degree = len(poles) + 1
        self._operator = DiagonalOperator(samples.scaled_points)
        self._values = (samples.values / samples.value_scale)[:, None]
        emphasis = np.ones(len(samples.points)) if emphasis is None else emphasis
        self.best = self.current = self._least_mean = self._attempt(poles, emphasis)
        self.history = [self.best.error]
        self._means = [self.best.mean]
        self._plain_steps = 0
        self._polishing = self._settled = False
        self._damping = 0.3

    @property
    def error(self) -> float:
        return self.best.error

    @property
    def expected_error(self) -> float:
        """About what the error would be after converging."""
        return max(min(self.error, 1.3 * self.current.mean), 1e-17)

    def decide(self, tol: float) -> bool:
        """Iterate until the error is known to meet `tol` or to miss it."""
        while self.error > tol and not self._finished(0.003) and not self._hopeless(tol):
            self._step()
        return self.error <= tol

    def converge(self) -> None:
        while not self._finished(0.03):
            self._step()

    def fraction(self) -> tuple[ContinuedFraction, int] | None:
        """The best iterate as a continued fraction, and the bits that the conversion took."""
        samples = self.samples
        scales = samples.point_scale, samples.value_scale
        fitted = samples.values - self.best.difference

        iterate, allowed = self.best.iterate, max(3e-3 * self.error, ROUNDING)
        start = iterate.space.basis[:, 0] / samples.value_scale

        def misfit(fraction: ContinuedFraction) -> tuple[float, Array]:
            with np.errstate(all="ignore"):
                lacking = fitted - fraction.rescaled(*scales).evaluate(samples.points)
                coefficients = iterate.space.basis.conj().T @ (start * lacking)
                return samples.total(samples.errors(lacking)), coefficients

        converted = convert(iterate.space.H, iterate.space.K, iterate.coefficients, misfit, allowed)
        return converted and (converted[0].rescaled(*scales), converted[1])

    def _finished(self, gap: float) -> bool:
        if self._settled or self.error <= ROUNDING or len(self.history) > 60:
            return True
        if self.error > 0.5 and len(self.history) > 12:
            return True  # the degree is too low to resolve f, and polishing will not change that
        polished = len(self.history) - 1 - self._plain_steps
        patience = 2 if self.error < 1e-12 else 10  # down there, only rounding is left to fit
        if polished >= patience and self.error > (1 - gap) * min(self.history[:-patience]):
            return True
        return (
            self.samples.minimax and polished >= 2 and self.error <= (1 + gap) * self.current.mean
        )

    def _hopeless(self, tol: float) -> bool:
        if not self._polishing:
            gain = 0.2 if self.degree <= 30 else 0.7  # many poles take longer to find their places
            return len(self._means) > 2 and self._means[-1] > max(1e3 * tol, gain * self._means[-2])
        # The mean is a bound only once the poles are right, so trust it more as they settle.
        polished = len(self.history) - 1 - self._plain_steps
        margin = 8.0 if polished == 0 else 3.0 if polished == 1 else 1.5
        if polished > 2 and self.current.error < 1.5 * self.current.mean:
            margin = 1.0 if self.samples.minimax else 1.1
        falling = polished > 0 and self._means[-1] < 0.9 * self._means[-2]
        return not falling and self.current.mean > margin * tol

    def _step(self) -> None:
        try:
            with np.errstate(all="ignore"):
                if self._polishing:
                    self._polish()
                else:
                    self._relocate()
        except Breakdown:
            self.history.append(self.current.error)  # the step was taken, and changed nothing
            self._settled = True

    def _relocate(self) -> None:
        last = self.current
        combination = best_combination(last.iterate)
        # Close to a fixed point, the linear problem promises no more than the fit already has.
        promised = np.linalg.norm(last.iterate.outside @ combination)
        share = promised / np.linalg.norm(last.iterate.residual)
        if share > 0.8 and last is self._least_mean and not self.samples.minimax:
            self._polishing = True
            self._polish()
            return
        poles = roots_of_combination(last.iterate.space, combination)
        attempt = self._attempt(poles, last.emphasis)
        self._plain_steps += 1
        self._record(attempt, keep=True)
        # RKFIT is not monotone, and often finds a better basin after a bad step: let it wander.
        near = share > 0.7 and attempt.mean > 0.7 * last.mean
        idle = len(self._means) - 1 - int(np.argmin(self._means))
        if near or idle >= 8 or self._plain_steps >= 35:
            self._polishing = True
            self.current = self._least_mean

    def _polish(self) -> None:
        last, minimax = self.current, self.samples.minimax
        difference = last.difference / self.samples.value_scale
        lawson = (last.emphasis, last.errors) if minimax else None
        poles, emphasis = descend(last.iterate, difference, self._damping, lawson)
        attempt = self._attempt(poles, last.emphasis if emphasis is None else emphasis)
        accepted = attempt.error < (1.5 if minimax else 1.0) * last.error
        self._damping *= 0.5 if attempt.error < last.error else 1.5 if accepted else 4.0
        self._record(attempt, keep=accepted)
        self._settled = self._damping > 1e3 or (
            not minimax and abs(attempt.error - last.error) < LEAST_GAIN * last.error
        )

    def _record(self, attempt: Attempt, keep: bool) -> None:
        self.history.append(attempt.error)
        if attempt.error < self.error:
            self.best = attempt
        if attempt.mean < self._least_mean.mean:
            self._least_mean = attempt
        if keep:
            self.current = attempt
        self._means.append(self.current.mean)

    def _attempt(self, poles: Array, emphasis: Array) -> Attempt:
        samples = self.samples
        vector = samples.weights * emphasis
        with np.errstate(all="ignore"):
            try:
                iterate = project(self._operator, self._values.__mul__, vector, poles)
            except Breakdown:  # a pole has landed on a sample: step off it
                moved = np.where(np.isfinite(poles), poles, 1e12) * (1 + 1e-10j) + 1e-20j
                iterate = project(self._operator, self._values.__mul__, vector, moved)
        difference = iterate.residual * (samples.value_scale * np.linalg.norm(vector) / vector)
        errors = samples.errors(difference)
        error = mean = samples.total(errors)
        if samples.minimax and error < math.inf:
            mean = float(np.linalg.norm(emphasis * errors) / np.linalg.norm(emphasis))
        return Attempt(iterate, emphasis, difference, errors, error, mean)
