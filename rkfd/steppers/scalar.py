"""A scalar field on the nodes, and its flux between them. The source is a rate of volume."""

import numpy as np

from rkfd.media.medium import Materials
from rkfd.physics.differences import on_edges
from rkfd.physics.in_time.scene import Scene
from rkfd.steppers.axis import PaddedAxis
from rkfd.steppers.run import Fields, Shot, multiply_in_place


def step_scalar(scene: Scene, axes: list[PaddedAxis], materials: Materials, shot: Shot) -> Fields:
    """Step a scalar field and its flux on a staggered mesh, and yield [field] after each step."""
    mass, inertia = scene.equation.scalar(materials)
    field, stiffness, parts = np.zeros(mass.shape), scene.step / mass, []
    for axis in axes:
        buoyancy = scene.step / on_edges(inertia, axis.index, axis.periodic)
        derivatives = axis.to_edges(mass.shape), axis.to_nodes(buoyancy.shape)
        parts.append((np.zeros(buoyancy.shape), buoyancy, *derivatives))
    for value in shot.amplitudes:
        for flux, buoyancy, gradient, _ in parts:
            flux -= multiply_in_place(gradient(field), buoyancy)
        for flux, _, _, divergence in parts:
            field -= multiply_in_place(divergence(flux), stiffness)
        field[shot.node] += stiffness[shot.node] * value
        yield [field]
