"""Read the coordinates of a survey's sources or receivers from a file."""

from pathlib import Path

import numpy as np

from rkfd.arrays import Array
from rkfd.exceptions import InputError
from rkfd.formats.array_file import as_array, read_file
from rkfd.formats.cells import CUT_OFF, is_cut_off
from rkfd.formats.delimited import TextTable, read_table
from rkfd.formats.numbers import quoted
from rkfd.formats.request import Request, dense
from rkfd.formats.text import errors_naming
from rkfd.formats.units import length_unit

AXIS_NAMES = {"z": "z", "depth": "z", "y": "y", "x": "x"}
OWNER_NAMES = {
    "sources": ("s", "src", "sou", "source", "shot", "tx"),
    "receivers": ("r", "g", "rec", "rcv", "receiver", "group", "geophone", "station", "rx"),
    "": ("", "pos", "position", "coord", "coordinate", "loc", "location"),
}
# For each heading, such as sx, xs or source_x: "sources", "receivers" or "", and the axis.
HEADINGS = {
    gap.join(words).strip(): (owner, axis)
    for owner, names in OWNER_NAMES.items()
    for name in names
    for word, axis in AXIS_NAMES.items()
    for words in ((name, word), (word, name))
    for gap in ("", " ")
}


def read_points(path: Path, variable: str | None, axes: str, key: str) -> tuple[Array, list[str]]:
    """Return a file's points, with shape (points, axes), and notes on how it was read.

    `axes` is the order of the coordinates, such as "zx". `key` is "sources" or "receivers", and
    picks the columns of a table that lists both. `variable` names an array in a file that has
    several.
    """
    content = read_file(path, Request(variable, "points"))
    order = f"Give one point a row, as {', '.join(axes)}, or name the columns so."
    with errors_naming(path):
        if not isinstance(content, str):
            array = dense(as_array(content))
            if array.dtype.kind not in "iuf" or array.shape[-1:] != (len(axes),) or not array.size:
                raise InputError(f"holds an array of the shape {list(array.shape)}. {order}")
            return array.reshape(-1, len(axes)).astype(float), []
        if variable:
            raise InputError("`variable` has no effect on a table of points. Remove it.")
        table = read_table(content, HEADINGS)
        columns = _named_columns(table, axes, key) if table.headings else table.data_columns
        if len(columns) != len(axes):
            raise InputError(f"its columns are {', '.join(map(quoted, table.names[:20]))}. {order}")
        if len(table.names) - 1 in columns and is_cut_off(
            content, table.delimiter, is_smooth=False
        ):
            raise InputError(CUT_OFF)
        points = np.hstack([table.complete([column]) for column in columns])
        if np.iscomplexobj(points):
            raise InputError(f"holds complex numbers. {order}")
    used = ", ".join(table.names[column] for column in columns)
    notes = [f"read the columns {used} as {', '.join(axes)}", *table.notes]
    return points, [f"{path.name}: {'; '.join(notes)}."]


def _named_columns(table: TextTable, axes: str, key: str) -> list[int]:
    """Return the column of each axis, or [] unless the headings name each axis exactly once.

    Headings of the `key`, such as source_x for "sources", are preferred to plain ones such as x.
    """
    numbered = [j for j, name in enumerate(table.names) if name.isdigit()]
    if "".join(table.names) in ("01", "012", "12", "123"):  # The columns have only numbers.
        letters = dict(zip(numbered, axes, strict=False)) if len(numbered) == len(axes) else {}
        return _in_order(table, letters, axes)
    named = {j: HEADINGS[name] for j, name in enumerate(table.names) if name in HEADINGS}
    specific = {j: axis for j, (owner, axis) in named.items() if owner == key}
    shared = {
        j: axis for j, (owner, axis) in named.items() if not owner and axis not in specific.values()
    }
    return _in_order(
        table, (specific | shared) or {j: axis for j, (_, axis) in named.items()}, axes
    )


def _in_order(table: TextTable, letters: dict[int, str], axes: str) -> list[int]:
    """Return the columns in the order of `axes`, given the axis letter of each column.

    The list is empty unless each axis has exactly one column. A unit other than metres is refused.
    """
    if sorted(letters.values()) != sorted(axes):
        return []
    if any(table.headings[j].unit and length_unit(table.headings[j].unit) != "m" for j in letters):
        raise InputError("its headings have units other than m. Give lengths in the unit of `h`.")
    return sorted(letters, key=lambda j: axes.index(letters[j]))
