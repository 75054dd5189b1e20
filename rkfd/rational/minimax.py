"""The minimax fit: RKFIT finds the poles, and Lawson's iteration then climbs the dual.

Every step gives a function and a lower bound. So the iteration stops when the two meet, or when
`tol` is no longer between them.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from rkfd.arrays import Array
from rkfd.rational.arnoldi import Breakdown
from rkfd.rational.dual import Dual, DualSolution
from rkfd.rational.rkfit import Iterate, relocate, roots_of_combination
from rkfd.rational.samples import Samples
from rkfd.rational.trial import FAITHFUL, Trial, difference_of, project_samples

# The poles have settled when the mean error is within this factor of the lower bound.
POLES_SETTLED_WITHIN = 3.0
MOST_RELOCATIONS = 12
# At this relative gap between the error and the bound, the iteration ends even if `tol` lies in it.
CLOSED_GAP = 1e-3
# Within so many of Lawson's steps the gap must narrow by a tenth, or the iteration ends.
IDLE_STEPS = 25
# No sample's weight falls below this share of the largest, so that one that is ignored for a while
# can come back.
LEAST_MASS = 1e-5
# Lawson's step multiplies each weight by this power of its error. The power is halved when the
# bound falls.
STRIDE = 2.0
# The share of the last step that is added to the next. It saves a third of the steps on random
# stacks.
MOMENTUM = 0.4
LARGEST_CHANGE = 1.5  # of the logarithm of a weight in one step
# When the factors on the weights spread by more than this, the basis is made anew.
MOST_FACTOR_SPREAD = 1e7
# Below this error, the bound is mostly rounding.
BOUND_IN_ROUNDING = 1e-12


class Evidence(NamedTuple):
    """The source of a lower bound: the dual's weights w = weights/|Π(λ − poles)|² on `samples`."""

    samples: Samples
    poles: Array
    weights: Array


class Minimax(Trial):
    """A fit that makes the largest weighted error least, and bounds that of any other fit.

    Its first steps relocate the poles. Later ones change only the weights, on a fixed basis.
    """

    def __init__(self, samples: Samples, poles: Array, emphasis: Array | None = None) -> None:
        """Start from `poles`, in units of `samples.point_scale`.

        `emphasis` has a first factor on each sample's weight. None means 1 for all.
        """
        super().__init__(samples, poles)
        self._best: tuple[Iterate, DualSolution | None] | None = None
        self._final: Iterate | None = None
        self._poles: Array | None = None
        self.evidence = Evidence(samples, poles, self.emphasis)
        self._gaps: list[float] = []  # after each Lawson step
        self._stride, self._velocity = STRIDE, np.zeros(1)
        self._new_basis(poles, self.emphasis if emphasis is None else emphasis)

    @property
    def expected_error(self) -> float:
        """The error that this degree is likely to reach, from the mean error and the bound."""
        return max(min(self.error, self._estimate), 1e-17)

    @property
    def poles(self) -> Array:
        """The poles of the best fit so far, in the samples' scale, worked out on demand."""
        assert self._best
        iterate, solution = self._best
        if self._poles is None:
            try:
                self._poles = (
                    roots_of_combination(iterate.space, solution.combination, rough=True)
                    if solution
                    else iterate.poles
                )
            except Breakdown:
                self._poles = iterate.poles
        return self._poles

    def best_iterate(self) -> Iterate:
        """Return the best fit, projected on the rational Krylov basis of its own poles."""
        if self._final is None:
            samples, even = self.samples, np.ones(len(self.errors))
            fitted = samples.values - self.difference
            self._final = project_samples(samples, fitted, even, self.poles)
            lost = samples.total(samples.errors(difference_of(self._final, samples, even)))
            if lost > max(FAITHFUL * self.error / 3, BOUND_IN_ROUNDING / 100):
                # The roots of q were inaccurate. For rational data, one relocation finds the poles.
                with suppress(Breakdown), np.errstate(all="ignore"):
                    again = project_samples(samples, fitted, even, relocate(self._final))
                    if samples.total(samples.errors(difference_of(again, samples, even))) < lost:
                        self._final, self._poles = again, again.poles
        return self._final

    def is_decided(self, tol: float) -> bool:
        """Return whether the error meets `tol`, or the iteration can no longer bring it there.

        It cannot once it has finished, or once the lower bound is clearly above `tol`.
        """
        informative = self._poles_settled or len(self.history) > 2 or self.bound > 0.1
        return super().is_decided(tol) or (self.bound > (1 + 2 * CLOSED_GAP) * tol and informative)

    def has_converged(self, gap: float) -> bool:
        """Return whether the error is within 1 + `gap` times its lower bound, or has stalled."""
        return self.finished or self.error <= (1 + gap) * self.bound

    def step(self) -> None:
        """Relocate the poles until they settle, and from then on take one of Lawson's steps.

        It sets `finished` when the gap between the error and the lower bound closes or stalls.
        """
        solution = self._solution
        if not (self._gaps or self._poles_settled or len(self.history) > MOST_RELOCATIONS):
            self._new_basis(self._relocated(), self._emphasis)
            return
        if (
            solution.factors.max() > MOST_FACTOR_SPREAD * np.quantile(solution.factors, 0.9)
            or solution.factors.max() > MOST_FACTOR_SPREAD**2 * solution.factors.min()
        ):
            self._new_basis(self._relocated(), self._current_emphasis())
        self._lawson_step()
        self._gaps.append(np.log(self.error / self.bound))
        patience = 4 if self.error < BOUND_IN_ROUNDING else IDLE_STEPS
        stalled = len(self._gaps) > patience and self._gaps[-1] > 0.9 * self._gaps[-1 - patience]
        self.finished = stalled or self._gaps[-1] < CLOSED_GAP

    def _relocated(self) -> Array:
        """Return the poles of the dual's latest solution."""
        return roots_of_combination(
            self._dual.iterate.space, self._solution.combination, rough=True
        )

    def _current_emphasis(self) -> Array:
        """Return the factors on the samples' weights that Lawson's iteration has arrived at."""
        return np.sqrt(np.maximum(self._solution.masses / self._solution.masses.max(), LEAST_MASS))

    def _new_basis(self, poles: Array, emphasis: Array) -> None:
        """Build the basis for these poles and factors on the weights, and solve the dual on it."""
        samples = self.samples
        iterate = project_samples(samples, samples.values, emphasis, poles)
        difference = difference_of(iterate, samples, emphasis)
        errors = samples.errors(difference)
        self._emphasis, self._estimate, self._poles_settled = emphasis, np.inf, True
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
        mean = float(np.linalg.norm(emphasis * self._solution.errors) / np.linalg.norm(emphasis))
        self._poles_settled, self._estimate = (
            mean < POLES_SETTLED_WITHIN * self._solution.level,
            1.3 * mean,
        )
        return None

    def _interpolate(self, iterate: Iterate) -> None:
        """Finish the fit with three RKFIT steps, for the case of no more samples than unknowns.

        The function can then pass through every sample, so there is no lower bound to compute.
        """
        for _ in range(3):
            iterate = project_samples(
                self.samples, self.samples.values, self._emphasis, relocate(iterate)
            )
            difference = difference_of(iterate, self.samples, self._emphasis)
            self._keep(iterate, None, difference, self.samples.errors(difference))
            self.history.append(self.error)
        self.finished = True

    def _lawson_step(self) -> None:
        """Raise the weights of the samples with large errors, and solve the dual again."""
        solution = self._solution
        slope = np.log(np.maximum(solution.errors / solution.level, 0.1))
        self._velocity = np.clip(
            MOMENTUM * self._velocity + self._stride * slope, -LARGEST_CHANGE, LARGEST_CHANGE
        )
        factors = solution.factors * np.exp(self._velocity)
        masses = solution.masses * np.exp(self._velocity)
        factors *= np.maximum(1, LEAST_MASS * masses.max() / masses)
        following = self._dual.solve(factors / factors.max(), solution.vector)
        if following.level < (1 - 2e-3) * solution.level:
            self._stride, self._velocity = self._stride / 2, np.zeros(1)
        else:
            self._stride = min(STRIDE, 1.1 * self._stride)
        self._record(following)
        self._estimate = min(self._estimate, 1.2 * self.bound)

    def _record(self, solution: DualSolution) -> None:
        """Go on from this solution of the dual. Keep its fit and its bound if they are the best."""
        self._solution, iterate = solution, self._dual.iterate
        self.history.append(self.samples.total(solution.errors))
        self._keep(iterate, solution, solution.difference, solution.errors)
        if solution.level > self.bound:
            self.bound, self.emphasis = solution.level, self._current_emphasis()
            self.evidence = Evidence(
                self.samples, iterate.poles, self._emphasis**2 * solution.factors
            )

    def _keep(
        self, iterate: Iterate, solution: DualSolution | None, difference: Array, errors: Array
    ) -> None:
        """Store this fit as the best one if its error is the least so far.

        The fit is the dual's `solution` on the basis of `iterate`, or `iterate` itself if that is
        None. `difference` is f − r at the samples, and `errors` the weighted error at each.
        """
        error = self.samples.total(errors)
        if error < self.error or self._best is None:
            self.error, self.difference, self.errors = error, difference, errors
            self._best, self._final = (iterate, solution), None if solution else iterate
            self._poles = None
