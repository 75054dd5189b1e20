"""A run of any stepper, from a point source."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from rkfd.arrays import Array
from rkfd.cpml.profile import LayerProfile, Layout
from rkfd.media.medium import Materials
from rkfd.physics.in_time.scene import Scene
from rkfd.steppers.axis import PaddedAxis


class Shot(NamedTuple):
    """A point source: its amplitudes in time, its node, and the component that it drives."""

    amplitudes: Array  # at each step
    node: tuple[int, ...]
    component: int = 0  # of a vector field


Fields = Iterator[list[Array]]  # every component, after each step
# A stepper works on the mesh with its PMLs. Component a of a vector lies on the edges along axis a,
# and edge j ends at node j.
Stepper = Callable[[Scene, list[PaddedAxis], Materials, Shot], Fields]


def run(
    stepper: Stepper,
    scene: Scene,
    layout: Layout,
    profiles: Mapping[str, LayerProfile],
    shot: Shot,
    gap: int = 0,
) -> Fields:
    """Run a shot with these PMLs, and yield the field's components in the model after each step.

    The arrays have the model's shape, and the next step overwrites them. A vector's components and
    its source lie half a cell past their node. `gap` unstretched cells lie between the model and
    each PML.
    """
    axes = [PaddedAxis(scene, axis, layout, profiles, gap) for axis in range(len(scene.axes))]
    padding = [axis.padding for axis in axes]
    materials = {key: np.pad(part, padding, "edge") for key, part in scene.medium.at().items()}
    shifts = np.eye(len(axes), dtype=int) if scene.components else np.zeros((1, len(axes)), int)
    firsts = shifts + [before for before, _ in padding]
    inside = [tuple(map(slice, first, first + scene.shape)) for first in firsts]
    node = tuple(firsts[shot.component] + shot.node)
    placed = Shot(shot.amplitudes / math.prod(scene.spacing), node, shot.component)
    for fields in stepper(scene, axes, materials, placed):
        yield [field[where] for field, where in zip(fields, inside, strict=True)]


def multiply_in_place(scratch: Array, factor: Array) -> Array:
    return np.multiply(scratch, factor, out=scratch)
