"""What a problem in time asks of its equation."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from rkfd.arrays import Array
from rkfd.media.medium import Materials


class ScalarForm(NamedTuple):
    """mass·ü = ∇·(∇u/inertia). On an edge, the inertia is the mean of its two nodes'."""

    mass: Array
    inertia: Array


class VectorForm(NamedTuple):
    """A field u in a plane, with the energy
    stiffness·(ε₁₁² + ε₂₂²)/2 + coupling·ε₁₁·ε₂₂ + shear·(∂₁u₂ + ∂₂u₁)²/2."""

    mass: Array
    stiffness: Array
    coupling: Array
    shear: Array


@dataclass(frozen=True, eq=False)
class WaveEquation:
    name: str  # as the key `equation` has it
    dimensions: tuple[int, ...]
    speed_keys: tuple[str, ...]  # in which its users give the speed
    walls: Mapping[str, str]  # from the config's words
    speeds: Callable[[Materials], tuple[Array, Array]]  # of the slowest and the fastest body wave
    scalar: Callable[[Materials], ScalarForm]  # of a vector field: its part across the plane
    vector: Callable[[Materials], VectorForm] | None = None
    needs: tuple[str, ...] = ()  # keys of the box, beside the speed
    may_have: tuple[str, ...] = ()
    polarization: str = ""
    surface_speed: float = 1.0  # of the slowest body wave: no wave along a surface is slower
    has_backward_waves: bool = False
    has_charges: bool = False  # whose field, at a source, outweighs all else
