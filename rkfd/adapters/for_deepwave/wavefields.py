"""The wavefields that a Deepwave run ends with, and that a later call may start from.

The user always sees them with the widths that the call asked for. They are recognised by their
values, since a script may copy them or detach them on the way.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np

from rkfd.adapters.for_deepwave.tensors import unwrapped
from rkfd.adapters.run import Run
from rkfd.arrays import Array

MOST_FINGERPRINTS = 4096  # the number of recent wavefields that can be recognised
# If a PML is wider than the user asked for, the uncut wavefields of this many runs are kept.
MOST_UNCUT_RUNS = 4


@dataclass(eq=False)
class Ending:
    """What is remembered of a finished run, for a later call that continues it."""

    run: Run
    wavelets: Array  # sources × steps, since the start of its first segment
    wider: Sequence[Any] = ()  # its uncut wavefields, if its PML is wider than the user asked for


class Endings:
    """The recent runs, which can be looked up by the values of their final wavefields."""

    def __init__(self) -> None:
        self._by_fingerprint: dict[tuple[Any, ...], Ending] = {}
        self._wider: list[Ending] = []

    def add(self, ending: Ending, wavefields: Sequence[Any]) -> None:
        """Remember a run under its final `wavefields`, as the user gets them, and forget old
        ones."""
        for fingerprint in _fingerprints(wavefields):
            self._by_fingerprint.pop(fingerprint, None)
            self._by_fingerprint[fingerprint] = ending
        while len(self._by_fingerprint) > MOST_FINGERPRINTS:
            del self._by_fingerprint[next(iter(self._by_fingerprint))]
        if ending.wider:
            self._wider.append(ending)
        if len(self._wider) > MOST_UNCUT_RUNS:
            self._wider.pop(0).wider = ()

    def find(self, wavefields: Sequence[Any]) -> Ending | None:
        """Return the run that ended with any of these wavefields, or None.

        One match is enough, because a script may have changed the other fields.
        """
        known = (self._by_fingerprint.get(fingerprint) for fingerprint in _fingerprints(wavefields))
        return next(filter(None, known), None)


def _fingerprints(wavefields: Sequence[Any]) -> list[tuple[Any, ...]]:
    """Return a hashable fingerprint of each wavefield (shots × nodes) that is not all zero.

    It holds the field's shape, and the size and position of each shot's largest value. So it is the
    same for a copy of the field, and for its negative.
    """
    fingerprints = []
    for field in wavefields:
        shots = unwrapped(field).abs().flatten(1)
        peaks, places = shots.max(dim=1)
        if peaks.any():
            fingerprints.append((*field.shape, *peaks.tolist(), *places.tolist()))
    return fingerprints


def resized(field: Any, old: Sequence[int], new: Sequence[int]) -> Any:
    """Return a wavefield whose PML widths are changed from `old` to `new`.

    Both list the cells on each side, like `pml_width`. Outer cells are cut off, or added as zeros.
    """
    changes = np.subtract(new, old).reshape(-1, 2)[::-1].ravel().tolist()
    return import_module("torch.nn.functional").pad(field, changes) if any(changes) else field


def restored(field: Any, wider: Any, asked: Sequence[int], used: Sequence[int]) -> Any:
    """Return the user's wavefield with the outer cells put back that were cut from it.

    `field` has the PML widths that were `asked` for. `wider` is the same field as the earlier run
    left it, with the widths that were `used`, which the result has too.
    """
    lacking = wider - resized(resized(wider, used, asked), asked, used)
    return resized(field, asked, used) + lacking
