"""Scalar shells outside a circle or a sphere. T is the Laplace–Beltrami operator of the cut."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rkfd.arrays import Array
from rkfd.config.context import Context
from rkfd.config.node import at_most_one
from rkfd.exteriors.base import Exterior, amplifies, layer_fields
from rkfd.exteriors.bessel import carried, evanescent_order, evanescent_slope, hankel_slope
from rkfd.exteriors.marched_field import Solutions, UniformLayers, fluid_solutions, marched_ratios
from rkfd.exteriors.propagator import State, gradient_dtn, gradient_phase
from rkfd.exteriors.recurrence import CHUNK, DECAY, check_work, in_ascending_order
from rkfd.exteriors.resonances import past_surface_waves, plasmon_bound
from rkfd.media.gradient import Gradient
from rkfd.media.layers import joined_layers
from rkfd.media.materials import decaying_root
from rkfd.media.stack import Stack, read_step

SHAPES = {"circle": 2, "sphere": 3}
TAYLOR_STEP = 60.0  # its cost, in steps of a flat node
LARGEST_ARGUMENT = 2e4  # k·r; the work grows with its square
SLOWEST_DECAY = 0.7  # of the order, per unit of log r, above `evanescent_order`


@dataclass(frozen=True, eq=False, kw_only=True)
class Curved(Exterior):
    """x = r − radius. Outside the shells is a medium of density `behind`, or a `wall`."""

    NAME = "curved"
    KEYS = ("geometry",)

    radius: float
    dimension: int
    shift: complex  # k_inf², so that t = λ + shift
    behind: complex = 1.0
    wall: str = ""

    @classmethod
    def read(cls, context: Context, stack: Stack) -> Exterior | None:
        node = context.fields.get("geometry")
        if node is None:
            return None
        fields = node.fields(SHAPES)
        shape = at_most_one(fields, *SHAPES) or node.fail("needs `circle: R` or `sphere: R`.")
        if stack.has_shear or stack.period:
            node.fail(
                "elastic layers and endless stacks are for flat cuts: on shells the map is no "
                "function of T alone, or nothing repeats. Remove them, or `geometry`."
            )
        if not {"k_inf", "halfspace", "profile"} & set(context.fields):
            node.fail("needs the wave number outside. Give `k_inf`, or `halfspace`.")
        if stack.below and stack.relative_density.real < 0 and stack.k_inf.real > -stack.k_inf.imag:
            node.fail("outside a curved cut, a medium of negative density must be opaque.")
        read_step(context, only_continuous="a curved cut")
        exterior = cls(
            **layer_fields(joined_layers(*stack.layers(context, 0.0)[:3])),
            radius=fields[shape].positive(),
            dimension=SHAPES[shape],
            shift=stack.k_inf**2,
            behind=stack.relative_density,
            wall=stack.wall or "",
            gradient=stack.gradient(context),
        )
        if exterior.arguments[0] > LARGEST_ARGUMENT:
            node.fail(
                f"k·r reaches {exterior.arguments[0]:.3g}, past the limit of {LARGEST_ARGUMENT:g}. "
                "Check that the radius and the wavelength are in one unit."
            )
        return exterior

    @cached_property
    def _radii(self) -> Array:
        """Where each shell starts, and then the outside."""
        return self.radius + np.append(0, np.cumsum(self.extents))

    @cached_property
    def _squares(self) -> Array:
        """k² of each shell, and then of the outside."""
        return self.shift - np.append(self.offsets, self.offsets[-1] if self.wall else 0)

    @cached_property
    def arguments(self) -> Array:
        """The largest |k·r| from each shell outwards, at which a mode may still turn."""
        own = np.abs(self._squares) ** 0.5 * np.append(self._radii[1:], self._radii[-1])
        return np.maximum.accumulate(own[::-1])[::-1]

    def dtn(self, points: Array) -> Array:
        if self.gradient:
            values = gradient_dtn(self.gradient, self._under, points, (self.radius, self.dimension))
        else:
            values = in_ascending_order(lambda ascending: self._sweep(ascending)[0], points)
        return self.rescaling * values

    def field_ratios(self, points: Array, x: Array) -> Array:
        edges, media = self._radii - self.radius, list[Gradient | UniformLayers]()
        if self.gradient:
            media.append(self.gradient)
            edges = np.array([self.gradient.bottom])
        elif len(self.extents):
            fluid = np.zeros(len(self.extents))
            media.append(UniformLayers(edges, self._squares[:-1], self.densities, fluid))
        end = float(edges[-1] if self.wall else max(edges[-1], x[-1]))
        if end > edges[-1]:  # the outside, as far as the field is asked for
            materials = np.array([[self.shift], [self.behind], [0]])
            media.append(UniformLayers(np.array([edges[-1], end]), *materials))

        def below(points: Array, distances: Array) -> Solutions:
            flux, field = self._under(points, self.radius + end)
            return fluid_solutions(flux, field, np.zeros((len(distances), len(points))))

        return marched_ratios(media, below, points, self.shift, x, (self.radius, self.dimension))

    @property
    def wall_distance(self) -> float:
        return float(self.extents.sum()) if self.wall else np.inf

    def _under(self, points: Array, outer: float | None = None) -> State:
        """The flux through the whole shell, and the field, where the shells end or at `outer`."""
        if self.wall:
            return np.array([self.wall != "neumann"]), np.array([self.wall == "neumann"])
        outer, shift = outer or float(self._radii[-1]), self.shift
        ratio, outside = (
            outer / self.radius,
            Curved(radius=outer, dimension=self.dimension, shift=shift),
        )
        admittance = outside.dtn((points + shift) / ratio**2 - shift) / self.behind
        return ratio ** (self.dimension - 1) * admittance, np.ones(1)

    def dtn_and_phase(self, points: Array) -> tuple[Array, Array]:
        if self.gradient:
            shell, top = (self.radius, self.dimension), self.smooth_above
            return self.dtn(points), gradient_phase(self.gradient, self._under, points, top, shell)
        order = np.argsort(points.real)
        values, phases = self._sweep(points[order])
        return self.rescaling * values[np.argsort(order)], phases[np.argsort(order)]

    def _sweep(self, points: Array) -> tuple[Array, Array]:
        """On a sphere u is a Bessel function over √r, so r·u′/u = g − `half`."""
        half, radii = (self.dimension - 2) / 2, self._radii
        squares = self.radius**2 * (points + self.shift) + half**2
        # The modes that get to the start of each shell; the others die in the one before.
        with np.errstate(divide="ignore"):
            reach = DECAY / SLOWEST_DECAY / np.log(radii / self.radius)
        low = evanescent_order(self.arguments[0])
        counts = np.searchsorted(squares.real, np.maximum(reach, low) ** 2, "right")
        steps = 1 + np.maximum(reach[1:], low) * np.log(radii[1:] / radii[:-1]) / 2
        check_work(float(TAYLOR_STEP * counts[1:] @ steps))

        densities = np.append(self.densities, self.behind)
        slopes, phases = np.zeros(len(points), complex), np.zeros(len(points))
        with np.errstate(all="ignore"):
            done = 0
            for j in range(len(self.extents), -1, -1):
                outer = densities[min(j + 1, len(densities) - 1)]
                slopes[:done] = half + (slopes[:done] - half) * densities[j] / outer
                for start in range(0, done, CHUNK):
                    part = slice(start, min(start + CHUNK, done))
                    field, slope = np.ones(1), slopes[part]
                    if self.wall and j == len(self.extents) - 1:
                        rigid = float(self.wall == "neumann")
                        field, slope = rigid * field, np.full_like(slope, half * rigid + rigid - 1)
                    shell = complex(self._squares[j]), radii[j], self.extents[j]
                    slopes[part], turn = carried(field, slope, squares[part], *shell)
                    phases[part] += turn
                if not (self.wall and j == len(self.extents)):
                    slopes[done : counts[j]] = self._outgoing(squares[done : counts[j]], j)
                done = counts[j]
        return (half - slopes) / self.radius, phases

    def _outgoing(self, squares: Array, index: int) -> Array:
        """g at the start of a medium that, for these modes, goes on for ever."""
        z = decaying_root(complex(self._squares[index])) * float(self._radii[index])
        low = int(np.searchsorted(squares.real, evanescent_order(abs(z)) ** 2, "right"))
        slopes = np.empty(len(squares), complex)
        for start in range(0, low, CHUNK):
            part = slice(start, min(start + CHUNK, low))
            slopes[part] = hankel_slope(np.sqrt(squares[part]), z)
        for start in range(low, len(squares), CHUNK):
            slopes[start:][:CHUNK] = evanescent_slope(np.sqrt(squares[start:][:CHUNK]), z)
        return slopes

    @property
    def deepest_well(self) -> float:
        return max(float(self.arguments[0] / self.radius) ** 2 - self.shift.real, 0.0)

    @cached_property
    def smooth_above(self) -> float:
        densities = np.append(self.densities, self.behind)
        if np.all(densities.real > 0) or len(self.extents) == 0:
            return self.deepest_well
        flat = plasmon_bound(np.append(self.offsets, 0), densities) + abs(self.shift)
        return past_surface_waves(self, flat * float(self._radii[-1] / self.radius) ** 2)

    @property
    def branch_points(self) -> tuple[float, ...]:
        # With no wave outside, f is the order itself, a square root of t.
        return (
            () if self.shift or self.wall else (-(((self.dimension - 2) / 2 / self.radius) ** 2),)
        )

    @property
    def first_density(self) -> complex:
        return super().first_density if len(self.extents) else self.rescaling * self.behind

    def amplifier(self, shift: complex) -> str | None:
        outside = not self.wall and amplifies(shift, np.zeros(1), np.array([self.behind]))
        inside = amplifies(shift, self.offsets, self.densities)
        return "a shell" if inside else "the outside" if outside else None

    @property
    def description(self) -> str:
        shape = "circle" if self.dimension == 2 else "sphere"
        return "the wall round them" if self.wall else f"all that lies outside the {shape}"

    def metric(self, x: Array) -> tuple[Array, Array]:
        ratios = 1 + x / self.radius
        return ratios ** (self.dimension - 1), ratios**-2.0

    @property
    def room_inside(self) -> float:
        return self.radius / 2

    def harmonics(self, highest: int) -> Array | None:
        orders = np.arange(highest + 1.0)
        return orders * (orders + self.dimension - 2) / self.radius**2

    @property
    def perimeter(self) -> float | None:
        return 2 * math.pi * self.radius if self.dimension == 2 else 0.0
