"""Build and validate a time-domain problem from plain values, for a config or an adapter."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from rkfd import limits
from rkfd.exceptions import Refusal
from rkfd.fitting.settings import Settings
from rkfd.layered.survey import Places
from rkfd.media.medium import SPEED_KEYS, Medium, speed_of
from rkfd.media.model import NodeValues, axis_names
from rkfd.physics.domain import SIDES
from rkfd.physics.in_time.equation import WaveEquation
from rkfd.physics.in_time.wavelet import Wavelet
from rkfd.problems.transient.problem import Transient, inside_margin
from rkfd.solvers.solver import Solver
from rkfd.stencils import Stencil

# A step below this fraction of the stability limit suggests that the speeds are in another unit.
SLOW = 0.005
MARGIN = 2
FEWEST_STEPS = 10
ROUNDED = 1e-5  # a step at the stability limit is usually given to six digits
# A mesh is refused below the first number of points per wavelength at the source's highest
# frequency, and gets a warning below the second.
FEWEST_POINTS, COARSE_POINTS = 2.5, 4


def pose(
    solver: Solver,
    equation: WaveEquation,
    medium: Medium,
    *,
    spacing: Sequence[float],
    step: float,
    source: Wavelet,
    settings: Settings,
    walls: Mapping[str, str] | None = None,
    order: int = 2,
    has_kappa: bool | None = None,
    margin: int = MARGIN,
    speeds: tuple[float, float] | None = None,
    sources: Places | None = None,
    receivers: Places | None = None,
    directions: tuple[int, ...] = (),
    cells: Mapping[str, int] | None = None,
    phases: tuple[float, ...] = (),
    is_running: bool = False,
) -> Transient:
    """Return the validated problem, or raise a `Refusal` that names the config key at fault.

    A side that `walls` leaves out is open. If `is_running`, the time step and the mesh come from a
    running solver, so the checks for mistakes in them are skipped.
    """
    sides = (side for axis in axis_names(len(medium.shape)) for side in SIDES[axis])
    walls, notes = {side: (walls or {}).get(side, "open") for side in sides}, []
    if "q" in medium.keys and "q_frequency" not in medium.keys:
        peak = NodeValues(np.array(source.peak / (2 * math.pi * step)))
        medium = replace(medium, arrays={**medium.arrays, "q_frequency": peak})
    problem = Transient(
        solver=solver,
        equation=equation,
        medium=medium,
        spacing=tuple(spacing),
        walls=walls,
        stencil=Stencil(order, solver.scheme.form),
        step=step,
        source=source,
        has_kappa=solver.has_kappa if has_kappa is None else has_kappa,
        margin=margin,
        speeds=speeds,
        sources=sources,
        receivers=receivers,
        directions=directions,
        cells=cells,
        phases=phases,
        settings=settings,
    )
    check_steps(source.steps)
    _check_materials(problem)
    if empty := [x.name for x in problem.open_sides if not speed_of(medium.at(x.face)).any()]:
        problem = replace(problem, walls=walls | dict.fromkeys(empty, "free"))
        notes.append(f"{', '.join(empty)}: this side is all vacuum, so it needs no layer.")
    _check_solver(problem)
    _check_margin_and_speeds(problem)
    _check_survey(problem)
    _check_cells(problem)
    _check_speed_key(problem)
    warnings = [] if is_running else _step_warnings(problem)
    if speeds and equation.has_backward_waves:
        warnings.append(
            "`time.speeds` does not cover the backward modes of other solids than this one. Run "
            "`rkfd check` on the model as it changes."
        )
    resolution, coarse = _resolution(problem, is_running)
    return replace(problem, notes=(*notes, *resolution), warnings=(*warnings, *coarse))


def equation_for(
    solver: Solver, keys: Collection[str], dimensions: int, name: str = "", polarization: str = ""
) -> WaveEquation:
    """Return the solver's equation that takes a box with these material `keys`.

    `name` and `polarization` narrow the choice if they are given. A `Refusal` is raised if none
    fits.
    """
    found = [x for x in solver.equations if name in ("", x.name)]
    if not found:
        names = " or ".join(dict.fromkeys(x.name for x in solver.equations))
        raise Refusal("equation", f"{solver.title} has no {name}. Give {names}, or another solver.")
    if polarization:
        if not (found := [x for x in found if x.polarization]):
            raise Refusal("polarization", f"is for light, which this is not. {_has(solver, name)}")
        found = [x for x in found if x.polarization == polarization or dimensions == 3]
    materials = {
        x
        for x in keys
        if x not in (*SPEED_KEYS, "q_frequency", "light_speed") and not x.startswith("pole_")
    }
    known = {key for x in found for key in (*x.needs, *x.may_have)} - set(solver.lacks)
    for key in sorted(materials - known):
        raise Refusal(
            f"box.{key}",
            f"{_has(solver, name)[:-1]}, with no {key}. Remove this key, or change the solver.",
        )
    if not (found := [x for x in found if set(x.needs) <= materials <= {*x.needs, *x.may_have}]):
        wanted = {key for x in solver.equations if name in ("", x.name) for key in x.needs}
        lacking = " and ".join(f"`{key}`" for key in sorted(wanted - materials))
        if lacking and len(materials - {"density"}) < 2:
            raise Refusal("box", f"its keys make no equation of {solver.title}. Add {lacking}.")
        keys = ", ".join(f"`{key}`" for key in sorted(materials))
        raise Refusal("box", f"no equation of {solver.title} has all of {keys}. Remove one.")
    if not (fitting := [x for x in found if dimensions in x.dimensions]):
        raise Refusal("polarization", "in 2-D light separates. Give `te` or `tm`.")
    return next((x for x in fitting if set(x.speed_keys) & set(keys)), fitting[0])


def _has(solver: Solver, name: str) -> str:
    names = name or " and ".join(dict.fromkeys(x.name for x in solver.equations))
    return f"{'The equation' if name else solver.title} is for {names}."


def check_steps(steps: int) -> None:
    if not FEWEST_STEPS <= steps <= limits.TIME_STEPS:
        raise Refusal(
            "time.duration",
            f"is {steps:,} time steps, and must be from {FEWEST_STEPS} to {limits.TIME_STEPS:,}. "
            "Check that it is in the unit of `step`.",
        )


def _check_materials(problem: Transient) -> None:
    medium = problem.medium
    for key, values in medium.arrays.items():
        least = 0 if problem.equation.has_backward_waves else 1e-300  # a solid may have a vacuum
        if np.iscomplexobj(values.array) or (
            key == medium.speed_key and values.extremes[0] < least
        ):
            raise Refusal(
                f"box.{key}",
                "is complex or not positive. In time, give positive numbers, and any loss as `q` "
                "or `conductivity`.",
            )
        if key in problem.solver.uniform and values.extremes[0] != values.extremes[1]:
            raise Refusal(
                f"box.{key}",
                f"{problem.solver.title} has no {key}, and this one varies. Remove the key, or "
                "change the solver.",
            )
    for materials in medium.in_parts() if problem.equation.has_backward_waves else ():
        assert problem.equation.vector
        with np.errstate(invalid="ignore"):
            mass, level, coupling, _, upright = problem.equation.vector(materials)
        if np.any((mass == 0) != (speed_of(materials) == 0)):
            raise Refusal("box", "a vacuum has 0 for its speeds and its density. Give all of them.")
        if not np.all(coupling**2 <= level * upright * (1 + ROUNDED)):
            raise Refusal(
                "box.delta",
                "with this `epsilon` it makes no stable material. Without shear, it must not pass "
                "`epsilon`.",
            )


def _check_solver(problem: Transient) -> None:
    solver, n = problem.solver, problem.settings.n
    if n and n > limits.LAYER_CELLS:
        raise Refusal("n", f"a layer has at most {limits.LAYER_CELLS} cells. Give fewer.")
    if problem.stencil.order not in solver.orders:
        orders = ", ".join(map(str, solver.orders))
        raise Refusal(
            "stencil", f"{solver.title} has order {orders}. Give that, or remove the key."
        )
    if problem.has_kappa and not solver.has_kappa:
        raise Refusal("time.kappa", f"the layer of {solver.title} has no κ. Remove the key.")
    known = {"open", *solver.walls(problem)}
    for side, wall in problem.walls.items():
        if wall not in known:
            words = [word for word, kind in problem.equation.walls.items() if kind in known]
            raise Refusal(
                f"box.{side}",
                f"{solver.title} has no such wall in {len(problem.axes)}-D. Give `open` or "
                f"`{words[0]}`, or change the solver.",
            )
    if not problem.open_sides:
        raise Refusal(
            "box", "every side is a wall, so there is nothing to close. Leave one `open`."
        )


def _check_margin_and_speeds(problem: Transient) -> None:
    first, last = problem.places(None).nodes
    if np.any(first > last):
        raise Refusal(
            "time.margin",
            f"a margin of {problem.margin} cells leaves no node of {list(problem.shape)}. Give a "
            "smaller `margin`.",
        )
    if problem.margin < 1 - problem.solver.scheme.first_node:
        raise Refusal(
            "time.margin",
            f"the layer of {problem.solver.title} takes in the outermost node. Give 1 or more.",
        )
    low, high = problem.speeds or (0, math.inf)
    for side in problem.open_sides:
        least, greatest = problem.edge_speeds(side)
        if least < low * (1 - ROUNDED) or greatest > high * (1 + ROUNDED):
            raise Refusal(
                "time.speeds",
                f"the model's {side.name} edge has speeds from {least:.7g} to {greatest:.7g}. "
                "Widen the range to hold them.",
            )


def _check_survey(problem: Transient) -> None:
    first, last = inside_margin(
        problem.shape, problem.walls, 1 - problem.solver.scheme.first_node
    ).nodes
    for key, places in (("sources", problem.sources), ("receivers", problem.receivers)):
        for node in (
            places.nodes[np.any((places.nodes < first) | (places.nodes > last), axis=1)]
            if places
            else ()
        ):
            found, low, high = (
                tuple((x * np.array(problem.spacing)).round(12).tolist())
                for x in (node, first, last)
            )
            raise Refusal(
                f"time.{key}",
                f"({', '.join(problem.axes)}) = {found} is outside the box, whose nodes between "
                f"the layers run from {low} to {high}. Give lengths from the first node, in that "
                "order.",
            )


def _check_cells(problem: Transient) -> None:
    if problem.cells is None:
        return
    for side, n in (dict.fromkeys(problem.walls, 0) | dict(problem.cells)).items():
        if side not in problem.walls:
            raise Refusal(
                f"n.{side}", "is a side along y, and this model has only z and x. Remove it."
            )
        if problem.walls[side] == "open" and not n:
            raise Refusal(
                "n",
                f"the {side} is open, and has no cells. Give it some, or make it a wall in `box`.",
            )
        if problem.walls[side] != "open" and n:
            raise Refusal(f"n.{side}", "is a wall, which has no layer. Remove it, or give 0.")


def _check_speed_key(problem: Transient) -> None:
    key, equation = problem.medium.speed_key, problem.equation
    if key != "velocity" and key not in equation.speed_keys:
        raise Refusal(
            f"box.{key}",
            f"is for light, and the equation here is {equation.name}. Give `velocity`, or change "
            "the solver.",
        )


def _step_warnings(problem: Transient) -> list[str]:
    if problem.step > problem.longest_step * (1 + ROUNDED):
        units = " For light, `h` is in metres and the step in seconds."
        raise Refusal(
            "time.step",
            f"{problem.step:g} is past the stability limit, which is {problem.longest_step:.7g} "
            f"at the speed {problem.fastest:g} and order {problem.stencil.order}. Give the step "
            f"that the solver itself takes.{units * (problem.medium.speed_key != 'velocity')}",
        )
    warning = problem.solver.step_warning(problem.step, problem.fastest, problem.courant)
    return [warning] * bool(warning)


def _check_speed_unit(problem: Transient) -> None:
    """Refuse speeds so low that they are probably in the wrong unit.

    This is checked before the source is blamed for a mesh that cannot resolve it.
    """
    cells = problem.fastest * problem.duration / min(problem.spacing)
    if problem.medium.speed_key == "velocity" and problem.step < SLOW * problem.longest_step:
        raise Refusal(
            "box.velocity",
            f"is at most {problem.fastest:.3g}, so a wave crosses {cells:.2g} cells in the whole "
            "run. Give speeds in the units of `h` and `step`: km/s beside metres need a factor of "
            "1000, and a squared slowness m in s²/km² is the speed 1000/√m in m/s.",
        )


def _resolution(problem: Transient, is_running: bool) -> tuple[list[str], list[str]]:
    """Check the points per wavelength, and return the resulting notes and warnings."""
    points, source = problem.points_per_wavelength, problem.source
    highest = source.highest / (2 * math.pi * problem.step)
    found = f"{points:.3g} points per wavelength at the frequency {highest:.3g}"
    if points < FEWEST_POINTS and not is_running:
        _check_speed_unit(problem)
        raise Refusal(
            "time.source",
            f"the mesh cannot resolve it: the slowest wave by a layer has {found}. Use a smaller "
            "`h` or a lower frequency, and check that `h`, the speeds and the step are in one set "
            "of units.",
        )
    if source.highest * source.steps < math.pi and not is_running:
        raise Refusal(
            "time.source",
            f"its frequencies, up to {highest:.3g}, are too low for a duration of "
            f"{problem.duration:g}. Check that it is in cycles per unit of `step`.",
        )
    fewest = points * min(problem.model_speeds[0] / problem.slowest, 1)
    coarse = (
        f"At {fewest:.2g} points per wavelength the difference scheme is itself inaccurate. The "
        "layers and their errors are for that scheme."
    )
    note = f"The slowest wave by a layer has {found}, the source's highest."
    return [note], [coarse] * (fewest < COARSE_POINTS)
