"""The keys of a model, its mesh and its sides, at one frequency and in time."""

import math
import re
from collections.abc import Mapping

import numpy as np

from rkfd.config.context import Context
from rkfd.config.node import Node, at_most_one
from rkfd.conventions import SIDE_NAMES, SIDES
from rkfd.fitting.settings import Settings
from rkfd.machine import lacking
from rkfd.media.materials import LOWEST_SPEED_RATIO
from rkfd.media.model import Model, NodeValues
from rkfd.media.model_file import ModelReader, read_shape
from rkfd.problems.aim import read_aim
from rkfd.stencils import FORMS, ORDERS, Stencil

MODEL_KEYS = ("velocity", "index", "permittivity", "k")
LIGHT = ("index", "permittivity")
OTHER_ARRAYS = ("density", "q", "shear_velocity", "shear_q")
KEYS = (*MODEL_KEYS, *OTHER_ARRAYS, "shape", *SIDE_NAMES)
GUIDE_KEYS = ("N", "operator", "boundary", "h_transverse", "geometry", "dtn", "smooth", "branch")
LINE_BYTES, FACE_BYTES = 1500, 100  # for each node of a side: with its sparse LU, and without


def read_box_aim(context: Context, thickest: int | None = None) -> Settings:
    context.refuse(GUIDE_KEYS, "is for a guide, and has no meaning beside `box`. Remove it.")
    settings = read_aim(context, thickest)
    for key, value in (("objective", "worst-mode"), ("method", "rkfit")):
        if getattr(settings, key) != value:
            context.fields[key].fail(f"a box is fitted with `{key}: {value}`. Remove it.")
    context.refuse(
        ("training", "seed"), "goes with `objective: l2`, which a box has not. Remove it."
    )
    return settings


def box_fields(node: Node, more: tuple[str, ...] = ()) -> tuple[dict[str, Node], str]:
    """With the key that gives the waves' speed."""
    for key, child in node.value.items() if isinstance(node.value, dict) else ():
        if key.lower() not in more and re.fullmatch(
            r"c\d\d|epsilon|delta|theta|tilt|anisotropy|vti|tti", key.lower()
        ):
            child.fail(
                "anisotropy is not supported in this form. In time, give Thomsen's `epsilon` and "
                "`delta`, for a vertical axis. For light, give `permittivity`."
            )
    fields = node.fields((*KEYS, *more))
    kind = at_most_one(fields, *MODEL_KEYS)
    return fields, kind or node.fail(f"needs one of {', '.join(MODEL_KEYS)}.")


def read_model(context: Context, fields: dict[str, Node], kind: str, scale: complex) -> Model:
    polarization = "te"
    if key := at_most_one(context.fields, "polarization", "polarisation"):
        polarization = context.fields[key].choice(("te", "tm", "vector"))
        if kind not in LIGHT and (polarization != "te" or "wavelength" not in context.fields):
            context.fields[key].fail(
                "a polarization is for light, so it needs `index` or `permittivity` in the box."
            )
        if polarization != "te" and "density" in fields:
            fields["density"].fail(
                f"with `polarization: {polarization}` the permittivity takes its place. Remove it."
            )
    shape, found = read_arrays(context, fields, kind, polarization == "vector")
    if key and polarization == "vector" and len(shape) == 2:
        context.fields[key].fail(
            "`vector` is for a 3-D box. In 2-D light separates: give `te` or `tm`, or add an axis "
            "of one node between periodic or Bloch sides."
        )
    tm, vector = polarization == "tm", polarization == "vector"
    model = Model(shape, kind, scale, context.convention, found, tm, vector)
    if model.is_solid and len(shape) == 3:
        fields["shear_velocity"].fail(
            "3-D solids are not supported: P–SV waves are 2-D. Give a section, as z × x."
        )
    return model


def read_arrays(
    context: Context,
    fields: dict[str, Node],
    kind: str,
    is_3d: bool,
    more: tuple[str, ...] = (),
    vacuum: tuple[str, ...] = (),
) -> tuple[tuple[int, ...], dict[str, NodeValues]]:
    """The model's shape, and its values by their keys. Those of `vacuum` may be 0."""
    steps = context.fields["h"].one_or_more() if "h" in context.fields else []
    is_3d = is_3d or len(steps) == 3 or bool(set(SIDES["y"]) & set(fields))
    reader = ModelReader(context, read_shape(fields["shape"]) if "shape" in fields else None, is_3d)
    found = {
        x: reader.read(fields[x], x, x in vacuum)
        for x in (kind, *OTHER_ARRAYS, *more)
        if x in fields
    }
    if (shape := reader.shape) is None:
        context.fields["box"].fail(
            "the model is a number, so it needs `shape`: the nodes, as [z, x] or [z, y, x]."
        )
    _check_sides_fit(shape, fields.get("shape", fields[kind]))
    _check_solid(context, found, fields)
    return shape, found


def _check_solid(context: Context, arrays: dict[str, NodeValues], fields: dict[str, Node]) -> None:
    if "shear_velocity" not in arrays:
        if "shear_q" in fields:
            fields["shear_q"].fail("goes with a `shear_velocity`. Add that, or remove it.")
        return
    node, shear = fields["shear_velocity"], arrays["shear_velocity"].array.real
    if "velocity" not in arrays:
        node.fail("needs the P speed too. Give it as `velocity`.")
    ratio = float(np.max(shear / np.maximum(arrays["velocity"].array.real, 1e-30)))
    if ratio >= 1:
        node.fail(
            f"reaches {ratio:.3g} times the P speed, and must be below it. Check that the two are "
            "not swapped, and are in one unit."
        )
    if ratio * LOWEST_SPEED_RATIO > 1:
        context.warnings.append(
            f"{node.path} is above 0.866 of the P speed, so the bulk modulus is negative."
        )
    if ("q" in fields) != ("shear_q" in fields):
        context.notes.append(
            "`q` is for P waves and `shear_q` for S waves, so one of them has no loss."
        )
    if "shear_q" in fields and np.any((arrays["shear_q"].array == 0) & (shear > 0)):
        fields["shear_q"].fail("is 0 in a solid. Give a positive number there.")


def _check_sides_fit(shape: tuple[int, ...], node: Node) -> None:
    needed = max(LINE_BYTES * max(shape), FACE_BYTES * math.prod(shape) / min(shape))
    if shortage := lacking(needed):
        node.fail(
            f"the work on the longest side of {list(shape)} nodes {shortage}. Use fewer nodes."
        )


def read_steps(context: Context, box: Node, axes: str) -> list[Node]:
    node = context.fields.get("h") or box.fail("needs the step `h`. Add it, as in `h: 20`.")
    if node.is_list and len(node.value) != len(axes):
        node.fail(f"give one step, or one for each axis as [{', '.join(axes)}].")
    return node.value if node.is_list else [node] * len(axes)


def read_walls(
    context: Context, fields: dict[str, Node], axes: str, words: Mapping[str, str]
) -> tuple[dict[str, str], dict[str, float]]:
    """Each side's kind, and the Bloch phase of each periodic axis, under exp(+iwt)."""
    walls, phases = {side: "open" for axis in axes for side in SIDES[axis]}, {}
    for side in (name for name in SIDE_NAMES if name in fields):
        if side not in walls:
            fields[side].fail("is a side along y, and this model has only z and x. Remove it.")
        if isinstance(fields[side].value, dict):
            given = fields[side].fields(("bloch",))
            phase = (given.get("bloch") or fields[side].fail("needs `bloch: PHASE`.")).real()
            walls[side], phases[side] = "periodic", context.working(1j * phase).imag
        else:
            word = fields[side].choice(("open", *words, "periodic"))
            walls[side] = words.get(word, word)
    by_axis = {}
    for axis in axes:
        first, last = ((walls[side], phases.get(side, 0.0)) for side in SIDES[axis])
        if "periodic" in (first[0], last[0]):
            if first != last:
                fields[next(side for side in SIDES[axis] if walls[side] == "periodic")].fail(
                    f"a periodic axis needs the same on both ends. Give `{SIDES[axis][0]}` and "
                    f"`{SIDES[axis][1]}` one value."
                )
            by_axis[axis] = first[1]
    if "open" not in walls.values():
        context.fields["box"].fail(
            "every side is a wall, so there is nothing to close. Leave one `open`."
        )
    return walls, by_axis


def read_stencil(
    context: Context, form: str = FORMS[0], orders: tuple[int, ...] = ORDERS
) -> Stencil:
    """`form` is the default."""
    node = context.fields.get("stencil")
    fields, order = node.fields(("order", "form")) if node else {}, 2
    if "order" in fields and (order := fields["order"].integer(1, 1000)) not in orders:
        known = f"{', '.join(map(str, orders[:-1]))} or {orders[-1]}"
        fields["order"].fail(f"{order} is not supported. Give {known}.")
    return Stencil(order, fields["form"].choice(FORMS) if "form" in fields else form)
