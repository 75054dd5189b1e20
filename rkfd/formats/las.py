"""LAS 1.2, 2.0 and 3.0 well logs.

Not by lasio: it reshapes rows that do not match the curves, and only logs that it did. The tests
hold this reader to lasio on the files that both read.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from rkfd.arrays import Array
from rkfd.exceptions import InputError
from rkfd.formats.table import Column, Table, cell_values, ends_mid_number
from rkfd.formats.text import split_cells
from rkfd.formats.units import is_unit, length_unit, speed_unit

_ITEM = re.compile(r"([^.:]*)\.([^\s:]*)([^:]*)")
_RUN_ON = re.compile(r"(?<=[0-9])-(?=[0-9.])")  # a fixed-width field that a minus sign has filled
_REMARK = re.compile(r'(?<!1\.)(?<![,\t])#(?!N/A)[^"]*$|(?<=[,\t])# [^"]*$')
_DELIMITERS = {"COMMA": ",", "TAB": "\t"}
SHORT_SHARE = 0.02  # of the log: so much is never a rounded STOP, however coarse the rows
SHORT_BY = 0.75  # steps: a log that ends this far before its STOP ends early

Line = tuple[int, str]
Item = tuple[str, str, str]


@dataclass
class _Section:
    title: str
    lines: list[Line] = field(default_factory=list)

    @property
    def kind(self) -> str:
        """LAS 3.0 names its sections in full, and the earlier versions by one letter."""
        name = re.split(r"[\s|\[]", self.title)[0]
        if ending := re.search(r"_(definition|data|parameter)$", name):
            return ending[1]
        return {"v": "well", "w": "well", "c": "definition", "a": "data"}.get(name[:1], "other")

    @property
    def data_set(self) -> str:
        name = re.sub(r"_(definition|data)", "", self.title.rpartition("|")[2].split()[0])
        return name if re.search("_(definition|data)", self.title) else "log"

    def items(self, long_names: bool = False) -> list[Item]:
        """Name, unit and value. A line with neither a dot nor a colon is a remark."""
        found = []
        for _, line in self.lines:
            item = _ITEM.match(line)
            if item and (long_names or len(item[1].split()) <= (3 if ":" in line else 1)):
                unit, value = item[2], item[3].strip()
                # A space has split the unit, or stands before it.
                unit = _bare(unit + value if is_unit(_bare(unit + value)) else unit)
                found.append((item[1].strip().lower(), unit, value))
            elif re.match(r"\w+\s*:", line):
                found.append((line.partition(":")[0].strip().lower(), "", ""))
        return found


def _bare(unit: str) -> str:
    """Without brackets, a closing full stop, or the second dot after a name that ends in one."""
    unit = unit.rstrip(".").strip("[]()").rstrip(".")
    return unit if is_unit(unit) else unit.lstrip(".")


def recognises(text: str) -> bool:
    return bool(re.search(r"(?im)^ *~V", text[:5000]))


def parse_las(text: str, name: str) -> Table:
    sections = [_Section("other")]
    for number, line in enumerate(text.split("\n"), 1):
        if (bare := line.strip())[:1] == "~":
            sections.append(_Section(bare[1:].strip().lower() or "other"))
        elif bare and bare[0] != "#":
            sections[-1].lines.append(
                (number, _REMARK.sub("", line) if sections[-1].kind == "data" else bare)
            )
    well = {
        key: (unit, value) for s in sections if s.kind == "well" for key, unit, value in s.items()
    }
    definition, data, warnings = _log(sections, name)
    delimiter = _DELIMITERS.get(well.get("dlm", ("", ""))[1].upper(), " ")
    wrapped = well.get("wrap", ("", ""))[1].upper().startswith("Y")
    curves = definition.items()
    try:
        lines, rows = _rows(data.lines, len(curves), delimiter, wrapped, name)
    except InputError:  # what looked like a remark may be a curve with a long name
        if (curves := definition.items(long_names=True)) == definition.items():
            raise
        lines, rows = _rows(data.lines, len(curves), delimiter, wrapped, name)

    index, unit, _ = curves[0]
    stated = well.get("strt", ("", ""))[0]
    if length_unit(unit) and length_unit(stated) not in (None, length_unit(unit)):
        warnings.append(
            f"{name}: {index} is in {unit}, and STRT in {stated}. If {unit} is wrong, give "
            "`depth_unit`."
        )
    curves[0] = index, unit or stated, ""
    cells = list(zip(*rows, strict=True))
    start, stop, null = (_number(well.get(key, ("", ""))[1]) for key in ("strt", "stop", "null"))
    columns = [
        Column(curve, unit, partial(_values, column, lines, name, curve, null))
        for (curve, unit, _), column in zip(curves, cells, strict=True)
    ]
    last = [_number(cell) for cell in cells[0][-2:]]
    short = abs(stop - last[-1])
    rows_lost = short > SHORT_BY * abs(last[-1] - last[0])
    if (
        stop != null
        and min(start, stop) <= last[-1] <= max(start, stop)
        and (rows_lost or short > SHORT_SHARE * abs(stop - start))
    ):
        early = f"the log ends at {last[-1]:g}, and its header says {stop:g}"
        if rows_lost and data is sections[-1] and _ends_mid_row(text, cells[-1]):
            raise InputError(
                f"{name}, line {lines[-1]}: {early}. The file is cut off in mid-row; copy it "
                "again, or remove that row."
            )
        warnings.append(f"{name}: {early}. It may be cut off.")
    return Table(
        columns, lines, warnings=warnings, cut_off=ends_mid_number(text, cells[-1]), indexed=True
    )


def _ends_mid_row(text: str, last_cells: Sequence[str]) -> bool:
    """With no line end after it, the last value has fewer decimals than any before it."""
    *others, last = (len(cell.partition(".")[2]) + ("." in cell) for cell in last_cells)
    shorter = last < min(others, default=0) or ends_mid_number(text, last_cells)
    return shorter and text.endswith(last_cells[-1])


def _log(sections: list[_Section], name: str) -> tuple[_Section, _Section, list[str]]:
    """The curves and the data of the log; or of the first data set that has a sonic curve."""
    curves = {s.data_set: s for s in sections[::-1] if s.kind == "definition" and s.items()}
    sets = [s for s in sections if s.kind == "data" and s.lines and curves.get(s.data_set)]
    if not sets:
        raise InputError(
            f"{name}: not a whole LAS file: it has no curves with data. It may be cut off; copy it "
            "again."
        )
    sonic = [s for s in sets if any(speed_unit(unit) for _, unit, _ in curves[s.data_set].items())]
    chosen = (sonic or sets)[0]
    others = len(sonic) > 1 or sum(s.data_set == chosen.data_set for s in sets) > 1
    return (
        curves[chosen.data_set],
        chosen,
        [f"{name}: it holds several logs, and only the first is read."] * others,
    )


def _rows(
    data: list[Line], width: int, delimiter: str, wrapped: bool, name: str
) -> tuple[list[int], list[list[str]]]:
    first = data[0][1]
    if delimiter == " " and "," in first and len(first.split(",")) == width and "." in first:
        delimiter = ","
    lines: list[int] = []
    rows: list[list[str]] = []
    for number, line in data:
        cells = split_cells(line if delimiter == "," else line.replace(",", "."), delimiter)
        if delimiter == " " and (wrapped or len(cells) < width):
            cells = split_cells(_RUN_ON.sub(" -", line.replace(",", ".")), delimiter)
        if wrapped and rows and len(rows[-1]) < width:
            rows[-1] += cells
        else:
            lines.append(number)
            rows.append(cells)
    for number, row in zip(lines, rows, strict=True):
        if len(row) != width:
            cause = (
                "The file may be cut off; copy it again."
                if row is rows[-1]
                else "Mend the row or the list of curves; a date with a space in it counts twice."
            )
            raise InputError(
                f"{name}, line {number}: {len(row)} values under {width} curves, so no column can "
                f"be told. {cause}"
            )
    return lines, rows


def _number(text: str) -> float:
    try:
        return float(text.replace(",", ".").split()[0])
    except (ValueError, IndexError):
        return math.nan


def _values(cells: tuple[str, ...], lines: list[int], name: str, curve: str, null: float) -> Array:
    values = cell_values(cells, lines, name, curve)
    return np.where(values == null, np.nan, values)
