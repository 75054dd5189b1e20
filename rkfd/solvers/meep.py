"""Meep. Its PML lies inside its cell, and each σ is free through `pml_profile`."""

import math
from collections.abc import Mapping

import numpy as np

from rkfd.cpml.profile import Recursion, TrapeziumProfile
from rkfd.cpml.staggered import TRAPEZIUM
from rkfd.physics.domain import Side
from rkfd.physics.in_time.light import LIGHT_IN_PLANE, LIGHT_TE, MAXWELL
from rkfd.physics.in_time.scene import Scene
from rkfd.solvers.solver import DefaultLayer, Solver

WIDTH = 20  # Meep has no default width. This is a thickness of 1 at a common resolution
COURANT = 0.5  # its default: the pixels that light crosses in a step, in a vacuum
R_ASYMPTOTIC = 1e-15  # its default: the reflection of its PML, if the pixels were infinitely small


def quadratic_pml(n: int, courant: float = COURANT, thickness: float | None = None) -> Recursion:
    """Return Meep's default `mp.PML` on n pixels, as its `use_pml` builds it.

    `thickness` is in pixels. It is n by default, and may be less and fractional.
    """
    positions = TRAPEZIUM.positions(n)
    thickness = thickness or n
    depths = np.maximum(positions - n + int(2 * thickness + 0.5) / 2, 0) / thickness
    sigma = -3 * math.log(R_ASYMPTOTIC) / (4 * thickness) * courant * depths**2
    return TrapeziumProfile(n, positions, np.ones_like(sigma), sigma, 0 * sigma).recursion


def _default_pml(scene: Scene, side: Side, n: int, peak: float) -> Recursion:
    """Return Meep's default PML of n pixels, at the default Courant number.

    A config does not give Meep's Courant number. The other arguments are not used.
    """
    return quadratic_pml(n)


def _usage(widths: Mapping[str, int], file: str) -> str:
    return f"Run inside rkfd.adapters.meep, with  mp.PML({max(widths.values())} / resolution)"


MEEP = Solver(
    name="meep",
    title="Meep",
    equations={LIGHT_TE: None, LIGHT_IN_PLANE: None, MAXWELL: None},
    scheme=TRAPEZIUM,
    has_kappa=True,
    usage=_usage,
    orders=(2,),
    own=DefaultLayer(WIDTH, _default_pml),
    has_one_width=True,
)
