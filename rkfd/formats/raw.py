"""Raw binary arrays and Fortran's unformatted records, whose shape and type the user states."""

import math
import re
from itertools import product
from pathlib import Path
from typing import IO

import numpy as np

from rkfd.exceptions import InputError
from rkfd.formats.gridded import Gridded, ModelRequest
from rkfd.formats.numbers import quoted

MOST_RECORDS = 2_000_000
SIZES = {2: "int16", 4: "float32", 8: "float64"}


def read(path: Path, request: ModelRequest) -> Gridded:
    if (shape := request.shape or request.implied_shape) is None:
        raise InputError(
            "a raw binary file needs its shape, slowest axis first, as in "
            f"{{file: {path.name}, shape: [500, 174], axes: xz}}."
        )
    size, count, dtype = path.stat().st_size, math.prod(shape), numpy_type(request.dtype, "<")
    if size == count * dtype.itemsize:
        return Gridded(np.fromfile(path, dtype).reshape(shape), is_raw=True)
    if found := _records(path, size):
        order, records = found
        dtype = numpy_type(request.dtype, order)
        totals = np.cumsum([length for _, length in records[::-1]])
        if len(fits := np.flatnonzero(totals == count * dtype.itemsize)):
            whole, first = np.fromfile(path, np.uint8), len(records) - 1 - fits[0]
            data = np.concatenate([whole[start : start + n] for start, n in records[first:]])
            said = f"read {fits[0] + 1:,} Fortran record(s)"
            skipped = (f"it has {first:,} record(s) before the model, which are skipped",)
            is_header = totals[-1] - totals[fits[0]] < len(data) / 4
            return Gridded(
                data.view(dtype).reshape(shape),
                is_raw=True,
                notes=(said, *skipped * bool(first and is_header)),
                warnings=skipped * (not is_header),
            )
        size = int(totals[-1])
    remedy = "Check `shape`, and that the file has no header."
    if size / count in SIZES:
        remedy = f"It would fit `dtype: {SIZES[size // count]}`."
    raise InputError(
        f"the file has {size:,} bytes, but the shape {list(shape)} of {dtype.name} "
        f"needs {count * dtype.itemsize:,}. {remedy}"
    )


def _records(path: Path, size: int) -> tuple[str, list[tuple[int, int]]] | None:
    """The byte order, and each record's start and length, if equal markers enclose them all."""
    with path.open("rb") as stream:
        for width, order in product((4, 8), "<>"):
            records, place = list[tuple[int, int]](), 0
            while place < size and len(records) < MOST_RECORDS:
                length = _marker(stream, place, width, order)
                end = place + width + length
                if not length or end + width > size or _marker(stream, end, width, order) != length:
                    break
                records.append((place + width, length))
                place = end + width
            if records and place == size:
                return order, records
    return None


def _marker(stream: IO[bytes], place: int, width: int, order: str) -> int:
    """It is negative on the parts of a record of over 2 GB."""
    stream.seek(place)
    return abs(int.from_bytes(stream.read(width), "little" if order == "<" else "big", signed=True))


def numpy_type(text: str | None, order: str) -> np.dtype[np.generic]:
    text = text or "f4"
    try:
        dtype = np.dtype(text) if re.fullmatch(r"[<>=]?[a-z]+[0-9]+|double", text) else None
    except TypeError:
        dtype = None
    if dtype is None or dtype.kind not in "iufc":
        raise InputError(
            f'dtype: {quoted(text)} is not known. Give one such as float32, float64, or ">f4" for '
            "big-endian."
        )
    return dtype if text[0] in "<>" else dtype.newbyteorder("<" if order == "<" else ">")
