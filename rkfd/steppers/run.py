"""A run of any stepper, from a point source."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from rkfd.arrays import Array
from rkfd.cpml.profile import LayerProfile, Layout
from rkfd.media.medium import Materials
from rkfd.physics.in_time.scene import Scene
from rkfd.steppers.axis import LayeredAxis


class Shot(NamedTuple):
    amplitudes: Array  # at each step
    node: tuple[int, ...]
    component: int = 0  # of a vector field


Fields = Iterator[list[Array]]  # every component, after each step
# On the mesh with its layers. Component a lies on the edges along axis a: edge j ends at node j.
Stepper = Callable[[Scene, list[LayeredAxis], Materials, Shot], Fields]


def run(
    stepper: Stepper,
    scene: Scene,
    layout: Layout,
    profiles: Mapping[str, LayerProfile],
    shot: Shot,
    gap: int = 0,
) -> Fields:
    """On the model's nodes. A vector's components and its source lie half a step past them."""
    axes = [LayeredAxis(scene, axis, layout, profiles, gap) for axis in range(len(scene.axes))]
    padding = [axis.padding for axis in axes]
    materials = {key: np.pad(part, padding, "edge") for key, part in scene.medium.at().items()}
    shifts = np.eye(len(axes), dtype=int) if scene.components else np.zeros((1, len(axes)), int)
    firsts = shifts + [before for before, _ in padding]
    inside = [tuple(map(slice, first, first + scene.shape)) for first in firsts]
    node = tuple(firsts[shot.component] + shot.node)
    placed = Shot(shot.amplitudes / math.prod(scene.spacing), node, shot.component)
    for fields in stepper(scene, axes, materials, placed):
        yield [field[where] for field, where in zip(fields, inside, strict=True)]


def times(scratch: Array, factor: Array) -> Array:
    return np.multiply(scratch, factor, out=scratch)
