"""How results and sweeps are described, in words and in JSON."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from rkfd.cli.terminal import number, print_facts

if TYPE_CHECKING:
    from rkfd.results.box_result import BoxResult
    from rkfd.results.result import Result
    from rkfd.results.sweep_result import Sweep

_MEANINGS = {
    "field": "relative, in the box, for the worst point source found",
    "worst_mode": "the largest error of any mode",
    "l2": "relative, in the 2-norm over the spectrum",
    "training": "relative, on the training vector",
    "reflection": "no mode propagates at the interface",
    "operator_bound": "worst_mode times the eigenvectors' condition number",
    "fresh": "relative, on fresh random vectors",
}
SIDE_HEADINGS = ("side", "n", "fewest_possible", "worst_mode", "least_error")
SWEEP_HEADINGS = ("index", "frequency", "n", "worst_mode", "l2", "reflection", "status")


def print_errors(errors: Mapping[str, float]) -> None:
    from rkfd.results.result import decibels

    meanings = dict(_MEANINGS)
    if (level := decibels(errors.get("reflection", 0))) is not None:
        meanings["reflection"] = f"{level:.1f} dB, the largest for any propagating mode"
    if "operator_bound" in errors and errors["worst_mode"]:
        meanings["operator_bound"] += f", {errors['operator_bound'] / errors['worst_mode']:.3g}"
    print_facts(
        (name, f"{number(errors[name])}  {text}")
        for name, text in meanings.items()
        if name in errors
    )


def proof_line(result: "Result") -> str | None:
    """What is proved, and about which set."""
    from rkfd.config.problem import guide_of, settings_of

    if result.problem is None or result.least_error is None:
        return None
    n, fewest, tol = result.n, result.fewest_possible, settings_of(result.problem).tol
    where = guide_of(result.problem).spectrum.name
    if fewest is None:
        return (
            f"{points(n)}; no grid of {n} has a worst_mode below {result.least_error:.2e} {where}."
        )
    if fewest == 1:
        return f"{points(n)}; " + ("no grid is shorter." if n == 1 else "no lower bound is proved.")
    gap = f"{fewest} to {n - 1} are" if fewest < n - 1 else f"{fewest} is"
    left = f"; {gap} left open" if fewest < n else ""
    return f"{points(n)}; no grid of {fewest - 1} can meet {tol:g} {where}{left}."


def side_rows(result: "BoxResult") -> list[list[str]]:
    return [
        [
            name,
            str(side.n),
            str(side.fewest_possible or "-"),
            number(side.errors["worst_mode"]),
            number(side.least_error),
        ]
        for name, side in result.sides.items()
    ]


def result_document(result: "Result | BoxResult") -> dict[str, Any]:
    from rkfd.results.box_result import BoxResult

    if isinstance(result, BoxResult):
        keys = (
            "n",
            "status",
            "seconds",
            "unknowns",
            "shape",
            "time_convention",
            "notes",
            "warnings",
        )
        sides = {name: result_document(side) for name, side in result.sides.items()}
        return {key: getattr(result, key) for key in keys} | {
            "errors": dict(result.errors),
            "sides": sides,
        }
    return {
        "n": result.n,
        "status": result.status,
        "errors": dict(result.errors),
        "fewest_possible": result.fewest_possible,
        "least_error": result.least_error,
        "reflection_db": result.reflection_db,
        "seconds": result.seconds,
        "time_convention": result.time_convention,
        "k_inf": None if result.k_inf is None else [result.k_inf.real, result.k_inf.imag],
        "route": result.route,
        "condition": result.condition,
        "notes": result.notes,
        "warnings": result.warnings,
    }


def sweep_documents(sweep: "Sweep") -> list[dict[str, Any]]:
    return [
        {"frequency": frequency}
        | (result_document(result) if result else {"status": "failed", "error": sweep.failures[i]})
        for i, (frequency, result) in enumerate(
            zip(sweep.frequencies.tolist(), sweep.results, strict=True)
        )
    ]


def sweep_rows(sweep: "Sweep") -> list[list[str]]:
    return [
        [
            str(index),
            f"{entry['frequency']:.7g}",
            str(entry.get("n", "-")),
            *(number(entry.get("errors", {}).get(name)) for name in SWEEP_HEADINGS[3:6]),
            entry["status"],
        ]
        for index, entry in enumerate(sweep_documents(sweep))
    ]


def points(count: int) -> str:
    return f"{count:,} point{'s' * (count != 1)}"
