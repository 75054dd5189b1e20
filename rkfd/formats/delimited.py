"""Delimited text with named columns, as people and spreadsheets save it."""

import math
import re
from collections.abc import Collection
from functools import partial

import numpy as np

from rkfd.arrays import Array
from rkfd.exceptions import InputError
from rkfd.formats.columns import NAMES, Column, Table, length_unit, speed_unit
from rkfd.formats.numbers import NotANumber, parse_number, quoted
from rkfd.formats.text import split_cells, without_comment

DELIMITERS = "\t;,| "
_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "–"}
_GROUPED = {
    mark: re.compile(rf"[-+−]?[1-9][0-9]{{0,2}}(\{mark}[0-9]{{3}})+([.,][0-9]*)?") for mark in ".,"
}
_SPACED = re.compile(r"[-+−]?[1-9][0-9]{0,2}([ '’][0-9]{3})+([.,][0-9]*)?")


def parse_delimited(text: str, name: str, wanted: Collection[str], decimal: str | None) -> Table:
    """`wanted` holds column names that the user chose, in lower case."""
    lines = text.split("\n")
    known = {*wanted, *(alias for aliases in NAMES.values() for alias in aliases)}
    start, delimiter, headings = _find_header(lines, name, known)
    titles = [line for line in lines[:start] if line.strip(DELIMITERS) and not line.startswith("#")]
    notes = [f"skipped {len(titles)} line(s) above the header"] if titles else []

    numbers: list[int] = []
    rows: list[list[str]] = []
    for number, line in enumerate(lines[start + 1 :], start + 2):
        line = without_comment(line)
        if line.lstrip().startswith("%") or not line.strip(' \t;,|"-='):
            continue
        cells = split_cells(line, delimiter)
        if not rows and _are_units(cells):
            units = cells + [""] * len(headings)
            headings = [
                (h, old or unit.strip("()[]"))
                for (h, old), unit in zip(headings, units, strict=False)
            ]
            continue
        if any(cells[len(headings) :]) or (delimiter == " " and len(cells) < len(headings)):
            raise InputError(
                f"{name}, line {number}: {len(cells)} values under {len(headings)} headings. "
                "Give each row one value a column; with decimal commas, separate them by "
                "semicolons."
            )
        numbers.append(number)
        rows.append((cells + [""] * len(headings))[: len(headings)])
    if not rows:
        raise InputError(f"{name}: there are no rows under the header on line {start + 1}.")

    cells_of = list(zip(*rows, strict=True))
    used = [
        cells for (heading, _), cells in zip(headings, cells_of, strict=True) if heading in known
    ]
    decimal = decimal or _decimal_mark([cell for cells in used for cell in cells], delimiter, name)
    if decimal == ",":
        notes.append("read commas as decimal marks")
    columns = [
        Column(heading, unit, partial(_values, cells, decimal, numbers, name, heading))
        for (heading, unit), cells in zip(headings, cells_of, strict=True)
    ]
    return Table([column for column in columns if column.name], numbers, notes)


def _find_header(
    lines: list[str], name: str, known: set[str]
) -> tuple[int, str, list[tuple[str, str]]]:
    """The last line before the numbers that names two known columns; a title may name some too."""
    best = None
    for index, line in enumerate(lines[:1000]):
        found = []
        for delimiter in DELIMITERS:
            bare = line.lstrip("#% ")[:100_000]
            # Between spaces, a unit in brackets belongs to the word before it.
            cells = split_cells(
                re.sub(r"\s+(?=[(\[])", "", bare) if delimiter == " " else bare, delimiter
            )
            headings = [_heading(cell, known) for cell in cells]
            count = len({heading for heading, _ in headings} & known)
            found.append((count, -DELIMITERS.index(delimiter), delimiter, headings))
        count, _, delimiter, headings = max(found)
        if count >= 2:
            if (
                best is None
                or not line.lstrip().startswith("#")
                or lines[best[0]].lstrip().startswith("#")
            ):
                best = index, delimiter, headings
        elif best and re.fullmatch(r"[-+−0-9.,;|eEdD\s\"]*[0-9][-+−0-9.,;|eEdD\s\"]*", line[:200]):
            break
    if best is None:
        raise InputError(
            f"{name}: no line names the columns `depth` and `velocity`. Add such a header, or name "
            "yours in the config, as in profile: {depth: Tiefe, velocity: Vp}."
        )
    return best


def _heading(cell: str, known: set[str]) -> tuple[str, str]:
    """`Velocity (m/s)`, `velocity [m/s]` and `velocity_m_s` all give a name and a unit."""
    text = cell.strip("'").lower()
    if text in known:
        return text, ""
    if bracketed := re.fullmatch(r"([^(\[]*)[(\[]([^)\]]*)[)\]]", text):
        return bracketed[1].strip(" _"), bracketed[2].strip()
    name, *rest = re.split(r"[_ ,/]+(?:in )?", text, maxsplit=1)
    if (
        rest
        and name in known
        and (length_unit(rest[0]) or speed_unit(rest[0]) or re.match(r"k?g[_/ ]?[cm]", rest[0]))
    ):
        return name, rest[0]
    return text, ""


def _are_units(cells: list[str]) -> bool:
    return any(length_unit(cell.strip("()[]")) or speed_unit(cell.strip("()[]")) for cell in cells)


def _decimal_mark(cells: list[str], delimiter: str, name: str) -> str:
    """1,500 and 1.500 may each be 1500 or 1.5; the other numbers in the table usually tell."""
    marked = {mark: [cell for cell in cells if mark in cell] for mark in ".,"}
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
    grouping = ".,".replace(decimal, "")
    values = np.empty(len(cells))
    for row, cell in enumerate(cells):
        plain = cell
        if grouping in cell and _GROUPED[grouping].fullmatch(cell):
            plain = cell.replace(grouping, "")
        elif _SPACED.fullmatch(cell):
            plain = re.sub(r"[ '’]", "", cell)
        try:
            if grouping in plain:
                raise NotANumber(f"does not use the table's decimal mark, `{decimal}`. Mend it.")
            value = math.nan if cell.lower() in _MISSING else parse_number(plain.replace(",", "."))
            if isinstance(value, complex):
                raise NotANumber("is complex. Give loss in a `q` column.")
        except NotANumber as cause:
            raise InputError(
                f"{name}, line {lines[row]}: {heading}: {quoted(cell)} {cause}"
            ) from None
        values[row] = value
    return values
