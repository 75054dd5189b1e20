"""Sound: p̈/(ρc²) = ∇·(∇p/ρ). With `q` it is a standard linear solid, and c its relaxed speed."""

import numpy as np

from rkfd.arrays import Array
from rkfd.media.medium import Materials, density_of, speed_of
from rkfd.media.stack import WALLS
from rkfd.physics.in_time.equation import ScalarForm, WaveEquation


def _pressure(materials: Materials) -> ScalarForm:
    density = density_of(materials)
    return ScalarForm(1 / (density * _speeds(materials)[1] ** 2), density)


def _relaxation(materials: Materials) -> Array:
    """ω₀·τ_ε, which is 1/(ω₀·τ_σ): Q is then least at ω₀, and is `q` there."""
    return np.hypot(1, 1 / materials["q"]) + 1 / materials["q"]


def _speeds(materials: Materials) -> tuple[Array, Array]:
    speed = speed_of(materials)
    return speed, speed * _relaxation(materials) if "q" in materials else speed


def _loss(materials: Materials, s: Array) -> Array | None:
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
