"""What a layer reflects of each wave, exactly, from one banded solve for them all."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import zgbtrf, zgbtrs

from rkfd.arrays import Array
from rkfd.cpml import growth
from rkfd.cpml.profile import LayerProfile, Layout

NEAR = 4  # cells: within them a wide stencil's spurious waves still show


@dataclass(frozen=True, eq=False)
class Waves:
    """Plane waves exp(s·step − γ·cell). The 2-norm of weight × reflection is a layer's error."""

    z: Array  # exp(s), for each frequency
    frequency: Array  # each wave's index into z
    gamma: Array
    weights: Array
    margin: int = 0  # the cells between the layer and any source or receiver


class Solved(NamedTuple):
    profile: LayerProfile
    inverse: Array
    factors: Array
    pivots: Array
    fields: Array
    residuals: Array


class Reflection:
    """In the model a wave is tʲ + R·t⁻ʲ. The first unknown stands for all of the second term."""

    def __init__(self, layout: Layout, n: int, waves: Waves) -> None:
        stencil, self.waves = layout.stencil, waves
        compact = layout.scheme.operator(stencil, layout.positions(1), 1).reach == 1
        plain = 1 if compact else stencil.order + 1
        self._scheme = scheme = layout.scheme.operator(stencil, layout.positions(n), plain)
        self._size = size = scheme.left.shape[1]
        self._reach = reach = scheme.reach
        self._backward = np.flatnonzero(waves.gamma.imag < 0)
        self._squares = waves.gamma[:, None] ** 2
        # LAPACK's band storage: entry (i, j) is in column j, at the place 2·reach + i − j.
        rows = np.arange(size)[:, None] + np.arange(-2 * reach, reach + 1)
        inside = (rows >= 0) & (rows < size)
        bands = scheme.left[:, rows % size] * inside * scheme.right[:, :, None]
        self._bands = bands.reshape(len(bands), -1) + 0j

        roots = stencil.physical_root(waves.gamma**2)
        spread = np.sqrt(roots + roots**2 / 4)
        t = 1 + roots / 2 - spread
        t = np.where(np.abs(t) > 1, t + 2 * spread, t)[:, None]
        couplings, steps = -stencil.second[stencil.reach + 1 :], np.arange(stencil.reach)
        tails = np.array([np.pad(couplings[i:], (0, i)) for i in range(len(steps))])
        outgoing, incoming = t**steps @ tails, t**-steps @ tails
        self._border = np.column_stack([-(outgoing / t ** (steps + 1)).sum(axis=1), outgoing])
        self._right = np.zeros((len(t), size), complex)
        self._right[:, 0] = (outgoing * t ** (steps + 1)).sum(axis=1)
        self._right[:, 1 : len(steps) + 1] = -incoming[:, : size - 1]

        # Each reading is (value at a node − the incident wave there) × weight.
        t, margin = t[:, 0], waves.margin
        self._readings = [(0, 0 * t, waves.weights * t ** (2 * (margin - plain)))]
        if not compact and margin < min(NEAR, plain):
            scale = waves.weights * t ** (margin - plain) / np.sqrt(2)
            far = self._readings[0][2] / np.sqrt(2)
            self._readings = [(0, 0 * t, far), (plain - margin, t ** (plain - margin), scale)]

    def solve(self, profile: LayerProfile) -> Solved:
        scheme, reach, waves = self._scheme, self._reach, self.waves
        inverse = profile.inverse_stretch(waves.z)
        bands = (scheme.coefficients(profile.a, inverse) @ self._bands)[waves.frequency]
        bands = bands.reshape(len(waves.gamma), self._size, -1)
        stretch = np.ones((len(waves.z), self._size), complex)
        stretch[:, -profile.n :] = 1 / inverse[:, scheme.on_nodes]
        bands[:, :, 2 * reach] += self._squares * stretch[waves.frequency]
        for i, border in enumerate(self._border.T):
            bands[:, 0, 2 * reach + i] = bands[:, i, 2 * reach - i] = border
        factors, pivots, _ = zgbtrf(
            bands.reshape(-1, 3 * reach + 1).T, reach, reach, overwrite_ab=1
        )
        fields = zgbtrs(factors, reach, reach, self._right.ravel(), pivots)[0]
        fields = fields.reshape(self._right.shape)
        residuals = [(fields[:, node] - wave) * weight for node, wave, weight in self._readings]
        excess = growth.PENALTY * np.maximum(self._growth(inverse)[0] - growth.ALLOWED, 0)
        return Solved(
            profile, inverse, factors, pivots, fields, np.concatenate([*residuals, excess])
        )

    def _growth(self, inverse: Array) -> tuple[Array, Array]:
        waves, backward = self.waves, self._backward
        return growth.amplification(waves.gamma[backward], inverse[waves.frequency[backward]])

    def largest_gain(self, profile: LayerProfile) -> float:
        """Of any wave, on a round trip through the cells that amplify it."""
        return math.exp(self._growth(profile.inverse_stretch(self.waves.z))[0].max(initial=0))

    def errors(self, profile: LayerProfile) -> Array:
        """Each wave's weight × reflection."""
        readings = self.solve(profile).residuals[: len(self._readings) * len(self.waves.gamma)]
        return np.linalg.norm(readings.reshape(len(self._readings), -1), axis=0)

    def jacobian(self, solved: Solved, free: int) -> Array:
        """Of the residuals, in the first `free` of log σ, log α and log(κ − 1): −yᵀ·δB·u."""
        scheme, reach, which = self._scheme, self._reach, self.waves.frequency
        profile, fields = solved.profile, solved.fields
        of_inverse, of_a = profile.slopes(self.waves.z)
        of_inverse = np.moveaxis(of_inverse[:free], 0, 1)[which]
        forward = fields @ -scheme.right.T
        on_nodes = self._squares * fields[:, -profile.n :]
        on_nodes /= (solved.inverse[:, scheme.on_nodes] ** 2)[which]
        found = np.empty((len(self._readings), *of_inverse.shape), complex)
        for rows, (node, _, weight) in zip(found, self._readings, strict=True):
            right = np.zeros_like(fields)
            right[:, node] = weight
            adjoint = zgbtrs(solved.factors, reach, reach, right.ravel(), solved.pivots, trans=1)[0]
            adjoint = adjoint.reshape(fields.shape)
            in_inverse, in_a = scheme.pulled_back(adjoint @ scheme.left.T * forward)
            in_inverse[:, scheme.on_nodes] += adjoint[:, -profile.n :] * on_nodes
            np.multiply(in_inverse[:, None], of_inverse, out=rows)
            if in_a is not None:
                rows += in_a[:, None] * of_a[:free]
        gains, slopes = self._growth(solved.inverse)
        slopes *= growth.PENALTY * (gains > growth.ALLOWED)[:, None]
        excess = (slopes[:, None] * of_inverse[self._backward]).real
        return np.concatenate([*found, excess]).reshape(len(solved.residuals), -1)


def joined(first: Waves, second: Waves) -> Waves:
    return Waves(
        np.append(first.z, second.z),
        np.append(first.frequency, second.frequency + len(first.z)),
        np.append(first.gamma, second.gamma),
        np.append(first.weights, second.weights),
        first.margin,
    )
