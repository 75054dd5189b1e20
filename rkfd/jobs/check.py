"""A stored grid, measured on another problem."""

from dataclasses import dataclass
from typing import Any

from rkfd.config.problem import Problem, settings_of
from rkfd.fitting.diagnostics import branch_notes, diagnose
from rkfd.fitting.proof import proved_error
from rkfd.fitting.target import Target
from rkfd.jobs.fit import working_fraction, working_on
from rkfd.results.result import Result, details_of

LARGEST_ERROR = 1e300  # JSON has no infinity


@dataclass(frozen=True)
class Verdict:
    errors: dict[str, float]
    tol: float | None
    status: str  # "ok", "not_reached", or "not_judged" where there is no tol
    sentence: str
    notes: list[str]
    warnings: list[str]
    certificate: dict[str, Any] | None  # its n, the bound worked out afresh, and `verified`


def judge(result: Result, problem: Problem) -> Verdict:
    settings, notes = settings_of(problem), list(problem.notes)
    with working_on(problem) as target:
        measured = target.measure(working_fraction(result))
        warnings = [*problem.warnings, *diagnose(target)]
        notes += branch_notes(target.guide)
        certificate = _verified(result, target)
    errors = {name: min(value, LARGEST_ERROR) for name, value in measured.errors.items()}
    if result.time_convention != problem.time_convention:
        notes.append(
            f"The grid is under {result.time_convention}; it was conjugated for this config."
        )
    if result.problem and result.k_inf not in (target.guide.k_inf, target.guide.k_inf.conjugate()):
        notes.append(f"The grid was fitted with another k_inf, {result.k_inf:.7g}.")
    tol, name = settings.tol, settings.objective.replace("-", "_")
    if tol is None and result.problem and (tol := settings_of(result.problem).tol):
        notes.append("The config gives no tol, so the grid is held to the one it was fitted for.")
    if tol is None:
        status = "not_judged"
        sentence = "It is not judged: neither the config nor the grid has a tol. Give --tol."
    elif measured.objective <= tol:
        status, sentence = "ok", f"Its {name} meets tol = {tol:g}."
    else:
        status = "not_reached"
        sentence = (
            f"Its {name} misses tol = {tol:g}. Fit this config, or use `intervals` that cover both."
        )
    return Verdict(errors, tol, status, sentence, notes, warnings, certificate)


def _verified(result: Result, target: Target) -> dict[str, Any] | None:
    """The stored certificate, with f, the spectrum and the singular value all found afresh."""
    certificate = details_of(result).proof.certificate
    if certificate is None or result.problem is None:
        return None
    bound, tol = proved_error(target, certificate), settings_of(result.problem).tol or 0.0
    holds = result.fewest_possible == certificate.n + 1 and (certificate.n == 0 or bound > tol)
    return {"n": certificate.n, "bound": bound, "tol": tol, "verified": holds}
