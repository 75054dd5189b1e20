"""Acoustic waves: p̈/(ρc²) = ∇·(∇p/ρ).

With `q` the medium is a standard linear solid, and c is its relaxed speed.
"""

import numpy as np

from rkfd.arrays import Array
from rkfd.media.medium import Materials, density_of, speed_of
from rkfd.media.stack import WALLS
from rkfd.physics.in_time.equation import ScalarForm, WaveEquation


def _pressure(materials: Materials) -> ScalarForm:
    density = density_of(materials)
    return ScalarForm(1 / (density * _speeds(materials)[1] ** 2), density)


def _relaxation(materials: Materials) -> Array:
    """Return ω₀·τ_ε = 1/(ω₀·τ_σ) for the relaxation times τ of a standard linear solid.

    They are chosen so that Q is least at the frequency ω₀ of `q_frequency`, and equals `q` there.
    """
    return np.hypot(1, 1 / materials["q"]) + 1 / materials["q"]


def _speeds(materials: Materials) -> tuple[Array, Array]:
    """Return the speeds at low and at high frequencies, which differ only if there is a `q`."""
    speed = speed_of(materials)
    return speed, speed * _relaxation(materials) if "q" in materials else speed


def _loss(materials: Materials, s: Array) -> Array | None:
    """Return the factor that `q` puts on the mass at each s = iω, or None if there is no `q`."""
    if "q" not in materials:
        return None
    ratio, relaxation = s / (2 * np.pi * materials["q_frequency"]), _relaxation(materials)
    return (ratio + relaxation) / (ratio + 1 / relaxation)


SOUND = WaveEquation(
    name="sound",
    dimensions=(2, 3),
    speed_keys=("velocity",),
    may_have=("density", "q"),
    loss=_loss,
    walls=WALLS,
    speeds=_speeds,
    scalar=_pressure,
)
