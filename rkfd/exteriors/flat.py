"""Flat scalar layers over a half-space: acoustic waves, and TE or TM electromagnetic waves."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from rkfd.arrays import EPS, Array
from rkfd.config.context import Context
from rkfd.exteriors.base import Exterior, amplifies, layer_fields
from rkfd.exteriors.layer_field import decay_rates, layer_ratios
from rkfd.exteriors.marched_field import Solutions, fluid_solutions, marched_ratios
from rkfd.exteriors.propagator import State, gradient_dtn, gradient_phase
from rkfd.exteriors.recurrence import Load, halfspace_dtn, in_ascending_order, layered_dtn, sweep
from rkfd.exteriors.resonances import past_surface_waves, plasmon_bound, real_poles
from rkfd.media.layers import joined_layers
from rkfd.media.stack import Stack, read_step


@dataclass(frozen=True, eq=False, kw_only=True)
class Flat(Exterior):
    """Flat layers over a uniform half-space, for a scalar wave.

    The half-space has offset 0, and the density `behind`, whose modulus is 1.
    """

    NAME = "flat"

    behind: complex = 1.0

    @classmethod
    def read(cls, context: Context, stack: Stack) -> Exterior | None:
        """Return the config's flat layers over a half-space. This kind accepts any config."""
        step = read_step(context)
        layers, behind = stack.layers(context, step), stack.relative_density
        extents, offsets, densities = joined_layers(*layers[:3])
        # A last layer like the half-space is part of it.
        is_last_like_halfspace = len(extents) > 0 and offsets[-1] == 0 and densities[-1] == behind
        kept = len(extents) - 1 if is_last_like_halfspace else len(extents)
        columns = extents[:kept], offsets[:kept], densities[:kept]
        gradient = None if step else stack.gradient(context)
        return cls(step=step, behind=behind, gradient=gradient, **layer_fields(columns))

    def dtn(self, points: Array) -> Array:
        """Return the DtN function f(λ) = −u′(0)/u(0) for a 1-D array of eigenvalues λ."""
        if self.gradient:
            values = gradient_dtn(self.gradient, self._state_below, points)
        elif len(self.extents) == 0:
            values = self._halfspace(points).astype(complex)
        else:
            values = in_ascending_order(partial(layered_dtn, self, self.load, self.behind), points)
        return values if self.rescaling == 1 else self.rescaling * values

    def _state_below(self, points: Array) -> State:
        """Return (flux, field) for each λ just behind the layers, with the field set to 1."""
        return self.load(points), np.ones(1)

    def dtn_and_phase(self, points: Array) -> tuple[Array, Array]:
        """Return f(λ), and the phase of the field, which turns by about π across a pole of f."""
        if self.gradient:
            return self.dtn(points), gradient_phase(
                self.gradient, self._state_below, points, self.deepest_well
            )
        values, phases = sweep(self, self.load, self.behind, points + 0j, with_phase=True)
        return self.rescaling * values, phases

    def extended_dtn(self, points: Array) -> Array | None:
        """Return f in long doubles, for `points` of that type; None if there is a gradient."""
        if self.gradient:
            return None
        return self.rescaling * sweep(self, self.load, self.behind, points + 0j)[0]

    def field_ratios(self, points: Array, x: Array) -> Array:
        return self.ratios_over(self.load, self.ratios_behind, points, x)

    def ratios_over(
        self, load: Load, ratios_behind: Callable[[Array, Array], Array], points: Array, x: Array
    ) -> Array:
        """Return u(x)/u(0) as len(x) × len(points), for these layers over any backing medium.

        `load(points)` is that medium's admittance. `ratios_behind(points, distances)` is the field
        at those distances into it, relative to the field at its top.
        """
        if self.gradient:

            def below(points: Array, distances: Array) -> Solutions:
                return fluid_solutions(load(points), 1, ratios_behind(points, distances))

            return marched_ratios([self.gradient], below, points, self.gradient.shift, x)
        if len(self.extents) == 0:
            return ratios_behind(points, x)
        depth = float(self.thicknesses.sum())
        ratios = layer_ratios(self, load, self.behind, points, np.minimum(x, depth))
        past = x > depth
        alive = np.flatnonzero(ratios[-1]) if past.any() else np.empty(0, int)
        ratios[np.ix_(past, alive)] *= ratios_behind(points[alive], x[past] - depth)
        return ratios

    def ratios_behind(self, points: Array, distances: Array) -> Array:
        """Return the field in the half-space relative to its top, as distances × points."""
        rates = decay_rates(points, self._halfspace(points + 0j), self.step)
        return np.exp(-np.outer(distances, rates))

    @property
    def uniform_depth(self) -> float:
        """The distance from the cut over which the medium does not change."""
        if self.gradient:
            return 0.0
        # In the discrete scheme, the step to the next layer's first node is already not uniform.
        return float(self.thicknesses[0]) - self.step if len(self.extents) else np.inf

    def load(self, points: Array) -> Array:
        """Return the admittance −u′/(ρu) behind the last layer, for each λ.

        In the discrete scheme it includes the whole cell of the first node there.
        """
        admittance = self._halfspace(points) + points.real.dtype.type(self.step) / 2 * points
        return admittance if self.behind == 1 else admittance / self.behind

    def _halfspace(self, points: Array) -> Array:
        """Return the DtN function of the half-space alone, on this exterior's branch."""
        # With a negative density, the wave that carries power out has its phase running in.
        sector = self.sectors(points)
        if not self.by_mode and not self.sector and self.behind.real < 0:
            sector = -1e-300
        return halfspace_dtn(points, points.real.dtype.type(self.step), sector)

    @property
    def is_homogeneous(self) -> bool:
        return len(self.extents) == 0

    @property
    def is_lossless(self) -> bool:
        return super().is_lossless and not self.behind.imag

    @property
    def first_density(self) -> complex:
        return super().first_density if len(self.extents) else self.rescaling * self.behind

    @property
    def is_sturmian(self) -> bool:
        """Whether the phase counts the real poles: no loss, and every density positive."""
        return self.is_lossless and self.behind.real > 0 and bool(np.all(self.densities > 0))

    @cached_property
    def smooth_above(self) -> float:
        """A λ above every pole of f, those of surface plasmons included."""
        densities = np.append(self.densities, self.behind)
        if np.all(densities.real > 0) or self.is_homogeneous:
            return self.deepest_well
        return past_surface_waves(self, plasmon_bound(np.append(self.offsets, 0), densities))

    @property
    def branch_points(self) -> tuple[float, ...]:
        return (0.0, -4 / self.step**2) if self.step else (0.0,)

    def part_with_gain(self, shift: complex) -> str | None:
        """Return "a layer" or "the half-space" if that has gain, or None. `shift` is k_inf²."""
        if amplifies(shift, self.offsets, self.densities):
            return "a layer"
        return "the half-space" if amplifies(shift, np.zeros(1), np.array([self.behind])) else None

    def resonances(self, lowest: float) -> Array | None:
        """Return all the real poles of f, ascending; None with loss or a negative density."""
        if self.is_homogeneous or not self.is_sturmian:
            return np.empty(0) if self.is_homogeneous else None
        poles = [real_poles(self, 0.0, self.deepest_well)]
        if self.step:
            # The discrete scheme also traps modes below its band, where the field alternates.
            band_edge = -4 / self.step**2
            floor = 2 * band_edge - float(
                np.max(self.offsets, initial=0)
            )  # by Gershgorin's theorem
            poles.insert(0, real_poles(self, floor, band_edge * (1 + 4 * EPS)))
        return np.concatenate(poles)
