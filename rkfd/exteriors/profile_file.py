"""From the config's `profile` entry and its file to a profile that covers the range asked for."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rkfd import limits
from rkfd.arrays import Array
from rkfd.exceptions import InputError
from rkfd.exteriors.profile import Materials, Profile
from rkfd.formats.columns import (
    METRES,
    NAMES,
    SLOWNESS_NAMES,
    Column,
    Table,
    length_unit,
    speed_unit,
)
from rkfd.formats.delimited import parse_delimited
from rkfd.formats.earth_models import parse_las, parse_taup
from rkfd.formats.node import Node
from rkfd.formats.numbers import quoted
from rkfd.formats.text import read_text

KEYS = ("file", "top", "bottom", *NAMES, "unit", "velocity_unit", "decimal", "max_gap")
NULL = -999.0  # logs mark absent values with −999.25, −9999 and the like, whatever the header says


@dataclass(frozen=True, eq=False)
class ProfileRange:
    profile: Profile
    top: float
    bottom: float
    has_density: bool
    notes: list[str]
    warnings: list[str]
    has_shear: bool = False
    wall: str | None = None

    @property
    def below(self) -> Materials:
        return self.profile.just_below(np.array([self.bottom]))


def read_profile(entry: Node, fields: dict[str, Node], path: Path) -> ProfileRange:
    try:
        table = _read_table(path, fields)
    except InputError as error:
        fields["file"].fail(str(error))
    reader = _Reader(entry, fields, table, path)
    velocity = reader.velocity()
    covered = reader.depth[np.isfinite(velocity)]
    top, bottom = reader.range(covered)
    columns = {"velocity": reader.filled("velocity", velocity, top, bottom)}
    for role in ("density", "q"):
        if column := reader.column(role):
            columns[role] = reader.filled(role, reader.positive(column, role), top, bottom)

    inside = int(np.sum((reader.depth >= top) & (reader.depth <= bottom)))
    used = [reader.used[role] for role in NAMES if role == "depth" or columns.get(role) is not None]
    ignored = [column.name for column in table.columns if column not in used]
    described = ", ".join(f"{c.name} in {c.unit}" if c.unit else c.name for c in used)
    summary = [
        f"read {inside:,} of {len(reader.depth):,} rows",
        f"from {top:g} to {bottom:g} {reader.unit}".strip(),
        f"used {described}",
        *([f"ignored {', '.join(ignored)}"] if ignored else []),
        *table.notes,
        *reader.notes,
    ]
    density, speeds = columns.get("density"), columns["velocity"]
    assert speeds is not None
    profile = Profile(
        reader.depth, speeds, np.ones(len(speeds)) if density is None else density, columns.get("q")
    )
    notes = [f"{path.name}: {'; '.join(summary)}."]
    return ProfileRange(profile, top, bottom, density is not None, notes, reader.warnings)


def _read_table(path: Path, fields: dict[str, Node]) -> Table:
    text, suffix = read_text(path, limits.TABLE_BYTES), path.suffix.lower()
    if suffix == ".las" or re.search(r"(?im)^ *~V", text[:5000]):
        return parse_las(text, str(path))
    if suffix in (".tvel", ".nd"):
        return parse_taup(text, str(path), 2 if suffix == ".tvel" else 0)
    wanted = [fields[role].text().lower() for role in NAMES if role in fields]
    decimal = fields["decimal"].choice((".", ",")) if "decimal" in fields else None
    return parse_delimited(text, str(path), [name for name in wanted if name != "none"], decimal)


class _Reader:
    """Gives a table's columns in the config's unit, with depth ascending."""

    def __init__(self, entry: Node, fields: dict[str, Node], table: Table, path: Path) -> None:
        self.entry, self.fields, self.table, self.path = entry, fields, table, path
        self.used: dict[str, Column] = {}
        self.notes: list[str] = []
        self.warnings: list[str] = []
        column = self._required("depth")
        depth = self._values(column)
        own = length_unit(column.unit)
        self.unit = fields["unit"].choice(METRES) if "unit" in fields else own or ""
        if self.unit and not own:
            fields["unit"].fail(f"{path} does not state the unit of its depths. Remove `unit`.")
        depth *= METRES[own] / METRES[self.unit] if own else 1
        bad = np.flatnonzero(~(np.abs(depth) < 1e30))
        if len(bad):
            self._fail_at(bad[0], "the depth is missing or not finite. Mend or remove the row.")
        if len(depth) < 2 or depth[0] == depth[-1]:
            entry.fail(f"{path} needs rows at two depths at least. For one layer, use `layers`.")
        self._order = np.arange(len(depth))[:: 1 if depth[-1] > depth[0] else -1]
        self.depth = depth[self._order]
        turns = np.flatnonzero(np.diff(self.depth) < 0)
        if len(turns):
            row = max(self._order[turns[0] : turns[0] + 2])
            self._fail_at(row, f"the depth {depth[row]:g} is out of order. Sort the rows by depth.")

    def column(self, role: str) -> Column | None:
        names: tuple[str, ...] = NAMES[role]
        if role in self.fields:
            names = (self.fields[role].text().lower(),)
            if names == ("none",) and role in ("density", "q"):
                return None
        elif role == "q" and self.used["velocity"].name == "vs":
            names = ("qs", "q")
        for name in names:
            # lasio numbers curves that share a name: DT:1, DT:2.
            found = [c for c in self.table.columns if name in (c.name, c.name.partition(":")[0])]
            if len(found) > 1:
                self.entry.fail(
                    f"{self.path} has {len(found)} columns named {quoted(name)}. Rename all but "
                    f"one, or choose with `{role}: NAME` from {self._names()}."
                )
            if found:
                self.used[role] = found[0]
                return found[0]
        if role in self.fields:
            self.fields[role].fail(f"{self.path} has no such column. Choose from {self._names()}.")
        return None

    def velocity(self) -> Array:
        column, stated = self._required("velocity"), self.fields.get("velocity_unit")
        values, text = self.positive(column, "velocity"), stated.text() if stated else column.unit
        unit = speed_unit(text)
        if unit is None and (text or SLOWNESS_NAMES.fullmatch(column.name)):
            (stated or self.entry).fail(
                f"the unit {quoted(text)} of {quoted(column.name)} in {self.path} is not known. "
                "Give `velocity_unit`, such as m/s, km/s, ft/s, us/ft or us/m."
            )
        if unit and self.unit:
            self.notes.append(f"lengths are in {self.unit}, and velocities in {self.unit}/s")
            factor = (1 / unit[0] if unit[1] else unit[0]) / METRES[self.unit]
            return factor / values if unit[1] else factor * values
        if unit and unit[1]:
            self.entry.fail(f"{self.path} holds slowness, so its depth needs a unit: `depth (m)`.")
        self.notes.append("velocity is taken to be in the depth's unit per second")
        return values

    def positive(self, column: Column, role: str) -> Array:
        """NaN for absent values. Zero counts as absent too: logs and fluids' vs and Qs use it."""
        values = self._values(column)
        absent = (values <= NULL) | (values == 0)
        bad = np.flatnonzero(~absent & ((values < 1e-30) | (values > 1e30)))
        if len(bad) and self.table.lines:
            self._fail_at(
                bad[0], f"the {role} {values[bad[0]]:g} is impossible. Give a positive one."
            )
        absent[bad] = True
        if absent.any():
            marks = ", ".join(f"{mark:g}" for mark in np.unique(values[absent])[:3])
            self.notes.append(f"took {marks} in {column.name} as absent")
        return np.where(absent, np.nan, values)[self._order]

    def range(self, covered: Array) -> tuple[float, float]:
        if len(covered) < 2:
            self.entry.fail(f"{self.path} has fewer than two velocities. Choose another column.")
        first, last = float(covered[0]), float(covered[-1])
        top = self.fields["top"].real() if "top" in self.fields else first
        bottom = self.fields["bottom"].real() if "bottom" in self.fields else last
        slack = 1e-11 * (last - first)
        for key, value in (("top", top), ("bottom", bottom)):
            if not first - slack <= value <= last + slack:
                self.fields[key].fail(
                    f"{value:g} is outside the range that {self.path} covers with a velocity, "
                    f"{first:.10g} to {last:.10g} {self.unit}".strip()
                    + ". Choose a range inside it."
                )
        if bottom <= top:
            self.fields.get("bottom", self.entry).fail(
                f"`bottom` must be deeper than `top` ({top:g})."
            )
        return max(top, first), min(bottom, last)

    def filled(self, role: str, values: Array, top: float, bottom: float) -> Array | None:
        """The column with short gaps bridged; None if it is optional and falls short."""
        present = np.flatnonzero(np.isfinite(values))
        depth, name = self.depth[present], self.used[role].name
        widths = np.diff(depth)
        gaps = np.flatnonzero((np.diff(present) > 1) & (depth[1:] > top) & (depth[:-1] < bottom))
        longest = max(0.02 * (bottom - top), 4 * float(np.median(np.diff(self.depth))))
        longest = self.fields["max_gap"].positive() if "max_gap" in self.fields else longest
        fault = None
        if len(depth) == 0 or depth[0] > top or depth[-1] < bottom:
            fault = f"covers only {depth[0]:g} to {depth[-1]:g}" if len(depth) else "is empty"
        elif len(gaps) and widths[widest := gaps[np.argmax(widths[gaps])]] > longest:
            fault = (
                f"is absent from {depth[widest]:g} to {depth[widest + 1]:g}, too long a gap to "
                f"bridge (`max_gap` is {longest:.3g})"
            )
        if fault and (role == "velocity" or role in self.fields):
            self.fields.get(role, self.entry).fail(
                f"{name} in {self.path} {fault}. Choose a range that it covers."
            )
        if fault:
            self.warnings.append(f"{self.path.name}: {name} {fault}, so {role} is not used.")
            return None
        if len(gaps):
            self.warnings.append(
                f"{self.path.name}: bridged {len(gaps)} gap(s) in {name} by straight lines; the "
                f"longest is from {depth[widest]:g} to {depth[widest + 1]:g}."
            )
        return np.where(np.isfinite(values), values, np.interp(self.depth, depth, values[present]))

    def _values(self, column: Column) -> Array:
        try:
            return column.read()
        except InputError as error:
            self.fields["file"].fail(str(error))

    def _required(self, role: str) -> Column:
        column = self.column(role)
        if column is None:
            self.entry.fail(
                f"{self.path} has no column for the {role}. Name one with `{role}: NAME`, from "
                f"{self._names()}."
            )
        return column

    def _names(self) -> str:
        return ", ".join(quoted(column.name) for column in self.table.columns[:30]) or "(none)"

    def _fail_at(self, row: int, message: str) -> None:
        place = f"line {self.table.lines[row]}" if self.table.lines else f"data row {row + 1}"
        self.fields["file"].fail(f"{self.path}, {place}: {message}")
