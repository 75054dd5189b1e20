"""Solve a line's equation (A₀ + γA₁ + γ²A₂)u = f for many frequencies and values of γ."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import zgbsv

from rkfd.arrays import Array, Sparse


class Term(NamedTuple):
    """One term of a line's matrix: γ^power · testᴴ·diag(factor)·trial."""

    power: int
    test: Sparse
    factor: Array  # frequencies × points
    trial: Sparse


def shifted_responses(
    terms: Sequence[Term], ranks: Array, shifts: Array, forces: Array, odd: Array | None = None
) -> Array:
    """Solve the line's equation at γ² = each of the `shifts`, of shape (frequencies, shifts).

    The result has the shape (forces, frequencies, unknowns, shifts). The matrix is the sum of the
    `terms`, and is banded when its unknowns are put in the order of their `ranks`. The right-hand
    sides are `forces` + γ·`odd`, each of shape (unknowns, forces).
    """
    from scipy.sparse import csr_array

    size, entries = len(ranks), [_entries(term, ranks) for term in terms]
    reach = max(int(np.abs(rows - columns).max(initial=0)) for _, rows, columns, _ in entries)
    # LAPACK's band storage: entry (i, j) is in column j, at the place 2·reach + i − j.
    bands = np.zeros((len(shifts), 3, size * (3 * reach + 1)), complex)
    for term, (points, rows, columns, values) in zip(terms, entries, strict=True):
        places = columns * (3 * reach + 1) + 2 * reach + rows - columns
        spread = csr_array((values, (places, points)), (bands.shape[2], term.factor.shape[1]))
        bands[:, term.power] += (spread @ term.factor.T).T
    diagonals = bands[:, 0, 2 * reach :: 3 * reach + 1]
    diagonals += diagonals == 0  # an unknown that does not exist keeps its place
    right = np.empty((forces.shape[1], 2, size), complex)
    right[:, 0, ranks], right[:, 1, ranks] = forces.T, 0 if odd is None else odd.T
    responses = np.empty((len(right), len(shifts), shifts.shape[1], size), complex)
    for index, powers in enumerate(np.sqrt(shifts)[..., None] ** np.arange(3)):
        stacked = (powers @ bands[index]).reshape(-1, 3 * reach + 1).T
        given = (powers[:, :2] @ right).reshape(len(right), -1).T
        solved = zgbsv(reach, reach, stacked, given, overwrite_ab=1, overwrite_b=1)[2]
        responses[:, index] = solved.T.reshape(len(right), -1, size)[..., ranks]
    return responses.swapaxes(2, 3)


def _entries(term: Term, ranks: Array) -> tuple[Array, ...]:
    """Expand testᴴ·diag(factor)·trial into its nonzero products, as four flat arrays.

    They are each product's index into `factor`, its row and column in the order of `ranks`, and the
    weight that multiplies the factor.
    """
    test, trial = term.test.tocoo(), term.trial.tocsr()
    counts = np.diff(trial.indptr)[test.row]
    first = np.repeat(np.arange(len(counts)), counts)
    second = (
        trial.indptr[test.row[first]] + np.arange(len(first)) - (np.cumsum(counts) - counts)[first]
    )
    rows, columns = ranks[test.col[first]], ranks[trial.indices[second]]
    return test.row[first], rows, columns, test.data[first].conj() * trial.data[second]
