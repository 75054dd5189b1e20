"""SEG-Y and Seismic Unix, through segyio."""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from rkfd.arrays import Array
from rkfd.exceptions import InputError
from rkfd.formats.gridded import FileAxis, Gridded, time_axis
from rkfd.formats.request import Request
from rkfd.formats.segy_floats import FIRST_DIGIT, ibm_values, is_mislabelled
from rkfd.formats.segy_layout import IBM, IEEE, TraceLayout, plain_file, segy_layout, su_layout
from rkfd.formats.survey import Field, place_traces, scaled

SUFFIXES = (".sgy", ".segy", ".su")
FLOATS = {"ibm": IBM, "ieee": IEEE, "float32": IEEE}
# Bytes of a trace's header, from 1. The last two are Seismic Unix's own, and are floats.
DELAY, INTERVAL, WEIGHT, TIME_SCALAR, D1, D2 = 109, 117, 169, 215, 181, 189
FILE_INTERVAL, LENGTH_UNIT = 3217, 3255  # bytes of the binary header
LARGEST_WEIGHT = 64  # a larger weighting factor means that the field is put to another use
DEFAULT_INTERVALS = (1000, 2000, 4000)  # the sample intervals, in µs, that programs default to
TRACE_BATCH = 64  # traces are sampled, or converted from IBM floats, this many at a time


def recognises(start: bytes) -> bool:
    """Return whether a file starts like SEG-Y's text header: 80-character lines that begin with
    C."""
    initials = set(start[:401:80])
    return len(start) > 400 and initials in ({0xC3}, {ord("C")}) and b"\n" not in start[:79]


def read(path: Path, request: Request) -> Gridded:
    """Read a SEG-Y or SU file as a model, with each trace at its position, or as wavelets ×
    samples."""
    is_su = path.suffix.lower() == ".su"
    layout, notes = _layout(path, request, is_su)
    with _opened(path, layout, is_su) as file:
        request.check_dense((file.tracecount, len(file.samples)))
        field = cache(partial(_field, file, layout))
        content = _samples(file, layout, field(WEIGHT))
        count = len(file.samples)
        binary = {} if is_su else file.bin
        interval = file.header[0][INTERVAL] or binary.get(FILE_INTERVAL, 0)
        interval = layout.interval or interval % 2**16
        steps = np.array([file.header[0][x] * is_su for x in (D1, D2)], np.int32).view(np.float32)
        sample_step, trace_step = (step if 1e-20 < step < 1e20 else 0.0 for step in steps.tolist())
        if not request.is_model:
            axes = FileAxis(), time_axis(interval / 1e6 or sample_step, count)
            return replace(content, axes=axes, notes=notes, doubts={})
        unit = {1: "m", 2: "ft"}.get(binary.get(LENGTH_UNIT, 0), "")
        survey = place_traces(field, request, unit, is_su)
        notes += _first_depth(field, is_su)
    step, lateral = sample_step or interval / 1000, survey.axes
    is_default = (
        sample_step in (1, float(np.float32(0.004)))
        if sample_step
        else interval in DEFAULT_INTERVALS
    )
    depths = np.arange(count) * step if step else None
    if trace_step and len(lateral) == 1 and lateral[0].places is None:
        places = trace_step * np.arange(len(content.values))
        lateral = (replace(lateral[0], letter="x", places=places, is_default=trace_step == 1),)
    values = content.values if survey.traces is None else content.values[survey.traces]
    return Gridded(
        values.reshape(*survey.shape, -1),
        (*lateral, FileAxis("the samples", "z", depths, "", "down", 0, is_default)),
        survey.order + "z",
        notes=notes + content.notes + survey.notes,
        doubts=content.doubts,
    )


def _layout(path: Path, request: Request, is_su: bool) -> tuple[TraceLayout, tuple[str, ...]]:
    """Return the layout of the file's traces, and a note if its stated float format was
    corrected."""
    if request.dtype and (is_su or request.dtype.lower() not in FLOATS):
        raise InputError("dtype: it is `ibm` or `ieee`, for SEG-Y whose header is wrong.")
    layout = su_layout(path) if is_su else segy_layout(path, FLOATS.get(str(request.dtype).lower()))
    if layout.code in (IBM, IEEE) and not request.dtype and not is_su:
        sample = np.array(layout.samples[:: len(layout.samples) // TRACE_BATCH + 1])
        if is_mislabelled(
            layout.typed(sample, "u4").astype("u4"), layout.code == IBM, request.role
        ):
            code, name = (IEEE, "IEEE") if layout.code == IBM else (IBM, "IBM")
            return layout._replace(code=code), (f"its samples can only be {name} floats",)
    return layout, ()


@contextmanager
def _opened(path: Path, layout: TraceLayout, is_su: bool) -> Iterator[Any]:
    """Open the file with segyio, through a temporary corrected copy if segyio would misread it."""
    import segyio

    with ExitStack() as stack:
        if not is_su:
            path = plain_file(
                path, layout, Path(stack.enter_context(tempfile.TemporaryDirectory()))
            )
        opener = segyio.su.open if is_su else segyio.open
        file = stack.enter_context(opener(str(path), ignore_geometry=True, endian=layout.order))
        file.mmap()
        yield file


def _samples(file: Any, layout: TraceLayout, powers: Array) -> Gridded:
    """Return the samples as traces × samples, scaled by the traces' weighting factors.

    `powers` has each trace's factor N, which makes the least bit of an integer sample worth 2^-N.
    """
    values = file.trace.raw[:]
    if layout.code == IBM:  # segyio takes every IBM float to be normalised.
        words = layout.typed(layout.samples, "u4")
        for part in (
            slice(first, first + TRACE_BATCH) for first in range(0, len(words), TRACE_BATCH)
        ):
            block = words[part].astype("u4")
            if np.any(((block & FIRST_DIGIT) == 0) & (block != 0)):
                with np.errstate(over="ignore"):
                    values[part] = ibm_values(block)
    if not powers.any():
        return Gridded(values)
    if values.dtype.kind == "f" or np.abs(powers).max() > LARGEST_WEIGHT:
        doubt = f"its traces have a weighting factor (byte {WEIGHT}) that does not suit its samples"
        return Gridded(values, doubts={"ignore: weighting": doubt})
    return Gridded(values * 2.0 ** -powers[:, None], notes=("scaled it by its weighting factor",))


def _first_depth(field: Field, is_su: bool) -> tuple[str, ...]:
    """Check that all traces start at one depth, and return a note on it if that is not 0."""
    firsts = field(DELAY) * (1.0 if is_su else scaled(field(TIME_SCALAR)))
    if not np.allclose(firsts, firsts[0]):
        raise InputError(
            f"its traces start at depths from {firsts.min():g} to {firsts.max():g} (the delay, at "
            f"byte {DELAY}), so a sample's number is not its depth. Shift them to one datum."
        )
    return (f"its first sample, at {firsts[0]:g}, is the top of the box",) if firsts[0] else ()


def _field(file: Any, layout: TraceLayout, byte: int) -> Array:
    """Return the value in every trace's header at `byte`, counted from 1.

    A field that the standard does not define is read as a 4-byte integer.
    """
    from segyio.tracefield import keys

    if byte in keys.values():
        return file.attributes(byte)[:].astype(np.int64)
    return layout.typed(np.array(layout.headers[:, byte - 1 : byte + 3]), "i4").ravel().astype(int)
