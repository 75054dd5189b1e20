"""LAS 1.2, 2.0 and 3.0 well logs.

lasio parses the header's lines. It does not read the rows, because it reshapes or drops them in
wrapped files, in LAS 3.0, and wherever they do not match the curves.
"""

import math
import re
from dataclasses import dataclass, field

import numpy as np

from rkfd.arrays import Array
from rkfd.exceptions import InputError
from rkfd.formats.cells import is_cut_off, split_cells
from rkfd.formats.delimited import TextTable, as_cells
from rkfd.formats.headings import Heading
from rkfd.formats.table import Column, Table, choose, columns_of
from rkfd.formats.units import is_unit, length_unit, speed_unit

_RUN_ON = re.compile(r"(?<=\d)-(?=[\d.])")  # a fixed-width field that a sign has filled
_REMARK = re.compile(r'(?<!1\.)(?<![,\t])#(?!N/A)[^"]*$|(?<=[,\t])# [^"]*$')
# A log ends early if it misses its STOP by this share of its length, or by this many steps.
SHORT_SHARE, SHORT_STEPS = 0.02, 0.75


@dataclass
class _Section:
    """One `~` section of a LAS file, with its lines by their numbers."""

    title: str  # in lower case
    lines: dict[int, str] = field(default_factory=dict)

    @property
    def kind(self) -> str:
        """What the section holds: "well", "definition", "data", "parameter" or "other".

        LAS 3.0 names its sections in full, and the earlier versions by one letter.
        """
        ending = re.match(r"[^\s|\[]*_(definition|data|parameter)\b", self.title)
        letters = {"v": "well", "w": "well", "c": "definition", "a": "data"}
        return ending[1] if ending else letters.get(self.title[0], "other")

    @property
    def data_set(self) -> str:
        """The name that links a LAS 3.0 data section to its curves.

        It is "log" in earlier versions.
        """
        name = re.sub(r"_(definition|data)", "", self.title.rpartition("|")[2].split()[0])
        return name if re.search("_(definition|data)", self.title) else "log"

    def items(self) -> list[tuple[Heading, str]]:
        """Return each header line as (its name and unit, its value). Lines of prose are left
        out."""
        from lasio.reader import read_header_line

        items = []
        for line in self.lines.values():
            if re.match(r"[^.:]*\..*:|\S+\s*\.|\w+\s*:", line):
                item = read_header_line(line, section_name="Curves")
                name, unit = item["name"].lower(), item["unit"]
                # A space may have split the unit, and a tenth of an inch starts with a dot.
                spellings = (x.strip("[]()") for x in (unit + item["value"], unit, f".{unit}"))
                unit = next(filter(is_unit, spellings), unit.strip("[]()."))
                items.append((Heading(name.rstrip(". "), unit), item["value"]))
        return items


def read(text: str, number: int | None) -> Table:
    """Read a LAS file's text as a table of curves, with NaN for its NULL value.

    `number` chooses, from 1, among the logs that have a sonic curve.
    """
    sections = [_Section("other")]
    for line_number, line in enumerate(text.split("\n"), 1):
        initial = line.lstrip()[:1]
        if initial == "~":
            sections.append(_Section(line.strip("~ \t").lower() or "other"))
        elif initial not in "#":
            sections[-1].lines[line_number] = line.strip(" ")
    curves, data, header = choose(_logs(sections), number)
    settings = {name: value for (name, _), value in header}
    index, stated = curves[0], next((x.unit for x, _ in header if x.name == "strt"), "")
    doubts = {}
    if length_unit(index.unit) and length_unit(stated) not in (None, length_unit(index.unit)):
        doubts["depth_unit"] = (
            f"{index.name} is in {index.unit}, and STRT in {stated}. Give `depth_unit`"
        )
    table = _rows(data, [Heading(index.name, index.unit or stated), *curves[1:]], settings)
    start, stop, null = (_number(settings.get(key, "")) for key in ("strt", "stop", "null"))

    def without_null(column: Column) -> Column:
        def read() -> Array:
            values = column.read()
            return np.where(values == null, np.nan, values)

        return Column(column.name, column.unit, read)

    last = [_number(str(cell)) for cell in table.cells[-2:, 0]]
    warnings = []
    if stop != null and min(start, stop) <= last[-1] <= max(start, stop):
        allowed = min(SHORT_STEPS * abs(last[-1] - last[0]), SHORT_SHARE * abs(stop - start))
        if abs(stop - last[-1]) > allowed:
            warnings.append(f"the log ends at {last[-1]:g}, and its header says {stop:g}.")
    cut_off = data is sections[-1] and is_cut_off(text, table.delimiter)
    columns = list(map(without_null, columns_of(table)))
    return Table(columns, table.lines, [], warnings, doubts, cut_off, indexed=True)


def _logs(
    sections: list[_Section],
) -> list[tuple[list[Heading], _Section, list[tuple[Heading, str]]]]:
    """Return (curves, data section, well items) for each log that has a curve of speed or slowness.

    If none has one, the list holds the first log.
    """
    logs, curves, header = [], {}, {}
    for section in sections:
        if section.kind == "well":
            header.update({item[0].name: item for item in section.items()})
        elif section.kind == "definition":
            curves[section.data_set] = [curve for curve, _ in section.items()]
        elif section.kind == "data" and section.lines and curves.get(section.data_set):
            logs.append((curves[section.data_set], section, list(header.values())))
    if not logs:
        raise InputError("has no curves with data, so it is not a whole LAS file. Copy it again.")
    return [log for log in logs if any(speed_unit(unit) for _, unit in log[0])] or logs[:1]


def _rows(data: _Section, curves: list[Heading], settings: dict[str, str]) -> TextTable:
    """Split a data section into one column for each curve, joining any wrapped rows.

    `settings` has the header's values by name, such as "wrap" and "dlm".
    """
    lines = list(data.lines)
    rows = [_REMARK.sub("", row) if "#" in row else row for row in data.lines.values()]
    delimiter = {"COMMA": ",", "TAB": "\t"}.get(settings.get("dlm", "").upper(), " ")
    if "." in rows[0] and len(rows[0].split(",")) == len(curves) > 1:
        delimiter = ","
    if delimiter != ",":
        rows = [row.replace(",", ".") for row in rows]
    if settings.get("wrap", "").upper().startswith("Y"):
        wrapped, rows, lines, count = zip(lines, rows, strict=True), [], [], len(curves)
        for line, part in wrapped:
            if count >= len(curves):
                rows.append(part)
                lines.append(line)
                count = 0
            else:
                rows[-1] += delimiter + part
            count += len(split_cells(_RUN_ON.sub(" -", part) if "-" in part else part, delimiter))
    for index, row in enumerate(rows):
        if "-" in row and delimiter == " " and len(row.split()) < len(curves):
            rows[index] = _RUN_ON.sub(" -", row)
    cells = as_cells(rows, lines, delimiter, range(len(curves), len(curves) + 1), decimal=".")
    return TextTable(cells, lines, curves, delimiter)


def _number(text: str) -> float:
    """Return the number at the start of a header's value, or NaN if there is none."""
    try:
        return float(text.replace(",", ".").split()[0])
    except (ValueError, IndexError):
        return math.nan
