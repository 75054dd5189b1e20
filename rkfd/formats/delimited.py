"""Delimited text, as people, spreadsheets, R and CTD software save it."""

import re
from collections.abc import Collection
from functools import partial

from rkfd.arrays import Array
from rkfd.exceptions import InputError
from rkfd.formats.headings import DELIMITERS, Header, find_header
from rkfd.formats.numbers import quoted
from rkfd.formats.table import ABSENT, Column, Table, cell_values, ends_mid_number
from rkfd.formats.text import split_cells, without_comment
from rkfd.formats.units import is_unit

_GROUPED = {
    mark: re.compile(rf"[-+−]?[1-9][0-9]{{0,2}}(\{mark}[0-9]{{3}})+([.,][0-9]*)?") for mark in ".,"
}
_SUMMARY = re.compile(
    r"(?i)((grand|sub)[ -]?)?(totals?|totale|sum(me|a)?|somme|gesamt|mean|average|avg|min|max|Σ|"
    r"合计)"
    r"([ /:(].*)?"
)
_SPACED = re.compile(r"[-+−]?[1-9][0-9]{0,2}([ '’][0-9]{3})+([.,][0-9]*)?")


def parse_delimited(text: str, name: str, known: Collection[str], decimal: str | None) -> Table:
    """`known` holds the names that mark a header, in lower case; and columns' numbers."""
    lines = text.split("\n")
    header = find_header(lines, known)
    if header is None:
        raise InputError(
            f"{name}: there are no rows of numbers in its first lines. Check the file, and "
            "`format`."
        )
    titles = [
        line for line in lines[: header.line] if line.strip(DELIMITERS) and line[0] not in "#%*"
    ]
    notes = [f"skipped {len(titles)} line(s) above the table"] if titles else []
    headings, numbers, rows = _rows(lines, header, name)
    warnings = []
    while len(rows) > 1 and (label := next(filter(_SUMMARY.fullmatch, rows[-1]), None)):
        warnings.append(f"{name}: left out line {numbers[-1]}, whose {quoted(label)} is no layer.")
        del rows[-1], numbers[-1]
    if _has_row_names(lines, numbers, rows, len(headings)):
        headings = [("", ""), *headings]

    width = len(headings)
    cells_of = list(zip(*((row + [""] * width)[:width] for row in rows), strict=True))
    # A row may stop short of remarks, but not of numbers: any of its cells may be the lost one.
    counts = [j + 1 for j in range(width) if headings[j][0] in known or _is_numeric(cells_of[j])]
    needed = max(counts, default=0)
    for number, row in zip(numbers, rows, strict=True):
        if any(row[width:]) or len(row) < (width if header.delimiter == " " else needed):
            raise InputError(
                f"{name}, line {number}: {len(row)} values under {width} headings "
                f"({', '.join(quoted(heading) for heading, _ in headings[:30])}). Give each row "
                "one "
                "value a column; with decimal commas, separate them by semicolons."
            )
    used = [
        cells
        for j, cells in enumerate(cells_of)
        if header.is_bare or {headings[j][0], str(j + 1)} & set(known)
    ]
    decimal = decimal or _decimal_mark(
        [cell for cells in used for cell in cells], header.delimiter, name
    )
    if decimal == ",":
        notes.append("read commas as decimal marks")
    columns = [
        Column(heading, unit, partial(_values, cells, decimal, numbers, name, heading))
        for (heading, unit), cells in zip(headings, cells_of, strict=True)
    ]
    return Table(columns, numbers, notes, warnings, cut_off=ends_mid_number(text, cells_of[-1]))


def _rows(
    lines: list[str], header: Header, name: str
) -> tuple[list[tuple[str, str]], list[int], list[list[str]]]:
    headings, numbers, rows = header.headings, list[int](), list[list[str]]()
    for number, line in enumerate(lines[header.first_row :], header.first_row + 1):
        line = without_comment(line)
        if line.lstrip().startswith(("%", "//")) or not line.strip(' \t;,|"-='):
            continue
        cells = split_cells(line, header.delimiter)
        if (
            not rows
            and any(is_unit(cell.strip("()[]")) for cell in cells)
            and not _is_numeric(cells)
        ):
            units = [cell.strip("()[]-–") for cell in cells] + [""] * len(headings)
            headings = [(h, old or unit) for (h, old), unit in zip(headings, units, strict=False)]
            continue
        numbers.append(number)
        rows.append(cells)
    if not rows:
        raise InputError(f"{name}: there are no rows under the header on line {header.line + 1}.")
    return headings, numbers, rows


def _is_numeric(cells: Collection[str]) -> bool:
    return any(re.fullmatch(r"[-+−]?[0-9][0-9.,]*([eEdD][-+]?[0-9]+)?", cell) for cell in cells)


def _has_row_names(lines: list[str], numbers: list[int], rows: list[list[str]], width: int) -> bool:
    """R's write.table puts a quoted name or a count before each row, and no heading over them."""
    if any(len(row) != width + 1 for row in rows):
        return False
    counted = all(row[0] == str(count) for count, row in enumerate(rows, 1))
    return counted or all(
        re.match(r'"[^"]*"[\s,;]+[^"\s]', lines[number - 1]) for number in numbers
    )


def _decimal_mark(cells: list[str], delimiter: str, name: str) -> str:
    """1,500 and 1.500 may each be 1500 or 1.5; the other numbers in the table usually tell."""
    marked = {
        mark: [cell for cell in cells if mark in cell and not ABSENT.fullmatch(cell)]
        for mark in ".,"
    }
    proved = [mark for mark in ".," if not all(map(_GROUPED[mark].fullmatch, marked[mark]))]
    if len(proved) == 1:
        return proved[0]
    if not marked[","] and (delimiter != ";" or not marked["."]):
        return "."
    if not proved and delimiter == ";" and not marked["."]:
        return ","
    example = (marked[","] or marked["."])[0]
    raise InputError(
        f"{name}: {quoted(example)} could have a decimal comma or point, or a thousands separator. "
        'Write the numbers one way, or say which in the config: profile: {decimal: ","} or ".".'
    )


def _values(
    cells: tuple[str, ...], decimal: str, lines: list[int], name: str, heading: str
) -> Array:
    grouping, plain = ".,".replace(decimal, ""), []
    for cell, line in zip(cells, lines, strict=True):
        if grouping in cell and _GROUPED[grouping].fullmatch(cell):
            cell = cell.replace(grouping, "")
        elif _SPACED.fullmatch(cell):
            cell = re.sub(r"[ '’]", "", cell)
        if grouping in cell and not ABSENT.fullmatch(cell):
            raise InputError(
                f"{name}, line {line}: {heading}: {quoted(cell)} does not use the table's decimal "
                f"mark, `{decimal}`. Mend it."
            )
        plain.append(cell.replace(",", "."))
    return cell_values(plain, lines, name, heading)
