"""Where the traces of a SEG-Y file lie, from their line numbers or their coordinates."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from rkfd.arrays import Array
from rkfd.exceptions import InputError
from rkfd.formats.gridded import FileAxis
from rkfd.formats.request import Request

Field = Callable[[int], Array]  # it returns every trace's header value at a byte, counted from 1
# Programs put the (inline, crossline) numbers at these bytes. The first pair is the standard's.
LINE_BYTES = ((189, 193), (9, 21), (9, 13), (17, 21), (5, 21), (221, 21), (17, 25))
COORDINATE_BYTES = ((181, 185), (73, 77), (81, 85))  # of the CDP, the source and the receiver
SCALAR, CDP, UNITS = 71, 21, 89
ANGLES = {2: 1 / 3600, 3: 1.0}  # in degrees, by the code of the coordinates' unit
SEXAGESIMAL = 4  # ±DDDMMSS
EQUATOR, ECCENTRICITY = 6378137.0, 0.0818191908  # WGS 84
SU_OWN = 181  # from this byte on, Seismic Unix has other fields
FILLED = 0.25  # traces that fill a smaller share of a cube's positions lie along a crooked line
SAME_LINE = 0.3  # traces are on one line to within this share of the distance between neighbours


class SurveyPlacement(NamedTuple):
    """How a file's traces are arranged: the lateral shape, its axes, and their letters."""

    shape: tuple[int, ...]
    axes: tuple[FileAxis, ...]
    order: str
    traces: Array | None = None  # the indices that sort the traces, or None if they are in order
    notes: tuple[str, ...] = ()


class _Points(NamedTuple):
    """The traces' coordinates, and the most by which they may have been rounded."""

    places: Array  # X + iY
    rounding: float
    unit: str


def place_traces(field: Field, request: Request, unit: str, is_su: bool) -> SurveyPlacement:
    """Arrange a file's traces as a 3-D cube or as a 2-D section, from their headers.

    Line numbers are tried first, then coordinates, and then the config's `shape`. A `shape` for a
    section takes the traces as they come. `unit` is the coordinates' unit of length, or "".
    """
    count, header_end = len(field(CDP)), SU_OWN if is_su else 240
    points = _points(field, unit, header_end)
    pairs = (
        [request.line_bytes]
        if request.line_bytes
        else [x for x in LINE_BYTES if max(x) < header_end]
    )
    shape = request.shape[:-1] if request.shape and math.prod(request.shape[:-1]) == count else None
    if shape == (count,):
        return SurveyPlacement(shape, (FileAxis(),), "x")
    for pair in pairs:
        source, is_trusted = (
            "bytes {} and {}".format(*pair),
            pair in (request.line_bytes, LINE_BYTES[0]),
        )
        cube = _cube(field(pair[0]), field(pair[1]), points, source, is_trusted)
        if cube:
            return cube
    if request.line_bytes and all(np.ptp(field(byte)) == 0 for byte in request.line_bytes):
        raise InputError(
            "its traces all have the same `inline_byte` and `crossline_byte`. Check them."
        )
    cube = _cube(*_lattice(points.places), points, "its coordinates", False) if points else None
    return cube or (
        SurveyPlacement(shape, (FileAxis(),) * 2, "yx") if shape else _section(field, points, pairs)
    )


def scaled(scalars: Array) -> Array:
    """Convert SEG-Y's scalar fields to factors: a negative one divides, and 0 means 1."""
    return np.maximum(np.abs(scalars), 1.0) ** np.sign(scalars)


def _points(field: Field, unit: str, header_end: int) -> _Points | None:
    """Return the first pair of coordinates that varies between traces, or None if none does.

    Only the header's bytes before `header_end` are used. Angles are converted to metres.
    """
    for x, y in (pair for pair in COORDINATE_BYTES if pair[1] < header_end):
        if np.ptp(field(x)) or np.ptp(field(y)):
            factors = scaled(field(SCALAR))
            places, rounding = (field(x) + 1j * field(y)) * factors, 2 * float(factors.max())
            return _in_metres(places, rounding, int(field(UNITS)[0])) or _Points(
                places, rounding, unit
            )
    return None


def _in_metres(places: Array, rounding: float, code: int) -> _Points | None:
    """Project longitude + i·latitude, in metres, onto the plane that touches the Earth at the
    first.

    `code` is SEG-Y's code for the coordinates' unit. The result is None if they are not angles.
    """
    if code == SEXAGESIMAL:
        parts = np.array([places.real, places.imag])
        sizes = np.abs(parts)
        east, north = np.sign(parts) * (sizes // 1e4 * 3600 + sizes // 100 % 100 * 60 + sizes % 100)
        return _in_metres(east + 1j * north, rounding, 2)
    if code not in ANGLES or np.abs(places.imag).max() * ANGLES[code] > 90:
        return None
    radians = math.radians(ANGLES[code])
    angles, latitude = (places - places[0]) * radians, places[0].imag * radians
    flat = 1 - (ECCENTRICITY * math.sin(latitude)) ** 2
    east = ((angles.real + math.pi) % math.tau - math.pi) * math.cos(latitude) / flat**0.5
    north = angles.imag * (1 - ECCENTRICITY**2) / flat**1.5
    return _Points(EQUATOR * (east + 1j * north), EQUATOR * rounding * radians, "m")


def _lattice(places: Array) -> tuple[Array, Array]:
    """Assign (inline, crossline) numbers to traces, from their coordinates X + iY.

    The inlines run in the direction from the first trace to its nearest neighbour.
    """
    offsets = places - places[0]
    if not offsets.any():
        return np.zeros(len(places)), np.zeros(len(places))
    step = offsets[np.argmin(np.where(offsets == 0, np.inf, np.abs(offsets)))]
    for _ in range(8):  # rounding turns a short step, so follow the line farther and farther
        turned = offsets / step
        farthest = offsets[np.argmax(np.abs(turned) * (np.abs(turned.imag) < SAME_LINE))]
        step = abs(step) * farthest / abs(farthest)
    numbers = []
    for part in ((offsets / step).imag, (offsets / step).real):
        order = np.argsort(part)
        numbers.append(
            np.cumsum(np.diff(part[order], prepend=part.min()) > SAME_LINE)[np.argsort(order)]
        )
    return numbers[0], numbers[1]


def _cube(
    inlines: Array, crosslines: Array, points: _Points | None, source: str, is_trusted: bool
) -> SurveyPlacement | None:
    """Arrange the traces as a cube by their line numbers, or return None if they do not form one.

    `source` says where the numbers come from, for messages. Missing traces raise `InputError`. So
    do several traces at one position, if the numbers are known to be line numbers (`is_trusted`).
    """
    lines, indices = zip(
        *(np.unique(x, return_inverse=True) for x in (inlines, crosslines)), strict=True
    )
    count, shape = len(inlines), (len(lines[0]), len(lines[1]))
    cells = indices[0] * shape[1] + indices[1]
    distinct = len(np.unique(cells))
    if min(shape) < 2 or max(shape) == distinct or distinct < FILLED * math.prod(shape):
        return None
    if distinct < count:
        if not is_trusted:
            return None
        raise InputError(
            f"by {source}, {count:,} traces lie at {distinct:,} places, as in a gather. A model "
            "has one at each. If those are not its line numbers, give `inline_byte` and "
            "`crossline_byte`."
        )
    full = math.prod(int(np.ptp(x) / np.diff(x).min()) + 1 for x in lines)
    if count < full:
        raise InputError(
            f"by {source} it is a cube of {shape[0]} by {shape[1]} lines, with {full - count:,} "
            "trace(s) missing. Fill them in, or cut the cube to a whole rectangle. If it is a "
            "section, give its `shape`."
        )
    traces = np.argsort(cells).reshape(shape)
    axes, order = [FileAxis("the inlines"), FileAxis("the crosslines")], "yx"
    if points:
        edges = points.places[traces[:, 0]], points.places[traces[0]]
        spans = [edge[-1] - edge[0] for edge in edges]
        if all(spans):
            order = "xy" if abs(spans[0].real / spans[0]) > abs(spans[1].real / spans[1]) else "yx"
            axes = [
                _along(
                    edge, points, axis.name, letter, (span if letter == "x" else -1j * span).real
                )
                for edge, span, axis, letter in zip(edges, spans, axes, order, strict=True)
            ]
    note = f"took its lines from {source}, with the inlines along {order[1]}"
    if abs(traces[1, 0] - traces[0, 0]) < abs(traces[0, 1] - traces[0, 0]):  # the file's own order
        traces, axes, order = traces.T, axes[::-1], order[::-1]
    in_order = np.array_equal(traces.ravel(), np.arange(count))
    return SurveyPlacement(
        traces.shape, tuple(axes), order, None if in_order else traces.ravel(), (note,)
    )


def _along(places: Array, points: _Points, name: str, letter: str, direction: float) -> FileAxis:
    """Return the axis along a line of traces at `places` (X + iY), with distances from the first.

    The distances get the sign of `direction`. `points` supplies their unit and rounding.
    """
    distances = np.append(0, np.cumsum(np.abs(np.diff(places))))
    slack = min(points.rounding, distances[-1] / len(places) / 2) + distances[-1] / len(places) / 10
    return FileAxis(name, letter, math.copysign(1, direction) * distances, points.unit, slack=slack)


def _section(
    field: Field, points: _Points | None, pairs: Sequence[tuple[int, int]]
) -> SurveyPlacement:
    """Arrange the traces as one line, in the order of their numbers or else of their coordinates.

    `pairs` are the bytes that may hold line numbers. This raises `InputError` if the line runs
    backwards, has gaps, or may be a cube.
    """
    count = len(field(CDP))
    as_they_come = "or give `shape`, to read the traces as they come."
    numbers = [field(x) for x in (*pairs[0][::-1], CDP) if len(np.unique(field(x))) == count]
    key = numbers[0] if numbers else np.arange(count)
    if points and not numbers:
        key = max(points.places.real, points.places.imag, key=np.ptp)
    if count > 1 and np.all(np.diff(key) < 0):
        raise InputError(
            "its traces' numbers or positions fall from first to last, so either end may be the "
            f"left side. Reverse the traces; {as_they_come}"
        )
    traces = np.argsort(key, kind="stable")
    if not points and len(np.unique(np.diff(key[traces]))) > 1:
        raise InputError(
            f"its CDP numbers have gaps, so traces are missing. Fill them in; {as_they_come}"
        )
    line_bytes = [] if points else [byte for pair in pairs for byte in pair]
    for byte in dict.fromkeys(line_bytes):
        runs = np.unique(field(byte), return_counts=True)[1]
        if len(runs) > 1 and runs.min() == runs.max() > 1:
            raise InputError(
                f"byte {byte} takes {len(runs)} values, each in {runs[0]} traces, so it may be a "
                f"cube. Give `inline_byte` and `crossline_byte`; {as_they_come}"
            )
    axis = _along(points.places[traces], points, "the traces", "x", 1) if points else FileAxis()
    if np.array_equal(traces, np.arange(count)):
        return SurveyPlacement((count,), (axis,), "x")
    return SurveyPlacement(
        (count,), (axis,), "x", traces, ("put its traces in order along the line",)
    )
