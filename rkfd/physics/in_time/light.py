"""Electromagnetic waves: εË = −∇×(∇×E/μ). In 2-D they separate into two scalar equations."""

from dataclasses import replace

import numpy as np

from rkfd.arrays import Array
from rkfd.media.medium import LIGHT_SPEED, Materials, speed_of
from rkfd.media.stack import WALLS
from rkfd.physics.in_time.equation import ScalarForm, VectorForm, WaveEquation

EPSILON_0 = 8.8541878188e-12  # F/m (CODATA 2022)
POLE_TERMS = ("strength", "slope", "damping", "resonance")


def pole_keys(count: int) -> list[list[str]]:
    """Return the four material keys of each of `count` dispersive poles, as in `POLE_TERMS`.

    Each pole adds (strength + slope·s)/(s² + damping·s + resonance) to the permittivity.
    """
    return [[f"pole_{index}_{term}" for term in POLE_TERMS] for index in range(count)]


def _poles(materials: Materials) -> list[list[Array]]:
    """Return the arrays [strength, slope, damping, resonance] of each of the materials' poles."""
    count = sum(key.endswith(POLE_TERMS[0]) for key in materials)
    return [[materials[key] for key in keys] for keys in pole_keys(count)]


def _electric(materials: Materials) -> ScalarForm:
    """Return the scalar equation for E: its mass is 1/(μc²), and its inertia is the relative μ."""
    speed = speed_of(materials)
    permeability = materials.get("permeability", np.ones_like(speed))
    return ScalarForm(1 / (permeability * speed**2), permeability)


def _permittivity(materials: Materials) -> Array:
    """Return the relative permittivity at high frequencies.

    A solver that does not use SI units gives its speed of light as the material `light_speed`.
    """
    return _electric(materials).mass * materials.get("light_speed", LIGHT_SPEED) ** 2


def _speeds(materials: Materials) -> tuple[Array, Array]:
    """Return the wave speeds at low and at high frequencies, at each node.

    They differ where a Debye or Lorentz pole adds to the static permittivity.
    """
    fast, static = speed_of(materials), np.zeros(())
    for strength, slope, damping, resonance in _poles(materials):
        is_debye = (resonance == 0) & (damping > 0)
        static = (
            static
            + strength / np.where(resonance > 0, resonance, np.inf)
            + slope / np.where(is_debye, damping, np.inf)
        )
    return fast / np.sqrt(1 + np.abs(static) / _permittivity(materials)), fast


def _loss(materials: Materials, s: Array) -> Array | None:
    """Return the factor that conductivity and poles put on the permittivity, or None without them.

    `s` is the Laplace variable iω, per unit of time.
    """
    if "conductivity" not in materials and not _poles(materials):
        return None
    added = materials.get("conductivity", 0) / (EPSILON_0 * s)
    for strength, slope, damping, resonance in _poles(materials):
        added = added + (strength + slope * s) / (s**2 + damping * s + resonance)
    return 1 + added / _permittivity(materials)


def _magnetic(materials: Materials) -> ScalarForm:
    """Return the scalar equation for H, which is that for E with ε and μ exchanged."""
    permittivity, permeability = _electric(materials)
    return ScalarForm(permeability, permittivity)


def _in_plane(materials: Materials) -> VectorForm:
    """Return the equation for E in a plane, in the form of an elastic one with only shear.

    With the sign of one component reversed, the curl is a shear strain.
    """
    permittivity, permeability = _electric(materials)
    zero = 0 * permittivity
    return VectorForm(permittivity, zero, zero, 1 / permeability, zero)


LIGHT_TE = WaveEquation(  # E is normal to the plane
    name="light",
    polarization="te",
    dimensions=(2,),
    speed_keys=("permittivity", "index"),
    walls={"pec": "dirichlet", "pmc": "neumann"} | WALLS,
    may_have=("permeability", "conductivity"),
    speeds=_speeds,
    loss=_loss,
    scalar=_electric,
)
LIGHT_TM = replace(  # H is normal to the plane
    LIGHT_TE,
    polarization="tm",
    walls={"pec": "neumann", "pmc": "dirichlet"} | WALLS,
    may_have=("permeability",),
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
