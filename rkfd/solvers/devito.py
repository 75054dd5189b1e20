"""The acoustic solver of Devito's `examples.seismic`. Its own layer is a sponge."""

import math

import numpy as np

from rkfd.arrays import Array
from rkfd.cpml.factored import FACTORED
from rkfd.cpml.profile import Recursion
from rkfd.physics.domain import Side
from rkfd.physics.in_time.scene import Scene
from rkfd.physics.in_time.sound import SOUND
from rkfd.solvers.solver import OwnLayer, Solver
from rkfd.stencils import HIGH_ORDERS, ORDERS

WIDTH = 20  # `SeismicModel`'s default
IN_METRES_A_SECOND = 20.0  # a speed above this is not in km/s, for which the sponge is made


def sponge(damp: Array, spacing: float, step: float) -> Recursion:
    """The term damp·∂u/∂t, by a forward difference, on the nodes from the model outwards."""
    n = len(damp)
    one = np.ones(2 * n)
    return Recursion(n, FACTORED.positions(n), one, 0 * one, 0 * one, damp * spacing**2 / step)


def _own_layer(scene: Scene, side: Side, n: int, peak: float) -> Recursion:
    """Its `initialize_damp`, for a run in km/s."""
    depth, h = (2 + np.arange(n)) / n, scene.spacing[side.axis]
    damp = 1.5 * math.log(1000) / n * (depth - np.sin(2 * np.pi * depth) / (2 * np.pi)) / h
    unit = 1000 if scene.model_speeds[1] > IN_METRES_A_SECOND else 1
    return sponge(damp, h, scene.step * unit)


DEVITO = Solver(
    name="devito",
    title="Devito",
    equations={SOUND: None},
    scheme=FACTORED,
    has_kappa=True,
    usage=lambda widths, _: f"Run inside rkfd.adapters.devito, with  nbl={max(widths.values())}",
    orders=(*ORDERS, *HIGH_ORDERS),
    walls=lambda scene: [scene.equation.walls["free"]],
    uniform=("density",),
    lacks=("q",),
    own=OwnLayer(WIDTH, _own_layer),
    ricker_delay=1.0,
    has_one_width=True,
    source_power=0,
)
