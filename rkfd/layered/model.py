"""The layered model of a side: the side's own materials along it, and one offset for each row.

This is the layered waveguide of Druskin, Güttel and Knizhnerman (2022). Its equation separates, so
the reflection of a PML in it is known exactly. It knows nothing of sources and receivers.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from rkfd.arrays import Array
from rkfd.cpml.reflection import FAR
from rkfd.layered.bodies import Body, slow_body
from rkfd.layered.depth import DepthProfile, depth_profile
from rkfd.layered.line import SideLine
from rkfd.media.medium import Materials
from rkfd.physics.domain import Side
from rkfd.physics.in_time.scene import Scene
from rkfd.physics.in_time.wavelet import Wavelet
from rkfd.stencils import ORDERS

MAX_WAVE_NUMBER = 2.5  # radians a cell: no stencil carries a larger wave number
SPURIOUS_FADING = 12.0  # about the factor by which a wide stencil's spurious waves fall in a cell


@dataclass(frozen=True, eq=False)
class LayeredModel:
    """A separable approximation of the medium, as it is seen from one side."""

    scene: Scene
    side: Side
    band: Wavelet
    # A source's field has the spectrum of its wavelet times ω to this power.
    source_power: int
    # The model takes at most this many rows from the scene, and continues unchanged beyond them.
    rows: int
    # If a body is given, the rows take the materials of the column through it, and not their
    # medians.
    body: Body | None = None

    @cached_property
    def unit_speed(self) -> float:
        """The speed of one cell per time step, in the scene's units."""
        return self.scene.spacing[self.side.axis] / self.scene.step

    @cached_property
    def face(self) -> Materials:
        """The materials on the side's own nodes."""
        return self.scene.medium.at(self.side.face)

    @cached_property
    def slow(self) -> Array:
        """The speed of the slowest wave at each node of the side, in cells per step."""
        return self.scene.equation.speeds(self.face)[0] / self.unit_speed

    def carries(self, speeds: Array) -> Array:
        """Return whether the mesh lets the band's waves enter materials of these speeds.

        The speeds are in cells per step. A much slower material, such as a metal, acts as a mirror.
        """
        return speeds * MAX_WAVE_NUMBER**2 > self.band.peak

    def has_matter(self, materials: Materials) -> Array:
        """Return a mask of the nodes of `materials` that are not the vacuum of an elastic model."""
        equation = self.scene.equation
        return (equation.vector or equation.scalar)(materials).mass > 0

    @cached_property
    def is_carried(self) -> Array:
        """A mask of the side's nodes that waves can enter, or of the fastest if there are none."""
        is_carried = self.carries(self.slow) & self.has_matter(self.face)
        return is_carried if is_carried.any() else self.slow == self.slow.max()

    @cached_property
    def speeds(self) -> tuple[float, float]:
        """The least and the greatest wave speed on the side, in cells per step, without mirrors."""
        fast = self.scene.equation.speeds(self.face)[1] / self.unit_speed
        return float(self.slow[self.is_carried].min()), float(fast.max())

    @cached_property
    def tops(self) -> Array:
        """The mesh's cutoff frequencies along the normal, in radians per step and in rising order.

        They are for the least value of `slow` and its 30 % and 70 % quantiles. Just below a cutoff
        the group velocity is almost zero, and the error has a narrow peak.
        """
        speeds = np.unique(np.quantile(self.slow, (0, 0.3, 0.7), method="nearest"))
        return 2 * np.arcsin(np.minimum(math.sqrt(self.scene.stencil.stiffest) * speeds / 2, 1))

    @cached_property
    def profile(self) -> DepthProfile:
        return depth_profile(
            self.scene, self.side, self.rows, self.body.through if self.body else ()
        )

    @cached_property
    def least_slowness(self) -> float:
        """The squared slowness of the fastest wave in any row, in (steps per cell)².

        The speed is capped at four times the greatest speed on the side.
        """
        on_the_side = self.speeds[1] ** -2
        return max(on_the_side + float(self.profile.slowness.min()), on_the_side / 16)

    @cached_property
    def mirrors(self) -> Array:
        """The depths of the rows that the band's waves cannot enter, such as those of a metal."""
        squares = np.maximum(self.profile.slowness + self.speeds[1] ** -2, self.speeds[1] ** -2)
        return np.flatnonzero(~self.carries(squares**-0.5) & (self.profile.slowness > 0))

    def compartment(self, depth: int) -> tuple[int, int]:
        """Return the first and last row that a source at `depth` reaches, between mirrors."""
        before, after = self.mirrors[self.mirrors < depth], self.mirrors[self.mirrors > depth]
        return int(before.max(initial=-1)) + 1, int(
            after.min(initial=len(self.profile.slowness))
        ) - 1

    @cached_property
    def axes(self) -> list[int]:
        """The scene's axes along the side.

        In 3-D the first is the axis of symmetry of an anisotropic model, or else the one along
        which the side changes more.
        """
        along = self.scene.along(self.side)
        changes = [np.abs(np.diff(np.log(self.slow), axis=a)).sum() for a in range(len(along))]
        is_upright = along[0] == 0 and "delta" in self.scene.medium.keys
        return along[::-1] if changes[-1] > changes[0] and not is_upright else along

    @property
    def is_plane(self) -> bool:
        """Whether the side is a plane, as in 3-D, and not a line."""
        return len(self.axes) > 1

    @cached_property
    def slowest_node(self) -> tuple[int, ...]:
        """The index of the side's slowest node on each axis along it. Ties go to the centre."""
        slow = np.where(self.is_carried, self.slow, np.inf)
        nodes = np.argwhere(slow == slow.min())
        return tuple(nodes[np.argmin(np.linalg.norm(nodes - nodes.mean(axis=0), axis=1))].tolist())

    def line(self, axis: int, through: tuple[int, ...] | None = None) -> SideLine:
        """Return the materials and the mesh of the side's nodes along one of the scene's axes.

        In 3-D the line passes `through` a node of the side, which by default is the slowest.
        """
        scene = self.scene
        where: list[Any] = list(through or self.slowest_node)
        where.insert(self.side.axis, self.side.end)
        where[axis] = slice(None)
        first, last = (scene.walls[end.name] for end in scene.sides_of(axis))
        return SideLine(
            scene.equation,
            scene.medium.at(tuple(where)),
            (first, last),
            min(scene.stencil.order, ORDERS[-1]),  # a higher order costs more, for no gain
            scene.spacing[axis] / scene.spacing[self.side.axis],
            self.unit_speed,
            scene.step,
            is_upright=axis == 0,
            phase=scene.phases[axis] if scene.phases else 0.0,
        )

    @cached_property
    def body_model(self) -> "LayeredModel | None":
        """The model with the column through a slow body near the side, or None without one."""
        body = slow_body(self.scene, self.side)
        return replace(self, body=body) if body else None

    def conversion_depth(self, nearest: int) -> int | None:
        """Return the row whose material contrast converts most spurious waves into physical ones.

        Only a wide stencil has spurious waves. The result is None if the conversion matters less
        than their direct excitation by a source in the row `nearest`.
        """
        slowness, jumps = self.profile.changes[:, : len(self.profile.slowness)]
        sizes = self.band.highest * self.speeds[1] * slowness + jumps
        sizes = sizes * SPURIOUS_FADING ** (min(nearest, FAR) - np.arange(len(sizes)))
        return int(np.argmax(sizes)) if sizes.max() > 1 else None

    @property
    def facts(self) -> list[object]:
        """Everything that the model depends on, for cache keys. Equivalent sides share them."""
        return [*self.side_facts, *self.profile.facts, self.body and self.body.depth]

    @cached_property
    def side_facts(self) -> list[object]:
        """Everything that the modes along the side depend on, for cache keys."""
        scene, axes = self.scene, [self.side.axis, *self.scene.along(self.side)]
        equation, band = scene.equation, self.band
        return [
            (equation.name, equation.polarization, equation.has_charges, equation.has_forces),
            (scene.stencil, scene.step, [scene.spacing[axis] for axis in axes]),
            [scene.walls[end.name] for axis in axes[1:] for end in scene.sides_of(axis)],
            [scene.phases[axis] for axis in axes[1:] if scene.phases],
            axes.index(0) if "delta" in scene.medium.keys else None,
            (band.steps, band.folds, self.source_power, list(self.face)),
            band.values,
            *self.face.values(),
        ]
