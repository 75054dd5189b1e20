"""E on the edges of Yee's mesh, and H on its faces. The source is an electric current."""

from itertools import combinations

import numpy as np

from rkfd.media.medium import Materials
from rkfd.physics.differences import on_edges
from rkfd.physics.in_time.scene import Scene
from rkfd.steppers.axis import PaddedAxis
from rkfd.steppers.run import Fields, Shot, multiply_in_place


def step_maxwell(scene: Scene, axes: list[PaddedAxis], materials: Materials, shot: Shot) -> Fields:
    """Step Maxwell's equations on Yee's mesh, and yield the components of E after each step."""
    permittivity, permeability = scene.equation.scalar(materials)
    factors = [scene.step / on_edges(permittivity, axis.index, axis.periodic) for axis in axes]
    electric, faces = [np.zeros(factor.shape) for factor in factors], []
    for a, b in combinations(axes, 2):
        mean = on_edges(on_edges(permeability, a.index, a.periodic), b.index, b.periodic)
        curl = a.to_edges(factors[b.index].shape), b.to_edges(factors[a.index].shape)
        back = a.to_nodes(mean.shape), b.to_nodes(mean.shape)
        faces.append((a.index, b.index, np.zeros(mean.shape), scene.step / mean, curl, back))
    for value in shot.amplitudes:
        for i, j, magnetic, factor, curl, _ in faces:
            magnetic += multiply_in_place(curl[0](electric[j]) - curl[1](electric[i]), factor)
        for i, j, magnetic, _, _, back in faces:
            electric[j] += multiply_in_place(back[0](magnetic), factors[j])
            electric[i] -= multiply_in_place(back[1](magnetic), factors[i])
        electric[shot.component][shot.node] += factors[shot.component][shot.node] * value
        yield electric
