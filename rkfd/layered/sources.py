"""A survey in the coordinates of one side, reduced to the sources likely to be the worst."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rkfd.arrays import Array
from rkfd.layered.face import SideReceivers
from rkfd.layered.line import EXPLOSION, NORMAL, STRESS_ACROSS, STRESS_ALONG, SideLine
from rkfd.layered.model import LayeredModel
from rkfd.layered.survey import (
    LEVEL_STRESS,
    PRESSURE,
    UPRIGHT_STRESS,
    Acquisition,
    Places,
    depths_of,
)

# A longer list of sources or receivers is represented by this many of them.
MOST_SOURCES, MOST_RECEIVERS = 5, 300


class SideSource(NamedTuple):
    """Sources at one position along a side, and at one or more depths."""

    nodes: tuple[int, ...]  # on each axis along the side
    depths: tuple[int, ...]  # in rows from the side


class Gather(NamedTuple):
    """A set of receivers over which one relative error is computed."""

    # These are the depths of the receivers in a list, or of the rows of a region.
    depths: Array
    # In 2-D, this selects some of a region's nodes along the side.
    columns: slice = slice(None)


class SideSurvey(NamedTuple):
    """The sources and receivers with which one side's error is computed."""

    sources: list[SideSource]
    directions: list[int]  # the direction codes that a source may have, from `line.py`
    rows: SideReceivers  # the receivers' nodes along the side
    gathers: list[Gather]  # the first has all of the receivers
    stagger: int = -1  # a component along the normal lies between the rows j + stagger and the next

    @property
    def facts(self) -> list[object]:
        """The values that identify the survey, for cache keys."""
        rest = (
            self.sources,
            self.directions,
            self.rows.are_points,
            self.rows.directions,
            self.stagger,
        )
        return [rest, *self.rows.nodes, *(fact for gather in self.gathers for fact in gather)]


def side_survey(model: LayeredModel, survey: Acquisition) -> SideSurvey:
    """Convert a survey to the coordinates of the model's side, and thin it out.

    Only the sources that are likely to be the worst are kept, and at most MOST_RECEIVERS of a list.
    """
    scene, side, count = model.scene, model.side, len(model.profile.slowness)
    whole_field = range(len(scene.axes)) if scene.components else (PRESSURE,)
    sent, read = (
        direction_codes(model, survey.directions),
        direction_codes(model, survey.reading or whole_field),
    )
    sources, receivers = survey.sources, survey.receivers
    if receivers.is_region:
        nodes = list(map(np.arange, receivers.first, receivers.last + 1))
        along = [nodes[axis] for axis in model.axes]
        if survey.includes_corners:
            along = [
                with_corner_nodes(model.line(a), x) for a, x in zip(model.axes, along, strict=True)
            ]
        rows = SideReceivers(along, False, read)
        depths = np.sort(depths_of(scene, side, nodes[side.axis]))
        depths = depths[depths < count]
    else:
        depths = depths_of(scene, side, receivers.nodes[:, side.axis])
        chosen = np.random.default_rng(0).permutation(np.flatnonzero(depths < count))
        chosen = chosen[:MOST_RECEIVERS]
        rows = SideReceivers([receivers.nodes[chosen, axis] for axis in model.axes], True, read)
        depths = depths[chosen]
    is_staggered = NORMAL in (*sent, *read) or bool(scene.components)
    # Sources that may be anywhere lie nearest to the last side of an axis, which is the worse.
    is_anywhere = sources.is_region and np.ptp(sources.nodes[:, side.axis]) > 0
    return SideSurvey(
        _sources(model, survey),
        sent,
        rows,
        [Gather(depths), Gather(depths[:1])] if survey.has_edge_rows else [Gather(depths)],
        side.end if is_staggered and not is_anywhere else -1,
    )


def with_corner_nodes(line: SideLine, nodes: Array) -> Array:
    """Return these nodes of a line, with the padding at its open ends that models the corners."""
    before, after = line.padding
    return np.concatenate(
        [np.arange(-before, 0), nodes, np.arange(-after, 0) + line.count - before]
    )


def direction_codes(model: LayeredModel, directions: Sequence[int]) -> list[int]:
    """Convert a survey's directions to the side's direction codes, which `line.py` defines."""
    codes = {model.side.axis: NORMAL} | {axis: index for index, axis in enumerate(model.axes)}
    stresses = (STRESS_ALONG, STRESS_ACROSS) if model.side.axis else (STRESS_ACROSS, STRESS_ALONG)
    codes |= dict(zip((UPRIGHT_STRESS, LEVEL_STRESS), stresses, strict=True))
    return sorted({codes.get(direction, EXPLOSION) for direction in directions})


def source_depths(model: LayeredModel, first: int, last: int) -> tuple[int, ...]:
    """Return up to four representative source depths among the rows from `first` to `last`.

    They are the nearest row, the slowest in the nearer half, the middle one and the farthest. A
    source behind a mirror does not reach the side, so the range ends before any mirror.
    """
    end = model.compartment(min(first, len(model.profile.slowness) - 1))[1]
    first, last = min(first, end), min(last, end)
    rows = np.pad(model.profile.slowness[: end + 1], 2, "edge")
    slowness = np.convolve(rows, [1, 2, 3, 2, 1], "valid")
    middle = (first + last) // 2
    slowest = first + int(np.argmax(slowness[first : middle + 1]))
    return tuple(sorted({first, slowest, middle, last}))


def _sources(model: LayeredModel, survey: Acquisition) -> list[SideSource]:
    """Return the few sources of the survey that are likely to have the largest error."""
    if model.body:  # one source stands in the body's column, as near to it as the survey allows
        depths = depths_of(model.scene, model.side, survey.sources.nodes[:, model.side.axis])
        depth = min(np.clip(model.body.depth, depths.min(), depths.max()), model.rows - 1)
        return [SideSource(model.body.through, (int(depth),))]
    is_region = survey.sources.is_region
    return (
        _sources_from_region(model, survey)
        if is_region
        else _sources_from_list(model, survey.sources)
    )


def _sources_from_list(model: LayeredModel, places: Places) -> list[SideSource]:
    """Return up to MOST_SOURCES well-spread sources of a list, grouped by their column.

    The first is the one nearest to the side, and each next one is far from those already chosen.
    """
    nodes, along = places.nodes, model.scene.along(model.side)
    depths = depths_of(model.scene, model.side, nodes[:, model.side.axis])
    depths = np.minimum(depths, len(model.profile.slowness) - 1)
    chosen, distances = [int(np.argmin(depths))], np.full(len(nodes), np.inf)
    for _ in range(min(MOST_SOURCES, len(nodes)) - 1):
        distances = np.minimum(distances, np.linalg.norm(nodes - nodes[chosen[-1]], axis=1))
        chosen.append(int(np.argmax(distances / (1 + depths - depths.min()) ** 0.25)))
    columns: dict[tuple[int, ...], set[int]] = {}
    for index in chosen:
        columns.setdefault(tuple(nodes[index, along].tolist()), set()).add(int(depths[index]))
    return [
        SideSource(column, tuple(sorted(column_depths)))
        for column, column_depths in columns.items()
    ]


def _sources_from_region(model: LayeredModel, survey: Acquisition) -> list[SideSource]:
    """Return a region's likely worst sources: a few depths at each of its `critical_nodes`."""
    depths = depths_of(model.scene, model.side, survey.sources.nodes[:, model.side.axis])
    rows = source_depths(model, int(depths.min()), int(depths.max()))
    return [SideSource(nodes, rows) for nodes in critical_nodes(model, survey)]


def critical_nodes(model: LayeredModel, survey: Acquisition) -> list[tuple[int, ...]]:
    """Return the positions along the side at which a region's sources are likely to be worst.

    They are the region's ends, its slowest node, its middle if the side lies between walls, and for
    a vector field in 2-D the two nodes at its sharpest interface.
    """
    scene, along = model.scene, model.scene.along(model.side)
    first, last = survey.sources.first[along], survey.sources.last[along]
    inside = tuple(map(slice, first, last + 1))
    materials = {key: values[inside] for key, values in model.face.items()}
    mass = (scene.equation.vector or scene.equation.scalar)(materials).mass
    log_materials = np.log(np.add([*scene.equation.speeds(materials), mass], 1e-300))
    ends = []
    for index, axis in enumerate(along):
        walls = {scene.walls[end.name] for end in scene.sides_of(axis)}
        centres = {int(x.first[axis] + x.last[axis]) for x in (survey.sources, survey.receivers)}
        is_symmetric = (
            len(walls) == 1
            and centres == {scene.shape[axis] - 1}
            and np.array_equal(log_materials, np.flip(log_materials, index + 1))
        )
        ends.append([first[index]] if is_symmetric else [first[index], last[index]])
    # A source's modes are expensive in 3-D, and those of a vector field most of all.
    nodes: list[Any] = [[end[0] for end in ends], [end[-1] for end in ends]]
    nodes = [tuple(node) for node in nodes[: 1 if model.is_plane and scene.components else 2]]
    if all(map(scene.is_closed, along)) or not model.is_carried[nodes[0]]:
        nodes.append((first + last) // 2)
    if np.ptp(log_materials, axis=tuple(range(1, log_materials.ndim))).any():
        slow = np.where(model.is_carried, model.slow, np.inf)[inside]
        is_slowest = np.argwhere(slow == slow.min())
        nodes.append(first + is_slowest[len(is_slowest) // 2])
        jumps = [np.abs(np.diff(log_materials, axis=a + 1)).sum(axis=0) for a in range(len(along))]
        axis = int(np.argmax([part.max(initial=0) for part in jumps]))
        before = first + np.unravel_index(np.argmax(jumps[axis]), jumps[axis].shape)
        nodes += (
            [before, before + (np.arange(len(along)) == axis)]
            if scene.components and not model.is_plane
            else []
        )
    distinct = list(dict.fromkeys(tuple(map(int, node)) for node in nodes))
    return [node for node in distinct if model.is_carried[node]] or distinct[:1]
