"""One line of nodes along a side: its materials, its derivatives, and the sources on it.

The open ends are closed by a crude PML, which only has to keep their reflections small relative to
the field. An edge is the point halfway between two nodes.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from rkfd.arrays import Array, Sparse
from rkfd.media.medium import Materials
from rkfd.physics.differences import diagonal, on_edges
from rkfd.physics.elastic import shear_between_nodes
from rkfd.physics.in_time.equation import VectorForm, WaveEquation
from rkfd.physics.in_time.staggering import staggered_difference
from rkfd.stencils import Stencil

CLOSING_CELLS = 14
# This is the complex stretch in the last closing cell, in units of the wavelength over 2π.
CLOSING = 3 * (1 - 1.5j)


# The direction code of a source or a receiver is one of these, or 0 or 1 for a component along the
# side's first or second line.
NORMAL, EXPLOSION, STRESS_ALONG, STRESS_ACROSS = -1, -2, -3, -4
# Each kind of stress has these weights on the stress along the line and along the side's normal.
STRESSES = {EXPLOSION: (1, 1), STRESS_ALONG: (1, 0), STRESS_ACROSS: (0, 1)}
# A source is its direction code and its amplitude at each of the model's nodes. A force along the
# line acts half a cell past the node.
Force = tuple[int, Array]


def point_force(direction: int, node: int) -> Force:
    """Return a unit source with this direction code at one node of a line."""
    return direction, 1.0 * (np.arange(node + 1) == node)


def closing_cells(walls: Iterable[str]) -> tuple[int, int]:
    """Return the number of closing PML cells beyond each end of a line with these walls."""
    first, last = (CLOSING_CELLS * (wall == "open") for wall in walls)
    return first, last


@dataclass(frozen=True, eq=False)
class SideLine:
    """The materials and the mesh of one line of nodes along a side.

    `unpadded` excludes the closing cells, and `materials` and `count` include them.
    """

    equation: WaveEquation
    unpadded: Materials  # on the model's nodes
    walls: tuple[str, str]
    order: int
    spacing: float  # along the line, in units of the spacing along the side's normal
    unit_speed: float  # the speed of one cell per step, in the model's units
    step: float
    is_upright: bool  # whether it runs along z
    phase: float = 0.0  # the Bloch phase across a periodic line, in radians

    @cached_property
    def padding(self) -> tuple[int, int]:
        """The number of closing PML cells before the line and after it."""
        return closing_cells(self.walls)

    @cached_property
    def materials(self) -> Materials:
        return {key: np.pad(part, self.padding, "edge") for key, part in self.unpadded.items()}

    @cached_property
    def count(self) -> int:
        return len(next(iter(self.materials.values())))

    @property
    def derivatives(self) -> tuple[Sparse, Sparse, Array]:
        """The derivative from nodes to edges, that from edges to nodes, and the edges' lengths."""
        return _derivatives(self.order, self.count, self.walls, self.phase, self.spacing)

    def padded(self, values: Array) -> Array:
        """Pad values that start at the model's first node with zeros, to cover the whole line."""
        return np.pad(values, (self.padding[0], self.count - self.padding[0] - len(values)))

    def stretches(self, s: Array) -> tuple[Array, Array]:
        """Return the closing PML's coordinate stretch on the nodes and on the edges.

        The shapes are (frequencies, count) and (frequencies, count + 1).
        """
        places, (before, after) = np.arange(-0.5, self.count, 0.5), self.padding
        first, last = self.equation.speeds(self.materials)[1][[0, -1]] / self.unit_speed
        depths = np.maximum([before - places, places - (self.count - 1 - after)], 0) / CLOSING_CELLS
        shape = np.dot([first * bool(before), last * bool(after)], depths**3) / self.spacing
        both = 1 + CLOSING / np.abs(s)[:, None] * shape
        return both[:, 1::2], both[:, ::2]

    def inertial(self, s: Array, mass: Array) -> Array:
        """Return s² times a nodal mass, with attenuation, of shape (frequencies, nodes)."""
        loss = self.equation.loss(self.materials, s[:, None] / self.step)
        return (s[:, None] * self.unit_speed) ** 2 * mass * (1 if loss is None else loss)

    @cached_property
    def slowness(self) -> Array:
        """The squared slowness at each node, in the model's units.

        It is that of the wave polarised across the line, or in a fluid that of the acoustic wave.
        """
        mass, inertia = self.equation.scalar(self.materials)
        slow = self.equation.speeds(self.materials)[0]
        return np.multiply(mass, inertia, out=slow**-2, where=np.isfinite(inertia))

    @cached_property
    def impedance(self) -> float:
        """The greatest ratio on the line of a wave's stress to |s| times its displacement."""
        fast = self.equation.speeds(self.unpadded)[1]
        return float(np.max(self.equation.scalar(self.unpadded).mass * fast)) * self.unit_speed

    def mean(self, values: Array) -> Array:
        """Average nodal values onto the edges, along the last axis, which grows by one."""
        return on_edges(values, values.ndim - 1, self.walls[0] == "periodic")


@lru_cache
def _derivatives(
    order: int, count: int, walls: tuple[str, str], phase: float, spacing: float
) -> tuple[Sparse, Sparse, Array]:
    """Return `SideLine.derivatives` for a line of `count` nodes.

    It is cached, so do not alter it.
    """
    to_edges, lengths, _ = staggered_difference(Stencil(order), count, walls, phase=phase)
    to_edges = to_edges / spacing
    return to_edges.tocsr(), (-to_edges.conj().T @ diagonal(lengths)).tocsr(), lengths


def line_form(line: SideLine) -> VectorForm:
    """Return the line's moduli, with the shear on the edges and `upright` along the line."""
    assert line.equation.vector
    form = line.equation.vector(line.materials)
    if not line.is_upright:
        form = form._replace(stiffness=form.upright, upright=form.stiffness)
    return form._replace(shear=shear_between_nodes(form.shear, line.mean, [line.walls]))
