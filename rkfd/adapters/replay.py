"""What a solver's package provides so that any of its runs can be measured.

A `Replay` repeats one run with another `Boundary`, and gives back what the user records. Which
boundaries to try, and what follows from them, is the same for every solver: see `measurement.py`.
Every tuple by side is in the order of `Run.widths`, and every position is in the order of its axes.
"""

from __future__ import annotations

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from rkfd.arrays import Array
    from rkfd.problems.transient.result import TransientResult


@dataclass(frozen=True)
class SideChange:
    """What replaces the absorbing layer of one side.

    Attributes
    ----------
    gap : int
        The cells by which the layer's inner face moves outwards. They hold what the user's layer
        held, without its absorption, and past the user's mesh the medium is continued.
    width : int
        The cells in the new layer.
    profile : str
        "own" is the user's kind of layer at this width. "best" is the most accurate layer that the
        solver makes of so many cells without a fit. "fitted" is that of `Boundary.fitted`.
    """

    gap: int
    width: int
    profile: Literal["own", "best", "fitted"]


@dataclass(frozen=True)
class Boundary:
    """The boundary of a repeated run. A side that is not named stays exactly as the user ran it.

    `tuned_frequency` replaces that of `Facts`, and is given only for a run that has one.
    """

    changes: Mapping[str, SideChange]
    fitted: TransientResult | None = None
    tuned_frequency: float | None = None


@dataclass(frozen=True, eq=False)
class Recording:
    """Recorded values of one unit, whose error is one relative 2-norm.

    Attributes
    ----------
    values : array of shape (channels, samples)
        Real or complex. Components that may vanish by symmetry belong with those that do not.
    times, frequencies : array of shape (samples,), or None
        Evenly spaced times, or the frequencies of a monitor, in the user's units. A snapshot or a
        steady state has neither, and one sample.
    labels : sequence of str
        The user's name for each channel, or nothing if they have only numbers.
    """

    values: Array
    times: Array | None = None
    frequencies: Array | None = None
    labels: Sequence[str] = ()


Recordings = Mapping[str, Recording]  # by a name that the user knows, such as "Ez" or "flux 1"


@dataclass(frozen=True, eq=False)
class Facts:
    """The geometry and timing of a run, for any equation. Units are the user's; None is unknown.

    Attributes
    ----------
    widths : mapping
        The cells in the layer in use, by the name of each side that exists, with 0 at a wall. The
        two sides of an axis follow each other, the low one first.
    shape : tuple of int
        The nodes between the absorbing layers.
    spacing : tuple of float
    step : float
    steps : int
        From the start of the run, if it was continued.
    speeds : (float, float)
        The slowest and the fastest wave speed in the model.
    wavelets : array of shape (sources, samples), or None
        The sources' time functions, sampled at `step`.
    band : (float, float) or None
        The lowest and the highest frequency, for a run that has no `wavelets`.
    sources, receivers : arrays of shape (points, axes), or None
        In cells from the first node between the absorbing layers, so that a point in one is below
        0 or above `shape - 1`. Of an extended source or monitor, give the corners. Leave out one
        that spans the layers on purpose, such as a plane wave.
    changing_sides : tuple of str
        The sides in whose layer the medium changes along the normal.
    tuned_frequency : float or None
        The frequency that the solver's layer is tuned for: Deepwave's `pml_freq`.
    order : int
        Of the stencil in space.
    rounding : float
        The machine epsilon of the repeated runs.
    place : (int, int) or None
        The index of this run in a series and the length of the series, as in a B-scan.
    """

    widths: Mapping[str, int]
    shape: tuple[int, ...]
    spacing: tuple[float, ...]
    step: float
    steps: int
    speeds: tuple[float, float]
    wavelets: Array | None = None
    band: tuple[float, float] | None = None
    sources: Array | None = None
    receivers: Array | None = None
    changing_sides: tuple[str, ...] = ()
    tuned_frequency: float | None = None
    order: int = 2
    rounding: float = 2.0**-52
    place: tuple[int, int] | None = None

    @property
    def absorbing(self) -> dict[str, int]:
        """The widths of the sides that have a layer."""
        return {side: width for side, width in self.widths.items() if width}

    def axis_of(self, side: str) -> int:
        """Return the index of the axis to which the named side is normal."""
        return list(self.widths).index(side) // 2

    def depths(self, side: str, points: Array) -> Array:
        """Return each point's distance in cells from this side's PML, negative inside it."""
        axis, is_high = divmod(list(self.widths).index(side), 2)
        return self.shape[axis] - 1 - points[:, axis] if is_high else points[:, axis]

    def sides_holding(self, points: Array | None) -> tuple[str, ...]:
        """Return the sides that have any of these points beyond their layer's inner face."""
        if points is None or not len(points):
            return ()
        return tuple(side for side in self.absorbing if self.depths(side, points).min() <= -1)


def length_text(cells: float, resolution: float) -> str:
    """Return the length of so many cells as a decimal, or as a fraction if a decimal is inexact.

    `resolution` is the number of cells in a unit of length.
    """
    decimal = f"{cells / resolution:.6g}"
    is_exact = math.isclose(float(decimal) * resolution, cells, rel_tol=1e-9)
    return decimal if is_exact else f"{cells:g}/{resolution:.12g}"


def moved_walls(moves: Collection[float], resolution: float | None = None) -> str:
    """Return the words that tell a user to keep the inner faces of resized PMLs in place.

    They follow a setting for a solver whose PML lies inside its domain. `moves` has the cells that
    each absorbing side gains, which are negative for a thinner PML. They are given as a length if
    `resolution`, the cells in a unit of length, is known.
    """
    distinct = set(moves)
    if len(distinct) > 1:
        return " with each outer wall moved by as much as its PML grows or shrinks"
    move = distinct.pop()
    if not move:
        return ""
    cells = f"{abs(move):g} cell{'' if abs(move) == 1 else 's'}"
    distance = length_text(abs(move), resolution) if resolution else cells
    return f" with each outer wall moved {'out' if move > 0 else 'in'} by {distance}"


class Replay(ABC):
    """One finished run, which can be repeated. Making it must cost next to nothing.

    Attributes
    ----------
    facts : Facts
    can_wait : bool
        Whether it can still be repeated when the script has ended, whatever that did meanwhile.
    """

    facts: Facts
    can_wait: bool = False

    @abstractmethod
    def repeat(self, boundary: Boundary) -> Recordings:
        """Run again from the start, with no file written, nothing printed and nothing changed.

        Every call gives the same names and shapes. It raises `CannotFit`, with the reason, for a
        run or a boundary that cannot be repeated.
        """

    def recorded(self) -> Recordings:
        """Return what the run itself recorded. Override this where that needs no further run."""
        return self.repeat(Boundary({}))

    @abstractmethod
    def setting(self, widths: Mapping[str, int]) -> str:
        """Return what the user sets to get these widths by side, such as `pml_width=8`."""

    def agreed(self, numbers: Sequence[float]) -> Sequence[float]:
        """Return the largest value of each number over the MPI ranks that share this run."""
        return numbers

    def cpu_time(self) -> float:
        """Return the CPU seconds used so far, with those of any child that repeats runs."""
        return time.process_time()
