"""Fluid and elastic layers under a fluid, with P–SV conversion. u is the pressure in the first.

The state that is carried up to the cut is (displacement, normal stress) in a fluid, and the five
minors of `solid` in an elastic layer. p is the decay rate of the P wave along x.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rkfd.arrays import Array
from rkfd.config.context import Context
from rkfd.exteriors.base import Exterior, amplifies, layer_fields
from rkfd.exteriors.branch import root
from rkfd.exteriors.marched_field import Solutions, UniformLayers, fluid_solutions, marched_ratios
from rkfd.exteriors.propagator import State, as_fluid, as_solid, gradient_dtn, gradient_phase
from rkfd.exteriors.recurrence import THICK_LAYER, check_work, highest_to_reach, in_ascending_order
from rkfd.exteriors.resonances import past_surface_waves
from rkfd.exteriors.solid import Solid, scaled_cosh_sinh
from rkfd.media.layers import joined_layers
from rkfd.media.stack import Stack, read_step

CHUNK = 4096  # points at a time: a solid's two dozen work arrays then stay in cache
SOLID_LAYER = 3 * THICK_LAYER  # the cost of crossing one, in the units of `check_work`


@dataclass(frozen=True, eq=False, kw_only=True)
class ElasticLayers(Exterior):
    """Flat fluid and elastic layers, of which the first is a fluid, over a half-space or a wall.

    The half-space has offset 0 and density 1. A `wall` in its place is "neumann" (rigid) or
    "dirichlet" (free).
    """

    NAME = "elastic"

    shift: complex  # k_inf², so that t = λ + shift
    shear: Array  # k_s² of each layer and then of the half-space; 0 in a fluid
    wall: str = ""

    @classmethod
    def read(cls, context: Context, stack: Stack) -> Exterior | None:
        """Return the config's layers if any medium has a shear velocity, or else None."""
        if not stack.has_shear:
            return None
        read_step(context, only_continuous="elastic layers (a profile's `shear: false` drops them)")
        where = context.fields[context.given("layers", "profile", "c", "c_j", "halfspace")[0]]
        if stack.period:
            context.fields["halfspace"].fail(
                "a stack that repeats for ever cannot go with elastic layers. Use `repeat`, over "
                "a half-space."
            )
        extents, offsets, densities, shear = joined_layers(*stack.layers(context, 0.0))
        if len(shear) == 0 or shear[0]:
            where.fail(
                "the first layer must be a fluid, since u is its pressure. Start with a layer that "
                "has no `shear_velocity`, or move the cut up into the fluid."
            )
        if np.iscomplexobj(densities) or densities.min() < 0 or stack.relative_density != 1:
            where.fail("with elastic layers, each density must be real and positive.")
        if not stack.has_density:
            context.notes.append("No `density` is given, so fluids and solids all have the same.")
        return cls(
            **layer_fields((extents, offsets, densities)),
            shift=stack.k_inf**2,
            shear=np.append(shear, stack.below.shear_k**2 if stack.below else 0j),
            wall=stack.wall or "",
            gradient=stack.gradient(context),
        )

    def dtn(self, points: Array) -> Array:
        """Return f(λ) = −u′/u for the pressure u on the cut, for a 1-D array of λ."""
        if self.gradient:
            return self.rescaling * gradient_dtn(self.gradient, self._state_below, points)
        return self.rescaling * in_ascending_order(self._sorted_dtn, points)

    def _state_below(self, points: Array) -> State:
        """Return the `State` for each λ at the top of the half-space, or on the wall."""
        with np.errstate(all="ignore"):
            return self._bottom(points + self.shift, points, 1.0, len(self.extents))

    def _sorted_dtn(self, points: Array) -> Array:
        """Return f before `rescaling`, for λ that ascend by real part.

        Each chunk of modes is marched up only from the deepest layer that any of them reaches.
        """
        reached = np.searchsorted(points.real, highest_to_reach(self), "right")
        check_work(float(reached @ np.where(self.shear != 0, SOLID_LAYER, THICK_LAYER)))
        values = np.empty(len(points), complex)
        for start in range(0, len(points), CHUNK):
            part = slice(start, start + CHUNK)
            values[part] = self._march(points[part] + 0j, int(np.sum(reached > start)) - 1)[0]
        return values

    def dtn_and_phase(self, points: Array) -> tuple[Array, Array]:
        """Return f(λ), and a complex phase of the field that turns by about π across a pole."""
        if self.gradient:
            return self.dtn(points), gradient_phase(
                self.gradient, self._state_below, points, self.smooth_above
            )
        check_work(len(points) * len(self.shear) * SOLID_LAYER)
        values, phases = self._march(points + 0j, len(self.extents), with_phase=True)
        return self.rescaling * values, phases

    def _march(self, points: Array, last: int, with_phase: bool = False) -> tuple[Array, Array]:
        """Carry the state up to the cut from medium `last`, which is treated as a half-space.

        Returns f before `rescaling` for each λ, and the complex phase of `dtn_and_phase`, which is
        empty unless `with_phase`.
        """
        t, logarithm = points + self.shift, np.zeros(len(points) if with_phase else 0, complex)
        offsets, densities = np.append(self.offsets, 0), np.append(self.densities, 1)
        with np.errstate(all="ignore"):
            state = self._bottom(t, points + offsets[last], densities[last], last)
            for j in range(last - 1, -1, -1):
                layer = points + offsets[j], densities[j], self.extents[j]
                if self.shear[j]:
                    solid = Solid(t, layer[0], self.shift - offsets[j], self.shear[j], layer[1])
                    state, rate = solid.crossed(as_solid(state), layer[2])
                else:
                    state, rate = _cross_fluid(as_fluid(state), *layer)
                if with_phase or j % 4 == 3:  # against overflow
                    size = sum(np.abs(part) for part in state)
                    state = tuple(part / size for part in state)
                    if with_phase:
                        logarithm += np.log(size) + 1j * layer[2] * rate.imag
            displacement, stress = as_fluid(state)
            return densities[0] * displacement / stress, logarithm + np.log(
                stress[: len(logarithm)]
            )

    def _bottom(self, t: Array, p2: Array, density: float, index: int) -> State:
        """Return the `State` at the top of medium `index`, taken as a half-space, or on the wall.

        `t` has the eigenvalues of T, and `p2` the squared decay rate of the P wave for each. The
        state has two arrays for a fluid, and five for a solid.
        """
        one, is_end = np.ones_like(t), index == len(self.extents)
        if is_end and self.wall:
            rigid = float(self.wall == "neumann")
            if self.shear[index - 1]:
                return (1 - rigid) * one, 0 * one, rigid * one, 0 * one, 0 * one
            return (1 - rigid) * one, rigid * one
        p = root(p2, self.sector)
        if not self.shear[index]:
            return p, density * one
        offset = 0 if is_end else self.offsets[index]
        solid = Solid(t, p2, self.shift - offset, self.shear[index], density)
        return solid.halfspace(p, root(solid.s2, self.sector))

    def field_ratios(self, points: Array, x: Array) -> Array:
        """Return u(x)/u(0) as len(x) × len(points).

        u is the pressure in a fluid. In a solid it is minus the normal stress along x, which is
        continuous with the pressure.
        """
        edges = np.append(0, np.cumsum(self.extents))
        layers = UniformLayers(edges, self.shift - self.offsets, self.densities, self.shear[:-1])
        return marched_ratios([self.gradient or layers], self._solutions, points, self.shift, x)

    def _solutions(self, points: Array, distances: Array) -> Solutions:
        """Return the solutions that the half-space or the wall allows at the base of the layers.

        They include u at these `distances` into the half-space, for each eigenvalue in `points`.
        """
        if self.wall and not self.shear[-2]:
            rigid = self.wall == "neumann"
            return fluid_solutions(not rigid, rigid, np.zeros((len(distances), len(points))))
        if self.wall:  # a welded wall leaves the two stresses free, and a free one the motions
            states = np.eye(4, dtype=complex)[:, [1, 3] if self.wall == "neumann" else [0, 2], None]
            return Solutions(states.repeat(len(points), 2), np.zeros((0, 2, len(points)), complex))
        p = root(points, self.sector)
        if not self.shear[-1]:
            return fluid_solutions(p, 1, np.exp(-np.outer(distances, p)))
        t, modulus = points + self.shift, 1 / self.shear[-1]  # μ/ω², where the density is 1
        s, stress = root(t - self.shear[-1], self.sector), 2 * modulus * t - 1
        p_wave = [p, -stress, np.ones_like(p), -2 * modulus * p]
        s_wave = [-t, 2 * modulus * s * t, -s, stress]
        states = np.stack([p_wave, s_wave], axis=1)
        return Solutions(states, states[1] * np.exp(-np.multiply.outer(distances, [p, s])))

    @property
    def uniform_depth(self) -> float:
        return 0.0 if self.gradient else float(self.extents[0])

    @property
    def wall_distance(self) -> float:
        return float(self.extents.sum()) if self.wall else np.inf

    @property
    def is_lossless(self) -> bool:
        return super().is_lossless and not np.any(self.shear.imag)

    @property
    def deepest_well(self) -> float:
        """The λ above which the P and the S wave are evanescent in every layer."""
        return max(super().deepest_well, float(np.max(self.shear.real)) - self.shift.real)

    @cached_property
    def smooth_above(self) -> float:
        """A λ above every pole of f, those of slow interface and plate waves included."""
        # A Scholte wave's t is below k_s²·(2 + ρ_fluid/ρ)/(1 − k_p²/k_s²), or near the fluid's k².
        solid, densities = self.shear != 0, np.append(self.densities, 1)
        ratios = np.abs((self.shift - np.append(self.offsets, 0))[solid] / self.shear[solid])
        loading = densities[~solid].max() / densities[solid]
        scholte = np.max(np.abs(self.shear[solid]) * (2 + loading) / (1 - ratios))
        outline = replace(self, gradient=None)
        return past_surface_waves(outline, max(float(scholte), self.deepest_well + abs(self.shift)))

    @property
    def branch_points(self) -> tuple[float, ...]:
        """The λ at which the half-space's P and S waves are at cutoff; none with a wall."""
        if self.wall:
            return ()
        return (0.0, float((self.shear[-1] - self.shift).real)) if self.shear[-1] else (0.0,)

    def part_with_gain(self, shift: complex) -> str | None:
        """Return a phrase naming the wave or medium with gain, or None. `shift` is k_inf²."""
        if amplifies(0j, -self.shear, np.ones(1)):
            return "a shear wave"
        return super().part_with_gain(shift)

    @property
    def description(self) -> str:
        return "the wall" if self.wall else super().description


def _cross_fluid(state: State, p2: Array, density: float, d: float) -> tuple[State, Array]:
    """Carry (displacement, normal stress) up through a uniform fluid of thickness d.

    `p2` is the squared decay rate p² of each mode. Returns the new state times exp(−p·d), and p.
    """
    p = np.sqrt(p2)
    cosh, sinh = scaled_cosh_sinh(p, d)
    w, stress = state
    return (cosh * w + p2 / density * sinh * stress, cosh * stress + density * sinh * w), p
