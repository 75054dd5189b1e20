"""An interface in a solid that runs along a side, close by the sources.

It turns P waves into S waves and back, which the twin's depths do not. A source next to it then
echoes up to five times as much as the twin's, and the excess falls off like 1/cells.
"""

from typing import Any

import numpy as np

from rkfd.echo.experiment import Experiment, allowing
from rkfd.echo.sources import nearest_source
from rkfd.physics.domain import Side

ROWS, COLUMNS = 12, 32  # that are looked at, on each side of the source and along the side
# The excess at one cell, for each unit of contrast in the shear modulus, where a softer material
# lies behind the source; and for any other contrast. They are set on flat layers of rock, soil and
# water, whose true error is then at most 1.6 times the prediction.
SOFTER, OTHER = 1.2, 0.6


def by_an_interface(experiment: Experiment, side: Side) -> Experiment:
    scene, source = experiment.scene, nearest_source(experiment, side)
    if not scene.equation.vector or "shear_velocity" not in scene.medium.keys:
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
