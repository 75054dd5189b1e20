"""The checks that `pose` makes. Each raises a `Refusal` that names the config key at fault."""

import math

import numpy as np

from rkfd import limits
from rkfd.exceptions import Refusal
from rkfd.media.medium import speed_of
from rkfd.problems.transient.problem import Transient, inside_margin

# A step below this fraction of the stability limit suggests that the speeds are in another unit.
SUSPICIOUSLY_SHORT_STEP = 0.005
FEWEST_STEPS = 10
ROUNDING_SLACK = 1e-5  # relative: a step at the stability limit is usually given to six digits
# A mesh is refused below the first number of points per wavelength at the source's highest
# frequency, and gets a warning below the second.
FEWEST_POINTS, COARSE_POINTS = 2.5, 4


def check_steps(steps: int) -> None:
    """Refuse a run with too few or too many time steps, which suggests a mistake in units."""
    if not FEWEST_STEPS <= steps <= limits.TIME_STEPS:
        raise Refusal(
            "time.duration",
            f"is {steps:,} time steps, and must be from {FEWEST_STEPS} to {limits.TIME_STEPS:,}. "
            "Check that it is in the unit of `step`.",
        )


def check_materials(problem: Transient) -> None:
    """Refuse materials that are complex, unstable, or more general than the solver allows."""
    medium = problem.medium
    for key, values in medium.arrays.items():
        least = 0 if problem.equation.has_backward_waves else 1e-300  # a solid may have a vacuum
        if np.iscomplexobj(values.array) or (
            key == medium.speed_key and values.extremes[0] < least
        ):
            raise Refusal(
                f"box.{key}",
                "is complex or not positive. With `time`, give positive numbers, and any loss as "
                "`q` or `conductivity`.",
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
        if not np.all(coupling**2 <= level * upright * (1 + ROUNDING_SLACK)):
            raise Refusal(
                "box.delta",
                "with this `epsilon` it makes no stable material. Without shear, it must not "
                "exceed `epsilon`.",
            )


def check_solver(problem: Transient) -> None:
    """Refuse a width, stencil, κ or wall that the solver lacks, and a box with no open side."""
    solver, n = problem.solver, problem.settings.n
    if n and n > limits.LAYER_CELLS:
        raise Refusal("n", f"a PML has at most {limits.LAYER_CELLS} cells. Give fewer.")
    if problem.stencil.order not in solver.orders:
        orders = ", ".join(map(str, solver.orders))
        raise Refusal(
            "stencil", f"{solver.title} has order {orders}. Give that, or remove the key."
        )
    if problem.has_kappa and not solver.has_kappa:
        raise Refusal("time.kappa", f"the PML of {solver.title} has no κ. Remove the key.")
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


def check_margin_and_speeds(problem: Transient) -> None:
    """Refuse a margin that leaves no node or enters a PML, and `speeds` that miss a side's."""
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
            f"the PML of {problem.solver.title} includes the outermost node. Give 1 or more.",
        )
    low, high = problem.speeds or (0, math.inf)
    for side in problem.open_sides:
        least, greatest = problem.speeds_on_side(side)
        if least < low * (1 - ROUNDING_SLACK) or greatest > high * (1 + ROUNDING_SLACK):
            raise Refusal(
                "time.speeds",
                f"the model's {side.name} side has speeds from {least:.7g} to {greatest:.7g}. "
                "Widen the range to hold them.",
            )


def check_survey(problem: Transient) -> None:
    """Refuse a source or a receiver that lies outside the nodes between the PMLs."""
    first, last = inside_margin(
        problem.shape, problem.walls, 1 - problem.solver.scheme.first_node
    ).nodes
    for key, places in (("sources", problem.sources), ("receivers", problem.receivers)):
        for node in (
            places.nodes[np.any((places.nodes < first) | (places.nodes > last), axis=1)]
            if places
            else ()
        ):
            position, low, high = (
                tuple((x * np.array(problem.spacing)).round(12).tolist())
                for x in (node, first, last)
            )
            raise Refusal(
                f"time.{key}",
                f"({', '.join(problem.axes)}) = {position} is outside the box, whose nodes between "
                f"the PMLs run from {low} to {high}. Give lengths from the first node, in that "
                "order.",
            )


def check_cells(problem: Transient) -> None:
    """Refuse widths by side unless each open side has some cells and each wall has none."""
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
            raise Refusal(f"n.{side}", "is a wall, which has no PML. Remove it, or give 0.")


def check_speed_key(problem: Transient) -> None:
    """Refuse `index` or `permittivity` unless the equation is electromagnetic."""
    key, equation = problem.medium.speed_key, problem.equation
    if key != "velocity" and key not in equation.speed_keys:
        raise Refusal(
            f"box.{key}",
            f"is for electromagnetic waves, and the equation here is `{equation.name}`. Give "
            "`velocity`, or change the solver.",
        )


def check_time_step(problem: Transient) -> list[str]:
    """Refuse an unstable time step, and return any warning that the solver would change it."""
    if problem.step > problem.longest_step * (1 + ROUNDING_SLACK):
        units = ""
        if problem.medium.speed_key != "velocity":
            units = " For electromagnetic waves, `h` is in metres and the step in seconds."
        raise Refusal(
            "time.step",
            f"{problem.step:g} is past the stability limit, which is {problem.longest_step:.7g} "
            f"at the speed {problem.fastest:g} and order {problem.stencil.order}. Give the step "
            f"that the solver itself takes.{units}",
        )
    warning = problem.solver.step_warning(problem.step, problem.fastest, problem.courant)
    return [warning] if warning else []


def _check_speed_unit(problem: Transient) -> None:
    """Refuse speeds so low that they are probably in the wrong unit.

    This is checked before the source is blamed for a mesh that cannot resolve it.
    """
    cells = problem.fastest * problem.duration / min(problem.spacing)
    if (
        problem.medium.speed_key == "velocity"
        and problem.step < SUSPICIOUSLY_SHORT_STEP * problem.longest_step
    ):
        raise Refusal(
            "box.velocity",
            f"is at most {problem.fastest:.3g}, so a wave crosses {cells:.2g} cells in the whole "
            "run. Give speeds in the units of `h` and `step`: km/s with metres need a factor of "
            "1000, and a squared slowness m in s²/km² is the speed 1000/√m in m/s.",
        )


def check_resolution(problem: Transient, is_running: bool) -> tuple[list[str], list[str]]:
    """Check the points per wavelength, and return the resulting (notes, warnings).

    Unless `is_running`, a source is refused if it is too high for the mesh or too low for the
    duration.
    """
    points, source = problem.points_per_wavelength, problem.source
    highest = source.highest / (2 * math.pi * problem.step)
    sampling = f"{points:.3g} points per wavelength at the frequency {highest:.3g}"
    if points < FEWEST_POINTS and not is_running:
        _check_speed_unit(problem)
        raise Refusal(
            "time.source",
            f"the mesh cannot resolve it: the slowest wave at a PML has {sampling}. Use a smaller "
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
        "PMLs and their errors are for that scheme."
    )
    note = f"The slowest wave at a PML has {sampling}, the source's highest."
    return [note], [coarse] if fewest < COARSE_POINTS else []
