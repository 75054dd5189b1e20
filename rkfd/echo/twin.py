"""A side's separable twin, and the echo in it of each source, as a linear map from reflections.

At depth j the echo is Σ_m shape_m · g_m(j) · flux_m · g_m(j_source) · R(λ_m), where g is the field
of a unit source on the side. This is the layered waveguide of Druskin, Güttel and Knizhnerman.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rkfd.arrays import Array
from rkfd.cpml.reflection import FAR
from rkfd.echo.depth import Inwards, Mirror, green, guided, inwards, mirror_behind, offsets
from rkfd.echo.experiment import Experiment
from rkfd.echo.face import FaceModes, Rows, line_modes, plane_modes
from rkfd.echo.krylov import adjoint
from rkfd.echo.line import EXPLOSION, NORMAL, SideLine
from rkfd.echo.sources import SideSource, depths_of, nearest_source, side_sources
from rkfd.physics.domain import Side
from rkfd.stencils import ORDERS, decay_of

RAY = np.exp(-0.75j * np.pi)  # along which the square root is cut, far from every forward mode
SHIFTS = {False: (13, 4), True: (16, 11)}  # on that ray, and under the waves that propagate
PLANE_SHIFTS = (7, 6, 6)  # for a line in 3-D: from each end of those waves, and between
PER_DECADE, STATIC = 3.5, 0.006  # shifts for the field of charges; and its least wave number
COARSE, AT_THE_TOP = 0.5, 8  # of the largest k² of the mesh; and the shifts that such waves add
STEEPEST = 100.0  # |λ|: a mode beyond it dies within the first cell
MESH_TOP = 2.5  # of a wave number: the mesh carries no larger one
OPAQUE_BEYOND = 4.0  # times that, at the wavelet's peak: such a material is a mirror
MOST_RECEIVERS = 300  # of a list
OWN_NEAR_FIELD = 2  # rows on each side of an electric dipole, which its field's norm leaves out
SPURIOUS_FADING = 12.0  # about what those waves lose with each node
CHUNK = 3e6  # entries of the responses, for the frequencies that are solved together
REACH = 1.5  # durations' travel: nothing farther off counts


class Echo(NamedTuple):
    """Of one source's place on the side. Its squared norm is Σ vᴴ·gram·v over the readers, where
    v = strengths × reflections."""

    squares: Array  # frequencies × modes
    grams: dict[int, Array]  # by the depth at which the reflection is read
    strengths: Array  # frequencies × depths × modes
    fields: Array  # the squared norm of the twin's own field: frequencies × depths
    converted: Array  # as `strengths`, of what a change by the side sends off from its own depth


class Probe(NamedTuple):
    source: SideSource
    way: int  # of a force


@dataclass(frozen=True, eq=False)
class Twin:
    experiment: Experiment
    side: Side
    mirror: Mirror | None = None

    @cached_property
    def unit_speed(self) -> float:
        scene = self.experiment.scene
        return scene.spacing[self.side.axis] / scene.step

    @cached_property
    def speeds(self) -> tuple[float, float]:
        """The least and the greatest on the side, but for a metal's."""
        scene = self.experiment.scene
        slow, fast = (
            x / self.unit_speed for x in scene.equation.speeds(scene.medium.at(self.side.face))
        )
        is_carried = slow > self.experiment.wavelet.peak / MESH_TOP / OPAQUE_BEYOND
        return float(np.min(slow, where=is_carried, initial=slow.max())), float(fast.max())

    @cached_property
    def tops(self) -> Array:
        """The frequencies above which the side's slowest wave, and its usual ones, cannot run along
        its normal. Just under them a wave barely moves."""
        scene = self.experiment.scene
        slow = scene.equation.speeds(scene.medium.at(self.side.face))[0] / self.unit_speed
        speeds = np.unique(np.quantile(slow, (0, 0.3, 0.7), method="nearest"))
        return 2 * np.arcsin(np.minimum(math.sqrt(scene.stencil.stiffest) * speeds / 2, 1))

    @cached_property
    def inwards(self) -> Inwards:
        experiment = self.experiment
        reach = (
            REACH * experiment.wavelet.steps * experiment.scene.model_speeds[1] / self.unit_speed
        )
        nearest = max(
            depths_of(experiment, self.side, places.nodes[:, self.side.axis]).min()
            for places in (experiment.sources, experiment.receivers)
        )
        return inwards(experiment.scene, self.side, math.ceil(reach + nearest) + 1, self.mirror)

    @cached_property
    def axes(self) -> list[int]:
        """Along the side. In 3-D the first is that along which it changes more."""
        scene = self.experiment.scene
        along, slow = (
            scene.along(self.side),
            scene.equation.speeds(scene.medium.at(self.side.face))[0],
        )
        changes = [np.abs(np.diff(np.log(slow), axis=a)).sum() for a in range(len(along))]
        is_upright = along[0] == 0 and "delta" in scene.medium.keys  # the axis of symmetry
        return along[:: -1 if changes[-1] > changes[0] and not is_upright else 1]

    @cached_property
    def probes(self) -> list[Probe]:
        experiment = self.experiment
        slowest = experiment.wavelet.peak / MESH_TOP * self.unit_speed
        known = {self.side.axis: NORMAL} | {axis: index for index, axis in enumerate(self.axes)}
        ways = [known.get(axis, EXPLOSION) for axis in experiment.directions]
        sources = side_sources(experiment, self.side, self.inwards, slowest)
        if self.mirror:
            sources = [SideSource(self.mirror.through, (nearest_source(experiment, self.side),))]
        return [Probe(source, way) for source in sources for way in ways or [0]]

    @cached_property
    def conversion(self) -> int | None:
        """The depth at which a change of material turns most of a wide stencil's spurious waves
        into true ones, there and back; if that counts beside what the sources do."""
        experiment, side = self.experiment, self.side
        number = experiment.wavelet.highest / self.speeds[1]
        slowness, jumps = self.inwards.changes[:, : len(self.inwards.slowness)]
        sizes = experiment.wavelet.highest**2 * slowness / number + jumps
        nearest = min(nearest_source(experiment, side), FAR)
        sizes = sizes * SPURIOUS_FADING ** (nearest - np.arange(len(sizes)))
        return int(np.argmax(sizes)) if sizes.max() > 1 else None

    def line(self, axis: int, through: tuple[int, ...]) -> SideLine:
        scene = self.experiment.scene
        where: list[Any] = list(through)
        where.insert(self.side.axis, self.side.end)
        where[axis] = slice(None)
        first, last = (scene.walls[end.name] for end in scene.sides_of(axis))
        spacing, own = (
            scene.spacing[axis] / scene.spacing[self.side.axis],
            scene.medium.at(tuple(where)),
        )
        return SideLine(
            scene.equation,
            own,
            (first, last),
            min(scene.stencil.order, ORDERS[-1]),  # a higher one is dearer, and much the same
            spacing,
            self.unit_speed,
            scene.step,
            axis == 0,
            scene.phases[axis] if scene.phases else 0.0,
        )

    @cached_property
    def _receivers(self) -> tuple[Rows, Array]:
        """On the side's lines, and their depths."""
        places, axis, count = self.experiment.receivers, self.side.axis, len(self.inwards.slowness)
        if places.is_region:
            nodes = list(map(np.arange, places.first, places.last + 1))
            depths = np.sort(depths_of(self.experiment, self.side, nodes[axis]))
            return Rows([nodes[a] for a in self.axes], False), depths[depths < count]
        depths = depths_of(self.experiment, self.side, places.nodes[:, axis])
        chosen = np.random.default_rng(0).permutation(np.flatnonzero(depths < count))[
            :MOST_RECEIVERS
        ]
        return Rows([places.nodes[chosen, a] for a in self.axes], True), depths[chosen]

    def echoes(self, omega: Array) -> list[Echo]:
        """For each probe."""
        scene = self.experiment.scene
        longest = max(len(self.inwards.slowness), *(scene.shape[a] + 30 for a in self.axes))
        entries = 30 * max(longest * len(self.probes), 3000 * (len(self.axes) - 1))
        chunks = []
        for part in np.array_split(omega, min(math.ceil(len(omega) * entries / CHUNK), len(omega))):
            s = 2 * np.sinh((1j * part + self.experiment.wavelet.damping) / 2)
            # A dipole's field is static below this, and its modes would be lost in rounding.
            lift = np.maximum(STATIC * scene.equation.has_charges * self.speeds[1] / np.abs(s), 1)
            s = s * lift
            c = offsets(scene, self.side, self.inwards, s)
            pairs = zip(self._modes(s), self.probes, strict=True)
            chunks.append(
                [_scaled(self._echo(s, c, modes, probe), lift**2) for modes, probe in pairs]
            )
        return [_joined(parts) for parts in zip(*chunks, strict=True)]

    def _modes(self, s: Array) -> Iterator[FaceModes]:
        rows, shifts, along = (
            self._receivers[0],
            self._shifts(s),
            self.experiment.scene.along(self.side),
        )
        if len(self.axes) == 1:
            sources = [(probe.source.nodes[0], probe.way) for probe in self.probes]
            yield from line_modes(self.line(self.axes[0], (0,)), s, shifts, sources, rows)
            return
        for source in dict.fromkeys(probe.source for probe in self.probes):
            lines = [self.line(axis, source.nodes) for axis in self.axes]
            nodes = [source.nodes[along.index(axis)] for axis in self.axes]
            ways = [probe.way for probe in self.probes if probe.source == source]
            yield from plane_modes(lines, s, (self._line_shifts(s), shifts), nodes, ways, rows)

    def _scales(self, s: Array) -> tuple[Array, Array, Array]:
        """Of λ: how near 0 the side tells modes apart; the slowest wave's k²; and the largest."""
        scene, h = self.experiment.scene, self.experiment.scene.spacing[self.side.axis]
        least, greatest = self.speeds
        opens = [
            [scene.walls[end.name] for end in scene.sides_of(a)].count("open") for a in self.axes
        ]
        inverse_length = min(
            h * count / 2 / scene.extent(a) for a, count in zip(self.axes, opens, strict=True)
        )
        size = np.abs(s) / greatest
        finest = np.minimum(size * np.maximum(inverse_length, s.real / greatest), size**2) / 2
        slowest = np.minimum(np.abs(s) / (least * scene.equation.surface_speed), MESH_TOP) ** 2
        return (
            finest,
            slowest,
            np.maximum(4 * max(h / scene.spacing[a] for a in self.axes) ** 2, slowest),
        )

    def _spaced(self, least: Array, greatest: Array, count: int) -> Array:
        """At a low frequency the field of charges spans many decades of λ, and needs them all."""
        if self.experiment.scene.equation.has_charges:
            count = max(count, math.ceil(PER_DECADE * np.log10(greatest / least).max()))
        return np.geomspace(least, greatest, count).T

    def _shifts(self, s: Array) -> Array:
        """The poles of the Krylov space: near the singularities of what it must sum."""
        finest, slowest, largest = self._scales(s)
        on_ray, under = SHIFTS[bool(self.experiment.scene.components) and len(self.axes) == 1]
        found = [
            -slowest[:, None] * (0.6 + 0.6j),
            self._spaced(finest, largest, on_ray) * RAY,
            -slowest[:, None] * np.geomspace(1.1, 0.3 / under, under) * (1 + 1.2j / under),
        ]
        stiffest = self.experiment.scene.stencil.stiffest
        if np.any(is_coarse := slowest > COARSE * stiffest):  # the band's other end is singular too
            distances = np.geomspace(finest / 2, 1.5, AT_THE_TOP).T
            found.append(
                np.where(is_coarse[:, None], -stiffest - 1j * distances, -distances * (1 + 3j))
            )
        trapped = guided(self.inwards, s, 2)
        if trapped.any():  # each is a double pole of the echo
            trapped = np.where(trapped > 0, trapped, slowest[:, None] * [0.1, 0.5] * (1 - 0.5j))
            found += [trapped - 1j * width * finest[:, None] for width in (1, 6)]
        return np.concatenate(found, axis=1)

    def _line_shifts(self, s: Array) -> Array:
        """The other line adds any λ from 0 up, so these follow all the waves that propagate."""
        finest, slowest, largest = self._scales(s)
        near, far, between = PLANE_SHIFTS
        steps = (np.arange(between) + 0.5) / between
        return np.concatenate(
            [
                -slowest[:, None] * (0.6 + 0.6j),
                np.geomspace(finest, slowest, near).T * RAY,
                -slowest[:, None] - self._spaced(slowest / 8, 2 * largest, far) * (1 + 0.3j),
                -slowest[:, None] * (steps + 1j / between),
            ],
            axis=1,
        )

    def _echo(self, s: Array, c: Array, modes: FaceModes, probe: Probe) -> Echo:
        scene, (rows, depths) = self.experiment.scene, self._receivers
        squares = modes.squares
        is_steep = (np.abs(squares) > STEEPEST) | (squares.real > scene.stencil.steepest)
        roots = np.where(
            is_steep, squares, scene.stencil.slowest_root(np.where(is_steep, 1, squares))
        )
        inside, decay = green(self.inwards, c, roots), decay_of(roots)
        from_side, pushes = inside.field(0), probe.way == NORMAL
        grams = [None if rows.are_points else adjoint(x.seen) @ x.seen for x in modes.components]

        def slope(field: Array, at: Array) -> Array:
            """A vector's component along an axis lies half a step past its node."""
            at = np.maximum(at + self.side.end, 0)
            return field[:, at] - field[:, at + 1]

        def gram(profiles: list[Array], kept: Array | slice) -> Array:
            total = np.zeros((*roots.shape, roots.shape[1]), complex)
            for part, own, profile in zip(modes.components, grams, profiles, strict=True):
                profile = profile[:, kept] * (part.seen[:, kept] if own is None else 1)
                total += adjoint(profile) @ profile * (1 if own is None else own)
            return total

        sources = np.array(probe.source.depths)
        strengths = slope(from_side, sources) if pushes else from_side[:, sources]
        strengths *= ((1 / decay - decay) * ~is_steep)[:, None]
        # An explosion's wavelet is a rate of stress.
        power = np.abs(s[:, None]) ** (self.experiment.tilt - (probe.way == EXPLOSION))
        strengths *= power[..., None]
        strengths[:, 0] *= probe.source.scatterer or 1
        converted = strengths[:, :0]
        if (at := self.conversion) is not None:
            slowness, jump = self.inwards.changes[:, at]
            contrast = np.abs(s[:, None]) ** 2 * slowness + np.abs(roots) ** 0.5 * jump
            converted = strengths * (2 * contrast * np.abs(from_side[:, at] * decay**at))[:, None]
        profiles = [
            slope(from_side, depths) / (roots[:, None] if pushes else 1)
            if x.is_normal
            else from_side[:, depths]
            for x in modes.components
        ]
        # A wide stencil's spurious waves show in the nearest row alone.
        is_near = (depths == depths.min()) & (depths.min() < (FAR if np.ptp(depths) == 0 else 2))
        parts = {int(depths.min()): is_near, FAR: ~is_near} if is_near.any() else {FAR: ~is_near}
        fields = []
        for depth in sources:
            own, counted = inside.field(depth), depths
            if scene.equation.has_charges and not rows.are_points:
                counted = _apart(depths, depth, len(self.inwards.slowness))
            found = [slope(own, counted) if x.is_odd else own[:, counted] for x in modes.components]
            fields.append(gram(found, slice(None)).sum(axis=(1, 2)).real)
        return Echo(
            np.where(is_steep, 1, squares),
            {reader: gram(profiles, kept) for reader, kept in parts.items() if kept.any()},
            strengths,
            np.abs(fields).T * (power / self.experiment.weight) ** 2,
            converted,
        )


def twins_of(experiments: Sequence[Experiment], side: Side) -> list[Twin]:
    """One for each; and one for the first where a mirror lies close behind its sources."""
    found, own = [Twin(experiment, side) for experiment in experiments], experiments[0]
    if mirror := mirror_behind(own.scene, side, nearest := nearest_source(own, side)):
        depth = own.scene.shape[side.axis] - 1 - nearest if side.end else nearest
        node = np.insert(mirror.through, side.axis, depth)
        if own.sources.holds(node) and own.receivers.holds(node):
            found.append(Twin(own, side, mirror))
    return found


def _apart(depths: Array, source: int, count: int) -> Array:
    """The rows beyond a dipole's own field. In a thin region, the first such row of the model."""
    found = depths[np.abs(depths - source) > OWN_NEAR_FIELD]
    beside = np.clip(source + (OWN_NEAR_FIELD + 1) * np.array([1, -1]), 0, count - 1)
    return found if len(found) else beside[[np.argmax(np.abs(beside - source))]]


def _scaled(echo: Echo, factors: Array) -> Echo:
    strengths, converted = (x * factors[:, None, None] for x in (echo.strengths, echo.converted))
    return echo._replace(
        strengths=strengths, converted=converted, fields=echo.fields * factors[:, None] ** 2
    )


def _joined(parts: tuple[Echo, ...]) -> Echo:
    """Of several runs of frequencies, which may differ in their count of modes."""
    count = max(part.squares.shape[1] for part in parts)

    def whole(arrays: list[Array], axes: int, fill: float = 0) -> Array:
        widths = [[(0, 0)] * (x.ndim - axes) + [(0, count - x.shape[-1])] * axes for x in arrays]
        return np.concatenate(
            [np.pad(x, w, constant_values=fill) for x, w in zip(arrays, widths, strict=True)]
        )

    return Echo(
        whole([part.squares for part in parts], 1, 1),
        {reader: whole([part.grams[reader] for part in parts], 2) for reader in parts[0].grams},
        whole([part.strengths for part in parts], 1),
        np.concatenate([part.fields for part in parts]),
        whole([part.converted for part in parts], 1),
    )
