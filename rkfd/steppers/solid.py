"""Velocities and stresses on Virieux's staggered mesh. The source is a force."""

import numpy as np

from rkfd.arrays import Array
from rkfd.media.medium import Materials
from rkfd.physics.differences import on_edges
from rkfd.physics.elastic import shear_between_nodes
from rkfd.physics.in_time.scene import Scene
from rkfd.steppers.axis import LayeredAxis
from rkfd.steppers.run import Fields, Shot, times


def step_solid(scene: Scene, axes: list[LayeredAxis], materials: Materials, shot: Shot) -> Fields:
    assert scene.equation.vector
    step, (density, _, coupling, shear) = scene.step, scene.equation.vector(materials)
    lame, twice = step * coupling, 2 * step * shear

    def mean(values: Array) -> Array:
        return on_edges(on_edges(values, 0, axes[0].periodic), 1, axes[1].periodic)

    between = step * shear_between_nodes(shear, mean, [axis.walls for axis in axes])
    buoyancies = [step / on_edges(density, axis.index, axis.periodic) for axis in axes]
    for axis, buoyancy in zip(axes, buoyancies, strict=True):
        np.moveaxis(buoyancy, axis.index, 0)[[0, -1]] *= [[wall != "rigid"] for wall in axis.walls]
    velocities = [np.zeros(buoyancy.shape) for buoyancy in buoyancies]
    normal, tangential = [np.zeros(density.shape) for _ in axes], np.zeros(between.shape)
    parts = [
        (
            own.to_edges(density.shape),
            other.to_nodes(between.shape),
            own.to_nodes(velocity.shape),
            other.to_edges(velocity.shape),
        )
        for own, other, velocity in zip(axes, axes[::-1], velocities, strict=True)
    ]
    for value in shot.amplitudes:
        for a, (push, drag, _, _) in enumerate(parts):
            velocities[a] += times(push(normal[a]) + drag(tangential), buoyancies[a])
        velocities[shot.component][shot.node] += buoyancies[shot.component][shot.node] * value
        strains = [part[2](velocity) for part, velocity in zip(parts, velocities, strict=True)]
        swelling = times(strains[0] + strains[1], lame)
        for stress, strain in zip(normal, strains, strict=True):
            stress += swelling
            stress += times(strain, twice)
        tangential += times(parts[0][3](velocities[0]) + parts[1][3](velocities[1]), between)
        yield velocities
