"""Velocities and stresses on Virieux's staggered mesh. The source is a force."""

from functools import partial
from itertools import combinations

import numpy as np

from rkfd.arrays import Array
from rkfd.media.medium import Materials
from rkfd.physics.differences import on_edges
from rkfd.physics.elastic import shear_between_nodes
from rkfd.physics.in_time.equation import VectorForm
from rkfd.physics.in_time.scene import Scene
from rkfd.steppers.axis import PaddedAxis
from rkfd.steppers.run import Fields, Shot, multiply_in_place


def step_solid(scene: Scene, axes: list[PaddedAxis], materials: Materials, shot: Shot) -> Fields:
    """Step the elastic velocity–stress equations, and yield the velocities after each step."""
    assert scene.equation.vector
    step, form = scene.step, scene.equation.vector(materials)
    buoyancies = []
    for axis in axes:
        density = on_edges(form.mass, axis.index, axis.periodic)
        buoyancies.append(np.divide(step, density, out=0 * density, where=density > 0))
        np.moveaxis(buoyancies[-1], axis.index, 0)[[0, -1]] *= np.reshape(
            [wall != "rigid" for wall in axis.walls], (2, *[1] * (len(axes) - 1))
        )
    velocities = [np.zeros(buoyancy.shape) for buoyancy in buoyancies]
    normal = [np.zeros(form.mass.shape) for _ in axes]
    pushes = [axis.to_edges(form.mass.shape) for axis in axes]
    stretches = [axis.to_nodes(v.shape) for axis, v in zip(axes, velocities, strict=True)]
    moduli = [[step * _modulus(form, a.index, b.index) for b in axes] for a in axes]
    planes = []
    for a, b in combinations(axes, 2):
        walls = [x.walls if x in (a, b) else ("", "") for x in axes]
        shear = step * shear_between_nodes(form.shear, partial(_mean, a, b), walls)
        tilts = b.to_edges(velocities[a.index].shape), a.to_edges(velocities[b.index].shape)
        drags = b.to_nodes(shear.shape), a.to_nodes(shear.shape)
        planes.append(((a.index, b.index), np.zeros(shear.shape), shear, tilts, drags))
    for value in shot.amplitudes:
        forces = [push(stress) for push, stress in zip(pushes, normal, strict=True)]
        for pair, stress, _, _, drags in planes:
            for index, drag in zip(pair, drags, strict=True):
                forces[index] += drag(stress)
        forces[shot.component][shot.node] += value
        for velocity, force, buoyancy in zip(velocities, forces, buoyancies, strict=True):
            velocity += multiply_in_place(force, buoyancy)
        strains = [stretch(v) for stretch, v in zip(stretches, velocities, strict=True)]
        for stress, row in zip(normal, moduli, strict=True):
            for modulus, strain in zip(row, strains, strict=True):
                stress += modulus * strain
        for (i, j), stress, shear, tilts, _ in planes:
            stress += multiply_in_place(tilts[0](velocities[i]) + tilts[1](velocities[j]), shear)
        yield velocities


def _modulus(form: VectorForm, a: int, b: int) -> Array:
    """Return the modulus that gives the normal stress along axis a from the strain along b.

    Axis 0 is z, which is the axis of symmetry of an anisotropic solid.
    """
    if a == b:
        return form.stiffness if a else form.upright
    return form.stiffness - 2 * form.shear if a and b else form.coupling


def _mean(a: PaddedAxis, b: PaddedAxis, values: Array) -> Array:
    """Average nodal values onto the points that lie between the nodes along both axes."""
    return on_edges(on_edges(values, a.index, a.periodic), b.index, b.periodic)
