"""Lines of text as cells, by the `csv` module, and cells as numbers."""

import csv
import math
import re
from collections.abc import Sequence

import numpy as np

from rkfd.arrays import Array
from rkfd.exceptions import InputError
from rkfd.formats.numbers import NotANumber, parse_number, quoted

# How programs write a value that is not there, Windows' C library and Fortran included.
ABSENT = re.compile(
    r"(?i)|[-+]?(nan(q|\(ind\))?|1\.#(ind|inf|qnan|snan|io|j)0*)|\(?null\)?|none|n/?a"
    r"|#n/a|<na>|missing|[-–]+|\*+"
)
COMPARED_ROWS = 8  # above the last one, to tell whether it is cut off
TELLING_DECIMALS = 10  # characters from the mark on: so many are a program's format, not chance
CUT_OFF = (
    "its last value is shorter than those above it, and no line end follows, so the file seems to "
    "be cut off. Copy it again; or if it is whole, end it with a line end."
)
_COMMENT = re.compile(r"(?:^|(?<=\s))#(?!N/A|DIV/0!|VALUE!|REF!|NUM!|NULL!|NAME\?|#+[,;\t])")
_GROUPED = re.compile(r"(?i)[-+−]?(inf|[.,]?\d[\d.,'’]*( \d{3}(?!\d)[\d.,]*)*([ed][-+−]?\d+)?)")


def is_comment(line: str) -> bool:
    line = line.lstrip()
    return line.startswith(("%", "//")) or bool(_COMMENT.match(line))


def bare_row(line: str, delimiter: str) -> str:
    """A row without its comment and the brackets of an array. It is empty for any other line."""
    line = _COMMENT.split(line, maxsplit=1)[0] if "#" in line else line
    line = line.lstrip(" [").rstrip(" ],;".replace(delimiter, "") + " ").replace("],", "")
    start = line.lstrip(" \t;,|\"'")
    is_rule = start.startswith(("---", "===", ":--", "+--")) and not start.strip(" \t;,|-=:+")
    if not start or is_rule or start.startswith(("%", "//")):
        return ""
    return line.replace(", ", " ") if delimiter == " " and '"' not in line else line


def split_cells(line: str, delimiter: str) -> list[str]:
    """A line as trimmed cells. A space as the delimiter stands for any run of blanks."""
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:  # A cell is past the module's limit of size.
        return [line]
    return list(map(str.strip, cells))


def row_cells(line: str, delimiter: str) -> list[str]:
    """The cells of a row, up to the last one that is filled."""
    return split_cells(bare_row(line, delimiter).rstrip(delimiter + " "), delimiter)


def is_number(cell: str, grouped: bool = True) -> bool:
    """Whether a cell is one number, with either decimal mark, and perhaps with its thousands."""
    if grouped and _GROUPED.fullmatch(cell):
        return True
    if cell[:1].isalpha():
        return False
    try:
        parse_number(cell.replace(",", "."))
    except NotANumber:
        return False
    return cell.count('"') <= 2


def cell_value(cell: str) -> float | complex:
    """The number in a cell that has a decimal point, or NaN if the cell marks it as absent."""
    try:
        return float(cell)
    except ValueError:
        return math.nan if ABSENT.fullmatch(cell) else parse_number(cell)


def cell_values(cells: Sequence[str], lines: Sequence[int], label: str = "") -> Array:
    """`cell_value` of each cell. The cells fill the rows that `lines` numbers, in order."""
    try:
        return np.array(cells, float)
    except ValueError:
        values = []
    for index, cell in enumerate(cells):
        try:
            values.append(cell_value(cell))
        except NotANumber as cause:
            line = lines[index * len(lines) // len(cells)]
            place = f"line {line}: {label}" if label else f"line {line}"
            raise InputError(f"{place}: {quoted(cell)} {cause}") from None
    return np.array(values)


def is_cut_off(text: str, delimiter: str, is_smooth: bool = True) -> bool:
    """Whether a table's text seems to end inside its last number.

    No line end follows that number, and it is shorter than a fixed format above it. In a column
    that varies smoothly, it is enough that it has lost its exponent or a digit before the mark.
    """
    if not re.fullmatch(r"[\d.eE+-]", text[-1:]):
        return False
    rows = [row_cells(line, delimiter) for line in text.rsplit("\n", COMPARED_ROWS + 1)[1:]]
    if len(rows) < 2 or not rows[-1] or not text.endswith(rows[-1][-1]):
        return False
    column = [row[-1].lstrip("+-−").lower() for row in rows if len(row) == len(rows[-1])]
    above, last = list(filter(is_number, column[:-1])), column[-1]
    if not above or last == "0" or not last[:1].isdigit():
        return False
    *widths, last_width = (len(re.sub(r"^\d*", "", cell)) for cell in (*above, last))
    is_fixed = len(set(widths)) == 1 and len(widths) * widths[0] >= TELLING_DECIMALS
    if last.endswith(".0") and (not is_fixed or last == "0.0"):  # as Python writes a whole number
        return False
    if last_width < min(widths) and (is_fixed or min(widths) >= TELLING_DECIMALS):
        return True
    *digits, last_digits = (len(re.split("[.,ed]", cell)[0]) for cell in (*above, last))
    lost_exponent = "e" not in last and all("e" in cell for cell in above)
    return is_smooth and (lost_exponent or (last.isdigit() and last_digits < min(digits)))
