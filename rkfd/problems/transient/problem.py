"""A checked problem in time. `pose.py` makes one."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from rkfd.cpml.profile import Layout
from rkfd.layered.corners import in_corners
from rkfd.layered.depth import inwards
from rkfd.layered.experiment import (
    SHADOW,
    Experiment,
    at_every_angle,
    by_a_plate,
    other_edges,
    with_spread_currents,
)
from rkfd.layered.interfaces import by_an_interface, with_conversions
from rkfd.layered.roughness import with_bumps
from rkfd.layered.survey import PRESSURE, Places, region
from rkfd.physics.domain import Side
from rkfd.physics.in_time.scene import Scene
from rkfd.physics.in_time.wavelet import Wavelet
from rkfd.problems.protocol import Posed
from rkfd.solvers.known import SOLVERS
from rkfd.solvers.solver import Solver

# With the usual damping, a fit would spend its cells on slow waves that come back after the run.
SLOW_FOLDS = 1.5
# No twin in 3-D has all of the shortest of those waves. This weight is set on 16 random models.
SLOW_IN_3D = 1.6


def inside_margin(shape: Sequence[int], walls: Mapping[str, str], margin: int) -> Places:
    kept = margin * (np.reshape(list(walls.values()), (-1, 2)) == "open")
    return region(kept[:, 0], np.subtract(shape, 1) - kept[:, 1])


@dataclass(frozen=True, eq=False, kw_only=True)
class Transient(Scene, Posed):
    """The checked config of a box in time. `load_config` makes one, and so does an adapter.

    Attributes
    ----------
    shape : tuple of int
        The model's nodes along z, (y,) and x.
    spacing : tuple of float
        The step on each of those axes, in the config's unit of length.
    step, duration : float
        In the config's unit of time.
    config, name : str
        The resolved config as YAML, and its file.
    notes, warnings : tuple of str

    Examples
    --------
    >>> time = {"step": 0.003, "duration": 0.6, "source": {"ricker": 8}}
    >>> rkfd.load_config({"h": 10, "time": time, "box": {"velocity": 1500, "shape": [20, 20]}}).step
    0.003
    """

    solver: Solver
    source: Wavelet
    has_kappa: bool
    margin: int
    speeds: tuple[float, float] | None
    sources: Places | None = None  # or anywhere inside the margin
    receivers: Places | None = None
    other_surveys: tuple[tuple[Places, Places], ...] = ()  # that the layers must serve too
    directions: tuple[int, ...] = ()  # of the sources, if they are not the equation's usual ones
    # Those that the receivers record, if not the whole field. A group has one unit, and one error.
    readings: tuple[tuple[int, ...], ...] = ()
    cells: Mapping[str, int] | None = None  # of each open side, where `n` is given by side

    @property
    def layout(self) -> Layout:
        wraps = bool(self.phases) or "periodic" in self.walls.values()
        return Layout(self.solver.scheme, self.stencil, self.has_kappa, wraps)

    @property
    def duration(self) -> float:
        return self.step * self.source.steps

    def places(self, given: Places | None) -> Places:
        return given or inside_margin(self.shape, self.walls, self.margin)

    @property
    def surveys(self) -> list[tuple[Places, Places]]:
        """Each one's sources and receivers."""
        return [(self.places(self.sources), self.places(self.receivers)), *self.other_surveys]

    @cached_property
    def hidden_sides(self) -> list[str]:
        """By a metal plate, if all the receivers may lie in its shadow, which no twin has."""
        sides = self.open_sides if self.receivers and self.equation.polarization else ()
        return [x.name for x in sides if inwards(self, x, self.shape[x.axis]).lacks_plate]

    @cached_property
    def damped(self) -> Wavelet:
        """The source, with the damping at which its echo is summed."""
        is_slow = self.equation.has_slow_waves
        return replace(self.source, folds=SLOW_FOLDS) if is_slow else self.source

    @property
    def usual_directions(self) -> tuple[int, ...]:
        has_forces = self.components and self.equation.has_forces
        return tuple(range(len(self.axes))) if has_forces else (PRESSURE,)

    def experiments(self, side: Side) -> list[Experiment]:
        """The model's own, and with `speeds` those of the hardest edges in that range."""
        scenes = [self, *other_edges(self, side, self.speeds)] if self.speeds else [self]
        weight, power = SHADOW if self.hidden_sides else 1.0, self.solver.source_power
        weight *= SLOW_IN_3D if self.equation.has_slow_waves and len(self.shape) == 3 else 1
        directions, everywhere = self.directions or self.usual_directions, self.places(None)
        found = [
            Experiment(scene, self.damped, power, sources, receivers, directions, x, weight=weight)
            for scene in scenes
            for index, (sources, receivers) in enumerate(self.surveys)
            # A further survey that is heard everywhere is for a gradient, which takes the field.
            for x in (() if index and receivers.covers(everywhere) else self.readings) or [()]
        ]
        if self.hidden_sides and self.equation.has_charges:
            return by_a_plate(found, everywhere) + in_corners(found, side)
        found = [by_an_interface(x, side) for x in found]
        detours = [at_every_angle(x, side, everywhere) for x in found]
        found += detours[0] if all(detours) else []
        found = with_bumps(found, side, everywhere, self.usual_directions)
        found = with_conversions(found, self.usual_directions)
        spread = (x for x in found if x.is_real and self.equation.has_charges)
        return [*found, *map(with_spread_currents, spread), *in_corners(found, side)]

    def side_speeds(self, side: Side) -> tuple[float, float]:
        """Those that the side's layer must serve."""
        least, greatest = self.speeds or self.edge_speeds(side)
        return least * self.equation.surface_speed, greatest

    @property
    def slowest(self) -> float:
        """On the open sides."""
        return (
            self.speeds[0] if self.speeds else min(self.edge_speeds(x)[0] for x in self.open_sides)
        )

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
        """For the slowest wave on an open side, at the source's highest frequency."""
        return 2 * math.pi * self.slowest * self.step / self.source.highest / max(self.spacing)

    def __getstate__(self) -> dict[str, Any]:
        """A declaration holds functions, so it is pickled by its name."""
        index = list(self.solver.equations).index(self.equation)
        return vars(self) | {"solver": self.solver.name, "equation": index}

    def __setstate__(self, state: dict[str, Any]) -> None:
        solver = SOLVERS[state["solver"]]
        vars(self).update(state, solver=solver, equation=list(solver.equations)[state["equation"]])
