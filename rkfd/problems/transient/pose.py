"""Build and validate a time-domain problem from plain values, for a config or an adapter."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from rkfd.exceptions import Refusal
from rkfd.fitting.settings import Settings
from rkfd.layered.survey import Places
from rkfd.media.medium import SPEED_KEYS, Medium, speed_of
from rkfd.media.model import NodeValues, axis_names
from rkfd.physics.domain import SIDES
from rkfd.physics.in_time.equation import WaveEquation
from rkfd.physics.in_time.wavelet import Wavelet
from rkfd.problems.transient.problem import Transient
from rkfd.problems.transient.validation import (
    check_cells,
    check_margin_and_speeds,
    check_materials,
    check_resolution,
    check_solver,
    check_speed_key,
    check_steps,
    check_survey,
    check_time_step,
)
from rkfd.solvers.solver import Solver
from rkfd.stencils import Stencil

MARGIN = 2  # cells: by default, sources and receivers are at least this far from a PML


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
    check_materials(problem)
    empty = [x.name for x in problem.open_sides if not speed_of(medium.at(x.face)).any()]
    if empty:
        problem = replace(problem, walls=walls | dict.fromkeys(empty, "free"))
        notes.append(f"{', '.join(empty)}: this side is all vacuum, so it needs no PML.")
    check_solver(problem)
    check_margin_and_speeds(problem)
    check_survey(problem)
    check_cells(problem)
    check_speed_key(problem)
    warnings = [] if is_running else check_time_step(problem)
    if speeds and equation.has_backward_waves:
        warnings.append(
            "`time.speeds` does not cover the backward modes of other elastic models. Run "
            "`rkfd check` on the model as it changes."
        )
    resolution, coarse = check_resolution(problem, is_running)
    return replace(problem, notes=(*notes, *resolution), warnings=(*warnings, *coarse))


def equation_for(
    solver: Solver, keys: Collection[str], dimensions: int, name: str = "", polarization: str = ""
) -> WaveEquation:
    """Return the solver's equation that takes a box with these material `keys`.

    `name` and `polarization` narrow the choice if they are given. A `Refusal` is raised if none
    fits.
    """
    candidates = [x for x in solver.equations if name in ("", x.name)]
    if not candidates:
        names = " or ".join(dict.fromkeys(x.name for x in solver.equations))
        raise Refusal("equation", f"{solver.title} has no {name}. Give {names}, or another solver.")
    if polarization:
        candidates = [x for x in candidates if x.polarization]
        if not candidates:
            scope = _scope(solver, name)
            raise Refusal("polarization", f"is for electromagnetic waves only. {scope}.")
        candidates = [x for x in candidates if x.polarization == polarization or dimensions == 3]
    materials = {
        x
        for x in keys
        if x not in (*SPEED_KEYS, "q_frequency", "light_speed") and not x.startswith("pole_")
    }
    known = {key for x in candidates for key in (*x.needs, *x.may_have)} - set(solver.lacks)
    for key in sorted(materials - known):
        raise Refusal(
            f"box.{key}",
            f"{_scope(solver, name)}, with no {key}. Remove this key, or change the solver.",
        )
    candidates = [x for x in candidates if set(x.needs) <= materials <= {*x.needs, *x.may_have}]
    if not candidates:
        wanted = {key for x in solver.equations if name in ("", x.name) for key in x.needs}
        lacking = " and ".join(f"`{key}`" for key in sorted(wanted - materials))
        if lacking and len(materials - {"density"}) < 2:
            raise Refusal("box", f"its keys make no equation of {solver.title}. Add {lacking}.")
        keys = ", ".join(f"`{key}`" for key in sorted(materials))
        raise Refusal("box", f"no equation of {solver.title} has all of {keys}. Remove one.")
    fitting = [x for x in candidates if dimensions in x.dimensions]
    if not fitting:
        raise Refusal(
            "polarization", "in 2-D the two polarizations are separate. Give `te` or `tm`."
        )
    return next((x for x in fitting if set(x.speed_keys) & set(keys)), fitting[0])


def _scope(solver: Solver, name: str) -> str:
    """Return a clause for a message, which says what waves the solver or the named equation has."""
    names = name or " and ".join(dict.fromkeys(x.name for x in solver.equations))
    return f"{'The equation' if name else solver.title} is for {names}"
