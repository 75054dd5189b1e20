"""Read a model from a table of text: a matrix, one long column, or a list of nodes."""

import math
import re
from collections.abc import Sequence

import numpy as np

from rkfd.arrays import Array
from rkfd.exceptions import InputError
from rkfd.formats import gprmax_files, specfem
from rkfd.formats.cells import CUT_OFF, is_cut_off, is_number
from rkfd.formats.delimited import TextTable, read_table
from rkfd.formats.gridded import FileAxis, Gridded, named_axis
from rkfd.formats.numbers import quoted
from rkfd.formats.request import Request

VALUE_NAMES = {
    "velocity": ("vp", "v", "vel", "velocity", "c", "speed"),
    "shear_velocity": ("vs", "shear", "shear velocity", "shear speed"),
    "density": ("rho", "dens", "density"),
    "q": ("q", "qp"),
    "shear_q": ("qs", "shear q"),
    "index": ("n", "index"),
    "permittivity": ("eps", "epsilon", "epsr", "eps r", "epsilon r", "permittivity"),
    "k": ("k",),
}
PLACE_NAMES = ("x", "y", "z", "depth", "height", "elevation", "distance", "offset", "range")
MOST_COLUMNS = 12  # a wider table is not taken for a list of nodes
UNNAMED_COLUMNS = "its columns have no names. Head them, or give their order, as in `axes: xz`"


def read_model_text(
    text: str, request: Request, header: bool | None, steps: Sequence[float]
) -> Gridded:
    """Parse text as one array of a model: a matrix, a flat list, or rows of coordinates and values.

    `header` says whether a matrix's first row holds coordinates, or is None to detect that. `steps`
    is the config's `h`, which helps to detect it.
    """
    gprmax_files.refuse_input_file(text)
    known = {*PLACE_NAMES, *(name for names in VALUE_NAMES.values() for name in names)}
    shape = request.shape or request.implied_shape
    is_column = shape is not None and text.count("\n") + 1 >= math.prod(shape)
    table = specfem.read(text) or read_table(text, known, request, may_be_one_column=is_column)
    if is_cut_off(text, table.delimiter):
        raise InputError(CUT_OFF)
    columns = table.data_columns
    size = len(table.lines), len(columns)
    is_list = min(size) == 1 or (request.shape and size not in (shape, request.shape[::-1]))
    nodes = None
    if size != request.shape and not (is_list and shape and math.prod(size) == math.prod(shape)):
        nodes = _nodes(table, columns, request)
    if nodes:
        if header is not None:
            raise InputError("`header` has no effect on a list of nodes. Remove it.")
        return nodes
    if request.variable:
        columns, is_list = [table.column_named(request.variable)], True
    values = table.complete(columns)
    if is_list and shape and values.size == math.prod(shape):
        return Gridded(values.reshape(shape), is_raw=True, notes=tuple(table.notes))
    if min(values.shape) == 1 and not request.shape:
        raise InputError(
            f"holds one line or column of {values.size:,} values. Give its `shape`, slowest axis "
            "first, and its `axes`."
        )
    labels = [table.names[j] for j in columns] if table.headings else []
    corner = table.headings[columns[0]] if table.headings else ("", "")
    return _matrix(
        values, labels, corner[1], False if size == request.shape else header, steps, table.notes
    )


def _nodes(table: TextTable, columns: list[int], request: Request) -> Gridded | None:
    """Read a table with a row for each node, of coordinates and values, onto its regular grid.

    `columns` are the indices of its data columns. The result is None if it is not such a table.
    """
    if not 3 <= len(columns) <= MOST_COLUMNS or len(table.lines) == 1:
        return None
    places = [j for j in columns if named_axis(table.names[j]).letter]
    is_named = len(places) in (2, 3)
    if not is_named:
        first = table.complete(columns[:3])
        counts, rows = [len(np.unique(column)) for column in first.T], len(first)
        fills = [
            n
            for n in (2, 3)
            if n < len(columns) and math.prod(counts[:n]) == rows > max(counts[:n])
        ]
        if not fills or min(counts[:2]) < 2:
            if len(columns) == 3 and rows > 4 * max(counts[:2]) / 3 and np.any(first[:, :2] == 0):
                raise _not_filled(rows, counts[:2])
            return None
        places = columns[: fills[-1] if fills[-1] == len(columns) - 1 else fills[0]]
    coordinates = table.complete(places).real.T
    lines, indices = zip(*(np.unique(x, return_inverse=True) for x in coordinates), strict=True)
    shape = [len(line) for line in lines]
    if math.prod(shape) != len(table.lines):
        raise _not_filled(len(table.lines), shape)
    cells = np.ravel_multi_index(indices, shape)
    if np.bincount(cells).max() > 1:
        raise _not_filled(len(table.lines), shape)
    column = _value_column(table, [j for j in columns if j not in places], request)
    units = [unit for _, unit in table.headings] or [""] * len(table.names)
    return Gridded(
        table.complete([column])[np.argsort(cells)].reshape(shape),
        tuple(named_axis(table.names[j], x, units[j]) for j, x in zip(places, lines, strict=True)),
        "xz" if len(places) == 2 else "xyz",
        units[column],
        notes=tuple(table.notes),
        doubts={} if is_named else {"axes": UNNAMED_COLUMNS},
    )


def _not_filled(count: int, shape: list[int]) -> InputError:
    """Return the error for `count` rows whose coordinates do not fill a grid of this `shape`."""
    return InputError(
        f"its {count:,} rows do not fill the grid of {' × '.join(map(str, shape))} places that "
        "they name, each once. Add the missing nodes, or interpolate onto a regular grid."
    )


def _value_column(table: TextTable, columns: list[int], request: Request) -> int:
    """Return which of the `columns` holds the requested material, by `variable` or by its
    heading."""
    if request.variable:
        return table.column_named(request.variable)
    usual_names = VALUE_NAMES.get(request.role, (request.role,))
    named = [j for j in columns if table.names[j]]
    matching = [j for j in columns if table.names[j] in usual_names] or named
    if len(matching) == 1:
        return matching[0]
    listed = ", ".join(quoted(table.names[j]) for j in columns) or "nothing"
    raise InputError(
        f"holds {listed} besides its coordinates. Choose one with {{file: ..., variable: NAME}}."
    )


def _matrix(
    values: Array,
    labels: list[str],
    unit: str,
    header: bool | None,
    steps: Sequence[float],
    notes: list[str],
) -> Gridded:
    """Return a matrix as a model, with any first row or column of coordinates made into its axes.

    `labels` are the columns' headings, if any, and `unit` is the first column's. `header` says
    whether there are coordinates, or is None to detect them with the help of `steps`, the config's
    `h`.
    """
    across = down = None
    doubts = {}
    corner = re.split(r"[\\/]", labels[0])[0] if labels else ""
    if labels and not is_number(corner) and all(map(is_number, labels[1:])):
        across = np.array([label.replace(",", ".") for label in labels[1:]], float)
        down, values = values[:, 0].real, values[:, 1:]
    elif header is not False and labels and (named_axis(corner).letter or not corner):
        down, values = values[:, 0].real, values[:, 1:]
    elif header is not False and min(values.shape) > 1:
        has_column = _are_positions(values[1:, 0], values[1:, 1], steps)
        first, second = values[:2, int(has_column) :]
        has_row = header or _are_positions(first, second, steps)
        down = values[int(has_row) :, 0].real if has_column else None
        across = values[0, int(has_column) :].real if has_row else None
        values = values[int(has_row) :, int(has_column) :]
        for which, places in (("row", across), ("column", down)):
            if places is not None:
                notes = [*notes, f"took its first {which} as positions"]
                if places.min() > 0 and not _is_count(places):
                    doubts["header"] = (
                        f"its first {which} is evenly spaced, so it may hold positions or values. "
                        "Give `header: true` for positions, or `header: false`"
                    )
    axes = _axis(corner, down, unit), _axis("", across, "")
    return Gridded(values, axes, notes=tuple(notes), doubts=doubts)


def _axis(name: str, places: Array | None, unit: str) -> FileAxis:
    """Return an axis with the coordinates `places`, which are dropped if they only count the
    nodes."""
    return named_axis(name, None if places is None or _is_count(places) else places, unit)


def _is_count(places: Array) -> bool:
    """Return whether the values count up in ones from 0 or 1."""
    return places[0] in (0, 1) and bool(np.all(np.diff(places) == 1))


def _are_positions(first: Array, second: Array, steps: Sequence[float]) -> bool:
    """Return whether a matrix's `first` row or column holds coordinates, and not values.

    It must be evenly spaced. It must also reach 0 or below, or else be a count or step by one of
    the `steps` while the `second` row or column does not.
    """
    changes = np.diff(first.real)
    if len(changes) < 2 or not np.all(np.isfinite(first)) or not np.all(np.isfinite(second)):
        return False
    if not changes[0] or not np.allclose(changes, changes[0], 1e-3, 0):
        return False
    by_step = any(
        math.isclose(abs(changes[0]), h * x, rel_tol=1e-3) for h in steps for x in (1, 1e-3, 1e3)
    )
    is_alike = np.allclose(np.diff(second.real), changes, 1e-3, 0)
    return bool(first.real.min() <= 0 or ((by_step or _is_count(first.real)) and not is_alike))
