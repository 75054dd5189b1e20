"""Memoisation of results, keyed by a digest of everything that they depend on."""

from collections.abc import Callable, Iterable, Mapping

import numpy as np

from rkfd.arrays import Array
from rkfd.problems.stored import digest

Arrays = Mapping[str, Array]
# This many results, each of a few kilobytes, are kept in memory.
REMEMBERED = 1000


def key_of(facts: Iterable[object]) -> str:
    """Return a digest of arrays, and of any other objects whose `repr` determines their value."""
    return digest(x if isinstance(x, np.ndarray) else repr(x) for x in facts)


class Memo:
    """A least-recently-used cache in memory. The adapters' `DiskCache` extends it to the disk."""

    def __init__(self) -> None:
        self._known: dict[str, Arrays] = {}

    def recall(self, facts: Iterable[object], compute: Callable[[], Arrays]) -> Arrays:
        """Return the cached result for the inputs `facts`, calling `compute` if there is none."""
        key = key_of(facts)
        arrays = self._known.pop(key, None) or self._fetch(key, compute)
        self._known[key] = arrays
        if len(self._known) > REMEMBERED:
            del self._known[next(iter(self._known))]
        return arrays

    def _fetch(self, key: str, compute: Callable[[], Arrays]) -> Arrays:
        """Return the result for a key that is not in memory. A subclass may look on disk first."""
        return compute()
