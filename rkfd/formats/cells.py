"""Split lines of text into cells, with the `csv` module, and convert cells to numbers."""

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
COMPARED_ROWS = 8  # the last row is compared with this many above it, to see if it is cut off
# This many characters from the decimal mark on show a program's fixed format, and are not chance.
FIXED_FORMAT_CHARACTERS = 10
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
    """Return a table's row without its comment, array brackets or trailing separators.

    A line that is blank, a comment or a horizontal rule gives "".
    """
    line = _COMMENT.split(line, maxsplit=1)[0] if "#" in line else line
    line = line.lstrip(" [").rstrip(" ],;".replace(delimiter, "") + " ").replace("],", "")
    start = line.lstrip(" \t;,|\"'")
    is_rule = start.startswith(("---", "===", ":--", "+--")) and not start.strip(" \t;,|-=:+")
    if not start or is_rule or start.startswith(("%", "//")):
        return ""
    return line.replace(", ", " ") if delimiter == " " and '"' not in line else line


def split_cells(line: str, delimiter: str) -> list[str]:
    """Split a line into trimmed cells. A space as the delimiter stands for any run of blanks."""
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:  # A cell is past the module's limit of size.
        return [line]
    return list(map(str.strip, cells))


def row_cells(line: str, delimiter: str) -> list[str]:
    """Return the cells of a row, without its comment, brackets and trailing empty cells."""
    return split_cells(bare_row(line, delimiter).rstrip(delimiter + " "), delimiter)


def is_number(cell: str, grouped: bool = True) -> bool:
    """Return whether a cell is one number, with a decimal point or a decimal comma.

    With `grouped`, it may also have thousands separators.
    """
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
    """Return the number in a cell, or NaN if the cell is empty or a marker such as "N/A".

    The decimal mark must be a point. Any other text raises `NotANumber`.
    """
    try:
        return float(cell)
    except ValueError:
        return math.nan if ABSENT.fullmatch(cell) else parse_number(cell)


def cell_values(cells: Sequence[str], lines: Sequence[int], label: str = "") -> Array:
    """Convert cells to a flat array of numbers, with NaN for the absent ones.

    `cells` lists equally long rows in turn, and `lines` has each row's line number. A cell that is
    no number raises an `InputError` that names its line and the column's `label`.
    """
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
    """Return whether a table's text seems to be truncated inside its last number.

    That is so if no line end follows the number, and it is shorter than a fixed format above it.
    With `is_smooth`, the last column is known to vary smoothly. It is then enough that the number
    has lost its exponent, or a digit before the decimal mark.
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
    is_fixed = len(set(widths)) == 1 and len(widths) * widths[0] >= FIXED_FORMAT_CHARACTERS
    if last.endswith(".0") and (not is_fixed or last == "0.0"):  # as Python writes a whole number
        return False
    if last_width < min(widths) and (is_fixed or min(widths) >= FIXED_FORMAT_CHARACTERS):
        return True
    *digits, last_digits = (len(re.split("[.,ed]", cell)[0]) for cell in (*above, last))
    lost_exponent = "e" not in last and all("e" in cell for cell in above)
    return is_smooth and (lost_exponent or (last.isdigit() and last_digits < min(digits)))
