"""Each scheme's normal derivatives in a layer, as γ²·diag(S) + leftᵀ·diag(c)·right."""

from typing import Protocol

import numpy as np

from rkfd.arrays import Array
from rkfd.cpml.profile import LayerProfile, Layout


class Scheme(Protocol):
    left: Array
    right: Array
    on_nodes: Array  # which of the profile's positions are nodes

    def coefficients(self, profile: LayerProfile, inverse: Array) -> Array:
        """c, for each row of 1/S."""

    def pulled_back(self, slopes: Array) -> tuple[Array, Array | None]:
        """From slopes in c to those in 1/S at each position, and in a beside that."""


def scheme_for(layout: Layout, n: int, plain: int) -> Scheme:
    """Its unknowns are the nodes from −`plain` to the layer's last."""
    return (Staggered if layout.stencil.form == "staggered" else Central)(layout, n, plain)


def convolution(weights: Array, rows: int, columns: int, first: int) -> Array:
    """Row i has the weights from column i + `first` on."""
    pairs = enumerate(weights)
    return sum((w * np.eye(rows, columns, first + k) for k, w in pairs), np.zeros((rows, columns)))


class Staggered:
    """Pressure on the nodes, and velocity between them."""

    def __init__(self, layout: Layout, n: int, plain: int) -> None:
        weights, self._n = layout.stencil.first, n
        before = len(weights) // 2  # half nodes before the first node, which still reach it
        size = plain + 1 + layout.last_node(n)
        self.left = self.right = convolution(weights, before + plain + n, size, 1 - len(weights))
        self.on_nodes = layout.positions(n) % 1 == 0

    def coefficients(self, profile: LayerProfile, inverse: Array) -> Array:
        found = np.ones((len(inverse), len(self.left)), complex)
        found[:, -self._n :] = inverse[:, ~self.on_nodes]
        return found

    def pulled_back(self, slopes: Array) -> tuple[Array, None]:
        found = np.zeros((len(slopes), len(self.on_nodes)), complex)
        found[:, ~self.on_nodes] = slopes[:, -self._n :]
        return found, None


class Central:
    """Deepwave's second-order equation: (1 + a)·D₂u + (D₁a)·D₁u + D₁((1/S − 1 − a)·D₁u)."""

    def __init__(self, layout: Layout, n: int, plain: int) -> None:
        stencil, size, self._n = layout.stencil, plain + 1 + n, n
        first, second = (
            convolution(weights, size, size, -stencil.reach)
            for weights in (stencil.first, stencil.second)
        )
        self.left = np.concatenate([np.eye(size), np.eye(size), first.T[-n:]])
        self.right = -np.concatenate([second, first, first[-n:]])
        self.on_nodes = np.ones(n, bool)
        wider = convolution(stencil.first, size, size + stencil.reach, -stencil.reach)
        spread = np.eye(size, n, n - size)
        # Beyond the layer, a keeps its last value.
        self._of_a = np.concatenate(
            [spread, wider @ np.pad(spread, ((0, stencil.reach), (0, 0)), "edge"), -np.eye(n)]
        )
        self._fixed = np.repeat([1.0, 0.0, -1.0], [size, size, n])

    def coefficients(self, profile: LayerProfile, inverse: Array) -> Array:
        found = np.tile(self._fixed + self._of_a @ profile.a + 0j, (len(inverse), 1))
        found[:, -self._n :] += inverse
        return found

    def pulled_back(self, slopes: Array) -> tuple[Array, Array]:
        return slopes[:, -self._n :].copy(), slopes @ self._of_a
