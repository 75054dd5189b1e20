"""Sound: p̈/(ρc²) = ∇·(∇p/ρ)."""

from rkfd.media.medium import Materials, density_of, speed_of
from rkfd.media.stack import WALLS
from rkfd.physics.in_time.equation import ScalarForm, WaveEquation


def _pressure(materials: Materials) -> ScalarForm:
    density = density_of(materials)
    return ScalarForm(1 / (density * speed_of(materials) ** 2), density)


SOUND = WaveEquation(
    name="sound",
    dimensions=(2, 3),
    speed_keys=("velocity",),
    may_have=("density",),
    walls=WALLS,
    speeds=lambda materials: (speed_of(materials),) * 2,
    scalar=_pressure,
)
