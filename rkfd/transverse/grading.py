"""Matrices whose rows differ vastly in size: penalised nodes, and strongly graded meshes."""

from dataclasses import replace
from functools import partial

import numpy as np

from rkfd.arrays import EPS, Array, Sparse
from rkfd.transverse.modes import Modes, Transform, rounding_of_eigensolver

PENALTY = 1e10  # a diagonal this far above all else pins its node to within 1e-10
GRADED = 1e4  # past this ratio of rows, a plain eigensolver starts to lose the low modes' digits


def row_sizes(matrix: Sparse) -> Array:
    return np.ravel(abs(matrix).sum(axis=1))


def penalised_rows(stiffness: Sparse) -> Array:
    """The rows whose diagonal dwarfs every other entry of the matrix, as a mask."""
    from scipy.sparse import diags

    diagonal = np.abs(stiffness.diagonal())
    coupling = row_sizes(stiffness - diags(stiffness.diagonal())).max()
    levels = np.maximum(np.unique(diagonal), coupling)
    gaps = np.flatnonzero((levels[1:] / PENALTY >= levels[:-1]) & (levels[:-1] > 0))
    # With no coupling to judge by, a lone entry under a gap is a mode at cutoff, not the mesh.
    gaps = gaps[gaps >= (0 if coupling else len(levels) // 2)]
    return diagonal > levels[gaps[0]] if len(gaps) else np.zeros(len(diagonal), bool)


def on_all_nodes(modes: Modes, free: Array) -> Modes:
    """The modes of the free nodes, for fields that are zero on the others."""
    analyse_adjoint, synthesise_adjoint = modes.adjoint_transforms
    return replace(
        modes,
        analyse=partial(_restricted, modes.analyse, free),
        synthesise=partial(_padded, modes.synthesise, free),
        adjoint=(
            partial(_restricted, analyse_adjoint, free),
            partial(_padded, synthesise_adjoint, free),
        ),
    )


def _restricted(analyse: Transform, free: Array, field: Array) -> Array:
    return analyse(field[free])


def _padded(synthesise: Transform, free: Array, amplitudes: Array) -> Array:
    inner = synthesise(amplitudes)
    field = np.zeros((len(free), *inner.shape[1:]), inner.dtype)
    field[free] = inner
    return field


def softest_row(stiffness: Sparse) -> float:
    sizes = row_sizes(stiffness)
    return float(np.min(sizes[sizes > 0], initial=sizes.max())) or 1.0


def is_graded(stiffness: Sparse) -> bool:
    """For a pencil that is scaled to a unit mass."""
    return bool(row_sizes(stiffness).max() > GRADED * softest_row(stiffness))


def entry_rounding(stiffness: Sparse, vectors: Array) -> Array:
    """How far a few roundings of each entry move the eigenvalues of mass-normalised vectors."""
    sizes = np.abs(vectors)
    return 8 * EPS * np.sum(sizes * (abs(stiffness) @ sizes), axis=0)


def graded_eigenpairs(stiffness: Sparse, mass: Sparse | None) -> tuple[Array, Array, Array]:
    """Eigenvalues, vectors and bounds for a Hermitian pencil that is scaled to a unit mass.

    An eigensolver is accurate next to the largest eigenvalue. So the low modes are taken from the
    inverse pencil, whose Cholesky factor does not mind the grading.
    """
    from scipy.linalg import eigh

    size, K = stiffness.shape[0], stiffness.toarray()
    M = np.eye(size) if mass is None else mass.toarray()
    if mass is None and np.count_nonzero(K) == np.count_nonzero(K.diagonal()):
        return K.diagonal().real, M, 4 * EPS * np.abs(K.diagonal())
    eigenvalues, vectors = eigh(K, M)
    bounds = np.full(size, rounding_of_eigensolver(size, float(np.abs(eigenvalues).max())))
    shift = softest_row(stiffness)
    while True:
        try:
            np.linalg.cholesky(K + shift / 2 * M)
            break
        except np.linalg.LinAlgError:
            shift *= 4
    inverses, low = (part[..., ::-1] for part in eigh(M, K + shift * M))
    rounding = rounding_of_eigensolver(size, float(inverses[0]))
    count = int(np.sum((inverses > 0) & (rounding < bounds * inverses**2)))
    inverses = inverses[:count]
    eigenvalues[:count], vectors[:, :count] = 1 / inverses - shift, low[:, :count] / inverses**0.5
    bounds[:count] = rounding / inverses**2 + entry_rounding(stiffness, vectors[:, :count])
    return eigenvalues, vectors, bounds
