"""Deepwave: its staggered propagators, and its scalar one."""

import math
from collections.abc import Mapping
from functools import partial

from rkfd.cpml.nodal import NODAL
from rkfd.cpml.profile import Layout, Recursion, textbook
from rkfd.cpml.scheme import Scheme
from rkfd.cpml.staggered import STAGGERED
from rkfd.physics.domain import Side
from rkfd.physics.in_time.scene import Scene
from rkfd.physics.in_time.solid import SOLID
from rkfd.physics.in_time.sound import SOUND
from rkfd.physics.in_time.sound_vti import SOUND_VTI
from rkfd.solvers.solver import DefaultLayer, Solver
from rkfd.steppers.nodal import step_nodal
from rkfd.steppers.scalar import step_scalar
from rkfd.steppers.solid import step_solid

COURANT = 0.6  # Deepwave's default Courant number, above which it divides the time step
WIDTH = 20  # its default `pml_width`


def _step_warning(step: float, speed: float, courant: float) -> str:
    """Return a warning if Deepwave would divide this time step, or else "".

    `courant` is the step's Courant number at the model's greatest `speed`.
    """
    if courant <= COURANT:
        return ""
    parts = math.ceil(courant / COURANT)
    return (
        f"At the speed {speed:g}, Deepwave divides this time step by {parts}, unless its "
        f"`courant_number` is above {courant:.3f}. Fit for the step that it takes: "
        f"{step / parts:.7g}."
    )


def _default_pml(scheme: Scheme, scene: Scene, side: Side, n: int, peak: float) -> Recursion:
    """Return Deepwave's default PML of n cells, as its `setup_pml` builds it.

    `pml_freq` is taken to be the source's `peak` frequency, in radians per step.
    """
    fastest = scene.model_speeds[1] * scene.step / scene.spacing[side.axis]
    return textbook(Layout(scheme, scene.stencil, False), n, fastest, peak).recursion


def _usage(widths: Mapping[str, int], file: str) -> str:
    return f"Run inside rkfd.adapters.deepwave, with  pml_width={list(widths.values())}"


DEEPWAVE = Solver(
    name="deepwave",
    title="Deepwave",
    equations={SOUND: step_scalar, SOLID: step_solid, SOUND_VTI: None},
    scheme=STAGGERED,
    has_kappa=False,
    usage=_usage,
    step_warning=_step_warning,
    own=DefaultLayer(WIDTH, partial(_default_pml, STAGGERED)),
)
DEEPWAVE_SCALAR = Solver(
    name="deepwave-scalar",
    title="Deepwave's scalar propagator",
    equations={SOUND: step_nodal},
    scheme=NODAL,
    has_kappa=False,
    usage=_usage,
    uniform=("density",),
    lacks=("q",),
    step_warning=_step_warning,
    own=DefaultLayer(WIDTH, partial(_default_pml, NODAL)),
    source_power=0,
)
