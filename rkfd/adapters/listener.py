"""Where an adapter reports to. Inside a `with` block that is the log, and nothing else."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from typing import TYPE_CHECKING

from rkfd.adapters.run import Run

if TYPE_CHECKING:
    from rkfd.arrays import Array

LOG = logging.getLogger("rkfd")


class Listener:
    """It hears of each run and of long work. `journal.py` has the one that the launcher reads.

    Attributes
    ----------
    wants_picture : bool
        Whether `keep_picture` is to be called for each measured run.
    """

    wants_picture = False

    @property
    def reports_at_exit(self) -> bool:
        """Whether a measurement is still of use when this process ends."""
        return False

    def record(self, run: Run, title: str) -> None:
        """A run of the solver with this title is new, or has changed."""
        LOG.info("%r", run)

    def pass_over(self) -> None:
        """This MPI rank holds a part of a run that another rank reports."""

    def progress(self, text: str, can_stop: bool = False) -> None:
        """A step of long work, which may be left out if it is soon over."""
        LOG.debug("%s", text)

    def announce(self, text: str) -> None:
        """Long work is about to begin."""
        LOG.info("%s", text)

    def count(self, kind: str) -> int:
        """Count a run of this kind. It gives the number of those before it, if they are counted."""
        return 0

    def classify(self, run: Run, kind: str, is_skipped: bool) -> None:
        """A run that `is_skipped` is not measured, because others of its kind stand for it."""

    def covered_by(self, run: Run, other: Run) -> None:
        """Whatever is found of the other run holds for this one too."""

    def keep_picture(self, run: Run, arrays: Mapping[str, Array]) -> None:
        """The data that `picture.py` draws."""
