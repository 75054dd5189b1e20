"""The least-squares fit: plain RKFIT while it gains quickly, and then Gauss–Newton steps."""

from dataclasses import dataclass

import numpy as np

from rkfd.arrays import Array
from rkfd.rational.gauss_newton import LEAST_GAIN, descend
from rkfd.rational.rkfit import Iterate, best_combination, roots_of_combination
from rkfd.rational.samples import Samples
from rkfd.rational.trial import Trial, difference_of, project_samples

# The most steps in all, and the most of plain RKFIT.
MOST_STEPS, MOST_PLAIN_STEPS = 60, 35
# Plain RKFIT may take so many steps without a new best, since it often finds a better basin after a
# bad one.
IDLE_PLAIN_STEPS = 8
# RKFIT is near its fixed point when a relocation promises to leave this share of the error.
NEAR_FIXED_POINT = 0.8
# Above this error the degree is too low, and Gauss–Newton steps will not change that.
DEGREE_TOO_LOW = 0.5
# The largest factor that Gauss–Newton steps still gain after 0, 1, 2 and more of them.
NEWTON_GAIN = (8.0, 3.0, 1.5, 1.1)


@dataclass(frozen=True, eq=False)
class _Attempt:
    """The least-squares fit for one set of poles, with f − r at the samples, and its error."""

    iterate: Iterate
    difference: Array
    error: float


class LeastSquares(Trial):
    """A fit that makes the 2-norm of the weighted errors least."""

    def __init__(self, samples: Samples, poles: Array) -> None:
        super().__init__(samples, poles)
        self._errors_by_step: list[float] = []  # the error of the current attempt after each step
        self._newton_steps = -1  # Gauss–Newton steps so far; −1 during plain RKFIT
        self._damping = 0.3
        self._best = self._current = self._attempt(poles)
        self._record(self._best, keep=True)

    @property
    def expected_error(self) -> float:
        return max(self.error, 1e-17)

    def best_iterate(self) -> Iterate:
        return self._best.iterate

    def is_decided(self, tol: float) -> bool:
        """Return whether the error meets `tol`, or is too far above it for the remaining steps."""
        errors_by_step = self._errors_by_step
        if super().is_decided(tol):
            return True
        if self._newton_steps < 0:
            gain = 0.2 if self.degree <= 30 else 0.7  # many poles take longer to find their places
            return len(errors_by_step) > 2 and errors_by_step[-1] > max(
                1e3 * tol, gain * errors_by_step[-2]
            )
        falling = self._newton_steps > 0 and errors_by_step[-1] < 0.9 * errors_by_step[-2]
        return not falling and self._current.error > NEWTON_GAIN[min(self._newton_steps, 3)] * tol

    def step(self) -> None:
        """Take one RKFIT or Gauss–Newton step, and set `finished` if the error has stalled."""
        if self._newton_steps >= 0:
            self._newton_step()
        else:
            self._relocate()
        # Near rounding, the steps that gain nothing are not worth waiting for.
        steps, patience = len(self.history), 2 if self.error < 1e-12 else 10
        stalled = self._newton_steps >= patience and self.error > 0.97 * min(
            self.history[:-patience]
        )
        self.finished |= stalled or steps > (12 if self.error > DEGREE_TOO_LOW else MOST_STEPS)

    def _relocate(self) -> None:
        """Take one step of plain RKFIT, or change to Gauss–Newton steps near its fixed point."""
        last = self._current
        combination = best_combination(last.iterate)
        promised = np.linalg.norm(last.iterate.outside @ combination)
        share = promised / np.linalg.norm(last.iterate.residual)
        if share > NEAR_FIXED_POINT and last is self._best:
            self._newton_steps = 0
            self._newton_step()
            return
        attempt = self._attempt(roots_of_combination(last.iterate.space, combination))
        self._record(attempt, keep=True)
        near = share > 0.7 and attempt.error > 0.7 * last.error
        idle = len(self._errors_by_step) - 1 - int(np.argmin(self._errors_by_step))
        if near or idle >= IDLE_PLAIN_STEPS or len(self._errors_by_step) > MOST_PLAIN_STEPS:
            self._newton_steps, self._current = 0, self._best

    def _newton_step(self) -> None:
        """Take one Gauss–Newton step if it lowers the error, and adapt the damping."""
        last, self._newton_steps = self._current, self._newton_steps + 1
        difference = last.difference / self.samples.value_scale
        attempt = self._attempt(descend(last.iterate, difference, self._damping))
        self._damping *= 0.5 if attempt.error < last.error else 4.0
        self._record(attempt, keep=attempt.error < last.error)
        steady = abs(attempt.error - last.error) < LEAST_GAIN * last.error
        self.finished = steady or self._damping > 1e3

    def _record(self, attempt: _Attempt, keep: bool) -> None:
        """Add an attempt to the history, and store it if it is the best so far.

        With `keep`, the next step starts from it. Otherwise that starts from the same fit as
        before.
        """
        self.history.append(attempt.error)
        if attempt.error < self.error:
            self._best, self.error, self.difference = attempt, attempt.error, attempt.difference
            self.errors = self.samples.errors(attempt.difference)
        self._current = attempt if keep else self._current
        self._errors_by_step.append(self._current.error)

    def _attempt(self, poles: Array) -> _Attempt:
        """Return the least-squares fit to the samples for these fixed poles, with its error."""
        samples = self.samples
        iterate = project_samples(samples, samples.values, self.emphasis, poles)
        difference = difference_of(iterate, samples, self.emphasis)
        return _Attempt(iterate, difference, samples.total(samples.errors(difference)))
