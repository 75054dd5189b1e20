"""Scalar shells outside a circle or a sphere. T is the Laplace–Beltrami operator of the cut."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rkfd.arrays import Array
from rkfd.config.context import Context
from rkfd.config.node import at_most_one
from rkfd.exteriors.base import Exterior, amplifies, layer_fields
from rkfd.exteriors.bessel import (
    evanescent_order,
    evanescent_slope,
    hankel_slope,
    integrate_inwards,
)
from rkfd.exteriors.marched_field import Solutions, UniformLayers, fluid_solutions, marched_ratios
from rkfd.exteriors.propagator import State, gradient_dtn, gradient_phase
from rkfd.exteriors.recurrence import CHUNK, DECAY, check_work, in_ascending_order
from rkfd.exteriors.resonances import past_surface_waves, plasmon_bound
from rkfd.media.gradient import Gradient
from rkfd.media.layers import joined_layers
from rkfd.media.materials import decaying_root
from rkfd.media.stack import Stack, read_step

SHAPES = {"circle": 2, "sphere": 3}
TAYLOR_STEP = 60.0  # the cost of one, in units of the work for one node of a flat layer
LARGEST_ARGUMENT = 2e4  # k·r; the work grows with its square
# Above `evanescent_order`, a mode of order ν decays at least like r^(−0.7·ν).
SLOWEST_DECAY = 0.7


@dataclass(frozen=True, eq=False, kw_only=True)
class Curved(Exterior):
    """Concentric shells outside a circular or spherical cut, with x = r − radius.

    Outside the shells is a uniform medium of density `behind`, or else a `wall`, which is "neumann"
    or "dirichlet". `dimension` is 2 for a circle, and 3 for a sphere.
    """

    NAME = "curved"
    KEYS = ("geometry",)

    radius: float
    dimension: int
    shift: complex  # k_inf², so that t = λ + shift
    behind: complex = 1.0
    wall: str = ""

    @classmethod
    def read(cls, context: Context, stack: Stack) -> Exterior | None:
        """Return the shells of a config that has `geometry`, or None if it has not."""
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
        """The inner radius of each shell, and then the radius at which the shells end."""
        return self.radius + np.append(0, np.cumsum(self.extents))

    @cached_property
    def _squares(self) -> Array:
        """k² of each shell, and then of the outside."""
        return self.shift - np.append(self.offsets, self.offsets[-1] if self.wall else 0)

    @cached_property
    def arguments(self) -> Array:
        """For each shell and then the outside, the largest |k·r| from there outwards."""
        largest = np.abs(self._squares) ** 0.5 * np.append(self._radii[1:], self._radii[-1])
        return np.maximum.accumulate(largest[::-1])[::-1]

    def dtn(self, points: Array) -> Array:
        """Return f(λ) = −u′/u on the cut, with u′ the radial derivative, for a 1-D array of λ."""
        if self.gradient:
            values = gradient_dtn(
                self.gradient, self._state_below, points, (self.radius, self.dimension)
            )
        else:
            values = in_ascending_order(lambda ascending: self._sweep(ascending)[0], points)
        return self.rescaling * values

    def field_ratios(self, points: Array, x: Array) -> Array:
        """Return u(x)/u(0) as len(x) × len(points), at ascending distances x outside the cut."""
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
            flux, field = self._state_below(points, self.radius + end)
            return fluid_solutions(flux, field, np.zeros((len(distances), len(points))))

        return marched_ratios(media, below, points, self.shift, x, (self.radius, self.dimension))

    @property
    def wall_distance(self) -> float:
        return float(self.extents.sum()) if self.wall else np.inf

    def _state_below(self, points: Array, outer: float | None = None) -> State:
        """Return (flux, field) for each λ where the shells end, or at the larger radius `outer`.

        The flux is −u′/ρ times the area there relative to the cut's. The pair is known up to a
        factor.
        """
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
        """Return f(λ), and the phase of the field, which turns by about π across a pole of f."""
        if self.gradient:
            shell, top = (self.radius, self.dimension), self.smooth_above
            return self.dtn(points), gradient_phase(
                self.gradient, self._state_below, points, top, shell
            )
        order = np.argsort(points.real)
        values, phases = self._sweep(points[order])
        return self.rescaling * values[np.argsort(order)], phases[np.argsort(order)]

    def _sweep(self, points: Array) -> tuple[Array, Array]:
        """Return f before `rescaling`, and the field's total phase, for λ ascending by real part.

        It carries g = z·H′/H of Bessel's equation inwards through the uniform shells. On a sphere u
        is a Bessel function over √r, so r·u′/u = g − 1/2.
        """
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
                    slopes[part], turn = integrate_inwards(field, slope, squares[part], *shell)
                    phases[part] += turn
                if not (self.wall and j == len(self.extents)):
                    slopes[done : counts[j]] = self._outgoing(squares[done : counts[j]], j)
                done = counts[j]
        return (half - slopes) / self.radius, phases

    def _outgoing(self, squares: Array, index: int) -> Array:
        """Return z·H′/H of the outgoing wave at the inner radius of medium `index`.

        `squares` are the squared orders, ascending, of modes that never reach the medium's far
        side.
        """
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
        """The λ above which a mode is evanescent in every shell and just outside them."""
        return max(float(self.arguments[0] / self.radius) ** 2 - self.shift.real, 0.0)

    @cached_property
    def smooth_above(self) -> float:
        """A λ above every pole of f, those of surface plasmons included."""
        densities = np.append(self.densities, self.behind)
        if np.all(densities.real > 0) or len(self.extents) == 0:
            return self.deepest_well
        flat = plasmon_bound(np.append(self.offsets, 0), densities) + abs(self.shift)
        return past_surface_waves(self, flat * float(self._radii[-1] / self.radius) ** 2)

    @property
    def branch_points(self) -> tuple[float, ...]:
        """The λ of order 0 if k = 0 outside, where f has a branch point; otherwise none."""
        # With no wave outside, f is the order itself, a square root of t.
        return (
            () if self.shift or self.wall else (-(((self.dimension - 2) / 2 / self.radius) ** 2),)
        )

    @property
    def first_density(self) -> complex:
        return super().first_density if len(self.extents) else self.rescaling * self.behind

    def part_with_gain(self, shift: complex) -> str | None:
        """Return "a shell" or "the outside" if that has gain, or None. `shift` is k_inf²."""
        outside = not self.wall and amplifies(shift, np.zeros(1), np.array([self.behind]))
        inside = amplifies(shift, self.offsets, self.densities)
        return "a shell" if inside else "the outside" if outside else None

    @property
    def description(self) -> str:
        shape = "circle" if self.dimension == 2 else "sphere"
        return "the wall round them" if self.wall else f"all that lies outside the {shape}"

    def metric(self, x: Array) -> tuple[Array, Array]:
        """Return the area and the scale of T at the radii `radius` + x, relative to the cut."""
        ratios = 1 + x / self.radius
        return ratios ** (self.dimension - 1), ratios**-2.0

    @property
    def room_inside(self) -> float:
        return self.radius / 2

    def harmonics(self, highest: int) -> Array | None:
        """Return the eigenvalues of T on the circle or sphere, for the orders 0 … `highest`."""
        orders = np.arange(highest + 1.0)
        return orders * (orders + self.dimension - 2) / self.radius**2

    @property
    def perimeter(self) -> float | None:
        return 2 * math.pi * self.radius if self.dimension == 2 else 0.0
