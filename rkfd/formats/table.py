"""What every format of profile is read into."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TypeVar

from rkfd.arrays import Array
from rkfd.exceptions import InputError
from rkfd.formats.delimited import TextTable

Part = TypeVar("Part")


@dataclass(frozen=True)
class Column:
    """One column of a profile's file, which is parsed only when `read` is called."""

    name: str  # in lower case
    unit: str
    read: Callable[[], Array]  # NaN marks an absent value. A column that is not read may hold text.


@dataclass(frozen=True)
class Table:
    """The columns of a profile's file, and what its format states about how to interpret them."""

    columns: list[Column]
    lines: Sequence[int]  # each row's line number in the file
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    # These describe what is ambiguous or not modelled, by the config key that would settle each.
    doubts: Mapping[str, str] = field(default_factory=dict)
    cut_off: bool = False  # The file seems to end inside its last value.
    indexed: bool = False  # The first column is the depth, whatever its name.
    power: int = 0  # Unless it is 0, this power of the complex slowness is linear between rows.
    shear: bool = False  # The S speeds are used even without `shear: true`.
    wall: str | None = None  # "dirichlet" or "neumann", if a wall lies under the last row
    loss_per_hertz: bool = False  # The columns `1/qp` and `1/qs` are to be divided by frequency.


def columns_of(table: TextTable) -> list[Column]:
    def read(index: int) -> Array:
        return table.numbers([index]).ravel()

    units = [unit for _, unit in table.headings] or [""] * len(table.names)
    return [Column(name, units[j], partial(read, j)) for j, name in enumerate(table.names)]


def elastic_columns(rows: Array, first: str, unit: str, loss: str) -> list[Column]:
    """Name the columns of an array of rows × (depth or thickness, vp, vs, density, two losses).

    `first` is the first column's name, and `unit` is the unit of length. `loss` is "q" or "1/q".
    Trailing columns may be missing.
    """
    names = first, "vp", "vs", "density", f"{loss}p", f"{loss}s"
    units = unit, f"{unit}/s", f"{unit}/s", "g/cm³", "", ""
    columns = zip(names, units, rows.T, strict=False)
    return [Column(name, unit, values.copy) for name, unit, values in columns]


def choose(profiles: Sequence[Part], number: int | None) -> Part:
    """Return the profile that the config's `number` picks, from 1. None needs there to be only
    one."""
    if number is None and len(profiles) > 1:
        raise InputError(f"it holds {len(profiles)} profiles. Choose one with `number`, from 1.")
    if number and number > len(profiles):
        raise InputError(f"it holds {len(profiles)} profile(s). Give a smaller `number`.")
    return profiles[(number or 1) - 1]
