"""What each solver declares about itself. The rest of rkfd never branches on a solver's name."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

from rkfd.cpml.profile import Recursion
from rkfd.cpml.scheme import Scheme
from rkfd.physics.domain import Side
from rkfd.physics.in_time.equation import WaveEquation
from rkfd.physics.in_time.scene import Scene
from rkfd.physics.in_time.wavelet import DELAY
from rkfd.stencils import ORDERS
from rkfd.steppers.run import Stepper


@dataclass(frozen=True)
class DefaultLayer:
    """The PML or sponge that a solver makes for itself."""

    width: int  # its default width in cells
    # This builds it for one side, with n cells and for a peak frequency in radians per step.
    rule: Callable[[Scene, Side, int, float], Recursion]


@dataclass(frozen=True, eq=False)
class Solver:
    """A time-domain solver: its equations, its PML's scheme, and its conventions."""

    name: str  # the value of the config's `solver`
    title: str  # its name in a message
    # Its equations, each with rkfd's stepper for it, if any. The first that takes a box's materials
    # is the default.
    equations: Mapping[WaveEquation, Stepper | None]
    scheme: Scheme
    has_kappa: bool  # whether its PML has a stretch κ, as well as σ and α
    # This returns the line that says how to use a result, from the widths by side and the file's
    # name.
    usage: Callable[[Mapping[str, int], str], str]
    orders: tuple[int, ...] = ORDERS  # of its stencils in space
    # This returns the kinds of wall that it has.
    walls: Callable[[Scene], Collection[str]] = lambda scene: (
        *scene.equation.walls.values(),
        "periodic",
    )
    uniform: tuple[str, ...] = ()  # material keys that it accepts only with a uniform value
    lacks: tuple[str, ...] = ()  # material keys that it does not accept at all
    # This returns a warning if the solver would not take the given time step, or else "".
    step_warning: Callable[[float, float, float], str] = lambda step, speed, courant: ""
    own: DefaultLayer | None = None  # its default absorbing layer, if it has one
    ricker_delay: float = DELAY  # the time of its Ricker wavelet's peak, in periods
    has_one_width: bool = False  # its users give one number for all sides
    source_power: int = 1  # a source's field has the spectrum of its wavelet times ω to this power
