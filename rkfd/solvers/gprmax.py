"""gprMax. Its PML lies inside its domain, and ends in a conductor."""

from collections.abc import Mapping

import numpy as np

from rkfd.cpml.profile import Recursion
from rkfd.cpml.staggered import TO_A_CONDUCTOR
from rkfd.physics.domain import Side
from rkfd.physics.in_time.light import LIGHT_IN_PLANE, LIGHT_TE, MAXWELL
from rkfd.physics.in_time.scene import Scene
from rkfd.solvers.solver import DefaultLayer, Solver
from rkfd.steppers.maxwell import step_maxwell
from rkfd.steppers.scalar import step_scalar

# gprMax's default PML has WIDTH cells, and σ = STRENGTH·(POWER + 1)·c/h·depth^POWER.
WIDTH, POWER, STRENGTH = 10, 4, 0.8
SLABS = {  # rkfd's side for each slab of `#pml_cells`, by the number of axes
    2: {"x0": "left", "y0": "bottom", "z0": "", "xmax": "right", "ymax": "top", "zmax": ""},
    3: {
        "x0": "left",
        "y0": "front",
        "z0": "bottom",
        "xmax": "right",
        "ymax": "back",
        "zmax": "top",
    },
}


def pml_cells(widths: Mapping[str, int]) -> dict[str, int]:
    """Convert PML widths by rkfd's side to the six values of gprMax's `#pml_cells`, by slab."""
    return {slab: widths.get(side, 0) for slab, side in SLABS[len(widths) // 2].items()}


def _usage(widths: Mapping[str, int], file: str) -> str:
    cells = " ".join(map(str, pml_cells(widths).values()))
    return f"Run inside rkfd.adapters.gprmax, with  #pml_cells: {cells}"


def _walls(scene: Scene) -> list[str]:
    """Return the kinds of wall that gprMax has for this scene.

    A face with no PML is an electric conductor. A magnetic one, from `#symmetry_boundary`, is for
    3-D only.
    """
    return [scene.equation.walls[word] for word in ("pec", "pmc")[: len(scene.axes) - 1]]


def _default_pml(scene: Scene, side: Side, n: int, peak: float) -> Recursion:
    """Return gprMax's default PML of n cells, as its `calculate_update_coeffs` builds it.

    The stretch S = 1 + σ/s is discretised by the trapezium rule, and σ is scaled for the mean
    material on the side. `peak` is not used, because this PML has no frequency shift.
    """
    positions, face = TO_A_CONDUCTOR.positions(n), scene.equation.scalar(scene.medium.at(side.face))
    speed = scene.step / scene.spacing[side.axis] / np.sqrt(face.mass.mean() * face.inertia.mean())
    sigma = STRENGTH * (POWER + 1) * speed * (positions / n) ** POWER
    direct = 2 / (2 + sigma)
    return Recursion(n, positions, direct, -sigma * direct**2, (2 - sigma) / (2 + sigma))


GPRMAX = Solver(
    name="gprmax",
    title="gprMax",
    equations={LIGHT_TE: step_scalar, LIGHT_IN_PLANE: step_maxwell, MAXWELL: step_maxwell},
    scheme=TO_A_CONDUCTOR,
    has_kappa=True,
    usage=_usage,
    orders=(2,),
    walls=_walls,
    own=DefaultLayer(WIDTH, _default_pml),
    ricker_delay=2**0.5,
    has_one_width=True,
)
