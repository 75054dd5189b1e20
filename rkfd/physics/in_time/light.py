"""Light: εË = −∇×(∇×E/μ). In 2-D it separates into two scalar equations."""

from dataclasses import replace

import numpy as np

from rkfd.media.medium import Materials, speed_of
from rkfd.media.stack import WALLS
from rkfd.physics.in_time.equation import ScalarForm, VectorForm, WaveEquation


def _electric(materials: Materials) -> ScalarForm:
    speed = speed_of(materials)
    return ScalarForm(speed**-2, np.ones_like(speed))


def _magnetic(materials: Materials) -> ScalarForm:
    permittivity, permeability = _electric(materials)
    return ScalarForm(permeability, permittivity)


def _in_plane(materials: Materials) -> VectorForm:
    """With the sign of one component turned, the curl is a shear strain."""
    permittivity, permeability = _electric(materials)
    return VectorForm(permittivity, 0 * permittivity, 0 * permittivity, 1 / permeability)


LIGHT_TE = WaveEquation(  # E is normal to the plane
    name="light",
    polarization="te",
    dimensions=(2,),
    speed_keys=("permittivity", "index"),
    walls={"pec": "dirichlet", "pmc": "neumann"} | WALLS,
    speeds=lambda materials: (speed_of(materials),) * 2,
    scalar=_electric,
)
LIGHT_TM = replace(  # H is
    LIGHT_TE,
    polarization="tm",
    walls={"pec": "neumann", "pmc": "dirichlet"} | WALLS,
    scalar=_magnetic,
)
MAXWELL = replace(
    LIGHT_TE, polarization="vector", dimensions=(3,), vector=_in_plane, has_charges=True
)
# The same waves as LIGHT_TM, where the sources are electric and E is measured. Its walls are E's.
LIGHT_IN_PLANE = replace(
    MAXWELL,
    polarization="tm",
    dimensions=(2,),
    walls={
        word: {"neumann": "dirichlet", "dirichlet": "neumann"}[x]
        for word, x in LIGHT_TM.walls.items()
    },
)
