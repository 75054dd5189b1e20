"""The low eigenvalues of a large sparse Hermitian pencil, proved complete by inertia counts."""

from dataclasses import dataclass

import numpy as np

from rkfd import limits
from rkfd.arrays import EPS, Array, Sparse
from rkfd.exceptions import InputError, RkfdError
from rkfd.sparse import factor_symmetric
from rkfd.transverse.grading import entry_rounding, is_graded, softest_row

SLICE = 160  # the most eigenvalues for one Lanczos run, whose cost grows with their square
FEWEST = 8  # the low modes to aim for when no margin past cutoff is given
MOST_BACKWARD_ERROR = 1e-9  # of an LDLᴴ factorisation whose signs are to be counted


@dataclass(frozen=True)
class LowModes:
    """The lowest eigenvalues of a pencil, an error bound for each, and an interval for the rest."""

    eigenvalues: Array
    uncertainty: Array
    rest: tuple[float, float]  # holds every other eigenvalue


def scaled_to_unit_mass(stiffness: Sparse, mass: Sparse | None) -> tuple[Sparse, Sparse | None]:
    """Return (stiffness, mass) scaled so that the mass has a unit diagonal.

    The eigenvalues do not change. A mass of None, given or returned, is the identity.
    """
    from scipy.sparse import csr_array, diags

    if mass is None:
        return stiffness, None
    scale = diags(mass.diagonal().real ** -0.5)
    lumped = mass.nnz == mass.shape[0]
    return csr_array(scale @ stiffness @ scale), None if lumped else csr_array(scale @ mass @ scale)


def count_negative(matrix: Sparse) -> int | None:
    """Count the negative eigenvalues of a Hermitian matrix, by Sylvester's law from its LDLᴴ.

    Returns None if the factorisation, which cannot pivot, is singular or too inaccurate to trust.
    """
    try:
        factors = factor_symmetric(matrix, pivoting=0.0)
    except RuntimeError:
        return None
    probe = np.random.default_rng(0).standard_normal(matrix.shape[0]).astype(matrix.dtype)
    solution = factors.solve(probe)
    backward = np.max(np.abs(matrix @ solution - probe)) / np.max(abs(matrix) @ np.abs(solution))
    if not np.array_equal(factors.perm_r, factors.perm_c) or not backward < MOST_BACKWARD_ERROR:
        return None
    return int(np.sum(factors.U.diagonal().real < 0))


def low_modes(stiffness: Sparse, mass: Sparse | None, cutoff: float, margin: float) -> LowModes:
    """Return all the eigenvalues of a Hermitian pencil up to at least `cutoff` + `margin`.

    The pencil comes from `scaled_to_unit_mass`, and `cutoff` is k_inf², under which modes
    propagate. The result also bounds the other eigenvalues. Raises `InputError` if there are too
    many low ones.
    """
    pencil = _Slicer(stiffness, mass)
    lowest, highest = pencil.bounds(max(abs(cutoff), margin))
    # The rest must stay well clear of cutoff, in proportion to the range that propagates.
    reach = max(margin, (cutoff - lowest) / 2) or pencil.scale * FEWEST / pencil.size**2
    top, count = pencil.count_below(max(cutoff, lowest) + reach)
    while count == 0 or (count < FEWEST and margin == 0 and top < highest):
        reach *= 8
        top, count = pencil.count_below(max(cutoff, lowest) + reach)
    if count > min(limits.LOW_MODES, pencil.size // 2):
        raise InputError(
            f"{count:,} of the operator's {pencil.size:,} modes propagate or nearly do; the sparse "
            f"route takes at most {limits.LOW_MODES:,}, and at most half. Check the units of k_inf "
            "and the matrix, or use `operator: {intervals: ...}`."
        )
    eigenvalues, residuals = pencil.between((lowest, 0), (top, count))
    rounding = 0 if pencil.graded else 16 * EPS * max(abs(lowest), abs(highest))
    return LowModes(eigenvalues, residuals + rounding, (top - 1e-9 * reach, highest))


class _Slicer:
    """Finds a sparse Hermitian pencil's eigenvalues, one slice of its spectrum at a time.

    Each end of a slice is a pair: a value, and the number of eigenvalues below it.
    """

    def __init__(self, stiffness: Sparse, mass: Sparse | None) -> None:
        """Take a pencil from `scaled_to_unit_mass`, and find its stiffness's Gershgorin discs."""
        from scipy.sparse import identity

        self.size = stiffness.shape[0]
        self.stiffness, self.mass = stiffness, mass
        self.weight = identity(self.size, format="csr") if mass is None else mass
        self.centres = stiffness.diagonal().real
        self.radii = np.ravel(abs(stiffness).sum(axis=1)) - np.abs(self.centres)
        self.norm = float(np.max(np.abs(self.centres) + self.radii)) or 1.0
        self.graded = is_graded(stiffness)
        self.scale = (
            softest_row(stiffness) if self.graded else self.norm
        )  # sets the low modes' size

    def count_below(self, value: float) -> tuple[float, int]:
        """Return (value, the number of eigenvalues below it).

        If the factorisation fails at `value`, a slightly higher one is used and returned.
        """
        for attempt in range(6):
            count = count_negative(self.stiffness - value * self.weight)
            if count is not None:
                return value, count
            value += 0.003 * 2**attempt * max(abs(value), 1e-9 * self.scale)
        raise RkfdError("the inertia count failed. Use `operator: {intervals: ...}` instead.")

    def bounds(self, typical: float) -> tuple[float, float]:
        """Return proved lower and upper bounds on the eigenvalues.

        The lower one is tight on the scale of `typical`, the size of the eigenvalues that are
        wanted.
        """
        floor = float(np.min(self.centres - self.radii))
        highest = float(np.max(self.centres + self.radii)) + 1e-12 * self.norm
        step = typical / 10 or 1e-8 * self.scale
        if self.mass is None and floor > -step:
            lowest = floor - 1e-9 * self.scale
        else:
            lowest, count = self.count_below(-step)
            while count:
                lowest, count = self.count_below(4 * lowest)
        if self.mass is not None:
            count = 0
            while count < self.size:
                highest, count = self.count_below(2.6 * max(highest, 1e-3 * self.norm))
        return lowest, highest

    def between(self, lower: tuple[float, int], upper: tuple[float, int]) -> tuple[Array, Array]:
        """Return the eigenvalues in a slice, and an error bound for each from its residual.

        `lower` and `upper` are results of `count_below`. Raises `RkfdError` if Lanczos's method
        does not find as many as those counts prove.
        """
        count, middle = upper[1] - lower[1], (lower[0] + upper[0]) / 2
        if count == 0:
            return np.empty(0), np.empty(0)
        if count > SLICE and upper[0] - lower[0] > 1e-6 * abs(middle):
            split = self.count_below(middle)
            halves = zip(self.between(lower, split), self.between(split, upper), strict=True)
            eigenvalues, residuals = (np.concatenate(pair) for pair in halves)
            return eigenvalues, residuals
        # Lanczos can miss a copy of a multiple eigenvalue; asking for more brings it out.
        for attempt, spare in enumerate((0, 8 + count // 4, 32 + count)):
            shift = middle + (upper[0] - lower[0]) * 1e-4 * np.pi * (attempt + 1)
            try:
                eigenvalues, residuals = self._nearest(shift, min(count + spare + 2, self.size - 2))
            except RuntimeError as error:  # ARPACK's failures, or a shift on an eigenvalue
                cause = f"Lanczos failed ({str(error).strip()})"
                continue
            inside = (eigenvalues >= lower[0]) & (eigenvalues < upper[0])
            if inside.sum() == count:
                return eigenvalues[inside], residuals[inside]
            cause = f"Lanczos found {inside.sum()} eigenvalues where inertia proves {count}"
        raise RkfdError(f"{cause}. Use `operator: {{intervals: ...}}` instead.")

    def _nearest(self, shift: float, count: int) -> tuple[Array, Array]:
        """Return the `count` eigenvalues nearest `shift`, and an error bound for each.

        The method is shift-invert Lanczos, and the bounds come from the residuals.
        """
        from scipy.sparse.linalg import LinearOperator, eigsh

        matrix = self.stiffness - shift * self.weight
        inverse = LinearOperator(
            matrix.shape, factor_symmetric(matrix, 0.01).solve, dtype=matrix.dtype
        )
        start = np.random.default_rng(0).standard_normal(self.size).astype(matrix.dtype)
        stiffness = self.stiffness.astype(matrix.dtype)
        _, vectors = eigsh(stiffness, count, self.mass, sigma=shift, OPinv=inverse, v0=start)
        eigenvalues, residuals = np.empty(count), np.empty(count)
        for j, vector in enumerate(vectors.T):
            image, weighted = stiffness @ vector, self.weight @ vector
            eigenvalues[j] = (np.vdot(vector, image) / np.vdot(vector, weighted)).real
            residuals[j] = np.linalg.norm(image - eigenvalues[j] * weighted)
            residuals[j] /= np.linalg.norm(weighted)
            if self.graded:  # the stiff rows' rounding swamps that residual; the inverse damps it
                gap = eigenvalues[j] - shift
                moved = np.linalg.norm(gap * inverse.matvec(weighted) - vector)
                residuals[j] = 2 * abs(gap) * moved + entry_rounding(stiffness, vector)
        return eigenvalues, residuals
