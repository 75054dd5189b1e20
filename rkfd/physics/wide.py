"""Scalar waves on a high-order stencil, which is a polynomial in the second difference.

The grids close that second difference, and so the whole stencil.
"""

import numpy as np

from rkfd.arrays import Sparse
from rkfd.physics.domain import Domain, Side
from rkfd.physics.equation import WaveRange
from rkfd.physics.lines import lines_of
from rkfd.physics.mesh import Mesh
from rkfd.physics.scalar import Scalar, assemble_on

SPURIOUS_SAMPLES = 24  # values of λ, each with all its roots


class Wide(Scalar):
    """The scalar `Equation` on a stencil of order 4 or more."""

    def matrix(self, mesh: Mesh) -> Sparse:
        """Return the high-order Helmholtz matrix on the model and its grids."""
        model = mesh.box.model
        density, k = (
            np.pad(x, mesh.padding, "edge") for x in (model.densities(), model.wave_numbers())
        )
        return mesh.scaled(assemble_on(lines_of(mesh), density, k**2))

    def waves(self, box: Domain, side: Side) -> WaveRange:
        """Return a side's range of wave numbers, with samples of the stencil's spurious waves."""
        lowest, highest, *_ = super().waves(box, side)
        stencil, h = box.stencil, box.spacing[side.axis]
        top = stencil.stiffest * sum((h / box.spacing[axis]) ** 2 for axis in box.along(side))
        squares = np.linspace(-((h * highest) ** 2), 1.05 * top, SPURIOUS_SAMPLES)
        roots = np.concatenate([(stencil.symbol - square).roots() + 0j for square in squares])
        on_path = (np.abs(roots.imag) < 1e-9) & (roots.real > -4) & (roots.real < 4)
        return WaveRange(lowest, highest, spurious=tuple(roots[~on_path] / h**2))
