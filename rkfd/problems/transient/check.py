"""Evaluate the PMLs of a stored result on another problem."""

from rkfd.exceptions import InputError
from rkfd.problems.outcomes import Checked
from rkfd.problems.transient.cautions import band_notes, growth_notes
from rkfd.problems.transient.comparison import worst_measured
from rkfd.problems.transient.fit import default_pml_error
from rkfd.problems.transient.memo import Memo
from rkfd.problems.transient.prediction import Predictor
from rkfd.problems.transient.problem import Transient
from rkfd.problems.transient.result import TransientResult, profiles_of
from rkfd.problems.transient.verdict import error_and_bound
from rkfd.progress import quiet
from rkfd.threads import single_thread


def check_layers(result: TransientResult, problem: Transient) -> Checked:
    """Return the error of the result's PMLs on `problem`, with their a, b and κ unchanged."""
    fitted, profiles = result.problem, profiles_of(result)
    missing = [side.name for side in problem.open_sides if side.name not in profiles]
    if missing:
        raise InputError(
            f"{problem.name}: box.{missing[0]}: it is open, and the result has no PML for it. "
            "Fit this config."
        )
    if not problem.layout.has_place_for(fitted.layout):
        with_kappa = " with κ" if fitted.has_kappa else ""
        raise InputError(
            f"{problem.name}: solver: its PML has no place for values that were fitted for "
            f"`{fitted.solver.name}`{with_kappa}. Fit this config."
        )
    notes, measured = [], None
    if (fitted.step, fitted.spacing) != (problem.step, problem.spacing):
        notes.append("The time step or `h` differs from the fit's. The stored a and b are used.")
    profiles = {side.name: profiles[side.name] for side in problem.open_sides}
    predictor = Predictor(problem, problem.band, Memo())
    with single_thread():
        prediction = predictor.predict({name: x.recursion for name, x in profiles.items()})
        notes += band_notes(predictor, profiles)
        default_error = default_pml_error(predictor)
        if problem.settings.verify:
            measured = worst_measured(problem, profiles, prediction, quiet)
    error, bound = error_and_bound(prediction.error, measured)
    doubt = "The true error may be three times the predicted one. " if bound > error else ""
    return Checked(
        {"field": error} | ({} if default_error is None else {"own": default_error}),
        "field",
        bound,
        f"{doubt}Fit this config.",
        notes=tuple(notes),
        warnings=tuple(growth_notes(problem, prediction)),
        is_predicted=True,
    )
