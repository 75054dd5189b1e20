"""What the kinds of problem give the command line to print, and the words that they share."""

import math
import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple


class Title(str):
    """A line of a report that is printed in bold."""


class Listing(NamedTuple):
    """A table in a report, whose cells are already formatted as text."""

    headings: Sequence[str]
    rows: Sequence[Sequence[str]]


Item = str | Listing | dict[str, str]  # a dict lists facts by name
Report = Sequence[Item]
Tree = dict[str, Any]  # of scalars, arrays and trees, for JSON and the exports
Rows = tuple[list[str], list[list[Any]]]  # the header and the rows of a CSV file

# The explanation of each error. That of `reflection` is replaced where the error is not 0.
_MEANINGS = {
    "field": "the relative error of the field, for the worst point source found",
    "worst_mode": "the largest relative error of the DtN map in any mode",
    "l2": "the relative 2-norm error over all modes",
    "training": "the relative error for the training vector",
    "reflection": "no mode propagates at the cut",
    "worst_vector": "the largest relative error for any field on the cut",
    "operator_bound": "worst_mode times the eigenvectors' condition number",
    "fresh": "the largest relative error for new random vectors",
}


def error_facts(errors: Mapping[str, float]) -> dict[str, str]:
    """Return, by name, a line for each of a result's errors: its value, and what it means."""
    meanings = dict(_MEANINGS)
    level = decibels(errors.get("reflection", 0))
    if level is not None:
        meanings["reflection"] = (
            f"{level:.1f} dB, the largest spurious reflection of a propagating mode"
        )
    if "operator_bound" in errors and errors["worst_mode"]:
        meanings["operator_bound"] += f", {errors['operator_bound'] / errors['worst_mode']:.3g}"
    return {
        key: f"{format_error(errors[key])}  {text}"
        for key, text in meanings.items()
        if key in errors
    }


def misses_tol(subject: str, error: float, tol: float) -> str:
    """Return the sentence for an `error` above `tol`. `subject` is such as "The error"."""
    return f"{subject} is {error:.2e}, which misses tol = {tol:g}."


def members(value: object, names: str) -> Tree:
    """Return a dict of the attributes of `value` whose `names` are listed, space-separated."""
    return {name: getattr(value, name) for name in names.split()}


def decibels(ratio: float) -> float | None:
    """Return an amplitude ratio as 20·log₁₀(ratio), or None if it is not positive."""
    return 20 * math.log10(ratio) if ratio > 0 else None


def format_error(value: float | None) -> str:
    """Format a number as in "1.23e-06", and None as "-"."""
    return "-" if value is None else f"{value:.2e}"


def points(count: int) -> str:
    """Format a count of grid points, as in "1 point" or "12 points"."""
    return "1 point" if count == 1 else f"{count:,} points"


def shell_quoted(path: Path) -> str:
    """Return `path` quoted for a command that the user can paste into a shell."""
    return shlex.quote(str(path))


def source_facts(solution: Any) -> dict[str, str]:
    """Return the formatted field error of each source of a box's solution, by its position."""
    pairs = zip(solution.sources, solution.errors, strict=True)
    return {"source at " + ",".join(f"{x:g}" for x in place): format_error(e) for place, e in pairs}
