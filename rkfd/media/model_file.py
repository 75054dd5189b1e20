"""Read a model's arrays from numbers, files or Python arrays, and check that they are plausible."""

import math
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Number
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rkfd import limits
from rkfd.arrays import Array
from rkfd.config.context import Context, is_number
from rkfd.config.node import Node
from rkfd.exceptions import InputError
from rkfd.formats.array_file import read_file
from rkfd.formats.gridded import FileAxis, Gridded
from rkfd.formats.request import Request, dense
from rkfd.formats.text import errors_naming
from rkfd.media import model_sense
from rkfd.media.doubts import settle
from rkfd.media.model import NodeValues, axis_names
from rkfd.media.model_axes import Reading
from rkfd.media.model_table import UNNAMED_COLUMNS, read_model_text

KEYS = (
    *("file", "shape", "axes", "dtype", "variable", "positive", "unit", "spacing", "header"),
    *("inline_byte", "crossline_byte", "decimal", "ignore"),
)
IGNORABLE = ("extremes", "scrambling", "weighting")


class Loaded(NamedTuple):
    """One array of a model in the order z, y, x, with notes on how it was read."""

    values: NodeValues
    notes: Sequence[str] = ()
    order: str = ""  # the order of the axes in its file, such as "xz"
    suffix: str | None = None  # its file's suffix: "" for raw numbers, and None for no file


@dataclass
class ModelReader:
    """Reads the arrays of one model. The first one sets the default shape and order of the
    others."""

    context: Context
    shape: tuple[int, ...] | None
    is_3d: bool  # whether the config says so, apart from the arrays
    first: Loaded | None = None

    def read(self, node: Node, role: str, may_vanish: bool = False) -> NodeValues:
        """Return the values that the config's entry `node` gives, and check their shape.

        `role` is the material's key, such as "velocity". With `may_vanish`, an array may contain
        zeros.
        """
        loaded = self.context.once(node, lambda: self._load(node, role, may_vanish))
        self.context.notes += loaded.notes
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
        """Read a number, a file or an array, bring it to the model's axes and units, and check
        it."""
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
        step = self.context.fields.get("h")
        steps = [item.positive() for item in step.one_or_more()] if step else []
        content = _content(source, path, fields, request, steps)
        name = path.name if path else "the array"
        suffix = ("" if content.is_raw else path.suffix) if path else None
        reading = self._shaped(node, fields, name, content, request.shape)
        in_file = reading.values
        order, is_stated = self._order(reading, content, suffix)
        reading.orient(order)
        is_speed = role.endswith("velocity")
        value_unit = reading.speed_unit(content.unit) if is_speed else ""
        unit = reading.check_steps(steps, value_unit, is_speed)
        if is_speed:
            reading.convert(value_unit, unit)
        values = NodeValues(reading.values)
        model_sense.check_values(node, values, role, name, content.is_raw, may_vanish)

        if reading.doubts.get("axes") == UNNAMED_COLUMNS and model_sense.is_layered(values):
            del reading.doubts["axes"]
        oddities = model_sense.scrambled(in_file) if content.is_raw else {}
        if role == "velocity":
            if not is_stated and not oddities:
                oddities |= model_sense.transposed(values, order)
            oddities |= model_sense.mixed_units(values)
        # An array from Python is the one that the solver has, so it cannot have been misread.
        settle(node, fields, name, reading.doubts | oddities if path else reading.doubts, IGNORABLE)
        (lowest, highest), counts = values.extremes, " × ".join(map(str, values.array.shape))
        letters = ", ".join(axis_names(len(order)))
        read = f"read {role} on {counts} nodes ({letters}), from {lowest:g} to {highest:g}"
        parts = [read, *reading.notes, *(() if path else oddities.values())]
        return Loaded(values, [f"{name}: {'; '.join(parts)}."], order, suffix)

    def _request(self, fields: dict[str, Node], role: str) -> Request:
        """Collect an entry's options for the file's reader, with the shape that the model
        implies."""
        keys = [key for key in ("inline_byte", "crossline_byte") if key in fields]
        if len(keys) == 1:
            fields[keys[0]].fail("give both `inline_byte` and `crossline_byte`.")
        numbers = [fields[key].integer(1, 237) for key in keys]
        implied = self.shape
        order = fields["axes"].text().lower() if "axes" in fields else self._shared_order("")
        names = axis_names(len(implied or ()))
        if implied and sorted(order) == sorted(names):
            implied = tuple(implied[names.index(letter)] for letter in order)
        return Request(
            fields["variable"].text() if "variable" in fields else None,
            role,
            read_shape(fields["shape"]) if "shape" in fields else None,
            fields["dtype"].text() if "dtype" in fields else None,
            fields["decimal"].choice((".", ",")) if "decimal" in fields else None,
            (numbers[0], numbers[1]) if numbers else None,
            implied,
        )

    def _shared_order(self, suffix: str | None) -> str:
        """Return the axis order of the model's first file if it has this `suffix`, and otherwise
        ""."""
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
        content: Gridded,
        shape: tuple[int, ...] | None,
    ) -> Reading:
        """Start a `Reading` of a file's content, as an array with two or three axes.

        A flat array gets the config's `shape`, and surplus axes of length 1 are dropped. Missing
        values, or any other shape, are refused.
        """
        array = content.values
        if content.missing is not None and content.missing.any():
            first = list(map(int, np.unravel_index(np.argmax(content.missing), array.shape)))
            node.fail(
                f"{name} marks {int(content.missing.sum()):,} cell(s) as missing, by its fill "
                f"value or its valid range, first at {first}. Fill them: a model needs a value "
                "at every node."
            )
        axes = list(content.axes) or [FileAxis()] * array.ndim
        if shape and array.size == math.prod(shape) == max(array.shape, default=0):
            array, axes = array.reshape(shape), [FileAxis()] * len(shape)
        reading = Reading(node, fields, name, array, axes, [*content.notes], {**content.doubts})
        letters = fields["axes"].text() if "axes" in fields else ""
        wanted = len(shape or letters or self.shape or ()) or (3 if self.is_3d else 0)
        if not wanted and array.ndim == 3 and 1 in array.shape and name == "the array":
            node.fail(
                f"the array has the shape {list(array.shape)}, with an axis of length 1. Give it "
                "as {file: ARRAY, axes: zyx} for a 3-D box, or with `axes: zx` for a section."
            )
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

    def _order(self, reading: Reading, content: Gridded, suffix: str | None) -> tuple[str, bool]:
        """Return (the order of the file's axes, such as "xz", whether it is known and not assumed).

        It comes from the config's `axes`, or else from the file, or else from the model's first
        file. If that leaves it ambiguous, a doubt is added to `reading`.
        """
        names, shape = axis_names(reading.values.ndim), reading.values.shape
        usual = "".join(x for x in content.order if x in names) or names
        usual = usual if len(usual) == len(names) else names
        stated = reading.stated_order(usual)
        if "axes" in reading.fields:
            order = reading.fields["axes"].text().lower()
            if sorted(order) != sorted(names):
                reading.fields["axes"].fail(
                    f"give the letters of {names} in the file's order, slowest first."
                )
            if all(axis.letter for axis in reading.axes) and stated not in (None, order):
                reading.notes.append(f"took its axes as `axes` gives them, not as {stated}")
            return order, True
        if stated or content.order or not self.first or len(self.first.order) != len(names):
            return stated or usual, bool(stated or content.order)
        other = self.first.order
        fitting = [
            x
            for x in dict.fromkeys((names, other))
            if tuple(shape[x.index(a)] for a in names) == self.shape
        ]
        guessed = content.is_raw and "shape" not in reading.fields
        if fitting == [other] != [names] and not guessed:
            reading.notes.append(f"took its axes as {other}, like the first file's")
            return other, True
        order = self._shared_order(suffix) if other in fitting else ""
        if other != names and suffix is not None and (len(fitting) > 1 or guessed):
            if not order:
                reading.doubts["axes"] = (
                    f"it may be in the order {names}, or in the order {other} of the model's first "
                    f"file. Give `axes: {names}` or `axes: {other}`"
                )
            reading.notes.append(f"took its axes as {other}, like the first file's")
        return order or names, False


def read_shape(node: Node) -> tuple[int, ...]:
    """Read a `shape` of two or three counts of nodes, and refuse one that is too large."""
    if len(node.items()) not in (2, 3):
        node.fail("give two or three counts of nodes, as in [174, 500].")
    shape = tuple(item.integer(1, limits.BOX_NODES) for item in node.value)
    if math.prod(shape) > limits.BOX_NODES:
        node.fail(
            f"{math.prod(shape):,} nodes are past the limit of {limits.BOX_NODES:,}. Use fewer."
        )
    return shape


def _content(
    source: Node, path: Path | None, fields: dict[str, Node], request: Request, steps: list[float]
) -> Gridded:
    """Return what the file at `path` holds, or if that is None, the array that `source` itself is.

    `steps` is the config's `h`, which helps to recognise coordinates in a table of text.
    """
    header = fields["header"].flag() if "header" in fields else None
    for key in ("variable", "dtype", "decimal", "inline_byte", "ignore"):
        if key in fields and not path:
            fields[key].fail("has no effect on an array. Remove it.")
    try:
        content = read_file(path, request) if path else Gridded(_given(source))
        if isinstance(content, str):
            with errors_naming(path or Path()):
                return read_model_text(content, request, header, steps)
        content = replace(content, values=_dense(content.values, str(path or "the array")))
    except InputError as error:
        if str(error).startswith(source.source):
            raise
        source.fail(str(error))
    if header is not None:
        fields["header"].fail("has no effect, since the model is not a matrix of text. Remove it.")
    return content


def _given(source: Node) -> Array:
    """Return a copy of the array, or of the nested lists, that the config holds in place of a
    file."""
    if not source.is_list:
        Request(role="velocity").check_dense(np.shape(source.value))
        return np.array(_dense(source.value, "the array"))  # a copy, which the caller cannot change
    rows = source.plain()
    try:
        return np.array(rows, complex if re.search("[ij]", str(rows)) else float)
    except (TypeError, ValueError):
        source.fail("expected rows of numbers, all of one length.")


def _dense(array: Any, name: str) -> Array:
    """Return an array as a dense one, or raise `InputError` if it is sparse with entries left
    out."""
    if hasattr(array, "toarray") and array.nnz < math.prod(array.shape):
        raise InputError(
            f"{name}: it is sparse, with values at {array.nnz:,} of its {math.prod(array.shape):,} "
            "nodes. A model needs one at every node."
        )
    return dense(array)
