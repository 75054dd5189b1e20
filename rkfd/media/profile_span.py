"""The range of depths that a profile is read over, and whether each column covers it."""

import numpy as np

from rkfd.arrays import Array
from rkfd.formats.cells import CUT_OFF
from rkfd.media.profile_columns import Columns
from rkfd.media.profile_depths import Depths

SAME_DEPTH = 1e-8  # depths within this share of the range are equal, to allow for rounding
# Without `max_gap`, a gap is bridged if it is within this share of the range, or this many rows.
GAP_SHARE, GAP_ROWS = 0.02, 4


class Span:
    """The range `top` to `bottom` of a profile that is used. It starts as the whole table.

    `depth` has the depths of `rows` in the config's `unit`, ascending.
    """

    def __init__(self, columns: Columns, rows: Depths, depth: Array, unit: str | None) -> None:
        self.columns, self.fields, self.table = columns, columns.fields, columns.table
        self.rows, self.depth, self.unit = rows, depth, unit
        self.top, self.bottom = depth[0], depth[-1]

    def choose_range(self, covered: Array) -> None:
        """Set `top` and `bottom` from the config, or else to the ends of `covered`.

        `covered` has the depths that have a velocity. A range that goes outside them is refused.
        """
        fields, columns = self.fields, self.columns
        if len(covered) < 2 or covered[0] == covered[-1]:
            columns.fail("it has fewer than two velocities. Choose another column.")
        first, last = float(covered[0]), float(covered[-1])
        top = fields["top"].real() if "top" in fields else first
        bottom = fields["bottom"].real() if "bottom" in fields else last
        slack = SAME_DEPTH * (last - first)
        nearest = (float(self.depth[np.argmin(np.abs(self.depth - end))]) for end in (top, bottom))
        top, bottom = (
            row if abs(row - end) <= slack else end
            for row, end in zip(nearest, (top, bottom), strict=True)
        )
        for key, value, table_end in (("top", top, self.top), ("bottom", bottom, self.bottom)):
            # A layer table's last row goes on for ever.
            if not first <= value <= (np.inf if self.rows.is_layered else last):
                fields[key].fail(
                    f"{value:g} is outside the range that {columns.path} covers with a velocity, "
                    f"{first:.10g} to {last:.10g} {self.unit or ''}".strip()
                    + ". Choose a range inside it."
                )
            if key not in fields and value != table_end:
                upper, lower = sorted((value, table_end))
                absent = f"the velocity is absent from {upper:g} to {lower:g}"
                row = self.rows.rows[0 if key == "top" else -1]
                # A log marks where its tool did not measure. An empty cell may be a slip.
                is_blank = np.isnan(columns.values(columns.used["velocity"])[row])
                if is_blank and not self.table.indexed:
                    columns.fail(
                        f"{absent}. Fill it in, or give `{key}: {value:.10g}`.", "file", row
                    )
                columns.warn(f"{absent}, so `{key}` is {value:g}. State it to say so.")
        if bottom <= top:
            fields.get("bottom", columns.entry).fail(
                f"`bottom` must be deeper than `top` ({top:g})."
            )
        self.top, self.bottom = top, bottom

    @property
    def inside(self) -> Array:
        """A mask of the depths whose values affect the range, or the half-space just under it."""
        first = max(int(np.searchsorted(self.depth, self.top, "right")) - 1, 0)
        last = np.searchsorted(self.depth, self.bottom, "right") - (self.bottom in self.depth)
        return (np.arange(len(self.depth)) >= first) & (np.arange(len(self.depth)) <= last)

    def filled(self, role: str, values: Array, is_needed: Array | bool = True) -> Array | None:
        """Return a role's `values` at each depth, with short gaps of NaN filled by interpolation.

        Only gaps in the range, where `is_needed`, count. A long one is refused. The result is None
        for an optional column that the config does not name and that has no value in the range.
        """
        columns, top, bottom = self.columns, self.top, min(self.bottom, self.depth[-1])
        is_last_used = self.table.columns[-1] in columns.used.values()
        if self.table.cut_off and is_last_used and self.inside[np.argmax(self.rows.rows)]:
            self.fields["file"].fail(f"{columns.path}: line {self.table.lines[-1]}: {CUT_OFF}")
        present, name = np.isfinite(values), columns.used[role].name
        lacking = ~present & self.inside & is_needed
        depth, fault = self.depth[present], None
        is_optional = not role.endswith("velocity")
        is_empty = not present.any() or (lacking.any() and not np.any(present & self.inside))
        if is_empty and is_optional and role not in self.fields:
            columns.notes.append(f"{name} has no value in this range")
            del columns.used[role]
            return None
        if not present.any():
            fault = "is empty"
        elif lacking.any():
            longest = max(
                GAP_SHARE * (bottom - top), GAP_ROWS * float(np.median(np.diff(self.depth)))
            )
            longest = self.fields["max_gap"].positive() if "max_gap" in self.fields else longest
            ends = np.unique(np.cumsum(present)[lacking])
            starts, stops = (depth[(ends - j).clip(0, len(depth) - 1)] for j in (1, 0))
            widest = int(np.argmax(stops - starts))
            gap = f"from {starts[widest]:g} to {stops[widest]:g}"
            if self.rows.is_layered:
                fault = f"is absent on line {self.table.lines[self.rows.rows[np.argmax(lacking)]]}"
            elif depth[0] > top or depth[-1] < bottom:
                fault = f"covers only {depth[0]:g} to {depth[-1]:g}"
            elif stops[widest] - starts[widest] > longest:
                fault = f"is absent {gap}, too long a gap to bridge (`max_gap` is {longest:.3g})"
            else:
                columns.warn(
                    f"bridged {len(ends)} gap(s) in {name} by straight lines; the longest is {gap}."
                )
        if fault:
            leave_out = f"; or leave it out, with `{role}: none`" if is_optional else ""
            columns.fail(
                f"{name} {fault}. Fill it in; or choose a range that it covers, with `top` and "
                f"`bottom`{leave_out}.",
                role,
            )
        return np.where(present, values, np.interp(self.depth, depth, values[present]))

    def check_sense(
        self, name: str, values: Array, limits: tuple[float, float], unit: str, cause: str
    ) -> None:
        """Refuse values in the range that lie outside `limits`, unless the config allows them."""
        is_odd = self.inside & (values != 0) & ((values < limits[0]) | (values > limits[1]))
        if is_odd.any():
            first = np.argmax(is_odd)
            doubt = (
                f"{name} gives {values[first]:.4g}{unit} on line "
                f"{self.table.lines[self.rows.rows[first]]}, which no material has "
                f"({is_odd.sum():,} such rows). {cause}"
            )
            self.columns.settle({"ignore: extremes": doubt})
