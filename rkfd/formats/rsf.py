"""Madagascar's RSF and SEPlib's files: a text header, and data after it or in a named file."""

import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from rkfd import limits
from rkfd.arrays import Array
from rkfd.exceptions import InputError
from rkfd.formats.gridded import Gridded, named_axis
from rkfd.formats.numbers import quoted
from rkfd.formats.request import Request
from rkfd.formats.text import check_size, decode

END_OF_HEADER = b"\x0c\x0c\x04"
HEADER_BYTES = 2**20
_PAIR = re.compile(r"""(?<![\w/])(\w{1,20})=("[^"\n]*"|'[^'\n]*'|[^\s"']*)""")
_TYPES = {
    "float": "f4",
    "double": "f8",
    "int": "i4",
    "short": "i2",
    "long": "i8",
    "char": "i1",
    "complex": "c8",
    "uchar": "u1",
}


def recognises(start: bytes) -> bool:
    header = start.partition(END_OF_HEADER)[0]
    return b"\0" not in header and bool(re.search(rb"(?m)^[^#\n]*\b(n1=\d|sets next: in=)", header))


def read(path: Path, request: Request) -> Gridded:
    """Read the array that the RSF or SEPlib header at `path` describes, with its axes."""
    with path.open("rb") as stream:
        header, mark, _ = stream.read(HEADER_BYTES).partition(END_OF_HEADER)
    # Each program appends its own lines, so the last value of a key holds.
    keys = {key: value.strip("\"'") for key, value in _PAIR.findall(decode(header))}
    counts = [keys.get(f"n{axis}", "1") for axis in range(1, 10)]
    if not {"n1", "in"} <= set(keys) or not all(
        re.fullmatch(r"0*[1-9]\d{0,11}", n) for n in counts
    ):
        raise InputError(
            "is no whole RSF header: it needs `in=`, and `n1=` and the like as counts."
        )
    kept = [axis for axis in range(9, 0, -1) if int(counts[axis - 1]) > 1 or axis < 3]
    shape = tuple(int(counts[axis - 1]) for axis in kept)
    request.check_dense(shape)
    is_inside = keys["in"] == "stdin"
    data = path if is_inside else _data_path(path, keys["in"])
    # As sf_input has it. SEPlib's numbers are big-endian unless it says otherwise.
    usual = "native_float" if path.suffix.lower() == ".rsf" else "xdr_float"
    form = keys.get("data_format", "ascii_float" if keys.get("esize") == "0" else usual)
    values = _values(data, len(header + mark) if is_inside else 0, form, shape)
    axes = []
    for axis, count in zip(kept, shape, strict=True):
        first, step = (float(keys.get(f"{key}{axis}", "0")) for key in "od")
        places = first + step * np.arange(count) if step and math.isfinite(first + step) else None
        named = named_axis(keys.get(f"label{axis}", ""), places, keys.get(f"unit{axis}", ""))
        axes.append(replace(named, is_default=step in (1, 0.1, 0.004)))
    doubts = {}
    # Madagascar labels every first axis Time by default, so only a step below 1 raises doubt.
    if request.is_model and axes[-1].name.lower() == "time" and 0 < (axes[-1].step or 0) < 1:
        doubts["axes"] = "its first axis is labelled Time. If it is depth, say so with `axes`"
    notes = () if is_inside else (f"read its data from {data}",)
    order = "yxz"[-len(shape) :]
    return Gridded(values, tuple(axes), order, keys.get("unit", ""), notes=notes, doubts=doubts)


def _data_path(header: Path, stated: str) -> Path:
    """Return the path of the data file that a header names in `in=`.

    A copied header still has the original path, so the header's folder is searched too.
    """
    for path in (header.parent / stated, header.parent / re.split(r"[/\\]", stated)[-1]):
        if path.is_file():
            return path
    raise InputError(
        f"its data is in {quoted(stated)}, which is absent. Copy it into the header's folder."
    )


def _values(path: Path, offset: int, form: str, shape: tuple[int, ...]) -> Array:
    """Read an array of this shape from the byte `offset` on. `form` is RSF's `data_format`."""
    coding, _, kind = form.partition("_")
    if coding not in ("native", "xdr", "ascii") or kind not in _TYPES:
        raise InputError(f"its data_format {quoted(form)} is not read. Convert it with sfdd.")
    dtype, count = np.dtype((">" if coding == "xdr" else "<") + _TYPES[kind]), math.prod(shape)
    held = (path.stat().st_size - offset) / dtype.itemsize
    if coding == "ascii":
        check_size(path.stat().st_size, limits.MATRIX_TEXT_BYTES)
        words = path.read_bytes()[offset:].split()
        held = len(words)
    if held != count:
        raise InputError(
            f"its header gives {count:,} values, and {path.name} holds {held:,.0f}. It may be cut "
            "off; copy it again."
        )
    values = (
        np.array(words, float) if coding == "ascii" else np.fromfile(path, dtype, offset=offset)
    )
    return values.reshape(shape)
