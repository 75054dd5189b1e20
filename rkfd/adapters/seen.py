"""What an adapter reads of one run."""

from collections.abc import Callable
from dataclasses import dataclass

from rkfd.cpml.profile import Recursion
from rkfd.physics.domain import Side
from rkfd.problems.transient.problem import Transient

METAL = 1e8  # stands for a perfect conductor: its permittivity, and its loss


class CannotFit(Exception):
    """The run is of a kind that has no fitted layer. The message ends a sentence on why."""


@dataclass(frozen=True, eq=False)
class Seen:
    problem: Transient  # whose `cells` are the run's own widths
    own: Callable[[Side, int], Recursion]  # the layer that this run would make, of so many cells
    is_resizable: bool = False
    cautions: tuple[str, ...] = ()
    speeds: tuple[float, float] | None = None  # of the whole model, if the run has a part of it
