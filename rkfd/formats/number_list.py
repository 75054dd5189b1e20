"""A file that holds one list of numbers: offsets, eigenvalues or a training vector."""

import re
from itertools import zip_longest
from pathlib import Path

import numpy as np

from rkfd import limits
from rkfd.arrays import Array
from rkfd.exceptions import InputError
from rkfd.formats.array_file import ARRAY_SUFFIXES, dense, holds_several, read_array
from rkfd.formats.numbers import NotANumber, parse_number, quoted
from rkfd.formats.request import Request
from rkfd.formats.text import read_text, split_cells, without_comment

_DECIMAL_COMMA = re.compile(r"[-+−–]?[0-9]+,[0-9]+([eEdD][-+−]?[0-9]+)?")
_STARTS_AS_NUMBER = re.compile(r"\W*\d")
_THOUSANDS = re.compile(r"[-+−–]?[1-9][0-9]{0,2},[0-9]{3}")


class SeveralColumns(InputError):
    pass


def read_numbers(path: Path, variable: str | None = None) -> tuple[Array, list[str], list[str]]:
    """The numbers, with notes and warnings on how they were read."""
    if path.suffix.lower() in ARRAY_SUFFIXES or (variable and holds_several(path)):
        array = read_array(path, Request(variable))
        if max(array.shape, default=1) != np.prod(array.shape, dtype=float):
            raise InputError(
                f"{path}: holds an array of shape {array.shape}. Save a single row or column."
            )
        return checked_numbers(np.ravel(dense(array)), str(path)), [], []
    return parse_numbers(read_text(path, limits.TABLE_BYTES), str(path))


def checked_numbers(array: Array, name: str) -> Array:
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


def parse_numbers(text: str, name: str) -> tuple[Array, list[str], list[str]]:
    """One number a line, or all on one line, under an optional title."""
    lines, notes = [], []
    typed = text.split("\n")
    if typed[0].strip() == ",0":  # pandas' header for a column without a name
        typed[0] = ",unnamed"
    for number, line in enumerate(typed, 1):
        line = without_comment(line).strip(" \t,;[]\"'")
        if line and line[0] != "%":
            lines.append((number, line))
    titles = next((i for i, (_, line) in enumerate(lines) if not _is_title(line, i)), len(lines))
    if titles:
        notes.append(f"{name}: skipped {titles} line(s) of text, from {quoted(lines[0][1])}.")
    header_line = lines[titles - 1][0] if titles else 0
    header, lines = typed[lines[titles - 1][0] - 1] if titles else "", lines[titles:]
    if not lines:
        raise InputError(f"{name}: holds no numbers. Write one number on each line.")
    warnings = _check_empty_cells(typed, header_line, [number for number, _ in lines], name)
    column = _sole_column(header, [typed[number - 1] for number, _ in lines]) if header else None
    if column:
        notes.append(f"{name}: read the column {quoted(column[0])}, and ignored the others.")
        lines = [(number, cell) for (number, _), cell in zip(lines, column[1:], strict=True)]
    elif len(lines) == 1:
        lines = [(lines[0][0], cell) for cell in _split_row(lines[0][1])]

    with_comma = [cell for _, cell in lines if "," in cell]
    if with_comma and not column and re.search(r"[^\s,],[^\s,]", header):
        number, cell = next(row for row in lines if "," in row[1])
        raise _several_columns(cell, name, number)
    if (
        with_comma
        and all(map(_DECIMAL_COMMA.fullmatch, with_comma))
        and not all(map(_THOUSANDS.fullmatch, with_comma))
        and not any("." in cell for _, cell in lines)
    ):
        notes.append(f"{name}: read commas as decimal marks, as in {quoted(with_comma[0])}.")
        lines = [(number, cell.replace(",", ".")) for number, cell in lines]
    values = [_value(cell, name, number) for number, cell in lines]
    return checked_numbers(np.array(values), name), notes, warnings


def _check_empty_cells(typed: list[str], header: int, numbers: list[int], name: str) -> list[str]:
    """Skipping a lost value would move every later one up."""
    blank = []
    for number in sorted(set(range(header + 1, len(typed) + 1)) - set(numbers)):
        line, is_inside = typed[number - 1].strip(), numbers[0] < number < numbers[-1]
        if line in ('""', "''") or (is_inside and re.fullmatch(r"[,;\"]+", line)):
            raise InputError(
                f"{name}, line {number}: the cell is empty. Give it a number, or remove the line."
            )
        if is_inside and not line:
            blank.append(number)
    if not blank or len(blank) == len(numbers) - 1:  # double spacing loses nothing
        return []
    return [
        f"{name}, line {blank[0]}: a blank line among the numbers is skipped. Check that no value "
        "is lost."
    ]


def _sole_column(header: str, rows: list[str]) -> tuple[str, ...] | None:
    """A table's one column of numbers, name first, if the rest are remarks or row counts."""
    first = without_comment(rows[0])
    delimiter = next((mark for mark in "\t;," if mark in header and mark in first), None)
    if delimiter is None:
        return None
    table = [split_cells(line, delimiter) for line in (header, *map(without_comment, rows))]
    if max(map(len, table)) > len(table[0]):
        return None
    columns = list(zip_longest(*table, fillvalue=""))
    counts = ("", *map(str, range(len(rows) + 1)))
    if columns[0] in (counts[:-1], counts[:1] + counts[2:]):  # as pandas and R write them
        columns = columns[1:]
    numeric = [column for column in columns if any(map(_STARTS_AS_NUMBER.match, column[1:]))]
    return numeric[0] if len(numeric) == 1 else None


def _is_title(line: str, index: int) -> bool:
    """A mistyped first number must be refused, not skipped."""
    mistyped = re.fullmatch(r"(?i)nan|inf|infinity|n/?a|null|[oli][.,0-9]+", line)
    ends_in_number = index > 0 and re.search(r"\s[-+]?[0-9.]+$", line)
    return line[0].isalpha() and not mistyped and not ends_in_number


def _split_row(line: str) -> list[str]:
    if ";" in line or "\t" in line:
        return re.split(r"\s*[;\t]\s*", line)
    line = re.sub(r"\s*([+-])\s+", r"\1", line)  # 3 + 0.1j is one number
    # A comma separates, unless the numbers are already set apart by spaces.
    return re.split(r",?\s+" if " " in line and "." not in line else r"\s*,\s*|\s+", line)


def _value(cell: str, name: str, line: int) -> float | complex:
    try:
        return parse_number(cell)
    except NotANumber as cause:
        if re.search(r"[0-9]([;\t ]|, )+[-+]?[0-9]|\..*,.*\.", cell):
            raise _several_columns(cell, name, line) from None
        raise InputError(f"{name}, line {line}: {quoted(cell)} {cause}") from None


def _several_columns(cell: str, name: str, line: int) -> InputError:
    return SeveralColumns(
        f"{name}, line {line}: {quoted(cell)} has several columns. Write one number on each line, "
        "and a complex one as 3+0.1j."
    )
