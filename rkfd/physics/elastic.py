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

# No wave along a surface is slower than this share of the least shear speed.
SLOWEST_SURFACE_WAVE = 0.85
# `WaveRange.steepest` for a side that is all solid, and for one that has some fluid.
STEEPEST_IN_SOLID, STEEPEST_WITH_FLUID = 6.0, 30.0


class Elastic:
    """The `Equation` of 2-D P–SV waves. The unknowns are the displacements along z and x."""

    def components(self, box: Domain) -> str:
        return box.axes

    def matrix(self, mesh: Mesh) -> Sparse:
        """Return stiffness − ω²·mass on the mesh, with the model continued into the grids."""
        model = mesh.box.model
        density, modulus, shear = (np.pad(x, mesh.padding, "edge") for x in _materials(model, ...))
        stiffness, mass, present = _system(model.scale, density, modulus, shear, lines_of(mesh))
        return with_absent(stiffness - diagonal(mass), present)

    def waves(self, box: Domain, side: Side) -> WaveRange:
        """Return a side's wave numbers, from the fastest P wave to the slowest surface wave."""
        k, shear = np.abs(box.model.wave_numbers(side.face)), box.model.shear_speeds(side.face)
        slowest = np.abs(box.model.scale / shear[shear != 0]).max(initial=k.max())
        steepest = STEEPEST_WITH_FLUID if np.any(shear == 0) else STEEPEST_IN_SOLID
        return WaveRange(float(k.min()), float(slowest) / SLOWEST_SURFACE_WAVE, steepest=steepest)

    def section(self, box: Domain, side: Side) -> Section:
        """Return the elastic equation on a side's materials, from which its modes are found."""
        materials = [np.expand_dims(part, side.axis) for part in _materials(box.model, side.face)]
        return Section(side.axis, materials, partial(_system, box.model.scale))


def _materials(model: Model, where: Any) -> tuple[Array, Array, Array]:
    """Return the density ρ and the moduli λ + 2μ and μ, at the model's nodes `where`."""
    density = model.densities(where)
    speeds = model.scale / model.wave_numbers(where), model.shear_speeds(where)
    return density, density * speeds[0] ** 2, density * speeds[1] ** 2


def _system(
    omega: complex, density: Array, modulus: Array, shear: Array, lines: Sequence[Line]
) -> tuple[Sparse, Array, Array]:
    """Assemble the 2-D elastic equation, and return its stiffness, its mass and a mask.

    `density`, `modulus` (λ + 2μ) and `shear` (μ) are on the nodes, and `lines` has the derivatives
    along z and x. The unknowns are the z and then the x displacements. The mass is the diagonal of
    ω²ρ times each cell's volume. The mask marks the unknowns that exist, which those on a rigid
    wall do not.
    """
    from scipy.sparse import bmat, csr_array

    def strains(test: bool) -> Sparse:
        """Return the matrix from displacements to (ε_zz, ε_xx, 2ε_zx), for test or trial fields."""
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
    """Return μ at the shear-stress points of a staggered mesh: the harmonic mean of four nodes.

    `shear` is μ on the nodes, `mean` averages node values onto those points, and `walls` names the
    two walls of each axis. The result is 0 next to a fluid node, and on a free surface.
    """
    compliance, fluid = mean(1 / np.where(shear == 0, 1, shear)), mean(1.0 * (shear == 0))
    for axis, ends in enumerate(walls):
        for end, wall in zip((0, -1), ends, strict=True):
            np.moveaxis(fluid, axis, 0)[end] += wall == "free"
    return np.where(fluid > 0, 0, 1 / np.where(compliance == 0, 1, compliance))
