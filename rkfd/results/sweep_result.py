"""The results of a sweep over frequencies."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from rkfd.arrays import Array

if TYPE_CHECKING:
    from rkfd.problems.box.result import BoxResult
    from rkfd.problems.guide.result import Result


@dataclass(frozen=True, eq=False)
class Sweep:
    """One result for each frequency. `sweep` and `load_sweep` make one, and `save` writes it.

    Attributes
    ----------
    frequencies : ndarray, shape (count,)
    results : tuple of Result, BoxResult or None
        None where the fit failed.
    failures : dict
        The cause of each failure, by its index.
    reused : int
        How many results were taken from an earlier run.

    Examples
    --------
    >>> sweep = rkfd.sweep({"N": 50, "h": 10, "halfspace": {"velocity": 1500}}, [5, 10], "out.h5")
    >>> len(sweep.results), sweep.failures
    (2, {})
    """

    frequencies: Array
    results: "tuple[Result | BoxResult | None, ...]"
    failures: Mapping[int, str]
    reused: int = 0
