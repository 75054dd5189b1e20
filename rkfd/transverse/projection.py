"""Functions of a large Hermitian pencil times a vector, by projection on a rational Krylov space.

See Güttel, *Rational Krylov approximation of matrix functions*, GAMM-Mitteilungen 36 (2013).
"""

from collections.abc import Callable

import numpy as np

from rkfd.arrays import Array
from rkfd.exceptions import RkfdError
from rkfd.machine import memory_shortage
from rkfd.sparse import NO_PIVOTING, factor_symmetric
from rkfd.transverse.pencil import Pencil

POLES = 3  # each costs a sparse factorisation
FIRST_DIMENSION, GROWTH, MOST_DIMENSION = 24, 1.3, 3000
# The space is large enough once the result changes by this share of the vector's norm.
TOLERANCE = 1e-9
EXHAUSTED = 1e-13  # a new direction this small shows that the space is invariant


def apply_projected(
    pencil: Pencil, extent: tuple[float, float], functions: Callable[[Array], Array], vector: Array
) -> Array:
    """Return g(T)·vector for several functions g, as an array with one row for each.

    `extent` has the ends of the spectrum of T = M⁻¹K. `functions` takes ascending eigenvalues, and
    gives a row of values for each g. The space grows until the result stops changing.
    """
    from scipy.sparse import identity

    free = pencil.reduced or pencil
    K = free.stiffness
    M = identity(free.size, format="csr") if free.mass is None else free.mass
    start = vector[pencil.free]
    norm = float(np.sqrt(np.vdot(start, M @ start).real)) or 1.0
    lowest, highest = extent
    distances = (highest - lowest) * np.geomspace(1 / free.size, 0.1, POLES)
    factors = [
        factor_symmetric((K - (lowest - distance) * M).astype(complex), NO_PIVOTING)
        for distance in distances
    ]
    basis, previous, dimension = (start / norm)[None], None, FIRST_DIMENSION
    while dimension <= MOST_DIMENSION and not memory_shortage(64 * dimension * free.size):
        basis = _extended(basis, dimension, [factor.solve for factor in factors], M)
        values, vectors = np.linalg.eigh(basis.conj() @ (K @ basis.T))
        weights = (functions(values) * vectors[0].conj()) @ vectors.T
        change = weights.copy()
        if previous is not None:
            change[:, : previous.shape[1]] -= previous
        if len(basis) < dimension or np.linalg.norm(change, axis=1).max() <= TOLERANCE:
            rows = np.zeros((len(weights), pencil.size), complex)
            rows[:, pencil.free] = norm * weights @ basis
            return rows
        previous, dimension = weights, int(GROWTH * dimension)
    raise RkfdError(
        f"the field needs more than {len(basis):,} vectors of {free.size:,} unknowns. Use a "
        "coarser cross-section, or a lower frequency."
    )


def _extended(basis: Array, dimension: int, solvers: list[Callable[..., Array]], M: Array) -> Array:
    """Extend a rational Krylov basis, whose rows are M-orthonormal, to `dimension` rows.

    Each of the `solvers` applies (K − pole·M)⁻¹ for one pole, the nearest to the spectrum first.
    The result has fewer rows if the space becomes invariant.
    """
    known = len(basis)
    basis = np.pad(basis, ((0, dimension - known), (0, 0)))
    for count in range(known, dimension):
        # The low modes must each be resolved, so the nearest pole takes every other turn.
        solve = solvers[0 if count % 2 else 1 + count // 2 % (len(solvers) - 1)]
        new = solve(M @ basis[count - 1])
        before = np.linalg.norm(new)
        for _ in range(2):
            new -= (basis[:count] @ (M @ new).conj()).conj() @ basis[:count]
        if np.linalg.norm(new) <= EXHAUSTED * before:
            return basis[:count]
        basis[count] = new / np.sqrt(np.vdot(new, M @ new).real)
    return basis
