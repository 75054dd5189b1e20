"""What the fit asks of an exterior. Only `dtn` has no default."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar

import numpy as np

from rkfd.arrays import EPS, Array
from rkfd.config.context import Context
from rkfd.exceptions import InputError
from rkfd.media.gradient import Gradient, gradient_from
from rkfd.media.stack import Stack
from rkfd.transverse.spectrum import Spectrum


def _none() -> Array:
    return np.empty(0)


@dataclass(frozen=True, eq=False, kw_only=True)
class Exterior:
    """Everything beyond the cut, under exp(+iwt), as a function of the eigenvalues λ of A.

    It starts with uniform layers, if any. In the discrete scheme `extents` counts their nodes. In
    the continuous one, where `step` is 0, it holds their thicknesses.
    """

    NAME: ClassVar[str]  # in the result file
    KEYS: ClassVar[tuple[str, ...]] = ()  # the config keys that only this kind reads

    step: float = 0.0
    extents: Array = field(default_factory=_none)
    offsets: Array = field(default_factory=_none)  # c = k_inf² − k²
    densities: Array = field(default_factory=_none)
    gradient: Gradient | None = None  # the medium itself, where the layers only outline it
    rescaling: complex = 1.0  # of f, to be −u′ in a medium of another density before the cut
    sector: float = 0.0  # where a root is continued across its cut; see `branch.root`
    by_mode: Callable[[Array], Array] | None = (
        None  # a sector for each λ, where modes run backwards
    )

    @classmethod
    def read(cls, context: Context, stack: Stack) -> "Exterior | None":
        """The exterior that the config describes, or None if it is of another kind."""
        return None

    def dtn(self, points: Array) -> Array:
        """f(λ) = −u′(0)/u(0) at each of a 1-D array of points."""
        raise TypeError(f"{type(self).__name__} does not define dtn")

    def dtn_and_phase(self, points: Array) -> tuple[Array, Array]:
        """f, and a measure of u(0) that turns by about π across a pole of f, however narrow.

        A real measure is an unwrapped phase. A complex one is log u(0) with its exponential growth
        taken out, and its phase is known only up to whole turns.
        """
        return self.dtn(points), np.zeros(len(points))

    def field_ratios(self, points: Array, x: Array) -> Array:
        """u(x)/u(0) as a len(x) × len(points) array, for points that ascend by real part.

        The distances x are positive, and ascend to `wall_distance` at most.
        """
        raise InputError(f"{self.description} gives the flux through the cut, and no field.")

    @property
    def uniform_depth(self) -> float:
        """How far the medium is flat, fluid, and the same as on the cut."""
        return 0.0

    @property
    def wall_distance(self) -> float:
        """From the cut to the wall that ends the exterior; infinite if none does."""
        return np.inf

    def sectors(self, points: Array) -> Array | float:
        return self.by_mode(points) if self.by_mode else self.sector

    def extended_dtn(self, points: Array) -> Array | None:
        """f in the precision of `points`, which are long doubles, if this kind can give that."""
        return None

    @property
    def smooth_above(self) -> float:
        """Above this λ, f has no singularity on or near the real axis."""
        return self.deepest_well

    @property
    def singular_below(self) -> float:
        """Modes up to this λ are tested for their sensitivity to rounding."""
        return self.smooth_above

    @property
    def branch_points(self) -> tuple[float, ...]:
        return (0.0,)

    def interval_obstacle(self, spectrum: Spectrum) -> str | None:
        """Why no error can be made true on these intervals, if none can."""
        return None

    def resonances(self, lowest: float) -> Array | None:
        """The real poles of f, ascending, for a spectrum from `lowest`; None if not known."""
        return None

    @property
    def known_at(self) -> Array | None:
        """The only points at which f can be had; None if it can be had anywhere."""
        return None

    @property
    def description(self) -> str:
        """What a grid replaces, after the layers."""
        return "the unbounded half-space"

    def metric(self, x: Array) -> tuple[Array, Array]:
        """At x ≤ 0, over their values on the cut: the area of a section, and its operator T."""
        return np.ones(len(x)), np.ones(len(x))

    @property
    def room_inside(self) -> float:
        """How far behind the cut `metric` holds."""
        return np.inf

    def harmonics(self, highest: int) -> Array | None:
        """On a curved cut, the eigenvalues of T for the orders from 0."""
        return None

    @property
    def perimeter(self) -> float | None:
        """The length of a cut that is a closed curve; 0 for a closed surface; None if flat."""
        return None

    @property
    def is_homogeneous(self) -> bool:
        """Whether f is the square root itself."""
        return False

    @property
    def is_lossless(self) -> bool:
        return not (np.iscomplexobj(self.offsets) or np.iscomplexobj(self.densities))

    def amplifier(self, shift: complex) -> str | None:
        """The part that has gain, if any has. `shift` is k_inf²."""
        if amplifies(shift, self.offsets, self.densities):
            return "a layer"
        return "the half-space" if shift.imag > 0 else None

    @property
    def thicknesses(self) -> Array:
        return self.extents * (self.step or 1.0)

    @property
    def first_offset(self) -> complex:
        return self.offsets[0].item() if len(self.offsets) else 0.0

    @property
    def first_density(self) -> complex:
        """The density in which f is −u′/u. A passive exterior has Im(f/first_density) ≥ 0."""
        return self.rescaling * (self.densities[0].item() if len(self.densities) else 1.0)

    @property
    def deepest_well(self) -> float:
        """Above this λ, a mode is evanescent everywhere."""
        return float(np.max(-self.offsets.real, initial=0.0))

    def entries(self, spectrum: Callable[[], Spectrum]) -> dict[str, Any]:
        """What the result file keeps. The spectrum is found only if it is asked for."""
        # A field that has its default is left out, and gets it again when it is read.
        return (self.gradient.entries() if self.gradient else {}) | {
            item.name: value
            for item in fields(self)
            if isinstance(value := getattr(self, item.name), np.ndarray)
            or item.name == "step"
            or (value != item.default and item.name != "gradient")
        }

    @classmethod
    def from_entries(cls, entries: Mapping[str, Any]) -> "Exterior":
        stored = {name: entries[name] for name in cls.__dataclass_fields__ if name in entries}
        return cls(**stored, gradient=gradient_from(entries))


def layer_fields(columns: Sequence[Array]) -> dict[str, Any]:
    return dict(zip(("extents", "offsets", "densities"), columns, strict=False))


def amplifies(shift: complex, offsets: Array, densities: Array) -> bool:
    """Whether any of these media is active. With w = 1/ρ, a passive one has Im w ≥ 0 ≥ Im wk²."""
    weights = np.abs(densities) / densities
    slack = 64 * EPS * (np.abs(offsets) + abs(shift))
    return bool(np.any((weights.imag < 0) | ((weights * (shift - offsets)).imag > slack)))
