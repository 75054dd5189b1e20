"""Derivatives along one axis of a time-domain run, with the memory variables of its PMLs."""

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
    """One spatial derivative of one field, stretched in the PMLs.

    It holds the PMLs' memory variables, and each call advances them by one time step.
    """

    def __init__(
        self, matrix: Sparse, axis: int, shape: Sequence[int], layers: Sequence[tuple[Array, Array]]
    ) -> None:
        """Apply the 1-D difference `matrix` along `axis` of fields with this `shape`.

        `layers` has a pair for each PML: its indices along the axis, and its 1/κ, a and b there as
        three rows.
        """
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
        """Return the derivative of the field without any stretch. No memory variable changes."""
        return (self._matrix @ field.reshape(self._matrix.shape[1], -1)).reshape(self._shape)

    def __call__(self, field: Array) -> Array:
        return self.stretched(self.plain(field))

    def stretched(self, derivative: Array) -> Array:
        """Replace a derivative d by d/κ + ψ in the PMLs, in place, after updating ψ ← b·ψ + a·d."""
        for where, inverse_kappa, a, b, memory in self._layers:
            part = derivative[where]
            memory *= b
            memory += a * part
            part *= inverse_kappa
            part += memory
        return derivative

    def advance_memory(self, derivative: Array) -> Array:
        """Update ψ ← b·ψ + a·d with the derivative d, and return b·ψ of the old ψ.

        The result has the derivative's shape, and is 0 outside the PMLs.
        """
        total = np.zeros_like(derivative)
        for where, _, a, b, memory in self._layers:
            memory *= b
            total[where] = memory
            memory += a * derivative[where]
        return total


class PaddedAxis:
    """One axis of the mesh, extended by its PMLs, which makes the derivatives along it.

    An edge is a half node, and edge j ends at node j. Beyond a PML every field is 0, and beyond a
    wall it is mirrored.
    """

    def __init__(
        self,
        scene: Scene,
        axis: int,
        layout: Layout,
        profiles: Mapping[str, LayerProfile],
        gap: int,
    ) -> None:
        """`profiles` has the PML of each open side, behind `gap` unstretched cells."""
        self.index, self.h, self._stencil = axis, scene.spacing[axis], layout.stencil
        self.walls = [scene.walls[side.name] for side in scene.sides_of(axis)]
        self._profiles = [profiles.get(side.name) for side in scene.sides_of(axis)]
        self.padding = tuple(gap + layout.last_node(p.n) if p else 0 for p in self._profiles)
        self.count = count = scene.shape[axis] + sum(self.padding)
        self._starts = [
            (count - 1 - pad + gap if end else pad - gap) for end, pad in enumerate(self.padding)
        ]
        self.periodic = self.walls[0] == "periodic"

        last_step = np.inf if layout.scheme.first_node else 1.0  # the PML may end on a node
        to_edges, lengths, second = staggered_difference(
            layout.stencil, count, self.walls, last_step
        )
        self._second, self._to_edges = second / self.h**2, to_edges / self.h
        self._to_nodes = -(diagonal(lengths) @ self._to_edges).T

    def _layers(self, on_nodes: bool) -> list[tuple[Array, Array]]:
        """Return each PML's indices along the axis and its (1/κ, a, b), on nodes or on edges."""
        layers = []
        for profile, start, sign in zip(self._profiles, self._starts, (-1, 1), strict=True):
            if profile:
                is_chosen = (profile.positions % 1 == 0) == on_nodes
                indices = np.ceil(start + sign * profile.positions[is_chosen]).astype(int)
                layers.append(
                    (indices, np.array([1 / profile.kappa, profile.a, profile.b])[:, is_chosen])
                )
        return layers

    def to_edges(self, shape: Sequence[int]) -> Derivative:
        """Return a new derivative from the nodes to the edges, for a field of this shape."""
        return Derivative(self._to_edges, self.index, shape, self._layers(on_nodes=False))

    def to_nodes(self, shape: Sequence[int]) -> Derivative:
        """Return a new derivative from the edges to the nodes, for a field of this shape."""
        return Derivative(self._to_nodes, self.index, shape, self._layers(on_nodes=True))

    def nodal(self, shape: Sequence[int]) -> tuple[Derivative, Derivative]:
        """Return the two derivatives of the scheme in `cpml/nodal.py`, for a field of this shape.

        They are the central first derivative D₁, and (1 + a)·D₂ + (D₁a)·D₁, which is the part of
        the stretched second derivative that has no memory.
        """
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
