"""The interface of a time-domain wave equation."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from rkfd.arrays import Array
from rkfd.media.medium import Materials


class ScalarForm(NamedTuple):
    """The coefficients of the scalar equation mass·ü = ∇·(∇u/inertia), at each node.

    Between two nodes, the inertia is the mean of theirs.
    """

    mass: Array
    inertia: Array


class VectorForm(NamedTuple):
    """The coefficients of a vector equation in the x–z plane, at each node.

    The strain energy of the field u is (stiffness·ε_xx² + upright·ε_zz² + shear·(∂_x u_z + ∂_z
    u_x)²)/2 + coupling·ε_xx·ε_zz. For a solid they are ρ, C11, C13, C55 and C33, in the order of
    the members.
    """

    mass: Array
    stiffness: Array
    coupling: Array
    shear: Array
    upright: Array


@dataclass(frozen=True, eq=False)
class WaveEquation:
    """A wave equation: the material keys that it takes, and its coefficients from them."""

    name: str  # the value of the config's `equation`
    dimensions: tuple[int, ...]
    speed_keys: tuple[str, ...]  # the keys of the box that may give the speed
    walls: Mapping[str, str]  # the kind of wall for each of the config's words
    # This returns the speeds of the slowest and the fastest body wave at each node.
    speeds: Callable[[Materials], tuple[Array, Array]]
    # For a vector field, this describes the component normal to the plane.
    scalar: Callable[[Materials], ScalarForm]
    vector: Callable[[Materials], VectorForm] | None = None  # None for a scalar field
    # The factor that loss or dispersion puts on the mass, at each s = iω, with shape (frequencies,
    # nodes). It is None for lossless materials.
    loss: Callable[[Materials, Array], Array | None] = lambda materials, s: None
    needs: tuple[str, ...] = ()  # the keys of the box that it requires, other than the speed
    may_have: tuple[str, ...] = ()  # its optional keys
    polarization: str = ""  # "te", "tm" or "vector" if it is electromagnetic
    # The least speed of a surface wave, relative to the slowest body wave.
    surface_speed: float = 1.0
    has_backward_waves: bool = False
    # Whether it has waves of any speed down to 0, which ring long after a run.
    has_slow_waves: bool = False
    has_forces: bool = True  # False if its sources are all explosions
    # Whether a source leaves charges, whose near field outweighs the waves.
    has_charges: bool = False
