"""What an adapter reads of one run."""

from collections.abc import Callable, Mapping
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
    is_resizable: bool = False  # rkfd may choose other widths
    cautions: tuple[str, ...] = ()
    most_cells: int | None = None  # that a layer may have. It then takes no more than it needs
    rounding: float = 0.0  # the relative error that the solver's own arithmetic adds
    # What the layers must hold for, if that is more than this run: the model of which it takes a
    # part, or the wavelet of which it is the first segment.
    whole: Transient | None = None

    @property
    def for_training(self) -> Transient:
        return self.whole or self.problem

    def own_layers(self, widths: Mapping[str, int]) -> dict[str, Recursion]:
        return {side.name: self.own(side, widths[side.name]) for side in self.problem.open_sides}
