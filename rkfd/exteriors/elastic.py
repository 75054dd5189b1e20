"""Fluid and elastic layers under a fluid, with P–SV conversion. u is the pressure in the first.

Stresses are divided by ω², and horizontal components by the wave number √t, so that only t
appears. With x = (horizontal and vertical displacement, shear and normal stress), a solid carries
the minors m_ij of the two solutions that the medium below allows (Dunkin, 1965). They split into
e = (m12, m13, m34) and o = (m14, m23), with e′ = F·o and o′ = G·e; m24 = −t·m13 throughout.
"""

import math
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
from rkfd.media.layers import joined_layers
from rkfd.media.stack import Stack, read_step

CHUNK = 4096  # points at a time: a solid's two dozen work arrays then stay in cache
SOLID_LAYER = 3 * THICK_LAYER
THIN = 0.5  # below this |(p + s)·d|, a series replaces differences that cancel
SERIES_TERMS = 8  # which reach rounding at THIN
NEAR_CUTOFF = 0.1  # of |4ps| over |p² − s²|


@dataclass(frozen=True, eq=False, kw_only=True)
class ElasticLayers(Exterior):
    """The half-space has offset 0 and density 1, unless a `wall` takes its place."""

    NAME = "elastic"

    shift: complex  # k_inf², so that t = λ + shift
    shear: Array  # k_s² of each layer and then of the half-space; 0 in a fluid
    wall: str = ""

    @classmethod
    def read(cls, context: Context, stack: Stack) -> Exterior | None:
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
        if self.gradient:
            return self.rescaling * gradient_dtn(self.gradient, self._under, points)
        return self.rescaling * in_ascending_order(self._sorted_dtn, points)

    def _under(self, points: Array) -> State:
        with np.errstate(all="ignore"):
            return self._bottom(points + self.shift, points, 1.0, len(self.extents))

    def _sorted_dtn(self, points: Array) -> Array:
        reached = np.searchsorted(points.real, highest_to_reach(self), "right")
        check_work(float(reached @ np.where(self.shear != 0, SOLID_LAYER, THICK_LAYER)))
        values = np.empty(len(points), complex)
        for start in range(0, len(points), CHUNK):
            part = slice(start, start + CHUNK)
            values[part] = self._march(points[part] + 0j, int(np.sum(reached > start)) - 1)[0]
        return values

    def dtn_and_phase(self, points: Array) -> tuple[Array, Array]:
        if self.gradient:
            return self.dtn(points), gradient_phase(
                self.gradient, self._under, points, self.smooth_above
            )
        check_work(len(points) * len(self.shear) * SOLID_LAYER)
        values, phases = self._march(points + 0j, len(self.extents), with_phase=True)
        return self.rescaling * values, phases

    def _march(self, points: Array, last: int, with_phase: bool = False) -> tuple[Array, Array]:
        """Upwards from medium `last`, taken as a half-space: no mode here gets through it."""
        t, logarithm = points + self.shift, np.zeros(len(points) if with_phase else 0, complex)
        offsets, densities = np.append(self.offsets, 0), np.append(self.densities, 1)
        with np.errstate(all="ignore"):
            state = self._bottom(t, points + offsets[last], densities[last], last)
            for j in range(last - 1, -1, -1):
                layer = points + offsets[j], densities[j], self.extents[j]
                if self.shear[j]:
                    solid = _Solid(t, layer[0], self.shift - offsets[j], self.shear[j], layer[1])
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
        solid = _Solid(t, p2, self.shift - offset, self.shear[index], density)
        return solid.halfspace(p, root(solid.s2, self.sector))

    def field_ratios(self, points: Array, x: Array) -> Array:
        """In a solid, u is minus the normal stress along x, which goes on from the pressure."""
        edges = np.append(0, np.cumsum(self.extents))
        layers = UniformLayers(edges, self.shift - self.offsets, self.densities, self.shear[:-1])
        return marched_ratios([self.gradient or layers], self._solutions, points, self.shift, x)

    def _solutions(self, points: Array, distances: Array) -> Solutions:
        """Those that the half-space or the wall allows."""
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
        return max(super().deepest_well, float(np.max(self.shear.real)) - self.shift.real)

    @cached_property
    def smooth_above(self) -> float:
        # A Scholte wave's t is below k_s²·(2 + ρ_fluid/ρ)/(1 − k_p²/k_s²), or near the fluid's k².
        solid, densities = self.shear != 0, np.append(self.densities, 1)
        ratios = np.abs((self.shift - np.append(self.offsets, 0))[solid] / self.shear[solid])
        loading = densities[~solid].max() / densities[solid]
        scholte = np.max(np.abs(self.shear[solid]) * (2 + loading) / (1 - ratios))
        outline = replace(self, gradient=None)
        return past_surface_waves(outline, max(float(scholte), self.deepest_well + abs(self.shift)))

    @property
    def branch_points(self) -> tuple[float, ...]:
        if self.wall:
            return ()
        return (0.0, float((self.shear[-1] - self.shift).real)) if self.shear[-1] else (0.0,)

    def amplifier(self, shift: complex) -> str | None:
        if amplifies(0j, -self.shear, np.ones(1)):
            return "a shear wave"
        return super().amplifier(shift)

    @property
    def description(self) -> str:
        return "the wall" if self.wall else super().description


def _cross_fluid(state: State, p2: Array, density: float, d: float) -> tuple[State, Array]:
    p = np.sqrt(p2)
    cosh, sinh = _scaled_cosh_sinh(p, d)
    w, stress = state
    return (cosh * w + p2 / density * sinh * stress, cosh * stress + density * sinh * w), p


def _scaled_cosh_sinh(rate: Array, d: float) -> tuple[Array, Array]:
    """cosh(rate·d) and sinh(rate·d)/rate, times exp(−rate·d)."""
    fall = np.expm1(-2 * d * rate) / 2
    return 1 + fall, np.where(rate == 0, d, -fall / rate)


class _Solid:
    """One solid at many t. On o, G·F is (p² + s²)·I − 2J, with J = [[0, s²], [p², 0]].

    So any function g of it is mean·I − 2·slope·J: the mean and the divided difference of g at the
    eigenvalues (p ± s)². Unlike potentials, that loses nothing where t ≫ k_s².
    """

    def __init__(self, t: Array, p2: Array, kp2: complex, ks2: complex, density: float) -> None:
        self.t, self.p2, self.s2, self.gap = t, p2, t - ks2, ks2 - kp2
        self.density, self.shear, self.axial = density, ks2 / density, kp2 / density  # 1/μ, 1/M
        self.coupling = 1 - 2 * kp2 / ks2  # λ/(λ + 2μ)
        self.bending = 4 * density * self.gap / ks2**2 * t - density

    def _even_rates(self, m14: Array, m23: Array) -> State:
        """F·o."""
        return (
            self.axial * m14 - self.shear * m23,
            self.coupling * m14 + m23,
            self.bending * m14 + self.density * m23,
        )

    def halfspace(self, p: Array, s: Array) -> State:
        total = p + s
        return *(-part / total for part in self._even_rates(s, -p)), s, -p

    def crossed(self, state: State, d: float) -> tuple[State, Array]:
        """The state a distance d higher, times exp(−(p + s)·d); and p + s."""
        m12, m13, m34, m14, m23 = state
        total, unit, cosh, sinh, versine = self._functions(d)
        stretch = 2 * self.t * m13
        v14 = self.shear * m34 - self.density * m12 - stretch  # G·e
        v23 = -self.bending * m12 - self.coupling * stretch - self.axial * m34
        # Each pair, and then J times it.
        odd, rates = ((x, y, self.s2 * y, self.p2 * x) for x, y in ((m14, m23), (v14, v23)))

        def difference(g: State, h: State, x: State, y: State) -> list[Array]:
            return [
                g[0] * x[i] - h[0] * y[i] - 2 * (g[1] * x[i + 2] - h[1] * y[i + 2]) for i in (0, 1)
            ]

        change = self._even_rates(*difference(versine, sinh, rates, odd))
        even = (unit * old + new for old, new in zip(state, change, strict=False))
        return (*even, *difference(cosh, sinh, odd, rates)), total

    def _functions(self, d: float) -> tuple[Array, Array, State, State, State]:
        """Return the matrix functions that carry the state across a thickness d.

        The results are p + s, the scale exp(−(p + s)·d), and a pair for each of cosh(d√x),
        sinh(d√x)/√x and (cosh(d√x) − 1)/x. A pair is the function's mean and divided difference at
        x = (p ± s)², multiplied by the scale to avoid overflow. Each array has the shape of t.
        """
        p, s = np.sqrt(self.p2), np.sqrt(self.s2)
        a, product = p + s, 4 * p * s
        b = self.gap / a
        b = np.where(b.real < 0, -b, b)
        lag = np.exp(-d * (a - b))
        fall_a, fall_b = np.expm1(-d * a), np.expm1(-d * b)
        over_a, over_b, unit = fall_a / a, fall_b / b, 1 + fall_a
        sinhs = -over_a * (1 + fall_a / 2), -lag * over_b * (1 + fall_b / 2)
        versines = over_a * over_a / 2, lag * over_b * over_b / 2
        inverse = 1 / product
        sinh = (sinhs[0] + sinhs[1]) / 2, (sinhs[0] - sinhs[1]) * inverse
        versine = (versines[0] + versines[1]) / 2, (versines[0] - versines[1]) * inverse

        at = np.flatnonzero(np.abs(product) < NEAR_CUTOFF * abs(self.gap))
        if len(at):  # the eigenvalues meet at each cutoff
            (cp, sp), (cs, ss) = _scaled_cosh_sinh(p[at], d), _scaled_cosh_sinh(s[at], d)
            sinh[1][at] = (cp * ss - cs * sp) / (2 * self.gap)
            middle = (self.p2[at] + self.s2[at]) * sp * ss / 2
            versine[1][at] = (middle - cp * cs + unit[at]) / self.gap**2
        at = np.flatnonzero(d * np.maximum(np.abs(a), np.abs(b)) < THIN)
        if len(at):
            x, y = (d * a[at]) ** 2, (d * b[at]) ** 2
            sums, term = np.zeros((2, len(at)), complex), np.ones(len(at))
            for n in range(1, SERIES_TERMS + 1):
                sums += np.outer([1, 1 / (2 * n + 2)], term / math.factorial(2 * n + 1))
                term = term * x + y**n
            sinh[1][at], versine[1][at] = d**3 * unit[at] * sums[0], d**4 * unit[at] * sums[1]

        trace = self.p2 + self.s2
        cosh = (
            unit + trace * versine[0] + product * product / 4 * versine[1],
            versine[0] + trace * versine[1],
        )
        return a, unit, cosh, sinh, versine
