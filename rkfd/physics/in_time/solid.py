"""Elastic waves: ρü = ∇·σ. A shear speed of 0 makes a fluid, and all values 0 make a vacuum.

`epsilon` and `delta` make it transversely isotropic about z (Thomsen, Geophysics 51, 1986).
"""

import numpy as np

from rkfd.arrays import Array
from rkfd.media.medium import Materials, density_of, speed_of
from rkfd.physics.elastic import SLOWEST_SURFACE_WAVE
from rkfd.physics.in_time.equation import ScalarForm, VectorForm, WaveEquation


def _speeds(materials: Materials) -> tuple[Array, Array]:
    """Return the speeds of the slowest and the fastest body wave at each node.

    A vacuum has no waves, so its nodes get the greatest of each speed over the other nodes.
    """
    upright, shear = speed_of(materials), materials.get("shear_velocity", 0)
    level = upright * np.sqrt(1 + 2 * materials.get("epsilon", 0))
    slow, fast = np.where(shear > 0, shear, np.minimum(upright, level)), np.maximum(upright, level)
    return np.where(fast > 0, slow, slow.max()), np.where(fast > 0, fast, fast.max())


def _p_sv(materials: Materials) -> VectorForm:
    """Return the density and the moduli of P–SV waves, from the speeds and Thomsen's parameters."""
    density = density_of(materials)
    upright, shear = (
        density * speed_of(materials) ** 2,
        density * materials.get("shear_velocity", 0) ** 2,
    )
    coupling = (
        np.sqrt((upright - shear) * (upright * (1 + 2 * materials.get("delta", 0)) - shear)) - shear
    )
    return VectorForm(
        density, upright * (1 + 2 * materials.get("epsilon", 0)), coupling, shear, upright
    )


def _sh(materials: Materials) -> ScalarForm:
    """Return the scalar equation of SH waves, whose inertia 1/μ is infinite in a fluid."""
    form = _p_sv(materials)
    compliance = np.divide(
        1, form.shear, out=np.full_like(form.shear, np.inf), where=form.shear > 0
    )
    return ScalarForm(form.mass, compliance)


SOLID = WaveEquation(
    name="solid",
    dimensions=(2, 3),
    speed_keys=("velocity",),
    needs=("shear_velocity",),
    may_have=("density", "epsilon", "delta"),
    walls={"free": "free", "rigid": "rigid"},
    speeds=_speeds,
    scalar=_sh,
    vector=_p_sv,
    surface_speed=SLOWEST_SURFACE_WAVE,
    has_backward_waves=True,
)
