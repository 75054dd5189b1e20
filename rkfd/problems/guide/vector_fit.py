"""The search for a degree by RKFIT on one vector, checked on fresh ones."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rkfd.arrays import Array, Sparse
from rkfd.exceptions import InputError, RkfdError
from rkfd.problems.guide.problem import checked_field
from rkfd.rational.arnoldi import INFINITY, Breakdown
from rkfd.rational.continued_fraction import ContinuedFraction
from rkfd.rational.conversion import convert
from rkfd.rational.operators import Operator, ScaledOperator
from rkfd.rational.partial_fractions import apply_fraction
from rkfd.rational.rkfit import Iterate, run_rkfit

FRESH_VECTORS = 3
SETTLING, RESTING = 1e-6, 4  # below this error, so many degrees with no gain end the search
LOPSIDED = 1e3  # poles so far to one side of the scale are worth a second run
GAIN = 0.7  # a degree that keeps more of the error than this has not helped


@dataclass(frozen=True)
class _Fit:
    fraction: ContinuedFraction
    errors: dict[str, float]
    history: list[float]
    bits: int

    @property
    def error(self) -> float:
        return max(self.errors.values())


class _Run(NamedTuple):
    iterate: Iterate  # for the operator over `scale`
    history: list[float]
    scale: float

    @property
    def poles(self) -> Array:
        return _times(self.iterate.poles, self.scale)

    @property
    def degree(self) -> int:
        return self.iterate.degree

    @property
    def level(self) -> float:
        return min(self.history)


def _times(poles: Array, factor: float) -> Array:
    return (np.ascontiguousarray(poles).view(float) * factor).view(complex)  # so that ∞ stays ∞


def _stride(runs: list[_Run], tol: float) -> int:
    """A third of the way to `tol` at the rate so far, since that rate may rise."""
    last, before = runs[-1], runs[max(len(runs) - 3, 0)]
    if not tol < last.level < GAIN * before.level:
        return 1
    rate = np.log(before.level / last.level) / (last.degree - before.degree)
    return int(np.clip(np.log(last.level / tol) / rate / 3, 1, 1 + last.degree // 4))


class VectorFitter:
    def __init__(
        self, F: Sparse, operator: Operator, vector: Array, random: np.random.Generator, budget: int
    ) -> None:
        self.apply = F if callable(F) else F.__matmul__
        self.operator, self.budget = operator, budget
        if len(vector) < 2 or not np.any(vector):
            raise InputError(
                "the training vector needs at least two entries, and must not be zero."
            )
        fresh = random.standard_normal((len(vector), FRESH_VECTORS))
        self.vectors = np.column_stack([vector / np.linalg.norm(vector), fresh])
        self.images = self.apply_block(self.vectors)
        # The poles of interest lie well below ‖A‖.
        self.scale = float(np.linalg.norm(operator.product(self.vectors[:, 1])))
        self.scale /= 10 * float(np.linalg.norm(self.vectors[:, 1]))
        if not (np.any(self.images[:, 0]) and self.scale > 0):
            raise InputError("F·v or A is zero, so there is nothing to fit.")

    def apply_block(self, block: Array) -> Array:
        columns = [returned("F", self.apply(column.copy()), len(block)) for column in block.T]
        return np.column_stack(columns)

    def at_most(self, n: int) -> _Fit:
        """Degree n, or the highest below it that has a grid as good as its fit."""
        fits = []
        for degree in range(n, 0, -1):
            run = self._run(np.empty(0, complex), degree)
            if run and not 1 / LOPSIDED < self._middle(run.poles) / run.scale < LOPSIDED:
                again = self._run(run.poles, degree)
                run = again if again and again.level < run.level else run
            fit = run and self._measure(run)
            fits += [fit] if fit else []
            faithful = fit and fit.errors["training"] <= 2 * min(fit.history) + 1e-12
            if faithful or len(fits) > 4:
                break
        return self._best(fits)

    def search(self, tol: float, highest: int) -> _Fit:
        """Raise the degree, each time from the poles of the one before."""
        runs: list[_Run] = []
        fits: list[_Fit | None] = []
        degree, gained, best = 1, 0, np.inf
        while degree <= highest and (run := self._run(runs[-1].poles if runs else [], degree)):
            runs.append(run)
            fit = self._measure(run) if run.level <= tol else None
            if fit and fit.error <= tol:
                return fit
            fits.append(fit)
            error = fit.error if fit else run.level
            if error < GAIN * best:
                gained, best = degree, error
            # Before it resolves every resonance, a fit may rest for long.
            patience = 1 if run.level < 1e-13 else RESTING if best < SETTLING else 10 + degree // 2
            if degree - gained >= patience:
                break
            degree = min(degree + _stride(runs, tol), max(highest, degree + 1))
        for run in sorted(runs, key=lambda run: (max(run.level, best / GAIN), run.degree))[
            :RESTING
        ]:
            fits.append(self._measure(run))
        found = [fit for fit in fits if fit]
        least = self._best(found).error
        return min((f for f in found if f.error <= least / GAIN), key=lambda f: f.fraction.n)

    def _middle(self, poles: Array) -> float:
        """Arnoldi keeps the poles' digits only if they lie on both sides of 1."""
        sizes = np.abs(poles[np.isfinite(poles) & (poles != 0)])
        return (
            float(np.sqrt(min(sizes.min(), self.scale) * self.scale)) if len(sizes) else self.scale
        )

    def _run(self, poles: ArrayLike, degree: int) -> _Run | None:
        """From these poles, and more at infinity."""
        poles = np.asarray(poles, complex)
        scale = self._middle(poles)
        # Where the space is the whole of it, no pole would move, and a polynomial has no grid.
        fresh = -1j if degree + 1 >= len(self.vectors) else INFINITY
        start = np.append(_times(poles, 1 / scale), np.full(degree - 1 - len(poles), fresh))
        operator = ScaledOperator(self.operator, scale)
        try:
            found = run_rkfit(
                operator, self.apply_block, self.vectors[:, 0], start, self.budget, 1e-14
            )
        except Breakdown:
            return None
        return _Run(*found, scale)

    def _measure(self, run: _Run) -> _Fit | None:
        iterate, history, scale = run
        size = float(np.linalg.norm(self.images[:, 0]))
        fitted = iterate.space.basis @ iterate.coefficients

        space = iterate.space

        def misfit(fraction: ContinuedFraction) -> tuple[float, Array]:
            unscaled = fraction.rescaled(scale, 1)
            lacking = fitted - apply_fraction(unscaled, self.operator, self.vectors[:, 0])
            return float(np.linalg.norm(lacking)) / size, space.basis.conj().T @ lacking

        allowed = max(1e-3 * min(history), 1e-14)
        converted = convert(space.H, space.K, iterate.coefficients, misfit, allowed)
        if converted is None:
            return None
        fraction = converted[0].rescaled(scale, 1)
        found = np.transpose([apply_fraction(fraction, self.operator, v) for v in self.vectors.T])
        sizes = np.linalg.norm(self.images, axis=0)
        errors = (np.linalg.norm(found - self.images, axis=0) / sizes).tolist()
        named = {"training": errors[0], "fresh": max(errors[1:])}
        return _Fit(fraction, named, history, converted[1]) if np.all(np.isfinite(errors)) else None

    @staticmethod
    def _best(fits: list[_Fit]) -> _Fit:
        if not fits:
            raise RkfdError(
                "no fit has a grid. A grid's r(λ) grows like λ, so F must not be a constant "
                "multiple of the identity, and v must not be an eigenvector of A."
            )
        return min(fits, key=lambda fit: fit.error)


def returned(name: str, value: ArrayLike, size: int) -> Array:
    try:
        return checked_field(value, size)
    except InputError as error:
        raise InputError(f"{name} returned a bad result: {error}") from None
