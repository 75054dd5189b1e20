"""The receiver of an adapter's reports. Inside a `with` block, they go only to the log."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from typing import TYPE_CHECKING

from rkfd.adapters.run import Run

if TYPE_CHECKING:
    from rkfd.arrays import Array

LOG = logging.getLogger("rkfd")


class Listener:
    """Log each run and the progress of long work. `journal.py` has a subclass for the launcher.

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
        """Report a new or updated run. `title` is the solver's name for display."""
        LOG.info("%r", run)

    def pass_over(self) -> None:
        """Note that this MPI rank holds a part of a run that another rank reports."""

    def progress(self, text: str, can_stop: bool = False) -> None:
        """Report a step of long work. A listener need not show one that is soon over."""
        LOG.debug("%s", text)

    def announce(self, text: str) -> None:
        """Tell the user that long work is about to begin."""
        LOG.info("%s", text)

    def count(self, kind: str) -> int:
        """Count a run of this kind, and return how many came before, or 0 if not counted."""
        return 0

    def classify(self, run: Run, kind: str, is_skipped: bool) -> None:
        """Note a run's kind. One that `is_skipped` is not measured, as others of its kind are."""

    def covered_by(self, run: Run, other: Run) -> None:
        """Note that the measurement of `other` applies to `run` too."""

    def keep_picture(self, run: Run, arrays: Mapping[str, Array]) -> None:
        """Store the arrays from which `picture.py` draws this run."""
