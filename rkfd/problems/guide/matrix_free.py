"""RKFIT for any F that is known only through products."""

import time
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rkfd import limits
from rkfd.arrays import Array, Sparse
from rkfd.exceptions import InputError
from rkfd.fitting.settings import DEFAULT_TOL
from rkfd.problems.guide.grid import Grid
from rkfd.problems.guide.problem import checked_field
from rkfd.problems.guide.result import Details, Result
from rkfd.problems.guide.vector_fit import VectorFitter, checked_output
from rkfd.problems.report import misses_tol
from rkfd.rational.operators import MatrixOperator, Operator
from rkfd.threads import single_thread
from rkfd.transverse.grading import penalised_rows
from rkfd.transverse.pencil import Pencil, check_mass, checked_matrix

ROUTE = "matrix-free; the errors are measured on vectors, and do not bound a single mode"
DENSE = 0.2  # share of entries from which a dense solve beats a sparse one
THREADED_FROM = 2000  # rows: below this, more BLAS threads only wait for each other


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
    fitter = VectorFitter(F, operator, vector, random, max_iterations)
    highest = min(limits.DEGREE, max(1, min((size + 1) // 2, size - 1)))
    if n is None:
        tol = tol or DEFAULT_TOL
        with single_thread() if size < THREADED_FROM else nullcontext():
            fit = fitter.search(tol, highest)
    else:
        fit = fitter.at_most(min(n, highest))
    warnings: tuple[str, ...] = ()
    if tol is not None and fit.error > tol:
        warnings = (f"{misses_tol('The error', fit.error, tol)} More points stopped helping.",)
    smaller = n is not None and fit.fraction.n < n
    return Result(
        Grid(fit.fraction.primal, fit.fraction.dual),
        fit.errors,
        "not_reached" if warnings else "ok",
        history=np.array(fit.history),
        route=ROUTE,
        seconds=time.perf_counter() - started,
        notes=(f"The data can use only {fit.fraction.n} of the {n} points.",) if smaller else (),
        warnings=warnings,
        details=Details(fit.bits, operator=operator),
    )


def _check_aim(n: int | None, tol: float | None) -> None:
    """Raise `InputError` if both `n` and `tol` are given, or either is out of range."""
    if n is not None and tol is not None:
        raise InputError("give n or tol, not both.")
    if n is not None and not (isinstance(n, int | np.integer) and 1 <= n <= limits.DEGREE):
        raise InputError(f"n must be a whole number from 1 to {limits.DEGREE}, not {n!r}.")
    if tol is not None and not 0 < tol < 1:
        raise InputError(f"tol must lie between 0 and 1, not {tol!r}.")


def _as_operator(A: ShiftedOperator | Sparse, mass: Sparse | None) -> tuple[Operator, int]:
    """Return the `Operator` for mass⁻¹·A and its size, or raise `InputError` if either is bad.

    Without a mass, a diagonal or a nearly full matrix gets a quicker shifted solve.
    """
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
    pinned = int(penalised_rows(matrix).sum())
    if pinned:
        raise InputError(
            f"A has {pinned:,} row(s) with a penalty on the diagonal, which would dominate the "
            "2-norm and hide every other mode. Remove those nodes from A, F and the mass."
        )
    if mass is None and matrix.nnz == np.count_nonzero(matrix.diagonal()):
        return _Diagonal(matrix), matrix.shape[0]
    dense = mass is None and matrix.nnz > DENSE * matrix.shape[0] ** 2
    return MatrixOperator(matrix.toarray() if dense else matrix, mass), matrix.shape[0]


class _Diagonal(MatrixOperator):
    """The operator of a diagonal matrix, whose shifted solve is a division."""

    def shifted_solve(self, shift: complex, vector: Array) -> Array:
        return vector / (self.matrix.diagonal() - shift)


@dataclass(frozen=True)
class _Callbacks:
    """A user's `ShiftedOperator` as an `Operator`, with what it returns checked.

    Its functions get copies, so that one that works in place does no harm.
    """

    user: ShiftedOperator

    def product(self, vector: Array) -> Array:
        return checked_output("product", self.user.product(vector.copy()), len(vector))

    def shifted_solve(self, shift: complex, vector: Array) -> Array:
        solution = self.user.shifted_solve(complex(shift), vector.copy())
        return checked_output("shifted_solve", solution, len(vector))
