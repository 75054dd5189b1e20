"""The callback through which long work reports its progress, and through which it is stopped."""

import time
from typing import Protocol


class Progress(Protocol):
    def __call__(self, text: str, can_stop: bool = False) -> None:
        """Report the step that is under way, as a short `text`.

        If `can_stop` is true, the caller has a result to keep, and raising `Stop` ends its search.
        """


class Stop(Exception):
    """Raised by a progress callback to end a search with its best result so far.

    The message is the reason, such as "interrupted".
    """


def quiet(text: str, can_stop: bool = False) -> None:
    """Ignore a progress report. This is the default `Progress` callback."""


def prefixed(progress: Progress, name: str) -> Progress:
    """Return a callback that passes each report on to `progress` as "name: text"."""
    return lambda text, can_stop=False: progress(f"{name}: {text}", can_stop)


def with_time_limit(seconds: float | None, started: float, progress: Progress) -> Progress:
    """Wrap `progress` so that it raises `Stop` once the time limit `seconds` has passed.

    `started` is a reading of `time.perf_counter`, and None means no limit. The search is stopped
    only at a report with `can_stop`, so it always has a result.
    """

    def watch(text: str, can_stop: bool = False) -> None:
        progress(text, can_stop)
        if can_stop and seconds and time.perf_counter() - started > seconds:
            raise Stop(f"at the time limit of {seconds:g} s")

    return watch
