"""How long work says what is under way, and how it is told to stop."""

import time
from typing import Protocol


class Progress(Protocol):
    def __call__(self, text: str, can_stop: bool = False) -> None:
        """With `can_stop` there is a result to keep, and raising `Stop` ends the search."""


class Stop(Exception):
    """Ends a search, which keeps its best grid. The message is the reason."""


def quiet(text: str, can_stop: bool = False) -> None:
    """The progress callback that shows nothing."""


def prefixed(progress: Progress, name: str) -> Progress:
    return lambda text, can_stop=False: progress(f"{name}: {text}", can_stop)


def within_limit(seconds: float | None, started: float, progress: Progress) -> Progress:
    def watch(text: str, can_stop: bool = False) -> None:
        progress(text, can_stop)
        if can_stop and seconds and time.perf_counter() - started > seconds:
            raise Stop(f"at the time limit of {seconds:g} s")

    return watch
