"""An interface in a solid turns P waves into S waves and back, which the twin's depths do not."""

from dataclasses import replace
from typing import Any

import numpy as np

from rkfd.layered.experiment import LIKELY_DETOUR, Experiment, allowing
from rkfd.layered.sources import nearest_source
from rkfd.physics.domain import Side

ROWS, COLUMNS = 12, 32  # that are looked at, on each side of the source and along the side
# A source next to an interface along the side echoes up to five times as much as the twin's, and
# the excess falls off like 1/cells. This is the excess at one cell, for each unit of contrast in
# the shear modulus, where a softer material lies behind the source; and for any other contrast.
# They are set on flat layers of rock, soil and water.
SOFTER, OTHER = 1.2, 0.6
CONVERTED = 0.4  # the weight of the waves that a survey sends or hears only once they are converted
CROSSED = 1.4  # where receivers record no component of the source: the twin's field is too large


def with_conversions(experiments: list[Experiment], forces: tuple[int, ...]) -> list[Experiment]:
    """An explosion sends no S waves, and a pressure gauge hears none. A layer that was fitted for
    them alone would echo S waves, and err up to 40 times more than was told."""
    own = experiments[0]
    if not _is_solid(own) or (own.directions == forces and not own.reading):
        return experiments
    widest = [x for x in experiments if x.is_real and x.sources is own.sources][-1]
    weight, allowance = CONVERTED * own.weight, own.allowance / LIKELY_DETOUR
    if own.reading and not set(own.reading) & set(own.directions):
        experiments = [allowing(x, CROSSED) for x in experiments]
    sent = own.directions if set(own.directions) <= set(forces) else forces  # a force sends both
    whole = replace(own, receivers=widest.receivers, directions=sent, reading=())
    return [*experiments, replace(whole, weight=weight, allowance=allowance)]


def _is_solid(experiment: Experiment) -> bool:
    scene = experiment.scene
    return bool(scene.equation.vector) and "shear_velocity" in scene.medium.keys


def by_an_interface(experiment: Experiment, side: Side) -> Experiment:
    scene, source = experiment.scene, nearest_source(experiment, side)
    if not (scene.equation.vector and _is_solid(experiment)):
        return experiment
    depths = np.arange(max(source - ROWS, 0), min(source + ROWS + 1, scene.shape[side.axis]))
    where: list[Any] = [np.linspace(0, n - 1, min(n, COLUMNS)).astype(int) for n in scene.shape]
    where[side.axis] = -1 - depths if side.end else depths
    shear = scene.equation.vector(scene.medium.at(np.ix_(*where))).shear
    shear = np.median(np.moveaxis(shear, side.axis, 0).reshape(len(depths), -1), axis=1)
    own = shear[source - depths[0]]
    contrasts = 2 * (own - shear) / (own + shear + 1e-300)
    excess = np.where((depths > source) & (contrasts > 0), SOFTER, OTHER) * np.abs(contrasts)
    return allowing(experiment, 1 + float(np.max(excess / np.maximum(np.abs(depths - source), 1))))
