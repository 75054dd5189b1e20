"""The parts of a SEG-Y or SU file that segyio cannot find: its byte order and its traces' extent.

segyio trusts the binary header's sample count, and knows little of revision 2.
"""

from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from rkfd.arrays import Array
from rkfd.exceptions import InputError

FILE_HEADER, TEXT_HEADER, TRACE_HEADER = 3600, 3200, 240
# Bytes from 1, as the standard counts them: in the binary header, and in a trace's.
SAMPLES, FORMAT, EXTENDED, TRACE_SAMPLES = 3221, 3225, 3505, 115
LONG_SAMPLES, LONG_INTERVAL, REVISION, MORE_HEADERS = 3269, 3273, 3501, 3507  # of revision 2
FIRST_TRACE, TRAILERS = 3521, 3529
VARIABLE = 0xFFFF  # as the count of text headers: the last one says that it is the last
IBM, IEEE = 1, 5
WIDTHS = {1: 4, 2: 4, 3: 2, 5: 4, 6: 8, 8: 1, 9: 8, 10: 4, 11: 2, 12: 8, 16: 1}  # by format code

Order = Literal["big", "little"]


class TraceLayout(NamedTuple):
    """The traces of a SEG-Y or SU file as raw bytes, and how to decode them."""

    headers: Array  # traces × bytes, as they lie in the file
    samples: Array  # traces × bytes
    order: Order
    code: int  # of the samples' format
    interval: float = 0.0  # revision 2's sample interval, which overrides the traces'; or 0

    def typed(self, part: Array, kind: str) -> Array:
        """View bytes of `headers` or `samples` as a NumPy type such as "u4", in the file's byte
        order."""
        return part.view((">" if self.order == "big" else "<") + kind)


def _integer(data: Array, byte: int, order: Order, width: int = 2) -> int:
    """Read the unsigned integer of `width` bytes that starts at `byte`, counted from 1."""
    return int.from_bytes(data[byte - 1 : byte - 1 + width].tobytes(), order)


def su_layout(path: Path) -> TraceLayout:
    """Find the traces of a Seismic Unix file, which does not state its byte order.

    The order is one in which the first and last traces have the same length. If both do, it is the
    one that gives more samples of a plausible size.
    """
    data, layouts = np.memmap(path, np.uint8, "r"), []
    for order in ("little", "big"):
        count = _integer(data, TRACE_SAMPLES, order)
        if count and len(data) % (TRACE_HEADER + 4 * count) == 0:
            headers, samples = np.hsplit(data.reshape(-1, TRACE_HEADER + 4 * count), [TRACE_HEADER])
            if _integer(headers[-1], TRACE_SAMPLES, order) == count:
                layouts.append(TraceLayout(headers, samples, order, IEEE))
    if not layouts:
        raise InputError(
            "not a whole Seismic Unix file: its size is no count of traces. Copy it again; if it "
            "is SEG-Y, give it the suffix .sgy."
        )
    with np.errstate(invalid="ignore"):
        sizes = [np.abs(layout.typed(layout.samples[-1], "f4")) for layout in layouts]
        return layouts[int(np.argmax([np.mean((x > 1e-10) & (x < 1e10)) for x in sizes]))]


def segy_layout(path: Path, code: int | None) -> TraceLayout:
    """Find the byte order and the traces of a SEG-Y file. Any `code` replaces its format code.

    The sample count is the first trace's or the binary header's, whichever fits the file's size.
    """
    data: Array = np.memmap(path, np.uint8, "r")
    order: Order = "little" if 0 < _integer(data, FORMAT, "little") < 256 else "big"
    code, stated = code or _integer(data, FORMAT, order), _integer(data, SAMPLES, order)
    if code not in WIDTHS:
        raise _not_whole(f"its format code is {code}; `dtype: ibm` or `ieee` states one")
    header, interval = TRACE_HEADER, 0.0
    starts = [_after_text(data, _integer(data, EXTENDED, order)), FILE_HEADER]
    if data[REVISION - 1] == 2:
        header *= 1 + _integer(data, MORE_HEADERS, order, 2 if data[REVISION] else 4)
        stated = _integer(data, LONG_SAMPLES, order, 4) or stated
        starts.insert(0, _integer(data, FIRST_TRACE, order, 8))
        interval = float(np.uint64(_integer(data, LONG_INTERVAL, order, 8)).view(np.float64))
        data = data[: len(data) - TEXT_HEADER * _integer(data, TRAILERS, order, 4)]
    for body in (data[start:] for start in starts if FILE_HEADER <= start < len(data)):
        in_trace = _integer(body, TRACE_SAMPLES, order)
        lengths = {n: header + n * WIDTHS[code] for n in (in_trace, stated) if n}
        fitting = [body.reshape(-1, x) for x in lengths.values() if len(body) % x == 0]
        if fitting:  # If both counts fit, the last trace decides.
            traces = fitting[
                0 if _integer(fitting[0][-1], TRACE_SAMPLES, order) == in_trace else -1
            ]
            interval = interval if 0 < interval < np.inf else 0.0
            return TraceLayout(traces[:, :TRACE_HEADER], traces[:, header:], order, code, interval)
    raise _not_whole(f"its size is no count of traces of {stated or 'any number of'} samples")


def _not_whole(cause: str) -> InputError:
    """Return the error for a damaged SEG-Y file, with `cause` as its detail."""
    return InputError(
        f"not a whole SEG-Y file ({cause}). Copy it again; if it is raw binary, give it another "
        "suffix, and its `shape`."
    )


def _after_text(data: Array, extended: int) -> int:
    """Return the byte offset after the `extended` text headers, where the traces should start."""
    if extended != VARIABLE:
        return FILE_HEADER + TEXT_HEADER * extended
    for start in range(FILE_HEADER, len(data), TEXT_HEADER):
        text = data[start : start + TEXT_HEADER].tobytes()
        if any("((seg: endtext))" in text.decode(x).lower() for x in ("latin-1", "cp037")):
            return start + TEXT_HEADER
    return FILE_HEADER


def plain_file(path: Path, layout: TraceLayout, folder: Path) -> Path:
    """Return `path` if segyio can read it correctly, or else a copy in `folder` in revision 0's
    form."""
    data, count = np.memmap(path, np.uint8, "r"), layout.samples.shape[1] // WIDTHS[layout.code]
    if count >= 2**16:
        raise InputError(f"its traces have {count:,} samples, past the limit of 65,535. Cut them.")
    fields = {FORMAT: layout.code, SAMPLES: count, EXTENDED: 0}
    is_filled = len(data) == FILE_HEADER + layout.headers.size + layout.samples.size
    if is_filled and all(_integer(data, x, layout.order) == fields[x] for x in fields):
        return path
    header = bytearray(data[: LONG_SAMPLES - 1].tobytes().ljust(FILE_HEADER, b"\0"))
    for byte, value in fields.items():
        header[byte - 1 : byte + 1] = value.to_bytes(2, layout.order)
    with (folder / "copy").open("wb") as stream:
        stream.write(header)
        for part in (slice(first, first + 1024) for first in range(0, len(layout.headers), 1024)):
            np.hstack([layout.headers[part], layout.samples[part]]).tofile(stream)
    return folder / "copy"
