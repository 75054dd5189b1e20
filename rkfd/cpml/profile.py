"""A layer's coefficients. Lengths are in cells, and times in steps."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rkfd.arrays import Array
from rkfd.cpml.scheme import Scheme
from rkfd.stencils import Stencil

TEXTBOOK_ECHO = 1e-3  # that the textbook's layer is designed for, head on


@dataclass(frozen=True)
class Layout:
    """Where a solver keeps a layer's values, and which of them are free."""

    scheme: Scheme
    stencil: Stencil
    has_kappa: bool = True
    wraps: bool = False  # past its end lies the opposite layer
    plain: int = 0  # cells without a stretch that will lie between the model and the layer

    @property
    def endings(self) -> tuple[float, ...]:
        return self.scheme.endings[self.wraps]

    @property
    def facts(self) -> tuple[object, ...]:
        """All that a layer's reflection depends on, beside its values."""
        scheme = self.scheme
        kind = scheme.form, scheme.positions(1).tolist(), scheme.is_trapezium
        return *kind, self.endings, self.stencil, self.has_kappa

    def has_place_for(self, other: "Layout") -> bool:
        """Whether the values of a layer that was fitted for another solver can go into this one."""
        return (
            np.array_equal(self.positions(1), other.positions(1))
            and self.scheme.is_trapezium == other.scheme.is_trapezium
            and self.has_kappa >= other.has_kappa
        )

    def profile(self, n: int, kappa: Array, sigma: Array, alpha: Array) -> "LayerProfile":
        kind = TrapeziumProfile if self.scheme.is_trapezium else LayerProfile
        return kind(n, self.positions(n), kappa, sigma, alpha)

    def positions(self, n: int) -> Array:
        """From the model's outermost node outwards."""
        return self.scheme.positions(n)

    @cached_property
    def is_compact(self) -> bool:
        """Whether a node meets only its neighbours, so that there are no spurious waves."""
        return self.scheme.operator(self.stencil, self.positions(1), 1).reach == 1

    def last_node(self, n: int) -> int:
        return n - 1 + self.scheme.first_node


@dataclass(frozen=True, eq=False)
class Recursion:
    """Any layer of one pole, fitted or a solver's own: 1/S = direct + memory/(z − decay)."""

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
        """1/S at each time shift z and position."""
        return self.direct + self.memory / (z[:, None] - self.decay)


@dataclass(frozen=True, eq=False)
class LayerProfile:
    """At each position, a derivative d becomes d/κ + ψ, after ψ ← b·ψ + a·d."""

    n: int
    positions: Array
    kappa: Array
    sigma: Array
    alpha: Array

    @cached_property
    def rate(self) -> Array:
        return self.sigma / self.kappa + self.alpha

    @cached_property
    def b(self) -> Array:
        return np.exp(-self.rate)

    @cached_property
    def a(self) -> Array:
        return self.sigma / self.kappa**2 * self._mean_decay

    @cached_property
    def _mean_decay(self) -> Array:
        rate = np.maximum(self.rate, 1e-300)
        return np.expm1(-rate) / rate

    @cached_property
    def recursion(self) -> Recursion:
        return Recursion(self.n, self.positions, 1 / self.kappa + self.a, self.a * self.b, self.b)

    def slopes(self, z: Array) -> tuple[Array, Array]:
        """Of 1/S and of a, in the logarithms of σ, α and κ − 1, along the first axis."""
        kappa, zero = self.kappa, np.zeros_like(self.kappa)
        inverse_kappa = np.array([zero, zero, (1 - kappa) / kappa**2])
        rate = np.array([self.sigma / kappa, self.alpha, self.sigma * inverse_kappa[2]])
        own = np.array([1 + zero, zero, 2 * kappa * inverse_kappa[2]])
        a = self.a * (own + (1 / np.expm1(self.rate) - 1 / self.rate) * rate)
        pole = 1 / (1 - self.b / z[:, None])
        lag = self.a * self.b / z[:, None] * pole**2
        return inverse_kappa[:, None] + a[:, None] * pole - rate[:, None] * lag, a

    def in_single_precision(self) -> "LayerProfile":
        """The nearest profile whose a, b and κ lose nothing as 32-bit numbers."""
        a, b, kappa = (x.astype(np.float32).astype(float) for x in (self.a, self.b, self.kappa))
        rate = -np.log(b)
        sigma = a * kappa**2 * rate / (b - 1)
        return LayerProfile(
            self.n, self.positions, kappa, sigma, np.maximum(rate - sigma / kappa, 0)
        )


class TrapeziumProfile(LayerProfile):
    """S = κ + σ/s by the trapezium rule, with no α: ψ ← b·ψ + a·(d + the last d)."""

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
        """Its solver takes σ in double precision."""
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
    """σ and κ rise to these values at the layer's end, and α falls from its value."""
    depth = layout.positions(n) / max(n, layout.positions(n)[-1])
    return layout.profile(
        n,
        1 + (kappa - 1) * depth**kappa_power * layout.has_kappa,
        sigma * depth**power,
        alpha * (1 - depth) ** alpha_power,
    )


def padded(profile: LayerProfile, layout: Layout) -> LayerProfile:
    """The same layer with the layout's plain cells before it."""
    n = profile.n + layout.plain
    before = len(layout.positions(n)) - len(profile.positions), 0
    kappa, sigma = np.pad(profile.kappa, before, constant_values=1), np.pad(profile.sigma, before)
    return layout.profile(n, kappa, sigma, np.pad(profile.alpha, before, "edge"))


def textbook(layout: Layout, n: int, fastest: float, peak: float) -> LayerProfile:
    """Komatitsch and Martin's rule, for the fastest speed and the peak angular frequency."""
    return polynomial(layout, n, -3 * fastest * math.log(TEXTBOOK_ECHO) / (2 * n), 2, peak / 2)
