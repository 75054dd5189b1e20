"""What every format of profile is read into."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rkfd.arrays import Array
from rkfd.exceptions import InputError
from rkfd.formats.numbers import NotANumber, parse_number, quoted

# How programs write a value that is not there, Windows' C library and Fortran included.
ABSENT = re.compile(
    r"(?i)|[-+]?(nan(q|\(ind\))?|inf(inity)?|1\.#(ind|inf|qnan|snan|io|j)0*)|\(?null\)?|none|n/?a"
    r"|#n/a|<na>|missing|[-–]+|\*+"
)


@dataclass(frozen=True)
class Column:
    name: str  # in lower case
    unit: str
    read: Callable[
        [], Array
    ]  # NaN where a value is absent. A column that is not used may hold text


@dataclass(frozen=True)
class Table:
    """The last fields hold what a format itself states about its rows."""

    columns: list[Column]
    lines: Sequence[int]  # of each row in the file
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    cut_off: bool = False  # the last value is shorter than the others, with no line end after it
    indexed: bool = False  # the first column is the depth, whatever its name
    power: int = 0  # of the complex slowness, if it is that which is linear between rows
    shear: bool = False  # whether S speeds are used unasked
    wall: str | None = None  # under the last row
    loss_per_hertz: bool = False  # the columns `1/qp` and `1/qs` are to be divided by the frequency


def cell_values(cells: Sequence[str], lines: Sequence[int], name: str, heading: str) -> Array:
    """Cells with decimal points, as numbers."""
    values = np.empty(len(cells))
    for row, cell in enumerate(cells):
        try:
            values[row] = float(cell) if "_" not in cell else math.nan
            if math.isfinite(values[row]):
                continue
        except ValueError:
            pass
        values[row] = real_or_absent(cell, f"{name}, line {lines[row]}: {heading}")
    return values


def real_or_absent(cell: str, place: str) -> float:
    try:
        value = math.nan if ABSENT.fullmatch(cell) else parse_number(cell)
        if isinstance(value, complex):
            raise NotANumber("is complex. Give loss in a `q` column.")
    except NotANumber as cause:
        raise InputError(f"{place}: {quoted(cell)} {cause}") from None
    return value


def elastic_columns(rows: Sequence[Any], first: str, unit: str, loss: str) -> list[Column]:
    """Depth or thickness, the P and S speeds, density, and Q or 1/Q of each wave."""
    names = first, "vp", "vs", "density", f"{loss}p", f"{loss}s"
    units = unit, f"{unit}/s", f"{unit}/s", "g/cm³", "", ""
    found = zip(names, units, np.transpose(rows), strict=False)
    return [Column(name, unit, values.copy) for name, unit, values in found]


def ends_mid_number(text: str, last_cells: Sequence[str]) -> bool:
    *others, last = last_cells
    return bool(others) and text.endswith(last) and 0 < len(last) < min(map(len, others))
