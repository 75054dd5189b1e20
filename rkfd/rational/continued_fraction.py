"""The Stieltjes continued fraction (3.2) of the paper, whose coefficients are a grid's steps."""

from dataclasses import dataclass

import numpy as np

from rkfd.arrays import EPS, Array

CHUNK = 8192  # points that are evaluated at a time, so that the work arrays stay in cache
# A grid whose cells differ in size by more than this factor is rescaled before a solve. An LU that
# pivots by size, as SciPy's does, loses up to half the digits that the cells span.
GRADED_SPREAD = 1e8
# The largest step, or inverse of one. The rest of a double's range is left for units and λ.
LARGEST = 1e250


@dataclass(frozen=True, eq=False)
class ContinuedFraction:
    """The function r(λ) = dual[0]·λ + 1/(primal[0] + 1/(dual[1]·λ + … + 1/primal[n−1])).

    It is the Dirichlet-to-Neumann function of a three-point grid with n nodes. `primal` holds the n
    complex distances from each node to the next, and `dual` the n sizes of the nodes' cells.
    """

    primal: Array
    dual: Array

    @property
    def n(self) -> int:
        """The degree of r, which is the number of the grid's nodes."""
        return len(self.primal)

    @property
    def is_valid(self) -> bool:
        """Whether every step is far enough from both zero and overflow to compute with."""
        sizes = np.abs(np.concatenate([self.primal, self.dual]))
        return bool(np.all((sizes > 1 / LARGEST) & (sizes < LARGEST)))

    @property
    def spread(self) -> float:
        """The modulus of the largest cell divided by that of the smallest."""
        sizes = np.abs(self.dual[self.dual != 0]).tolist() or [1.0]
        return max(sizes) / min(sizes)

    @property
    def scales(self) -> Array:
        """The n factors on the nodes' rows and columns that balance the matrix of a graded grid.

        They are √|dual[0]/dual[j]|, or all 1 if the cells are alike enough to need no balancing.
        """
        if self.spread <= GRADED_SPREAD or not np.all(self.dual):
            return np.ones(self.n)
        return np.sqrt(abs(self.dual[0])) / np.sqrt(np.abs(self.dual))

    def rescaled(self, argument: float, value: float) -> "ContinuedFraction":
        """Return the fraction of the function λ ↦ value·r(λ/argument), as for a change of units."""
        return ContinuedFraction(self.primal / value, self.dual * (value / argument))

    def evaluate(self, points: Array) -> Array:
        """Return r(λ) for a 1-D array of points λ. The value at a pole is not finite."""
        values = np.empty(len(points), complex)
        with np.errstate(all="ignore"):
            for start in range(0, len(points), CHUNK):
                chunk = slice(start, start + CHUNK)
                values[chunk] = self._sweep(points[chunk].astype(complex))
        return values

    def _sweep(self, points: Array) -> Array:
        """Return r(λ) for one chunk of complex points, as the flux over the field at node 0."""
        from scipy.linalg.blas import zaxpy  # one pass over memory, where NumPy makes two

        # March the field and its flux in from the far end: division is the slow operation.
        field, flux = np.zeros_like(points), np.ones_like(points)
        work = np.empty_like(points)
        steps = zip(self.primal[::-1].tolist(), self.dual[::-1].tolist(), strict=True)
        for done, (primal, dual) in enumerate(steps):
            if done % 8 == 7:  # against overflow
                size = 1 / (np.abs(flux) + 1e-300)
                field *= size
                flux *= size
            field = zaxpy(flux, field, len(points), primal)
            flux = zaxpy(np.multiply(field, points, out=work), flux, len(points), dual)
        return flux / field

    def evaluate_extended(self, points: Array) -> Array:
        """Return r(λ) in the precision of `points`, which may be long doubles."""
        with np.errstate(all="ignore"):
            values = np.full_like(points + 0j, np.inf)
            for primal, dual in zip(self.primal[::-1], self.dual[::-1], strict=True):
                values = dual * points + 1 / (primal + 1 / values)
        return values

    def rounding_error(self, points: Array) -> Array:
        """Return, for each point λ, a first-order bound on |Δr| if every step is rounded once."""
        errors = np.empty(len(points))
        with np.errstate(all="ignore"):
            for start in range(0, len(points), CHUNK):
                chunk = slice(start, start + CHUNK)
                field = self.node_values(points[chunk])
                drops = np.diff(field, axis=0, append=0)
                errors[chunk] = np.abs(points[chunk]) * (np.abs(self.dual) @ np.abs(field) ** 2)
                errors[chunk] += (1 / np.abs(self.primal)) @ np.abs(drops) ** 2
        return EPS / 2 * np.nan_to_num(errors, nan=np.inf, posinf=np.inf)

    def node_values(self, points: Array) -> Array:
        """Return the field u_0 … u_{n−1} on the grid's nodes for each λ, as n × len(points).

        It solves the three-point scheme (3.1) of the paper, with u_0 = 1 and u_n = 0.
        """
        ratios = np.ones((self.n, len(points)), complex)
        admittance = self.dual[-1] * points + 1 / self.primal[-1]
        for j in range(self.n - 1, 0, -1):
            ratios[j] = 1 / (1 + self.primal[j - 1] * admittance)
            admittance = self.dual[j - 1] * points + admittance * ratios[j]
        return np.cumprod(ratios, axis=0)
