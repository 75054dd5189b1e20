"""A checked problem in time. `pose.py` makes one."""

import math
from dataclasses import dataclass
from typing import Any

from rkfd.cpml.profile import Layout
from rkfd.physics.domain import Side
from rkfd.physics.in_time.scene import Scene
from rkfd.physics.in_time.wavelet import Wavelet
from rkfd.problems.protocol import Posed
from rkfd.solvers.known import SOLVERS
from rkfd.solvers.solver import Solver


@dataclass(frozen=True, eq=False, kw_only=True)
class Transient(Scene, Posed):
    solver: Solver
    source: Wavelet
    has_kappa: bool
    margin: int
    speeds: tuple[float, float] | None

    @property
    def layout(self) -> Layout:
        return Layout(self.solver.scheme, self.stencil, self.has_kappa)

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
        return tuple(slice(a, n - b) for n, (a, b) in zip(self.shape, ends, strict=True))

    def side_speeds(self, side: Side) -> tuple[float, float]:
        """Those that the side's layer must serve."""
        least, greatest = self.speeds or self.edge_speeds(side)
        return least * self.equation.surface_speed, greatest

    @property
    def slowest(self) -> float:
        return min(self.model_speeds[0], self.speeds[0] if self.speeds else math.inf)

    @property
    def fastest(self) -> float:
        return max(self.model_speeds[1], self.speeds[1] if self.speeds else 0)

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

    def __getstate__(self) -> dict[str, Any]:
        """A declaration holds functions, so it is pickled by its name."""
        index = list(self.solver.equations).index(self.equation)
        return vars(self) | {"solver": self.solver.name, "equation": index}

    def __setstate__(self, state: dict[str, Any]) -> None:
        solver = SOLVERS[state["solver"]]
        vars(self).update(state, solver=solver, equation=list(solver.equations)[state["equation"]])
