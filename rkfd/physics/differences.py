"""First differences along one axis, on any steps, and their products over a mesh."""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np

from rkfd.arrays import Array, Sparse
from rkfd.stencils import Stencil


def first_difference(count: int, phase: float | None = None) -> Sparse:
    """From the nodes to the count + 1 edges round them. With a `phase`, the last edge wraps."""
    from scipy.sparse import csr_array, eye

    difference = csr_array(eye(count + 1, count) - eye(count + 1, count, -1))
    if phase is None:
        return difference
    factor = np.exp(1j * phase) if phase else 1.0
    wrapped = csr_array(([-1, factor], ([0, count], [0, 0])), shape=difference.shape)
    return csr_array(difference + wrapped)


def reciprocal(steps: Array) -> Array:
    return np.divide(1, steps, out=np.zeros_like(steps), where=np.isfinite(steps))


def diagonal(values: Array) -> Sparse:
    from scipy.sparse import csr_array, diags

    return csr_array(diags(np.ravel(values)))


def second_difference(difference: Sparse, steps: Array, cells: Array) -> Sparse:
    return diagonal(-1 / cells) @ difference.conj().T @ diagonal(reciprocal(steps)) @ difference


def widening(stencil: Stencil, second: Sparse) -> Sparse:
    """The stencil's polynomial, in a second difference times h²."""
    one = diagonal(np.ones(second.shape[0]))
    return reduce(lambda total, c: total @ second + c * one, stencil.factor[::-1], 0 * one)


def along(matrix: Sparse, axis: int, shape: Sequence[int]) -> Sparse:
    """Applied along one axis of an array of this shape."""
    from scipy.sparse import csr_array, identity, kron

    before, after = (identity(math.prod(part)) for part in (shape[:axis], shape[axis + 1 :]))
    return csr_array(kron(before, kron(matrix, after, "coo"), "csr"))


def on_edges(values: Array, axis: int, periodic: bool = False) -> Array:
    """The mean of each edge's two nodes."""
    widths = [(int(a == axis),) * 2 for a in range(values.ndim)]
    padded = np.moveaxis(np.pad(values, widths, "wrap" if periodic else "edge"), axis, 0)
    return np.moveaxis(padded[1:] + padded[:-1], 0, axis) / 2
