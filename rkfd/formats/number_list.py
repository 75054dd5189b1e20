"""A file that holds one list of numbers: offsets, eigenvalues or a training vector."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from rkfd.arrays import Array
from rkfd.exceptions import InputError
from rkfd.formats.array_file import as_array, read_file
from rkfd.formats.numbers import quoted
from rkfd.formats.request import Request, dense
from rkfd.formats.text import errors_naming

if TYPE_CHECKING:
    from rkfd.formats.delimited import TextTable


def read_numbers(path: Path, variable: str | None = None) -> tuple[Array, list[str], list[str]]:
    """Read a file that holds one row or column, and return (its numbers, notes, warnings).

    `variable` picks one of several arrays or columns. The list of warnings is always empty.
    """
    from rkfd.formats.delimited import read_table  # Most configs name no file.

    content = read_file(path, Request(variable, "list"))
    with errors_naming(path):
        if isinstance(content, str):
            table = read_table(content, may_be_one_column=True)
            values, notes = _sole_list(table, variable), table.notes
            check_no_value_is_lost(content, table, path)
        else:
            array, notes = as_array(content), []
            if max(array.shape, default=1) != np.prod(array.shape, dtype=float):
                raise InputError(f"holds an array of shape {array.shape}. Save one row or column.")
            values = np.ravel(dense(array))
    return checked_numbers(values, str(path)), [f"{path}: {note}." for note in notes], []


def checked_numbers(array: Array, name: str) -> Array:
    """Return a non-empty 1-D array as floats or complex numbers, after checking their size.

    Any other array, or a value that is NaN or above 1e60, raises an `InputError` that starts with
    `name`.
    """
    if array.ndim != 1 or array.dtype.kind not in "iufc" or len(array) == 0:
        raise InputError(f"{name}: expected a flat list of at least one number.")
    with np.errstate(invalid="ignore"):
        array = array.astype(complex if array.dtype.kind == "c" else float)
    bad = np.flatnonzero(~(np.abs(array) <= 1e60))
    if len(bad):
        raise InputError(
            f"{name}: entry {bad[0] + 1} (from 1) is {array[bad[0]]}, which is not finite or is "
            "above 1e60. Mend or remove it."
        )
    return array


def _sole_list(table: "TextTable", variable: str | None) -> Array:
    """Return a table's one list: the column `variable`, its only row, or its only data column."""
    columns = table.data_columns
    if variable:
        columns = [table.column_named(variable)]
    elif len(table.lines) == 1:
        columns = list(range(columns[0], columns[-1] + 1)) if columns else [0]
        return table.complete(columns).ravel()
    elif table.headings and len(columns) > 1 and not table.names[0] and table.counts_rows(0):
        columns = columns[1:]
    if len(columns) > 1:
        raise InputError(
            f"line {table.lines[0]}: it has several columns. Write one number on each line, and a "
            "complex one as 3+0.1j; or choose a column with {file: ..., variable: NAME}."
        )
    if columns and len(table.names) > 1:
        table.notes.append(f"read the column {quoted(table.names[columns[0]])}, and no other")
    return table.complete(columns or [0]).ravel()


def check_no_value_is_lost(text: str, table: "TextTable", path: Path) -> None:
    """Refuse a list with an empty cell, since skipping it would move every later value up."""
    from rkfd.formats.cells import CUT_OFF, is_cut_off

    if is_cut_off(text, table.delimiter, is_smooth=False):
        raise InputError(CUT_OFF)
    # A spreadsheet saves an empty cell of one column as an empty line. Elsewhere it only spaces.
    is_sheet = path.suffix.lower() == ".csv" and len(table.names) == 1
    is_sheet = is_sheet and bool(np.any(np.diff(table.lines) == 1))
    first, last = table.lines[0], table.lines[-1]
    for number, line in enumerate(text.split("\n"), 1):
        is_empty = not line.strip(',;"') and (line or is_sheet) and first < number < last
        if is_empty or (line in ('""', "''") and number >= first - 1):
            raise InputError(f"line {number}: the cell is empty. Give it a number, or remove it.")
