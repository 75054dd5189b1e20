"""Read the config's `time`, `solver` and `equation`, as the values that `pose` takes."""

import math

import numpy as np

from rkfd import limits
from rkfd.config.context import Context
from rkfd.config.node import Node, at_most_one
from rkfd.exceptions import Refusal
from rkfd.media.medium import Medium
from rkfd.media.model import NodeValues, axis_names
from rkfd.physics.in_time.equation import WaveEquation
from rkfd.problems.box.below_keys import BELOW_KEYS
from rkfd.problems.box.model_keys import (
    box_fields,
    read_arrays,
    read_box_settings,
    read_stencil,
    read_steps,
    read_walls,
)
from rkfd.problems.transient.pose import MARGIN, equation_for, pose
from rkfd.problems.transient.problem import Transient, inside_margin
from rkfd.problems.transient.source_keys import read_range, read_source
from rkfd.problems.transient.survey_keys import read_cells, read_places
from rkfd.problems.transient.validation import check_steps
from rkfd.solvers.known import SOLVERS
from rkfd.solvers.solver import Solver
from rkfd.stencils import ORDERS

TIME_KEYS = (
    "step",
    "duration",
    "source",
    "margin",
    "speeds",
    "kappa",
    "sources",
    "receivers",
    "q_frequency",
)
TIME_ARRAYS = ("conductivity", "permeability", "epsilon", "delta")


def read_transient(context: Context) -> Transient:
    """Read and validate a config that has `time`. An error points at the line of its key."""
    context.refuse(
        ("frequency", "wavelength"),
        "cannot go with `time`, which takes its place: one PML covers the source's whole band, "
        "with no sweep. Remove one of the two.",
    )
    context.refuse(
        BELOW_KEYS,
        "layers under the box hold at one frequency, and cannot go with `time`. Put them in the "
        "box's model.",
    )
    context.refuse(("scheme",), "has no meaning with `time`. Give `stencil` and `solver`.")
    try:
        problem = _read_and_pose(context)
    except Refusal as refusal:
        doubts = context.warnings if refusal.key == "time.source" else []
        _node_at(context, refusal.key).fail(" ".join([refusal.reason, *doubts]))
    context.notes += problem.notes
    context.warnings += problem.warnings
    return problem


def _node_at(context: Context, key: str) -> Node:
    """Return the config's node for a dotted key, such as "time.step", to report an error at.

    If the config leaves that key out, the nearest enclosing node is returned.
    """
    first, *rest = key.split(".")
    node = context.fields.get(first) or context.fields.get("polarisation") or context.root
    for name in rest:
        node = node.understood.get(name, node) if isinstance(node.understood, dict) else node
    return node


def _read_and_pose(context: Context) -> Transient:
    """Read all the keys, and pass their values to `pose`, which may raise a `Refusal`."""
    time = context.fields["time"]
    box = context.fields.get("box") or time.fail("needs the model, as `box`. Add it.")
    fields, kind = box_fields(box, TIME_ARRAYS)
    cells = read_cells(context)
    settings = read_box_settings(context, None if cells is None else max([1, *cells.values()]))
    solver = SOLVERS[context.default("solver", next(iter(SOLVERS))).choice(SOLVERS)]
    medium, equation = _medium_and_equation(context, solver, fields, kind)
    axes = axis_names(len(medium.shape))
    spacing = [h.positive() for h in read_steps(context, box, axes)]
    walls, phases = read_walls(context, fields, axes, equation.walls)
    if any(phases.values()):
        box.fail("a Bloch phase holds at one frequency. With `time`, give `periodic`.")
    stencil = read_stencil(context, solver.scheme.form, max(ORDERS, solver.orders, key=len))
    if stencil.form != solver.scheme.form:
        others = " or ".join(x.name for x in SOLVERS.values() if x.scheme.form == stencil.form)
        context.fields["stencil"].fail(
            f"`solver: {solver.name}` has the form `{solver.scheme.form}`. Remove `form`, or give "
            f"`solver` as {others}."
        )
    keys = time.fields(TIME_KEYS)
    for key, example in (("step", "0.001"), ("duration", "4"), ("source", "{ricker: 5}")):
        if key not in keys:
            time.fail(f"needs `{key}`. Add it, as in `{key}: {example}`.")
    step = keys["step"].positive()
    steps = math.ceil(keys["duration"].positive() / step * (1 - 1e-12))
    check_steps(steps)
    margin = keys["margin"].integer(0, limits.BOX_NODES) if "margin" in keys else MARGIN
    everywhere = inside_margin(medium.shape, walls, margin)
    sources, receivers = (
        read_places(context, keys[key], axes, spacing, everywhere) if key in keys else None
        for key in ("sources", "receivers")
    )
    return pose(
        solver,
        equation,
        medium,
        spacing=spacing,
        step=step,
        source=read_source(context, keys["source"], step, steps, solver.ricker_delay),
        settings=settings,
        walls=walls,
        order=stencil.order,
        has_kappa=keys["kappa"].flag() if "kappa" in keys else None,
        margin=margin,
        sources=sources,
        receivers=receivers,
        cells=cells,
        speeds=read_range(keys["speeds"], "[1500, 4700]") if "speeds" in keys else None,
    )


def _medium_and_equation(
    context: Context, solver: Solver, fields: dict[str, Node], kind: str
) -> tuple[Medium, WaveEquation]:
    """Read the box's materials, and choose the solver's equation that takes them.

    `fields` are the keys of `box`, and `kind` is the one that gives the speed, such as "velocity".
    """
    if kind == "k":
        fields["k"].fail("holds at one frequency. Give `velocity`, `index` or `permittivity`.")
    if "shear_velocity" in fields:
        for key in {"q", "shear_q"} & set(fields):
            fields[key].fail("with `time`, the elastic equation has no loss. Remove this key.")
    name = polarization = ""
    node = context.fields.get("equation")
    if node:
        name = node.choice(list({x.name: x for s in SOLVERS.values() for x in s.equations}))
    given = at_most_one(context.fields, "polarization", "polarisation")
    if given:
        polarization = context.fields[given].choice(("te", "tm", "vector"))
    may_be_zero = ("velocity", "density") if "shear_velocity" in fields else ()
    shape, arrays = read_arrays(
        context, fields, kind, polarization == "vector", TIME_ARRAYS, may_be_zero
    )
    if {"epsilon", "delta"} & set(arrays):
        arrays = dict.fromkeys(("epsilon", "delta"), NodeValues(np.zeros(()))) | arrays
    node = context.fields["time"].fields(TIME_KEYS).get("q_frequency")
    if node:
        if "q" not in arrays:
            node.fail("goes with `box.q`. Add that, or remove it.")
        arrays["q_frequency"] = NodeValues(np.array(node.positive()))
    medium = Medium(shape, arrays)
    equation = equation_for(solver, medium.keys, len(medium.shape), name, polarization)
    if polarization not in ("", equation.polarization):
        context.fields[given or "polarization"].fail(
            "has no effect, because a field in 3-D has all its components. Remove it."
        )
    return medium, equation
