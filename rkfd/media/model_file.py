"""A box's arrays: numbers, files, or arrays from Python, each checked for sense."""

import math
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Number
from typing import Any, NamedTuple

import numpy as np

from rkfd import limits
from rkfd.arrays import Array
from rkfd.config.context import Context, is_number
from rkfd.config.node import Node
from rkfd.exceptions import InputError
from rkfd.formats.array_file import dense
from rkfd.formats.gridded import FileAxis, Gridded, ModelRequest
from rkfd.formats.model_file import read_gridded
from rkfd.formats.request import Request
from rkfd.media import model_sense
from rkfd.media.model import NodeValues, axis_names
from rkfd.media.model_axes import Reading

KEYS = (
    *("file", "shape", "axes", "dtype", "variable", "positive", "unit", "spacing", "header"),
    *("inline_byte", "crossline_byte"),
)


class Loaded(NamedTuple):
    values: NodeValues
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
    order: str = ""  # of its file
    suffix: str | None = None  # "" for raw binary; None for no file


@dataclass
class ModelReader:
    """Reads the arrays of one model. The first tells the others their shape and their order."""

    context: Context
    shape: tuple[int, ...] | None
    is_3d: bool  # whether the config says so, apart from the arrays
    first: Loaded | None = None

    def read(self, node: Node, role: str, may_vanish: bool = False) -> NodeValues:
        loaded = self.context.once(node, lambda: self._load(node, role, may_vanish))
        self.context.notes += loaded.notes
        self.context.warnings += loaded.warnings
        array = loaded.values.array
        if self.shape and array.ndim and array.shape != self.shape:
            node.fail(
                f"has the shape {list(array.shape)} ({', '.join(axis_names(array.ndim))}), and the "
                f"box {list(self.shape)}. Give them the same nodes; `axes` states a file's order."
            )
        if array.ndim:
            self.shape, self.first = array.shape, self.first or loaded
        return loaded.values

    def _load(self, node: Node, role: str, may_vanish: bool) -> Loaded:
        if isinstance(node.value, Number | None) or (
            isinstance(node.value, str) and is_number(node.value)
        ):
            values = NodeValues(np.array(node.number()))
            model_sense.check_values(node, values, role, "the value", swappable=False)
            return Loaded(values)
        fields = node.fields(KEYS) if isinstance(node.value, dict) else {"file": node}
        source = fields.get("file") or node.fail("needs `file: NAME`.")
        request = self._request(fields, role)
        path = self.context.path(source) if isinstance(source.value, str | os.PathLike) else None
        try:
            found = read_gridded(path, request) if path else Gridded(_given(source))
            found = replace(found, values=_dense(found.values, str(path or "the array")))
        except InputError as error:
            if str(error).startswith(node.source):
                raise
            source.fail(str(error))
        name, suffix = (
            (path.name, "" if found.is_raw else path.suffix) if path else ("the array", None)
        )
        reading = self._shaped(node, fields, name, found, request.shape)
        in_file = reading.values
        order, is_stated = self._order(reading, found, suffix)
        reading.orient(order)
        is_speed = role.endswith("velocity")
        unit = reading.check_steps(request.steps, found.unit, is_speed)
        if is_speed:
            reading.convert(found.unit, unit)
        values = NodeValues(reading.values)
        model_sense.check_values(node, values, role, name, found.is_raw, may_vanish)

        (lowest, highest), counts = values.extremes, " × ".join(map(str, values.array.shape))
        letters = ", ".join(axis_names(len(order)))
        read = f"read {role} on {counts} nodes ({letters}), from {lowest:g} to {highest:g}"
        notes = [f"{name}: {'; '.join([read, *reading.notes])}."]
        warnings = [f"{name}: {text}." for text in reading.warnings]
        warnings += model_sense.mixed_units(values, name) if role == "velocity" else []
        if found.is_raw and (said := model_sense.scrambled(in_file, name)):
            warnings += said
        elif role == "velocity" and not is_stated:
            (warnings if path else notes).extend(model_sense.transposed(values, name, order))
        return Loaded(values, notes, warnings, order, suffix)

    def _request(self, fields: dict[str, Node], role: str) -> ModelRequest:
        keys = [key for key in ("inline_byte", "crossline_byte") if key in fields]
        if len(keys) == 1:
            fields[keys[0]].fail("give both `inline_byte` and `crossline_byte`.")
        numbers = [fields[key].integer(1, 237) for key in keys]
        implied = self.shape
        order = fields["axes"].text().lower() if "axes" in fields else self._shared_order("")
        if implied and order and sorted(order) == sorted(names := axis_names(len(implied))):
            implied = tuple(implied[names.index(letter)] for letter in order)
        step = self.context.fields.get("h")
        return ModelRequest(
            role,
            fields["variable"].text() if "variable" in fields else None,
            read_shape(fields["shape"]) if "shape" in fields else None,
            fields["dtype"].text() if "dtype" in fields else None,
            (numbers[0], numbers[1]) if numbers else None,
            fields["header"].flag() if "header" in fields else None,
            "axes" in fields,
            tuple(item.positive() for item in step.one_or_more()) if step else (),
            implied,
        )

    def _shared_order(self, suffix: str | None) -> str:
        """That of the model's first file, if this one is of its kind."""
        return (
            self.first.order
            if self.first and suffix is not None and self.first.suffix == suffix
            else ""
        )

    def _shaped(
        self,
        node: Node,
        fields: dict[str, Node],
        name: str,
        found: Gridded,
        shape: tuple[int, ...] | None,
    ) -> Reading:
        array = found.values
        if found.missing is not None and found.missing.any():
            first = list(map(int, np.unravel_index(np.argmax(found.missing), array.shape)))
            node.fail(
                f"{name} marks {int(found.missing.sum()):,} cell(s) as missing, by its fill value "
                f"or its valid range, first at {first}. Fill them: a model needs a value at every "
                "node."
            )
        axes = list(found.axes) or [FileAxis()] * array.ndim
        if shape and array.size == math.prod(shape) == max(array.shape, default=0):
            array, axes = array.reshape(shape), [FileAxis()] * len(shape)
        reading = Reading(node, fields, name, array, axes, [*found.notes], [*found.warnings])
        letters = fields["axes"].text() if "axes" in fields else ""
        wanted = len(shape or letters or self.shape or ()) or (3 if self.is_3d else 0)
        if not wanted and array.ndim == 3 and 1 in array.shape and name == "the array":
            reading.warnings.append(
                f"it has the shape {list(array.shape)}, so the box is 3-D, with an axis of length "
                "1. Settle it with `axes: zyx`, or `axes: zx` for a section"
            )
        else:
            reading.squeeze(wanted or 2)
        if reading.values.ndim < array.ndim:
            reading.notes.append(f"left out the axes of length 1 in its shape {list(array.shape)}")
        if reading.values.ndim not in (2, 3) or array.dtype.kind not in "iufc" or array.size == 0:
            node.fail(
                f"{name} holds {array.dtype} values of the shape {list(array.shape)}. Give numbers "
                "on two or three axes."
            )
        if shape and reading.values.shape != shape:
            fields["shape"].fail(
                f"{name} has the shape {list(array.shape)}. Remove `shape`, or mend it."
            )
        return reading

    def _order(self, reading: Reading, found: Gridded, suffix: str | None) -> tuple[str, bool]:
        """The letters of the file's axes, and whether anything states them."""
        names, shape = axis_names(reading.values.ndim), reading.values.shape
        usual = "".join(x for x in found.order if x in names) or names
        usual = usual if len(usual) == len(names) else names
        stated = reading.stated_order(usual)
        if node := reading.fields.get("axes"):
            if sorted(order := node.text().lower()) != sorted(names):
                node.fail(f"give the letters of {names} in the file's order, slowest first.")
            if all(axis.letter for axis in reading.axes) and stated not in (None, order):
                reading.warnings.append(
                    f"the file gives its axes as {stated}, and `axes` as {order}, which is used"
                )
            return order, True
        if stated or found.order or not self.first or len(self.first.order) != len(names):
            return stated or usual, bool(stated or found.order)
        other = self.first.order
        fitting = [
            x
            for x in dict.fromkeys((names, other))
            if tuple(shape[x.index(a)] for a in names) == self.shape
        ]
        guessed = found.is_raw and "shape" not in reading.fields
        if fitting == [other] != [names] and not guessed:
            reading.notes.append(f"took its axes as {other}, like the first file's")
            return other, True
        order = self._shared_order(suffix) if other in fitting else ""
        if other != names and suffix is not None and (len(fitting) > 1 or guessed):
            reading.warnings.append(
                f"it has no `axes`, and is read as {order or names}; the model's first file is in "
                f"the order {other}. Give it `axes: {other}` or `axes: {names}`"
            )
        return order or names, False


def read_shape(node: Node) -> tuple[int, ...]:
    if len(node.items()) not in (2, 3):
        node.fail("give two or three counts of nodes, as in [174, 500].")
    shape = tuple(item.integer(1, limits.BOX_NODES) for item in node.value)
    if math.prod(shape) > limits.BOX_NODES:
        node.fail(
            f"{math.prod(shape):,} nodes are past the limit of {limits.BOX_NODES:,}. Use fewer."
        )
    return shape


def _given(source: Node) -> Array:
    if not source.is_list:
        Request(is_model=True).check_dense(np.shape(source.value))
        return np.array(_dense(source.value, "the array"))  # a copy, which the caller cannot change
    rows = source.plain()
    try:
        return np.array(rows, complex if re.search("[ij]", str(rows)) else float)
    except (TypeError, ValueError):
        source.fail("expected rows of numbers, all of one length.")


def _dense(array: Any, name: str) -> Array:
    if hasattr(array, "toarray") and array.nnz < math.prod(array.shape):
        raise InputError(
            f"{name}: it is sparse, with values at {array.nnz:,} of its {math.prod(array.shape):,} "
            "nodes. A model needs one at every node."
        )
    return dense(array)
