"""A checked config of a box in time."""

import math
from dataclasses import dataclass

import numpy as np

from rkfd.cpml.profile import Layout
from rkfd.physics.domain import Domain, Side
from rkfd.physics.elastic import RAYLEIGH
from rkfd.problems.protocol import Posed
from rkfd.problems.transient.source import Source

SOLVERS = ("cpml", "deepwave", "deepwave-scalar", "gprmax")


@dataclass(frozen=True, eq=False, kw_only=True)
class Transient(Domain, Posed):
    """Its model's wave numbers are slownesses."""

    step: float
    source: Source
    solver: str
    has_kappa: bool
    margin: int
    speeds: tuple[float, float] | None

    @property
    def layout(self) -> Layout:
        return Layout(self.stencil, self.has_kappa, first_node=int(self.solver != "gprmax"))

    @property
    def duration(self) -> float:
        return self.step * self.source.steps

    @property
    def inside(self) -> tuple[slice, ...]:
        """The model's nodes that keep the margin."""
        ends = (
            [self.margin * (self.walls[side.name] == "open") for side in self.sides_of(axis)]
            for axis in range(len(self.axes))
        )
        return tuple(slice(a, n - b) for n, (a, b) in zip(self.model.shape, ends, strict=True))

    def edge_speeds(self, side: Side) -> tuple[float, float]:
        """The least and the greatest of the model's own, on a side."""
        speeds = 1 / self.model.wave_numbers(side.face).real
        least, greatest = float(speeds.min()), float(speeds.max())
        if self.model.is_solid:
            shear = self.model.shear_speeds(side.face)
            least = float(np.min(shear, initial=least, where=shear > 0))
        return least, greatest

    def side_speeds(self, side: Side) -> tuple[float, float]:
        """Those that the side's layer must serve."""
        least, greatest = self.speeds or self.edge_speeds(side)
        return least * (RAYLEIGH if self.model.is_solid else 1), greatest

    @property
    def slowest(self) -> float:
        return min(1 / self.model.largest_wave_number, self.speeds[0] if self.speeds else math.inf)

    @property
    def fastest(self) -> float:
        lowest, highest = self.model.values.extremes
        if self.model.kind != "velocity":
            highest = (
                1 / abs(self.model.scale) / lowest ** (1 if self.model.kind == "index" else 0.5)
            )
        return max(highest, self.speeds[1] if self.speeds else 0)

    @property
    def courant(self) -> float:
        return self.step * self.fastest * math.hypot(*(1 / h for h in self.spacing))

    @property
    def longest_step(self) -> float:
        """At which the scheme is stable."""
        return self.step / self.courant * 2 / math.sqrt(self.stencil.stiffest)

    @property
    def points_per_wavelength(self) -> float:
        """For the slowest wave, at the source's highest frequency."""
        return 2 * math.pi * self.slowest * self.step / self.source.highest / max(self.spacing)
