"""A fit of one degree to samples, which can be stopped and resumed, and keeps its best."""

import math
from collections.abc import Callable

import numpy as np

from rkfd.arrays import Array
from rkfd.rational.arnoldi import Breakdown
from rkfd.rational.continued_fraction import ContinuedFraction
from rkfd.rational.conversion import convert, from_expansion
from rkfd.rational.operators import DiagonalOperator
from rkfd.rational.residues import expansion_near
from rkfd.rational.rkfit import Iterate, project
from rkfd.rational.samples import Samples

# An error on the samples that is this small is rounding alone, and ends the iteration.
ERROR_AT_ROUNDING = 3e-15
# The rounded steps may differ from a fit by this share of its error.
FAITHFUL = 3e-3
# At this relative gap between its error and its lower bound, a fit is good enough to keep.
CONVERGED = 0.03
# From this degree, Euclid's algorithm is tried before the paper's six steps, which cost n³.
EUCLID_FROM = 33
# The error that rounding leaves near a narrow resonance, by either conversion.
POLE_ROUNDING = 1e-10
# From this degree, a fit takes seconds.
SLOW_FROM = 128


class Trial:
    """A fit of degree len(poles) + 1 that is improved step by step. Subclasses give the steps.

    Poles are in units of `samples.point_scale`. `emphasis` has a factor on each sample's weight,
    which a fit of another degree can start from. `history` has the error after each step.
    """

    def __init__(self, samples: Samples, poles: Array) -> None:
        self.samples, self.degree = samples, len(poles) + 1
        self.error = math.inf  # of the best fit so far, which the next three members describe
        self.difference = samples.values  # f − r at each sample
        self.errors = np.ones(len(samples.points))
        self.emphasis = np.ones(len(samples.points))
        self.bound = 0.0  # no function of this degree has a smaller error, rounding aside
        self.history: list[float] = []
        self.finished = False
        self.weakest: list[int] = []  # the finite poles in the order in which they can be dropped

    @property
    def poles(self) -> Array:
        """The poles of the best fit so far."""
        return self.best_iterate().poles

    @property
    def expected_error(self) -> float:
        """An estimate of the error that this degree would reach if the iteration went on."""
        return self.error

    def best_iterate(self) -> Iterate:
        """Return the best fit so far, on a rational Krylov basis."""
        raise TypeError(f"{type(self).__name__} does not define best_iterate")

    def step(self) -> None:
        """Take one step of the iteration, and set `finished` if no more can help."""
        raise TypeError(f"{type(self).__name__} does not define step")

    def is_decided(self, tol: float) -> bool:
        """Return whether it is settled that the error meets `tol`, or that it never will."""
        return self.error <= tol or self.finished

    def has_converged(self, gap: float) -> bool:
        """Return whether the error is within 1 + `gap` times the best possible at this degree."""
        return self.finished

    def decide(self, tol: float, observe: "Observer") -> bool:
        """Iterate until the error is known to meet `tol` or to miss it. True if it meets it."""
        self._run(lambda: self.is_decided(tol), observe)
        return self.error <= tol

    def converge(self, observe: "Observer", gap: float = CONVERGED) -> None:
        """Iterate until `has_converged(gap)`. `observe` is shown the trial after each step."""
        self._run(lambda: self.has_converged(gap), observe)

    def _run(self, done: Callable[[], bool], observe: "Observer") -> None:
        """Take steps until `done()` or the error is only rounding, and show `observe` each one."""
        observe(self)
        while self.error > ERROR_AT_ROUNDING and not done():
            try:
                with np.errstate(all="ignore"):
                    self.step()
            except Breakdown:
                self.history.append(self.history[-1])  # the step was taken, and changed nothing
                self.finished = True
            self.weakest = []
            observe(self)

    def fraction(self) -> tuple[ContinuedFraction, int] | None:
        """Return the best fit as a continued fraction in unscaled units, and the bits it needed.

        Returns None if the fit has no continued fraction of this degree.
        """
        samples, allowed = self.samples, max(FAITHFUL * self.error, ERROR_AT_ROUNDING)
        scales = samples.point_scale, samples.value_scale
        fitted = samples.values - self.difference

        def remainder(fraction: ContinuedFraction) -> tuple[float, Array]:
            """Return the fraction's distance from the fit, and (fit − fraction)/value_scale."""
            with np.errstate(all="ignore"):
                rest = fitted - fraction.rescaled(*scales).evaluate(samples.points)
                return samples.total(samples.errors(rest)), rest / samples.value_scale

        def misfit(fraction: ContinuedFraction) -> tuple[float, Array]:
            """Return the fraction's distance from the fit, and their difference in the basis."""
            distance, rest = remainder(fraction)
            with np.errstate(all="ignore"):
                return distance, space.basis.conj().T @ (space.basis[:, 0] * rest)

        def by_euclid(poles: Array) -> tuple[ContinuedFraction, int] | None:
            """Convert the fit with these poles to a continued fraction by Euclid's algorithm.

            Return the fraction and the bits of precision used, or None if the degree is below
            EUCLID_FROM or the conversion is not accurate enough.
            """
            if self.degree < EUCLID_FROM:
                return None
            # At high degrees the six steps take minutes, so they must have much to gain.
            slow = self.degree >= SLOW_FROM
            enough = max(allowed, self.error / 2, POLE_ROUNDING) if slow else allowed
            expansion = expansion_near(samples, fitted, poles, allowed)
            return from_expansion(expansion, lambda fraction: remainder(fraction)[0], enough)

        converted = by_euclid(self.poles) if self.degree >= EUCLID_FROM else None
        if converted is None:
            iterate = self.best_iterate()
            space, self.weakest = iterate.space, []  # the poles may have moved
            converted = by_euclid(iterate.poles) or convert(
                space.H, space.K, iterate.coefficients, misfit, allowed
            )
        if converted is None:
            return None
        scaled_fraction, bits = converted
        return scaled_fraction.rescaled(*scales), bits


Observer = Callable[[Trial], None]


def project_samples(samples: Samples, values: Array, emphasis: Array, poles: Array) -> Iterate:
    """Return the least-squares fit to `values` at the samples' points, for fixed poles.

    The poles are in units of `samples.point_scale`. `emphasis` multiplies each sample's weight.
    """
    operator, vector = DiagonalOperator(samples.scaled_points), samples.weights * emphasis
    multiply = (values / samples.value_scale)[:, None].__mul__
    with np.errstate(all="ignore"):
        try:
            return project(operator, multiply, vector, poles)
        except Breakdown:  # a pole has landed on a sample: step off it
            moved = np.where(np.isfinite(poles), poles, 1e12) * (1 + 1e-10j) + 1e-20j
            return project(operator, multiply, vector, moved)


def difference_of(iterate: Iterate, samples: Samples, emphasis: Array) -> Array:
    """Return f − r at each sample, unweighted and unscaled, for a fit from `project_samples`.

    `emphasis` must be the factors on the weights that the fit was made with.
    """
    vector = samples.weights * emphasis
    return iterate.residual * (samples.value_scale * np.linalg.norm(vector) / vector)
