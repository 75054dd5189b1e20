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
    (stiffness·ε_xx² + upright·ε_zz² + shear·(∂_x u_z + ∂_z u_x)²)/2 + coupling·ε_xx·ε_zz."""

    mass: Array
    stiffness: Array
    coupling: Array
    shear: Array
    upright: Array


@dataclass(frozen=True, eq=False)
class WaveEquation:
    name: str  # as the key `equation` has it
    dimensions: tuple[int, ...]
    speed_keys: tuple[str, ...]  # in which its users give the speed
    walls: Mapping[str, str]  # from the config's words
    speeds: Callable[[Materials], tuple[Array, Array]]  # of the slowest and the fastest body wave
    scalar: Callable[[Materials], ScalarForm]  # of a vector field: its part across the plane
    vector: Callable[[Materials], VectorForm] | None = None
    # The factor that loss or dispersion puts on the mass, at each s = iω: frequencies × nodes.
    loss: Callable[[Materials, Array], Array | None] = lambda materials, s: None
    needs: tuple[str, ...] = ()  # keys of the box, beside the speed
    may_have: tuple[str, ...] = ()
    polarization: str = ""
    surface_speed: float = 1.0  # of the slowest body wave: no wave along a surface is slower
    has_backward_waves: bool = False
    has_slow_waves: bool = False  # of any speed down to 0, which ring long after a run
    has_forces: bool = True  # or else its sources are all explosions
    has_charges: bool = False  # whose field, at a source, outweighs all else
