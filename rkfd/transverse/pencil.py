"""The user's transverse operator T = M⁻¹K, and the choice of a method for its spectrum."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rkfd import limits
from rkfd.arrays import EPS, Array, Sparse
from rkfd.exceptions import InputError
from rkfd.formats.request import check_matrix_size
from rkfd.sparse import factor_symmetric
from rkfd.transverse.grading import (
    graded_eigenpairs,
    is_graded,
    on_all_nodes,
    penalised_rows,
    row_sizes,
)
from rkfd.transverse.low_modes import count_negative, low_modes, scaled_to_unit_mass
from rkfd.transverse.modes import Modes, dense_modes, general_modes, rounding_of_eigensolver
from rkfd.transverse.spectrum import Spectrum, known_spectrum, spectrum_of

SMALL_ROWS = 3000  # up to here a dense Hermitian eigensolver takes a second or two
MOST_TRIDIAGONAL_ROWS = 20_000  # the time of that eigensolver grows with their square
# A mass with this condition number, after scaling, leaves no digits in M⁻¹K.
SINGULAR_CONDITION = 1e13
_COMPLETE = "Hermitian, {}; the errors hold on every eigenvalue, rounding included"
SPARSE_SHARE = 0.02  # share of entries below which Lanczos beats a dense eigensolver


@dataclass(frozen=True, eq=False)
class Pencil:
    """The operator T = M⁻¹K, from a sparse `stiffness` K and `mass` M. None means M = I."""

    stiffness: Sparse
    mass: Sparse | None = None

    @property
    def size(self) -> int:
        return int(self.stiffness.shape[0])

    @cached_property
    def free(self) -> Array:
        """A mask of the nodes that no penalty pins to zero."""
        return ~penalised_rows(self.stiffness)

    @cached_property
    def reduced(self) -> "Pencil | None":
        """The pencil without its penalised nodes; None if it has none."""
        if self.free.all():
            return None
        kept = np.flatnonzero(self.free)
        return Pencil(*(part[kept][:, kept] for part in self.matrices() if part is not None))

    @cached_property
    def hermitian(self) -> bool:
        """Whether T is self-adjoint in the inner product of a positive definite mass."""
        if self.reduced:
            return self.reduced.hermitian
        return is_hermitian(self.stiffness) and (self.mass is None or is_definite(self.mass))

    def matrices(self) -> tuple[Sparse, Sparse | None]:
        return self.stiffness, self.mass

    @cached_property
    def modes(self) -> Modes | None:
        """The eigenbasis; None if the matrix is too large for a dense eigensolver."""
        from scipy.linalg import eigh, solve

        if self.reduced:
            return self.reduced.modes and on_all_nodes(self.reduced.modes, self.free)
        if self.size > (SMALL_ROWS if self.hermitian else limits.DENSE_GENERAL):
            return None
        stiffness, mass = self._dense()
        if not self.hermitian:
            if mass is not None:
                rows = 1 / np.abs(mass).sum(axis=1, keepdims=True)
                stiffness = solve(rows * mass, rows * stiffness)
            return general_modes(stiffness)
        scaled = scaled_to_unit_mass(self.stiffness, self.mass)
        bounds: Array | float
        if is_graded(scaled[0]):
            eigenvalues, vectors, bounds = graded_eigenpairs(*scaled)
            vectors = vectors if mass is None else vectors / mass.diagonal().real[:, None] ** 0.5
        else:
            eigenvalues, vectors = eigh(stiffness, mass)
            bounds = self._rounding(eigenvalues)
        inverse = vectors.conj().T if mass is None else vectors.conj().T @ mass
        return dense_modes(eigenvalues, vectors, inverse, self._mass_condition**0.5, bounds)

    @cached_property
    def mass_shares(self) -> Array | None:
        """uᴴMu/(|u|ᵀ|M||u|) for each mode u, which is negative for a backward mode.

        It is None unless the modes are known and the mass has both signs, as with a metal under TM.
        """
        if self.reduced:
            return self.reduced.mass_shares
        if self.mass is None or np.ptp(np.sign(self.mass.diagonal().real)) < 2 or not self.modes:
            return None
        vectors = self.modes.synthesise(np.eye(self.size))
        sizes = np.sum(np.abs(vectors) * (abs(self.mass) @ np.abs(vectors)), axis=0)
        return np.sum(vectors.conj() * (self.mass @ vectors), axis=0) / sizes

    def spectrum(self, shift: complex, smooth_from: float) -> Spectrum:
        """Return the spectrum of T − shift·I, by the quickest method that suits the matrices.

        For a large Hermitian pencil, only the eigenvalues up to `smooth_from` or somewhat above are
        computed, and an interval holds the rest.
        """
        if self.reduced:
            return self.reduced.spectrum(shift, smooth_from)
        if not self.hermitian:
            assert self.modes is not None, "check_general_size refuses larger matrices"
            return spectrum_of(
                self.modes,
                shift,
                "non-Hermitian, by a dense eigensolver; worst_mode holds on each eigenvalue, "
                "rounding included, and worst_vector for every boundary field",
            )
        stiffness, mass = scaled_to_unit_mass(self.stiffness, self.mass)
        if is_graded(stiffness):
            if self.modes is None:
                return self._partial(stiffness, mass, shift, smooth_from)
            return spectrum_of(self.modes, shift, _COMPLETE.format("graded, from both ends"))
        entries = stiffness.tocoo()
        tridiagonal = mass is None and np.all(np.abs(entries.row - entries.col) <= 1)
        sparse = entries.nnz < SPARSE_SHARE * self.size**2 or self.size > limits.DENSE_HERMITIAN
        if tridiagonal and self.size <= MOST_TRIDIAGONAL_ROWS:
            from scipy.linalg import eigvalsh_tridiagonal

            diagonals = stiffness.diagonal().real, np.abs(stiffness.diagonal(1))
            eigenvalues = eigvalsh_tridiagonal(*diagonals) if self.size > 1 else diagonals[0]
            return self._complete(eigenvalues, shift, "tridiagonal")
        if self.size > SMALL_ROWS and sparse:
            try:
                return self._partial(stiffness, mass, shift, smooth_from)
            except InputError:  # too many low modes
                if self.size > limits.DENSE_HERMITIAN:
                    raise
        from scipy.linalg import eigvalsh

        return self._complete(eigvalsh(*self._dense()), shift, "by a dense eigensolver")

    def _complete(self, eigenvalues: Array, shift: complex, how: str) -> Spectrum:
        """Return the spectrum of T − shift·I from all the eigenvalues of a Hermitian T.

        `how` names the eigensolver in the report.
        """
        route = _COMPLETE.format(how)
        rounding = self._rounding(eigenvalues)
        return known_spectrum(eigenvalues, shift, route, rounding, self._mass_condition**0.5)

    def _partial(
        self, stiffness: Sparse, mass: Sparse | None, shift: complex, smooth_from: float
    ) -> Spectrum:
        """Return the spectrum of T − shift·I as its low eigenvalues, and an interval for the rest.

        `stiffness` and `mass` come from `scaled_to_unit_mass`. The low eigenvalues are those up to
        `smooth_from` or somewhat above.
        """
        low = low_modes(stiffness, mass, shift.real, smooth_from)
        route = (
            f"sparse Hermitian: {len(low.eigenvalues)} low modes by shift-invert Lanczos, complete "
            "by an inertia count, and an interval for the rest; the errors are upper bounds"
            + ("" if self.mass is None else ", in the norm of the mass matrix")
        )
        known = known_spectrum(low.eigenvalues, shift, route, low.uncertainty)
        lower, upper = (end - shift.real for end in low.rest)
        # A diagonal entry is a Rayleigh quotient, so this cannot overstate max|λ|.
        radius = max(known.radius, float(stiffness.diagonal().real.max()) - shift.real)
        intervals = ((lower, upper),) if upper > lower else ()
        return replace(known, intervals=intervals, radius=radius, loss=-shift.imag)

    def _dense(self) -> tuple[Array, Array | None]:
        return self.stiffness.toarray(), None if self.mass is None else self.mass.toarray()

    @cached_property
    def _mass_condition(self) -> float:
        """The condition number of a positive definite mass matrix; 1 if there is none."""
        if self.mass is None:
            return 1.0
        diagonal = self.mass.nnz == self.size
        values = self.mass.diagonal().real if diagonal else np.linalg.eigvalsh(self.mass.toarray())
        return float(values.max() / max(values.min(), EPS * self.mass.diagonal().real.min()))

    def _rounding(self, eigenvalues: Array) -> float:
        """Return the absolute error that a dense eigensolver leaves in these eigenvalues."""
        return rounding_of_eigensolver(self.size, float(np.max(np.abs(eigenvalues))))


def is_hermitian(matrix: Sparse) -> bool:
    """Return whether a matrix is Hermitian, up to the rounding that its assembly leaves.

    Each entry's asymmetry is compared with the sizes of its row and its column.
    """
    skew = abs(matrix - matrix.conj().T).tocoo()
    sizes = np.sqrt(row_sizes(matrix))
    return bool(np.all(skew.data <= 64 * EPS * sizes[skew.row] * sizes[skew.col]))


def checked_matrix(matrix: Sparse) -> Sparse:
    """Return a user's matrix as CSR, made exactly Hermitian if it is so up to rounding.

    Raises `InputError` unless it is numeric, square, finite and within the size limit. The message
    lacks a subject, which the caller supplies.
    """
    from scipy.sparse import csr_array, issparse

    matrix = matrix if issparse(matrix) else np.asarray(matrix)
    if matrix.dtype.kind not in "iufc":
        raise InputError(f"holds {matrix.dtype} values, not numbers. Save a numeric matrix.")
    if len(matrix.shape) != 2 or matrix.shape[0] != matrix.shape[1] or matrix.shape[0] == 0:
        raise InputError(
            f"has the shape {tuple(matrix.shape)}, which is not square. Give the square matrix of "
            "the transverse operator; a list of eigenvalues goes under `eigenvalues`."
        )
    check_matrix_size(matrix.shape[0], matrix.nnz if issparse(matrix) else matrix.size)
    matrix = csr_array(matrix.astype(complex if matrix.dtype.kind == "c" else float))
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if not np.all(np.isfinite(matrix.data)):
        entries = matrix.tocoo()
        first = np.argmin(np.isfinite(entries.data))
        raise InputError(
            f"is not finite: row {entries.row[first] + 1}, column {entries.col[first] + 1} "
            f"(from 1) holds {entries.data[first]}. Mend the assembly and save it again."
        )
    if is_hermitian(matrix):
        matrix = csr_array((matrix + matrix.conj().T) / 2)
    return matrix if np.any(matrix.data.imag) else csr_array(matrix.real)


def is_definite(matrix: Sparse) -> bool:
    """Return whether a sparse matrix is Hermitian and positive definite."""
    return is_hermitian(matrix) and matrix.diagonal().real.min() > 0 and count_negative(matrix) == 0


def check_mass(pencil: Pencil) -> None:
    """Raise `InputError` if the pencil's mass matrix has the wrong size or is singular."""
    from scipy.sparse import diags

    assert pencil.mass is not None
    rows, size = pencil.mass.shape[0], pencil.size
    if rows != size:
        raise InputError(
            f"is {rows} × {rows}, but the matrix is {size} × {size}. "
            "Give the two of the same size, with the same nodes removed from both."
        )
    mass = (pencil.reduced or pencil).mass
    assert mass is not None
    scale = diags(np.maximum(row_sizes(mass), 1e-300) ** -0.5)
    probe = np.random.default_rng(0).standard_normal(mass.shape[0]).astype(mass.dtype)
    try:
        growth = np.abs(factor_symmetric(scale @ mass @ scale, 0.1).solve(probe)).max()
    except RuntimeError:
        growth = np.inf
    if not growth < SINGULAR_CONDITION:
        raise InputError(
            "is singular, and so not Hermitian positive definite. Check that `matrix` and `mass` "
            "are not swapped, and that the rows of constrained nodes are removed, not zeroed."
        )


def check_general_size(pencil: Pencil) -> None:
    """Raise `InputError` if a non-Hermitian pencil is too large for a dense eigensolver."""
    if pencil.free.sum() > limits.DENSE_GENERAL and not pencil.hermitian:
        raise InputError(
            "is not Hermitian, or its mass is not positive definite, and it has "
            f"{pencil.size:,} rows; the limit for that is "
            f"{limits.DENSE_GENERAL:,}. Give its eigenvalues under `operator: "
            f"{{eigenvalues: ...}}`, "
            "or use the matrix-free function rkfd.rkfit. If it should be Hermitian, save "
            "(K + Kᴴ)/2."
        )
