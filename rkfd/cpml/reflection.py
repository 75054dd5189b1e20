"""What a layer reflects of each wave, exactly, from one banded solve for them all."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import zgbtrf, zgbtrs

from rkfd.arrays import Array
from rkfd.cpml.profile import LayerProfile, Layout, Recursion
from rkfd.stencils import Stencil, decay_of

FAR = 4  # cells from the layer: there a wide stencil's spurious waves no longer show


@dataclass(frozen=True, eq=False)
class Waves:
    """Plane waves exp(s·step − γ·cell), from a source at one depth and read at another."""

    stencil: Stencil
    z: Array  # exp(s), for each frequency
    frequency: Array  # each wave's index into z
    squares: Array  # γ². The root is the one that decays
    source: Array | int = FAR
    reader: Array | int = FAR

    @cached_property
    def roots(self) -> Array:
        return self.stencil.slowest_root(self.squares)

    @cached_property
    def spurious(self) -> Array:
        return self.stencil.spurious_field(self.roots)


class Solved(NamedTuple):
    inverse: Array  # 1/S
    factors: Array
    pivots: Array
    fields: Array
    reflections: Array


class Reflection:
    """In the model the field is the source's own, plus R·t⁻ʲ: the first unknown stands for that."""

    def __init__(self, layout: Layout, n: int, waves: Waves, ending: int = 0) -> None:
        stencil, self.waves, self._n = layout.stencil, waves, n
        self._weights = np.append(np.ones(n - 1), layout.endings[ending])  # of its nodes
        plain = 1 if layout.is_compact else max(stencil.order + 1, FAR + 1)
        self._scheme = scheme = layout.scheme.operator(stencil, layout.positions(n), plain)
        self._size, self._reach = size, reach = scheme.left.shape[1], scheme.reach
        # LAPACK's band storage: entry (i, j) is in column j, at the place 2·reach + i − j.
        rows = np.arange(size)[:, None] + np.arange(-2 * reach, reach + 1)
        inside = (rows >= 0) & (rows < size)
        bands = scheme.left[:, rows % size] * inside * scheme.right[:, :, None]
        self._bands = bands.reshape(len(bands), -1) + 0j

        count, t, steps = (
            len(waves.squares),
            decay_of(waves.roots)[:, None],
            np.arange(stencil.reach),
        )
        depth, reader = (np.broadcast_to(x, count) for x in (waves.source, waves.reader))
        is_near, is_read = ((x < FAR) & (not layout.is_compact) for x in (depth, reader))
        self._read = np.arange(count), np.where(is_read, plain - reader, 0)
        # The source's own wave at the nodes 1 − reach … plain, where it would be tʲ at node j.
        nodes, place = np.arange(1 - stencil.reach, plain + 1), (plain - depth)[:, None]
        own, self._right = t**nodes, np.zeros((count, size), complex)
        if is_near.any():
            apart, flux = np.abs(nodes - place), 1 / t - t
            whole = t**apart / (flux * stencil.symbol.deriv()(waves.roots)[:, None])
            whole += np.take_along_axis(
                waves.spurious, np.minimum(apart, waves.spurious.shape[1] - 1), 1
            )
            own[is_near] = (whole * flux * t**place)[is_near]
            self._right[is_near, place[is_near, 0]] = (flux * t**place)[is_near, 0]
        couplings = -stencil.second[stencil.reach + 1 :]
        tails = np.array([np.pad(couplings[i:], (0, i)) for i in range(stencil.reach)])
        outgoing, behind = t**steps @ tails, own[:, stencil.reach - 1 :: -1]
        self._border = np.column_stack([-(outgoing / t ** (steps + 1)).sum(axis=1), outgoing])
        self._right[:, 0] = (outgoing * own[:, stencil.reach : 2 * stencil.reach]).sum(axis=1)
        self._right[:, 1 : stencil.reach + 1] -= behind @ tails
        self._incident = own[self._read[0], self._read[1] + stencil.reach - 1] * is_read
        self._scale = t[:, 0] ** (self._read[1] - 2 * plain)

    def solve(self, layer: Recursion) -> Solved:
        scheme, reach, waves = self._scheme, self._reach, self.waves
        inverse = layer.inverse_stretch(waves.z)
        bands = (scheme.coefficients(layer.direct - 1, inverse) @ self._bands)[waves.frequency]
        bands = bands.reshape(len(waves.squares), self._size, 3 * reach + 1)
        stretch = np.ones((len(waves.z), self._size), complex)
        stretch[:, -self._n :] = self._weights / inverse[:, scheme.on_nodes]
        bands[:, :, 2 * reach] += waves.squares[:, None] * stretch[waves.frequency]
        if layer.friction is not None:
            bands[:, -self._n :, 2 * reach] += np.outer(
                waves.z[waves.frequency] - 1, layer.friction
            )
        for i, border in enumerate(self._border.T):
            bands[:, 0, 2 * reach + i] = bands[:, i, 2 * reach - i] = border
        factors, pivots, _ = zgbtrf(
            bands.reshape(-1, 3 * reach + 1).T, reach, reach, overwrite_ab=1
        )
        fields = zgbtrs(factors, reach, reach, self._right.ravel(), pivots)[0]
        fields = fields.reshape(self._right.shape)
        reflections = (fields[self._read] - self._incident) * self._scale
        return Solved(inverse, factors, pivots, fields, reflections)

    def jacobian(self, solved: Solved, profile: LayerProfile, free: int) -> Array:
        """In the first `free` of log σ, log α and log(κ − 1): −yᵀ·δB·u, y being the adjoint."""
        scheme, reach, which, fields = (
            self._scheme,
            self._reach,
            self.waves.frequency,
            solved.fields,
        )
        of_inverse, of_a = profile.slopes(self.waves.z)
        right = np.zeros_like(fields)
        right[self._read] = self._scale
        adjoint = zgbtrs(solved.factors, reach, reach, right.ravel(), solved.pivots, trans=1)[0]
        adjoint = adjoint.reshape(fields.shape)
        in_inverse, in_a = scheme.pulled_back(adjoint @ scheme.left.T * (fields @ -scheme.right.T))
        on_nodes = self.waves.squares[:, None] * (adjoint * fields)[:, -self._n :] * self._weights
        in_inverse[:, scheme.on_nodes] += (
            on_nodes / (solved.inverse[:, scheme.on_nodes] ** 2)[which]
        )
        found = in_inverse[:, None] * np.moveaxis(of_inverse[:free], 0, 1)[which]
        if in_a is not None:
            found += in_a[:, None] * of_a[:free]
        return found.reshape(len(found), -1)
