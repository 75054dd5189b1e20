"""The config's `box`: its model, its sides, and what lies under it."""

import math
from dataclasses import replace

import numpy as np

from rkfd.config.context import Context
from rkfd.config.node import Node, at_most_one
from rkfd.conventions import CONVENTIONS, SIGN_OF_LOSS
from rkfd.media.materials import frequency_for, vacuum_wave_number
from rkfd.media.model import axis_names
from rkfd.media.stack import WALLS
from rkfd.problems.box.below_keys import BELOW_KEYS, read_below
from rkfd.problems.box.model_keys import (
    ELECTROMAGNETIC_KEYS,
    box_fields,
    read_box_settings,
    read_model,
    read_stencil,
    read_steps,
    read_walls,
)
from rkfd.problems.box.problem import Box

# The next three are in points per wavelength.
FEWEST_POINTS = 3.3  # at π the scheme's band ends, and the path needs room before it
COARSE_POINTS = 5  # below this the scheme's own phase error is over 7 %
FINE_POINTS = 2000  # above this, velocities in m/s with steps in km are the likelier cause
# The words that a config may use for a wall, and the condition that each stands for.
ELASTIC_WALLS = {"free": "free", "rigid": "rigid"}
MAXWELL_WALLS = {
    "pec": "dirichlet",
    "pmc": "neumann",
    "dirichlet": "dirichlet",
    "neumann": "neumann",
}


def read_box(context: Context) -> Box:
    """Read and check the config of a frequency-domain box."""
    node = context.fields["box"]
    fields, kind = box_fields(node)
    settings = read_box_settings(context)
    model = read_model(context, fields, kind, _read_scale(context, fields[kind], kind))
    steps = read_steps(context, node, axis_names(len(model.shape)))
    spacing = tuple(step.positive() for step in steps)
    scheme = context.default("scheme", "discrete").choice(("discrete", "continuous"))
    words = ELASTIC_WALLS if model.is_solid else MAXWELL_WALLS if model.vector else WALLS
    walls, phases = read_walls(context, fields, axis_names(len(model.shape)), words)
    stencil = read_stencil(context)
    box = Box(model, spacing, walls, scheme == "discrete", None, stencil, phases, settings=settings)
    _check_combination(context, box)
    _check_materials(box, fields[kind])
    bottom = fields.get("bottom", node)
    box = replace(box, below=read_below(context, model, steps[0], bottom, walls["bottom"]))
    _check_resolution(context, box, fields[kind])
    if not box.discrete:
        context.notes.append(
            "These grids are for finite elements: add each one's stiffness and mass at the end "
            "node. Their steps do not close a wide stencil; `stencil` fits those that do."
        )
    return box


def _read_scale(context: Context, node: Node, kind: str) -> complex:
    """Return the factor that turns the model's values into wave numbers, under exp(+iwt).

    `kind` is the key of those values, and `node` is its node. For a velocity the factor is the
    angular frequency, which may be complex. For an index or a permittivity it is the wave number in
    a vacuum, and for `k` it is 1.
    """
    at_most_one(context.fields, "frequency", "wavelength")
    if kind in ELECTROMAGNETIC_KEYS:
        return vacuum_wave_number(
            context, node, "an index" if kind == "index" else "a permittivity"
        )
    if kind == "k":
        if not {"halfspace", "profile"} & set(context.fields):
            context.refuse(
                ("frequency", "wavelength"), "has no effect on `box.k`. Give `velocity` or `index`."
            )
        return 1.0
    given = context.fields.get("frequency")
    frequency = None if given is None else context.working(given.number())
    if given is None or not isinstance(frequency, complex):
        return 2 * math.pi * frequency_for(context, node)
    if frequency.imag > 0 or frequency.real < 0:
        given.fail(
            "a complex frequency needs a real part of 0 or more, and an imaginary part that damps: "
            f"negative under {CONVENTIONS[0]}, positive under {CONVENTIONS[1]}. Check "
            "`time_convention`."
        )
    context.refuse(BELOW_KEYS, "cannot go with a complex frequency. Put the layers in the box.")
    return 2 * math.pi * frequency


def _check_combination(context: Context, box: Box) -> None:
    """Refuse an equation, stencil, scheme and layers under the box that cannot go together."""
    model, wide = box.model, box.stencil.order > 2
    name = "P–SV waves" if model.is_solid else "Maxwell's equations" if model.vector else ""
    if wide and name:
        context.fields["stencil"].fail(
            f"a wide stencil for {name} is not supported in the frequency domain. Use order 2."
        )
    if wide:
        name = "a wide stencil"
    if name:
        context.refuse(BELOW_KEYS, f"layers under the box cannot go with {name}. Put them in it.")
        if not box.discrete:
            context.fields["scheme"].fail(f"`continuous` cannot go with {name}. Remove it.")
    if wide and box.stencil.form == "central" and not model.has_uniform_density:
        context.fields["stencil"].fail(
            "`form: central` is for a uniform density, and this one varies. Use `staggered`."
        )


def _check_materials(box: Box, node: Node) -> None:
    """Refuse a model with gain, or with a metal or a zero wave number where it does harm.

    The error is raised at `node`, the config's entry for the model's values.
    """
    model = box.model
    if not np.iscomplexobj(model.values.array) and model.values.extremes[0] > 0:
        return
    k = model.wave_numbers()
    if np.any(k.imag > 0):
        node.fail(
            f"has gain, so no outgoing field exists. Check `time_convention`: {SIGN_OF_LOSS}."
        )
    for side in box.open_sides:
        if (model.tm or model.vector) and np.any((k[side.face] ** 2).real <= 0):
            node.fail(
                f"a metal touches the open side `{side.name}`, where its plasmons are slower than "
                "any wave that the side is fitted for. End the metal inside the box, or make that "
                "side a wall."
            )
        if np.any(k[side.face] == 0):
            node.fail(f"is 0 on the open side `{side.name}`. Give it a material there.")
    if model.tm and np.any(k == 0):
        node.fail("is 0 at a node, and the TM equation divides by it. Give another value there.")


def _check_resolution(context: Context, box: Box, node: Node) -> None:
    """Note the points per wavelength, and warn of or refuse a mesh too coarse or too fine.

    The layers under the box count too. An error is raised at `node`, the entry for the model's
    values.
    """
    points = box.points_per_wavelength
    if box.below:
        slowest = max((box.below.k_inf**2).real + box.below.exterior.deepest_well, 1e-300) ** 0.5
        points = min(points, 2 * math.pi / slowest / max(box.spacing))
    units = "Check that `h` and the velocities are in one unit: km/s with metres does this."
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
        context.refuse_unless_allowed(
            "fine-mesh",
            node,
            f"the shortest wave has {points:,.0f} points per wavelength, as when `h` is in km "
            "and the velocities are in m/s. Give them in one unit.",
        )
