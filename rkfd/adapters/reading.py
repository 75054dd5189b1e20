"""What an adapter reads of one run."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from rkfd.cpml.profile import Recursion
from rkfd.physics.domain import Side
from rkfd.problems.transient.problem import Transient

# A perfect conductor is represented by this permittivity and this loss.
METAL = 1e8


class CannotFit(Exception):
    """rkfd cannot fit a PML for this run. The message is a clause that gives the reason."""


@dataclass(frozen=True, eq=False)
class RunReading:
    """One run of a solver, as its adapter has read it."""

    # The problem's `cells` are the widths that the run itself asks for.
    problem: Transient
    # This builds the solver's default PML for a side and a width in cells.
    own: Callable[[Side, int], Recursion]
    is_resizable: bool = False  # rkfd may choose other widths
    cautions: tuple[str, ...] = ()
    # If this limit on the width is set, each PML takes only as many cells as it needs.
    most_cells: int | None = None
    # This is about the most that rounding makes two otherwise exact runs differ, in relative terms.
    rounding: float = 0.0
    # The PMLs are trained on this problem if the run is only a part of it: a window of a larger
    # model, or the first segment of a longer wavelet.
    whole: Transient | None = None
    # This is the relative error from rounding noise that fitted PMLs trap and the default absorbs.
    trapped_noise: float = 0.0

    @property
    def least_error(self) -> float:
        """The least error that may be reported. Three times as much safely exceeds `rounding`."""
        return self.rounding / 2

    @property
    def for_training(self) -> Transient:
        return self.whole or self.problem

    def own_layers(self, widths: Mapping[str, int]) -> dict[str, Recursion]:
        """Return the solver's default PML for each open side, at these widths by side."""
        return {side.name: self.own(side, widths[side.name]) for side in self.problem.open_sides}
