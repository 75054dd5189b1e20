"""Detect a slow body near a side, which the medians of the rows would miss.

Such a body traps waves that resonate, and whose evanescent tails reach the PML. It gets a second
layered model, in which it is a flat layer.
"""

import math
from typing import NamedTuple

import numpy as np

from rkfd.layered.depth import METAL_SLOWNESS, rows_of
from rkfd.physics.domain import Side
from rkfd.physics.in_time.scene import Scene

# Only this many rows from the side are searched. The waves in a deeper body miss the PML.
ROWS = 8
# A body must be slower than the rest of its row by this factor to trap a wave.
SLOWER = 1.3


class Body(NamedTuple):
    """The place of a slow body near a side."""

    # This is the index of the body's middle on each axis along the side.
    through: tuple[int, ...]
    # This is the depth of the body's first row, in cells from the side.
    depth: int


def slow_body(scene: Scene, side: Side) -> Body | None:
    """Return the slow body whose waves reach the side most strongly, or None.

    Flat layers and metals do not count. A body that extends along most of the side is already in
    the medians, so the gap next to it is returned instead.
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
    influence = 0.5**depths @ (is_body * np.expm1(2 * np.abs(excess)))
    strongest = np.flatnonzero(influence == influence.max())
    column = strongest[len(strongest) // 2]
    through = np.unravel_index(column, [scene.shape[axis] for axis in scene.along(side)])
    return Body(tuple(map(int, through)), int(np.argmax(is_body[:, column])))
