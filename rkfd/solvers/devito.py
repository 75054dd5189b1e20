"""Devito: its acoustic solver, and its two staggered schemes. Their default layer is a sponge."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from rkfd.arrays import Array
from rkfd.cpml.factored import FACTORED
from rkfd.cpml.profile import Recursion
from rkfd.cpml.staggered import STAGGERED
from rkfd.physics.domain import Side
from rkfd.physics.in_time.scene import Scene
from rkfd.physics.in_time.sound import SOUND
from rkfd.solvers.cpml import CPML
from rkfd.solvers.solver import DefaultLayer, Solver
from rkfd.stencils import HIGH_ORDERS, ORDERS

WIDTH = 20  # `SeismicModel`'s default
IN_METRES_A_SECOND = 20.0  # a speed above this is not in km/s, for which the sponge is made


def sponge_profile(n: int, spacing: float) -> Array:
    """Return the values of Devito's `damp` in a sponge of `n` cells, from the model outwards.

    They are what its `initialize_damp` adds for one side, on a mesh with this `spacing`.
    """
    depth = (2 + np.arange(n)) / n
    return 1.5 * math.log(1000) / n * (depth - np.sin(2 * np.pi * depth) / (2 * np.pi)) / spacing


def _sponge(scene: Scene, friction: Array) -> Recursion:
    """Return an absorbing layer that has no stretch, and only this `friction` in each cell."""
    n = len(friction)
    one = np.ones(2 * n)
    scheme = FACTORED if scene.stencil.form == FACTORED.form else STAGGERED
    return Recursion(n, scheme.positions(n), one, 0 * one, 0 * one, friction)


def _damping_sponge(scene: Scene, side: Side, n: int, peak: float) -> Recursion:
    """Return the sponge of Devito's second-order equations, with n cells.

    It is the term damp·∂u/∂t, by a forward difference. Devito's sponge is made for km/s and ms, so
    a config in m/s is converted. `peak` is not used.
    """
    spacing = scene.spacing[side.axis]
    step = scene.step * (1000 if scene.model_speeds[1] > IN_METRES_A_SECOND else 1)
    return _sponge(scene, sponge_profile(n, spacing) * spacing**2 / step)


def _mask_sponge(scene: Scene, side: Side, n: int, peak: float) -> Recursion:
    """Return the sponge of Devito's first-order systems, with n cells.

    Devito multiplies each field by `damp` in each step. For a wave at the side's greatest speed,
    that is about the friction 2·(1 − damp) per step. `peak` is not used.
    """
    spacing = scene.spacing[side.axis]
    courant = scene.speeds_on_side(side)[1] * scene.step / spacing
    return _sponge(scene, 2 * sponge_profile(n, spacing) / courant**2)


def _usage(widths: Mapping[str, int], file: str) -> str:
    return f"Run inside rkfd.adapters.devito, with  nbl={max(widths.values())} or more"


DEVITO = Solver(
    name="devito",
    title="Devito",
    equations={SOUND: None},
    scheme=FACTORED,
    has_kappa=True,
    usage=_usage,
    orders=(*ORDERS, *HIGH_ORDERS),
    walls=lambda scene: [scene.equation.walls["free"]],
    uniform=("density",),
    lacks=("q",),
    own=DefaultLayer(WIDTH, _damping_sponge),
    ricker_delay=1.0,
    has_one_width=True,
    source_power=0,
)
DEVITO_STAGGERED = replace(
    CPML,
    name="devito-staggered",
    title="Devito's first-order systems",
    usage=_usage,
    orders=DEVITO.orders,
    own=DefaultLayer(WIDTH, _mask_sponge),
    ricker_delay=DEVITO.ricker_delay,
)
# Of second order in time, with a staggered divergence of a staggered gradient.
DEVITO_VARIABLE_DENSITY = replace(
    DEVITO_STAGGERED,
    name="devito-variable-density",
    title="Devito's second-order equation with a density",
    equations={SOUND: None},
    own=DEVITO.own,
    source_power=0,
)
