"""First differences along one axis, on any steps, and their products over a mesh."""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np

from rkfd.arrays import Array, Sparse
from rkfd.stencils import Stencil


def first_difference(count: int, phase: float | None = None) -> Sparse:
    """Return the (count + 1) × count matrix of u[j] − u[j − 1], from the nodes to the edges.

    u is 0 beyond both ends. With a Bloch `phase` the axis is periodic: the first row is zero, and
    the last edge joins the last node to exp(i·phase) times the first.
    """
    from scipy.sparse import csr_array, eye

    difference = csr_array(eye(count + 1, count) - eye(count + 1, count, -1))
    if phase is None:
        return difference
    factor = np.exp(1j * phase) if phase else 1.0
    wrapped = csr_array(([-1, factor], ([0, count], [0, 0])), shape=difference.shape)
    return csr_array(difference + wrapped)


def reciprocal(steps: Array) -> Array:
    """Return 1/steps, with 0 for an infinite step, such as that at a Neumann wall."""
    return np.divide(1, steps, out=np.zeros_like(steps), where=np.isfinite(steps))


def diagonal(values: Array) -> Sparse:
    """Return the sparse diagonal matrix of the flattened `values`."""
    from scipy.sparse import csr_array, diags

    return csr_array(diags(np.ravel(values)))


def second_difference(difference: Sparse, steps: Array, cells: Array) -> Sparse:
    """Return the three-point second derivative on m nodes with uneven steps, as a sparse matrix.

    `difference` comes from `first_difference`. `steps` has the m + 1 lengths of the edges, and
    `cells` the m sizes of the nodes' cells.
    """
    return diagonal(-1 / cells) @ difference.conj().T @ diagonal(reciprocal(steps)) @ difference


def widening(stencil: Stencil, second: Sparse) -> Sparse:
    """Return the sparse matrix that raises a second-order difference to the stencil's order.

    It is the polynomial `stencil.factor` in `second`, the three-point second derivative times h².
    """
    one = diagonal(np.ones(second.shape[0]))
    return reduce(lambda total, c: total @ second + c * one, stencil.factor[::-1], 0 * one)


def along(matrix: Sparse, axis: int, shape: Sequence[int]) -> Sparse:
    """Return the sparse matrix that applies `matrix` along one axis of a flattened array.

    The array has this `shape`, in C order.
    """
    from scipy.sparse import csr_array, identity, kron

    before, after = (identity(math.prod(part)) for part in (shape[:axis], shape[axis + 1 :]))
    return csr_array(kron(before, kron(matrix, after, "coo"), "csr"))


def on_edges(values: Array, axis: int, periodic: bool = False) -> Array:
    """Average node values onto the edges along `axis`, which gains one entry.

    The two outer edges take their one node's value, or with `periodic` the mean of both end nodes.
    """
    widths = [(int(a == axis),) * 2 for a in range(values.ndim)]
    padded = np.moveaxis(np.pad(values, widths, "wrap" if periodic else "edge"), axis, 0)
    return np.moveaxis(padded[1:] + padded[:-1], 0, axis) / 2
