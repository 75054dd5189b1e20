"""What a solver declares. The rest of rkfd asks this, and never for its name."""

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
class OwnLayer:
    """The layer that a solver makes for itself."""

    width: int  # by default
    rule: Callable[
        [Scene, Side, int, float], Recursion
    ]  # for n cells, and a peak in radians a step


@dataclass(frozen=True, eq=False)
class Solver:
    name: str  # as the key `solver` has it
    title: str  # in a sentence
    equations: Mapping[WaveEquation, Stepper | None]  # the first that takes a box is the default
    scheme: Scheme
    has_kappa: bool  # beside σ and α, as a free number
    usage: Callable[[Mapping[str, int], str], str]  # from the cells of every side, and the file
    orders: tuple[int, ...] = ORDERS
    walls: Callable[[Scene], Collection[str]] = lambda scene: (
        *scene.equation.walls.values(),
        "periodic",
    )
    uniform: tuple[str, ...] = ()  # materials that it has no model of
    lacks: tuple[str, ...] = ()  # and those that it has not at all
    step_warning: Callable[[float, float, float], str] = lambda step, speed, courant: ""
    own: OwnLayer | None = None
    ricker_delay: float = DELAY  # in periods
    has_one_width: bool = False  # its users give one number for all sides
    source_power: int = 1  # of the frequency, which the field of a source has beside its wavelet
