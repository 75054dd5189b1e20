"""The top or the bottom of an anisotropic model in 3-D, as rings round a source.

The two lines of a side's plane take the material to be isotropic about the first of them. Here it
is isotropic about the normal, so a source that is so too has a field that depends on the radius
alone. Times √r, that field obeys the equations of a line.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from rkfd.arrays import Array, Sparse
from rkfd.layered.face import FaceModes, Rows, line_modes
from rkfd.layered.line import SideLine
from rkfd.physics.differences import diagonal


class Radius(SideLine):
    """Node j is the ring at r = j + ½, and edge j lies at r = j."""

    @cached_property
    def derivatives(self) -> tuple[Sparse, Sparse, Array]:
        (to_edges, to_nodes, lengths), radii = super().derivatives, np.arange(self.count + 1.0)
        on_edges, on_nodes = diagonal(radii**0.5), diagonal((radii[:-1] + 0.5) ** -0.5)
        return (
            (on_edges @ to_edges @ on_nodes).tocsr(),
            (on_nodes @ to_nodes @ on_edges).tocsr(),
            lengths,
        )


def radial_modes(
    lines: Sequence[SideLine],
    s: Array,
    shifts: Array,
    nodes: Sequence[int],
    ways: Sequence[int],
    rows: Rows,
) -> list[FaceModes]:
    """For each direction of one source. The rings have the materials of the first line."""
    line, stretch = lines[0], lines[1].spacing / lines[0].spacing
    first, second = rows.nodes if rows.are_points else np.ix_(*rows.nodes)
    rings = np.rint(np.hypot(first - nodes[0], stretch * (second - nodes[1]))).astype(int).ravel()
    rings, counts = (rings, 1) if rows.are_points else np.unique(rings, return_counts=True)
    last = line.count - sum(line.padding) - 1
    outwards = np.arange(max(rings.max(), last // 2) + 2) * (1 if 2 * nodes[0] < last else -1)
    own = {key: part[np.clip(nodes[0] + outwards, 0, last)] for key, part in line.own.items()}
    mesh = line.order, line.spacing, line.unit_speed, line.step
    radius = Radius(line.equation, own, ("neumann", "open"), *mesh, is_upright=False)
    read = Rows([rings], rows.are_points, list(dict.fromkeys(min(x, 0) for x in rows.ways)))
    weights = np.sqrt(counts / (rings + 0.5))[:, None]
    return [
        modes._replace(components=[x._replace(seen=weights * x.seen) for x in modes.components])
        for modes in line_modes(radius, s, shifts, [(0, min(x, 0)) for x in ways], read)
    ]
