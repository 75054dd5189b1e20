"""A stored grid, measured on another problem."""

from typing import Any

from rkfd.conventions import in_convention
from rkfd.fitting.diagnostics import branch_notes, diagnose
from rkfd.fitting.proof import proved_error
from rkfd.fitting.target import Target
from rkfd.problems.guide.fit import working_on
from rkfd.problems.guide.problem import Problem
from rkfd.problems.guide.result import Result, working_fraction
from rkfd.problems.outcomes import Checked


def check_guide(result: Result, problem: Problem) -> Checked:
    """Measure the errors of a result's grid on another waveguide, and recheck its certificate."""
    with working_on(problem) as target:
        measured = target.measure(working_fraction(result))
        warnings, notes = diagnose(target), branch_notes(target.guide)
        certificate = _recheck_certificate(result, target)
    k_inf = in_convention(complex(target.guide.k_inf), result.time_convention)
    if result.problem and result.k_inf != k_inf:
        notes.append(f"The grid was fitted with another k_inf, {result.k_inf:.7g}.")
    remedy = "Fit this config, or use `intervals` that cover both."
    messages = tuple(notes), tuple(warnings)
    return Checked(
        measured.errors, measured.judged, measured.objective, remedy, *messages, certificate
    )


def _recheck_certificate(result: Result, target: Target) -> dict[str, Any] | None:
    """Recompute a result's lower bound on `target`, or return None if it has no certificate.

    The dict has `n`, the `bound` on the error of any grid of n points, the `tol` of the fit, and
    `verified`, which says whether the bound proves the result's `fewest_possible`.
    """
    certificate = result.details.proof.certificate
    if certificate is None or result.problem is None:
        return None
    bound, tol = proved_error(target, certificate), result.problem.settings.tol or 0.0
    holds = result.fewest_possible == certificate.n + 1 and (certificate.n == 0 or bound > tol)
    return {"n": certificate.n, "bound": bound, "tol": tol, "verified": holds}
