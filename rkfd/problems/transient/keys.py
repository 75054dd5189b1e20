"""The config's `time` and `solver`."""

import math
from numbers import Number

import numpy as np

from rkfd import limits
from rkfd.config.context import Context, is_number
from rkfd.config.node import Node, at_most_one
from rkfd.media.model import Model, axis_names
from rkfd.problems.box.below_keys import BELOW_KEYS
from rkfd.problems.box.model_keys import (
    LIGHT,
    box_fields,
    read_box_aim,
    read_model,
    read_stencil,
    read_steps,
    read_walls,
)
from rkfd.problems.transient.problem import SOLVERS, Transient
from rkfd.problems.transient.source import Source
from rkfd.stencils import Stencil

LIGHT_SPEED = 299_792_458.0
TIME_KEYS = ("step", "duration", "source", "margin", "speeds", "kappa")
MARGIN = 2
ROUNDED = 1e-5  # a step at the stability limit is usually given to six digits
FEWEST_POINTS, COARSE_POINTS = 2.5, 4  # a wavelength, at the source's highest frequency
ABRUPT = 1e-3  # of a wavelet's peak: a larger jump at its end holds every frequency
DEEPWAVE_COURANT = 0.6  # its default, above which it divides the step


def read_transient(context: Context) -> Transient:
    time = context.fields["time"]
    context.refuse(
        ("frequency", "wavelength"),
        "cannot go with `time`, which takes its place: one layer serves the source's whole band, "
        "with no sweep. Remove one of the two.",
    )
    context.refuse(
        BELOW_KEYS,
        "layers under the box hold at one frequency, and cannot go with `time`. Put them in the "
        "box's model.",
    )
    context.refuse(("scheme",), "has no meaning beside `time`. Give `stencil` and `solver`.")
    node = context.fields.get("box") or time.fail("needs the model, as `box`. Add it.")
    fields, kind = box_fields(node)
    settings = read_box_aim(context)
    if settings.n and settings.n > limits.LAYER_CELLS:
        context.fields["n"].fail(f"a layer has at most {limits.LAYER_CELLS} cells. Give fewer.")
    model = _model(context, fields, kind)
    spacing = tuple(h.positive() for h in read_steps(context, node, axis_names(len(model.shape))))
    walls, phases = read_walls(context, fields, model)
    if any(phases.values()):
        node.fail("a Bloch phase holds at one frequency. In time, give `periodic`.")
    solver = context.default("solver", SOLVERS[0]).choice(SOLVERS)
    keys = time.fields(TIME_KEYS)
    for key, example in (("step", "0.001"), ("duration", "4"), ("source", "{ricker: 5}")):
        if key not in keys:
            time.fail(f"needs `{key}`. Add it, as in `{key}: {example}`.")
    step = keys["step"].positive()
    problem = Transient(
        model,
        spacing,
        walls,
        True,
        None,
        _stencil(context, solver, model),
        phases,
        settings=settings,
        step=step,
        source=_source(context, keys["source"], step, _steps(keys["duration"], step)),
        solver=solver,
        has_kappa=_has_kappa(keys.get("kappa"), solver),
        margin=keys["margin"].integer(0, limits.BOX_NODES) if "margin" in keys else MARGIN,
        speeds=_pair(keys["speeds"], "[1500, 4700]") if "speeds" in keys else None,
    )
    _check_margin_and_speeds(problem, keys, time)
    if problem.speeds and model.is_solid:
        context.warnings.append(
            "`time.speeds` does not cover the backward modes of other solids than this one. Run "
            "`rkfd check` on the model as it changes."
        )
    _check_step(context, problem, keys["step"])
    _check_source(context, problem, keys)
    return problem


def _model(context: Context, fields: dict[str, Node], kind: str) -> Model:
    if kind == "k":
        fields["k"].fail("holds at one frequency. Give `velocity`, `index` or `permittivity`.")
    lossless = "the scheme in time has no loss, and the layers are fitted without it."
    for key in {"q", "shear_q"} & set(fields):
        fields[key].fail(f"{lossless} Remove it.")
    model = read_model(context, fields, kind, 1 / LIGHT_SPEED if kind in LIGHT else 1.0)
    for role, values in model.arrays.items():
        if np.iscomplexobj(values.array) or (role == kind and values.extremes[0] <= 0):
            fields[role].fail(f"is complex or not positive, and {lossless} Give positive numbers.")
    return model


def _stencil(context: Context, solver: str, model: Model) -> Stencil:
    form, node = "central" if solver == "deepwave-scalar" else "staggered", context.fields["solver"]
    stencil = read_stencil(context, form)
    if stencil.form != form:
        context.fields["stencil"].fail(
            f"`solver: {solver}` has the form `{form}`. Remove `form`; `solver: deepwave-scalar` "
            "is the central one."
        )
    if solver == "gprmax" and stencil.order != 2:
        context.fields["stencil"].fail("gprMax has order 2. Remove `stencil`.")
    if solver == "gprmax" and (model.is_solid or "density" in model.arrays):
        node.fail("gprMax is for light. Give the box a `permittivity`, or choose another solver.")
    if form == "central" and (model.is_solid or not model.has_uniform_density):
        node.fail("Deepwave's scalar propagator has no density or shear. Use `solver: deepwave`.")
    return stencil


def _has_kappa(node: Node | None, solver: str) -> bool:
    possible = not solver.startswith("deepwave")
    if node and node.flag() and not possible:
        node.fail("Deepwave's layer has no κ. Remove the key.")
    return node.flag() if node else possible


def _steps(duration: Node, step: float) -> int:
    steps = math.ceil(duration.positive() / step * (1 - 1e-12))
    if not 10 <= steps <= limits.TIME_STEPS:
        duration.fail(
            f"is {steps:,} time steps, and must be from 10 to {limits.TIME_STEPS:,}. Check that "
            "it is in the unit of `step`."
        )
    return steps


def _pair(node: Node, example: str, from_zero: bool = False) -> tuple[float, float]:
    if len(node.items()) != 2:
        node.fail(f"give the least and the greatest, as in {example}.")
    first, last = node.value
    low, high = 0.0 if from_zero and first.real() == 0 else first.positive(), last.positive()
    if low > high:
        node.fail(f"the first is above the second. Give the least first, as in {example}.")
    return low, high


def _source(context: Context, node: Node, step: float, steps: int) -> Source:
    if isinstance(node.value, dict):
        fields = node.fields(("ricker", "band", "file", "variable"))
        kind = at_most_one(fields, "ricker", "band", "file")
        if kind == "ricker":
            return Source(kind, 2 * math.pi * step * np.array([fields[kind].positive()]), steps)
        if kind == "band":
            ends = _pair(fields[kind], "[2, 15]", from_zero=True)
            return Source(kind, 2 * math.pi * step * np.array(ends), steps)
    elif isinstance(node.value, Number | None) or is_number(node.value):
        node.fail("give {ricker: PEAK}, {band: [LOW, HIGH]}, or the wavelet as {file: FILE}.")
    values = context.numbers(node)
    if np.any(values.imag):
        node.fail("the wavelet is complex. Give one real number for each time step.")
    values = values.real.astype(float)
    if not np.any(values[: steps - 1]):
        node.fail("the wavelet is 0 for the whole duration. Check the file, and `duration`.")
    jumps = [values[0], values[-1] * (len(values) < steps)]
    if np.abs(jumps).max() > ABRUPT * np.abs(values).max():
        context.warnings.append(
            "The wavelet starts or ends with a jump, which holds frequencies that the mesh cannot "
            "carry. The layers may need many cells: delay it, or taper it."
        )
    if len(values) != steps:
        done = "is followed by zeros" if len(values) < steps else "is cut there"
        context.notes.append(
            f"The wavelet has {len(values):,} values, one a step. The run has {steps:,} steps, so "
            f"it {done}."
        )
    return Source("wavelet", values[:steps], steps)


def _check_margin_and_speeds(problem: Transient, keys: dict[str, Node], time: Node) -> None:
    if any(part.start >= part.stop for part in problem.inside):
        keys.get("margin", time).fail(
            f"a margin of {problem.margin} cells leaves no node of {list(problem.model.shape)}. "
            "Give a smaller `margin`."
        )
    if problem.margin < 1 - problem.layout.first_node:
        keys["margin"].fail("gprMax's layer takes in the outermost node. Give 1 or more.")
    for side in problem.open_sides if problem.speeds else ():
        assert problem.speeds
        least, greatest = problem.edge_speeds(side)
        if least < problem.speeds[0] * (1 - ROUNDED) or greatest > problem.speeds[1] * (
            1 + ROUNDED
        ):
            keys["speeds"].fail(
                f"the model's {side.name} edge has speeds from {least:.7g} to {greatest:.7g}. "
                "Widen the range to hold them."
            )


def _check_step(context: Context, problem: Transient, node: Node) -> None:
    if problem.step > problem.longest_step * (1 + ROUNDED):
        units = " For light, `h` is in metres and the step in seconds." * (
            problem.model.kind in LIGHT
        )
        node.fail(
            f"{problem.step:g} is past the stability limit, which is {problem.longest_step:.7g} "
            f"at the speed {problem.fastest:g} and order {problem.stencil.order}. Give the step "
            f"that the solver itself takes.{units}"
        )
    if problem.solver.startswith("deepwave") and problem.courant > DEEPWAVE_COURANT:
        parts = math.ceil(problem.courant / DEEPWAVE_COURANT)
        context.warnings.append(
            f"At the speed {problem.fastest:g}, Deepwave divides this time step by {parts}, unless "
            f"its `courant_number` is above {problem.courant:.3f}. Fit for the step that it takes: "
            f"{problem.step / parts:.7g}."
        )


def _check_source(context: Context, problem: Transient, keys: dict[str, Node]) -> None:
    points, source = problem.points_per_wavelength, problem.source
    highest = source.highest / (2 * math.pi * problem.step)
    found = f"{points:.3g} points per wavelength at the frequency {highest:.3g}"
    if points < FEWEST_POINTS:
        keys["source"].fail(
            f"the mesh cannot resolve it: the slowest wave has {found}. Use a smaller `h` or a "
            "lower frequency, and check that `h`, the speeds and the step are in one set of units."
        )
    if source.highest * source.steps < math.pi:
        keys["source"].fail(
            f"its frequencies, up to {highest:.3g}, are too low for a duration of "
            f"{problem.duration:g}. Check that it is in cycles per unit of `step`."
        )
    context.notes.append(f"The slowest wave has {found}, the highest that counts in the source.")
    if points < COARSE_POINTS:
        context.warnings.append(
            f"At {points:.2g} points per wavelength the difference scheme is itself inaccurate. "
            "The layers and their errors are for that scheme."
        )
