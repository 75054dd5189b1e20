"""The search for a degree by RKFIT on one vector, checked on fresh random vectors."""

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
SETTLING = 1e-6  # below this error, the search ends after `RESTING` degrees without progress
RESTING = 4
LOPSIDED = 1e3  # poles so far to one side of the scale are worth a second run
PROGRESS_RATIO = 0.7  # a degree that keeps more of the error than this has not helped


@dataclass(frozen=True)
class _Fit:
    """A grid, its `training` and `fresh` errors, RKFIT's errors, and the conversion's bits."""

    fraction: ContinuedFraction
    errors: dict[str, float]
    history: list[float]
    bits: int

    @property
    def error(self) -> float:
        return max(self.errors.values())


class _Run(NamedTuple):
    """The outcome of RKFIT at one degree, before it is converted to a grid."""

    iterate: Iterate  # the best one, for the operator A/scale
    history: list[float]  # the relative error on the training vector at each iteration
    scale: float

    @property
    def poles(self) -> Array:
        """The fit's poles, for the unscaled operator A."""
        return _scaled_poles(self.iterate.poles, self.scale)

    @property
    def degree(self) -> int:
        return self.iterate.degree

    @property
    def error(self) -> float:
        """The relative error of the best iterate on the training vector."""
        return min(self.history)


def _scaled_poles(poles: Array, factor: float) -> Array:
    """Return complex `poles` times a real `factor`, with infinite poles left infinite.

    The real and imaginary parts are scaled separately, since a complex product would give NaN.
    """
    return (np.ascontiguousarray(poles).view(float) * factor).view(complex)


def _degree_step(runs: list[_Run], tol: float) -> int:
    """Return by how much to raise the degree after these `runs`, which is at least 1.

    It goes a third of the way to `tol` at the recent rate of convergence, since that rate may rise,
    and adds at most about a quarter to the degree.
    """
    last, before = runs[-1], runs[max(len(runs) - 3, 0)]
    if not tol < last.error < PROGRESS_RATIO * before.error:
        return 1
    rate = np.log(before.error / last.error) / (last.degree - before.degree)
    return int(np.clip(np.log(last.error / tol) / rate / 3, 1, 1 + last.degree // 4))


class VectorFitter:
    """Fits grids so that r(A)v ≈ F·v, using only products with F and shifted solves with A.

    `F` is a function or a matrix, `operator` is A, and `vector` is the training vector v, of shape
    (N,). `random` draws the fresh vectors on which fits are checked. `max_iterations` limits
    RKFIT's pole relocations at each degree.
    """

    def __init__(
        self,
        F: Sparse,
        operator: Operator,
        vector: Array,
        random: np.random.Generator,
        max_iterations: int,
    ) -> None:
        self.apply = F if callable(F) else F.__matmul__
        self.operator, self.max_iterations = operator, max_iterations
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
        """Return F times each column of `block`, whose shape is (N, columns)."""
        columns = [checked_output("F", self.apply(column.copy()), len(block)) for column in block.T]
        return np.column_stack(columns)

    def at_most(self, n: int) -> _Fit:
        """Return the best fit of degree n or a little below.

        The degree is lowered while the conversion to a grid fails, or more than doubles the error.
        """
        fits = []
        for degree in range(n, 0, -1):
            run = self._run(np.empty(0, complex), degree)
            if run and not 1 / LOPSIDED < self._scale_for(run.poles) / run.scale < LOPSIDED:
                again = self._run(run.poles, degree)
                run = again if again and again.error < run.error else run
            fit = run and self._measure(run)
            fits += [fit] if fit else []
            faithful = fit and fit.errors["training"] <= 2 * min(fit.history) + 1e-12
            if faithful or len(fits) > 4:
                break
        return self._best(fits)

    def search(self, tol: float, highest: int) -> _Fit:
        """Return the first fit that meets `tol`, raising the degree up to `highest`.

        Each degree starts from the poles of the one before. If the error stops falling first, the
        result is the shortest grid whose error is near the least.
        """
        runs: list[_Run] = []
        fits: list[_Fit | None] = []
        degree, last_progress, best = 1, 0, np.inf
        while degree <= highest:
            run = self._run(runs[-1].poles if runs else [], degree)
            if run is None:
                break
            runs.append(run)
            fit = self._measure(run) if run.error <= tol else None
            if fit and fit.error <= tol:
                return fit
            fits.append(fit)
            error = fit.error if fit else run.error
            if error < PROGRESS_RATIO * best:
                last_progress, best = degree, error
            # Before it resolves every resonance, a fit may rest for long.
            patience = 1 if run.error < 1e-13 else RESTING if best < SETTLING else 10 + degree // 2
            if degree - last_progress >= patience:
                break
            degree = min(degree + _degree_step(runs, tol), max(highest, degree + 1))
        # The runs that came near the best error are measured, the shortest first.
        ranked = sorted(runs, key=lambda run: (max(run.error, best / PROGRESS_RATIO), run.degree))
        for run in ranked[:RESTING]:
            fits.append(self._measure(run))
        converted = [fit for fit in fits if fit]
        least = self._best(converted).error
        return min(
            (f for f in converted if f.error <= least / PROGRESS_RATIO), key=lambda f: f.fraction.n
        )

    def _scale_for(self, poles: Array) -> float:
        """Return the factor by which to divide A for a run of RKFIT from these poles.

        Arnoldi keeps the poles' digits only if their sizes lie on both sides of 1. So this is the
        geometric mean of the smallest pole's size and `self.scale`, but at most the latter.
        """
        sizes = np.abs(poles[np.isfinite(poles) & (poles != 0)])
        return (
            float(np.sqrt(min(sizes.min(), self.scale) * self.scale)) if len(sizes) else self.scale
        )

    def _run(self, poles: ArrayLike, degree: int) -> _Run | None:
        """Run RKFIT at `degree`, or return None if it breaks down.

        It starts from `poles`, padded to degree − 1 with poles at infinity.
        """
        poles = np.asarray(poles, complex)
        scale = self._scale_for(poles)
        # Where the space is the whole of it, no pole would move, and a polynomial has no grid.
        new_pole = -1j if degree + 1 >= len(self.vectors) else INFINITY
        start = np.append(
            _scaled_poles(poles, 1 / scale), np.full(degree - 1 - len(poles), new_pole)
        )
        operator = ScaledOperator(self.operator, scale)
        try:
            outcome = run_rkfit(
                operator, self.apply_block, self.vectors[:, 0], start, self.max_iterations, 1e-14
            )
        except Breakdown:
            return None
        return _Run(*outcome, scale)

    def _measure(self, run: _Run) -> _Fit | None:
        """Convert a run to a grid, and measure it on the training and the fresh vectors.

        Returns None if it has no grid, or if the errors are not finite.
        """
        iterate, history, scale = run
        size = float(np.linalg.norm(self.images[:, 0]))
        fitted = iterate.space.basis @ iterate.coefficients

        space = iterate.space

        def misfit(fraction: ContinuedFraction) -> tuple[float, Array]:
            """Return a grid's relative distance from the fit, and the residual in the basis."""
            unscaled = fraction.rescaled(scale, 1)
            residual = fitted - apply_fraction(unscaled, self.operator, self.vectors[:, 0])
            return float(np.linalg.norm(residual)) / size, space.basis.conj().T @ residual

        allowed = max(1e-3 * min(history), 1e-14)
        converted = convert(space.H, space.K, iterate.coefficients, misfit, allowed)
        if converted is None:
            return None
        fraction = converted[0].rescaled(scale, 1)
        grid_images = np.transpose(
            [apply_fraction(fraction, self.operator, v) for v in self.vectors.T]
        )
        sizes = np.linalg.norm(self.images, axis=0)
        errors = (np.linalg.norm(grid_images - self.images, axis=0) / sizes).tolist()
        named = {"training": errors[0], "fresh": max(errors[1:])}
        return _Fit(fraction, named, history, converted[1]) if np.all(np.isfinite(errors)) else None

    @staticmethod
    def _best(fits: list[_Fit]) -> _Fit:
        """Return the fit with the least error, or raise `RkfdError` if there is none."""
        if not fits:
            raise RkfdError(
                "no fit has a grid. A grid's r(λ) grows like λ, so F must not be a constant "
                "multiple of the identity, and v must not be an eigenvector of A."
            )
        return min(fits, key=lambda fit: fit.error)


def checked_output(name: str, value: ArrayLike, size: int) -> Array:
    """Return what the user's function `name` gave, as a complex vector of shape (size,).

    Another shape, or a value that is not finite, raises `InputError`.
    """
    try:
        return checked_field(value, size)
    except InputError as error:
        raise InputError(f"{name} returned a bad result: {error}") from None
