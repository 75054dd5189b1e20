"""A stored grid, measured on another problem."""

from dataclasses import dataclass
from typing import Any

from rkfd.box.model import Box
from rkfd.config.problem import Problem, settings_of
from rkfd.conventions import in_convention
from rkfd.exceptions import InputError
from rkfd.fitting.diagnostics import branch_notes, diagnose
from rkfd.fitting.proof import proved_error
from rkfd.fitting.target import Target
from rkfd.jobs.box import largest_errors, side_problems, worst_field_error
from rkfd.jobs.fit import quiet, working_on
from rkfd.results.box_result import BoxResult
from rkfd.results.result import Result, details_of, working_fraction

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


def judge(result: Result | BoxResult, problem: Problem | Box) -> Verdict:
    notes, warnings, certificate = list(problem.notes), list(problem.warnings), None
    if result.time_convention != problem.time_convention:
        notes.append(
            f"The grid is under {result.time_convention}; it was conjugated for this config."
        )
    if isinstance(problem, Box):
        errors, certificate = _on_box(result, problem)
        name = "field" if "field" in errors else "worst_mode"
        error, remedy = errors[name], "Fit this config."
    elif isinstance(result, BoxResult):
        raise InputError(
            f"{problem.name}: the result is a box's, and this config a guide's. Give a `box`."
        )
    else:
        with working_on(problem) as target:
            measured = target.measure(working_fraction(result))
            warnings += diagnose(target)
            notes += branch_notes(target.guide)
            certificate = _verified(result, target)
        if result.problem and result.k_inf != in_convention(
            complex(target.guide.k_inf), result.time_convention
        ):
            notes.append(f"The grid was fitted with another k_inf, {result.k_inf:.7g}.")
        errors, error, name = (
            measured.errors,
            measured.objective,
            target.settings.objective.replace("-", "_"),
        )
        remedy = "Fit this config, or use `intervals` that cover both."

    tol = settings_of(problem).tol
    if tol is None and result.problem and (tol := settings_of(result.problem).tol):
        notes.append("The config gives no tol, so the grid is held to the one it was fitted for.")
    if tol is None:
        status = "not_judged"
        sentence = "It is not judged: neither the config nor the grid has a tol. Give --tol."
    elif error <= tol:
        status, sentence = "ok", f"Its {name} error meets tol = {tol:g}."
    else:
        status, sentence = "not_reached", f"Its {name} error misses tol = {tol:g}. {remedy}"
    errors = {name: min(value, LARGEST_ERROR) for name, value in errors.items()}
    return Verdict(errors, tol, status, sentence, notes, warnings, certificate)


def _on_box(result: Result | BoxResult, box: Box) -> tuple[dict[str, float], dict[str, Any] | None]:
    """A guide's grid is tried on every open side. The certificate is the weakest side's."""
    problems = side_problems(box, box.settings)
    grids = result.sides if isinstance(result, BoxResult) else dict.fromkeys(problems, result)
    if missing := [name for name in problems if name not in grids]:
        raise InputError(
            f"{box.name}: box.{missing[0]}: it is open, and the result has no grid for it. Fit "
            "this config."
        )
    verdicts = [judge(grids[name], problem) for name, problem in problems.items()]
    errors = largest_errors([verdict.errors for verdict in verdicts])
    if (
        field := worst_field_error(box, {name: grids[name] for name in problems}, quiet)
    ) is not None:
        errors["field"] = field
    proofs = [verdict.certificate for verdict in verdicts if verdict.certificate]
    return errors, min(proofs, key=lambda proof: (proof["verified"], proof["n"]), default=None)


def _verified(result: Result, target: Target) -> dict[str, Any] | None:
    """The stored certificate, with f, the spectrum and the singular value all found afresh."""
    certificate = details_of(result).proof.certificate
    if certificate is None or result.problem is None:
        return None
    bound, tol = proved_error(target, certificate), settings_of(result.problem).tol or 0.0
    holds = result.fewest_possible == certificate.n + 1 and (certificate.n == 0 or bound > tol)
    return {"n": certificate.n, "bound": bound, "tol": tol, "verified": holds}
