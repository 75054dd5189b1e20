"""Stored layers on another problem, the error against cells, and a problem's facts."""

import math
from dataclasses import dataclass

import numpy as np

from rkfd import limits
from rkfd.exceptions import InputError
from rkfd.problems.box.check import box_facts
from rkfd.problems.outcomes import Checked, Convergence, Inspection
from rkfd.problems.report import members
from rkfd.problems.transient.fit import UNDERESTIMATE
from rkfd.problems.transient.layers import Fitted, combined, gain_warnings, side_fits
from rkfd.problems.transient.problem import Transient
from rkfd.problems.transient.result import TransientResult, profiles_of
from rkfd.problems.transient.solve import worst_corner
from rkfd.progress import Progress, quiet
from rkfd.threads import single_thread

FROM_SCRATCH = 5  # cells: a thicker layer starts from the one before


@dataclass(frozen=True)
class CellsRow:
    n: int
    field: float  # predicted, for the fitted layers
    textbook: float  # and for the textbook's


def check_layers(result: TransientResult, problem: Transient) -> Checked:
    """The layers' a, b and κ are taken as they are."""
    fitted, profiles = result.problem, profiles_of(result)
    if missing := [side.name for side in problem.open_sides if side.name not in profiles]:
        raise InputError(
            f"{problem.name}: box.{missing[0]}: it is open, and the result has no layer for it. "
            "Fit this config."
        )
    same_places = np.array_equal(fitted.layout.positions(1), problem.layout.positions(1))
    if not same_places or fitted.has_kappa > problem.has_kappa:
        raise InputError(
            f"{problem.name}: solver: its layer has no place for values that were fitted for "
            f"`{fitted.solver}`{' with κ' * fitted.has_kappa}. Fit this config."
        )
    notes, warnings = [], []
    if (fitted.step, fitted.spacing) != (problem.step, problem.spacing):
        notes.append("The time step or `h` differs from the fit's. The stored a and b are used.")
    with single_thread():
        fits = side_fits(problem)
        error = combined(side.error(profiles[name]) for name, side in fits.items())
        warnings += gain_warnings(fits, profiles)
    if problem.settings.verify:
        own = {side.name: profiles[side.name] for side in problem.open_sides}
        error = max(error, worst_corner(problem, own, error, quiet))
    if (
        tol := problem.settings.tol or fitted.settings.tol
    ) and error <= tol < UNDERESTIMATE * error:
        warnings.append("The error is a prediction, and the true one may be twice it: above tol.")
    return Checked(
        {"field": error},
        "field",
        error,
        notes=tuple(notes),
        warnings=tuple(warnings),
        is_predicted=True,
    )


def study_cells(problem: Transient, nmax: int, progress: Progress) -> Convergence[CellsRow]:
    if nmax > limits.LAYER_CELLS:
        raise InputError(f"nmax: a layer has at most {limits.LAYER_CELLS} cells. Give fewer.")
    sides = list(side_fits(problem, progress).values())
    rows, fitted = [], dict[str, Fitted]()
    for n in range(1, nmax + 1):
        progress(f"{n} of {nmax} cells")
        with single_thread():
            for key, side in {side.key: side for side in sides}.items():
                fitted[key] = side.fit(n, fitted[key][0] if n > FROM_SCRATCH else None)
            plain = combined(side.error(side.textbook(n)) for side in sides)
        rows.append(CellsRow(n, combined(fitted[side.key][1] for side in sides), plain))
    return Convergence(tuple(rows), "textbook", "field", problem.warnings)


def inspect_transient(problem: Transient, progress: Progress) -> Inspection:
    unit = 2 * math.pi * problem.step
    time = members(problem, "step duration longest_step solver margin") | {
        "steps": problem.source.steps,
        "order": problem.stencil.order,
        "peak_frequency": problem.source.peak / unit,
        "highest_frequency": problem.source.highest / unit,
        "speeds": {side.name: list(problem.side_speeds(side)) for side in problem.open_sides},
    }
    return Inspection(
        *(None, [], None, None, problem.points_per_wavelength, None, 0.0, 0.0, [], []),
        "time",
        problem.notes,
        problem.warnings,
        box_facts(problem),
        time,
    )
