"""Read wavelets, and the times of their samples, from a file or an array."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from rkfd.arrays import Array
from rkfd.exceptions import InputError
from rkfd.formats.array_file import read_file
from rkfd.formats.cells import CUT_OFF, cell_values, is_cut_off, row_cells
from rkfd.formats.delimited import TextTable, read_table
from rkfd.formats.gridded import FileAxis, Gridded, time_axis
from rkfd.formats.number_list import check_no_value_is_lost
from rkfd.formats.numbers import quoted
from rkfd.formats.raw import roughness
from rkfd.formats.request import Request, dense
from rkfd.formats.text import errors_naming
from rkfd.formats.units import time_unit

TIME_NAMES = ("t", "time", "times", "seconds", "zeit", "temps", "время")
VALUE_NAMES = ("amplitude", "amp", "wavelet", "value", "source", "stf", "pulse", "signal", "w")
# The headings of columns that only number the rows.
ROW_COUNTS = ("", "index", "id", "sample", "step", "unnamed: 0")
# The values that file formats commonly put in place of a missing sample.
FILLS = (-999, -999.25, -999.9, -9999, -9999.25, -12345, -32767, -32768, -99999, -1e30, 9.96921e36)
FEW_WAVELETS = 16  # in a matrix with more rows and more columns than this, time may run either way
ABRUPT = 1e-3  # of a wavelet's peak: a larger jump at its end holds every frequency
NO_AMPLITUDES = "holds times, and no amplitudes. Fill in the wavelet's own column."
_SERIES = re.compile(r"TIMESERIES [^,\n]*, *(\d{1,12}) samples, *([0-9.e+-]+) sps,[^\n]*")
_TIME_WORD = re.compile(rf"(?i)({'|'.join(TIME_NAMES)})(\b|_)[ _/,.]*(in )?")


@dataclass(frozen=True, eq=False)
class SourceTraces:
    values: Array  # wavelets × samples
    times: Array | None = None  # of the samples, in seconds if the file gives a unit
    notes: tuple[str, ...] = ()


def read_traces(path: Path, request: Request, steps: int, axis: str | None) -> SourceTraces:
    """Read the wavelets in a file of any supported format, with their times if it has them.

    `steps` is the run's number of time steps, which helps to recognise the time axis. `axis` is the
    config's `time_axis`: "first", "last" or None.
    """
    content = read_file(path, replace(request, usual_names=VALUE_NAMES))
    with errors_naming(path):
        if not isinstance(content, str):
            traces = from_array(content, steps, axis)
            if content.is_raw and not request.dtype and not roughness(traces.values) < 1:
                raise InputError(
                    "as raw binary of float32, its numbers are noise. Give its `dtype`, such as "
                    'float32, float64, or ">f4" for big-endian.'
                )
            return traces if traces.times is not None else _with_stored_times(path, traces)
        series = _SERIES.search(content[:10_000])
        if series:
            return from_array(_series(content, series), steps, axis)
        table = read_table(content, (*TIME_NAMES, *VALUE_NAMES), request, may_be_one_column=True)
        if is_cut_off(content, table.delimiter):
            raise InputError(CUT_OFF)
        traces = _from_table(table, request.variable, steps, axis)
        if traces.times is None:
            check_no_value_is_lost(content, table, path)
        return replace(traces, notes=(*table.notes, *traces.notes))


def from_array(content: Gridded, steps: int, axis: str | None) -> SourceTraces:
    """Split an array of any shape into wavelets along its time axis.

    The times come from the axis's coordinates, or else from a first row that only rises. `steps`
    and `axis` are those of `read_traces`.
    """
    values = np.atleast_1d(dense(content.values))
    if values.dtype.kind not in "iufc" or not values.size:
        raise InputError("holds no numbers, or rows of several lengths. Give one for each sample.")
    if content.missing is not None:
        values = np.where(content.missing, np.nan, values)
    index = _time_index(values.shape, content.axes, steps, axis)
    rows = np.moveaxis(values, index, -1).reshape(-1, values.shape[index])
    along = content.axes[index] if content.axes else FileAxis()
    if along.places is not None and (content.order or _is_time(along)):
        return SourceTraces(_samples(rows), _in_seconds(along.places, along.unit), content.notes)
    return _with_times(rows, "", content.notes)


def rises(values: Array) -> bool:
    """Return whether there are three or more values and they strictly increase, as times do."""
    return len(values) > 2 and bool(np.all(values[1:] > values[:-1]))


def _is_time(axis: FileAxis) -> bool:
    return bool(_TIME_WORD.match(axis.name) or time_unit(axis.unit))


def _time_index(
    shape: tuple[int, ...], axes: tuple[FileAxis, ...], steps: int, stated: str | None
) -> int:
    """Return the index of the array's axis along which time runs.

    The config's `stated` choice ("first" or "last") comes first, then the file's labels in `axes`,
    and then a guess from the `shape` and the run's `steps`. An ambiguous matrix is refused.
    """
    long = [index for index, count in enumerate(shape) if count > 1] or [0]
    if stated:
        return long[0 if stated == "first" else -1]
    labelled = [index for index in long if axes and _is_time(axes[index])]
    if labelled:  # Madagascar labels a first axis Time unless it is told otherwise.
        return max(labelled, key=shape.__getitem__)
    if len(shape) != 2 or shape[1] == steps or (shape[0] != steps and shape[1] >= shape[0]):
        return long[-1]
    if shape[0] != steps and shape[1] > FEW_WAVELETS:
        raise InputError(
            f"its shape is {list(shape)}, so time may run along either axis. Give `time_axis: "
            "first` or `time_axis: last`."
        )
    return 0


def _with_times(rows: Array, unit: str, notes: tuple[str, ...] = ()) -> SourceTraces:
    """Return unnamed rows as traces, taking a first row that only rises as times in `unit`.

    A first row that merely counts the samples is dropped.
    """
    if len(rows) == 1 or not rises(rows[0].real):
        return SourceTraces(_samples(rows), None, notes)
    if rows[0, 0] in (0, 1) and np.all(np.diff(rows[0]) == 1):
        return _with_times(rows[1:], "", (*notes, "its first numbers count the samples"))
    return SourceTraces(_samples(rows[1:]), _in_seconds(rows[0], unit), notes)


def _samples(rows: Array, lines: Sequence[int] = ()) -> Array:
    """Return `rows`, of shape (wavelets, samples), as real numbers with no missing values.

    Fill values may pad a wavelet that has died down, and become 0. Anywhere else they are refused.
    `lines` has each sample's line in a text file, for the message.
    """
    if np.iscomplexobj(rows) and np.any(rows.imag):
        raise InputError("the wavelet is complex. Give one real number for each time step.")
    with np.errstate(invalid="ignore", over="ignore"):
        values = rows.real.astype(float)
        is_fill = np.isin(values.astype(np.float32), np.array(FILLS, np.float32))
    absent = np.isnan(values) | is_fill
    peaks = np.abs(values).max(axis=1, where=~absent, initial=0, keepdims=True)
    if absent.any() and np.all(values[~absent] == np.rint(values[~absent])):
        absent &= ~(np.abs(values) <= 2 * peaks)  # Counts may take a fill's value by chance.
    values[absent] = 0
    inside = np.maximum.accumulate(~absent, 1) & np.maximum.accumulate(~absent[:, ::-1], 1)[:, ::-1]
    is_loud = np.pad(np.abs(values) > ABRUPT * peaks, ((0, 0), (1, 1)))
    is_lost = absent & (inside | is_loud[:, :-2] | is_loud[:, 2:])
    faults = np.argwhere(is_lost | (np.abs(values) > 1e60))
    if len(faults):
        row, sample = faults[0]
        place = f"line {lines[sample]}" if lines else f"sample {sample + 1} (from 1)"
        raise InputError(
            f"{place}: wavelet {row + 1} is {rows[row, sample]:g} there, which is a missing value, "
            "a fill value, or above 1e60. Correct it."
        )
    return values


def _in_seconds(times: Array, unit: str) -> Array:
    """Convert times from a file's `unit` to seconds. With no unit they are not scaled."""
    seconds = time_unit(unit or "s")
    if not seconds:
        raise InputError(f"its times are in {quoted(unit)}. Give them in s, ms, us, ns, ps or fs.")
    if not np.all(np.abs(times) <= 1e60):
        raise InputError("its times are not all finite. Correct them.")
    return seconds * times.real.astype(float)


def _with_stored_times(path: Path, traces: SourceTraces) -> SourceTraces:
    """Add times to the traces if the file has another array with them, or a step named `dt`."""
    count = traces.values.shape[1]
    for name in (*TIME_NAMES, "dt"):
        stored = None
        with suppress(InputError):
            stored = read_file(path, Request(name, "wavelet"))
        if not isinstance(stored, Gridded):
            continue
        times: Array | None = np.ravel(dense(stored.values))
        if name == "dt" and stored.values.size == 1:
            times = time_axis(float(stored.values.real.item()), count).places
        if times is not None and len(times) == count and np.any(times != traces.values[0]):
            notes = (*traces.notes, f"took its times from `{name}`")
            return SourceTraces(traces.values, _in_seconds(times, stored.unit), notes)
    return traces


def _series(text: str, header: re.Match[str]) -> Gridded:
    """Parse ObsPy's SLIST or TSPAIR text into an array with a time axis.

    `header` is the match of its first line. In TSPAIR, each value follows a date.
    """
    body, count, rate = text[header.end() :], int(header[1]), float(header[2])
    if "TIMESERIES" in body:
        raise InputError("holds several time series. Save each in a file of its own.")
    first_line = text.count("\n", 0, header.end()) + 1
    cells, lines = [], []
    for number, line in enumerate(body.split("\n"), first_line):
        row = row_cells(line, " ")["TSPAIR" in header[0] :]
        cells += row
        lines += [number] * len(row)
    if len(cells) != count or not rate > 0 or is_cut_off(text, " "):
        raise InputError(
            f"its header gives {count:,} samples at {rate:g} a second, and it holds "
            f"{len(cells):,}. It may be cut off; copy it again."
        )
    return Gridded(cell_values(cells, lines), (time_axis(1 / rate, count),))


def _from_table(
    table: TextTable, variable: str | None, steps: int, axis: str | None
) -> SourceTraces:
    """Return the wavelets in a text table's columns, with the times if a column has them.

    `variable` selects one column by name. A table without headings is read as an array.
    """
    columns, names = table.data_columns, table.names
    if not variable and (not table.headings or len(table.lines) == 1):
        return from_array(Gridded(table.numbers(columns)), steps, axis)
    time = next((j for j in columns if _TIME_WORD.match(names[j])), None)
    others = [j for j in columns if j != time and names[j] not in ROW_COUNTS]
    if variable:
        chosen = table.column_named(variable)
        has_times = time is None and others and others[0] != chosen
        others = [others[0], chosen] if has_times and rises(table.numbers(others[:1])) else [chosen]
    if not others:
        raise InputError(NO_AMPLITUDES)
    rows = np.vstack([table.numbers([j]).T for j in others])
    units = [unit for _, unit in table.headings] or [""] * len(names)
    if time is None:
        return _with_times(rows, units[others[0]])
    unit = units[time] or _TIME_WORD.sub("", names[time], 1).strip(" _/,.")
    return SourceTraces(
        _samples(rows, table.lines), _in_seconds(table.complete([time]).ravel(), unit)
    )
