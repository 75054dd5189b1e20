"""RKFIT for any F that is known only through products."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rkfd import limits
from rkfd.arrays import Array, Sparse
from rkfd.exceptions import InputError, RkfdError
from rkfd.fitting.settings import DEFAULT_TOL
from rkfd.problems.guide.grid import Grid
from rkfd.problems.guide.problem import checked_field
from rkfd.problems.guide.result import Details, Result
from rkfd.rational.arnoldi import INFINITY, Breakdown
from rkfd.rational.continued_fraction import ContinuedFraction
from rkfd.rational.conversion import convert
from rkfd.rational.operators import MatrixOperator, Operator, ScaledOperator
from rkfd.rational.partial_fractions import apply_fraction
from rkfd.rational.rkfit import Iterate, run_rkfit
from rkfd.transverse.grading import penalised_rows
from rkfd.transverse.pencil import Pencil, check_mass, checked_matrix

FRESH_VECTORS = 3
ROUTE = "matrix-free; the errors are measured on vectors, and do not bound a single mode"
DENSE = 0.2  # share of entries from which a dense solve beats a sparse one
GAIN = 0.7  # a degree that keeps more of the error than this has not helped


@dataclass(frozen=True)
class ShiftedOperator:
    """A square matrix A as two functions, for `rkfit`.

    Parameters
    ----------
    size : int
    product : callable
        v ↦ A·v, for a complex vector of shape (size,).
    shifted_solve : callable
        (σ, v) ↦ (A − σI)⁻¹·v, for a complex σ.

    Examples
    --------
    >>> d = np.linspace(1, 100, 500)
    >>> A = rkfd.ShiftedOperator(500, lambda v: d * v, lambda shift, v: v / (d - shift))
    >>> rkfd.rkfit(lambda v: np.sqrt(d) * v, A, n=6).errors["fresh"] < 1e-6
    True
    """

    size: int
    product: Callable[[Array], Array]
    shifted_solve: Callable[[complex, Array], Array]


def rkfit(
    F: Callable[[Array], ArrayLike] | Sparse | Array,
    A: ShiftedOperator | Sparse | Array,
    vector: ArrayLike | None = None,
    *,
    n: int | None = None,
    tol: float | None = None,
    mass: Sparse | Array | None = None,
    max_iterations: int = 30,
    seed: int = 0,
) -> Result:
    """Fit r of type (n, n − 1) so that ‖Fv − r(A)v‖₂ is least, without any eigenvalue.

    This is Algorithm 4.1 of Druskin, Güttel and Knizhnerman (2022). The poles start at infinity,
    and move until the error changes by less than 1 %.

    Parameters
    ----------
    F : callable or matrix
        A linear map of complex vectors of shape (N,).
    A : sparse or dense matrix of shape (N, N), or ShiftedOperator
    vector : array_like, shape (N,), optional
        v. The default is random.
    n, tol : optional
        The degree, or the error to reach on fresh vectors. The default is tol=1e-6.
    mass : matrix, optional
        The operator is then mass⁻¹·A.
    max_iterations : int
        Of pole relocation, at each degree. The best iterate is kept.
    seed : int
        For the random vectors.

    Returns
    -------
    Result
        Its `errors` are `training`, on v, and `fresh`, the largest on three other random vectors.
        They are measured on the rounded steps, and do not bound a single mode.

    Raises
    ------
    InputError
        If a shape is wrong, a function returns NaN, or A has penalised rows.
    RkfdError
        If no fit has a grid, as when F is a multiple of the identity.

    Examples
    --------
    >>> d = np.linspace(1, 100, 200)
    >>> rkfd.rkfit(np.diag(np.sqrt(d)), np.diag(d), tol=1e-8).status
    'ok'
    """
    started = time.perf_counter()
    _check_aim(n, tol)
    if not (isinstance(max_iterations, int | np.integer) and max_iterations >= 0):
        raise InputError(f"max_iterations must be a whole number, not {max_iterations!r}.")
    operator, size = _as_operator(A, mass)
    random = np.random.default_rng(seed)
    vector = checked_field(random.standard_normal(size) if vector is None else vector, size)
    fitter = _Fitter(F, operator, vector, random, max_iterations)
    highest = min(limits.DEGREE, max(1, min((size + 1) // 2, size - 1)))
    if n is None:
        tol = tol or DEFAULT_TOL
        fit = fitter.search(tol, highest)
    else:
        fit = fitter.at_most(min(n, highest))
    missed = tol is not None and fit.error > tol
    smaller = n is not None and fit.fraction.n < n
    return Result(
        Grid(fit.fraction.primal, fit.fraction.dual),
        fit.errors,
        "not_reached" if missed else "ok",
        history=np.array(fit.history),
        route=ROUTE,
        seconds=time.perf_counter() - started,
        notes=(f"The data can use only {fit.fraction.n} of the {n} points.",) if smaller else (),
        warnings=(f"tol = {tol:g} was not reached: more points stopped helping.",)
        if missed
        else (),
        details=Details(fit.bits, operator=operator),
    )


def _check_aim(n: int | None, tol: float | None) -> None:
    if n is not None and tol is not None:
        raise InputError("give n or tol, not both.")
    if n is not None and not (isinstance(n, int | np.integer) and 1 <= n <= limits.DEGREE):
        raise InputError(f"n must be a whole number from 1 to {limits.DEGREE}, not {n!r}.")
    if tol is not None and not 0 < tol < 1:
        raise InputError(f"tol must lie between 0 and 1, not {tol!r}.")


def _as_operator(A: ShiftedOperator | Sparse, mass: Sparse | None) -> tuple[Operator, int]:
    if isinstance(A, ShiftedOperator):
        if mass is not None:
            raise InputError("a ShiftedOperator takes no mass. Put it inside the two functions.")
        return _Callbacks(A), A.size
    name = "A"
    try:
        matrix = checked_matrix(A)
        if mass is not None:
            name, mass = "mass", checked_matrix(mass)
            check_mass(Pencil(matrix, mass))
    except InputError as error:
        raise InputError(f"{name} {error}") from None
    if pinned := int(penalised_rows(matrix).sum()):
        raise InputError(
            f"A has {pinned:,} row(s) with a penalty on the diagonal, which would rule the 2-norm "
            "and hide every other mode. Remove those nodes from A, F and the mass."
        )
    dense = mass is None and matrix.nnz > DENSE * matrix.shape[0] ** 2
    return MatrixOperator(matrix.toarray() if dense else matrix, mass), matrix.shape[0]


@dataclass(frozen=True)
class _Callbacks:
    """The user's functions get copies, so that one that works in place does no harm."""

    user: ShiftedOperator

    def product(self, vector: Array) -> Array:
        return _returned("product", self.user.product(vector.copy()), len(vector))

    def shifted_solve(self, shift: complex, vector: Array) -> Array:
        solution = self.user.shifted_solve(complex(shift), vector.copy())
        return _returned("shifted_solve", solution, len(vector))


def _returned(name: str, value: ArrayLike, size: int) -> Array:
    try:
        return checked_field(value, size)
    except InputError as error:
        raise InputError(f"{name} returned a bad result: {error}") from None


@dataclass(frozen=True)
class _Fit:
    fraction: ContinuedFraction
    errors: dict[str, float]
    history: list[float]
    bits: int

    @property
    def error(self) -> float:
        return max(self.errors.values())


class _Fitter:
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
        # The poles of interest lie well below ‖A‖, and Arnoldi wants them on both sides of 1.
        self.scale = float(np.linalg.norm(operator.product(self.vectors[:, 1])))
        self.scale /= 10 * float(np.linalg.norm(self.vectors[:, 1]))
        if not (np.any(self.images[:, 0]) and self.scale > 0):
            raise InputError("F·v or A is zero, so there is nothing to fit.")

    def apply_block(self, block: Array) -> Array:
        columns = [_returned("F", self.apply(column.copy()), len(block)) for column in block.T]
        return np.column_stack(columns)

    def at_most(self, n: int) -> _Fit:
        """Degree n, or the highest below it that has a grid as good as its fit."""
        fits = []
        for degree in range(n, 0, -1):
            run = self._run(np.full(degree - 1, INFINITY))
            fit = run and self._measure(*run)
            fits += [fit] if fit else []
            faithful = fit and fit.errors["training"] <= 2 * min(fit.history) + 1e-12
            if faithful or len(fits) > 4:
                break
        return self._best(fits)

    def search(self, tol: float, highest: int) -> _Fit:
        """Raise the degree by one at a time, each from the poles of the one before."""
        poles = np.empty(0, complex)
        levels: list[float] = []
        fits: list[_Fit | None] = []
        best = None
        for degree in range(1, highest + 1):
            run = self._run(np.append(poles, np.full(degree - 1 - len(poles), INFINITY)))
            if run is None:
                break
            poles, level = run[0].poles, min(run[1])
            best = run if level < GAIN * min(levels, default=np.inf) else best
            levels.append(level)
            fits.append(self._measure(*run) if level <= tol else None)
            if fits[-1] and fits[-1].error <= tol:
                return fits[-1]
            patience = 1 if level < 1e-13 else 10 + degree // 2
            if len(levels) > patience and level > GAIN * levels[-1 - patience]:
                break
        fits.append(self._measure(*best) if best else None)
        return self._best([fit for fit in fits if fit])

    def _run(self, poles: Array) -> tuple[Iterate, list[float]] | None:
        operator = ScaledOperator(self.operator, self.scale)
        try:
            return run_rkfit(
                operator, self.apply_block, self.vectors[:, 0], poles, self.budget, 1e-14
            )
        except Breakdown:
            return None

    def _measure(self, iterate: Iterate, history: list[float]) -> _Fit | None:
        size = float(np.linalg.norm(self.images[:, 0]))
        fitted = iterate.space.basis @ iterate.coefficients

        space = iterate.space

        def misfit(fraction: ContinuedFraction) -> tuple[float, Array]:
            unscaled = fraction.rescaled(self.scale, 1)
            lacking = fitted - apply_fraction(unscaled, self.operator, self.vectors[:, 0])
            return float(np.linalg.norm(lacking)) / size, space.basis.conj().T @ lacking

        allowed = max(1e-3 * min(history), 1e-14)
        converted = convert(space.H, space.K, iterate.coefficients, misfit, allowed)
        if converted is None:
            return None
        fraction = converted[0].rescaled(self.scale, 1)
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
