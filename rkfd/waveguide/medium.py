"""The medium along x: uniform layers over a half-space."""

from dataclasses import dataclass

import numpy as np

from rkfd.arrays import Array


@dataclass(frozen=True, eq=False)
class Medium:
    """Layers from x = 0 outwards. The half-space has offset 0 and density 1.

    In the discrete scheme `extents` counts nodes. In the continuous one, where `step` is 0, it
    holds thicknesses.
    """

    step: float
    extents: Array
    offsets: Array
    densities: Array

    @property
    def is_homogeneous(self) -> bool:
        return len(self.extents) == 0

    @property
    def is_lossless(self) -> bool:
        return not np.iscomplexobj(self.offsets)

    @property
    def thicknesses(self) -> Array:
        return self.extents * (self.step or 1.0)

    @property
    def first_offset(self) -> complex:
        return 0.0 if self.is_homogeneous else self.offsets[0].item()

    @property
    def deepest_well(self) -> float:
        """Above this λ, a mode is evanescent in every layer and in the half-space."""
        return float(np.max(-self.offsets.real, initial=0.0))


def layered(step: float, extents: Array, offsets: Array, densities: Array | None = None) -> Medium:
    """A medium with empty layers dropped, and equal neighbours (the half-space too) joined."""
    held = np.asarray(extents) > 0
    densities = np.ones(len(held)) if densities is None else densities
    offsets = np.append(real_if_possible(np.asarray(offsets)[held]), 0.0)
    densities = np.append(np.asarray(densities, float)[held], 1.0)
    differs = (offsets[1:] != offsets[:-1]) | (densities[1:] != densities[:-1])
    starts = np.flatnonzero(np.append(True, differs))
    joined = np.add.reduceat(np.append(np.asarray(extents, float)[held], 0.0), starts)
    return Medium(step, joined[:-1], offsets[starts[:-1]], densities[starts[:-1]])


def homogeneous(step: float) -> Medium:
    return layered(step, np.empty(0), np.empty(0))


def node_counts(thicknesses: Array, step: float) -> Array:
    """How many of the nodes x = j·step each layer holds, its left end included."""
    ends = np.cumsum(thicknesses, dtype=np.longdouble).astype(float) / step
    # An interface within rounding of a node is on that node.
    return np.diff(np.ceil(ends * (1 - 1e-11)), prepend=0.0)


def real_if_possible(values: Array) -> Array:
    if np.iscomplexobj(values) and np.any(values.imag):
        return values
    return np.ascontiguousarray(values.real, dtype=float)
