"""LAS 1.2, 2.0 and 3.0 well logs.

Not by lasio: it reshapes rows that do not match the curves, and only logs that it did.
"""

import math
import re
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
_DELIMITERS = {"COMMA": ",", "TAB": "\t"}
SHORT_SHARE = 0.02  # of the log: so much is never a rounded STOP, however coarse the rows
SHORT_BY = 0.75  # steps: a log that ends this far before its STOP ends early

Line = tuple[int, str]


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

    def items(self) -> list[tuple[str, str, str]]:
        """Name, unit and value. A line with neither a dot nor a colon is a remark."""
        found = []
        for _, line in self.lines:
            item = _ITEM.match(line)
            if item and len(item[1].split()) <= (3 if ":" in line else 1):
                unit, value = item[2], item[3].strip()
                # A space has split the unit, or stands before it.
                unit = f"{unit}{value}" if is_unit(f"{unit}{value}") else unit
                found.append((item[1].strip().lower(), unit, value))
            elif re.match(r"\w+\s*:", line):
                found.append((line.partition(":")[0].strip().lower(), "", ""))
        return found


def recognises(text: str) -> bool:
    return bool(re.search(r"(?im)^ *~V", text[:5000]))


def parse_las(text: str, name: str) -> Table:
    sections = [_Section("other")]
    for number, line in enumerate(text.split("\n"), 1):
        if (bare := line.strip())[:1] == "~":
            sections.append(_Section(bare[1:].strip().lower() or "other"))
        elif bare and bare[0] != "#":
            sections[-1].lines.append((number, line if sections[-1].kind == "data" else bare))
    well = {
        key: (unit, value) for s in sections if s.kind == "well" for key, unit, value in s.items()
    }
    curves, data, warnings = _log(sections, name)
    delimiter = _DELIMITERS.get(well.get("dlm", ("", ""))[1].upper(), " ")
    wrapped = well.get("wrap", ("", ""))[1].upper().startswith("Y")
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
        if rows_lost and data is sections[-1] and not text[-1].isspace():
            raise InputError(
                f"{name}, line {lines[-1]}: {early}. The file is cut off in mid-row; copy it "
                "again, or remove that row."
            )
        warnings.append(f"{name}: {early}. It may be cut off.")
    return Table(
        columns, lines, warnings=warnings, cut_off=ends_mid_number(text, cells[-1]), indexed=True
    )


def _log(
    sections: list[_Section], name: str
) -> tuple[list[tuple[str, str, str]], _Section, list[str]]:
    """The curves and the data of the log; or of the first data set that has a sonic curve."""
    curves = {s.data_set: s.items() for s in sections[::-1] if s.kind == "definition"}
    sets = [s for s in sections if s.kind == "data" and s.lines and curves.get(s.data_set)]
    if not sets:
        raise InputError(
            f"{name}: not a whole LAS file: it has no curves with data. It may be cut off; copy it "
            "again."
        )
    sonic = [s for s in sets if any(speed_unit(unit) for _, unit, _ in curves[s.data_set])]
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
