"""SEG-Y and Seismic Unix, through segyio."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rkfd.arrays import Array
from rkfd.exceptions import InputError
from rkfd.formats.gridded import FileAxis, Gridded, ModelRequest
from rkfd.formats.numbers import quoted
from rkfd.formats.segy_layout import TRACE_HEADER, TraceLayout, not_whole, segy_layout, su_layout
from rkfd.formats.survey import Field, place_traces

SUFFIXES = (".sgy", ".segy", ".su")
# Bytes of a trace's header, from 1. The last two are Seismic Unix's own, and are floats.
DELAY, INTERVAL, WEIGHT, TIME_SCALAR, D1, D2 = 109, 117, 169, 215, 181, 189
HEAVIEST = 64  # of a weighting factor: past it, the field is put to another use
DEFAULT_INTERVALS = (1000, 2000, 4000)  # microseconds, which programs write unasked


class _Read(NamedTuple):
    values: Array  # traces × samples
    field: Field
    interval: float  # in microseconds, or in thousandths of a length; 0 for none
    unit: str  # of length
    steps: tuple[float, float]  # Seismic Unix's, along a trace and between traces; 0 for none
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


def recognises(start: bytes) -> bool:
    """Its text header starts with a C, in EBCDIC or ASCII, on each line of 80 characters."""
    return (
        len(start) > 400 and set(start[:401:80]) in ({0xC3}, {ord("C")}) and b"\n" not in start[:79]
    )


def read(path: Path, request: ModelRequest) -> Gridded:
    is_su = path.suffix.lower() == ".su"
    with _opened(path, request) as found:
        survey = place_traces(found.field, request, found.unit, is_su)
        first = _first_depth(found.field, is_su)
    values = found.values if survey.traces is None else found.values[survey.traces]
    down, across = found.steps
    step = down or found.interval / 1000
    is_default = down in (1, 0.004) if down else found.interval in DEFAULT_INTERVALS
    places = np.arange(values.shape[1]) * step if step else None
    depth, axes = FileAxis("the samples", "z", places, "", "down", 0, is_default), survey.axes
    if across and len(axes) == 1 and axes[0].places is None:
        places = across * np.arange(len(values))
        axes = (replace(axes[0], letter="x", places=places, is_default=across == 1),)
    said = f"its first sample lies at {first:g}, which is the top of the box"
    return Gridded(
        values.reshape(*survey.shape, -1),
        (*axes, depth),
        survey.order + "z",
        notes=found.notes + survey.notes + (said,) * bool(first),
        warnings=found.warnings + survey.warnings,
    )


def read_traces(path: Path, request: ModelRequest) -> tuple[Array, float]:
    """Traces × samples, and their time step in seconds, or 0."""
    with _opened(path, request) as found:
        return found.values, found.interval / 1e6 or found.steps[0]


@contextmanager
def _opened(path: Path, request: ModelRequest) -> Iterator[_Read]:
    import segyio

    is_su = path.suffix.lower() == ".su"
    with ExitStack() as stack:
        layout = su_layout(path) if is_su else segy_layout(path, request.dtype, stack)
        try:
            opener = segyio.su.open if is_su else segyio.open
            file = stack.enter_context(
                opener(str(layout.path), ignore_geometry=True, endian=layout.order)
            )
        except (OSError, RuntimeError, ValueError, IndexError) as error:
            raise not_whole(quoted(error)) from None
        request.for_array.check_dense((file.tracecount, len(file.samples)))
        file.mmap()
        field, interval = cache(partial(_field, file, layout)), file.header[0][INTERVAL]
        unit, steps = "", [0.0, 0.0]
        if is_su:
            given = np.array([file.header[0][x] for x in (D1, D2)], np.int32).view(np.float32)
            steps = [x if 1e-20 < x < 1e20 else 0.0 for x in given.tolist()]
        else:
            unit = {1: "m", 2: "ft"}.get(file.bin[segyio.BinField.MeasurementSystem], "")
            interval = interval or file.bin[segyio.BinField.Interval]
        values, notes, warnings = _weighted(file.trace.raw[:], field(WEIGHT))
        interval = layout.interval or interval % 2**16
        yield _Read(
            values, field, interval, unit, (steps[0], steps[1]), notes, layout.warnings + warnings
        )


def _weighted(values: Array, powers: Array) -> tuple[Array, tuple[str, ...], tuple[str, ...]]:
    """A factor N makes the least bit of a whole number worth 2^-N. With notes and warnings."""
    if not powers.any():
        return values, (), ()
    if values.dtype.kind == "f" or np.abs(powers).max() > HEAVIEST:
        said = f"its traces have a weighting factor N (byte {WEIGHT}), which is not applied"
        return values, (), (f"{said}. If the values are meant times 2^-N, scale them",)
    return values * 2.0 ** -powers[:, None], ("scaled it by its traces' weighting factor",), ()


def _first_depth(field: Field, is_su: bool) -> float:
    firsts = field(DELAY).astype(float)
    if firsts.any() and not is_su:
        scalars = np.where(field(TIME_SCALAR) == 0, 1, field(TIME_SCALAR))
        firsts *= np.where(scalars < 0, -1 / scalars, scalars)
    if not np.allclose(firsts, firsts[0]):
        raise InputError(
            f"its traces start at depths from {firsts.min():g} to {firsts.max():g} (the delay, at "
            f"byte {DELAY}), so a sample's number is not its depth. Shift them to one datum."
        )
    return float(firsts[0])


def _field(file: Any, layout: TraceLayout, byte: int) -> Array:
    from segyio.tracefield import keys

    if byte in keys.values():
        return file.attributes(byte)[:].astype(np.int64)
    # segyio knows only the standard's fields. Any other is taken as a 4-byte integer.
    length = TRACE_HEADER + len(file.samples) * file.dtype.itemsize
    traces = np.memmap(layout.path, np.uint8, "r")[-length * file.tracecount :].reshape(-1, length)
    part = np.array(traces[:, byte - 1 : byte + 3]).view(">i4" if layout.order == "big" else "<i4")
    return part.ravel().astype(np.int64)
