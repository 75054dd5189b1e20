"""The echo of a corner, which two layers make together and neither twin has.

It is a side's echo that runs on into the next layer, and is reflected there. Along a side of a
wavelength or more it is weaker than the side's own. But the receivers by a shorter side hear only a
few sums of its reflections, and a fit can cancel those and leave the reflections large. So there
the echo also counts in the cells that close the twin's lines, which stand for the next layer.
"""

import math
from dataclasses import replace

import numpy as np

from rkfd.layered.experiment import Experiment
from rkfd.layered.line import CLOSING_CELLS
from rkfd.layered.sources import depths_of
from rkfd.layered.survey import Places, region
from rkfd.physics.domain import Side

LONG = 0.8  # wavelengths: a side whose corners do not count
# Their weight, for each further time that a side goes into a wavelength. It is set on 30 boxes,
# down to a hundredth of one. Without it, they erred by up to 170 times the prediction.
CORNER = 0.25


def in_corners(experiments: list[Experiment], side: Side) -> list[Experiment]:
    """One for each that is real, if the side is short. Its source hardly matters."""
    found = []
    for own in (x for x in experiments if x.is_real):
        if (share := 1 / _wavelengths(own, side) - 1 / LONG) <= 0:
            continue
        nodes = own.sources.nodes
        nearest = np.argmin(depths_of(own, side, nodes[:, side.axis]))
        found.append(
            replace(
                own,
                sources=Places(nodes[[nearest]]),
                receivers=region(own.receivers.first, own.receivers.last),
                weight=own.weight * CORNER * share * _undiluted(own, side),
                allowance=math.inf,  # a layer that was not fitted has no such cancellation
                is_real=False,
                hears_past_ends=True,
            )
        )
    return found


def _undiluted(experiment: Experiment, side: Side) -> float:
    """The closing cells add to an echo's norm, but hardly to that of a dipole's own field."""
    scene = experiment.scene
    if not scene.equation.has_charges:
        return 1.0
    ends = [x.axis for x in scene.open_sides]
    added = [CLOSING_CELLS * ends.count(a) / scene.shape[a] for a in scene.along(side)]
    return float(np.prod(np.add(1, added)) ** -0.5)


def _wavelengths(experiment: Experiment, side: Side) -> float:
    """Of the longest waves, along the shortest of the side's axes that has an open end."""
    scene = experiment.scene
    lengths = [scene.extent(x.axis) for x in scene.open_sides if x.axis != side.axis]
    speed = scene.equation.speeds(scene.medium.at(side.face))[1].max() * scene.step
    return min(lengths, default=math.inf) * experiment.wavelet.lowest / speed / (2 * math.pi)
