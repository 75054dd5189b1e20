"""The scalar equation of second order in time, in the scheme of `cpml/nodal.py`."""

import numpy as np

from rkfd.media.medium import Materials, speed_of
from rkfd.physics.in_time.scene import Scene
from rkfd.steppers.axis import PaddedAxis
from rkfd.steppers.run import Fields, Shot, multiply_in_place


def step_nodal(scene: Scene, axes: list[PaddedAxis], materials: Materials, shot: Shot) -> Fields:
    """Step the second-order acoustic equation on the nodes, and yield [field] after each step."""
    factor = (scene.step * speed_of(materials)) ** 2
    field, change = np.zeros((2, *factor.shape))
    parts = [axis.nodal(factor.shape) for axis in axes]
    for value in shot.amplitudes:
        for first, direct in parts:
            inner = direct.plain(field) + first.plain(first.advance_memory(first.plain(field)))
            change += multiply_in_place(direct.stretched(inner), factor)
        change[shot.node] += factor[shot.node] * value
        field += change
        yield [field]
