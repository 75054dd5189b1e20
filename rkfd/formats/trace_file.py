"""Wavelets from a file of any format, told by its first bytes or else by its suffix."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from rkfd import limits
from rkfd.arrays import Array
from rkfd.exceptions import InputError
from rkfd.formats import hdf5, matrix_market, netcdf, raw, rsf, sac, segy, trace_text
from rkfd.formats.array_file import (
    dense,
    holds_several,
    naming,
    read_binary,
    unpacked,
    unpacked_text,
)
from rkfd.formats.gridded import Gridded, ModelRequest
from rkfd.formats.request import Request
from rkfd.formats.text import check_readable
from rkfd.formats.traces import (
    TIME_NAMES,
    Traces,
    evenly,
    from_array,
    in_seconds,
    real_numbers,
)

RAW_SUFFIXES = (".bin", ".raw", ".f32", ".f64")


def read_traces(path: Path, variable: str | None, dtype: str | None, steps: int) -> Traces:
    """`steps`, the run's, tells which axis of a matrix is time."""
    with unpacked(path) as (plain, start), naming(path):
        found = _read(plain, start, ModelRequest("wavelet", variable, dtype=dtype), steps)
        times = None if found.times is None else real_numbers(found.times)
        return replace(found, values=real_numbers(found.values), times=times)


def _read(path: Path, start: bytes, request: ModelRequest, steps: int) -> Traces:
    suffix = path.suffix.lower()
    if suffix in segy.SUFFIXES or segy.recognises(start):
        return evenly(*segy.read_traces(path, request))
    if order := sac.byte_order(start):
        return sac.read(path, order)
    if suffix == ".rsf" or rsf.recognises(start):
        found = rsf.read(path, request)
        return _on_axis(found, found.values.ndim - 1)
    if start.startswith(b"CDF") or (path.is_file() and hdf5.recognises(path)):
        reader = netcdf.read_classic if start.startswith(b"CDF") else netcdf.read_hdf5
        found = reader(path, replace(request, variable=_sole(path, start, request.variable)))
        for index, axis in enumerate(found.axes):
            if axis.places is not None and axis.name.lower() in TIME_NAMES:
                return _on_axis(found, index)
        return _beside_times(path, start, from_array(found.values, steps))
    if (array := _binary(path, start, _sole(path, start, request.variable))) is not None:
        return _beside_times(path, start, from_array(array, steps))
    if request.dtype or (suffix in RAW_SUFFIXES and b"\n" not in start[:40].strip(b"\n")[1:]):
        return _raw(path, request)
    check_readable(path, limits.TABLE_BYTES)
    try:
        text = unpacked_text(path, start)
    except InputError as error:
        raise InputError(f"{error} If it is raw binary, give its `dtype`, as float32.") from None
    if matrix_market.recognises(text):
        return from_array(dense(matrix_market.read(text)), steps)
    return trace_text.read(text, request.variable, steps)


def _binary(path: Path, start: bytes, variable: str | None) -> Array | None:
    found = read_binary(path, start, Request(variable, is_model=True))
    return None if found is None else dense(found)


def _named(path: Path, start: bytes, name: str) -> Array | None:
    with suppress(InputError):
        return _binary(path, start, name) if holds_several(path) else None
    return None


def _sole(path: Path, start: bytes, variable: str | None) -> str | None:
    """Beside its times, a wavelet with one of the usual names need not be named."""
    if variable:
        return variable
    found = [x for x in (*trace_text.VALUE_NAMES, "w") if _named(path, start, x) is not None]
    return found[0] if len(found) == 1 else None


def _beside_times(path: Path, start: bytes, found: Traces) -> Traces:
    """The times, or the step, as another array of the same file."""
    for name in (*TIME_NAMES, "dt") if found.times is None else ():
        if (given := _named(path, start, name)) is None:
            continue
        if name == "dt" and given.size == 1:
            times = evenly(found.values, real_numbers(given).item()).times
        elif given.size == found.values.shape[1] and np.any(given.ravel() != found.values[0]):
            times = given.ravel()
        else:
            continue
        return replace(found, times=times, notes=(*found.notes, f"took its times from `{name}`"))
    return found


def _on_axis(found: Gridded, index: int) -> Traces:
    if found.missing is not None and found.missing.any():
        raise InputError("marks some samples as missing. Fill them.")
    axis, values = found.axes[index], np.moveaxis(found.values, index, -1)
    times = None if axis.places is None else in_seconds(axis.places, axis.unit)
    return Traces(values.reshape(-1, values.shape[-1]), times)


def _raw(path: Path, request: ModelRequest) -> Traces:
    dtype = raw.numpy_type(request.dtype, "<")
    if path.stat().st_size % dtype.itemsize:
        raise InputError(f"as raw binary, its size is no count of {dtype.name}. Check `dtype`.")
    said = "it is taken as raw binary of little-endian float32. State that, or another, as `dtype`"
    try:
        values = real_numbers(np.fromfile(path, dtype))
    except InputError:
        raise InputError(
            f"as raw binary of {dtype.name} its numbers make no sense. Give its `dtype`, such as "
            'float64, or ">f4" for big-endian.'
        ) from None
    return Traces(values[None], warnings=(said,) * (not request.dtype))
