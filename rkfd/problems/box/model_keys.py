"""The config keys of a box's model, mesh and sides, in the frequency and time domains."""

import math
import re
from collections.abc import Mapping

import numpy as np

from rkfd.config.context import Context
from rkfd.config.node import Node, at_most_one
from rkfd.conventions import SIDE_NAMES, SIDES
from rkfd.fitting.settings import Settings
from rkfd.machine import memory_shortage
from rkfd.media.materials import LOWEST_SPEED_RATIO
from rkfd.media.model import Model, NodeValues
from rkfd.media.model_file import ModelReader, read_shape
from rkfd.problems.aim import read_aim
from rkfd.stencils import FORMS, ORDERS, Stencil

MODEL_KEYS = ("velocity", "index", "permittivity", "k")
ELECTROMAGNETIC_KEYS = ("index", "permittivity")
OTHER_ARRAYS = ("density", "q", "shear_velocity", "shear_q")
KEYS = (*MODEL_KEYS, *OTHER_ARRAYS, "shape", *SIDE_NAMES)
GUIDE_KEYS = ("N", "operator", "boundary", "h_transverse", "geometry", "dtn", "smooth", "branch")
LINE_BYTES, FACE_BYTES = 1500, 100  # for each node of a side: with its sparse LU, and without


def read_box_settings(context: Context, widest_pml: int | None = None) -> Settings:
    """Read the fit's settings for a box, and refuse the keys that only a waveguide has.

    Where a time-domain config gives `n` side by side, pass the largest as `widest_pml`.
    """
    context.refuse(GUIDE_KEYS, "is for a guide, and has no meaning with `box`. Remove it.")
    settings = read_aim(context, widest_pml)
    for key, value in (("objective", "worst-mode"), ("method", "rkfit")):
        if getattr(settings, key) != value:
            context.fields[key].fail(f"a box is fitted with `{key}: {value}`. Remove it.")
    context.refuse(
        ("training", "seed"), "goes with `objective: l2`, which a box does not use. Remove it."
    )
    return settings


def box_fields(node: Node, more: tuple[str, ...] = ()) -> tuple[dict[str, Node], str]:
    """Return the entries of the config's `box` by key, and the key of its main array.

    That is the one of `velocity`, `index`, `permittivity` and `k` that it has. `more` names the
    keys that are allowed in addition to `KEYS`.
    """
    for key, child in node.value.items() if isinstance(node.value, dict) else ():
        if key.lower() not in more and re.fullmatch(
            r"c\d\d|epsilon|delta|theta|tilt|anisotropy|vti|tti", key.lower()
        ):
            child.fail(
                "anisotropy is not supported in this form. In the time domain, give Thomsen's "
                "`epsilon` and `delta`, for a vertical axis. For electromagnetic waves, give "
                "`permittivity`."
            )
    fields = node.fields((*KEYS, *more))
    kind = at_most_one(fields, *MODEL_KEYS)
    return fields, kind or node.fail(f"needs one of {', '.join(MODEL_KEYS)}.")


def read_model(context: Context, fields: dict[str, Node], kind: str, scale: complex) -> Model:
    """Read the arrays and the polarization of a frequency-domain box into a `Model`.

    `fields` holds the entries of `box`, and `kind` is the key of its main array. `scale` is the
    angular frequency for a velocity, the wave number in a vacuum for an index or a permittivity,
    and 1 for `k`.
    """
    polarization = "te"
    key = at_most_one(context.fields, "polarization", "polarisation")
    if key:
        polarization = context.fields[key].choice(("te", "tm", "vector"))
        if kind not in ELECTROMAGNETIC_KEYS and (
            polarization != "te" or "wavelength" not in context.fields
        ):
            context.fields[key].fail(
                "a polarization is for electromagnetic waves, so it needs `index` or "
                "`permittivity` in the box."
            )
        if polarization != "te" and "density" in fields:
            fields["density"].fail(
                f"with `polarization: {polarization}` the permittivity takes its place. Remove it."
            )
    shape, arrays = read_arrays(context, fields, kind, polarization == "vector")
    if key and polarization == "vector" and len(shape) == 2:
        context.fields[key].fail(
            "`vector` is for a 3-D box. In 2-D the polarizations separate: give `te` or `tm`, or "
            "add an axis of one node between periodic or Bloch sides."
        )
    tm, vector = polarization == "tm", polarization == "vector"
    model = Model(shape, kind, scale, context.convention, arrays, tm, vector)
    if model.is_solid and len(shape) == 3:
        fields["shear_velocity"].fail(
            "3-D elastic models are not supported: P–SV waves are 2-D. Give a section, as z × x."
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
    """Read a box's material arrays, and return (the model's shape, the arrays by key).

    `fields` holds the entries of `box`. The array `kind` is read, and any of `OTHER_ARRAYS` and
    `more`. Those named in `vacuum` may contain zeros. `is_3d` says that the equation needs three
    axes, which three steps in `h` or a side along y also imply.
    """
    steps = context.fields["h"].one_or_more() if "h" in context.fields else []
    is_3d = is_3d or len(steps) == 3 or bool(set(SIDES["y"]) & set(fields))
    reader = ModelReader(context, read_shape(fields["shape"]) if "shape" in fields else None, is_3d)
    arrays = {
        key: reader.read(fields[key], key, key in vacuum)
        for key in (kind, *OTHER_ARRAYS, *more)
        if key in fields
    }
    shape = reader.shape
    if shape is None:
        context.fields["box"].fail(
            "the model is a number, so it needs `shape`: the nodes, as [z, x] or [z, y, x]."
        )
    _check_side_memory(shape, fields.get("shape", fields[kind]))
    _check_elastic(context, arrays, fields)
    return shape, arrays


def _check_elastic(
    context: Context, arrays: dict[str, NodeValues], fields: dict[str, Node]
) -> None:
    """Check a model's shear speed and shear Q against its P speed and Q.

    What is impossible is refused, and what is only doubtful adds a warning or a note to `context`.
    """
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


def _check_side_memory(shape: tuple[int, ...], node: Node) -> None:
    """Refuse a model of this shape if fitting its largest side would exhaust the memory."""
    needed = max(LINE_BYTES * max(shape), FACE_BYTES * math.prod(shape) / min(shape))
    shortage = memory_shortage(needed)
    if shortage:
        node.fail(
            f"the work on the longest side of {list(shape)} nodes {shortage}. Use fewer nodes."
        )


def read_steps(context: Context, box: Node, axes: str) -> list[Node]:
    """Return the node of the mesh step for each of `axes`, which is "zx" or "zyx".

    The key `h` gives one step for all, or one for each. If it is missing, the error is raised at
    the node `box`.
    """
    node = context.fields.get("h") or box.fail("needs the step `h`. Add it, as in `h: 20`.")
    if node.is_list and len(node.value) != len(axes):
        node.fail(f"give one step, or one for each axis as [{', '.join(axes)}].")
    return node.value if node.is_list else [node] * len(axes)


def read_walls(
    context: Context, fields: dict[str, Node], axes: str, words: Mapping[str, str]
) -> tuple[dict[str, str], dict[str, float]]:
    """Return (each side's boundary condition, each periodic axis's Bloch phase).

    `fields` holds the entries of `box`, and `axes` is "zx" or "zyx". A side is "open" by default,
    or "periodic", or the condition that `words` gives for the config's word. The phases are in
    radians, under exp(+iwt), by the axis's letter.
    """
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
            "every side is a wall, so no absorbing boundary is needed. Leave one `open`."
        )
    return walls, by_axis


def read_stencil(
    context: Context, form: str = FORMS[0], orders: tuple[int, ...] = ORDERS
) -> Stencil:
    """Read the key `stencil`, whose order must be one of `orders`.

    The default order is 2, and the default form is `form`.
    """
    node = context.fields.get("stencil")
    fields, order = node.fields(("order", "form")) if node else {}, 2
    if "order" in fields:
        order = fields["order"].integer(1, 1000)
        if order not in orders:
            known = f"{', '.join(map(str, orders[:-1]))} or {orders[-1]}"
            fields["order"].fail(f"{order} is not supported. Give {known}.")
    return Stencil(order, fields["form"].choice(FORMS) if "form" in fields else form)
