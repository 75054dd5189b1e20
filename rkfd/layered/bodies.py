"""A slow body close by a side. The median of each row does not have it, so it gets a second model.

Such a body holds waves that die out towards the PML, and rings. In the second model it is a flat
layer.
"""

import math
from typing import NamedTuple

import numpy as np

from rkfd.layered.depth import METAL_SLOWNESS, rows_of
from rkfd.physics.domain import Side
from rkfd.physics.in_time.scene import Scene

ROWS = 8  # from the side: the waves in a deeper body do not reach the PML
SLOWER = 1.3  # times than the rest of its row: a weaker body holds no wave


class Body(NamedTuple):
    through: tuple[int, ...]  # its middle, on each axis along the side
    depth: int  # of its first row


def slow_body(scene: Scene, side: Side) -> Body | None:
    """The one whose waves reach the side most strongly. A flat layer is none, and nor is metal.

    A body that lies along most of the side is in the medians already. The second model is then that
    of the gap beside it.
    """
    depths = np.arange(min(ROWS, scene.shape[side.axis]))
    slow = scene.equation.speeds(rows_of(scene, side, depths))[0]
    below_side = np.log(slow[:1] / slow)
    usual = np.median(below_side, axis=1, keepdims=True)
    excess, least = below_side - usual, math.log(SLOWER)
    is_slower = slow < np.median(slow, axis=1, keepdims=True) / SLOWER
    is_body = is_slower & (excess > least) & (excess < math.log(METAL_SLOWNESS))
    if not is_body.any():
        is_body = (least < usual) & (usual < math.log(METAL_SLOWNESS)) & (excess < -least)
    if not is_body.any():
        return None
    felt = 0.5**depths @ (is_body * np.expm1(2 * np.abs(excess)))
    strongest = np.flatnonzero(felt == felt.max())
    column = strongest[len(strongest) // 2]
    through = np.unravel_index(column, [scene.shape[axis] for axis in scene.along(side)])
    return Body(tuple(map(int, through)), int(np.argmax(is_body[:, column])))
