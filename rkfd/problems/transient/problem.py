"""A validated time-domain problem, which `pose.py` builds."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from rkfd.cpml.profile import Layout
from rkfd.layered.survey import PRESSURE, Acquisition, Places, region
from rkfd.media.medium import Medium, with_speeds_scaled
from rkfd.media.model import NodeValues
from rkfd.physics.domain import Side
from rkfd.physics.in_time.band import band_of
from rkfd.physics.in_time.scene import Scene
from rkfd.physics.in_time.wavelet import Wavelet
from rkfd.problems.protocol import CheckedConfig
from rkfd.solvers.known import SOLVERS
from rkfd.solvers.solver import Solver

# A medium with very slow waves is damped by this many e-folds over the run. With the usual damping,
# a fit would spend its cells on slow waves that return after the run has ended.
SLOW_FOLDS = 1.5


def inside_margin(shape: Sequence[int], walls: Mapping[str, str], margin: int) -> Places:
    """Return the region of nodes that lie at least `margin` cells from every open side."""
    kept = margin * (np.reshape(list(walls.values()), (-1, 2)) == "open")
    return region(kept[:, 0], np.subtract(shape, 1) - kept[:, 1])


@dataclass(frozen=True, eq=False, kw_only=True)
class Transient(Scene, CheckedConfig):
    """The validated config of a time-domain box. `load_config` and the adapters make one.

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
    # None means anywhere inside the margin, for the sources and for the receivers.
    sources: Places | None = None
    receivers: Places | None = None
    # The error must also hold for these pairs of sources and receivers.
    other_surveys: tuple[tuple[Places, Places], ...] = ()
    # These are the media of any shots that have different models.
    other_media: tuple[Medium, ...] = ()
    has_edge_rows: bool = False  # the error holds for a row of receivers along each side, too
    # These are the sources' directions, if they differ from the equation's usual ones.
    directions: tuple[int, ...] = ()
    # These are the groups of components that the receivers record, if not the whole field. The
    # components of a group have the same unit, and share one relative error.
    readings: tuple[tuple[int, ...], ...] = ()
    # This is each open side's PML width, if `n` is given by side.
    cells: Mapping[str, int] | None = None

    @property
    def layout(self) -> Layout:
        """Where the solver stores a PML's coefficients, and which of them can be chosen."""
        wraps = bool(self.phases) or "periodic" in self.walls.values()
        return Layout(self.solver.scheme, self.stencil, self.has_kappa, wraps)

    @property
    def duration(self) -> float:
        return self.step * self.source.steps

    def places(self, given: Places | None) -> Places:
        """Return the given sources or receivers, or for None the whole region inside the margin."""
        return given or inside_margin(self.shape, self.walls, self.margin)

    @property
    def surveys(self) -> list[Acquisition]:
        """One acquisition for each pair of sources and receivers and each recorded group."""
        pairs = [(self.places(self.sources), self.places(self.receivers)), *self.other_surveys]
        directions = self.directions or self.usual_directions
        return [
            Acquisition(sources, receivers, directions, reading, self.has_edge_rows)
            for sources, receivers in pairs
            for reading in self.readings or [()]
        ]

    @cached_property
    def band(self) -> Wavelet:
        """The spectral envelope of the source's wavelets, on which the PMLs are trained."""
        return band_of(self.damped, self.solver.source_power)

    @cached_property
    def damped(self) -> Wavelet:
        """The source wavelet, with the damping in time that the prediction applies to the field.

        The damping is stronger than usual for a medium that has very slow waves.
        """
        # A wide stencil gives a fluid a trace of shear next to a solid, whose waves are as slow.
        has_contact = "shear_velocity" in self.medium.keys and self._has_a_fluid
        is_slow = self.equation.has_slow_waves or (has_contact and self.stencil.order > 2)
        return replace(self.source, folds=SLOW_FOLDS) if is_slow else self.source

    @property
    def _has_a_fluid(self) -> bool:
        """Whether an open side of an elastic model contains a fluid. A vacuum does not count."""
        faces = (self.medium.at(side.face) for side in self.open_sides)
        return any(np.any((x["shear_velocity"] == 0) & (x["velocity"] > 0)) for x in faces)

    @property
    def usual_directions(self) -> tuple[int, ...]:
        """The default directions of a source: a force along each axis, or else an explosion."""
        has_forces = self.components and self.equation.has_forces
        return tuple(range(len(self.axes))) if has_forces else (PRESSURE,)

    def scenes(self, side: Side) -> list[Scene]:
        """Return the models for which a side's PML must be accurate.

        They are the shots' models and, if `speeds` gives a range, the hardest cases in that range.
        """
        media = [*self.other_media, *self._media_of_the_range(side)]
        return [self, *map(self.with_medium, media)]

    def _media_of_the_range(self, side: Side) -> list[Medium]:
        """Return the hardest media for a side within the range `speeds`, or [] without a range.

        They are uniformly slowest, uniformly fastest, and split along the side into half of each.
        """
        if not self.speeds:
            return []
        node = [side.end if a == side.axis else count // 2 for a, count in enumerate(self.shape)]
        middle = self.medium.at(tuple(node))
        slow, fast = self.equation.speeds(middle)
        least, greatest = self.speeds[0] / slow, max(self.speeds[1] / fast, self.speeds[0] / slow)
        axis = self.along(side)[0]
        is_first = np.arange(self.shape[axis]) < self.shape[axis] / 2
        others = [a for a in range(len(self.shape)) if a != axis]
        halves = np.expand_dims(np.where(is_first, least, greatest), others)
        return [
            Medium(self.shape, {k: NodeValues(np.asarray(x)) for k, x in materials.items()})
            for materials in (
                with_speeds_scaled(middle, factor) for factor in (least, greatest, halves)
            )
        ]

    def side_speeds(self, side: Side) -> tuple[float, float]:
        """Return the least and the greatest wave speed that the side's PML must absorb.

        They are in the config's units, and the least allows for surface waves.
        """
        least, greatest = self.speeds or self.speeds_on_side(side)
        return least * self.equation.surface_speed, greatest

    @property
    def slowest(self) -> float:
        """The least wave speed on the open sides, or the lower end of `speeds` if that is given."""
        return (
            self.speeds[0]
            if self.speeds
            else min(self.speeds_on_side(x)[0] for x in self.open_sides)
        )

    @property
    def fastest(self) -> float:
        """The greatest wave speed in the model, or the upper end of `speeds` if that is greater."""
        return max(self.model_speeds[1], self.speeds[1] if self.speeds else 0)

    @property
    def courant(self) -> float:
        """The Courant number of the fastest wave: speed · step · √(Σ 1/h²) over the axes."""
        return self.step * self.fastest * math.hypot(*(1 / h for h in self.spacing))

    @property
    def longest_step(self) -> float:
        """The longest time step at which the scheme is stable, in the config's unit of time."""
        return self.step / self.courant * 2 / math.sqrt(self.stencil.stiffest)

    @property
    def points_per_wavelength(self) -> float:
        """The points per wavelength of the `slowest` wave, at the source's highest frequency."""
        return 2 * math.pi * self.slowest * self.step / self.source.highest / max(self.spacing)

    def __getstate__(self) -> dict[str, Any]:
        """Pickle the solver by name and the equation by index, because they hold functions."""
        index = list(self.solver.equations).index(self.equation)
        return vars(self) | {"solver": self.solver.name, "equation": index}

    def __setstate__(self, state: dict[str, Any]) -> None:
        solver = SOLVERS[state["solver"]]
        vars(self).update(state, solver=solver, equation=list(solver.equations)[state["equation"]])
