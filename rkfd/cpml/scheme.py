"""What the reflection asks of a scheme. Each scheme is one module of this folder."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from rkfd.arrays import Array
from rkfd.stencils import Stencil


class NormalOperator(Protocol):
    """The normal derivatives in a layer, as γ²·diag(S) + leftᵀ·diag(c)·right."""

    left: Array
    right: Array
    on_nodes: Array  # which of the layer's positions are nodes
    reach: int  # of its matrix, on each side of the diagonal

    def coefficients(self, a: Array, inverse: Array) -> Array:
        """c, for each row of 1/S."""

    def pulled_back(self, slopes: Array) -> tuple[Array, Array | None]:
        """From slopes in c to those in 1/S at each position, and in a beside that."""


@dataclass(frozen=True)
class Scheme:
    form: str  # of the stencil inside the model
    first_node: int  # of the layer: 1; or 0, where it ends in a conductor at node n
    positions: Callable[[int], Array]  # of the values of n cells, from the model's outermost node
    # For a stencil and those positions, on the nodes from so many plain cells inside the model.
    operator: Callable[[Stencil, Array, int], NormalOperator]
    is_trapezium: bool = False  # its memory follows that rule, and not the exponential one
    # How it may end, where its axis is closed and where that wraps round: weights on the last node.
    endings: tuple[tuple[float, ...], tuple[float, ...]] = (1.0,), (1.0,)


def convolution(weights: Array, rows: int, columns: int, first: int) -> Array:
    """Row i has the weights from column i + `first` on."""
    pairs = enumerate(weights)
    return sum((w * np.eye(rows, columns, first + k) for k, w in pairs), np.zeros((rows, columns)))
