"""All that an echo depends on, but for the layer."""

from dataclasses import dataclass

import numpy as np

from rkfd.echo.survey import Places
from rkfd.media.medium import Medium, scaled
from rkfd.media.model import NodeValues
from rkfd.physics.domain import Side
from rkfd.physics.in_time.scene import Scene
from rkfd.physics.in_time.wavelet import Wavelet


@dataclass(frozen=True, eq=False)
class Experiment:
    scene: Scene
    wavelet: Wavelet
    source_power: int  # of the frequency, which a source's field has beside its wavelet
    sources: Places
    receivers: Places
    directions: tuple[int, ...]  # the axes along which a source of a vector field may point


def other_edges(scene: Scene, side: Side, speeds: tuple[float, float]) -> list[Scene]:
    """Models whose side has the least of these speeds, the greatest, and half of each."""
    middle = scene.medium.at(
        tuple(count // 2 if a != side.axis else side.end for a, count in enumerate(scene.shape))
    )
    slow, fast = scene.equation.speeds(middle)
    least, greatest = speeds[0] / slow, max(speeds[1] / fast, speeds[0] / slow)
    axis = scene.along(side)[0]
    is_first = np.arange(scene.shape[axis]) < scene.shape[axis] / 2
    halves = np.expand_dims(
        np.where(is_first, least, greatest), [a for a in range(len(scene.shape)) if a != axis]
    )
    shared = {
        name: getattr(scene, name) for name in ("equation", "spacing", "walls", "stencil", "step")
    }
    found = []
    for factor in (least, greatest, halves):
        arrays = {key: NodeValues(np.asarray(x)) for key, x in scaled(middle, factor).items()}
        found.append(Scene(medium=Medium(scene.shape, arrays), **shared))
    return found
