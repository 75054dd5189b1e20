"""The one reader of tables of text: profiles, lists, matrices, models, wavelets and surveys."""

import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from rkfd.arrays import Array
from rkfd.exceptions import InputError
from rkfd.formats.cells import bare_row, cell_values, is_number, row_cells, split_cells
from rkfd.formats.headings import Header, Heading, find_header, heading, is_units_row
from rkfd.formats.numbers import quoted
from rkfd.formats.request import Request

_THOUSANDS = r"[-+−]?[1-9]\d{{0,2}}(?:[{}]\d{{3}})+"
# A number in which this mark cannot separate thousands.
_DECIMAL = {
    mark: re.compile(
        rf"(?m)^(?!{_THOUSANDS.format(mark)}$)[-+−–(]?[\d{other} '’]*[{mark}](\d+(?![\d.,])|$)"
    )
    for mark, other in (".,", ",.")
}
_SUMMARY = re.compile(
    r"(?i)(((grand|sub)[ -]?)?(totals?|totale|sum(me|a)?|somme|gesamt|mean|average|avg|min|max|Σ|"
    r"合计)([ /:(].*)?)"
)
_WRAPPED_CELL = r'(?<![^,;\t\n])"[^"\n,;\t][^"\n]*(?:\n[^"\n]*){1,9}"(?![^,;\t\n])'
_WRAPPED_ROW = re.compile(f"{_WRAPPED_CELL}(?:{_WRAPPED_CELL}|.)*")
_SPACED_COMPLEX = re.compile(r"(?<=[\d.]) +([-+]) +(?=[\d.][\d.eE+-]*[ij]\b)")


@dataclass(frozen=True, eq=False)
class TextTable:
    """Rows × columns of cells. They are floats if all are plain numbers, and otherwise text."""

    cells: Array
    lines: Sequence[int]  # each row's line number in the file, from 1
    headings: list[Heading]  # empty if there is no header
    delimiter: str = " "
    decimal: str | None = None  # the mark, if the config states it
    notes: list[str] = field(default_factory=list)

    @property
    def names(self) -> list[str]:
        """The columns' names, or their numbers from 1 if they have none."""
        return [x.name for x in self.headings] or [str(j + 1) for j in range(self.cells.shape[1])]

    @property
    def data_columns(self) -> list[int]:
        """The indices of the columns that hold data: not empty ones, nor headed ones with no
        number."""
        if self.cells.dtype != object:
            return list(range(self.cells.shape[1]))
        has_data = is_number if self.headings else bool
        return [j for j, column in enumerate(self.cells.T) if any(map(has_data, column))]

    def column_named(self, variable: str) -> int:
        """Return the index of the column that the config's `variable` names, or numbers from 1."""
        name = heading(variable, self.names).name
        if self.names.count(name) == 1:
            return self.names.index(name)
        if name.isdigit() and 1 <= int(name) <= len(self.names):
            return int(name) - 1
        listed = ", ".join(map(quoted, self.names[:20]))
        raise InputError(f"its columns are {listed}. Give one of them as `variable`, or remove it.")

    def counts_rows(self, column: int) -> bool:
        """Return whether a column merely numbers the rows from 0 or 1, as pandas and R write it."""
        try:
            values = self.numbers([column]).ravel()
        except InputError:
            return False
        return values[0] in (0, 1) and bool(np.all(np.diff(values) == 1))

    def numbers(self, columns: Sequence[int]) -> Array:
        """Return these columns as a real or complex array of rows × columns, with NaN where
        absent."""
        block = self.cells[:, columns]
        if block.dtype != object or not block.size:
            return block
        text = "\n".join(block.ravel().tolist())
        mark = self.decimal or self._decimal_mark(text)
        separators = ".,".replace(mark, "") + " '’"
        if any(separator in text for separator in separators):
            grouped = rf"(?m)^{_THOUSANDS.format(separators)}(?=$|[{mark}])"
            text = re.sub(grouped, lambda match: re.sub(f"[{separators}]", "", match[0]), text)
        if mark == ",":
            text = text.translate(str.maketrans(",.", ".,"))
        label = self.names[columns[0]] if len(columns) == 1 and self.headings else ""
        return cell_values(text.split("\n"), self.lines, label).reshape(block.shape)

    def complete(self, columns: Sequence[int]) -> Array:
        """Return these columns as an array of rows × columns, or raise `InputError` if a value is
        absent."""
        values = self.numbers(columns)
        absent = np.argwhere(np.isnan(values))
        if len(absent):
            row, column = absent[0][0], columns[absent[0][1]]
            raise InputError(
                f"line {self.lines[row]}: {quoted(self.cells[row, column])} in column {column + 1} "
                "is absent or not finite. Give it a number, or remove the line."
            )
        return values

    @cached_property
    def _marks_anywhere(self) -> list[str]:
        """The marks, of "." and ",", that some cell of the whole table proves to be decimal."""
        return list(_decimal_marks("\n".join(self.cells.ravel().tolist())))

    def _decimal_mark(self, text: str) -> str:
        """Return the decimal mark, "." or ",", of the cells in `text`, which has one on each line.

        1,500 and 1.500 may each be 1500 or 1.5. Other numbers in the table, or its delimiter,
        usually decide that. If they do not, this raises `InputError`.
        """
        if "," not in text and "." not in text:
            return "."
        proved = next(_decimal_marks(text), None)
        if proved or len(self._marks_anywhere) == 1:
            return proved or self._marks_anywhere[0]
        doubtful = re.search(rf"(?m)^{_THOUSANDS.format('.,')}$", text)
        if not doubtful or ("," not in text and self.delimiter != ";"):
            return "."
        if self.delimiter == ";" and "." not in text:
            return ","
        raise InputError(
            f"{quoted(doubtful[0])} could have a decimal mark or a thousands separator. Write the "
            'numbers so that it is clear; or for a profile or a model, give `decimal: ","` or ".".'
        )


def _decimal_marks(text: str) -> Iterator[str]:
    """Yield each of "." and "," that some cell proves to be decimal. `text` has one cell per
    line."""
    return (mark for mark in ".," if mark in text and _DECIMAL[mark].search(text))


def read_table(
    text: str,
    known: Collection[str] = (),
    request: Request | None = None,
    may_be_one_column: bool = False,
) -> TextTable:
    """Read delimited text as people, spreadsheets, R, pandas and instruments save it.

    `known` holds the names that mark a header, in lower case. With `may_be_one_column`, lines
    such as `0,5` hold one number. `request` gives the decimal mark and the limit of size.
    """
    # A line end inside a quoted cell moves to the end of its row, so that line numbers stay right.
    if '"' in text:
        text = _WRAPPED_ROW.sub(lambda x: x[0].replace("\n", " ") + "\n" * x[0].count("\n"), text)
    if " + " in text or " - " in text:
        text = _SPACED_COMPLEX.sub(r"\1", text)
    lines = text.split("\n")
    header = find_header(lines, known, may_be_one_column)
    delimiter, decimal = header.delimiter, request.decimal if request else None
    rows = [bare_row(line, delimiter) for line in lines[header.first_row :]]
    line_numbers = [number for number, row in enumerate(rows, header.first_row + 1) if row]
    rows = list(filter(None, rows))
    if not rows:
        raise InputError("there are no rows under its header. It may be cut off; copy it again.")

    titles = [x for x in lines[: header.first_row - bool(header.headings)] if bare_row(x, " ")]
    notes = [f"skipped {len(titles)} line(s) above the table"] if titles else []
    headings, first = header.headings, split_cells(rows[0], delimiter)
    if headings and len(rows) > 1 and is_units_row(first, split_cells(rows[1], delimiter)):
        units = [cell.strip("()[]-–") for cell in first] + [""] * len(headings)
        headings = [
            Heading(x.name, x.unit or unit) for x, unit in zip(headings, units, strict=False)
        ]
        del rows[0], line_numbers[0]
    while len(rows) > 1 and any(map(_SUMMARY.fullmatch, split_cells(rows[-1], delimiter))):
        notes.append(f"left out line {line_numbers.pop()}, which sums up the others")
        rows.pop()

    if request:
        request.check_dense((len(rows), len(row_cells(rows[0], delimiter))))
    if _has_row_names(rows, header):
        headings = [Heading(""), *headings]
    needed = max((j for j, (name, _) in enumerate(headings, 1) if name in known), default=1)
    width = len(headings) or len(row_cells(rows[0], delimiter))
    cells = as_cells(rows, line_numbers, delimiter, range(needed, width + 1), decimal)
    return TextTable(cells, line_numbers, headings, delimiter, decimal, notes)


def _has_row_names(rows: list[str], header: Header) -> bool:
    """Return whether each row starts with a name or a count that has no heading, as R writes
    them."""
    if not header.headings or len(row_cells(rows[0], header.delimiter)) != len(header.headings) + 1:
        return False
    is_counted = all(re.match(rf"{count}\b", row) for count, row in enumerate(rows, 1))
    return is_counted or all(re.match(r'"[^"]*"[\s,;]+[^"\s]', row) for row in rows)


def as_cells(
    rows: list[str], lines: list[int], delimiter: str, widths: range, decimal: str | None
) -> Array:
    """Split rows into an array of rows × columns: of floats if all are plain numbers, else of text.

    `lines` has each row's line number. `widths` has the counts of cells that a row may have, and
    any other raises `InputError`. `decimal` is the decimal mark, or None if it is not known.
    """
    width = widths[-1]
    plain = _with_decimal_points(rows, delimiter, decimal)
    if plain:
        with suppress(ValueError):
            values = np.loadtxt(
                plain, comments=None, delimiter=delimiter.strip(" ") or None, ndmin=2
            )
            if values.shape == (len(rows), width):
                return values
    split = [split_cells(row, delimiter) for row in rows]
    cells = np.array([x if len(x) == width else (x + [""] * width)[:width] for x in split], object)
    # A row may stop short of remarks, but not of numbers: any of its cells may be the lost one.
    needed = width
    while needed > widths[0] and delimiter != " " and not any(map(is_number, cells[:, needed - 1])):
        needed -= 1
    for line, row in zip(lines, split, strict=True):
        if len(row) < needed or any(row[width:]):
            raise InputError(
                f"line {line}: {len(row)} values in a table of {width} columns. The file may "
                "be cut off. Give each row one value a column; with decimal commas, separate the "
                "columns by semicolons."
            )
    return cells


def _with_decimal_points(rows: list[str], delimiter: str, decimal: str | None) -> list[str]:
    """Return the rows with decimal points, for NumPy's fast parser.

    The result is empty if the decimal mark is unclear, and must be worked out for each column.
    """
    first_cells = "\n".join(rows[:: len(rows) // 5 + 1]).replace(delimiter, "\n")
    decimal = decimal or "".join(_decimal_marks(first_cells))
    if decimal == "," != delimiter and not any("." in row for row in rows):
        return [row.replace(",", ".") for row in rows]
    return rows if decimal == "." or (not decimal and delimiter != ";") else []
