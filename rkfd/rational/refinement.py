"""The least-squares fit: plain RKFIT while it gains quickly, and then Gauss–Newton steps."""

from dataclasses import dataclass

import numpy as np

from rkfd.arrays import Array
from rkfd.rational.gauss_newton import LEAST_GAIN, descend
from rkfd.rational.rkfit import Iterate, best_combination, roots_of_combination
from rkfd.rational.samples import Samples
from rkfd.rational.trial import Trial, difference_of, project_samples

MOST_STEPS, MOST_PLAIN_STEPS = 60, 35
WANDERING = 8  # plain steps without a new best. RKFIT often finds a better basin after a bad one
FIXED_POINT = 0.8  # a relocation that promises to keep this share of the error is not worth taking
UNRESOLVED = 0.5  # above this error the degree is too low, and polishing will not change that
POLISH_GAIN = (8.0, 3.0, 1.5, 1.1)  # the most that polishing gains after 0, 1, 2 and more steps


@dataclass(frozen=True, eq=False)
class _Attempt:
    iterate: Iterate
    difference: Array
    error: float


class LeastSquares(Trial):
    def __init__(self, samples: Samples, poles: Array) -> None:
        super().__init__(samples, poles)
        self._levels: list[float] = []  # the error of the current attempt after each step
        self._polished = -1  # Gauss–Newton steps so far; −1 during plain RKFIT
        self._damping = 0.3
        self._best = self._current = self._attempt(poles)
        self._record(self._best, keep=True)

    @property
    def expected_error(self) -> float:
        return max(self.error, 1e-17)

    def best_iterate(self) -> Iterate:
        return self._best.iterate

    def is_decided(self, tol: float) -> bool:
        levels = self._levels
        if super().is_decided(tol):
            return True
        if self._polished < 0:
            gain = 0.2 if self.degree <= 30 else 0.7  # many poles take longer to find their places
            return len(levels) > 2 and levels[-1] > max(1e3 * tol, gain * levels[-2])
        falling = self._polished > 0 and levels[-1] < 0.9 * levels[-2]
        return not falling and self._current.error > POLISH_GAIN[min(self._polished, 3)] * tol

    def step(self) -> None:
        self._polish() if self._polished >= 0 else self._relocate()
        steps, patience = len(self.history), 2 if self.error < 1e-12 else 10  # down there: rounding
        stalled = self._polished >= patience and self.error > 0.97 * min(self.history[:-patience])
        self.finished |= stalled or steps > (12 if self.error > UNRESOLVED else MOST_STEPS)

    def _relocate(self) -> None:
        last = self._current
        combination = best_combination(last.iterate)
        promised = np.linalg.norm(last.iterate.outside @ combination)
        share = promised / np.linalg.norm(last.iterate.residual)
        if share > FIXED_POINT and last is self._best:
            self._polished = 0
            self._polish()
            return
        attempt = self._attempt(roots_of_combination(last.iterate.space, combination))
        self._record(attempt, keep=True)
        near = share > 0.7 and attempt.error > 0.7 * last.error
        idle = len(self._levels) - 1 - int(np.argmin(self._levels))
        if near or idle >= WANDERING or len(self._levels) > MOST_PLAIN_STEPS:
            self._polished, self._current = 0, self._best

    def _polish(self) -> None:
        last, self._polished = self._current, self._polished + 1
        difference = last.difference / self.samples.value_scale
        attempt = self._attempt(descend(last.iterate, difference, self._damping))
        self._damping *= 0.5 if attempt.error < last.error else 4.0
        self._record(attempt, keep=attempt.error < last.error)
        steady = abs(attempt.error - last.error) < LEAST_GAIN * last.error
        self.finished = steady or self._damping > 1e3

    def _record(self, attempt: _Attempt, keep: bool) -> None:
        self.history.append(attempt.error)
        if attempt.error < self.error:
            self._best, self.error, self.difference = attempt, attempt.error, attempt.difference
            self.errors = self.samples.errors(attempt.difference)
        self._current = attempt if keep else self._current
        self._levels.append(self._current.error)

    def _attempt(self, poles: Array) -> _Attempt:
        samples = self.samples
        iterate = project_samples(samples, samples.values, self.emphasis, poles)
        difference = difference_of(iterate, samples, self.emphasis)
        return _Attempt(iterate, difference, samples.total(samples.errors(difference)))
