"""A model as text: a matrix, perhaps with its positions; one column; or a node on each line."""

import math
import re
from collections.abc import Sequence

import numpy as np

from rkfd.arrays import Array
from rkfd.exceptions import InputError
from rkfd.formats.gridded import Gridded, ModelRequest, named_axis
from rkfd.formats.numbers import NotANumber, parse_number, quoted
from rkfd.formats.table import ABSENT
from rkfd.formats.text import split_cells, without_comment
from rkfd.formats.text_matrix import delimiter_of, row_numbers
from rkfd.formats.units import is_unit

VALUE_NAMES = {
    "velocity": r"vp?|vel(ocity)?|c|speed",
    "shear_velocity": r"vs|shear\w*",
    "density": r"rho|dens(ity)?",
    "q": r"qp?",
    "shear_q": r"qs",
    "index": r"n|index",
    "permittivity": r"eps\w*|permittivity",
}
TITLE_LINES = 50
MOST_COLUMNS = 12  # of a list of nodes
_BRACKETS = re.compile(r"\s+(?=[(\[][a-zA-Z])")


def read(text: str, request: ModelRequest) -> Gridded:
    heading, labels, table = _parsed(text)
    if request.shape and table.shape == (math.prod(request.shape), 2):  # with decimal commas
        heading, labels, table = _parsed(text.replace(",", "."))
    is_list = table.shape not in (request.shape, (request.shape or ())[::-1])
    if request.shape and table.size == math.prod(request.shape) and is_list:
        return Gridded(table.reshape(request.shape), is_raw=True)
    if min(table.shape) == 1 and not request.shape:
        if not request.implied_shape or table.size != math.prod(request.implied_shape):
            raise InputError(
                f"holds one line or column of {table.size:,} values. Give its `shape`, slowest "
                "axis first, and its `axes`."
            )
        return Gridded(table.reshape(request.implied_shape), is_raw=True)
    request.for_array.check_dense(table.shape)
    if request.shape != table.shape and (found := _nodes(heading, table, request)):
        return found
    return _matrix(labels, table, request)


def _is_number(cell: str) -> bool:
    try:
        parse_number(cell.replace(",", "."))
    except NotANumber:
        return bool(re.fullmatch(r"(?i)[-+]?(nan|inf)", cell))
    return True


def _parsed(text: str) -> tuple[list[str], list[str], Array]:
    """The last line above the numbers; the same, unless it is a comment; and the numbers."""
    lines, remark = list[tuple[int, str]](), ""
    for number, whole in enumerate(text.split("\n"), 1):
        line = without_comment(whole).rstrip(" \t;,]").lstrip(" [")
        if line and not line.startswith(("%", "//")):
            lines.append((number, line))
        elif whole.strip(" \t;,#%/") and len(lines) < 2:
            remark = whole.lstrip("#%/ ")
    if not lines:
        raise InputError("holds no numbers. Write one row of the model on each line.")
    mark = delimiter_of(lines[-1][1].strip())
    if all(line[0] == mark for _, line in lines[-2:]):  # a spreadsheet's empty first column
        lines = [(number, line.removeprefix(mark)) for number, line in lines]

    def cells_of(line: str) -> list[str]:
        return split_cells(line if mark == "," else line.replace(",", "."), mark)

    def heading_of(line: str) -> list[str]:
        return split_cells(_BRACKETS.sub("", line), mark if mark in line else delimiter_of(line))

    width, labels = len(cells_of(lines[-1][1])), list[str]()
    for _ in range(min(TITLE_LINES, len(lines) - 1)):
        cells = heading_of(lines[0][1])
        numeric = sum(map(_is_number, cells))
        if (
            numeric == len(cells) == width - 1
            and len(lines) > 2
            and len(cells_of(lines[1][1])) == width
        ):
            cells = ["", *cells]  # R heads no column of row names
        elif _is_number(cells[0]) or (
            numeric and (len(labels) == width or ABSENT.fullmatch(cells[0] or "x"))
        ):
            break
        elif len(labels) == width and any(is_unit(x.strip("()[]")) or x == "-" for x in cells):
            units = (cell.strip("()[]-") for cell in [*cells, *[""] * width])
            cells = [f"{name}({unit})" for name, unit in zip(labels, units, strict=False)]
        labels = cells
        del lines[0]
    first = cells_of(lines[0][1])
    is_remark = [
        len(labels) == len(first) and j > 2 and not _is_number(x) and not _is_number(labels[j])
        for j, x in enumerate(first)
    ]
    rows = []
    for number, line in lines:
        if len(cells := cells_of(line)) != len(first):
            raise InputError(
                f"line {number} has {len(cells)} values, and line {lines[0][0]} has {len(first)}. "
                "The file may be cut off. Give every row in full."
            )
        rows.append(
            row_numbers([x for x, skip in zip(cells, is_remark, strict=True) if not skip], number)
        )
    if any(is_remark):
        labels = [x for x, skip in zip(labels, is_remark, strict=True) if not skip]
    return labels if len(labels) == len(rows[0]) else heading_of(remark), labels, np.array(rows)


def _nodes(heading: list[str], table: Array, request: ModelRequest) -> Gridded | None:
    """Rows of coordinates and values."""
    width = table.shape[1]
    if not 3 <= width <= MOST_COLUMNS or (np.iscomplexobj(table) and np.any(table[:, :2].imag)):
        return None
    heading = heading if len(heading) == width else []
    places = [j for j, name in enumerate(heading) if named_axis(name).letter]
    is_named = len(places) in (2, 3)
    if not is_named:
        counts = [len(np.unique(column)) for column in table.T[:3]]
        fills = [
            n for n in (2, 3) if n < width and math.prod(counts[:n]) == len(table) > max(counts[:n])
        ]
        if not fills or min(counts[:2]) < 2:
            if width == 3 and len(table) > 4 * max(counts[:2]) / 3 and np.any(table[:, :2] == 0):
                raise _not_filled(len(table), counts[:2])
            return None
        places = list(range(fills[-1] if fills[-1] == width - 1 else fills[0]))
    lines, indices = zip(
        *(np.unique(table[:, j].real, return_inverse=True) for j in places), strict=True
    )
    shape = [len(line) for line in lines]
    if math.prod(shape) != len(table) or len(
        np.unique(cells := np.ravel_multi_index(indices, shape))
    ) != len(table):
        raise _not_filled(len(table), shape)
    column = _value_column(heading, [j for j in range(width) if j not in places], request)
    values = table[np.argsort(cells), column].reshape(shape)
    axes = tuple(
        named_axis(heading[j] if is_named else "", x) for j, x in zip(places, lines, strict=True)
    )
    order = "xz" if len(places) == 2 else "xyz"
    said = f"its columns have no names, and are taken as {', '.join(order)} and the value"
    unit = named_axis(heading[column]).unit if heading else ""
    warnings = (f"{said}. Head them so, or give `axes` in their order",) * (
        not is_named and not request.has_axes
    )
    return Gridded(values, axes, order, unit, warnings=warnings)


def _not_filled(count: int, shape: list[int]) -> InputError:
    return InputError(
        f"its {count:,} rows do not fill the grid of {' × '.join(map(str, shape))} places that "
        "they name, each once. Add the missing nodes, or interpolate onto a regular grid."
    )


def _value_column(heading: list[str], columns: list[int], request: ModelRequest) -> int:
    names = {
        j: re.split(r"[(\[]", heading[j])[0].strip().lower() if heading else str(j + 1)
        for j in columns
    }
    wanted = (
        re.escape(request.variable.lower())
        if request.variable
        else VALUE_NAMES.get(request.role, "k")
    )
    found = [j for j, name in names.items() if re.fullmatch(wanted, name)]
    if len(found) == 1 or (len(columns) == 1 and not request.variable):
        return (found or columns)[0]
    listed = ", ".join(map(quoted, names.values())) or "nothing"
    raise InputError(
        f"holds {listed} beside its places. Choose one with {{file: ..., variable: NAME}}."
    )


def _matrix(labels: list[str], table: Array, request: ModelRequest) -> Gridded:
    across = down = None
    corner, warnings = "", []
    if len(labels) == table.shape[1] and all(map(_is_number, labels[1:])):
        corner, across = (
            labels[0],
            row_numbers([x.replace(",", ".") for x in labels[1:]], 1).real,
        )
        down, table = table[:, 0].real, table[:, 1:]
    elif request.header is not False and request.shape != table.shape and min(table.shape) > 1:
        if len(labels) == table.shape[1] and (named_axis(labels[0]).letter or not labels[0]):
            corner, down, table = labels[0], table[:, 0].real, table[:, 1:]
        else:
            has_column = _are_positions(table[1:, 0], table[1:, 1], request.steps)
            first, second = table[:2, int(has_column) :]
            has_row = request.header or _are_positions(first, second, request.steps)
            down = table[int(has_row) :, 0].real if has_column else None
            across = table[0, int(has_column) :].real if has_row else None
            table = table[int(has_row) :, int(has_column) :]
            which = " and ".join(["row"] * has_row + ["column"] * has_column)
            warnings += [
                f"its first {which} is evenly spaced, so it is taken as a header of positions, and "
                "not as values. Settle it with `header: true` or `header: false`"
            ] * bool(which and not request.header)
    counted = [x is not None and x[0] in (0, 1) and np.all(np.diff(x) == 1) for x in (down, across)]
    axes = (
        named_axis(re.split(r"[\\/]", corner)[0], None if counted[0] else down),
        named_axis("", None if counted[1] else across),
    )
    return Gridded(table, axes, warnings=tuple(warnings))


def _are_positions(first: Array, second: Array, steps: Sequence[float]) -> bool:
    """Evenly spaced as no row of the model is: by `h`, or from 0."""
    changes = np.diff(first.real)
    if (
        len(changes) < 2
        or not np.all(np.isfinite(changes))
        or not changes[0]
        or not np.allclose(changes, changes[0], 1e-3, 0)
    ):
        return False
    by_step = any(
        math.isclose(abs(changes[0]), h * x, rel_tol=1e-3) for h in steps for x in (1, 1e-3, 1e3)
    )
    alike = np.allclose(np.diff(second.real), changes, 1e-3, 0)
    return bool(
        first.real.min() <= 0
        or (by_step and not alike)
        or (first[0] == 1 == changes[0] and not alike)
    )
