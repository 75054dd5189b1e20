"""P–SV waves on a staggered mesh: stresses on the nodes, and displacements on the edges."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from rkfd.arrays import Array, Sparse
from rkfd.media.model import Model
from rkfd.physics.differences import diagonal
from rkfd.physics.domain import Domain, Side
from rkfd.physics.equation import WaveRange
from rkfd.physics.lines import Line, across, averaged, lines_of, volumes, with_absent
from rkfd.physics.mesh import Mesh
from rkfd.physics.section import Section

RAYLEIGH = 0.85  # of the least shear speed: no wave along a surface is slower
STEEPEST = {False: 6.0, True: 30.0}  # in a solid, and beside a fluid


class Elastic:
    def components(self, box: Domain) -> str:
        return box.axes

    def matrix(self, mesh: Mesh) -> Sparse:
        model = mesh.box.model
        density, modulus, shear = (np.pad(x, mesh.padding, "edge") for x in _materials(model, ...))
        stiffness, mass, present = _system(model.scale, density, modulus, shear, lines_of(mesh))
        return with_absent(stiffness - diagonal(mass), present)

    def waves(self, box: Domain, side: Side) -> WaveRange:
        k, shear = np.abs(box.model.wave_numbers(side.face)), box.model.shear_speeds(side.face)
        slowest = np.abs(box.model.scale / shear[shear != 0]).max(initial=k.max())
        steepest = STEEPEST[bool(np.any(shear == 0))]
        return WaveRange(float(k.min()), float(slowest) / RAYLEIGH, steepest=steepest)

    def section(self, box: Domain, side: Side) -> Section:
        materials = [np.expand_dims(part, side.axis) for part in _materials(box.model, side.face)]
        return Section(side.axis, materials, partial(_system, box.model.scale))


def _materials(model: Model, where: Any) -> tuple[Array, Array, Array]:
    """ρ, λ + 2μ and μ."""
    density = model.densities(where)
    speeds = model.scale / model.wave_numbers(where), model.shear_speeds(where)
    return density, density * speeds[0] ** 2, density * speeds[1] ** 2


def _system(
    omega: complex, density: Array, modulus: Array, shear: Array, lines: Sequence[Line]
) -> tuple[Sparse, Array, Array]:
    from scipy.sparse import bmat, csr_array

    def strains(test: bool) -> Sparse:
        (zz, xz), (zx, xx) = ([across(lines, a, c, test) for a in (0, 1)] for c in (0, 1))
        return bmat([[zz, None], [None, xx], [xz, zx]], "csr")

    cells = volumes(lines)
    stiff, lame = diagonal(cells * modulus), diagonal(cells * (modulus - 2 * shear))
    between = shear_between_nodes(
        shear, lambda x: averaged(x, lines, 0, 1), [x.walls for x in lines]
    )
    tangential = diagonal(volumes(lines, 0, 1) * between)
    moduli = bmat([[stiff, lame, None], [lame, stiff, None], [None, None, tangential]], "csr")
    masses = [omega**2 * volumes(lines, axis) * averaged(density, lines, axis) for axis in (0, 1)]
    for axis, line in enumerate(lines):
        for end, wall in zip((0, -1), line.walls, strict=True):
            np.moveaxis(masses[axis], axis, 0)[end] *= wall != "rigid"
    mass = np.concatenate([part.ravel() for part in masses])
    return csr_array(strains(True).T @ moduli @ strains(False)), mass, mass != 0


def shear_between_nodes(
    shear: Array, mean: Callable[[Array], Array], walls: Sequence[Sequence[str]]
) -> Array:
    """The harmonic mean of four nodes' μ: 0 beside a fluid, and on a free surface."""
    compliance, fluid = mean(1 / np.where(shear == 0, 1, shear)), mean(1.0 * (shear == 0))
    for axis, ends in enumerate(walls):
        for end, wall in zip((0, -1), ends, strict=True):
            np.moveaxis(fluid, axis, 0)[end] += wall == "free"
    return np.where(fluid > 0, 0, 1 / np.where(compliance == 0, 1, compliance))
