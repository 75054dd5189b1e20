"""The config's `time.sources` and `time.receivers`, and `n` by side."""

import math
import os
from collections.abc import Mapping, Sequence

import numpy as np

from rkfd import limits
from rkfd.arrays import Array
from rkfd.config.context import Context, is_number
from rkfd.config.node import Node
from rkfd.exceptions import InputError
from rkfd.layered.survey import Places, points, region
from rkfd.physics.domain import SIDES
from rkfd.problems.box.places import ON_NODE
from rkfd.problems.transient.survey_file import read_points

FORMS = "Give a region, as in {z: [80, 80]}; a list of points; or {file: FILE}."


def read_places(
    context: Context, node: Node, axes: str, spacing: Sequence[float], default: Places
) -> Places:
    """Read a region or a list of points, in the config's unit of length, as nodes.

    On an axis that a region does not name, it has the range of `default`.
    """
    fields = node.fields((*axes, "file", "variable")) if isinstance(node.value, dict) else None
    if fields is not None and "file" not in fields:
        if not fields or "variable" in fields:
            node.fail(f"names no axis and no file. {FORMS}")
        ends = default.nodes.copy()
        for letter, child in fields.items():
            ends[:, axes.index(letter)] = _range(context, child, spacing[axes.index(letter)])
        return region(*ends)
    steps = _points(context, node, axes) / spacing
    if not np.all(np.abs(steps) < limits.BOX_NODES):
        node.fail("a point is not finite, or is far outside the box. Correct or remove it.")
    nodes = np.rint(steps).astype(int)
    moved = int(np.sum(np.abs(nodes - steps).max(axis=1) > ON_NODE))
    if moved:
        context.notes.append(
            f"{node.path}: {moved:,} point(s) lie between nodes, and count as the nearest."
        )
    return points(nodes)


def _range(context: Context, node: Node, h: float) -> tuple[int, int]:
    """Return a range's first and last node. A range between two nodes includes both."""
    ends = [item.real(limits.BOX_NODES * h) / h for item in node.one_or_more()]
    if len(ends) not in (1, 2) or ends[0] > ends[-1]:
        node.fail("give the least and the greatest place, as in [0, 80].")
    first, last = math.ceil(ends[0] - ON_NODE), math.floor(ends[-1] + ON_NODE)
    if first > last:
        context.notes.append(f"{node.path} lies between two nodes, and counts as both.")
    return min(first, last), max(first, last)


def _points(context: Context, node: Node, axes: str) -> Array:
    """Read points from a file, an array or a list, in the config's unit, as (points, axes)."""
    form = f"[{', '.join(axes)}]"
    file, variable = context.file_and_variable(node)
    if isinstance(file.value, str | os.PathLike) and not is_number(file.value):
        path = context.path(file)
        try:
            places, notes = context.once(
                node, lambda: read_points(path, variable, axes, str(node.key))
            )
        except InputError as error:
            file.fail(str(error))
        context.notes += notes
        return places
    if isinstance(file.value, np.ndarray) and file.value.dtype.kind in "iuf":
        rows = file.value.tolist() if file.value.ndim == 2 else [[]]
        file.understood = rows
    elif file.is_list and file.value:
        items = file.value if file.value[0].is_list else [file]
        rows = [[number.real() for number in item.items()] for item in items]
    else:
        node.fail(FORMS)
    if any(len(row) != len(axes) for row in rows):
        node.fail(f"give each point as {form}, in lengths from the first node.")
    return np.array(rows, float)


def read_cells(context: Context) -> Mapping[str, int] | None:
    """Return the PML widths by side if `n` is given that way, or else None. A wall may have 0."""
    node = context.fields.get("n")
    if not node or not isinstance(node.value, dict):
        return None
    fields = node.fields([side for pair in SIDES.values() for side in pair])
    return {side: child.integer(0, limits.DEGREE) for side, child in fields.items()}
