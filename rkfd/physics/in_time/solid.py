"""An isotropic solid: ρü = ∇·σ. Where the shear speed is 0 it is a fluid."""

import numpy as np

from rkfd.arrays import Array
from rkfd.media.medium import Materials, density_of, speed_of
from rkfd.physics.elastic import RAYLEIGH
from rkfd.physics.in_time.equation import ScalarForm, VectorForm, WaveEquation


def _speeds(materials: Materials) -> tuple[Array, Array]:
    fast, shear = speed_of(materials), materials["shear_velocity"]
    return np.where(shear > 0, shear, fast), fast


def _p_sv(materials: Materials) -> VectorForm:
    density = density_of(materials)
    modulus, shear = density * speed_of(materials) ** 2, density * materials["shear_velocity"] ** 2
    return VectorForm(density, modulus, modulus - 2 * shear, shear)


def _sh(materials: Materials) -> ScalarForm:
    density, _, _, shear = _p_sv(materials)
    return ScalarForm(
        density, np.divide(1, shear, out=np.full_like(shear, np.inf), where=shear > 0)
    )


SOLID = WaveEquation(
    name="solid",
    dimensions=(2,),
    speed_keys=("velocity",),
    needs=("shear_velocity",),
    may_have=("density",),
    walls={"free": "free", "rigid": "rigid"},
    speeds=_speeds,
    scalar=_sh,
    vector=_p_sv,
    surface_speed=RAYLEIGH,
    has_backward_waves=True,
)
