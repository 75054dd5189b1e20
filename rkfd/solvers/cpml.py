"""The user's own staggered-grid solver with a convolutional PML, as the manual describes it."""

from rkfd.cpml.staggered import STAGGERED
from rkfd.physics.in_time.light import LIGHT_TE, LIGHT_TM, MAXWELL
from rkfd.physics.in_time.solid import SOLID
from rkfd.physics.in_time.sound import SOUND
from rkfd.solvers.solver import Solver
from rkfd.steppers.maxwell import step_maxwell
from rkfd.steppers.scalar import step_scalar
from rkfd.steppers.solid import step_solid

CPML = Solver(
    name="cpml",
    title="the staggered scheme",
    equations={
        SOUND: step_scalar,
        SOLID: step_solid,
        LIGHT_TE: step_scalar,
        LIGHT_TM: step_scalar,
        MAXWELL: step_maxwell,
    },
    scheme=STAGGERED,
    has_kappa=True,
    usage=lambda _, file: f"Export them for your solver with  rkfd grid {file} -o layers.csv",
)
