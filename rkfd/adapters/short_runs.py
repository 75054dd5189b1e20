"""Runs that end before the reflection from the outer end of the solver's default PML returns.

That reflection is most of the default PML's predicted error. In such a run the default is far
better than predicted, so a fitted PML must be compared with the error that remains without it.
"""

from collections.abc import Mapping

import numpy as np

from rkfd.arrays import Array
from rkfd.cpml.profile import Layout, Recursion
from rkfd.layered.survey import Places
from rkfd.physics.domain import Side
from rkfd.problems.transient.problem import Transient

# At most this many sources of a list are tested.
SAMPLED = 32


def is_short(problem: Transient, widths: Mapping[str, int]) -> bool:
    """Return whether, for some source, the run ends before any outer-end reflection is recorded.

    `widths` gives each open side's PML width in cells. A reflection counts as recorded if at least
    half of the wavelet arrives in time.
    """
    sources, receivers = problem.surveys[0][:2]
    nodes = sources.nodes[:: 1 + len(sources.nodes) // SAMPLED]
    if sources.is_region:
        nodes = np.vstack([nodes, nodes.mean(axis=0)])
    delays = [
        _delays(problem, side, widths[side.name], nodes, receivers) for side in problem.open_sides
    ]
    latest = np.min(delays, axis=0).max()
    return bool(problem.source.share_before(problem.source.steps - latest) < 0.5)


def _delays(problem: Transient, side: Side, n: int, sources: Array, receivers: Places) -> Array:
    """Return each source's least travel time to a receiver via the PML's outer end, in steps."""
    images = np.array(sources, float)
    end = problem.shape[side.axis] - 1 + n if side.end else -n
    images[:, side.axis] = 2 * end - images[:, side.axis]
    images = images[:, None]
    is_region = receivers.is_region
    nearest = np.clip(images, receivers.first, receivers.last) if is_region else receivers.nodes
    lengths = np.linalg.norm((nearest - images) * problem.spacing, axis=2).min(axis=1)
    return lengths / (problem.speeds_on_side(side)[0] * problem.step)


def without_end(layer: Recursion, layout: Layout) -> Recursion:
    """Return the PML with its last cell repeated until it is three times as wide.

    The reflection from its outer end is then negligible.
    """
    n = 3 * layer.n
    more = 0, len(layout.positions(n)) - len(layer.positions)
    direct, memory, decay = (
        np.pad(x, more, "edge") for x in (layer.direct, layer.memory, layer.decay)
    )
    friction = None if layer.friction is None else np.pad(layer.friction, (0, n - layer.n), "edge")
    return Recursion(n, layout.positions(n), direct, memory, decay, friction)
