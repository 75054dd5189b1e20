"""The few sources, of all those in a survey, that a side is likely to serve worst."""

from itertools import product
from typing import Any, NamedTuple

import numpy as np

from rkfd.arrays import Array
from rkfd.layered.depth import Inwards
from rkfd.layered.experiment import Experiment
from rkfd.physics.domain import Side

MOST_POINTS = 6  # of a list of sources
BESIDE = 12  # nodes: a channel so near the side has its tail in the layer
SCATTERING_AREA = 4  # cells of a body that a source beside it lights up alike
SCATTERED = 0.5  # of a source's strength: what a mirror beside it sends on towards the side
FAINT, FADING = 0.1, 3.0  # the least share that counts; and its loss with each node of depth


class SideSource(NamedTuple):
    nodes: tuple[int, ...]  # on each axis along the side
    depths: tuple[int, ...]
    scatterer: float = 0.0  # if the first depth is that of one: its share of a source's strength


def depths_of(experiment: Experiment, side: Side, nodes: Array) -> Array:
    return experiment.scene.shape[side.axis] - 1 - nodes if side.end else nodes


def nearest_source(experiment: Experiment, side: Side) -> int:
    return int(depths_of(experiment, side, experiment.sources.nodes[:, side.axis]).min())


def side_sources(
    experiment: Experiment, side: Side, twin: Inwards, slowest: float
) -> list[SideSource]:
    """`slowest` is the least speed at which the mesh carries the source's waves."""
    scene, places, deepest = experiment.scene, experiment.sources, len(twin.slowness) - 1
    along, depths = (
        scene.along(side),
        np.minimum(depths_of(experiment, side, places.nodes[:, side.axis]), deepest),
    )
    if not places.is_region:
        found: dict[tuple[int, ...], set[int]] = {}
        for index in _spread(places.nodes, depths):
            found.setdefault(tuple(places.nodes[index, along].tolist()), set()).add(
                int(depths[index])
            )
        return [SideSource(nodes, tuple(sorted(own))) for nodes, own in found.items()]
    first, last = int(depths.min()), int(depths.max())
    slowness = np.convolve(np.pad(twin.slowness, 2, "edge"), [1, 2, 3, 2, 1], "valid")[first:]
    channels = (
        first + int(np.argmax(slowness[: count + 1]))
        for count in (last - first, min(BESIDE, last - first))
    )
    chosen = tuple(sorted({first, (first + last) // 2, last, *channels}))
    depth, share = _scatterer(experiment, twin, first)
    chosen = (depth, *chosen) if share else chosen
    return [SideSource(nodes, chosen, share) for nodes in _on_the_side(experiment, side, slowest)]


def _scatterer(experiment: Experiment, twin: Inwards, nearest: int) -> tuple[int, float]:
    """A body between the sources and the side is a source too, and nearer than they are."""
    slowness, jumps = twin.scatterers[:, :nearest]
    shares = np.minimum(SCATTERING_AREA * experiment.wavelet.peak**2 * slowness + jumps / 2, 1)
    if nearest > BESIDE // 2 or not np.any(shares > FAINT):
        return 0, 0.0
    depth = int(np.argmax(shares * (shares > FAINT) / FADING ** np.arange(len(shares))))
    return depth, float(shares[depth]) * SCATTERED


def _spread(nodes: Array, depths: Array) -> list[int]:
    """The nearest to the side, and then each time the farthest from those chosen."""
    chosen = [int(np.argmin(depths))]
    distances = np.full(len(nodes), np.inf)
    for _ in range(min(MOST_POINTS, len(nodes)) - 1):
        distances = np.minimum(distances, np.linalg.norm(nodes - nodes[chosen[-1]], axis=1))
        chosen.append(int(np.argmax(distances / (1 + depths - depths.min()) ** 0.25)))
    return chosen


def _on_the_side(experiment: Experiment, side: Side, slowest: float) -> list[tuple[int, ...]]:
    """Its corners and its middle, its slowest spot, and the two sides of its sharpest interface."""
    scene, along = experiment.scene, experiment.scene.along(side)
    first, last = experiment.sources.first[along], experiment.sources.last[along]
    where: list[Any] = list(experiment.sources.index)
    where[side.axis] = side.end
    materials = scene.medium.at(tuple(where))
    slow, fast = scene.equation.speeds(materials)
    marks = np.log(
        np.add(
            [slow, fast, *(scene.equation.vector or scene.equation.scalar)(materials)[:1]], 1e-300
        )
    )
    ends = []
    for index, axis in enumerate(along):
        walls = [scene.walls[end.name] for end in scene.sides_of(axis)]
        is_even = walls[0] == walls[1] and np.array_equal(marks, np.flip(marks, index + 1))
        seen = experiment.receivers.first[axis], experiment.receivers.last[axis]
        is_even &= sum(seen) == first[index] + last[index] == scene.shape[axis] - 1
        ends.append([first[index], last[index]][: 2 - is_even])
    found = [*product(*ends), (first + last) // 2]

    def add(values: Array, shift: Array | int = 0) -> None:
        found.append(first + np.unravel_index(np.argmax(values), values.shape) + shift)

    if np.ptp(marks, axis=tuple(range(1, marks.ndim))).any():
        inner = np.where(slow >= slowest, -slow, -np.inf)
        add(sum((np.roll(inner, k, a) for a in range(len(along)) for k in (-1, 1)), 8 * inner))
        jumps = [np.abs(np.diff(marks, axis=a + 1)).sum(axis=0) for a in range(len(along))]
        axis = int(np.argmax([part.max(initial=0) for part in jumps]))
        for shift in (0, 1)[: 1 + bool(scene.components)]:
            add(jumps[axis], shift * (np.arange(len(along)) == axis))
    distinct = list(dict.fromkeys(tuple(map(int, nodes)) for nodes in found))
    return [x for x in distinct if slow[tuple(np.subtract(x, first))] >= slowest] or distinct[:1]
