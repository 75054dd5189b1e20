"""A grid with its measured errors, and what can be done with it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from rkfd.arrays import Array, Sparse
from rkfd.conventions import CONVENTIONS, in_convention
from rkfd.exceptions import InputError
from rkfd.fitting.proof import Proof
from rkfd.problems.guide.exterior_field import field_beyond
from rkfd.problems.guide.grid import Grid
from rkfd.problems.guide.problem import Problem, checked_field
from rkfd.problems.report import decibels
from rkfd.rational.continued_fraction import ContinuedFraction
from rkfd.rational.operators import MatrixOperator, Operator
from rkfd.rational.partial_fractions import PartialFractions, apply_fraction, partial_fractions
from rkfd.sparse import sparse_solver
from rkfd.version import __version__


@dataclass(eq=False)
class Details:
    """What rkfd keeps with a result, apart from its public members, in its time convention."""

    bits: int = 0  # the precision in which the fit was converted to steps
    rough_poles: Array | None = None  # the fit's poles, from which the grid's own are refined
    fractions: PartialFractions | None = None  # the poles and residues, if they are known already
    operator: Operator | None = None  # of a matrix-free fit
    version: str = __version__  # of the rkfd that fitted it
    proof: Proof = field(default_factory=Proof)  # under exp(+iwt)
    stopped: str = ""  # why the search ended early, if it did


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A grid with its measured errors. Call it to evaluate r(λ), for a number or any array.

    `fit`, `rkfit` and `load` make one. Every complex number in it follows `time_convention`.

    Attributes
    ----------
    grid : Grid
        The steps; `n` is their count.
    status : str
        "ok", or "not_reached" if `tol` was missed or the search for a given `n` was ended early.
    errors : dict
        `worst_mode`, `l2` and `reflection`; if any, `training`, `worst_vector`, `fresh` and
        `operator_bound`.
    problem : Problem or None
        None for a matrix-free fit.
    history : ndarray, shape (iterations + 1,)
        The error on the samples at each step of the last run.
    route : str
        How the spectrum was found, and what an error on it means.
    condition : float
        The condition number of the eigenvectors.
    seconds : float
    notes, warnings : tuple of str
        What the command line prints. The library prints nothing.

    Examples
    --------
    >>> result = rkfd.fit({"N": 50, "h": 0.02, "k_inf": 9}, n=8)
    >>> eigenvalue = result.problem.eigenvalues()[1]
    >>> bool(abs(result(eigenvalue) / result.problem.dtn(eigenvalue) - 1) < 1e-5)
    True
    """

    grid: Grid
    errors: Mapping[str, float]
    status: str
    problem: Problem | None = None
    history: Array = field(default_factory=lambda: np.empty(0))
    route: str = ""
    condition: float = 1.0
    seconds: float = 0.0
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    details: Details = field(default_factory=Details)

    @property
    def n(self) -> int:
        """The number of grid points."""
        return self.grid.n

    @property
    def time_convention(self) -> str:
        """The convention of every complex number here: "exp(+iwt)" or "exp(-iwt)"."""
        return self.problem.time_convention if self.problem else CONVENTIONS[0]

    @property
    def k_inf(self) -> complex | None:
        """The wave number in A = T − k_inf²·I; None for a matrix-free fit."""
        if self.problem is None:
            return None
        return in_convention(complex(self.problem.guide.k_inf), self.time_convention)

    @property
    def density(self) -> float | complex | None:
        """The density at the cut, for which r is −u′(0)/u(0). Divide r by it for ∇·(∇u/ρ).

        It is 1 where none is given. It is None only for a file from rkfd 0.2 or earlier whose
        profile can no longer be read.
        """
        density = self.problem.guide.density if self.problem else 1.0
        if density is None:
            return None
        return (
            in_convention(complex(density), self.time_convention)
            if density.imag
            else float(density.real)
        )

    @property
    def fewest_possible(self) -> int | None:
        """A proved lower bound on the points that meet `tol`. None with no `tol`, or for `l2`."""
        return self.details.proof.fewest_possible

    @property
    def least_error(self) -> float | None:
        """A proved lower bound on the `worst_mode` of any grid of n points. None for `l2`."""
        return self.details.proof.least_error

    @property
    def reflection_db(self) -> float | None:
        """20·log₁₀ of the reflection error; None if no mode propagates."""
        return decibels(self.errors.get("reflection", 0.0))

    @property
    def poles(self) -> Array:
        """The n − 1 poles of r, smallest first."""
        return self._fractions.poles

    @property
    def residues(self) -> Array:
        """The residue at each of `poles`."""
        return self._fractions.residues

    @property
    def polynomial(self) -> Array:
        """r(λ) = polynomial[0] + polynomial[1]·λ + Σ residues/(λ − poles)."""
        return self._fractions.polynomial

    def __call__(self, points: ArrayLike) -> Array:
        return self.grid(points)

    def __repr__(self) -> str:
        errors = ", ".join(f"{name}={value:.2e}" for name, value in self.errors.items())
        return f"Result(n={self.n}, status={self.status!r}, {errors})"

    def apply_dtn(
        self, vector: ArrayLike, matrix: Sparse | None = None, mass: Sparse | None = None
    ) -> Array:
        """b = r(A)·u₀: the Neumann data −u′(0) for a boundary field.

        Parameters
        ----------
        vector : array_like, shape (N,)
            u₀.
        matrix, mass : sparse or dense, shape (N, N), optional
            Use A = mass⁻¹·matrix, by sparse solves, in place of the fit's operator. `matrix`
            includes −k_inf²·mass. A grid for `intervals` needs it.

        Returns
        -------
        ndarray, shape (N,)

        Raises
        ------
        InputError
            If the vector has another shape, `mass` comes without `matrix`, or there is no operator.

        Examples
        --------
        >>> result = rkfd.fit({"N": 50, "h": 0.02, "k_inf": 9}, n=8)
        >>> result.apply_dtn(np.ones(50))[:1].round(2).imag
        array([8.96])
        """
        return self._apply(vector, matrix, mass, inverse=False)

    def apply_ntd(
        self, vector: ArrayLike, matrix: Sparse | None = None, mass: Sparse | None = None
    ) -> Array:
        """u₀ = r(A)⁻¹·b: the boundary field for Neumann data.

        Parameters
        ----------
        vector : array_like, shape (N,)
            b.
        matrix, mass : sparse or dense, shape (N, N), optional
            Use A = mass⁻¹·matrix, by sparse solves, in place of the fit's operator. `matrix`
            includes −k_inf²·mass. A grid for `intervals` needs it.

        Returns
        -------
        ndarray, shape (N,)

        Raises
        ------
        InputError
            If the vector has another shape, `mass` comes without `matrix`, or there is no operator.

        Examples
        --------
        >>> result = rkfd.fit({"N": 50, "h": 0.02, "k_inf": 9}, n=8)
        >>> np.allclose(result.apply_ntd(result.apply_dtn(np.ones(50))), 1)
        True
        """
        return self._apply(vector, matrix, mass, inverse=True)

    def grid_vectors(
        self, vector: ArrayLike, matrix: Sparse | None = None, mass: Sparse | None = None
    ) -> Array:
        """The fields u_0 … u_{n−1} on the grid's nodes.

        Parameters
        ----------
        vector : array_like, shape (N,)
            u₀.
        matrix, mass : sparse or dense, shape (N, N), optional
            Use A = mass⁻¹·matrix, by sparse solves, in place of the fit's operator. `matrix`
            includes −k_inf²·mass. A grid for `intervals` needs it.

        Returns
        -------
        ndarray, shape (n, N)

        Raises
        ------
        InputError
            If the vector has another shape, `mass` comes without `matrix`, or there is no operator.

        Examples
        --------
        >>> result = rkfd.fit({"N": 50, "h": 0.02, "k_inf": 9}, n=8)
        >>> result.grid_vectors(np.ones(50)).shape
        (8, 50)
        """
        if self._uses_modes(matrix, mass):
            return self._by_modes(self._fraction.node_values, vector)
        operator = self._chosen_operator(matrix, mass)
        if not isinstance(operator, MatrixOperator):
            raise InputError("grid_vectors needs A as a matrix. Pass matrix=A.")
        size = operator.matrix.shape[0]
        first = checked_field(vector, size)
        block = self.grid.block(operator.matrix, operator.mass)[size:]
        rest = (
            sparse_solver(block[:, size:])(-(block[:, :size] @ first)) if self.n > 1 else first[:0]
        )
        return np.append(first, rest).reshape(self.n, size) * self.grid.scales[:, None]

    def exterior_field(self, u0: ArrayLike, x: ArrayLike) -> Array:
        """The exact field in the medium that the grid replaces.

        Parameters
        ----------
        u0 : array_like, shape (N,)
            The field on the cut.
        x : array_like, shape (count,)
            Distances beyond the cut, in the config's unit of length. They may be in any order, and
            reach past the layers.

        Returns
        -------
        ndarray, shape (count, N)
            In an elastic layer, the field is minus the normal stress along x, which continues a
            fluid's pressure.

        Raises
        ------
        InputError
            If a shape is wrong, a distance lies behind a wall, or there is no field: the exterior
            is your own function, or the operator is given by intervals or is a box's side.

        Examples
        --------
        >>> result = rkfd.fit({"N": 50, "h": 0.02, "k_inf": 9, "scheme": "continuous"}, n=8)
        >>> field = result.exterior_field(np.ones(50), [0, 0.5])
        >>> field.shape, np.allclose(field[1], np.exp(-4.5j))
        ((2, 50), True)
        """
        if self.problem is None or not self.problem.guide.size:
            raise InputError(
                "exterior_field needs a guide with a particular operator, and this result has "
                "none. Fit a config with `N`, `eigenvalues` or a `matrix`."
            )
        guide, convention = self.problem.guide, self.time_convention
        boundary = in_convention(checked_field(u0, guide.size), convention)
        return in_convention(field_beyond(guide, boundary, x), convention)

    @property
    def _fraction(self) -> ContinuedFraction:
        """The grid's r as a continued fraction, in the result's time convention."""
        return ContinuedFraction(self.grid.primal, self.grid.dual)

    @cached_property
    def _fractions(self) -> PartialFractions:
        """The grid's r as partial fractions, which are computed unless `details` has them."""
        details = self.details
        return details.fractions or partial_fractions(self._fraction, details.rough_poles)

    def _uses_modes(self, matrix: Sparse | None, mass: Sparse | None) -> bool:
        """Return whether to work in the eigenvectors of the fit's operator, not by solves.

        That is so if they are known and the caller gave no `matrix`. A `mass` alone is refused.
        """
        if matrix is not None:
            return False
        if mass is not None:
            raise InputError(
                "`mass` goes with `matrix`. Give both, as in matrix=K, mass=M, where K includes "
                "−k_inf²·M; or give neither, for the operator of the fit."
            )
        return self.problem is not None and self.problem.guide.transverse.modes is not None

    def _apply(self, vector: ArrayLike, matrix: Sparse, mass: Sparse, inverse: bool) -> Array:
        """Return r(A)·vector, or r(A)⁻¹·vector if `inverse`, of shape (N,).

        A is mass⁻¹·matrix, or the fit's own operator where `matrix` is None.
        """
        if self._uses_modes(matrix, mass):
            power = -1 if inverse else 1
            return self._by_modes(lambda points: self.grid(points) ** power, vector)
        operator = self._chosen_operator(matrix, mass)
        size = operator.matrix.shape[0] if isinstance(operator, MatrixOperator) else np.size(vector)
        return apply_fraction(self._fraction, operator, checked_field(vector, size), inverse)

    def _by_modes(self, function: Callable[[Array], Array], vector: ArrayLike) -> Array:
        """Return function(A)·vector through A's eigenvectors, in the result's time convention.

        `function` maps the eigenvalues to one factor each, or to an array of shape (rows, modes).
        The result has the shape (N,), or (rows, N).
        """
        assert self.problem is not None
        convention, modes = self.time_convention, self.problem.guide.modes()
        field = in_convention(checked_field(vector, self.problem.guide.size), convention)
        factors = in_convention(function(self.problem.eigenvalues()), convention)
        return in_convention(modes.synthesise((factors * modes.analyse(field)).T).T, convention)

    def _chosen_operator(self, matrix: Sparse | None, mass: Sparse | None) -> Operator:
        """Return A as an `Operator`: mass⁻¹·matrix if `matrix` is given, or else the fit's."""
        if matrix is not None:
            from scipy.sparse import csr_array

            return MatrixOperator(csr_array(matrix), None if mass is None else csr_array(mass))
        if self.problem:
            return MatrixOperator(*self.problem.matrices())
        if self.details.operator is None:
            raise InputError("the file of a matrix-free fit does not hold A. Pass matrix=A.")
        return self.details.operator


def cache_partial_fractions(result: Result) -> None:
    """Compute the poles and residues into `result.details`, where copies will find them."""
    result.details.fractions = result._fractions


def working_fraction(result: Result) -> ContinuedFraction:
    """Return the result's grid as a continued fraction under exp(+iwt), which rkfd works in."""
    steps = result.grid.primal, result.grid.dual
    return ContinuedFraction(*(in_convention(part, result.time_convention) for part in steps))
