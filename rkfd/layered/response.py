"""What one source sets off in a twin, mode by mode.

At depth j the echo is Σ_m shape_m · g_m(j) · flux_m · g_m(j_source) · R(λ_m), where g is the field
of a unit source on the side. This is the layered waveguide of Druskin, Güttel and Knizhnerman.
"""

import math
from collections.abc import Iterator

import numpy as np

from rkfd.arrays import Array
from rkfd.cpml.reflection import FAR
from rkfd.layered.depth import green, offsets
from rkfd.layered.face import FaceModes, Rows, line_modes, plane_modes
from rkfd.layered.krylov import triangular
from rkfd.layered.line import NORMAL, STEEPEST, STRESSES, SideLine
from rkfd.layered.radial import radial_modes
from rkfd.layered.shifts import line_shifts, side_shifts
from rkfd.layered.twin import Probe, SharedModes, Twin
from rkfd.stencils import decay_of

CHUNK = 3e6  # entries of the responses, for the frequencies that are solved together


class Response:
    """Its arrays are frequencies × depths × modes, and a list has one for each component."""

    def __init__(self, twin: Twin, probe: Probe, modes: FaceModes, c: Array) -> None:
        stencil, squares = twin.experiment.scene.stencil, modes.squares
        self.twin, self.probe, self.components = twin, probe, modes.components
        self._is_steep = (np.abs(squares) > STEEPEST) | (squares.real > stencil.steepest)
        self.squares = np.where(self._is_steep, 1, squares)
        self.roots = np.where(self._is_steep, squares, stencil.slowest_root(self.squares))
        self._inside, self.decay = green(twin.inwards, c, self.roots), decay_of(self.roots)
        self.from_side = self._inside.field(0)
        self._is_vector = bool(twin.experiment.scene.components)
        # Of the frequency. A vector field is a velocity and a scalar one a pressure, so a source or
        # a receiver of the other kind has an integral in time.
        ways = probe.way, twin.receivers[0].ways[0]
        self.power = twin.experiment.tilt - sum((x in STRESSES) == self._is_vector for x in ways)

    def strengths(self) -> Array:
        """Of the waves that reach the side, from each of the source's depths."""
        source, depths = self.probe.source, np.array(self.probe.source.depths)
        pushes = self.probe.way == NORMAL
        found = self._slope(self.from_side, depths) if pushes else self.from_side[:, depths]
        found *= ((1 / self.decay - self.decay) * ~self._is_steep)[:, None]
        found[:, 0] *= source.scatterer or 1
        return found

    def echoed(self, depths: Array) -> list[Array]:
        """A reflected wave at these depths."""
        divisor = self.roots[:, None] if self._is_vector and self.probe.way == NORMAL else 1
        return [
            self._slope(self.from_side, depths) / divisor
            if x.is_normal
            else self.from_side[:, depths]
            for x in self.components
        ]

    def direct(self, source: int, depths: Array) -> list[Array]:
        """The field with no echo, of the source at one of its depths."""
        own = self._inside.field(source)
        if self.probe.way == NORMAL and not self._is_vector:  # a dipole
            end = self.twin.side.end
            other = source + 1 + 2 * end
            other = other if 0 <= other < len(self.twin.inwards.slowness) else 2 * source - other
            own = (own - self._inside.field(other)) * (other - source)
        return [self._slope(own, depths) if x.is_odd else own[:, depths] for x in self.components]

    def _slope(self, field: Array, at: Array) -> Array:
        """A vector's component along an axis lies half a step past its node."""
        at = np.maximum(at + self.twin.side.end, 0)
        return field[:, at] - field[:, at + 1]


def in_chunks(twin: Twin, s: Array) -> list[Array]:
    """The frequencies whose responses fit in memory together."""
    shape = twin.experiment.scene.shape
    longest = max(len(twin.inwards.slowness), *(shape[a] + 30 for a in twin.axes))
    entries = 30 * max(longest * len(twin.probes), 3000 * twin.is_plane)
    return np.array_split(s, min(math.ceil(len(s) * entries / CHUNK), len(s)))


def responses(twin: Twin, s: Array) -> Iterator[Response]:
    """For each probe. A field exp(rate·step) has s = 2·sinh(rate/2)."""
    c = offsets(twin.experiment.scene, twin.side, twin.inwards, s)
    for probe, modes in zip(twin.probes, _modes(twin, s), strict=True):
        yield Response(twin, probe, modes, c)


def readers(depths: Array) -> dict[int, Array]:
    """Which receivers read the reflection at which depth: a wide stencil's spurious waves show in
    the nearest row alone."""
    is_near = (depths == depths.min()) & (depths.min() < (FAR if np.ptp(depths) == 0 else 2))
    parts = {int(depths.min()): is_near, FAR: ~is_near} if is_near.any() else {FAR: ~is_near}
    return {reader: kept for reader, kept in parts.items() if kept.any()}


def _modes(twin: Twin, s: Array) -> Iterator[FaceModes]:
    rows, shifts = twin.receivers[0], side_shifts(twin, s)
    if len(twin.axes) == 1:
        sources = [(probe.source.nodes[0], probe.way) for probe in twin.probes]
        yield from line_modes(twin.line(twin.axes[0], (0,)), s, shifts, sources, rows)
        return
    along = twin.experiment.scene.along(twin.side)
    for source in dict.fromkeys(probe.source for probe in twin.probes):
        lines = [twin.line(axis, source.nodes) for axis in twin.axes]
        nodes = [source.nodes[along.index(axis)] for axis in twin.axes]
        ways = [probe.way for probe in twin.probes if probe.source == source]
        if twin.is_radial:
            yield from radial_modes(lines, s, shifts, nodes, ways, rows)
        else:
            given = lines, s, (line_shifts(twin, s), shifts), nodes, ways, rows
            if twin.shared is None or rows.are_points:  # a list's modes are too large to keep
                yield from plane_modes(*given)
            else:
                yield from _shared(twin.shared, *given)


def _shared(
    kept: SharedModes,
    lines: list[SideLine],
    s: Array,
    shifts: tuple[Array, Array],
    nodes: list[int],
    ways: list[int],
    rows: Rows,
) -> list[FaceModes]:
    """`plane_modes`, which are most of the work in 3-D, once for two opposite sides."""
    arrays = s, *shifts, *rows.nodes, *(x for line in lines for x in line.own.values())
    facts = lines[0].equation, *map(tuple, (nodes, ways, rows.ways))
    if (key := (*facts, *(x.tobytes() for x in arrays))) in kept:
        return kept.pop(key)
    found = plane_modes(lines, s, shifts, nodes, ways, rows)
    for parts in (modes.components for modes in found):
        parts[:] = (x._replace(seen=triangular(x.seen)) for x in parts)  # only its norms count
    return kept.setdefault(key, found)
