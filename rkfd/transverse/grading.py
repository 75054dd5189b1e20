"""Matrices whose rows differ vastly in size: penalised nodes, and strongly graded meshes."""

from dataclasses import replace
from functools import partial

import numpy as np

from rkfd.arrays import EPS, Array, Sparse
from rkfd.transverse.modes import Modes, Transform, rounding_of_eigensolver

PENALTY = 1e10  # a diagonal this far above all else pins its node to within 1e-10
GRADED_RATIO = (
    1e4  # past this ratio of rows, a plain eigensolver starts to lose the low modes' digits
)


def row_sizes(matrix: Sparse) -> Array:
    """Return the sum of the moduli of the entries in each row."""
    return np.ravel(abs(matrix).sum(axis=1))


def penalised_rows(stiffness: Sparse) -> Array:
    """Return a mask of the rows whose diagonal dwarfs every other entry of the matrix.

    Finite-element codes use such a penalty to pin a node to zero.
    """
    from scipy.sparse import diags

    diagonal = np.abs(stiffness.diagonal())
    coupling = row_sizes(stiffness - diags(stiffness.diagonal())).max()
    levels = np.maximum(np.unique(diagonal), coupling)
    gaps = np.flatnonzero((levels[1:] / PENALTY >= levels[:-1]) & (levels[:-1] > 0))
    # With no coupling to judge by, a lone entry under a gap is a mode at cutoff, not the mesh.
    gaps = gaps[gaps >= (0 if coupling else len(levels) // 2)]
    return diagonal > levels[gaps[0]] if len(gaps) else np.zeros(len(diagonal), bool)


def on_all_nodes(modes: Modes, free: Array) -> Modes:
    """Extend the modes of the nodes in the mask `free` to fields on all the nodes.

    The new transforms ignore the other nodes on input, and give zeros there on output.
    """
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
    """Apply `analyse` to the rows of `field` that the mask `free` selects."""
    return analyse(field[free])


def _padded(synthesise: Transform, free: Array, amplitudes: Array) -> Array:
    """Apply `synthesise`, and spread the result over all the nodes, with 0 where not `free`."""
    inner = synthesise(amplitudes)
    field = np.zeros((len(free), *inner.shape[1:]), inner.dtype)
    field[free] = inner
    return field


def softest_row(stiffness: Sparse) -> float:
    """Return the smallest nonzero sum of the moduli in a row, or 1 for a zero matrix."""
    sizes = row_sizes(stiffness)
    return float(np.min(sizes[sizes > 0], initial=sizes.max())) or 1.0


def is_graded(stiffness: Sparse) -> bool:
    """Return whether the rows differ so much in size that an eigensolver loses the low modes.

    `stiffness` must come from `scaled_to_unit_mass`.
    """
    return bool(row_sizes(stiffness).max() > GRADED_RATIO * softest_row(stiffness))


def entry_rounding(stiffness: Sparse, vectors: Array) -> Array:
    """Bound the change in each eigenvalue from a few roundings of each entry of `stiffness`.

    `vectors` is one eigenvector, or has one in each column, normalised in the mass matrix.
    """
    sizes = np.abs(vectors)
    return 8 * EPS * np.sum(sizes * (abs(stiffness) @ sizes), axis=0)


def graded_eigenpairs(stiffness: Sparse, mass: Sparse | None) -> tuple[Array, Array, Array]:
    """Return the eigenvalues, eigenvectors and eigenvalue error bounds of a graded pencil.

    The pencil is Hermitian, and comes from `scaled_to_unit_mass`. The vectors are the columns of a
    dense matrix. An eigensolver's error is relative to the largest eigenvalue. So the low modes are
    taken from the inverse pencil, whose Cholesky factor is insensitive to the grading.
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
