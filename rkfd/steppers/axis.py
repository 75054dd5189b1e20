"""Derivatives along one axis of a run in time, with the memory of its absorbing layers."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rkfd.arrays import Array, Sparse
from rkfd.cpml.nodal import slope_of
from rkfd.cpml.profile import LayerProfile, Layout
from rkfd.physics.differences import (
    along,
    diagonal,
)
from rkfd.physics.in_time.scene import Scene
from rkfd.physics.in_time.staggering import staggered_difference


class Derivative:
    """One derivative of one field. Each call is a time step."""

    def __init__(
        self, matrix: Sparse, axis: int, shape: Sequence[int], layers: Sequence[tuple[Array, Array]]
    ) -> None:
        """`layers` holds the indices along the axis of each one, and its 1/κ, a and b there."""
        self._matrix, self._axis = along(matrix, axis, shape[: axis + 1]), axis
        self._shape = (*shape[:axis], matrix.shape[0], *shape[axis + 1 :])
        self._layers: list[tuple[Any, ...]] = []
        for indices, values in layers:
            where = (*[slice(None)] * axis, slice(indices.min(), indices.max() + 1))
            columns = values[:, np.argsort(indices)].reshape(3, -1, *[1] * len(shape[axis + 1 :]))
            self._layers.append(
                (where, *columns, np.zeros(np.broadcast_to(0, self._shape)[where].shape))
            )

    def plain(self, field: Array) -> Array:
        return (self._matrix @ field.reshape(self._matrix.shape[1], -1)).reshape(self._shape)

    def __call__(self, field: Array) -> Array:
        return self.stretched(self.plain(field))

    def stretched(self, found: Array) -> Array:
        for where, inverse_kappa, a, b, memory in self._layers:
            part = found[where]
            memory *= b
            memory += a * part
            part *= inverse_kappa
            part += memory
        return found

    def remembered(self, found: Array) -> Array:
        """b·ψ, before ψ takes in this derivative."""
        total = np.zeros_like(found)
        for where, _, a, b, memory in self._layers:
            memory *= b
            total[where] = memory
            memory += a * found[where]
        return total


class LayeredAxis:
    """Edge j ends at node j. Beyond a layer every field is 0, and beyond a wall it is mirrored."""

    def __init__(
        self,
        scene: Scene,
        axis: int,
        layout: Layout,
        profiles: Mapping[str, LayerProfile],
        gap: int,
    ) -> None:
        """`gap` plain cells lie between the model and each layer."""
        self.index, self.h, self._stencil = axis, scene.spacing[axis], layout.stencil
        self.walls = [scene.walls[side.name] for side in scene.sides_of(axis)]
        self._profiles = [profiles.get(side.name) for side in scene.sides_of(axis)]
        self.padding = tuple(gap + layout.last_node(p.n) if p else 0 for p in self._profiles)
        self.count = count = scene.shape[axis] + sum(self.padding)
        self._starts = [
            (count - 1 - pad + gap if end else pad - gap) for end, pad in enumerate(self.padding)
        ]
        self.periodic = self.walls[0] == "periodic"

        last_step = np.inf if layout.scheme.first_node else 1.0  # the layer may end on a node
        to_edges, lengths, second = staggered_difference(
            layout.stencil, count, self.walls, last_step
        )
        self._second, self._to_edges = second / self.h**2, to_edges / self.h
        self._to_nodes = -(diagonal(lengths) @ self._to_edges).T

    def _layers(self, on_nodes: bool) -> list[tuple[Array, Array]]:
        found = []
        for profile, start, sign in zip(self._profiles, self._starts, (-1, 1), strict=True):
            if profile:
                own = (profile.positions % 1 == 0) == on_nodes
                indices = np.ceil(start + sign * profile.positions[own]).astype(int)
                found.append((indices, np.array([1 / profile.kappa, profile.a, profile.b])[:, own]))
        return found

    def to_edges(self, shape: Sequence[int]) -> Derivative:
        return Derivative(self._to_edges, self.index, shape, self._layers(on_nodes=False))

    def to_nodes(self, shape: Sequence[int]) -> Derivative:
        return Derivative(self._to_nodes, self.index, shape, self._layers(on_nodes=True))

    def nodal(self, shape: Sequence[int]) -> tuple[Derivative, Derivative]:
        """The first derivative, and the terms of the stretched second one that have no memory."""
        from scipy.sparse import csr_array, diags

        weights, reach, layers = self._stencil.first, self._stencil.reach, self._layers(True)
        size = self.count + reach  # so that a short axis holds every diagonal
        first = csr_array(diags(weights / self.h, range(-reach, reach + 1), (size, size)))
        first, a = first[: self.count, : self.count], np.zeros(self.count)
        for indices, values in layers:
            a[indices] = values[1]
        slope = slope_of(self._stencil, a) / self.h
        direct = diagonal(1 + a) @ self._second + diagonal(slope) @ first
        return Derivative(first, self.index, shape, layers), Derivative(
            direct, self.index, shape, layers
        )
