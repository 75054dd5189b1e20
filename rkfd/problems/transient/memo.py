"""Results that are computed once, and then found again by all that they depend on."""

from collections.abc import Callable, Iterable, Mapping

import numpy as np

from rkfd.arrays import Array
from rkfd.problems.stored import digest

Arrays = Mapping[str, Array]
REMEMBERED = 1000  # results, each of a few kilobytes


def key_of(facts: Iterable[object]) -> str:
    """A digest of arrays, and of anything else whose `repr` tells its value."""
    return digest(x if isinstance(x, np.ndarray) else repr(x) for x in facts)


class Memo:
    """It keeps results in memory. The adapters' cache keeps them on disk as well."""

    def __init__(self) -> None:
        self._known: dict[str, Arrays] = {}

    def recall(self, facts: Iterable[object], compute: Callable[[], Arrays]) -> Arrays:
        """The result for these facts, which is computed if it is not known."""
        key = key_of(facts)
        arrays = self._known.pop(key, None) or self._fetch(key, compute)
        self._known[key] = arrays
        if len(self._known) > REMEMBERED:
            del self._known[next(iter(self._known))]
        return arrays

    def _fetch(self, key: str, compute: Callable[[], Arrays]) -> Arrays:
        return compute()
