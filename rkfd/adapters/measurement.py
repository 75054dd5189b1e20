"""The one way to measure a run's boundary reflections: against a reference run.

The reference is the same run with its boundary further away and far more absorbing. It is moved
out, step by step, until two references in a row agree much better than the run does with them.
"""

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from rkfd.adapters.replay import Boundary, Facts, Recordings, Replay, SideChange
from rkfd.adapters.seen import CannotFit
from rkfd.progress import Progress

# Two successive references must differ by this many times less than the run's error.
AGREEMENT = 5.0
# This factor is enough if no further reference can be run.
LEAST_AGREEMENT = 2.0
# The first reference's PML has at least this many cells.
THINNEST = 14
# The PML widens by this factor from one reference to the next.
GROWTH = 1.5
MOST_REFERENCES = 8
NEGLIGIBLE = 1e-10  # an error that is too small to need a converged reference

Errors = Mapping[str, float]  # relative 2-norms, by the name of the recording


@dataclass(frozen=True, eq=False)
class Repeat:
    """What one repeated run recorded, and the seconds that it took."""

    recordings: Recordings
    wall_seconds: float
    cpu_seconds: float


def timed(replay: Replay, boundary: Boundary | None) -> Repeat:
    """Repeat the run with `boundary`, and time it. For None, use the original recordings."""
    wall, cpu = time.perf_counter(), replay.cpu_time()
    with np.errstate(all="ignore"):
        recordings = replay.recorded() if boundary is None else replay.repeat(boundary)
    # MPI ranks decide by these times, and must all decide alike.
    seconds = replay.agreed([time.perf_counter() - wall, replay.cpu_time() - cpu])
    return Repeat(recordings, *seconds)


def is_finite(recordings: Recordings) -> bool:
    return all(np.isfinite(recording.values).all() for recording in recordings.values())


def differences(first: Recordings, second: Recordings, scale: Recordings) -> Errors:
    """‖first − second‖ / ‖scale‖ for each recording that is not all 0 in `scale`."""
    errors = {}
    with np.errstate(all="ignore"):
        for name, recording in scale.items():
            # The squares of weak or huge fields would leave the range of single precision.
            peak = np.float64(np.abs(recording.values).max(initial=0))
            if peak != 0:
                difference = np.linalg.norm((first[name].values - second[name].values) / peak)
                error = float(difference / np.linalg.norm(recording.values / peak))
                errors[name] = error if math.isfinite(error) else math.inf
    return errors


def worst(errors: Errors) -> float:
    return max(errors.values(), default=0.0)


def reference_changes(facts: Facts, level: int) -> dict[str, SideChange]:
    """Return each absorbing side's gap and PML width for reference number `level`, from 0."""
    occupied = {
        *facts.changing_sides,
        *facts.sides_holding(facts.sources),
        *facts.sides_holding(facts.receivers),
    }
    changes = {}
    for side, own_width in facts.absorbing.items():
        width = math.ceil(max(THINNEST, own_width / GROWTH) * GROWTH**level)
        # Whatever lies in the user's layer must lie outside the reference's.
        gap = width // 3 + (own_width if side in occupied else 0)
        changes[side] = SideChange(gap, width, "best")
    return changes


def mesh_size(facts: Facts, changes: Mapping[str, SideChange]) -> int:
    """The nodes of the whole mesh, with these changes to its boundary."""
    lengths = list(facts.shape)
    for side, width in facts.widths.items():
        change = changes.get(side)
        lengths[facts.axis_of(side)] += change.gap + change.width if change else width
    return math.prod(lengths)


class ReferenceRun:
    """A run's reference, which is made more accurate when a comparison needs that.

    Parameters
    ----------
    replay : Replay
    seconds : float
        The time after which no further reference is run. The first two always are.
    progress : Progress
    """

    def __init__(self, replay: Replay, seconds: float, progress: Progress) -> None:
        self.replay, self._seconds_left, self._progress = replay, seconds, progress
        self.level = -1
        self.uncertainty: Errors = {}  # the difference between the last two references
        self._is_at_rounding = False  # a larger one would be no more accurate
        self._last: Repeat | None = None
        self._improve()
        self._improve()

    @property
    def recordings(self) -> Recordings:
        assert self._last
        return self._last.recordings

    def errors_of(self, recordings: Recordings, enough: float = 0.0) -> Errors:
        """The errors of a run. It raises `CannotFit` if the reference does not converge.

        A run within `enough` of the reference needs no further check, because two such different
        boundaries do not agree by chance.
        """
        while True:
            if not is_finite(self.recordings):
                if not self._can_improve():
                    raise CannotFit("the reference run blew up")
                self._improve()
                continue
            errors = differences(recordings, self.recordings, self.recordings)
            if not errors:
                raise CannotFit("all that the run records is 0")
            if self._is_at_rounding or worst(errors) <= max(enough, NEGLIGIBLE):
                return errors
            uncertainty = worst(self.uncertainty)
            if AGREEMENT * uncertainty <= worst(errors):
                return errors
            if not self._can_improve():
                if LEAST_AGREEMENT * uncertainty <= worst(errors):
                    return errors
                raise CannotFit(
                    f"the reference did not converge. The last two differ by {uncertainty:.1e}, "
                    f"and the run differs from the last by {worst(errors):.1e}"
                )
            self._improve()

    def is_rounding(self, error: float) -> bool:
        """Whether an error of this size is the run's own rounding, and no reflection."""
        is_like_the_noise = self._is_at_rounding and error < 3 * worst(self.uncertainty)
        return is_like_the_noise or error < self._least_rounding

    @property
    def _least_rounding(self) -> float:
        """Rounding errors add up like a random walk, or at worst in proportion to the steps."""
        return self.replay.facts.rounding * math.sqrt(self.replay.facts.steps) / 4

    def seconds_for(self, nodes: int) -> float:
        """About how long the run takes on a mesh of so many nodes."""
        assert self._last
        facts = self.replay.facts
        size = mesh_size(facts, reference_changes(facts, self.level))
        return self._last.wall_seconds * nodes / size

    def affords(self, changes: Mapping[str, SideChange]) -> bool:
        """Whether there is time left for a run with these changes."""
        return self.seconds_for(mesh_size(self.replay.facts, changes)) <= self._seconds_left

    def repeat(self, boundary: Boundary) -> Repeat:
        """Repeat the run, and count the time that it takes."""
        repeat = timed(self.replay, boundary)
        self._seconds_left -= repeat.wall_seconds
        return repeat

    def _can_improve(self) -> bool:
        following = reference_changes(self.replay.facts, self.level + 1)
        return self.level + 1 < MOST_REFERENCES and self.affords(following)

    def _improve(self) -> None:
        facts, earlier = self.replay.facts, self._last
        self._progress(f"running reference {self.level + 2}")
        self._last = self.repeat(Boundary(reference_changes(facts, self.level + 1)))
        self.level += 1
        if not earlier:
            return
        before = worst(self.uncertainty) if self.level > 1 else math.inf
        self.uncertainty = differences(earlier.recordings, self.recordings, self.recordings)
        now = worst(self.uncertainty)
        has_stalled = before / 2 < now < facts.rounding * facts.steps
        self._is_at_rounding = has_stalled or now < self._least_rounding
