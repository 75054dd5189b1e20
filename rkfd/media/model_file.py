"""A box's arrays: numbers, files, or arrays from Python, each checked for sense."""

import math
import os
import re
from numbers import Number
from typing import Any

import numpy as np

from rkfd import limits
from rkfd.arrays import Array
from rkfd.config.context import Context, is_number
from rkfd.config.node import Node
from rkfd.exceptions import InputError
from rkfd.formats import raw, segy
from rkfd.formats.array_file import ARRAY_SUFFIXES, has_a_header, read_array
from rkfd.formats.numbers import quoted
from rkfd.formats.request import Request
from rkfd.media.model import NodeValues, axis_names

KEYS = ("file", "shape", "axes", "dtype", "variable")
SANE = (1e-20, 1e20)  # bytes in the wrong order give numbers far outside
WIDEST_RANGE = 200  # of velocities in one unit: air to the mantle is 40
SWAPPED = 2.0  # times as rough across as downwards: the earth is layered the other way
SCRAMBLED = 4.0  # times as rough as with the shape reversed

Loaded = tuple[NodeValues, list[str], list[str]]  # with notes and warnings


def read_node_values(
    context: Context, node: Node, role: str, shape: tuple[int, ...] | None
) -> NodeValues:
    """`shape` is the model's, if that is known."""
    values, notes, warnings = context.once(node, lambda: _load(context, node, role, shape))
    context.notes += notes
    context.warnings += warnings
    if shape and values.array.ndim and values.array.shape != shape:
        node.fail(
            f"has the shape {list(values.array.shape)} "
            f"({', '.join(axis_names(values.array.ndim))}), "
            f"and the box {list(shape)}. Give them the same nodes; `axes` states a file's order."
        )
    return values


def read_shape(node: Node) -> tuple[int, ...]:
    if len(node.items()) not in (2, 3):
        node.fail("give two or three counts of nodes, as in [174, 500].")
    shape = tuple(item.integer(1, limits.BOX_NODES) for item in node.value)
    if math.prod(shape) > limits.BOX_NODES:
        node.fail(
            f"{math.prod(shape):,} nodes are past the limit of {limits.BOX_NODES:,}. Use fewer."
        )
    return shape


def _load(context: Context, node: Node, role: str, known: tuple[int, ...] | None) -> Loaded:
    if isinstance(node.value, Number | None) or (
        isinstance(node.value, str) and is_number(node.value)
    ):
        values = NodeValues(np.array(node.number()))
        _check_values(node, values, role, "the value", swappable=False)
        return values, [], []
    fields = node.fields(KEYS) if isinstance(node.value, dict) else {"file": node}
    source = fields.get("file") or node.fail("needs `file: NAME`.")
    shape = read_shape(fields["shape"]) if "shape" in fields else None
    try:
        array, name, default = _array(context, source, fields, shape, known)
    except InputError as error:
        if str(error).startswith(node.source):
            raise
        source.fail(str(error))
    if array.ndim not in (2, 3) or array.dtype.kind not in "iufc" or array.size == 0:
        node.fail(
            f"{name} holds {array.dtype} values of the shape {list(array.shape)}. Give numbers on "
            "two or three axes."
        )
    if shape and array.shape != shape:
        fields["shape"].fail(
            f"{name} has the shape {list(array.shape)}. Remove `shape`, or mend it."
        )
    names, order = axis_names(array.ndim), default or axis_names(array.ndim)
    if "axes" in fields:
        order = fields["axes"].text().lower()
        if sorted(order) != sorted(names):
            fields["axes"].fail(f"give the letters of {names} in the file's order, slowest first.")
    values = NodeValues(array.transpose([order.index(letter) for letter in names]))
    is_raw = default == ""
    _check_values(node, values, role, name, swappable=is_raw)

    (lowest, highest), counts = values.extremes, " × ".join(map(str, values.array.shape))
    notes = [
        f"{name}: read {role} on {counts} nodes ({', '.join(names)}), from {lowest:g} to "
        f"{highest:g}."
    ]
    warnings = []
    if role == "velocity" and highest > WIDEST_RANGE * lowest:
        warnings.append(
            f"{name}: the velocities differ by a factor of {highest / lowest:.0f}. Check for km/s "
            "beside m/s, and for fill values."
        )
    if is_raw and _roughness(array, 0) > SCRAMBLED * _roughness(
        array.reshape(array.shape[::-1]), 0
    ):
        warnings.append(
            f"{name} is far smoother read with `shape: {list(array.shape[::-1])}`. The shape is "
            "the file's own, slowest axis first; check it, and `axes`."
        )
    elif role == "velocity" and _roughness(values.array, -1) > SWAPPED * _roughness(
        values.array, 0
    ):
        swapped = order.translate(str.maketrans("zx", "xz"))
        notes.append(
            f"{name} varies much more along x than with depth. If its axes are swapped, give "
            f"`axes: {swapped}`."
        )
    return values, notes, warnings


def _array(
    context: Context,
    source: Node,
    fields: dict[str, Node],
    shape: tuple[int, ...] | None,
    known: tuple[int, ...] | None,
) -> tuple[Array, str, str | None]:
    """The array in its own order, its name, and its format's order: "" for raw, None for none."""
    if source.is_list:
        rows = source.plain()
        try:
            kind = complex if re.search("[ij]", str(rows)) else float
            return np.array(rows, kind), "the array", None
        except (TypeError, ValueError):
            source.fail("expected rows of numbers, all of one length.")
    if not isinstance(source.value, str | os.PathLike):
        Request(is_model=True).check_dense(np.shape(source.value))
        return (
            np.array(_dense(source.value, "the array")),
            "the array",
            None,
        )  # a copy, which the caller cannot change
    path, request = (
        context.path(source),
        Request(context.variable(source, fields.get("variable")), True),
    )
    is_segy = path.suffix.lower() in segy.SUFFIXES
    if is_segy or has_a_header(path) or path.suffix.lower() in (*ARRAY_SUFFIXES, ".txt", ".csv"):
        if "dtype" in fields:
            fields["dtype"].fail(f"is for raw binary, and {path.name} states its own. Remove it.")
        array = segy.read(path, request) if is_segy else read_array(path, request)
        array = _dense(array, str(path))
        if (
            shape
            and array.size == math.prod(shape)
            and (array.ndim == 1 or (is_segy and shape[-1] == array.shape[-1]))
        ):
            array = array.reshape(shape)
        return array, path.name, ("xz", "yxz")[array.ndim == 3] if is_segy else None
    if shape is None and known and "axes" not in fields:
        shape = known
    if shape is None:
        raise InputError(
            f"{path}: a raw binary file needs its shape, slowest axis first, as in "
            f"{{file: {path.name}, shape: [500, 174], axes: xz}}."
        )
    return raw.read(path, shape, _dtype(fields.get("dtype"))), path.name, ""


def _dense(array: Any, name: str) -> Array:
    if hasattr(array, "toarray") and array.nnz < math.prod(array.shape):
        raise InputError(
            f"{name}: it is sparse, with values at {array.nnz:,} of its {math.prod(array.shape):,} "
            "nodes. A model needs one at every node."
        )
    return array.toarray() if hasattr(array, "toarray") else array


def _dtype(node: Node | None) -> np.dtype[np.generic]:
    text = node.text() if node else "<f4"
    try:
        dtype = np.dtype(text) if re.fullmatch(r"[<>=]?[a-z]+[0-9]+|double", text) else None
    except TypeError:
        dtype = None
    if node and (dtype is None or dtype.kind not in "iufc"):
        node.fail(
            f'{quoted(text)} is not known. Give one such as float32, float64, or ">f4" for '
            "big-endian."
        )
    assert dtype is not None
    return dtype if text[0] in "<>" else dtype.newbyteorder("<")


def _check_values(node: Node, values: NodeValues, role: str, name: str, swappable: bool) -> None:
    array, is_complex = values.array, values.array.dtype.kind == "c"
    if is_complex and role in ("density", "q", "shear_q"):
        node.fail(f"{name} is complex. In a box, the {role} is real.")
    limit = math.inf if role.endswith("q") else SANE[1]  # an infinite q means no loss
    if not is_complex and values.extremes[0] > SANE[0] and values.extremes[1] <= limit:
        return

    def faults(array: Array) -> Array:
        # An index may be purely imaginary, a permittivity negative, and a fluid has no shear.
        sizes = array.real if role.endswith("velocity") else np.abs(array)
        usable = (sizes > SANE[0]) | ((array == 0) & role.startswith(("shear", "permittivity")))
        signed = (array.real >= 0) | (role == "permittivity")
        return ~(usable & signed & (np.abs(array) <= limit))

    with np.errstate(invalid="ignore", over="ignore"):
        if not (bad := faults(array)).any():
            return
        if swappable and not faults(array.byteswap()).any():
            node.fail(
                f"{name} has the other byte order. Give `dtype: "
                f'"{array.dtype.newbyteorder().str}"`.'
            )
    first = np.unravel_index(np.argmax(bad), bad.shape)
    where = (
        f" at {int(bad.sum()):,} node(s), first at {list(map(int, first))}" if array.ndim else ""
    )
    sign = {"permittivity": "", "shear_velocity": "0 or more and "}.get(role, "positive and ")
    node.fail(
        f"{name} is {array[first]:g}{where}, and the {role} must be {sign}finite. Fill "
        "those nodes, or check `dtype` and `shape`."
    )


def _roughness(array: Array, axis: int) -> float:
    """The mean change between neighbours along the first or the last axis, in a middle slice."""
    plane = array[:, array.shape[1] // 2] if array.ndim == 3 else array
    changes = np.abs(np.diff(plane[:2000, :2000].real.astype(float), axis=axis))
    return float(changes.mean()) if changes.size else 0.0
