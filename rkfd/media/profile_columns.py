"""Which column of a table is which, in what unit, and which of its values are absent."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import NoReturn

import numpy as np

from rkfd.arrays import Array
from rkfd.config.node import Node
from rkfd.exceptions import InputError
from rkfd.formats.numbers import quoted
from rkfd.formats.table import Column, Table
from rkfd.formats.units import density_unit, is_sigma, length_unit, metres, speed_unit
from rkfd.media.doubts import settle

IGNORABLE = (
    *("extremes", "roughness", "volume-attenuation", "splines", "bathymetry"),
    *("sphericity", "gradients", "q-exponents"),
)
_SONIC = (
    *("dt", "dtc", "dtco", "dtp", "dt4p", "ac", "sonic", "actc", "acc", "dtcomp", "dt24", "dtln"),
    *("dtlf", "dtl", "dtbc", "dtcr", "dtct", "dt35", "son", "slowness"),
)
_SHEAR_SONIC = ("dts", "dtsm", "dt4s", "dtsh", "acs", "acts")
_SOUND = ("sound speed", "sound velocity", "soundspeed", "soundvelocity", "speed of sound")
_CAST = ("sound vel", "sv", "svel", "ssp", "svcm")
_PLAIN = ("velocity", "vp", "vel", "v", "speed", "скорость")
_DEPTHS = ("depth", "tvd", "dept", "md", "z", "dep", "depsm", "water depth")
# In order of preference.
NAMES = {
    "depth": (*_DEPTHS, "top", "top depth", "глубина"),
    "thickness": ("thickness", "thick", "thk", "layer thickness", "h", "dz"),
    "velocity": (*_PLAIN, *_SONIC, *_SOUND, *_CAST, "p velocity", "velocity p", "cp", "c"),
    "density": (
        "density",
        "rho",
        "rhob",
        "rhoz",
        "den",
        "dens",
        "zden",
        "bulk density",
        "плотность",
    ),
    "q": ("q", "qp", "1/qp"),
    "shear_velocity": ("vs", "shear velocity", "s velocity", "velocity s", "cs", *_SHEAR_SONIC),
    "shear_q": ("qs", "shear q", "1/qs"),
}
# These names may also be the speed of a cable or a current. A higher number is vaguer.
_VAGUE = {"velocity": 1, "vel": 2, "v": 2, "speed": 2, "c": 2, "cp": 2}
_SLOWNESS = re.compile(r"dt.*|ac(t?[cs])?|son(ic)?|slow.*")
_NOT_P = re.compile(r"^(dt|ac).?.?[sm]|shear|ston|mud|fluid|^s[^lo]")
NULL = -999.0  # logs mark absent values with −999.25, −9999 and the like, whatever the header says
FILLS = (999.25, 9999.25, *(10.0**n - part for n in (4, 5, 6, 7) for part in (1, 0.1, 0.01)))
HUGE, TINY = 1e20, 1e-20  # beyond these are netCDF's and Sea-Bird's fills
AGREE = 0.01  # two columns this close are the same curve


class Columns:
    """Finds the column of a profile's table for each role, such as "depth" or "velocity".

    `entry` and `fields` are the config's `profile` and its keys. `used` has the columns chosen so
    far, by role. Notes and warnings for the user are collected here.
    """

    def __init__(self, entry: Node, fields: dict[str, Node], table: Table, path: Path) -> None:
        self.entry, self.fields, self.table, self.path = entry, fields, table, path
        self.used: dict[str, Column] = {}
        self.notes: list[str] = []
        self.warnings: list[str] = []

    def fail(self, message: str, key: str = "", row: int | None = None) -> NoReturn:
        """Refuse the file with a message that also lists its columns.

        The error points at the config's `key` if that is given, and names the line of the table's
        `row`.
        """
        listed = (
            quoted(f"{c.name} ({c.unit})" if c.unit else c.name) for c in self.table.columns[:30]
        )
        place = self.path if row is None else f"{self.path}, line {self.table.lines[row]}"
        self.fields.get(key, self.entry).fail(
            f"{place}: {message} Its columns are {', '.join(listed)}."
        )

    def warn(self, message: str) -> None:
        self.warnings.append(f"{self.path.name}: {message}")

    def settle(self, doubts: Mapping[str, str]) -> None:
        """Refuse the file for any of these doubts that the config's keys do not settle."""
        settle(self.entry, self.fields, str(self.path), doubts, IGNORABLE)

    def values(self, column: Column) -> Array:
        """Return a column's real values, with NaN for blank cells.

        Null markers such as −999 remain.
        """
        try:
            values = column.read()
        except InputError as error:
            self.fields["file"].fail(f"{self.path}: {error}")
        if np.iscomplexobj(values):
            self.fail(
                "the value is complex. Give loss in a `q` column.",
                "file",
                int(np.argmax(values.imag != 0)),
            )
        return np.clip(values, -10 * HUGE, 10 * HUGE)

    def required(self, role: str) -> Column:
        """Return the column for a role, or refuse the file if it has none."""
        return self.find(role) or self.fail(
            f"no column is the {role}, by its name and unit. Choose one with `{role}: NAME`, or "
            "its number from 1; give `format` if this is no plain table."
        )

    def find(self, role: str) -> Column | None:
        """Return the column for a role, as the config names it or else by its heading, or None."""
        if role in self.used:
            return self.used[role]
        column = self._stated(role) if role in self.fields else self._by_heading(role)
        if column:
            self.used[role] = column
        return column

    def _stated(self, role: str) -> Column | None:
        """Return the column that the config names or numbers for a role, or None if it says
        `none`."""
        node, columns = self.fields[role], self.table.columns
        name = (
            str(node.value).strip().lower() if isinstance(node.value, int) else node.text().lower()
        )
        if name == "none" and role not in ("depth", "thickness", "velocity"):
            return None
        base, _, count = name.partition(":")  # DT:2 is the second curve of that name
        matches = [
            c
            for c in columns
            if name in (c.name, f"{c.name} ({c.unit.lower()})")
            or c.name == re.sub("[_.-]", " ", name)
        ]
        if not matches and count.isdigit():
            matches = [c for c in columns if c.name == base][max(int(count), 1) - 1 :][:1]
        if not matches and name.isdigit() and 1 <= int(name) <= len(columns):
            matches = [columns[int(name) - 1]]
        if not matches:
            self.fail("there is no such column.", role)
        return self._only(role, matches)

    def _by_heading(self, role: str) -> Column | None:
        """Return the column whose name and unit suit a role, or None. An ambiguity is refused."""
        columns, names = self.table.columns, NAMES[role]
        if [c.name for c in columns] == ["1", "2"] and role in ("depth", "velocity"):
            return columns[role == "velocity"]
        if role == "q" and self.used["velocity"].name in NAMES["shear_velocity"]:
            names = (*NAMES["shear_q"], "q")
        named = [
            c for name in names for c in columns if c.name == name and c not in self.used.values()
        ]
        if role == "depth" and self.table.indexed and columns[0] not in named:
            named.append(columns[0])
        if role == "velocity" and not named:
            named = self._other_sonic_curves()
        # With no unit that fits, a depth or a velocity is still taken: its unit is then asked for.
        fitting = [c for c in named if self._fits(role, c)]
        if role in ("depth", "velocity"):
            fitting = [c for c in fitting or named if np.any(self.values(c) > NULL)] or fitting
        elif named and not fitting and role != "thickness":
            name, unit = named[0].name, named[0].unit
            if role != "q" or re.search("db|np|neper|%", unit.lower()):  # Else Q is a flow rate.
                self.fail(
                    f"the unit {quoted(unit)} of {quoted(name)} is not that of a {role}. Give "
                    f"`{role}: {name}` to use it as it is, or `{role}: none`."
                )
        if role == "velocity" and len(fitting) > 1:
            return self._best_velocity(fitting)
        return (
            self._only(role, [c for c in fitting if c.name == fitting[0].name]) if fitting else None
        )

    def _other_sonic_curves(self) -> list[Column]:
        """Return the columns with a unit of slowness, except those named as shear, Stoneley or mud
        waves."""
        return [
            column
            for column in self.table.columns
            if _is_slowness_unit(column.unit) and not _NOT_P.search(column.name)
        ]

    def _fits(self, role: str, column: Column) -> bool:
        """Return whether a column's unit, or its lack of one, is possible for this role."""
        unit = column.unit.strip()
        if role in ("velocity", "shear_velocity"):
            if _SLOWNESS.fullmatch(column.name):
                return _is_slowness_unit(unit)
            return not unit or speed_unit(unit) is not None
        if role == "density":
            return not unit or bool(density_unit(unit)) or is_sigma(unit)
        if role in ("q", "shear_q"):
            return unit.lower() in ("", "-", "1", "none", "unitless", "dimensionless")
        return not unit or bool(length_unit(unit))

    def _best_velocity(self, fitting: list[Column]) -> Column:
        """Choose the velocity among several suitable columns, which are in order of preference.

        The one with the least vague name is taken, or a column named "velocity" that agrees with
        it. Equally clear columns that disagree, or that share a name, are refused.
        """
        clearest = min(_VAGUE.get(c.name, 0) for c in fitting)
        rivals = [c for c in fitting if _VAGUE.get(c.name, 0) == clearest]

        def speeds(column: Column) -> Array:
            values = self.values(column)
            values = np.where(is_absent(values), np.nan, values)
            length, seconds, slowness = speed_unit(column.unit) or ("m", 1.0, False)
            return metres(length) / seconds * values ** (-1 if slowness else 1)

        def agrees(column: Column) -> bool:
            return not np.any(np.abs(speeds(column) / speeds(rivals[0]) - 1) > AGREE)

        self._only(
            "velocity",
            [c for c in rivals if c is rivals[0] or c.name == rivals[0].name or not agrees(c)],
        )
        return next(c for c in fitting if c in rivals or (c.name == "velocity" and agrees(c)))

    def _only(self, role: str, matches: list[Column]) -> Column:
        """Return the only one of the `matches` for a role, or refuse the file if there are
        several."""
        if len(matches) > 1:
            choices = " or ".join(
                f"`{role}: {self.table.columns.index(c) + 1}`" for c in matches[:4]
            )
            names = " and ".join(dict.fromkeys(quoted(c.name) for c in matches[:4]))
            self.fail(
                f"{len(matches)} columns named {names} could be the {role}. Choose with {choices}.",
                role,
            )
        return matches[0]

    def positive(self, role: str, zero_is_absent: bool = True) -> Array:
        """Return the values of a role's column, with NaN for blanks and null markers.

        A zero counts as one of those if `zero_is_absent`. A negative value is refused, except in a
        well log, where it is taken as absent.
        """
        column = self.used[role]
        values = self.values(column)
        # A huge Q is how many a model says that there is no loss.
        absent = (values <= NULL) | (values == 0) if role.endswith("q") else is_absent(values)
        absent &= zero_is_absent | (values != 0)
        bad = np.flatnonzero(~absent & (values < 0))
        if len(bad):
            if not self.table.indexed:
                self.fail(
                    f"the {role} {values[bad[0]]:g} is impossible. Give a positive one.",
                    "file",
                    bad[0],
                )
            absent[bad] = True  # a spike in a log
        if absent.any():
            marks = ", ".join(f"{mark:g}" for mark in np.unique(values[absent])[:3])
            self.notes.append(f"took {marks} in {column.name} as absent")
        return np.where(absent, np.nan, values)

    def speed_unit(self, role: str) -> tuple[str, float, bool] | None:
        """Return the unit of a role's speeds as (length, seconds, is_slowness), or None if none is
        stated.

        The config's `velocity_unit` overrides the column's. It applies to the S speed too, unless
        the file gives that another unit than the P speed.
        """
        column, stated = self.used[role], self.fields.get("velocity_unit")
        has_other_unit = role != "velocity" and speed_unit(column.unit) not in (
            None,
            speed_unit(self.used["velocity"].unit),
        )
        text = stated.text() if stated and not has_other_unit else column.unit
        unit = speed_unit(text)
        if unit is None and (text or _SLOWNESS.fullmatch(column.name)):
            self.fail(
                f"the unit {quoted(text)} of {quoted(column.name)} is not known as that of a sound "
                "speed. If it is one, give `velocity_unit`, such as m/s, km/s, ft/s, us/ft or "
                "us/m.",
                "velocity_unit",
            )
        return unit


def _is_slowness_unit(text: str) -> bool:
    unit = speed_unit(text)
    return unit is not None and unit[2]


def is_absent(values: Array) -> Array:
    """Return where values are null markers, such as −999.25 or 1e30.

    Zero counts too, as logs use it.
    """
    sizes = np.abs(values)
    return (values <= NULL) | (sizes < TINY) | (sizes > HUGE) | np.isin(values, FILLS)
