"""Additional layered models and surveys, for runs in which the first model lacks some waves.

The error is predicted for each of them as well as for the first, and the worst one counts.
"""

import math
from dataclasses import replace

import numpy as np

from rkfd.arrays import Array
from rkfd.layered.bodies import ROWS
from rkfd.layered.model import LayeredModel
from rkfd.layered.survey import Acquisition, Places, depths_of, region

# The corners matter on a side shorter than SHORT wavelengths, and dominate below TINY.
SHORT, TINY = 0.5, 0.1
# Speeds within this ratio are treated as the same material.
SAME_SPEED_RATIO = 1.02


def stand_ins(
    model: LayeredModel, survey: Acquisition, everywhere: Places
) -> list[tuple[LayeredModel, Acquisition]]:
    """Return extra (model, survey) pairs for the waves that a side's layered model lacks.

    They cover a slow body near a source, the corners of a short side, and a guide that bends. The
    list is usually empty. `everywhere` is the region of all nodes inside the margin.
    """
    pairs = []
    if model.body_model and _is_by_the_body(model.body_model, survey.sources):
        pairs.append((model.body_model, survey))
        if not survey.receivers.covers(everywhere):
            # A flat layer keeps its waves, but a body's ends send them to receivers anywhere.
            pairs += [(x, survey._replace(receivers=everywhere)) for x in (model, model.body_model)]
    nodes, wavelengths = survey.sources.nodes, _length_in_wavelengths(model)
    nearest = np.argmin(depths_of(model.scene, model.side, nodes[:, model.side.axis]))
    one_source = survey._replace(sources=Places(nodes[[nearest]]))
    if wavelengths < SHORT:
        # A reflection runs on into the next PML, and is reflected there again. Along a long side
        # that is weaker than the side's own reflection, but along a short one it is not.
        receivers = region(survey.receivers.first, survey.receivers.last)
        pairs.append((model, one_source._replace(receivers=receivers, includes_corners=True)))
    if wavelengths < TINY:
        # The next PML is then all but a mirror to the waves that run along it.
        pairs.append((_made_periodic(model), one_source))
    if _has_a_bent_guide(model) and not survey.sources.covers(everywhere):
        # The guide brings the side its own mode, wherever the source is.
        node = np.insert(model.slowest_node, model.side.axis, 0)
        node[model.side.axis] = everywhere.nodes[model.side.end, model.side.axis]
        pairs.append((model, survey._replace(sources=Places(node[None]), receivers=everywhere)))
    return pairs


def _is_by_the_body(model: LayeredModel, sources: Places) -> bool:
    """Whether a source lies near enough to the model's slow body to make it ring."""
    assert model.body
    node = np.insert(model.body.through, model.side.axis, 0)
    node[model.side.axis] = depths_of(model.scene, model.side, np.array(model.body.depth))
    nearest = np.clip(node, sources.first, sources.last) if sources.is_region else sources.nodes
    return bool(np.abs(nearest - node).max(axis=-1).min() <= 2 * ROWS)


def _length_in_wavelengths(model: LayeredModel) -> float:
    """Return the side's length in wavelengths, along its shortest axis with an open end.

    The wavelength is that of the side's fastest wave at the peak frequency.
    """
    scene, side = model.scene, model.side
    lengths = [scene.extent(x.axis) for x in scene.open_sides if x.axis != side.axis]
    wavelength = 2 * math.pi * model.speeds[1] / model.band.peak * scene.spacing[side.axis]
    return min(lengths, default=math.inf) / wavelength


def _made_periodic(model: LayeredModel) -> LayeredModel:
    """Return the model with the side made periodic along each axis whose ends are both open."""
    scene, walls = model.scene.with_medium(model.scene.medium), dict(model.scene.walls)
    for ends in map(scene.sides_of, scene.along(model.side)):
        if all(end in scene.open_sides for end in ends):
            walls |= {end.name: "periodic" for end in ends}
    return replace(model, scene=replace(scene, walls=walls))


def _has_a_bent_guide(model: LayeredModel) -> bool:
    """Whether a guide leaves the side at right angles, and does not run through the whole model."""
    scene, side, core = model.scene, model.side, model.slow[model.slowest_node]
    for index, axis in enumerate(scene.along(side)):
        for end in (x.end for x in scene.sides_of(axis) if x in scene.open_sides):
            if model.slow.take(end, index).min() < SAME_SPEED_RATIO * core:
                return False  # what runs out of an open end is not guided
    column: list[int | Array] = list(model.slowest_node)
    column.insert(side.axis, depths_of(scene, side, np.arange(scene.shape[side.axis])))
    speeds = scene.equation.speeds(scene.medium.at(tuple(column)))[0] / model.unit_speed
    is_core = np.abs(np.log(speeds / core)) < math.log(SAME_SPEED_RATIO)
    return bool(
        model.slow.max() > SAME_SPEED_RATIO * core and is_core[:ROWS].all() and not is_core.all()
    )
