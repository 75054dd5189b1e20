"""Raw binary arrays and Fortran's unformatted records, whose shape and type the user states."""

import math
import re
from itertools import product
from pathlib import Path
from typing import IO

import numpy as np

from rkfd.arrays import Array
from rkfd.exceptions import InputError
from rkfd.formats.gridded import Gridded
from rkfd.formats.numbers import quoted
from rkfd.formats.request import Request

MOST_RECORDS = 2_000_000
HEADER_SHARE = 0.25  # leading records are a header if they hold at most this share of the array
SIZES = {2: "int16", 4: "float32", 8: "float64"}


def read(path: Path, request: Request) -> Gridded:
    """Read raw numbers, or Fortran records, in the shape that the request states or implies.

    A model needs a shape. Without one, a wavelet is read as a flat array.
    """
    stated = request.dtype or {".f32": "f4", ".f64": "f8"}.get(path.suffix.lower())
    size, dtype = path.stat().st_size, _numpy_type(stated, "<")
    shape = request.shape or request.implied_shape
    if shape is None and request.is_model:
        raise InputError(
            "a raw binary file needs its shape, slowest axis first, as in "
            f"{{file: {path.name}, shape: [500, 174], axes: xz}}."
        )
    shape = shape or (max(size // dtype.itemsize, 1),)
    count = math.prod(shape)
    if size == count * dtype.itemsize:
        return Gridded(np.fromfile(path, dtype).reshape(shape), is_raw=True)
    order, records = _records(path, size)
    if records:
        dtype = _numpy_type(stated, order)
        totals = np.cumsum([length for _, length in records[::-1]]).tolist()
        size = totals[-1]
        if count * dtype.itemsize in totals:
            records = records[-1 - totals.index(count * dtype.itemsize) :]
            if size > (1 + HEADER_SHARE) * count * dtype.itemsize:
                raise InputError(
                    "its Fortran records hold more than one array of this shape. Check `shape` "
                    "and `dtype`, or write each array to a file of its own."
                )
            whole = np.fromfile(path, np.uint8)
            data = np.concatenate([whole[start : start + length] for start, length in records])
            note = f"read the last {len(records):,} of its {len(totals):,} Fortran record(s)"
            return Gridded(data.view(dtype).reshape(shape), is_raw=True, notes=(note,))
    remedy = "Check `shape`, and that the file has no header."
    if size / count in SIZES:
        remedy = f"It would fit `dtype: {SIZES[size // count]}`."
    raise InputError(
        f"the file has {size:,} bytes, but the shape {list(shape)} of {dtype.name} "
        f"needs {count * dtype.itemsize:,}. {remedy}"
    )


def _records(path: Path, size: int) -> tuple[str, list[tuple[int, int]]]:
    """Return (byte order, [(start, length) of each record]) for a Fortran unformatted file.

    Positions and `size`, the file's, are in bytes. The list is empty unless the whole file consists
    of records between equal length markers.
    """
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
    return "<", []


def _marker(stream: IO[bytes], place: int, width: int, order: str) -> int:
    """Read the record length, in a marker of `width` bytes at the offset `place`.

    Its sign is dropped, since it is negative on the parts of a record of over 2 GB.
    """
    stream.seek(place)
    return abs(int.from_bytes(stream.read(width), "little" if order == "<" else "big", signed=True))


def _numpy_type(text: str | None, order: str) -> np.dtype[np.generic]:
    """Parse the config's `dtype`, which defaults to float32.

    `order` applies if it names no byte order.
    """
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


def roughness(samples: Array) -> float:
    """Return the summed size of the second differences along the last axis, relative to the
    samples'."""
    return float(np.abs(np.diff(samples, 2)).sum() / max(np.abs(samples).sum(), 1e-300))
