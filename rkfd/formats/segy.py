"""SEG-Y and Seismic Unix, through segyio. A header that it would misread is mended in a copy."""

import shutil
import tempfile
from contextlib import ExitStack
from functools import cache, partial
from pathlib import Path
from typing import Any, Literal

import numpy as np

from rkfd.arrays import Array
from rkfd.exceptions import InputError
from rkfd.formats.gridded import FileAxis, Gridded, ModelRequest
from rkfd.formats.numbers import quoted
from rkfd.formats.survey import place_traces

SUFFIXES = (".sgy", ".segy", ".su")
FILE_HEADER, TEXT_HEADER, TRACE_HEADER = 3600, 3200, 240
# Bytes from 1, as the standard counts them: in the binary header, and in a trace's.
SAMPLES, FORMAT, EXTENDED = 3221, 3225, 3505
TRACE_SAMPLES, TRACE_INTERVAL = 115, 117
IBM, IEEE = 1, 5
WIDTHS = {1: 4, 2: 4, 3: 2, 5: 4, 6: 8, 8: 1, 9: 8, 10: 4, 11: 2, 12: 8, 16: 1}
FLOATS = {"ibm": IBM, "ieee": IEEE, "float32": IEEE}
DEFAULT_INTERVALS = (1000, 2000, 4000)  # microseconds, which programs write unasked
FASTEST = 30_000  # in m/s or ft/s, no material is faster
LOOKED_AT = 64  # traces, to tell IBM floats from IEEE

Order = Literal["big", "little"]


def recognises(start: bytes) -> bool:
    """Its text header starts with a C, in EBCDIC or ASCII, on each line of 80 characters."""
    return (
        len(start) > 400 and set(start[:401:80]) in ({0xC3}, {ord("C")}) and b"\n" not in start[:79]
    )


def read(path: Path, request: ModelRequest) -> Gridded:
    import segyio

    if request.dtype and request.dtype.lower() not in FLOATS:
        raise InputError("dtype: in SEG-Y it is `ibm` or `ieee`, where the header's is wrong.")
    is_su = path.suffix.lower() == ".su"
    with ExitStack() as stack:
        if is_su:
            order, warnings = _su_order(path), list[str]()
        else:
            order, mends, warnings = _examined(path, request)
            path = _mended(path, mends, order, stack) if mends else path
        try:
            opener = segyio.su.open if is_su else segyio.open
            file = stack.enter_context(opener(str(path), ignore_geometry=True, endian=order))
        except (OSError, RuntimeError, ValueError, IndexError) as error:
            raise _not_whole(quoted(error)) from None
        request.for_array.check_dense((file.tracecount, len(file.samples)))
        file.mmap()
        unit = (
            "" if is_su else {1: "m", 2: "ft"}.get(file.bin[segyio.BinField.MeasurementSystem], "")
        )
        survey = place_traces(cache(partial(_field, file, path, order)), request, unit, is_su)
        interval = file.header[0][TRACE_INTERVAL] or (
            0 if is_su else file.bin[segyio.BinField.Interval]
        )
        values = file.trace.raw[:]
    if survey.traces is not None:
        values = values[survey.traces]
    interval %= 2**16
    places = np.arange(values.shape[1]) * interval / 1000 if interval else None
    depth = FileAxis(
        "the samples", "z", places, positive="down", is_default=interval in DEFAULT_INTERVALS
    )
    return Gridded(
        values.reshape(*survey.shape, -1),
        (*survey.axes, depth),
        survey.order + "z",
        notes=survey.notes,
        warnings=(*warnings, *survey.warnings),
    )


def _field(file: Any, path: Path, order: Order, byte: int) -> Array:
    from segyio.tracefield import keys

    if byte in keys.values():
        return file.attributes(byte)[:].astype(np.int64)
    # segyio knows only the standard's fields. Any other is taken as a 4-byte integer.
    length = TRACE_HEADER + len(file.samples) * file.dtype.itemsize
    traces = np.memmap(path, np.uint8, "r")[-length * file.tracecount :].reshape(-1, length)
    part = np.array(traces[:, byte - 1 : byte + 3]).view(">i4" if order == "big" else "<i4")
    return part.ravel().astype(np.int64)


def _not_whole(cause: str) -> InputError:
    return InputError(
        f"not a whole SEG-Y file ({cause}). Copy it again; if it is raw binary, give it another "
        "suffix, and its `shape`."
    )


def _short(data: bytes, byte: int, order: Order) -> int:
    return int.from_bytes(data[byte - 1 : byte + 1], order)


def _su_order(path: Path) -> Order:
    size, orders = path.stat().st_size, list[Order]()
    with path.open("rb") as stream:
        header = stream.read(TRACE_HEADER)
        for order in ("little", "big"):
            length = TRACE_HEADER + 4 * (count := _short(header, TRACE_SAMPLES, order))
            if count and size % length == 0:
                stream.seek(size - length)
                last = stream.read(TRACE_HEADER + 4)
                with np.errstate(invalid="ignore"):
                    value = np.frombuffer(last[-4:], "<f4" if order == "little" else ">f4")[0]
                    sane = 1e-10 < value < 1e10
                if _short(last, TRACE_SAMPLES, order) == count:
                    orders.insert(0 if sane else len(orders), order)
    if not orders:
        raise InputError(
            "not a whole Seismic Unix file: its size is no count of traces. Copy it again; if it "
            "is SEG-Y, give it the suffix .sgy."
        )
    return orders[0]


def _examined(path: Path, request: ModelRequest) -> tuple[Order, dict[int, int], list[str]]:
    """The byte order, the fields of the binary header that are wrong, and what to say of them."""
    with path.open("rb") as stream:
        header, size = stream.read(FILE_HEADER), path.stat().st_size
        order: Order = "little" if 0 < _short(header, FORMAT, "little") < 256 else "big"
        code, stated = _short(header, FORMAT, order), _short(header, SAMPLES, order)
        real = FLOATS[request.dtype.lower()] if request.dtype else code
        if len(header) < FILE_HEADER or real not in WIDTHS:
            raise _not_whole(f"its format code is {code}; `dtype: ibm` or `ieee` states one")
        mends, warnings = {FORMAT: real} if real != code else {}, []
        for extended in dict.fromkeys((_short(header, EXTENDED, order), 0)):
            stream.seek(start := FILE_HEADER + TEXT_HEADER * extended)
            own = _short(stream.read(TRACE_HEADER), TRACE_SAMPLES, order)
            lengths = {
                n: TRACE_HEADER + n * WIDTHS[real] for n in (own, stated) if n and size > start
            }
            if fitting := [n for n, length in lengths.items() if (size - start) % length == 0]:
                break
        else:
            raise _not_whole(f"its size is no count of traces of {stated or own} samples")
        if (count := fitting[0]) != stated and stated in fitting:  # the last trace decides
            stream.seek(size - lengths[count])
            count = (
                count
                if _short(stream.read(TRACE_HEADER), TRACE_SAMPLES, order) == count
                else stated
            )
        if extended != _short(header, EXTENDED, order):
            mends[EXTENDED] = 0
        if count != stated:
            mends[SAMPLES] = count
            said = f"its binary header gives a sample count of {stated}, and its traces {count}"
            warnings += [f"{said}, which is used"] * bool(stated)
        if real == IBM and not request.dtype:
            places = np.linspace(0, (size - start) // lengths[count] - 1, LOOKED_AT).astype(int)
            words = []
            for trace in np.unique(places).tolist():
                stream.seek(start + trace * lengths[count] + TRACE_HEADER)
                words.append(
                    np.frombuffer(stream.read(4 * count), ">u4" if order == "big" else "<u4")
                )
            if _are_ieee(np.concatenate(words).astype(np.uint32)):
                mends[FORMAT] = IEEE
                warnings.append(
                    "its header says IBM floats, but the samples make sense only as IEEE floats, "
                    "and are read so. State which they are, with `dtype: ieee` or `dtype: ibm`"
                )
    return order, mends, warnings


def _are_ieee(words: Array) -> bool:
    words = words[words != 0]
    fraction = (words & 0xFFFFFF) / 2**24
    ibm = fraction * 16.0 ** (((words >> 24) & 0x7F).astype(int) - 64)
    with np.errstate(invalid="ignore"):
        ieee = words.view(np.float32)
        if not len(words) or not np.all((ieee > 0.05) & (ieee < FASTEST)):
            return False
    return bool(
        np.any(fraction < 1 / 16) or ibm.max() > FASTEST or (ibm.max() < 1 and ibm.min() < 0.1)
    )


def _mended(path: Path, mends: dict[int, int], order: Order, stack: ExitStack) -> Path:
    copy = Path(
        shutil.copyfile(path, Path(stack.enter_context(tempfile.TemporaryDirectory())) / "copy")
    )
    with copy.open("r+b") as stream:
        for byte, value in mends.items():
            stream.seek(byte - 1)
            stream.write(value.to_bytes(2, order))
    return copy
