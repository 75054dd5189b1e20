"""A file of points, one to a row: a survey's sources or its receivers."""

from pathlib import Path

import numpy as np

from rkfd import limits
from rkfd.arrays import Array
from rkfd.exceptions import InputError
from rkfd.formats.array_file import ARRAY_SUFFIXES, read_array
from rkfd.formats.delimited import parse_delimited
from rkfd.formats.request import Request
from rkfd.formats.text import read_text

HEADINGS = {"z": "z", "depth": "z", "y": "y", "x": "x"}


def read_points(path: Path, variable: str | None, axes: str) -> tuple[Array, list[str]]:
    """Points × axes, with notes. Columns without headings are in the order of `axes`."""
    order = f"Give one point a row, as {', '.join(axes)}, or name the columns so."
    if path.suffix.lower() in ARRAY_SUFFIXES:
        array = read_array(path, Request(variable, is_model=True))
        if (
            not isinstance(array, np.ndarray)
            or array.dtype.kind not in "iuf"
            or array.shape[-1:] != (len(axes),)
            or not array.size
        ):
            raise InputError(f"{path}: holds an array of the shape {list(array.shape)}. {order}")
        return array.reshape(-1, len(axes)).astype(float), []
    table = parse_delimited(
        read_text(path, limits.TABLE_BYTES), str(path), {*HEADINGS, "1", "2", "3"}, None
    )
    columns, notes = table.columns, [*table.notes, *table.warnings]
    if named := [column for column in columns if column.name in HEADINGS]:
        if sorted(HEADINGS[column.name] for column in named) != sorted(axes):
            raise InputError(f"{path}: its columns are {', '.join(x.name for x in named)}. {order}")
        if len({column.unit for column in named}) > 1 or named[0].unit not in ("", "m"):
            raise InputError(f"{path}: its headings have units. Give lengths in the unit of `h`.")
        columns = sorted(named, key=lambda column: axes.index(HEADINGS[column.name]))
    elif len(columns) != len(axes):
        raise InputError(f"{path}: it has {len(columns)} column(s). {order}")
    else:
        notes.append(
            f"{path.name}: its columns are not named by axis, and are read as {', '.join(axes)}."
        )
    found = np.column_stack([column.read() for column in columns])
    if len(absent := np.flatnonzero(np.isnan(found).any(axis=1))):
        raise InputError(f"{path}, line {table.lines[absent[0]]}: a value is missing. {order}")
    return found, notes
