"""Whether an existing result meets a tolerance on another problem."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from rkfd.problems.kinds import as_result_for, kind_of
from rkfd.problems.outcomes import Checked
from rkfd.problems.protocol import CheckedConfig
from rkfd.problems.report import misses_tol

LARGEST_ERROR = 1e300  # JSON has no infinity


@dataclass(frozen=True)
class Verdict:
    """The errors that `check` measured, whether they meet `tol`, and a sentence that says so."""

    checked: Checked
    tol: float | None
    status: str  # "ok", "not_reached", or "not_judged" where there is no tol
    sentence: str


def judge(result: Any, problem: CheckedConfig) -> Verdict:
    """Measure `result` on `problem`, and decide whether it meets `tol` there.

    The tolerance is the problem's, or else the one that the result was fitted for. With neither,
    the status is "not_judged".
    """
    checked = kind_of(problem).check(as_result_for(problem, result), problem)
    notes, tol = list(problem.notes), problem.settings.tol
    fitted_under = result.problem.time_convention if result.problem else problem.time_convention
    if kind_of(result).grids(result) and fitted_under != problem.time_convention:
        notes.append(f"The grid is under {fitted_under}; it was conjugated for this config.")
    notes += checked.notes
    if tol is None and result.problem and result.problem.settings.tol:
        tol = result.problem.settings.tol
        notes.append("The config gives no tol, so the grid is held to the one it was fitted for.")
    if tol is None:
        status = "not_judged"
        sentence = "It is not judged: neither the config nor the grid has a tol. Give --tol."
    elif checked.in_doubt and checked.error <= tol:
        status, sentence = "not_reached", f"tol = {tol:g} is not confirmed. Add --verify."
    elif checked.error <= tol:
        status, sentence = "ok", f"Its {checked.judged} error meets tol = {tol:g}."
    else:
        status = "not_reached"
        verdict = misses_tol(f"Its {checked.judged} error", checked.error, tol)
        sentence = f"{verdict} {checked.remedy}"
    errors = {name: min(value, LARGEST_ERROR) for name, value in checked.errors.items()}
    warnings = (*problem.warnings, *checked.warnings)
    checked = replace(checked, errors=errors, notes=tuple(notes), warnings=warnings)
    return Verdict(checked, tol, status, sentence)


class Errors(dict[str, float]):
    """What `check` measured, by the names of a result's `errors`.

    Attributes
    ----------
    status : str
        "ok", "not_reached", or "not_judged" where there is no `tol`.
    notes, warnings : tuple of str
        What the command prints. They say so where a box's field was not measured.

    Examples
    --------
    >>> config = {"N": 50, "h": 0.02, "k_inf": 9}
    >>> rkfd.check(rkfd.fit(config), config).status
    'ok'
    """

    def __init__(
        self,
        errors: Mapping[str, float],
        status: str = "not_judged",
        notes: tuple[str, ...] = (),
        warnings: tuple[str, ...] = (),
    ) -> None:
        """Hold the errors that `rkfd.check` measured, by name, with its status and messages."""
        super().__init__(errors)
        self.status, self.notes, self.warnings = status, notes, warnings

    def __repr__(self) -> str:
        details = f"status={self.status!r}, notes={self.notes}, warnings={self.warnings}"
        return f"Errors({dict(self)}, {details})"
