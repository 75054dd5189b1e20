"""Measure a run's boundary reflections against a reference run.

The reference is the same run with its boundary further away and far more absorbing. It is moved
out, step by step, until two references in a row agree much better than the run does with them.
"""

import math
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import chain

import numpy as np

from rkfd.adapters.reading import CannotFit
from rkfd.adapters.replay import Boundary, Facts, Recordings, Replay, SideChange
from rkfd.progress import Progress

# Two successive references must differ by this many times less than the run's error.
AGREEMENT = 5.0
# This factor is enough if no further reference can be run.
LEAST_AGREEMENT = 2.0
# The first reference's PML has at least this many cells, or else twice as many as the run's own.
THINNEST = 14
# The PML widens by this factor from one reference to the next.
GROWTH = 1.5
MOST_REFERENCES = 8
# An error below this is too small to need a converged reference.
NEGLIGIBLE = 1e-10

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
    """Return ‖first − second‖ / ‖scale‖ for each recording that is not all 0 in `scale`."""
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
    """Return each absorbing side's gap and PML width for reference number `level`, from 0.

    These references have the solver's best PML that needs no fit, so any run can have them.
    """
    occupied = {
        *facts.changing_sides,
        *facts.sides_holding(facts.sources),
        *facts.sides_holding(facts.receivers),
    }
    changes = {}
    for side, own_width in facts.absorbing.items():
        first_width = max(min(THINNEST, 2 * own_width), own_width / GROWTH)
        width = math.ceil(first_width * GROWTH**level)
        # Whatever lies in the user's layer must lie outside the reference's.
        gap = width // 3 + (own_width if side in occupied else 0)
        changes[side] = SideChange(gap, width, "best")
    return changes


def mesh_size(facts: Facts, changes: Mapping[str, SideChange]) -> int:
    """Return the number of nodes in the whole mesh, with these changes to its boundary."""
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
    fitted : iterable of Boundary
        Thin references with fitted PMLs, each more accurate than the last. They are tried before
        those of `reference_changes`, and are checked against each other in the same way.
    noise : float
        The most by which rounding is expected to make two runs differ, or 0 if that is not known.

    Attributes
    ----------
    level : int
        The number of the last reference from `reference_changes`, or -1 if none has been run.
    uncertainty : mapping
        The difference between the last two references, for each recording.
    seconds_spent : float
        The time of all runs that were made through this object.
    """

    def __init__(
        self,
        replay: Replay,
        seconds: float,
        progress: Progress,
        fitted: Iterable[Boundary] = (),
        noise: float = 0.0,
    ) -> None:
        self.replay, self._seconds, self._progress = replay, seconds, progress
        self.seconds_spent = 0.0
        self.level, self._count, self._noise = -1, 0, noise
        self.uncertainty: Errors = {}
        self._is_at_rounding = False  # a larger reference would be no more accurate
        unfitted = (Boundary(reference_changes(replay.facts, x)) for x in range(MOST_REFERENCES))
        self._boundaries = chain(fitted, unfitted)
        self._last: Repeat | None = None
        self._last_nodes = 0
        self._run(next(self._boundaries))
        self._run(next(self._boundaries))

    @property
    def recordings(self) -> Recordings:
        assert self._last
        return self._last.recordings

    def errors_of(self, recordings: Recordings, enough: float = 0.0) -> Errors:
        """Return the errors of a run, or raise `CannotFit` if the reference does not converge.

        A run within `enough` of the reference needs no further check, because two such different
        boundaries do not agree by chance.
        """
        while True:
            if not is_finite(self.recordings):
                if not self._improve():
                    raise CannotFit("the reference run blew up")
                continue
            errors = differences(recordings, self.recordings, self.recordings)
            if not errors:
                raise CannotFit("all that the run records is 0")
            if self._is_at_rounding or worst(errors) <= max(enough, NEGLIGIBLE):
                return errors
            uncertainty = worst(self.uncertainty)
            if AGREEMENT * uncertainty <= worst(errors):
                return errors
            if not self._improve():
                if self.resolves(worst(errors)):
                    return errors
                raise CannotFit(
                    f"the reference did not converge. The last two differ by {uncertainty:.1e}, "
                    f"and the run differs from the last by {worst(errors):.1e}"
                )

    def resolves(self, error: float) -> bool:
        """Return whether a measured error is clearly above the reference's own uncertainty."""
        return LEAST_AGREEMENT * worst(self.uncertainty) <= error

    def is_rounding(self, error: float) -> bool:
        """Return whether an error of this size is the run's own rounding, and no reflection."""
        is_like_the_noise = self._is_at_rounding and error < 3 * worst(self.uncertainty)
        return is_like_the_noise or error < self._least_rounding

    @property
    def _least_rounding(self) -> float:
        """The relative error that rounding gives at least, adding up like a random walk."""
        return self.replay.facts.rounding * math.sqrt(self.replay.facts.steps) / 4

    def seconds_for(self, nodes: int) -> float:
        """Estimate how long the run takes on a mesh of so many nodes."""
        assert self._last
        return self._last.wall_seconds * nodes / self._last_nodes

    def repeat(self, boundary: Boundary) -> Repeat:
        """Repeat the run, and count the time that it takes."""
        repeat = timed(self.replay, boundary)
        self.seconds_spent += repeat.wall_seconds
        return repeat

    def _improve(self) -> bool:
        """Run the next reference. Return False if there is none, or no time is left for it."""
        boundary = next(self._boundaries, None)
        if boundary is None:
            return False
        nodes = mesh_size(self.replay.facts, boundary.changes)
        if self.seconds_spent + self.seconds_for(nodes) > self._seconds:
            self._boundaries = chain()
            return False
        self._run(boundary)
        return True

    def _run(self, boundary: Boundary) -> None:
        """Make `boundary` the reference, and compare its run with the previous reference's."""
        facts, earlier = self.replay.facts, self._last
        self._count += 1
        self._progress(f"running reference {self._count}")
        self._last, self._last_nodes = self.repeat(boundary), mesh_size(facts, boundary.changes)
        if boundary.fitted is None:
            self.level += 1
        if not earlier:
            return
        before = worst(self.uncertainty) if self._count > 2 else math.inf
        self.uncertainty = differences(earlier.recordings, self.recordings, self.recordings)
        now = worst(self.uncertainty)
        # At worst, rounding errors grow in proportion to the steps. A fit can stall below that
        # loose bound too, so it holds only for three references in a row that have no fit.
        most_rounding = max(self._noise, facts.rounding * facts.steps if self.level > 1 else 0)
        has_stalled = before / 2 < now < most_rounding
        self._is_at_rounding = has_stalled or now < self._least_rounding
