"""The exact reflection coefficients of a discrete PML, from one banded system for each wave."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rkfd.arrays import Array
from rkfd.cpml.banded import BandedFactors, as_matrices
from rkfd.cpml.profile import LayerProfile, Layout, Recursion
from rkfd.stencils import Stencil, decay_of

# At this many cells from the PML, a wide stencil's spurious waves are negligible.
FAR = 4


@dataclass(frozen=True, eq=False)
class Waves:
    """A set of plane waves exp(s·step − γ·cell), each with a source depth and a receiver depth.

    `frequency` and `squares` have the shape (waves,). `source` and `receiver` are the two depths,
    in cells from the model's outermost node. Any depth from FAR on gives the same reflection.
    """

    stencil: Stencil
    z: Array  # exp(s), for each frequency
    frequency: Array  # each wave's index into z
    squares: Array  # γ². The root is the one that decays
    source: Array | int = FAR
    receiver: Array | int = FAR

    @cached_property
    def roots(self) -> Array:
        """Each wave's second difference along the normal, which equals γ² at order 2."""
        return self.stencil.slowest_root(self.squares)

    @cached_property
    def spurious(self) -> Array:
        """The spurious waves in a unit source's field, at 0, 1, 2, … nodes from it."""
        return self.stencil.spurious_field(self.roots)


class Solved(NamedTuple):
    """The result of `Reflection.solve` for one PML."""

    inverse: Array  # 1/S, of shape (frequencies, positions)
    factors: BandedFactors
    reflections: Array  # the complex reflection coefficient of each wave


class Reflection:
    """The reflection of a set of waves by PMLs of n cells.

    In the model, the field at node j is the source's field plus R·t⁻ʲ, where t is the wave's decay
    factor per cell. The first unknown of each system stands for that reflected wave. `ending`
    selects one of the layout's outer boundary conditions.
    """

    def __init__(self, layout: Layout, n: int, waves: Waves, ending: int = 0) -> None:
        stencil, self.waves, self._n = layout.stencil, waves, n
        self._weights = np.append(np.ones(n - 1), layout.endings[ending])  # of its nodes
        plain = 1 if layout.is_compact else max(stencil.order + 1, FAR + 1)
        self._scheme = scheme = layout.scheme.operator(stencil, layout.positions(n), plain)
        self._size, self._reach = size, reach = scheme.left.shape[1], scheme.reach
        columns = np.arange(size)[:, None] + np.arange(-reach, reach + 1)
        inside = (columns >= 0) & (columns < size)
        bands = scheme.left[:, :, None] * inside * scheme.right[:, columns % size]
        self._bands = bands.reshape(len(bands), -1).T + 0j

        count, t, steps = (
            len(waves.squares),
            decay_of(waves.roots)[:, None],
            np.arange(stencil.reach),
        )
        depth, receiver = (np.broadcast_to(x, count) for x in (waves.source, waves.receiver))
        is_near, is_read = ((x < FAR) & (not layout.is_compact) for x in (depth, receiver))
        self._read = np.where(is_read, plain - receiver, 0), np.arange(count)
        # The incident wave at the nodes 1 − reach … plain, where it would be tʲ at node j.
        nodes, place = np.arange(1 - stencil.reach, plain + 1), (plain - depth)[:, None]
        incident, right = t**nodes, np.zeros((count, max(plain, stencil.reach) + 1), complex)
        if is_near.any():
            apart, flux = np.abs(nodes - place), 1 / t - t
            whole = t**apart / (flux * stencil.symbol.deriv()(waves.roots)[:, None])
            whole += np.take_along_axis(
                waves.spurious, np.minimum(apart, waves.spurious.shape[1] - 1), 1
            )
            incident[is_near] = (whole * flux * t**place)[is_near]
            right[is_near, place[is_near, 0]] = (flux * t**place)[is_near, 0]
        couplings = -stencil.second[stencil.reach + 1 :]
        tails = np.array([np.pad(couplings[i:], (0, i)) for i in range(stencil.reach)])
        outgoing, behind = t**steps @ tails, incident[:, stencil.reach - 1 :: -1]
        self._border = np.vstack([-(outgoing / t ** (steps + 1)).sum(axis=1), outgoing.T])
        right[:, 0] = (outgoing * incident[:, stencil.reach : 2 * stencil.reach]).sum(axis=1)
        right[:, 1 : stencil.reach + 1] -= behind @ tails
        self._right = np.ascontiguousarray(right.T)
        self._rows_read = int(self._read[0].max(initial=0)) + 1
        self._incident = incident[self._read[1], self._read[0] + stencil.reach - 1] * is_read
        self._scale = t[:, 0] ** (self._read[0] - 2 * plain)

    def solve(self, layer: Recursion) -> Solved:
        """Return the reflection coefficients, of shape (waves,), with 1/S and the factors."""
        scheme, reach, waves, n = self._scheme, self._reach, self.waves, self._n
        inverse = layer.inverse_stretch(waves.z)
        bands = self._bands @ scheme.coefficients(layer.direct - 1, inverse).T
        bands = bands.take(waves.frequency, axis=1).reshape(self._size, 2 * reach + 1, -1)
        stretch = (self._weights / inverse[:, scheme.on_nodes]).T
        bands[:-n, reach] += waves.squares
        bands[-n:, reach] += waves.squares * stretch.take(waves.frequency, axis=1)
        if layer.friction is not None:
            bands[-n:, reach] += np.outer(layer.friction, waves.z[waves.frequency] - 1)
        matrices, border = as_matrices(bands), slice(len(self._border))
        matrices[0, border] = matrices[border, 0] = self._border
        factors = BandedFactors(bands)
        fields = factors.solve(self._right, self._rows_read)
        return Solved(inverse, factors, (fields[self._read] - self._incident) * self._scale)

    def jacobian(self, solved: Solved, profile: LayerProfile, free: int) -> Array:
        """Return the derivatives of the reflection coefficients, of shape (waves, free·positions).

        They are taken with respect to the first `free` of log σ, log α and log(κ − 1). Each is
        −yᵀ·δB·u, where B is the system's matrix, u the field and y the adjoint field.
        """
        scheme, which = self._scheme, self.waves.frequency
        of_inverse, of_a = profile.slopes(self.waves.z)
        right = np.zeros((self._rows_read, len(which)), complex)
        right[self._read] = self._scale
        fields = solved.factors.solve(self._right, self._size)
        adjoint = solved.factors.solve_transposed(right)
        slopes = _real_times(scheme.left, adjoint) * _real_times(-scheme.right, fields)
        in_inverse, in_a = scheme.pulled_back(slopes.T)
        on_nodes = (self.waves.squares * adjoint[-self._n :] * fields[-self._n :]).T
        in_inverse[:, scheme.on_nodes] += (
            on_nodes * (self._weights / solved.inverse[:, scheme.on_nodes] ** 2)[which]
        )
        columns = np.moveaxis(of_inverse[:free], 0, 1)[which]
        columns *= in_inverse[:, None]
        if in_a is not None:
            columns += in_a[:, None] * of_a[:free]
        return columns.reshape(len(columns), -1)


def _real_times(matrix: Array, values: Array) -> Array:
    """Multiply a real matrix by a complex one, at half the cost of a complex product."""
    return (matrix @ values.view(float)).view(complex)
