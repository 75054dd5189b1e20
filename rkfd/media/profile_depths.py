"""The depths of a table's rows: from depths, tops or thicknesses, ascending, with no null."""

from dataclasses import dataclass

import numpy as np

from rkfd.arrays import Array
from rkfd.media.profile_columns import FILLS, HUGE, Columns

NULL_DEPTHS = (-999.0, -999.99, -999.9, *FILLS, *(-fill for fill in FILLS))
IN_LINE = 20  # usual steps: a depth that looks like a null is real if it is this near a neighbour
UP_CAST = 3  # rows that must come back up for a table to be a cast


@dataclass(frozen=True, eq=False)
class Depths:
    rows: Array  # of the table; a layer has its row twice, for its top and its base
    depths: Array
    role: str  # of the column that they come from
    is_layered: bool
    is_open_ended: bool = False  # layers by thickness, with no row for the half-space


def read_depths(columns: Columns) -> Depths:
    fields = columns.fields
    stated = (
        fields["interpolation"].choice(("linear", "steps")) if "interpolation" in fields else None
    )
    if "thickness" in fields and "depth" in fields:
        fields["thickness"].fail("conflicts with `depth`. Keep one of the two.")
    column = None if "thickness" in fields else columns.find("depth")
    if column is None and columns.find("thickness"):
        if stated == "linear":
            fields["interpolation"].fail("a table of thicknesses has uniform layers. Remove it.")
        return _from_thicknesses(columns)
    column = column or columns.required("depth")
    depths = columns.values(column)
    rows = _in_order(columns, depths, _with_depth(columns, depths))
    depths = depths[rows]
    if "positive" in fields and fields["positive"].choice(("down", "up")) == "up":
        rows, depths = rows[::-1], 0.0 - depths[::-1]
    elif depths[-1] <= 0 and "positive" not in fields:
        columns.warn(
            f"no depth is positive, so x starts at {depths[0]:g} and runs towards "
            f"{depths[-1] + 0:g}. "
            "If they count downwards as negative, give `positive: up`; if not, `positive: down`."
        )
    if stated == "steps" or (
        not stated and "depth" not in fields and column.name.startswith("top")
    ):
        return _as_layers(rows, depths, "depth")
    if not stated and any(c.name == "thickness" for c in columns.table.columns):
        columns.warn(
            "it has thicknesses too, yet is taken as linear between its depths. For uniform "
            "layers, give `thickness: thickness`."
        )
    return Depths(rows, depths, "depth", is_layered=False)


def _as_layers(rows: Array, tops: Array, role: str, is_open_ended: bool = False) -> Depths:
    return Depths(np.repeat(rows, 2)[:-1], np.repeat(tops, 2)[1:], role, True, is_open_ended)


def _from_thicknesses(columns: Columns) -> Depths:
    thicknesses = columns.values(columns.used["thickness"])
    ends = not 0 < thicknesses[-1] < HUGE
    layers = thicknesses[:-1] if ends else thicknesses
    # A layer of no thickness is common, as where a crust has no ice.
    if len(bad := np.flatnonzero(~((layers >= 0) & (layers < HUGE)) | np.isin(layers, FILLS))):
        columns.fail(
            "the thickness is absent or negative. Mend the row; 0 marks the half-space.",
            "file",
            bad[0],
        )
    if not layers.any():
        columns.fail("there is no layer. For a half-space alone, use `halfspace`.")
    rows = np.append(np.flatnonzero(layers), len(thicknesses) - 1)
    tops = np.append(0, np.cumsum(layers[rows[:-1]], dtype=np.longdouble).astype(float))
    return _as_layers(rows, tops, "thickness", is_open_ended=not ends)


def _with_depth(columns: Columns, depths: Array) -> Array:
    """The rows whose depth is no null."""
    suspect = np.isin(depths, NULL_DEPTHS)
    sound = (np.abs(depths) < HUGE) & ~suspect
    if suspect.any() and sound.sum() > 1:
        near = IN_LINE * float(np.median(np.abs(np.diff(depths[sound]))))
        before, after = (
            np.abs(np.roll(np.where(sound, depths, np.nan), j) - depths) for j in (1, -1)
        )
        is_negative_series = np.median(depths[sound]) < 0
        sound |= suspect & (np.fmin(before, after) <= near) & ((depths > 0) | is_negative_series)
    if not sound.all():
        line = columns.table.lines[int(np.argmin(sound))]
        columns.warn(
            f"left out {np.sum(~sound):,} row(s) whose depth is absent or a null, from line {line}."
        )
    if sound.sum() < 2 or np.ptp(depths[sound]) == 0:
        columns.fail("it needs rows at two depths at least. For one layer, use `layers`.")
    return np.flatnonzero(sound)


def _in_order(columns: Columns, depths: Array, rows: Array) -> Array:
    found = depths[rows]
    deepest = int(np.argmax(found))
    back = found[deepest:]
    if deepest >= UP_CAST and len(back) > UP_CAST and np.mean(np.diff(back) < 0) > 0.5:
        columns.warn(
            f"the cast goes down and comes up again at line {columns.table.lines[rows[deepest]]}. "
            "Only the down-cast is used."
        )
        down = found[: deepest + 1]
        return rows[: deepest + 1][down >= np.maximum.accumulate(down)]  # without the ship's heave
    rows = rows if found[-1] > found[0] else rows[::-1]
    if len(turns := np.flatnonzero(np.diff(depths[rows]) < 0)):
        row = max(rows[turns[0] : turns[0] + 2])
        columns.fail(
            f"the depth {depths[row]:g} is out of order. Mend it; or if this is one profile, sort "
            "the rows by depth.",
            "file",
            row,
        )
    return rows
