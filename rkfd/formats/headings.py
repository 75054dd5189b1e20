"""Where a table of text starts, what separates its cells, and what its columns are called."""

import re
from collections import Counter
from collections.abc import Collection
from itertools import pairwise
from typing import NamedTuple

from rkfd.exceptions import InputError
from rkfd.formats.cells import ABSENT, is_comment, is_number, row_cells, split_cells
from rkfd.formats.units import is_unit

DELIMITERS = ("\t", ";", ",", "|", " ")
SEARCHED_LINES = 1000  # a header is sought in this many lines
SAMPLED_LINES = 25  # the rows' delimiter and width are judged from about this many lines
LONGEST_HEADER = 100_000  # characters
_WORD = re.compile(r"(?<![\w.])[^\W\d]")
_TWO_NUMBERS = re.compile(r"[-+−]?[\d.,]+([eEdD][-+]?\d+)?,?\s+[-+−]?\.?\d")
_SPACED_DECIMAL_COMMAS = re.compile(r"[^ ,]+(,\d[^ ,]*)?( +[^ ,]+(,\d[^ ,]*)?)+")
_MISTYPED_NUMBER = re.compile(r"(?i)#.*|[oli][.,\d]+|[\W\d].*\d.*|\d.*")
_SEA_BIRD = re.compile(r"# name \d+ = [^:]*: *(.*)")


class Heading(NamedTuple):
    name: str  # in lower case
    unit: str = ""


class Header(NamedTuple):
    first_row: int  # the index of the first line after the header
    delimiter: str  # of the rows
    headings: list[Heading]  # empty if the table has no header


class _RowForm(NamedTuple):
    """How a row splits: its delimiter, and how many numbers and cells that gives."""

    delimiter: str
    numbers: int
    cells: int


def find_header(lines: list[str], known: Collection[str], may_be_one_column: bool) -> Header:
    """Find where a table's rows start below any titles, with their delimiter and headings.

    `known` holds the column names that mark a header, in lower case. With `may_be_one_column`, a
    line such as `0,5` may be one number. Text without numbers raises `InputError`.
    """
    top = lines[:SEARCHED_LINES]
    if "*END*" in top and any(map(_SEA_BIRD.match, top)):
        listed = [heading(match[1], known) for match in map(_SEA_BIRD.match, top) if match]
        return Header(top.index("*END*") + 1, " ", listed)
    named = _named_header(top, known) if known else None
    body = lines[named.first_row :] if named else lines
    form = _usual_form(body, may_be_one_column and not named)
    if named and (not form or _is_header_of(named, lines[named.first_row - 1], form, known)):
        # Some programs separate the headings in another way than the rows.
        if named.delimiter == " ":
            is_shared = not form or form.delimiter == "\t"
        else:
            is_shared = any(named.delimiter in line for line in body[:SAMPLED_LINES])
        if is_shared and named.delimiter in DELIMITERS:
            return named
        return named._replace(delimiter=form.delimiter if form else " ")
    if not form:
        raise InputError("holds no numbers. Check that it is the right file.")
    first = next((index for index in range(len(lines)) if _is_row(lines, index, form)), 0)
    return _unnamed_header(lines, first, form.delimiter, known)


def _named_header(lines: list[str], known: Collection[str]) -> Header | None:
    """Return the header that names at least two `known` columns, or None if no line does.

    It is the last such line before the numbers, since a title may name two as well.
    """
    header = None
    for index, line in enumerate(lines):
        has_words = len(_WORD.findall(line, 0, LONGEST_HEADER)) > 1
        splits = {
            x: _split_headings(line, x, known) for x in (*DELIMITERS[:-1], " - ", " ") if has_words
        }
        counts = {x: len({name for name, _ in splits[x] if name in known}) for x in splits}
        if max(counts.values(), default=0) >= 2:
            if not header or not is_comment(line) or is_comment(lines[header.first_row - 1]):
                delimiter = max(counts, key=counts.__getitem__)
                header = Header(index + 1, delimiter, splits[delimiter])
        elif header:
            form = _row_form(line)
            if form and form.numbers >= max(2, form.cells / 2) and not line.startswith("("):
                break
    return header


def _is_header_of(header: Header, line: str, form: _RowForm, known: Collection[str]) -> bool:
    """Return whether `line`, which was parsed as `header`, heads rows of this form and is not
    prose."""
    return (
        header.delimiter != " "
        or len(header.headings) in (form.cells, form.cells - (not is_comment(line)))
        or all(name in known for name, _ in header.headings)
    )


def _usual_form(lines: list[str], may_be_one_column: bool) -> _RowForm | None:
    """Return the commonest way in which the lines split into numbers, or None if none has any.

    Only the lower half is sampled, since it has no titles. With `may_be_one_column`, a line such as
    `0,5` may be one number.
    """
    filled = [line for line in lines if re.search(r"\d", line) and not is_comment(line)]
    lower = filled[len(filled) // 2 :][::-1]
    sample = lower[:: len(lower) // SAMPLED_LINES + 1]
    if may_be_one_column and len(filled) > 1:
        top = (line[:200] for line in lines[:SAMPLED_LINES])
        has_two_headings = any(re.match(r'[\w"]*[^\W\d]\S*,\S|,', line) for line in top)
        are_numbers = (is_number(x.partition("#")[0], grouped=False) for x in sample)
        if not has_two_headings and all(are_numbers):
            return _RowForm("\t", 1, 1)
    forms = Counter(filter(None, map(_row_form, sample)))
    if not forms:
        return None
    form = max(forms, key=lambda form: (forms[form], form.cells))
    spaced = form._replace(delimiter=" ")  # A typist may mix tabs and spaces.
    is_mixed = form.delimiter == "\t" and spaced in map(_row_form, filled[:SAMPLED_LINES] + sample)
    return spaced if is_mixed else form


def _row_form(line: str) -> _RowForm | None:
    """Return how a line splits into cells, or None if it does not look like a row of numbers.

    The first delimiter is taken that gives a number, and leaves no two numbers in one cell.
    """
    line = line.partition(" #")[0].strip()
    line = line.removesuffix(";") if line.count(";") == 1 else line  # as a row of MATLAB ends
    delimiters = [x for x in DELIMITERS if x in line] or ["\t"]
    if "," in line and _SPACED_DECIMAL_COMMAS.fullmatch(line):
        delimiters.remove(",")
    for delimiter in delimiters:
        cells = row_cells(line, delimiter)
        others = [cell for cell in cells if cell and not is_number(cell)]
        if len(others) < sum(map(bool, cells)) and not any(map(_TWO_NUMBERS.match, others)):
            return _RowForm(delimiter, _count_numbers(cells), len(cells))
    return None


def _count_numbers(cells: list[str]) -> int:
    """Count the cells that hold a number, or a marker of an absent one such as "NaN"."""
    return sum(is_number(cell) or bool(ABSENT.fullmatch(cell)) for cell in cells if cell)


def _is_row(lines: list[str], index: int, form: _RowForm) -> bool:
    """Return whether `lines[index]` is a row of a table of this form, and not a title.

    A mistyped row counts as a row, so that it is reported and not skipped.
    """
    cells = row_cells(lines[index], form.delimiter)
    if not any(cells):
        return False
    numbers, first = _count_numbers(cells), next(filter(None, cells))
    if form.numbers == 1:
        is_under_title = index > 0 and any(row_cells(lines[index - 1], form.delimiter))
        has_word_before = is_under_title and re.fullmatch(r"[^\s:=]+ [-+]?[\d.]+", first)
        return bool(numbers or has_word_before or _MISTYPED_NUMBER.fullmatch(first))
    if is_number(first):
        return numbers >= 2
    line_form = _row_form(lines[index])
    if (
        line_form and line_form.numbers == line_form.cells == form.cells
    ):  # Its delimiter is mistyped.
        return True
    return len(cells) <= form.cells and numbers >= max(2, form.numbers / 2)


def _unnamed_header(lines: list[str], first: int, delimiter: str, known: Collection[str]) -> Header:
    """Find the header of a table in which no line names two known columns.

    `first` is the index of its first row of numbers. That row is the header if it holds the
    columns' coordinates. Otherwise one of the two lines above it may be, if it is as wide. Failing
    both, the result has no headings.
    """
    cells = row_cells(lines[first], delimiter)
    following = (row_cells(line, delimiter) for line in lines[first + 1 :][:SAMPLED_LINES])
    below = next((row for row in following if row and is_number(row[0])), [])
    if below:
        is_absent = cells[0] and ABSENT.fullmatch(cells[0]) and "".join(cells[1:2]).strip("0.,")
        has_corner = not is_number(cells[0]) and not is_absent
        labels = cells if has_corner else ["", *cells]
        if len(labels) == len(below) and _are_positions(labels[1:]):
            return Header(first + 1, delimiter, [Heading(x.lower()) for x in labels])
    header = Header(first, delimiter, [])
    above = [index for index in range(first) if lines[index].strip(" \t;,|#-=")]
    for index in above[:-3:-1]:
        headings = _split_headings(lines[index], delimiter, known)
        names = [name for name, _ in headings]
        is_known = any(name in known for name in names)
        is_wide = len(names) == len(cells) or (len(names) > len(cells) and delimiter != " ")
        is_wide = is_wide or (len(names) == len(cells) - 1 and lines[index].startswith('"'))
        is_named = is_known or (any(names) and all(names[1 : len(cells)]))
        if is_wide and is_named and (is_known or not is_comment(lines[index])):
            header = Header(index + 1, delimiter, headings)
            units = [name or unit for name, unit in headings]
            if not is_known and all(map(is_unit, units)):
                numbered = [Heading(str(j), unit) for j, unit in enumerate(units, 1)]
                header = header._replace(headings=numbered)
            if is_known or not any(map(is_unit, units)):
                break
    return header


def is_units_row(cells: list[str], below: list[str]) -> bool:
    """Return whether the `cells` under a header are units, given the cells of the row `below`."""
    words = [x for x, lower in zip(cells, below, strict=False) if is_number(lower)]
    if any(re.fullmatch(r"#.*|\W*\d.*|.*\s[-+]?[\d.]+", word) for word in words):
        return False
    units = [x for x in words if x in ("-", "–") or not ABSENT.fullmatch(x)]
    return bool(units) and (len(words) > 1 or is_unit(units[0]) or units[0][0] in "([")


def _are_positions(labels: list[str]) -> bool:
    """Return whether labels look like coordinates: strictly monotonic, and over two or starting at
    0."""
    try:
        places = [float(label.replace(",", ".")) for label in labels]
    except ValueError:
        return False
    directions = {(later > earlier) - (later < earlier) for earlier, later in pairwise(places)}
    return directions in ({1}, {-1}) and (len(places) > 2 or places[0] == 0)


def _split_headings(line: str, delimiter: str, known: Collection[str]) -> list[Heading]:
    """Split a header line into headings, after removing any comment mark."""
    line = line[:LONGEST_HEADER].lstrip("#%/ ").partition(" # ")[0]
    if delimiter == " " and '"' not in line:  # A unit in brackets belongs to the word before it.
        line = re.sub(r"(?i)\b(sound) +(speed|velocity)", r"\1_\2", line)
        line = re.sub(
            r"\s{0,20}([(\[][^()\[\]]{0,60}[)\]])", lambda x: x[1].replace(" ", "_"), line
        )
    cells = line.split(delimiter) if len(delimiter) > 1 else split_cells(line, delimiter)
    return [heading(cell, known) for cell in cells]


def heading(cell: str, known: Collection[str]) -> Heading:
    """Parse one header cell into a lower-case name and a unit, preferring the `known` names.

    `Sound speed (m/s)`, `sound_speed_m_s` and R's `Sound.speed..m.s.` all give the name "sound
    speed".
    """
    text = cell.strip().strip("'").lower().translate(str.maketrans("（）［］", "()[]"))
    if text in known:
        return Heading(text)
    bracketed = re.fullmatch(r"([^(\[]*)[(\[]([^)\]]*)[)\]]", text)
    bracketed = bracketed or re.fullmatch(r"(.*?)\.\.(.*?)\.?", text)
    name, unit = (bracketed[1].strip(" _"), bracketed[2].strip(" -–")) if bracketed else (text, "")
    words = re.split(r"[_ .,/-]+", name)
    if name not in known:
        for count in range(min(len(words), 4), 0, -1):
            rest = " ".join(words[count:]).removeprefix("in ")
            if " ".join(words[:count]) in known and (not rest or (not unit and is_unit(rest))):
                return Heading(" ".join(words[:count]), unit or rest)
    return Heading(name, unit)
