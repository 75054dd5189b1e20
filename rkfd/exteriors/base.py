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


def _empty() -> Array:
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
    extents: Array = field(default_factory=_empty)
    offsets: Array = field(default_factory=_empty)  # c = k_inf² − k²
    densities: Array = field(default_factory=_empty)
    # A medium that varies smoothly with depth. The layers then only approximate it.
    gradient: Gradient | None = None
    # A factor on f, which makes it −u′/u in a medium of another density before the cut.
    rescaling: complex = 1.0
    sector: float = 0.0  # how far √λ is continued across its branch cut; see `branch.root`
    # Gives a `sector` for each λ, where some modes are backward waves.
    by_mode: Callable[[Array], Array] | None = None

    @classmethod
    def read(cls, context: Context, stack: Stack) -> "Exterior | None":
        """Return the exterior that the config describes, or None if it is of another kind.

        `stack` has the layers and the half-space, already read from the config.
        """
        return None

    def dtn(self, points: Array) -> Array:
        """Return the DtN function f(λ) = −u′(0)/u(0) for a 1-D array of eigenvalues λ."""
        raise TypeError(f"{type(self).__name__} does not define dtn")

    def dtn_and_phase(self, points: Array) -> tuple[Array, Array]:
        """Return f(λ), and a phase of the field u(0) that turns by about π across each pole of f.

        The phase reveals poles that are too narrow to see in f. If it is real, it is an unwrapped
        angle. If it is complex, it is log u(0) with the exponential growth taken out, and its
        imaginary part is known only up to whole turns. This default has no phase, and gives zeros.
        """
        return self.dtn(points), np.zeros(len(points))

    def field_ratios(self, points: Array, x: Array) -> Array:
        """Return each mode's field u(x)/u(0) in the exterior, as len(x) × len(points).

        The eigenvalues `points` ascend by real part. The distances x from the cut are positive, and
        ascend to `wall_distance` at most. A kind that has no field raises `InputError`.
        """
        raise InputError(f"{self.description} gives the flux through the cut, and no field.")

    @property
    def uniform_depth(self) -> float:
        """The distance from the cut over which the medium is flat, scalar and unchanged."""
        return 0.0

    @property
    def wall_distance(self) -> float:
        """The distance from the cut to the wall that ends the exterior; infinite if none does."""
        return np.inf

    def sectors(self, points: Array) -> Array | float:
        """Return the `sector` of `branch.root` for these λ: one for each, or one for all."""
        return self.by_mode(points) if self.by_mode else self.sector

    def extended_dtn(self, points: Array) -> Array | None:
        """Return f in long doubles, for `points` of that type; None if this kind cannot."""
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
        """The real λ at which f has a square-root branch point."""
        return (0.0,)

    def interval_obstacle(self, spectrum: Spectrum) -> str | None:
        """Return why the error cannot be verified on the spectrum's intervals; None if it can."""
        return None

    def resonances(self, lowest: float) -> Array | None:
        """Return the real poles of f, ascending, or None if this kind cannot locate them.

        `lowest` is the lowest λ of the spectrum. Poles under it may be left out.
        """
        return None

    @property
    def known_at(self) -> Array | None:
        """The only λ at which f can be evaluated; None if it can be evaluated anywhere."""
        return None

    @property
    def description(self) -> str:
        """A phrase for reports that names what lies behind the layers."""
        return "the unbounded half-space"

    def metric(self, x: Array) -> tuple[Array, Array]:
        """Return the cross-section's area and the scale of T at each x ≤ 0, relative to the cut.

        Negative x is inside the user's domain. Both are 1 unless the cut is curved.
        """
        return np.ones(len(x)), np.ones(len(x))

    @property
    def room_inside(self) -> float:
        """The distance from the cut into the user's domain over which `metric` may be used."""
        return np.inf

    def harmonics(self, highest: int) -> Array | None:
        """Return the eigenvalues of T for the angular orders 0 … `highest`; None on a flat cut."""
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

    def part_with_gain(self, shift: complex) -> str | None:
        """Return a phrase naming the part that has gain, or None. `shift` is k_inf²."""
        if amplifies(shift, self.offsets, self.densities):
            return "a layer"
        return "the half-space" if shift.imag > 0 else None

    @property
    def thicknesses(self) -> Array:
        """The thickness of each layer, as a length in both schemes."""
        return self.extents * (self.step or 1.0)

    @property
    def first_offset(self) -> complex:
        """The offset c = k_inf² − k² of the medium at the cut."""
        return self.offsets[0].item() if len(self.offsets) else 0.0

    @property
    def first_density(self) -> complex:
        """The density in which f is −u′/u. A passive exterior has Im(f/first_density) ≥ 0."""
        return self.rescaling * (self.densities[0].item() if len(self.densities) else 1.0)

    @property
    def deepest_well(self) -> float:
        """The largest k² − k_inf², or 0. Above this λ, a mode is evanescent everywhere."""
        return float(np.max(-self.offsets.real, initial=0.0))

    def entries(self, spectrum: Callable[[], Spectrum]) -> dict[str, Any]:
        """Return the values that a result file stores for this exterior, by name.

        `spectrum` computes the guide's spectrum, and is called only by a kind that needs it.
        """
        stored = dict(self.gradient.entries()) if self.gradient else {}
        for item in fields(self):
            value = getattr(self, item.name)
            is_always_stored = isinstance(value, np.ndarray) or item.name == "step"
            # A field that has its default is left out, and gets it again when it is read.
            if is_always_stored or (value != item.default and item.name != "gradient"):
                stored[item.name] = value
        return stored

    @classmethod
    def from_entries(cls, entries: Mapping[str, Any]) -> "Exterior":
        """Rebuild an exterior from the values that `entries` put into a result file."""
        stored = {name: entries[name] for name in cls.__dataclass_fields__ if name in entries}
        return cls(**stored, gradient=gradient_from(entries))


def layer_fields(columns: Sequence[Array]) -> dict[str, Any]:
    """Return the arrays (extents, offsets, densities) as keyword arguments for an `Exterior`."""
    return dict(zip(("extents", "offsets", "densities"), columns, strict=False))


def amplifies(shift: complex, offsets: Array, densities: Array) -> bool:
    """Return whether any medium with k² = shift − offsets and these densities has gain.

    With w = 1/ρ, a passive medium has Im w ≥ 0 ≥ Im(w·k²) under exp(+iwt).
    """
    weights = np.abs(densities) / densities
    slack = 64 * EPS * (np.abs(offsets) + abs(shift))
    return bool(np.any((weights.imag < 0) | ((weights * (shift - offsets)).imag > slack)))
