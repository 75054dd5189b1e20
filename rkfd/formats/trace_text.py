"""Wavelets as text: one column, a table with its times, or ObsPy's SLIST and TSPAIR."""

import re
from dataclasses import replace

import numpy as np

from rkfd.arrays import Array
from rkfd.exceptions import InputError
from rkfd.formats.delimited import parse_delimited
from rkfd.formats.number_list import SeveralColumns, parse_numbers
from rkfd.formats.numbers import quoted
from rkfd.formats.table import Column, Table
from rkfd.formats.text_matrix import row_numbers
from rkfd.formats.traces import TIME_NAMES, Traces, evenly, from_array, in_seconds, with_times

VALUE_NAMES = ("amplitude", "amp", "wavelet", "value", "source", "stf", "pulse", "signal")
ROW_COUNTS = ("", "index", "id", "sample", "step", "unnamed: 0")
_KNOWN = (*TIME_NAMES, *VALUE_NAMES, *map(str, range(1, 100)))
_SERIES = re.compile(r"TIMESERIES [^,\n]*, *(\d{1,12}) samples, *([0-9.e+-]+) sps,[^\n]*")
_TIME_WORD = re.compile(rf"(?i)\b({'|'.join(TIME_NAMES)})(\b|_)")
NAME = "its text"


def read(text: str, variable: str | None, steps: int) -> Traces:
    if found := _SERIES.search(text[:10_000]):
        return _series(text[found.end() :], int(found[1]), float(found[2]), "TSPAIR" in found[0])
    try:
        values, notes, warnings = parse_numbers(text, NAME)
    except InputError as error:
        if isinstance(error, SeveralColumns) or _has_two_columns(text):
            return _table(parse_delimited(text, NAME, _KNOWN, None), variable, steps)
        raise
    if any(_TIME_WORD.search(note) for note in notes if "read the column" in note):
        raise no_amplitudes()
    warnings += ["`variable` has no effect: it holds one column"] * bool(variable)
    return Traces(values[None], None, _bare(notes), _bare(warnings))


def no_amplitudes() -> InputError:
    return InputError("holds times, and no amplitudes. Fill in the wavelet's own column.")


def _has_two_columns(text: str) -> bool:
    return bool(re.search(r"(?m)^\W*\d[^\s,;|]*[ \t]*[\s,;|](?<!\n)[ \t\"]*[-+−]?[.\d]", text))


def _bare(remarks: list[str]) -> tuple[str, ...]:
    return tuple(x.removeprefix(NAME).strip(":,. ") for x in remarks)


def _series(text: str, count: int, rate: float, has_dates: bool) -> Traces:
    """The layout is that of obspy.io.ascii: a header for each trace, then its values."""
    if "TIMESERIES" in text:
        raise InputError("holds several time series. Save each in a file of its own.")
    rows = [
        row_numbers(line.replace(",", " ").split()[int(has_dates) :], number)
        for number, line in enumerate(text.split("\n"), 1)
    ]
    if len(values := np.concatenate(rows)) != count or not rate > 0:
        raise InputError(
            f"its header gives {count:,} samples at {rate:g} a second, and it holds "
            f"{len(values):,}. It may be cut off; copy it again."
        )
    return evenly(values[None], 1 / rate)


def _table(table: Table, variable: str | None, steps: int) -> Traces:
    notes, warnings = _bare(table.notes), _bare(table.warnings)
    warnings += ("its last number is short, so the file may be cut off",) * table.cut_off
    is_bare = all(x.name == str(j) for j, x in enumerate(table.columns, 1))
    if is_bare and not variable:
        found = from_array(np.column_stack([_filled(x, table) for x in table.columns]), steps)
        return replace(found, notes=notes + found.notes, warnings=warnings + found.warnings)
    columns = [x for x in table.columns if x.name not in ROW_COUNTS or x.name == variable]
    time = next((x for x in columns if _TIME_WORD.match(x.name)), None)
    others = [x for x in columns if x is not time]
    if variable:
        word = re.split(r"[_ .,/-]+", variable.lower())[0]
        chosen = [x for x in others if x.name == variable.lower()]
        if len(chosen := chosen or [x for x in others if x.name == word]) != 1:
            listed = ", ".join(quoted(x.name) for x in others[:20])
            raise InputError(f"its columns are {listed}. Give one of them as `variable`.")
        others = others[:1] * (time is None and others[0] is not chosen[0]) + chosen
    else:
        others = [x for x in others if x.name in VALUE_NAMES or _has_numbers(x)]
    if not others:
        raise no_amplitudes()
    rows = np.array([_filled(x, table) for x in others])
    if time:
        unit = time.unit or _TIME_WORD.sub("", time.name, 1).strip(" _/,.").removeprefix("in ")
        found = Traces(rows, in_seconds(_filled(time, table), unit.strip(" _/,.")))
    elif (found := with_times(rows)).times is not None:
        found = replace(found, times=in_seconds(found.times, others[0].unit))
    values = found.values[-1:] if variable else found.values
    return Traces(values, found.times, notes + found.notes, warnings)


def _has_numbers(column: Column) -> bool:
    """A column of remarks has none. One that fails further down is a wavelet with a slip."""
    try:
        return not np.all(np.isnan(column.read()))
    except InputError as error:
        return bool(re.search(r": '[-+−]?[.,]?\d", str(error)))


def _filled(column: Column, table: Table) -> Array:
    if len(absent := np.flatnonzero(np.isnan(values := column.read()))):
        raise InputError(
            f"line {table.lines[absent[0]]}: the column {quoted(column.name)} has no value. Give "
            "it one, or remove the line."
        )
    return values
