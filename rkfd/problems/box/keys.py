"""The config's `box`: its model, its sides, and what lies under it."""

import math
from dataclasses import replace

import numpy as np

from rkfd.config.context import Context
from rkfd.config.node import Node, at_most_one
from rkfd.conventions import SIGN_OF_LOSS
from rkfd.exteriors import kinds
from rkfd.exteriors.flat import Flat
from rkfd.machine import lacking
from rkfd.media.materials import frequency_for, is_tm, vacuum_wave_number
from rkfd.media.model import Model, axis_names
from rkfd.media.model_file import read_node_values, read_shape
from rkfd.media.stack import SAME_UNIT, WALLS
from rkfd.physics.domain import SIDES, Below
from rkfd.problems.aim import read_aim
from rkfd.problems.box.problem import Box

MODEL_KEYS = ("velocity", "index", "k")
KEYS = (*MODEL_KEYS, "density", "q", "shape", *(side for pair in SIDES.values() for side in pair))
FEWEST_POINTS = 3.3  # a wavelength. At π the scheme's band ends, and the path needs room before it
COARSE_POINTS = 5  # below this the scheme's own phase error is over 7 %
FINE_POINTS = 2000  # above this, velocities in m/s beside steps in km are the likelier cause
LINE_BYTES, FACE_BYTES = 1500, 100  # for each node of a side: with its sparse LU, and without
GUIDE_KEYS = ("N", "operator", "boundary", "h_transverse", "geometry", "dtn", "smooth", "branch")


def read_box(context: Context) -> Box:
    node, fields = context.fields["box"], context.fields["box"].fields(KEYS)
    context.refuse(GUIDE_KEYS, "is for a guide, and has no meaning beside `box`. Remove it.")
    settings = read_aim(context)
    for key, value in (("objective", "worst-mode"), ("method", "rkfit")):
        if getattr(settings, key) != value:
            context.fields[key].fail(f"a box is fitted with `{key}: {value}`. Remove it.")
    context.refuse(
        ("training", "seed"), "goes with `objective: l2`, which a box has not. Remove it."
    )
    model = _model(context, node, fields)
    axes = axis_names(len(model.shape))
    _check_sides_fit(model.shape, fields.get("shape", fields[model.kind]))
    steps = _steps(context, node, axes)
    spacing = tuple(step.positive() for step in steps)
    discrete = (
        context.default("scheme", "discrete").choice(("discrete", "continuous")) == "discrete"
    )
    walls = _walls(node, fields, axes)
    below = _below(context, model, steps[0], fields.get("bottom", node), walls["bottom"])
    box = Box(model, spacing, walls, discrete, below, settings=settings)
    _check_resolution(context, box, fields[model.kind])
    if not discrete:
        context.notes.append(
            "These grids are for finite elements: add each one's stiffness and mass at the end "
            "node. Their steps do not close a wide stencil; `stencil` fits those that do."
        )
    return box


def _model(context: Context, node: Node, fields: dict[str, Node]) -> Model:
    kind = at_most_one(fields, *MODEL_KEYS) or node.fail(f"needs one of {', '.join(MODEL_KEYS)}.")
    at_most_one(context.fields, "frequency", "wavelength")
    scale, tm = 1.0, is_tm(context)
    if kind == "velocity":
        scale = 2 * math.pi * frequency_for(context, fields[kind])
    elif kind == "index":
        scale = vacuum_wave_number(context, fields[kind], "an index")
    elif not {"halfspace", "profile"} & set(context.fields):
        context.refuse(
            ("frequency", "wavelength"), "has no effect on `box.k`. Give `velocity` or `index`."
        )
    if tm and ("density" in fields or kind != "index"):
        node.fail("`polarization: tm` needs `index`, whose square takes the place of `density`.")
    shape, found = read_shape(fields["shape"]) if "shape" in fields else None, {}
    for role in (kind, "density", "q"):
        if role in fields:
            found[role] = read_node_values(context, fields[role], role, shape)
            shape = shape or found[role].array.shape or None
    if shape is None:
        node.fail("the model is a number, so it needs `shape`: the nodes, as [z, x] or [z, y, x].")
    model = Model(shape, kind, scale, context.convention, found, tm)
    if np.iscomplexobj(model.values.array):
        k = model.wave_numbers()
        if tm and np.any((k**2).real <= 0):
            fields[kind].fail(
                "holds a metal, whose plasmons under TM light are slower than any wave that the "
                "sides are fitted for. Use `polarization: te`, or a guide."
            )
        if np.any(k.imag > 0):
            fields[kind].fail(
                f"has gain, so no outgoing field exists. Check `time_convention`: {SIGN_OF_LOSS}."
            )
    return model


def _check_sides_fit(shape: tuple[int, ...], node: Node) -> None:
    needed = max(LINE_BYTES * max(shape), FACE_BYTES * math.prod(shape) / min(shape))
    if shortage := lacking(needed):
        node.fail(
            f"the work on the longest side of {list(shape)} nodes {shortage}. Use fewer nodes."
        )


def _steps(context: Context, box: Node, axes: str) -> list[Node]:
    node = context.fields.get("h") or box.fail("needs the step `h`. Add it, as in `h: 20`.")
    if node.is_list and len(node.value) != len(axes):
        node.fail(f"give one step, or one for each axis as [{', '.join(axes)}].")
    return node.value if node.is_list else [node] * len(axes)


def _walls(node: Node, fields: dict[str, Node], axes: str) -> dict[str, str]:
    walls = {side: "open" for axis in axes for side in SIDES[axis]}
    for side in (side for pair in SIDES.values() for side in pair if side in fields):
        if side not in walls:
            fields[side].fail("is a side along y, and this model has only z and x. Remove it.")
        word = fields[side].choice(("open", *WALLS))
        walls[side] = WALLS.get(word, word)
    if "open" not in walls.values():
        node.fail("every side is a wall, so there is nothing to close. Leave one `open`.")
    return walls


def _below(context: Context, model: Model, step: Node, bottom: Node, wall: str) -> Below | None:
    given = context.given("layers", "profile", "halfspace", "c", "c_j", "k_inf")
    if not given:
        return None
    node = context.fields[given[0]]
    if wall != "open":
        bottom.fail(
            f"is a wall, so `{given[0]}` under it would have no effect. Remove one of them."
        )
    if not {"profile", "halfspace", "k_inf"} & set(given):
        node.fail("needs `halfspace` under it. Add one, as in `halfspace: {velocity: 4500}`.")
    stack, exterior = kinds.read_exterior(replace(context, fields=context.fields | {"h": step}))
    ordinary = np.all(np.append(exterior.densities, stack.relative_density).real > 0)
    if exterior.NAME not in ("flat", "walled") or not ordinary or not stack.k_inf:
        node.fail(
            "under a box there may be fluid or dielectric layers, over a half-space or a wall. "
            "Solids, endless stacks and TM metals carry waves that the sides' grids do not."
        )
    if exterior.amplifier(stack.k_inf**2):
        node.fail("has gain, for which no outgoing field exists. Check `time_convention`.")
    density, last = exterior.first_density * stack.density_unit, model.densities(-1).mean()
    if not model.tm and stack.has_density != ("density" in model.arrays):
        density = last.item()
        context.warnings.append(
            "Only one of the box and the layers under it has a density, so density is taken not "
            "to change at the bottom."
        )
    ratios = abs(density / last), abs(stack.k_inf / model.wave_numbers(-1).mean())
    for name, ratio in zip(("densities", "velocities"), ratios, strict=True):
        if not 1 / SAME_UNIT < ratio < SAME_UNIT:
            context.warnings.append(
                f"The {name} of the box and of the layers under it differ by a factor of "
                f"{max(ratio, 1 / ratio):.0f}. Check that they are in the same unit."
            )
    # The bottom's grid then belongs to the last row's density, as every other side's does.
    row = model.densities(-1)
    own = row.flat[0].item() if np.all(row == row.flat[0]) else last.item()
    if np.any(row != own):
        context.warnings.append(
            "The density varies along the last row. If you assemble from the steps, give the "
            f"bottom's grid the one density {own:.15g}, and not that of the nearest node."
        )
    assert isinstance(exterior, Flat)
    return Below(replace(exterior, scale=own / density), stack.k_inf, own)


def _check_resolution(context: Context, box: Box, node: Node) -> None:
    points = box.points_per_wavelength
    if box.below:
        slowest = max((box.below.k_inf**2).real + box.below.exterior.deepest_well, 1e-300) ** 0.5
        points = min(points, 2 * math.pi / slowest / max(box.spacing))
    units = "Check that `h` and the velocities are in one unit: km/s beside metres does this."
    if points < (FEWEST_POINTS if box.discrete else 1):
        node.fail(
            f"the shortest wave has {points:.3g} points per wavelength, too few for any scheme to "
            f"carry it. {units} Otherwise use a smaller h or a lower frequency."
        )
    context.notes.append(f"The shortest wave has {points:.3g} points per wavelength.")
    if points < COARSE_POINTS and box.discrete:
        context.warnings.append(
            f"At {points:.2g} points per wavelength the difference scheme is itself inaccurate. "
            "The grids and their errors are for that scheme."
        )
    if (
        points > FINE_POINTS
        and box.model.kind == "velocity"
        and box.model.values.extremes[0] > 100 > 1 > max(box.spacing)
    ):
        context.warnings.append(
            f"There are {points:,.0f} points per wavelength. Check that `h` is not in km beside "
            "velocities in m/s."
        )
