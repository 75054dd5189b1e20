"""The scalar equation of second order in time, in the scheme of `cpml/nodal.py`."""

import numpy as np

from rkfd.media.medium import Materials, speed_of
from rkfd.physics.in_time.scene import Scene
from rkfd.steppers.axis import LayeredAxis
from rkfd.steppers.run import Fields, Shot, times


def step_nodal(scene: Scene, axes: list[LayeredAxis], materials: Materials, shot: Shot) -> Fields:
    factor = (scene.step * speed_of(materials)) ** 2
    field, change = np.zeros((2, *factor.shape))
    parts = [axis.nodal(factor.shape) for axis in axes]
    for value in shot.amplitudes:
        for first, direct in parts:
            inner = direct.plain(field) + first.plain(first.remembered(first.plain(field)))
            change += times(direct.stretched(inner), factor)
        change[shot.node] += factor[shot.node] * value
        field += change
        yield [field]
