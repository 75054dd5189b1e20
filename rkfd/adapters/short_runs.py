"""Runs that end before the reflection from the outer end of the solver's own layer has come back.

That reflection is most of the layer's predicted error. In such a run the layer is far better than
predicted, and a fitted one must be compared with what is left.
"""

from collections.abc import Mapping

import numpy as np

from rkfd.arrays import Array
from rkfd.cpml.profile import Layout, Recursion
from rkfd.layered.survey import Places
from rkfd.physics.domain import Side
from rkfd.problems.transient.problem import Transient

SAMPLED = 32  # sources of a list


def is_short(problem: Transient, widths: Mapping[str, int]) -> bool:
    """Whether for some source no receiver hears the outer end of any layer of these widths."""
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
    """The steps from each source to its nearest receiver, by way of the outer end of n cells."""
    images = np.array(sources, float)
    end = problem.shape[side.axis] - 1 + n if side.end else -n
    images[:, side.axis] = 2 * end - images[:, side.axis]
    images = images[:, None]
    is_region = receivers.is_region
    nearest = np.clip(images, receivers.first, receivers.last) if is_region else receivers.nodes
    lengths = np.linalg.norm((nearest - images) * problem.spacing, axis=2).min(axis=1)
    return lengths / (problem.edge_speeds(side)[0] * problem.step)


def without_end(layer: Recursion, layout: Layout) -> Recursion:
    """The same layer, with its last cell repeated until it is three times as wide."""
    n = 3 * layer.n
    more = 0, len(layout.positions(n)) - len(layer.positions)
    direct, memory, decay = (
        np.pad(x, more, "edge") for x in (layer.direct, layer.memory, layer.decay)
    )
    friction = None if layer.friction is None else np.pad(layer.friction, (0, n - layer.n), "edge")
    return Recursion(n, layout.positions(n), direct, memory, decay, friction)
