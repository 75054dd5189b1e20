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

ROUNDING = 3e-15  # no error on the samples gets below this
FAITHFUL = 3e-3  # the share of its error by which the rounded steps may differ from a fit
CONVERGED = 0.03  # the gap between error and bound at which a fit is good enough to keep
EUCLID_FROM = 33  # from this degree, Euclid's algorithm is tried before the cubic six steps
POLE_ROUNDING = 1e-10  # what rounding costs a narrow resonance, by either conversion
SLOW_FROM = 128  # from this degree, a fit takes seconds


class Trial:
    """Poles are in units of `samples.point_scale`. `emphasis` multiplies the samples' weights."""

    def __init__(self, samples: Samples, poles: Array) -> None:
        self.samples, self.degree = samples, len(poles) + 1
        self.error = math.inf  # of the best fit so far, which the next three describe
        self.difference = samples.values  # f − r
        self.errors = np.ones(len(samples.points))
        self.emphasis = np.ones(len(samples.points))
        self.bound = 0.0  # no function of this degree has a smaller error, rounding aside
        self.history: list[float] = []
        self.finished = False
        self.weakest: list[int] = []  # which finite poles can go first, as far as that is known

    @property
    def poles(self) -> Array:
        return self.best_iterate().poles

    @property
    def expected_error(self) -> float:
        """About what the error would be after converging."""
        return self.error

    def best_iterate(self) -> Iterate:
        raise TypeError(f"{type(self).__name__} does not define best_iterate")

    def step(self) -> None:
        raise TypeError(f"{type(self).__name__} does not define step")

    def is_decided(self, tol: float) -> bool:
        """Whether more steps can no longer change if the error meets `tol`."""
        return self.error <= tol or self.finished

    def has_converged(self, gap: float) -> bool:
        return self.finished

    def decide(self, tol: float, observe: "Observer") -> bool:
        """Iterate until the error is known to meet `tol` or to miss it."""
        self._run(lambda: self.is_decided(tol), observe)
        return self.error <= tol

    def converge(self, observe: "Observer", gap: float = CONVERGED) -> None:
        self._run(lambda: self.has_converged(gap), observe)

    def _run(self, done: Callable[[], bool], observe: "Observer") -> None:
        observe(self)
        while self.error > ROUNDING and not done():
            try:
                with np.errstate(all="ignore"):
                    self.step()
            except Breakdown:
                self.history.append(self.history[-1])  # the step was taken, and changed nothing
                self.finished = True
            self.weakest = []
            observe(self)

    def fraction(self) -> tuple[ContinuedFraction, int] | None:
        """The best fit as a continued fraction, and the bits that the conversion took."""
        samples, allowed = self.samples, max(FAITHFUL * self.error, ROUNDING)
        scales, fitted = (
            (samples.point_scale, samples.value_scale),
            samples.values - self.difference,
        )

        def lacking(fraction: ContinuedFraction) -> tuple[float, Array]:
            with np.errstate(all="ignore"):
                rest = fitted - fraction.rescaled(*scales).evaluate(samples.points)
                return samples.total(samples.errors(rest)), rest / samples.value_scale

        def misfit(fraction: ContinuedFraction) -> tuple[float, Array]:
            distance, rest = lacking(fraction)
            with np.errstate(all="ignore"):
                return distance, space.basis.conj().T @ (space.basis[:, 0] * rest)

        def by_euclid(poles: Array) -> tuple[ContinuedFraction, int] | None:
            if self.degree < EUCLID_FROM:
                return None
            # At high degrees the six steps take minutes, so they must have much to gain.
            slow = self.degree >= SLOW_FROM
            enough = max(allowed, self.error / 2, POLE_ROUNDING) if slow else allowed
            expansion = expansion_near(samples, fitted, poles, allowed)
            return from_expansion(expansion, lambda fraction: lacking(fraction)[0], enough)

        converted = by_euclid(self.poles) if self.degree >= EUCLID_FROM else None
        if converted is None:
            iterate = self.best_iterate()
            space, self.weakest = iterate.space, []  # the poles may have moved
            converted = by_euclid(iterate.poles) or convert(
                space.H, space.K, iterate.coefficients, misfit, allowed
            )
        return converted and (converted[0].rescaled(*scales), converted[1])


Observer = Callable[[Trial], None]


def project_samples(samples: Samples, values: Array, emphasis: Array, poles: Array) -> Iterate:
    """The weighted least-squares fit to `values`, in the samples' scales."""
    operator, vector = DiagonalOperator(samples.scaled_points), samples.weights * emphasis
    multiply = (values / samples.value_scale)[:, None].__mul__
    with np.errstate(all="ignore"):
        try:
            return project(operator, multiply, vector, poles)
        except Breakdown:  # a pole has landed on a sample: step off it
            moved = np.where(np.isfinite(poles), poles, 1e12) * (1 + 1e-10j) + 1e-20j
            return project(operator, multiply, vector, moved)


def difference_of(iterate: Iterate, samples: Samples, emphasis: Array) -> Array:
    """f − r at the samples."""
    vector = samples.weights * emphasis
    return iterate.residual * (samples.value_scale * np.linalg.norm(vector) / vector)
