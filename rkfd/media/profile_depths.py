"""The depths of a table's rows: from depths, tops or thicknesses, ascending, with no null."""

from dataclasses import dataclass

import numpy as np

from rkfd.arrays import Array
from rkfd.media.profile_columns import FILLS, HUGE, Columns, is_absent

NULL_DEPTHS = (-999.0, -999.99, -999.9, *FILLS, *(-fill for fill in FILLS))
IN_LINE = 20  # a depth that looks like a null is real within this many usual steps of a neighbour
FEW_ROWS = 0.02  # this share of a profile's rows may lack their depth
UP_CAST = 3  # a table is a probe's trip down and up again if each way has this many rows


@dataclass(frozen=True, eq=False)
class Depths:
    """A profile's ascending depths, in the file's unit, and the table's row for each."""

    rows: Array  # a layer has its row twice, for its top and its base
    depths: Array
    role: str  # the column that they come from: "depth" or "thickness"
    is_layered: bool
    is_open_ended: bool = False  # layers by thickness, with no row for the half-space


def read_depths(columns: Columns) -> Depths:
    """Work out the depths of a table's rows, from its column of depths, layer tops or
    thicknesses."""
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
        if "positive" in fields:
            fields["positive"].fail("has no effect on a table of thicknesses. Remove it.")
        return _from_thicknesses(columns)
    column = column or columns.required("depth")
    depths = columns.values(column)
    has_tops = not stated and "depth" not in fields and column.name.startswith("top")
    is_layered = stated == "steps" or has_tops
    rows = _in_order(columns, depths, _rows_with_depth(columns, depths, is_layered))
    depths = depths[rows]
    if "positive" in fields and fields["positive"].choice(("down", "up")) == "up":
        rows, depths = rows[::-1], 0.0 - depths[::-1]
    elif depths[-1] <= 0 and "positive" not in fields:
        columns.fail(
            f"no depth is positive, so x may start at {depths[0]:g} or at {depths[-1] + 0:g}. Give "
            "`positive: up` if they are heights, and `positive: down` if they are depths."
        )
    if is_layered:
        return _as_layers(rows, depths, "depth")
    for other in columns.table.columns:
        if not stated and other.name.startswith(("thick", "thk", "layer thickness")):
            columns.fail(
                "it has both depths and thicknesses. For uniform layers, give `thickness: "
                f"{other.name}`; for values at depths, give `interpolation: linear`."
            )
    return Depths(rows, depths, "depth", is_layered=False)


def _as_layers(rows: Array, tops: Array, role: str, is_open_ended: bool = False) -> Depths:
    """Return the depths of uniform layers with these `tops`: each row but the last spans to the
    next."""
    return Depths(np.repeat(rows, 2)[:-1], np.repeat(tops, 2)[1:], role, True, is_open_ended)


def _from_thicknesses(columns: Columns) -> Depths:
    """Return the depths of a table of thicknesses. A last one of 0, or absent, is the
    half-space."""
    thicknesses = columns.values(columns.used["thickness"])
    has_halfspace = not 0 < thicknesses[-1] < HUGE
    layers = thicknesses[:-1] if has_halfspace else thicknesses
    # A layer of no thickness is common, as where a crust has no ice.
    bad = np.flatnonzero(~((layers >= 0) & (layers < HUGE)) | np.isin(layers, FILLS))
    if len(bad):
        columns.fail(
            "the thickness is absent or negative. Mend the row; 0 marks the half-space.",
            "file",
            bad[0],
        )
    if not layers.any():
        columns.fail("there is no layer. For a half-space alone, use `halfspace`.")
    rows = np.append(np.flatnonzero(layers), len(thicknesses) - 1)
    tops = np.append(0, np.cumsum(layers[rows[:-1]], dtype=np.longdouble).astype(float))
    return _as_layers(rows, tops, "thickness", is_open_ended=not has_halfspace)


def _rows_with_depth(columns: Columns, depths: Array, is_layered: bool) -> Array:
    """Return the indices of the rows whose depth is a real value, and not blank or a null
    marker."""
    suspect = np.isin(depths, NULL_DEPTHS)
    is_valid = (np.abs(depths) < HUGE) & ~suspect
    if suspect.any() and is_valid.sum() > 1:
        near = IN_LINE * float(np.median(np.abs(np.diff(depths[is_valid]))))
        before, after = (
            np.abs(np.roll(np.where(is_valid, depths, np.nan), j) - depths) for j in (1, -1)
        )
        is_negative_series = np.median(depths[is_valid]) < 0
        is_valid |= suspect & (np.fmin(before, after) <= near) & ((depths > 0) | is_negative_series)
    if not is_valid.all():
        _check_rows_without_depth(columns, is_valid, np.isnan(depths), is_layered)
    if is_valid.sum() < 2 or np.ptp(depths[is_valid]) == 0:
        columns.fail("it needs rows at two depths at least. For one layer, use `layers`.")
    return np.flatnonzero(is_valid)


def _check_rows_without_depth(
    columns: Columns, has_depth: Array, is_blank: Array, is_layered: bool
) -> None:
    """Refuse to leave out a layer, or a row that a sparse profile depends on."""
    speeds = columns.values(columns.required("velocity"))
    lost = ~has_depth & np.isfinite(speeds) & ~is_absent(speeds)
    inside = np.maximum.accumulate(has_depth) & np.maximum.accumulate(has_depth[::-1])[::-1]
    missed = np.flatnonzero(lost & (inside | is_blank | is_layered))
    if len(missed) > (0 if is_layered else FEW_ROWS * len(lost)):
        columns.fail("the depth is absent. Give it, or remove the row.", "file", missed[0])
    if lost.any():
        line = columns.table.lines[int(np.argmax(lost))]
        columns.warn(f"left out {lost.sum():,} row(s) whose depth is absent, from line {line}.")


def _in_order(columns: Columns, depths: Array, rows: Array) -> Array:
    """Return the indices `rows` in order of ascending depth, or refuse a table that is unsorted.

    Of a probe's cast that goes down and comes back up, only the way down is kept.
    """
    kept = depths[rows]
    deepest = int(np.argmax(kept))
    back = kept[deepest:]
    if deepest >= UP_CAST and len(back) > UP_CAST and np.mean(np.diff(back) < 0) > 0.5:
        line = columns.table.lines[rows[deepest]]
        columns.notes.append(f"used only the down-cast, which ends at line {line}")
        down = kept[: deepest + 1]
        return rows[: deepest + 1][down >= np.maximum.accumulate(down)]  # without the ship's heave
    rows = rows if kept[-1] > kept[0] else rows[::-1]
    turns = np.flatnonzero(np.diff(depths[rows]) < 0)
    if len(turns):
        row = max(rows[turns[0] : turns[0] + 2])
        columns.fail(
            f"the depth {depths[row]:g} is out of order. Mend it; or if this is one profile, sort "
            "the rows by depth.",
            "file",
            row,
        )
    return rows
