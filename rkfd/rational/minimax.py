"""The minimax fit: RKFIT finds the poles, and Lawson's iteration then climbs the dual.

Every step gives a function and a lower bound. So the iteration stops when the two meet, or when
`tol` is no longer between them.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from rkfd.arrays import Array
from rkfd.rational.arnoldi import Breakdown
from rkfd.rational.dual import Dual, DualPoint
from rkfd.rational.rkfit import Iterate, relocate, roots_of_combination
from rkfd.rational.samples import Samples
from rkfd.rational.trial import FAITHFUL, Trial, difference_of, project_samples

NEAR = 3.0  # the poles are found when the mean error is within this factor of the bound
MOST_RELOCATIONS = 12
CLOSED = 1e-3  # the gap at which a degree is left undecided
PATIENCE = 25  # Lawson steps in which the gap must narrow by a tenth
LEAST_MASS = 1e-5  # of the largest: a sample that is ignored for a while must be able to come back
STRIDE = 2.0  # the power of its error that multiplies a weight; halved when the bound falls
MOMENTUM = 0.4  # with that stride, it saves a third of the steps on random stacks
LARGEST_CHANGE = 1.5  # of the logarithm of a weight in one step
UNEVEN = 1e7  # a spread of the weights' factors past which the basis is made anew
NOISE = 1e-12  # below this the bound is mostly rounding


class Evidence(NamedTuple):
    """What gave a bound: w = weights/|Π(λ − poles)|² on the samples."""

    samples: Samples
    poles: Array
    weights: Array


class Minimax(Trial):
    def __init__(self, samples: Samples, poles: Array, emphasis: Array | None = None) -> None:
        super().__init__(samples, poles)
        self._best: tuple[Iterate, DualPoint | None] | None = None
        self._final: Iterate | None = None
        self._poles: Array | None = None
        self.evidence = Evidence(samples, poles, self.emphasis)
        self._gaps: list[float] = []  # after each Lawson step
        self._stride, self._velocity = STRIDE, np.zeros(1)
        self._rebase(poles, self.emphasis if emphasis is None else emphasis)

    @property
    def expected_error(self) -> float:
        return max(min(self.error, self._estimate), 1e-17)

    @property
    def poles(self) -> Array:
        assert self._best
        iterate, point = self._best
        if self._poles is None:
            try:
                self._poles = (
                    roots_of_combination(iterate.space, point.combination, rough=True)
                    if point
                    else iterate.poles
                )
            except Breakdown:
                self._poles = iterate.poles
        return self._poles

    def best_iterate(self) -> Iterate:
        if self._final is None:
            samples, even = self.samples, np.ones(len(self.errors))
            fitted = samples.values - self.difference
            self._final = project_samples(samples, fitted, even, self.poles)
            lost = samples.total(samples.errors(difference_of(self._final, samples, even)))
            if lost > max(FAITHFUL * self.error / 3, NOISE / 100):
                # The roots of q were not accurate. One relocation finds a rational function's own.
                with suppress(Breakdown), np.errstate(all="ignore"):
                    again = project_samples(samples, fitted, even, relocate(self._final))
                    if samples.total(samples.errors(difference_of(again, samples, even))) < lost:
                        self._final, self._poles = again, again.poles
        return self._final

    def is_decided(self, tol: float) -> bool:
        informative = self._near or len(self.history) > 2 or self.bound > 0.1
        return super().is_decided(tol) or (self.bound > (1 + 2 * CLOSED) * tol and informative)

    def has_converged(self, gap: float) -> bool:
        return self.finished or self.error <= (1 + gap) * self.bound

    def step(self) -> None:
        point = self._point
        if not (self._gaps or self._near or len(self.history) > MOST_RELOCATIONS):
            self._rebase(self._relocated(), self._emphasis)
            return
        if (
            point.factors.max() > UNEVEN * np.quantile(point.factors, 0.9)
            or point.factors.max() > UNEVEN**2 * point.factors.min()
        ):
            self._rebase(self._relocated(), self._current_emphasis())
        self._climb()
        self._gaps.append(np.log(self.error / self.bound))
        patience = 4 if self.error < NOISE else PATIENCE
        stalled = len(self._gaps) > patience and self._gaps[-1] > 0.9 * self._gaps[-1 - patience]
        self.finished = stalled or self._gaps[-1] < CLOSED

    def _relocated(self) -> Array:
        return roots_of_combination(self._dual.iterate.space, self._point.combination, rough=True)

    def _current_emphasis(self) -> Array:
        return np.sqrt(np.maximum(self._point.masses / self._point.masses.max(), LEAST_MASS))

    def _rebase(self, poles: Array, emphasis: Array) -> None:
        samples = self.samples
        iterate = project_samples(samples, samples.values, emphasis, poles)
        difference = difference_of(iterate, samples, emphasis)
        errors = samples.errors(difference)
        self._emphasis, self._estimate, self._near = emphasis, np.inf, True
        self._keep(iterate, None, difference, errors)
        try:
            with np.errstate(all="ignore"):
                if len(errors) <= 2 * self.degree:
                    return self._interpolate(iterate)
                self._dual = Dual(samples, iterate)
                self._record(self._dual.solve())
        except Breakdown:
            self.history.append(self.error)
            self.finished = True
            return None
        mean = float(np.linalg.norm(emphasis * self._point.errors) / np.linalg.norm(emphasis))
        self._near, self._estimate = mean < NEAR * self._point.level, 1.3 * mean
        return None

    def _interpolate(self, iterate: Iterate) -> None:
        """With no more samples than unknowns there is no bound, and RKFIT alone meets them all."""
        for _ in range(3):
            iterate = project_samples(
                self.samples, self.samples.values, self._emphasis, relocate(iterate)
            )
            difference = difference_of(iterate, self.samples, self._emphasis)
            self._keep(iterate, None, difference, self.samples.errors(difference))
            self.history.append(self.error)
        self.finished = True

    def _climb(self) -> None:
        point = self._point
        slope = np.log(np.maximum(point.errors / point.level, 0.1))
        self._velocity = np.clip(
            MOMENTUM * self._velocity + self._stride * slope, -LARGEST_CHANGE, LARGEST_CHANGE
        )
        factors = point.factors * np.exp(self._velocity)
        masses = point.masses * np.exp(self._velocity)
        factors *= np.maximum(1, LEAST_MASS * masses.max() / masses)
        found = self._dual.solve(factors / factors.max(), point.vector)
        if found.level < (1 - 2e-3) * point.level:
            self._stride, self._velocity = self._stride / 2, np.zeros(1)
        else:
            self._stride = min(STRIDE, 1.1 * self._stride)
        self._record(found)
        self._estimate = min(self._estimate, 1.2 * self.bound)

    def _record(self, point: DualPoint) -> None:
        self._point, iterate = point, self._dual.iterate
        self.history.append(self.samples.total(point.errors))
        self._keep(iterate, point, point.difference, point.errors)
        if point.level > self.bound:
            self.bound, self.emphasis = point.level, self._current_emphasis()
            self.evidence = Evidence(self.samples, iterate.poles, self._emphasis**2 * point.factors)

    def _keep(
        self, iterate: Iterate, point: DualPoint | None, difference: Array, errors: Array
    ) -> None:
        error = self.samples.total(errors)
        if error < self.error or self._best is None:
            self.error, self.difference, self.errors = error, difference, errors
            self._best, self._final = (iterate, point), None if point else iterate
            self._poles = None
