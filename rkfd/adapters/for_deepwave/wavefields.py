"""The wavefields that a Deepwave run ends with, and that a later call may go on from.

The user always sees them with the widths that the call asked for. They are told apart by their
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

ENDINGS = 4096  # marks of wavefields that are remembered
WIDER_ENDINGS = 4  # whose outermost cells are kept, where the layers are wider than was asked


@dataclass(eq=False)
class Ending:
    run: Run
    wavelets: Array  # of its sources since the start: sources × steps
    wider: Sequence[Any] = ()  # its wavefields with all of their cells, if the user gets fewer


class Endings:
    def __init__(self) -> None:
        self._by_mark: dict[tuple[Any, ...], Ending] = {}
        self._wider: list[Ending] = []

    def add(self, ending: Ending, wavefields: Sequence[Any]) -> None:
        """`wavefields` are as the user gets them."""
        for mark in _marks(wavefields):
            self._by_mark.pop(mark, None)
            self._by_mark[mark] = ending
        while len(self._by_mark) > ENDINGS:
            del self._by_mark[next(iter(self._by_mark))]
        self._wider += [ending] if ending.wider else []
        if len(self._wider) > WIDER_ENDINGS:
            self._wider.pop(0).wider = ()

    def find(self, wavefields: Sequence[Any]) -> Ending | None:
        """The run that ended with any of these. One is enough, for a script may change the rest."""
        known = (self._by_mark.get(mark) for mark in _marks(wavefields))
        return next(filter(None, known), None)


def _marks(wavefields: Sequence[Any]) -> list[tuple[Any, ...]]:
    """For each field that is not at rest. They do not depend on its sign or its place in memory."""
    marks = []
    for field in wavefields:
        shots = unwrapped(field).abs().flatten(1)
        peaks, places = shots.max(dim=1)
        marks += [(*field.shape, *peaks.tolist(), *places.tolist())] if peaks.any() else []
    return marks


def resized(field: Any, old: Sequence[int], new: Sequence[int]) -> Any:
    """A wavefield with other widths round the model. Cells are cut off, or added as zeros."""
    changes = np.subtract(new, old).reshape(-1, 2)[::-1].ravel().tolist()
    return import_module("torch.nn.functional").pad(field, changes) if any(changes) else field


def restored(field: Any, wider: Any, asked: Sequence[int], used: Sequence[int]) -> Any:
    """A wavefield with the widths that are `used`. The cells that it lacks come from `wider`."""
    lacking = wider - resized(resized(wider, used, asked), asked, used)
    return resized(field, asked, used) + lacking
