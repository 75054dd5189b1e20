"""Stored layers on another problem."""

import numpy as np

from rkfd.exceptions import InputError
from rkfd.problems.outcomes import Checked
from rkfd.problems.transient.cautions import band_notes, growth_of
from rkfd.problems.transient.layers import error_of, own_error, side_fits
from rkfd.problems.transient.problem import Transient
from rkfd.problems.transient.result import TransientResult, profiles_of
from rkfd.problems.transient.solve import worst_measured
from rkfd.problems.transient.verdict import held
from rkfd.progress import quiet
from rkfd.threads import single_thread


def check_layers(result: TransientResult, problem: Transient) -> Checked:
    """The layers' a, b and κ are taken as they are."""
    fitted, profiles = result.problem, profiles_of(result)
    if missing := [side.name for side in problem.open_sides if side.name not in profiles]:
        raise InputError(
            f"{problem.name}: box.{missing[0]}: it is open, and the result has no layer for it. "
            "Fit this config."
        )
    same_places = np.array_equal(fitted.layout.positions(1), problem.layout.positions(1))
    same_rule = fitted.solver.scheme.is_trapezium == problem.solver.scheme.is_trapezium
    if not (same_places and same_rule) or fitted.has_kappa > problem.has_kappa:
        raise InputError(
            f"{problem.name}: solver: its layer has no place for values that were fitted for "
            f"`{fitted.solver.name}`{' with κ' * fitted.has_kappa}. Fit this config."
        )
    notes, measured = [], None
    if (fitted.step, fitted.spacing) != (problem.step, problem.spacing):
        notes.append("The time step or `h` differs from the fit's. The stored a and b are used.")
    profiles = {side.name: profiles[side.name] for side in problem.open_sides}
    with single_thread():
        sides = side_fits(problem)
        error = error_of(problem, sides, {name: x.recursion for name, x in profiles.items()})
        error, _, warnings = growth_of(problem, sides, profiles, error)
        notes += band_notes(problem, sides, profiles)
        own = own_error(problem, sides)
        if problem.settings.verify:
            measured = worst_measured(problem, sides, profiles, error, quiet)
    error, bound = held(error, measured)
    remedy = (
        "The true error may be twice the predicted one. " * (bound > error) + "Fit this config."
    )
    return Checked(
        {"field": error} | ({} if own is None else {"own": own}),
        "field",
        bound,
        remedy,
        notes=tuple(notes),
        warnings=tuple(warnings),
        is_predicted=True,
    )
