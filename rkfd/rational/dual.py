"""The dual of the minimax problem: for any weights w ≥ 0, a lower bound and a function near it.

With s = `Samples.weights`, every p/q of type (n, n − 1) has a largest error whose square is at
least the minimum of the quotient Σ w·s²·|f·q − p|² / Σ w·|q|². For a chordal error of radius c, its
denominator has |q|² + |p/c|². See Zhang, Yang, Yang and Zhang, *A convex dual problem for the
rational minimax approximation and Lawson's iteration*.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg.blas import zgemv, zherk
from scipy.linalg.lapack import zgeqrf, zpotrf, zpotrs, ztrtrs, zungqr

from rkfd.arrays import Array
from rkfd.rational.arnoldi import INFINITY, Breakdown, rational_arnoldi
from rkfd.rational.operators import DiagonalOperator
from rkfd.rational.rkfit import Iterate
from rkfd.rational.samples import Samples
from rkfd.rational.tall import gram, split_off, triangle

MOST_SWEEPS = 30  # of the inverse iteration that finds the minimiser
# That iteration ends when a sweep gains less than this share, which is about the error that it
# leaves.
LEAST_SWEEP_GAIN = 1e-3
SINGLE_PRECISION_FROM = 64  # from this degree, the Gram matrix is formed in single precision
# Single precision is kept while each Cholesky pivot is at least this share of its column's norm, so
# that under four of its seven digits are lost.
LEAST_PIVOT = 0.02


@dataclass(frozen=True, eq=False)
class DualSolution:
    """The p/q that minimises the quotient for one set of weights, and the bound that it gives."""

    # On each sample's weight w, relative to the weights that the basis was built with.
    factors: Array
    level: float  # the square root of the minimum: a lower bound on any function's largest error
    vector: Array  # the 2n + 1 unknowns, from which a later solve can start
    combination: Array  # the n coordinates of the denominator q in the search basis V
    difference: Array  # f − p/q at each sample
    errors: Array  # the weighted error at each sample
    masses: Array  # each sample's share of the quotient's denominator


class Dual:
    """Minimises Σ w·s²·|f·q − p|² / Σ w·|q|² over p and q, on one rational Krylov basis.

    The weights w may differ by factors from those that the basis was built with. The unknowns are
    the 2n + 1 coordinates of the residual f·q − p in an orthonormal basis, so the normal equations
    stay accurate however small the error is.
    """

    def __init__(self, samples: Samples, iterate: Iterate) -> None:
        """Build an orthonormal basis for the residuals f·q − p, from a fit to these samples."""
        self.samples, self.iterate, n = samples, iterate, iterate.degree
        packed, reflectors, *_ = zgeqrf(iterate.outside, lwork=64 * n)
        self._triangle = np.asfortranarray(np.triu(packed[:n]))
        outside = zungqr(packed, reflectors, lwork=64 * n, overwrite_a=1)[0]
        self._columns = np.empty((len(outside), 2 * n + 1), complex, order="F")
        self._columns[:, :n], self._columns[:, n:] = outside, iterate.space.basis
        self._single = (
            np.ascontiguousarray(self._columns.astype(np.complex64))
            if n >= SINGLE_PRECISION_FROM
            else None
        )
        self._work = np.empty_like(self._columns if self._single is None else self._single)
        self._search = self._columns[:, n : 2 * n]
        self._values = samples.values / samples.value_scale
        self._weights = samples.weights * samples.value_scale
        self._radii = None if samples.chord is None else samples.chord / samples.value_scale
        self._denominator_weights = self._weights**-2.0
        if self._radii is not None:
            self._denominator_weights = self._denominator_weights / (
                1 + np.abs(self._values / self._radii) ** 2
            )

    def solve(self, factors: Array | None = None, start: Array | None = None) -> DualSolution:
        """Minimise the quotient, with each sample's weight in the basis times its `factors`.

        The inverse iteration begins at `start`, the `vector` of an earlier solution, or else at the
        poles of the basis. Raises `Breakdown` if the fit is exact or the weights are too uneven.
        """
        n, cholesky = self.iterate.degree, None
        if factors is None:
            factors = np.ones(len(self._values))
        else:
            cholesky = self._cholesky(factors)
        vector = np.append(self._triangle[:, 0], np.zeros(n + 1)) if start is None else start
        sample_weights, level = factors * self._denominator_weights, np.inf
        combination, q, residual = self._evaluate(vector, with_residual=self._radii is not None)
        for _ in range(MOST_SWEEPS):
            gradient = self._adjoint(sample_weights, q, residual)
            vector = gradient if cholesky is None else zpotrs(cholesky, gradient)[0]
            size = np.linalg.norm(vector)
            numerator, vector = np.vdot(vector, gradient).real / size**2, vector / size
            combination, q, residual = self._evaluate(vector, with_residual=self._radii is not None)
            masses = sample_weights * self._sizes(q, residual)
            last, level = level, np.sqrt(numerator / masses.sum())
            if not level < (1 - LEAST_SWEEP_GAIN) * last:
                break
        residual = zgemv(1, self._columns, vector) if residual is None else residual
        if self._single is not None:  # the quotient itself must not be rough
            level = np.sqrt(factors @ np.abs(residual) ** 2 / masses.sum())
        difference = residual / q * self.samples.value_scale
        errors = self.samples.errors(difference)
        if not np.isfinite(level + errors.sum()):
            raise Breakdown("the fit is exact, or a pole is on a sample")
        return DualSolution(
            factors, level, vector, combination, difference, errors, masses / masses.sum()
        )

    def _cholesky(self, factors: Array) -> Array:
        """Return the Cholesky factor of the residual basis's Gram matrix, weighted by `factors`.

        This is most of a large step's cost, so single precision is used until it proves too
        inaccurate. Raises `Breakdown` if the matrix is not positive definite in double precision.
        """
        roots = np.sqrt(factors)
        if self._single is not None:
            matrix = gram(self._single, roots, self._work)
            cholesky, failed = zpotrf(matrix, clean=0)
            least = LEAST_PIVOT * np.sqrt(matrix.diagonal().real)
            if not failed and np.all(cholesky.diagonal().real >= least):
                return cholesky
            self._single, self._work = None, np.empty_like(self._columns)
        np.multiply(self._columns.T.view(float), roots.repeat(2), out=self._work.T.view(float))
        cholesky, failed = zpotrf(zherk(1, self._work, trans=2), overwrite_a=1, clean=0)
        if failed:
            raise Breakdown("the weights are too uneven")
        return cholesky

    def _evaluate(self, vector: Array, with_residual: bool) -> tuple[Array, Array, Any]:
        """Turn the 2n + 1 unknowns `vector` into the denominator q and the residual f·q − p.

        Returns the n coordinates of q in the search basis, q at each sample, and the residual at
        each sample. The last is None unless `with_residual`.
        """
        combination = ztrtrs(self._triangle, vector[: self.iterate.degree])[0]
        residual = zgemv(1, self._columns, vector) if with_residual else None
        return combination, zgemv(1, self._search, combination), residual

    def _sizes(self, q: Array, residual: Array) -> Array:
        """Return each sample's unweighted term in the denominator of the dual's quotient.

        That is |q|², plus |p/c|² for a chordal error of radius c. `residual` is f·q − p at the
        samples, and is only used for a chordal error.
        """
        sizes = q.real**2 + q.imag**2
        if self._radii is None:
            return sizes
        return sizes + np.abs((self._values * q - residual) / self._radii) ** 2

    def _adjoint(self, sample_weights: Array, q: Array, residual: Array) -> Array:
        """Return the gradient of the quotient's denominator with respect to the 2n + 1 unknowns.

        The denominator is Σ sample_weights·(|q|² + |p/c|²), with the second term only for a chordal
        error of radius c. `q` and `residual` = f·q − p are given at the samples.
        """
        n, load = self.iterate.degree, sample_weights * q
        gradient = np.zeros(2 * n + 1, complex)
        if self._radii is not None:
            p = sample_weights * (self._values * q - residual) / self._radii**2
            gradient, load = zgemv(-1, self._columns, p, trans=2), load + self._values.conj() * p
        gradient[:n] += ztrtrs(self._triangle, zgemv(1, self._search, load, trans=2), 0, 2)[0]
        return gradient


def lower_bound(samples: Samples, weights: Array, poles: Array) -> tuple[float, Array]:
    """Return an error that no function of degree len(poles) + 1 can beat on these samples.

    It is the value of the dual problem for w = weights/|Π(λ − poles)|², computed as a smallest
    singular value. `weights` has one entry ≥ 0 for each sample, and `poles` are in units of
    `samples.point_scale`. The second result is each sample's share of the minimiser's squared norm.
    With too few nonzero weights the bound is 0.
    """
    n, values, roots = len(poles) + 1, samples.values, np.sqrt(weights)
    if np.count_nonzero(weights) <= 2 * n:
        return 0.0, roots
    operator = DiagonalOperator(samples.scaled_points)
    start = roots * (samples.weights if samples.chord is None else 1)
    P = rational_arnoldi(operator, start, np.append(poles, INFINITY)).basis
    if samples.chord is None:
        Q = _orthonormal(P[:, :n] / samples.weights[:, None])
        matrix = Q * (samples.weights * values)[:, None]
        for _ in range(2):
            _, matrix = split_off(P, matrix)
    else:
        Q = _orthonormal(P[:, :n] * samples.chord[:, None])
        factor = 2 / np.hypot(samples.chord, np.abs(values))
        matrix = np.hstack([Q * (factor * values)[:, None], P * -(factor * samples.chord)[:, None]])
    _, sizes, right = np.linalg.svd(triangle(matrix))
    vector = right[-1].conj()
    shares = np.abs(Q @ vector[:n]) ** 2
    if samples.chord is not None:
        shares += np.abs(P @ vector[n:]) ** 2
    return float(sizes[-1]), shares


def _orthonormal(matrix: Array) -> Array:
    """Return an orthonormal basis of the columns of a matrix whose rows differ widely in size.

    With the largest rows first, Householder's QR is accurate in the small ones too.
    """
    order = np.argsort(-np.abs(matrix[:, 0]))
    return np.linalg.qr(matrix[order])[0][np.argsort(order)]
