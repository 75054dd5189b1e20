"""From the config's `profile` entry and its file to a profile that covers the range asked for."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from rkfd.arrays import Array
from rkfd.config.node import Node
from rkfd.exceptions import InputError
from rkfd.formats.numbers import quoted
from rkfd.formats.table_file import FORMATS, read_profile_table
from rkfd.formats.units import METRES, density_unit, is_sigma, length_unit, metres
from rkfd.media.profile import Loss, Materials, Profile
from rkfd.media.profile_columns import NAMES, Columns
from rkfd.media.profile_depths import read_depths
from rkfd.media.profile_span import Span

KEYS = (
    *("file", "format", "top", "bottom", *NAMES, "shear", "interpolation", "positive"),
    *("unit", "depth_unit", "velocity_unit", "decimal", "max_gap", "number", "ignore"),
)
P_SPEEDS, S_SPEEDS = (100, 20_000), (5, 13_000)  # m/s: from gassy mud to diamond
DENSITIES = (0.05, 25_000)  # kg/m³: from hydrogen to osmium
SIGMA_T, WATER = (10, 50), (1400, 1620)  # seawater's sigma-t in kg/m³, and its sound speed in m/s


@dataclass(frozen=True, eq=False)
class ProfileRange:
    """A profile as read from its file, and the range of depths `top` to `bottom` that is used."""

    profile: Profile
    top: float
    bottom: float
    has_density: bool
    notes: list[str]
    warnings: list[str]
    wall: str | None = None  # the kind of wall at `bottom`, if the file itself ends in one
    is_open_ended: bool = False  # a table of layers with no row for the half-space
    assumed_unit: str | None = None  # the file's own unit of length, where the config gives none

    @property
    def below(self) -> Materials:
        """The materials just below `bottom`, as arrays of one entry."""
        return self.profile.just_below(np.array([self.bottom]))

    @property
    def from_top(self) -> Profile:
        """The profile with its depths measured from `top`."""
        return replace(self.profile, depth=self.profile.depth - self.top)

    @property
    def jump_at_top(self) -> tuple[float, float] | None:
        """The densities just above and just below `top`, or None if they are equal."""
        there = self.profile.density[self.profile.depth == self.top]
        return (there[0], there[-1]) if len(there) and there[0] != there[-1] else None

    @property
    def has_shear(self) -> bool:
        """Whether any part of the range is a solid."""
        depth = self.profile.depth
        cuts = np.union1d(
            [self.top, self.bottom], depth[(depth > self.top) & (depth < self.bottom)]
        )
        return bool(self.profile.just_below((cuts[1:] + cuts[:-1]) / 2).shear.any())


def read_profile(entry: Node, fields: dict[str, Node], path: Path) -> ProfileRange:
    """Read the file at `path` as the config's `profile` entry, with these `fields`, describes
    it."""
    stated = [str(fields[role].value).strip().lower() for role in NAMES if role in fields]
    known = {*stated, *(name for names in NAMES.values() for name in names)} - {"none"}
    known = {name for name in known if not name.isdigit()}
    decimal = fields["decimal"].choice((".", ",")) if "decimal" in fields else None
    kind = fields["format"].choice(FORMATS) if "format" in fields else None
    number = fields["number"].integer(1, 10**6) if "number" in fields else None
    try:
        table = read_profile_table(path, kind, known, decimal, number)
    except InputError as error:
        fields["file"].fail(str(error))
    columns = Columns(entry, fields, table, path)
    columns.settle(table.doubts)
    return _Reader(columns).read()


class _Reader:
    """Converts a table's columns to a profile in the config's unit, with depth ascending."""

    def __init__(self, columns: Columns) -> None:
        self.columns, self.fields, self.table = columns, columns.fields, columns.table
        self.rows = read_depths(columns)
        columns.required("velocity")
        self.file_unit = self._depth_unit()
        self.unit = self.fields["unit"].choice(METRES) if "unit" in self.fields else self.file_unit
        if self.unit and not self.file_unit:
            columns.fail(
                "it states no unit of length. Give `depth_unit` too, or remove `unit`.", "unit"
            )
        if self.unit not in (*METRES, None):
            columns.fail(
                f"its depths are in {self.file_unit}. Give the config's own unit of length, as in "
                "`unit: ft`."
            )
        self.depth = self.rows.depths * self._factor(self.file_unit)
        self.span = Span(columns, self.rows, self.depth, self.unit)

    def read(self) -> ProfileRange:
        """Read and check each material's column, and return the profile with its range and
        notes."""
        columns, table = self.columns, self.table
        velocity = self._speeds("velocity")
        self.span.choose_range(self.depth[np.isfinite(velocity)])
        speeds = self.span.filled("velocity", velocity)
        assert speeds is not None
        self._check_speeds("velocity", speeds)
        density, loss, shear, shear_loss = self._density(speeds), self._loss("q"), None, None
        implied = table.shear or "shear_velocity" in self.fields
        if self.fields["shear"].flag() if "shear" in self.fields else implied:
            columns.required("shear_velocity")
            shear = self.span.filled("shear_velocity", self._speeds("shear_velocity"))
            assert shear is not None
            self._check_speeds("shear_velocity", shear)
            self._check_shear(shear, speeds)
            shear_loss = self._loss("shear_q", is_needed=shear > 0)
        for key in ("shear_velocity", "shear_q"):
            if (
                shear is None
                and key in self.fields
                and str(self.fields[key].value).lower() != "none"
            ):
                self.fields[key].fail(
                    "has no effect without `shear: true`. Add that, or remove it."
                )

        power = 0 if "interpolation" in self.fields else table.power
        densities = np.ones(len(speeds)) if density is None else density
        profile = Profile(self.depth, speeds, densities, loss, shear, shear_loss, power)
        at_end = self.span.bottom == self.depth[-1]
        return ProfileRange(
            profile,
            self.span.top,
            self.span.bottom,
            density is not None,
            [self._summary()],
            [*(f"{columns.path.name}: {text}" for text in table.warnings), *columns.warnings],
            table.wall if at_end else None,
            self.rows.is_open_ended and "bottom" not in self.fields,
            None if "unit" in self.fields else self.unit,
        )

    def _check_shear(self, shear: Array, speeds: Array) -> None:
        """Refuse S speeds that reach the P `speeds`, or that change from fluid to solid without a
        jump."""
        inside = self.span.inside
        fast = np.flatnonzero((shear >= speeds) & inside)
        if len(fast):
            self.columns.fail(
                "the S speed is not below the P speed. Check the columns and their units.",
                "file",
                self.rows.rows[fast[0]],
            )
        changes = ((shear[1:] > 0) != (shear[:-1] > 0)) & (np.diff(self.depth) > 0)
        ramps = np.flatnonzero(changes & inside[1:] & inside[:-1])
        if len(ramps):
            upper, lower = self.depth[ramps[0] :][:2]
            self.columns.fail(
                f"the S speed is 0 at just one of the depths {upper:g} and {lower:g}, so the "
                "medium between them may be a fluid or a solid. Repeat a depth to mark the jump, "
                "or give `interpolation: steps`."
            )

    def _depth_unit(self) -> str | None:
        """Return the unit of the file's depths, or None if it has none.

        It is the config's `depth_unit`, or else the column's, or else that of a velocity in m/s or
        ft/s.
        """
        columns, stated = self.columns, self.fields.get("depth_unit")
        column = columns.used[self.rows.role]
        text = stated.text() if stated else column.unit
        if text:
            return length_unit(text) or columns.fail(
                f"the unit {quoted(text)} of {quoted(column.name)} is not known as a length. If it "
                "is one, give `depth_unit`: m, km, cm, mm, ft or in.",
                "depth_unit",
            )
        speed = columns.speed_unit("velocity")
        if speed and speed[2]:
            columns.fail(
                "it holds slowness, so its depth needs a unit. Give `depth_unit`, such as m or ft."
            )
        if speed and speed[0] not in ("m", "ft"):  # Depths in m often come with km/s.
            columns.fail(
                f"its velocity is in {speed[0]}/s, and its depths have no unit. Give `depth_unit`."
            )
        return speed[0] if speed else None

    def _factor(self, unit: str | None) -> float:
        """Return the factor from lengths in `unit` to the config's unit, or 1 if either is
        unknown."""
        return metres(unit) / metres(self.unit) if unit and self.unit else 1.0

    def _speeds(self, role: str) -> Array:
        """Return a role's speeds at each depth, in the config's unit per second, with NaN where
        absent."""
        values = self.columns.positive(role, zero_is_absent=role == "velocity")[self.rows.rows]
        unit = self.columns.speed_unit(role)
        same = self.columns.speed_unit("velocity")
        if unit is None and same and not same[2]:
            unit = same
        if unit is None and role == "velocity":
            self.columns.notes.append("velocity is taken to be in the depth's unit per second")
        length, seconds, slowness = unit or (self.file_unit, 1.0, False)
        factor = self._factor(length) / seconds
        if slowness:
            return np.divide(factor, values, out=0 * values, where=values != 0)
        return factor * values

    def _density(self, speeds: Array) -> Array | None:
        """Return the density at each depth, in the file's unit, or None if it has none in the
        range.

        Seawater's sigma-t is converted to kg/m³. The sound `speeds` help to recognise it.
        """
        columns = self.columns
        column, inside = columns.find("density"), self.span.inside
        if not column:
            return None
        values = self.span.filled("density", columns.positive("density")[self.rows.rows])
        if values is None:
            return None
        unit = density_unit(column.unit)
        in_water = _within(speeds[inside] * metres(self.unit or "m"), WATER)
        can_only_be_sigma = unit in (None, 1.0) and in_water and _within(values[inside], SIGMA_T)
        if is_sigma(f"{column.name} {column.unit}") or can_only_be_sigma:
            columns.notes.append(f"{column.name} is sigma-t, so 1000 kg/m³ is added to it")
            return values + 1000
        if unit:
            cause = "Check its unit, and for nulls"
            self.span.check_sense(column.name, unit * values, DENSITIES, " kg/m³", cause)
        return values

    def _loss(self, role: str, is_needed: Array | bool = True) -> Loss | None:
        """Return the attenuation for the role "q" or "shear_q", or None if the file has none in the
        range.

        `is_needed` marks the depths that must have a value, which for S waves are those in a solid.
        """
        column = self.columns.find(role)
        if not column:
            return None
        is_q = not column.name.startswith("1/")
        given = self.columns.positive(role, zero_is_absent=is_q)[self.rows.rows]
        values = self.span.filled(role, given, is_needed)
        if values is None:
            return None
        if is_q:
            cause = f"If it is 1/Q or no Q at all, give `{role}: none`"
            self.span.check_sense(column.name, values * is_needed, (1, np.inf), "", cause)
        return Loss(values, is_q, self.table.loss_per_hertz)

    def _check_speeds(self, role: str, speeds: Array) -> None:
        """Refuse speeds that no material has, or two unnamed columns that seem to be swapped."""
        name = self.columns.used[role].name
        if self.unit:
            limits = S_SPEEDS if role != "velocity" or name in NAMES["shear_velocity"] else P_SPEEDS
            cause = "Check for nulls, and the units: `depth_unit` and `velocity_unit` state them"
            self.span.check_sense(name, speeds * metres(self.unit), limits, " m/s", cause)
        elif (
            name == "2"
            and role not in self.fields
            and _within(self.depth, WATER)
            and not _within(speeds, WATER)
        ):
            self.columns.fail(
                "its first column looks like the sound speed. Give `depth: 2, velocity: 1`, or "
                "`depth: 1, velocity: 2`."
            )

    def _summary(self) -> str:
        """Return one line that tells the user which rows, columns and units were read."""
        columns, table = self.columns, self.table
        inside = (self.depth >= self.span.top) & (self.depth <= self.span.bottom)
        used = list(columns.used.values())
        ignored = [column.name for column in table.columns if column.name and column not in used]
        manner = " as uniform layers" if self.rows.is_layered else ""
        parts = [
            f"read {len(np.unique(self.rows.rows[inside])):,} of {len(table.lines):,} rows{manner}",
            f"from {self.span.top:g} to {self.span.bottom:g} {self.unit or ''}".strip(),
            "used " + ", ".join(f"{c.name} in {c.unit}" if c.unit else c.name for c in used),
            *([f"ignored {', '.join(ignored)}"] if ignored else []),
            *table.notes,
            *(
                [f"lengths are in {self.unit}, and velocities in {self.unit}/s"]
                if self.unit
                else []
            ),
            *columns.notes,
        ]
        return f"{columns.path.name}: {'; '.join(parts)}."


def _within(values: Array, limits: tuple[float, float]) -> bool:
    return bool(np.all((values >= limits[0]) & (values <= limits[1])))
