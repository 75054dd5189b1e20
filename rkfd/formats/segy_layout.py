"""Where the traces lie in a SEG-Y or SU file. What segyio would misread is mended in a copy."""

import tempfile
from contextlib import ExitStack
from itertools import count as counting
from pathlib import Path
from typing import IO, Literal, NamedTuple

import numpy as np

from rkfd.arrays import Array
from rkfd.exceptions import InputError

FILE_HEADER, TEXT_HEADER, TRACE_HEADER = 3600, 3200, 240
# Bytes from 1, as the standard counts them: in the binary header, and in a trace's.
SAMPLES, FORMAT, EXTENDED = 3221, 3225, 3505
# Those of revision 2.
LONG_SAMPLES, LONG_INTERVAL, REVISION, MORE_HEADERS = 3269, 3273, 3501, 3507
FIRST_TRACE, TRAILERS = 3521, 3529
TRACE_SAMPLES = 115
VARIABLE = 0xFFFF  # as the count of text headers: the last one says that it is
END_TEXT = "((seg: endtext))"
IBM, IEEE = 1, 5
WIDTHS = {1: 4, 2: 4, 3: 2, 5: 4, 6: 8, 8: 1, 9: 8, 10: 4, 11: 2, 12: 8, 16: 1}
FLOATS = {"ibm": IBM, "ieee": IEEE, "float32": IEEE}
FASTEST = 30_000  # in m/s or ft/s, no material is faster
LOOKED_AT = 64  # traces, to tell IBM floats from IEEE

Order = Literal["big", "little"]


class TraceLayout(NamedTuple):
    path: Path  # of a file that segyio reads rightly
    order: Order
    interval: float = 0.0  # revision 2's, which goes before the traces'
    warnings: tuple[str, ...] = ()


def not_whole(cause: str) -> InputError:
    return InputError(
        f"not a whole SEG-Y file ({cause}). Copy it again; if it is raw binary, give it another "
        "suffix, and its `shape`."
    )


def _short(data: bytes, byte: int, order: Order, width: int = 2) -> int:
    return int.from_bytes(data[byte - 1 : byte - 1 + width], order)


def su_layout(path: Path) -> TraceLayout:
    size, scores = path.stat().st_size, dict[Order, float]()
    with path.open("rb") as stream:
        header = stream.read(TRACE_HEADER)
        for order in ("little", "big"):
            length = TRACE_HEADER + 4 * (count := _short(header, TRACE_SAMPLES, order))
            if count and size % length == 0:
                stream.seek(size - length)
                last = stream.read(length)
                with np.errstate(invalid="ignore"):
                    sizes = np.abs(
                        np.frombuffer(last[TRACE_HEADER:], "<f4" if order == "little" else ">f4")
                    )
                    if _short(last, TRACE_SAMPLES, order) == count:
                        scores[order] = float(np.mean((sizes > 1e-10) & (sizes < 1e10)))
    if not scores:
        raise InputError(
            "not a whole Seismic Unix file: its size is no count of traces. Copy it again; if it "
            "is SEG-Y, give it the suffix .sgy."
        )
    return TraceLayout(path, max(scores, key=scores.__getitem__))


def segy_layout(path: Path, dtype: str | None, stack: ExitStack) -> TraceLayout:
    if dtype and dtype.lower() not in FLOATS:
        raise InputError("dtype: in SEG-Y it is `ibm` or `ieee`, where the header's is wrong.")
    with path.open("rb") as stream:
        header, size = stream.read(FILE_HEADER), path.stat().st_size
        order: Order = "little" if 0 < _short(header, FORMAT, "little") < 256 else "big"
        code, stated = _short(header, FORMAT, order), _short(header, SAMPLES, order)
        real = FLOATS[dtype.lower()] if dtype else code
        if len(header) < FILE_HEADER or real not in WIDTHS:
            raise not_whole(f"its format code is {code}; `dtype: ibm` or `ieee` states one")
        more, interval, warnings = 0, 0.0, []
        starts = [_after_text(stream, _short(header, EXTENDED, order)), FILE_HEADER]
        if header[REVISION - 1] == 2:
            more = TRACE_HEADER * _short(header, MORE_HEADERS, order, 2 if header[REVISION] else 4)
            stated = _short(header, LONG_SAMPLES, order, 4) or stated
            starts.insert(0, _short(header, FIRST_TRACE, order, 8) or starts[0])
            size -= TEXT_HEADER * _short(header, TRAILERS, order, 4)
            bits = np.uint64(_short(header, LONG_INTERVAL, order, 8))
            interval = float(bits.view(np.float64))
        for start in dict.fromkeys(x for x in starts if FILE_HEADER <= x < size):
            stream.seek(start)
            own = _short(stream.read(TRACE_HEADER), TRACE_SAMPLES, order)
            lengths = {n: TRACE_HEADER + more + n * WIDTHS[real] for n in (own, stated) if n}
            if fitting := [n for n, length in lengths.items() if (size - start) % length == 0]:
                break
        else:
            raise not_whole(
                f"its size is no count of traces of {stated or 'any number of'} samples"
            )
        if (count := fitting[0]) != stated and stated in fitting:  # the last trace decides
            stream.seek(size - lengths[count])
            if _short(stream.read(TRACE_HEADER), TRACE_SAMPLES, order) != count:
                count = stated
    if count >= 2**16:
        raise InputError(f"its traces have {count:,} samples, past the limit of 65,535. Cut them.")
    if count != stated and stated:
        warnings.append(
            f"its binary header gives a sample count of {stated}, and its traces {count}, which "
            "is used"
        )
    traces = np.memmap(path, np.uint8, "r")[start:size].reshape(-1, lengths[count])
    if real == IBM and not dtype:
        places = np.unique(np.linspace(0, len(traces) - 1, LOOKED_AT).astype(int))
        words = np.array(traces[places, TRACE_HEADER + more :]).ravel()
        if _are_ieee(words.view(">u4" if order == "big" else "<u4").astype(np.uint32)):
            real = IEEE
            warnings.append(
                "its header says IBM floats, but the samples make sense only as IEEE floats, "
                "and are read so. State which they are, with `dtype: ieee` or `dtype: ibm`"
            )
    fields = {FORMAT: real, SAMPLES: count, EXTENDED: 0}
    is_plain = not more and FILE_HEADER + traces.size == path.stat().st_size
    if not is_plain or any(_short(header, x, order) != value for x, value in fields.items()):
        path = _plain_copy(header, fields, order, traces, more, stack)
    return TraceLayout(path, order, interval if 0 < interval < np.inf else 0.0, tuple(warnings))


def _after_text(stream: IO[bytes], extended: int) -> int:
    if extended != VARIABLE:
        return FILE_HEADER + TEXT_HEADER * extended
    for number in counting(1):
        if not (text := stream.read(TEXT_HEADER)):
            break
        if any(END_TEXT in text.decode(coding).lower() for coding in ("latin-1", "cp037")):
            return FILE_HEADER + TEXT_HEADER * number
    return FILE_HEADER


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


def _plain_copy(
    header: bytes, fields: dict[int, int], order: Order, traces: Array, more: int, stack: ExitStack
) -> Path:
    """As revision 0 would have it: one text header, and one header for each trace."""
    mended = bytearray(header[: LONG_SAMPLES - 1].ljust(FILE_HEADER, b"\0"))
    for byte, value in fields.items():
        mended[byte - 1 : byte + 1] = value.to_bytes(2, order)
    copy = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "copy"
    with copy.open("wb") as stream:
        stream.write(mended)
        for part in np.array_split(traces, traces.size // 2**24 + 1):
            stream.write(np.delete(part, np.s_[TRACE_HEADER : TRACE_HEADER + more], 1).tobytes())
    return copy
