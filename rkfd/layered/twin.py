"""A side's separable twin: its lines, its depths, and where its sources and receivers lie."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rkfd.arrays import Array
from rkfd.cpml.reflection import FAR
from rkfd.layered.bodies import by_bodies
from rkfd.layered.depth import Inwards, Transect, inwards
from rkfd.layered.experiment import Experiment
from rkfd.layered.face import FaceModes, Rows
from rkfd.layered.line import (
    EXPLOSION,
    NORMAL,
    STRESS_ACROSS,
    STRESS_ALONG,
    SideLine,
    closing_cells,
)
from rkfd.layered.sources import SideSource, depths_of, nearest_source, side_sources
from rkfd.layered.survey import LEVEL_STRESS, PRESSURE, UPRIGHT_STRESS, Places
from rkfd.physics.domain import Side
from rkfd.stencils import ORDERS

MESH_TOP = 2.5  # of a wave number: the mesh carries no larger one
OPAQUE_BEYOND = 4.0  # times that, at the wavelet's peak: such a material is a mirror
MOST_RECEIVERS = 300  # of a list
SPURIOUS_FADING = 12.0  # about what those waves lose with each node
REACH = 1.5  # durations' travel: nothing farther off counts


SharedModes = dict[tuple[object, ...], list[FaceModes]]


class Probe(NamedTuple):
    source: SideSource
    way: int


@dataclass(frozen=True, eq=False)
class Twin:
    experiment: Experiment
    side: Side
    column: Transect | None = None  # in place of the median of all
    listeners: Places | None = None  # that stand for the receivers
    is_radial: bool = False  # in 3-D, its side is rings round each source, and not two lines
    most_sources: int | None = None
    shared: SharedModes | None = None  # with the opposite side, if its materials are the same

    @property
    def is_plane(self) -> bool:
        return len(self.axes) > 1 and not self.is_radial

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
        return inwards(experiment.scene, self.side, math.ceil(reach + nearest) + 1, self.column)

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
        ways = self._ways(experiment.directions or (PRESSURE,))
        sources = side_sources(experiment, self.side, self.inwards, slowest)
        return [Probe(source, way) for source in sources[: self.most_sources] for way in ways]

    def _ways(self, directions: Sequence[int]) -> list[int]:
        """As the side's lines see them."""
        known = {self.side.axis: NORMAL} | {axis: index for index, axis in enumerate(self.axes)}
        stresses = (STRESS_ALONG, STRESS_ACROSS)[:: 1 if self.side.axis else -1]
        known |= dict(zip((UPRIGHT_STRESS, LEVEL_STRESS), stresses, strict=True))
        return list(dict.fromkeys(known.get(x, EXPLOSION) for x in directions))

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
    def receivers(self) -> tuple[Rows, Array]:
        """On the side's lines, and their depths."""
        places = self.listeners or self.experiment.receivers
        axis, count = self.side.axis, len(self.inwards.slowness)
        scene = self.experiment.scene
        whole = range(len(scene.axes)) if scene.components else (PRESSURE,)
        ways = self._ways(self.experiment.reading or whole)
        if places.is_region:
            nodes = list(map(np.arange, places.first, places.last + 1))
            depths = np.sort(depths_of(self.experiment, self.side, nodes[axis]))
            rows = [self._with_ends(nodes[a], a) for a in self.axes]
            return Rows(rows, False, ways), depths[depths < count]
        depths = depths_of(self.experiment, self.side, places.nodes[:, axis])
        chosen = np.random.default_rng(0).permutation(np.flatnonzero(depths < count))[
            :MOST_RECEIVERS
        ]
        return Rows([places.nodes[chosen, a] for a in self.axes], True, ways), depths[chosen]

    def _with_ends(self, nodes: Array, axis: int) -> Array:
        if not self.experiment.hears_past_ends:
            return nodes
        scene = self.experiment.scene
        first, last = closing_cells(scene.walls[x.name] for x in scene.sides_of(axis))
        return np.concatenate([np.arange(-first, 0), nodes, scene.shape[axis] + np.arange(last)])


def twins_of(
    experiments: Sequence[Experiment], side: Side, shared: SharedModes | None = None
) -> list[Twin]:
    """One for each, and more for the bodies by the side. A side that is normal to an axis of
    symmetry has a radial one too."""
    found, own = [Twin(x, side, shared=shared) for x in experiments], experiments[0]
    if len(own.scene.shape) == 3 and side.axis == 0 and "delta" in own.scene.medium.keys:
        found += [Twin(x, side, is_radial=True) for x in experiments if not x.hears_past_ends]
    return found + [Twin(x, side, column) for x, column in by_bodies(experiments, side)]
