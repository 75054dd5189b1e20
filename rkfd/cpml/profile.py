"""The coefficients of a PML. Lengths are in cells, and times are in time steps."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rkfd.arrays import Array
from rkfd.cpml.scheme import Scheme
from rkfd.stencils import Stencil

# The textbook PML is designed for this reflection coefficient at normal incidence.
TEXTBOOK_REFLECTION = 1e-3


@dataclass(frozen=True)
class Layout:
    """Where a solver stores a PML's coefficients, and which of them can be chosen."""

    scheme: Scheme
    stencil: Stencil
    has_kappa: bool = True
    # The axis is periodic, so that the opposite PML lies beyond this one's outer end.
    wraps: bool = False
    # This many unstretched cells will lie between the model and the PML.
    plain: int = 0

    @property
    def endings(self) -> tuple[float, ...]:
        """The outer boundary conditions to average over, as weights on the last node's mass."""
        return self.scheme.endings[self.wraps]

    @property
    def facts(self) -> tuple[object, ...]:
        """Everything but the coefficients that the reflection depends on, for cache keys."""
        scheme = self.scheme
        kind = scheme.form, scheme.positions(1).tolist(), scheme.is_trapezium
        return *kind, self.endings, self.stencil, self.has_kappa

    def has_place_for(self, other: "Layout") -> bool:
        """Return whether coefficients that were fitted for `other` can be used in this layout."""
        return (
            np.array_equal(self.positions(1), other.positions(1))
            and self.scheme.is_trapezium == other.scheme.is_trapezium
            and self.has_kappa >= other.has_kappa
        )

    def profile(self, n: int, kappa: Array, sigma: Array, alpha: Array) -> "LayerProfile":
        """Return this scheme's PML of n cells, from κ, σ and α at each of its positions."""
        kind = TrapeziumProfile if self.scheme.is_trapezium else LayerProfile
        return kind(n, self.positions(n), kappa, sigma, alpha)

    def positions(self, n: int) -> Array:
        """Return where an n-cell PML's values lie, in cells from the outermost model node."""
        return self.scheme.positions(n)

    @cached_property
    def is_compact(self) -> bool:
        """Whether each node is coupled only to its neighbours, so that no spurious waves exist."""
        return self.scheme.operator(self.stencil, self.positions(1), 1).reach == 1

    def last_node(self, n: int) -> int:
        """Return the distance in cells from the model to the last node of an n-cell PML."""
        return n - 1 + self.scheme.first_node


@dataclass(frozen=True, eq=False)
class Recursion:
    """An absorbing layer of n cells with 1/S = direct + memory/(z − decay).

    S is the coordinate stretch, and z is the factor by which a field changes in one time step. This
    form covers the fitted PMLs and the solvers' defaults. `direct`, `memory` and `decay` have one
    value for each of the `positions`.
    """

    n: int
    positions: Array
    direct: Array
    memory: Array
    decay: Array
    friction: Array | None = None  # a sponge adds this times (z − 1) to γ² on each node

    @property
    def facts(self) -> list[object]:
        return [self.direct, self.memory, self.decay, self.friction]

    def inverse_stretch(self, z: Array) -> Array:
        """Return 1/S, of shape (len(z), positions), for the one-step factors z."""
        return self.direct + self.memory / (z[:, None] - self.decay)


@dataclass(frozen=True, eq=False)
class LayerProfile:
    """A convolutional PML of n cells, with κ, σ and α at each position.

    The memory variable of a derivative d is updated as ψ ← b·ψ + a·d, and d is then replaced by d/κ
    + ψ. The damping σ and the frequency shift α are per time step.
    """

    n: int
    positions: Array
    kappa: Array
    sigma: Array
    alpha: Array

    @cached_property
    def rate(self) -> Array:
        """The decay rate of the memory variable, σ/κ + α, per step."""
        return self.sigma / self.kappa + self.alpha

    @cached_property
    def b(self) -> Array:
        return np.exp(-self.rate)

    @cached_property
    def a(self) -> Array:
        return self.sigma / self.kappa**2 * self._mean_decay

    @cached_property
    def _mean_decay(self) -> Array:
        """(b − 1)/rate: minus the mean of the memory's decay factor over one step."""
        rate = np.maximum(self.rate, 1e-300)
        return np.expm1(-rate) / rate

    @cached_property
    def recursion(self) -> Recursion:
        return Recursion(self.n, self.positions, 1 / self.kappa + self.a, self.a * self.b, self.b)

    def slopes(self, z: Array) -> tuple[Array, Array]:
        """Return the derivatives of 1/S and of a with respect to log σ, log α and log(κ − 1).

        Their shapes are (3, len(z), positions) and (3, positions).
        """
        kappa, zero = self.kappa, np.zeros_like(self.kappa)
        inverse_kappa = np.array([zero, zero, (1 - kappa) / kappa**2])
        rate = np.array([self.sigma / kappa, self.alpha, self.sigma * inverse_kappa[2]])
        of_prefactor = np.array([1 + zero, zero, 2 * kappa * inverse_kappa[2]])
        a = self.a * (of_prefactor + (1 / np.expm1(self.rate) - 1 / self.rate) * rate)
        pole = 1 / (1 - self.b / z[:, None])
        lag = self.a * self.b / z[:, None] * pole**2
        return inverse_kappa[:, None] + a[:, None] * pole - rate[:, None] * lag, a

    def in_single_precision(self) -> "LayerProfile":
        """Return the profile with a, b and κ rounded to 32 bits, and σ and α adjusted to match."""
        a, b, kappa = (x.astype(np.float32).astype(float) for x in (self.a, self.b, self.kappa))
        rate = -np.log(b)
        sigma = a * kappa**2 * rate / (b - 1)
        return LayerProfile(
            self.n, self.positions, kappa, sigma, np.maximum(rate - sigma / kappa, 0)
        )


class TrapeziumProfile(LayerProfile):
    """Meep's PML, whose stretch S = κ + σ/s is discretised by the trapezium rule, with no α.

    The memory variable of a derivative d is updated as ψ ← b·ψ + a·(d + the previous d).
    """

    @cached_property
    def b(self) -> Array:
        return (2 * self.kappa - self.sigma) / (2 * self.kappa + self.sigma)

    @cached_property
    def a(self) -> Array:
        return (self.b - 1) / (2 * self.kappa)

    @cached_property
    def recursion(self) -> Recursion:
        direct = 2 / (2 * self.kappa + self.sigma)
        return Recursion(self.n, self.positions, direct, -self.sigma * direct**2, self.b)

    def slopes(self, z: Array) -> tuple[Array, Array]:
        lossy = np.multiply.outer((z + 1) / (z - 1) / 2, self.sigma)
        parts = np.array([lossy, 0 * lossy, self.kappa - 1 + 0 * lossy])
        return -parts / (self.kappa + lossy) ** 2, np.zeros((3, len(self.positions)))

    def in_single_precision(self) -> LayerProfile:
        """Return the profile unchanged, because Meep takes σ in double precision."""
        return self


def polynomial(
    layout: Layout,
    n: int,
    sigma: float,
    power: float,
    alpha: float,
    kappa: float = 1.0,
    kappa_power: float = 2.0,
    alpha_power: float = 1.0,
) -> LayerProfile:
    """Return a polynomially graded PML of n cells.

    σ rises from 0 to `sigma` at the outer end, κ rises from 1 to `kappa` if the layout has a κ, and
    α falls from `alpha` to 0. `power` is the exponent for σ.
    """
    depth = layout.positions(n) / max(n, layout.positions(n)[-1])
    return layout.profile(
        n,
        1 + (kappa - 1) * depth**kappa_power * layout.has_kappa,
        sigma * depth**power,
        alpha * (1 - depth) ** alpha_power,
    )


def padded(profile: LayerProfile, layout: Layout) -> LayerProfile:
    """Return the profile with the layout's unstretched cells added on the model's side."""
    n = profile.n + layout.plain
    before = len(layout.positions(n)) - len(profile.positions), 0
    kappa, sigma = np.pad(profile.kappa, before, constant_values=1), np.pad(profile.sigma, before)
    return layout.profile(n, kappa, sigma, np.pad(profile.alpha, before, "edge"))


def textbook(layout: Layout, n: int, fastest: float, peak: float) -> LayerProfile:
    """Return the quadratic PML of Komatitsch and Martin, with n cells.

    `fastest` is the greatest wave speed in cells per step, and `peak` is the wavelet's peak
    frequency in radians per step.
    """
    return polynomial(
        layout, n, -3 * fastest * math.log(TEXTBOOK_REFLECTION) / (2 * n), 2, peak / 2
    )
