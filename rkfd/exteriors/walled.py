"""Flat scalar layers that end on a rigid or a free wall."""

from dataclasses import dataclass

import numpy as np

from rkfd.arrays import Array
from rkfd.config.context import Context
from rkfd.exteriors.base import Exterior, amplifies, layer_fields
from rkfd.exteriors.flat import Flat
from rkfd.exteriors.resonances import real_poles
from rkfd.media.layers import joined_layers
from rkfd.media.stack import Stack, read_step

# This stands for infinity: it swamps any other admittance, and products stay finite.
FREE_WALL_ADMITTANCE = 1e150


@dataclass(frozen=True, eq=False, kw_only=True)
class Walled(Flat):
    """Flat scalar layers that end on a `wall`: "neumann" (rigid) or "dirichlet" (free).

    In the discrete scheme, a Neumann wall is half a step past the last node, and a Dirichlet wall
    one step. `behind` is the density of the last node.
    """

    NAME = "walled"

    wall: str

    @classmethod
    def read(cls, context: Context, stack: Stack) -> Exterior | None:
        """Return the config's layers if they end on a wall, or else None."""
        if not stack.wall:
            return None
        step = read_step(context)
        layers = layer_fields(joined_layers(*stack.layers(context, step)[:3]))
        layers["gradient"] = None if step else stack.gradient(context)
        return cls(step=step, behind=layers["densities"][-1].item(), wall=stack.wall, **layers)

    def load(self, points: Array) -> Array:
        """Return the wall's admittance for each λ: 0 if it is rigid, and huge if it is free."""
        admittance = 0.0 if self.wall == "neumann" else FREE_WALL_ADMITTANCE
        return np.full_like(points + 0 * self.behind, admittance)

    @property
    def wall_distance(self) -> float:
        return float(self.thicknesses.sum())

    @property
    def branch_points(self) -> tuple[float, ...]:
        return ()

    @property
    def description(self) -> str:
        return "the rigid wall" if self.wall == "neumann" else "the free wall"

    def part_with_gain(self, shift: complex) -> str | None:
        return "a layer" if amplifies(shift, self.offsets, self.densities) else None

    def resonances(self, lowest: float) -> Array | None:
        """Return the poles of f above `lowest`, ascending; None with loss or a negative density."""
        if not self.is_sturmian:
            return None
        return real_poles(self, lowest, self.deepest_well)
