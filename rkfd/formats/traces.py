"""What every format of wavelet is read into: its samples, and what it says of their times."""

import re
from dataclasses import dataclass, replace

import numpy as np

from rkfd.arrays import Array
from rkfd.exceptions import InputError
from rkfd.formats.numbers import quoted

TIME_NAMES = ("t", "time", "times", "seconds", "zeit", "temps")
_SECONDS = {
    r"|s|secs?|seconds?": 1.0,
    r"ms|msecs?|milliseconds?": 1e-3,
    r"[uµμ]s|usecs?|microseconds?": 1e-6,
    r"ns|nsecs?|nanoseconds?": 1e-9,
    r"ps|picoseconds?": 1e-12,
    r"fs|femtoseconds?": 1e-15,
}
FEW = 16  # wavelets: a matrix with more rows and more columns may lie either way


@dataclass(frozen=True, eq=False)
class Traces:
    values: Array  # wavelets × samples
    times: Array | None = None  # of the samples, if the file tells
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def in_seconds(times: Array, unit: str) -> Array:
    word = unit.lower().partition(" since ")[0].strip()
    for names, size in _SECONDS.items():
        if re.fullmatch(names, word):
            return size * times.astype(float)
    raise InputError(f"its times are in {quoted(unit)}. Give them in s, ms, us, ns, ps or fs.")


def evenly(values: Array, step: float) -> Traces:
    """A step of 0 is none."""
    if not 0 <= step < np.inf:
        raise InputError(f"its header gives the time step as {step:g}. Save it again.")
    return Traces(values, step * np.arange(values.shape[1]) if step else None)


def rises(values: Array) -> bool:
    """As times do, and as no wavelet does."""
    return len(values) > 2 and bool(np.all(values[1:] > values[:-1]))


def real_numbers(array: Array) -> Array:
    if array.dtype.kind not in "iufc" or not array.size:
        raise InputError("holds no numbers, or rows of several lengths. Give one for each sample.")
    if np.iscomplexobj(array) and np.any(array.imag):
        raise InputError("the wavelet is complex. Give one real number for each time step.")
    with np.errstate(invalid="ignore", over="ignore"):
        values = array.real.astype(float)
    if len(bad := np.argwhere(~(np.abs(values) <= 1e60))):
        raise InputError(
            f"entry {', '.join(str(x + 1) for x in bad[0])} (from 1) is {values[tuple(bad[0])]}, "
            "which is not finite or is above 1e60. Mend it."
        )
    return values


def from_array(array: Array, steps: int) -> Traces:
    """Time runs along the last axis; in a matrix, along either. A first row may be the times."""
    values, warnings = real_numbers(array), list[str]()
    if values.ndim == 2 and values.shape[1] != steps:
        if len(values) != steps and min(values.shape) > FEW:
            warnings.append(
                f"time is taken along the longer axis of its shape {list(values.shape)}. To have "
                "it along the last, add a first axis of length 1"
            )
        values = values.T if len(values) in (steps, max(values.shape)) else values
    elif values.size == max(values.shape, default=1):
        values = values.ravel()
    values = np.atleast_1d(values)
    return replace(with_times(values.reshape(-1, values.shape[-1])), warnings=tuple(warnings))


def with_times(rows: Array) -> Traces:
    """Of rows that have no names."""
    if len(rows) == 1 or not rises(rows[0]):
        return Traces(rows)
    if rows[0, 0] in (0, 1) and np.all(np.diff(rows[0]) == 1):
        return Traces(rows[1:], notes=("its first numbers count the samples, and are left out",))
    return Traces(rows[1:], rows[0])
