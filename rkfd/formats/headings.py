"""Where a delimited table starts, and what its columns are called."""

import re
from collections.abc import Collection
from dataclasses import dataclass

from rkfd.formats.table import ABSENT
from rkfd.formats.text import split_cells, without_comment
from rkfd.formats.units import is_unit

DELIMITERS = "\t;,| "
SEARCHED_LINES = 1000
LONGEST_HEADER = 100_000
_NUMBER = re.compile(r"[-+−]?[.,]?[0-9][0-9.,]*([eEdD][-+−]?[0-9]+)?")
_FULL_WIDTH = str.maketrans("（）［］", "()[]")
_SEA_BIRD = re.compile(r"# name \d+ = [^:]*: *(.*)")

Heading = tuple[str, str]  # a name and a unit


@dataclass(frozen=True)
class Header:
    line: int  # from 0
    first_row: int
    delimiter: str  # of the rows
    headings: list[Heading]
    is_bare: bool = False  # there is no header, and the columns' numbers stand in


def find_header(lines: list[str], known: Collection[str]) -> Header | None:
    """The last line before the numbers that names two known columns; a title may name some too."""
    lines = lines[:SEARCHED_LINES]
    listed = [_heading(found[1], known) for line in lines if (found := _SEA_BIRD.match(line))]
    if listed and "*END*" in lines:
        return Header(0, lines.index("*END*") + 1, " ", listed)
    best, numbers = None, []
    for index, line in enumerate(lines):
        count, delimiter, headings = _best_split(line, known)
        if count >= 2:
            if best is None or not _is_comment(line) or _is_comment(lines[best.line]):
                best = Header(index, index + 1, delimiter, headings)
        elif row := _numeric_split(line):
            numbers.append((index, *row))
            if best:
                # Some programs separate the headings in another way than the rows.
                same = best.delimiter in DELIMITERS and len(split_cells(line, best.delimiter)) > 1
                return best if same else Header(best.line, best.first_row, row[0], best.headings)
    return best or (_unnamed(lines, *numbers[0], known) if numbers else None)


def _unnamed(
    lines: list[str], first: int, delimiter: str, width: int, known: Collection[str]
) -> Header:
    """No line names two known columns, but one of the right width may head the numbers."""
    for index in range(first - 1, max(first - 3, -1), -1):
        headings = _split(lines[index], delimiter, known)
        names = {name for name, _ in headings}
        is_header = not _is_comment(lines[index]) or names & set(known)
        if len(headings) == width and is_header and not all(map(is_unit, names)) and any(names):
            return Header(index, index + 1, delimiter, headings)
    return Header(first, first, delimiter, [(str(j + 1), "") for j in range(width)], is_bare=True)


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith(("#", "%", "//"))


def _numeric_split(line: str) -> tuple[str, int] | None:
    """The delimiter and the width of a row that is mostly numbers."""
    line = without_comment(line[:LONGEST_HEADER]).strip()
    if not line or _is_comment(line):
        return None
    spaced = re.fullmatch(r"[^ ,]+(,[0-9]+)?( +[^ ,]+(,[0-9]+)?)+", line)  # with decimal commas
    for delimiter in DELIMITERS.replace(",", "") if spaced else DELIMITERS:
        cells = split_cells(line.rstrip(delimiter), delimiter)
        numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)
        absent = sum(bool(ABSENT.fullmatch(cell)) for cell in cells if cell)
        if numbers and numbers + absent >= max(2, len(cells) / 2) and not line.startswith("("):
            return delimiter, len(cells)
    return None


def _best_split(line: str, known: Collection[str]) -> tuple[int, str, list[Heading]]:
    found = []
    for rank, delimiter in enumerate([*DELIMITERS[:-1], " - ", " "]):
        headings = _split(line, delimiter, known) if delimiter in line or delimiter == " " else []
        names = {name for name, _ in headings if not name.isdigit()}
        found.append((len(names & set(known)), -rank, delimiter, headings))
    count, _, delimiter, headings = max(found)
    return count, delimiter, headings


def _split(line: str, delimiter: str, known: Collection[str]) -> list[Heading]:
    bare = line.lstrip("#%/ ")[:LONGEST_HEADER]
    if len(delimiter) > 1:
        return [_heading(cell, known) for cell in bare.split(delimiter)]
    if delimiter == " " and '"' not in bare:  # a unit in brackets belongs to the word before it
        bare = re.sub(r"(?i)\b(sound) +(speed|velocity)", r"\1_\2", bare)
        bare = re.sub(
            r"\s*([(\[][^()\[\]]{0,60}[)\]])", lambda unit: unit[1].replace(" ", "_"), bare
        )
    return [_heading(cell, known) for cell in split_cells(bare, delimiter)]


def _heading(cell: str, known: Collection[str]) -> Heading:
    """`Sound speed (m/s)`, `sound_speed_m_s` and R's `Sound.speed..m.s.` all give the same."""
    text = cell.strip().strip("'").lower().translate(_FULL_WIDTH)
    if text in known:
        return text, ""
    bracketed = re.fullmatch(r"([^(\[]*)[(\[]([^)\]]*)[)\]]", text) or re.fullmatch(
        r"(.*?)\.\.(.*?)\.?", text
    )
    name, unit = (bracketed[1].strip(" _"), bracketed[2].strip(" -–")) if bracketed else (text, "")
    words = re.split(r"[_ .,/-]+", name)
    if name not in known:
        for count in range(min(len(words), 4), 0, -1):
            rest = " ".join(words[count:]).removeprefix("in ")
            if " ".join(words[:count]) in known and (not rest or (not unit and is_unit(rest))):
                return " ".join(words[:count]), unit or rest
    return name, unit
