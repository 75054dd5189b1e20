"""The sides of a box, each fitted as a guide."""

from collections.abc import Mapping
from dataclasses import replace

from rkfd.fitting.settings import Settings
from rkfd.problems.box.paths import side_guide
from rkfd.problems.box.problem import Box
from rkfd.problems.guide.fit import fit_problem
from rkfd.problems.guide.problem import Problem
from rkfd.problems.guide.result import Result
from rkfd.problems.guide.stored_guide import guide_entries
from rkfd.problems.report import Tree, members
from rkfd.problems.stored import digest
from rkfd.progress import Progress, prefixed


def side_problems(box: Box, settings: Settings, caution: float = 1.0) -> dict[str, Problem]:
    shared: Tree = members(box, "time_convention config") | {"settings": settings}
    return {
        side.name: Problem(
            side_guide(box, side, caution), name=f"{box.name}: {side.name}", **shared
        )
        for side in box.open_sides
    }


def side_key(side: Problem) -> str:
    """Equal for sides that are alike."""
    return digest(guide_entries(side.guide).values())


def fit_sides(
    box: Box, settings: Settings, caution: float, progress: Progress
) -> dict[str, Result]:
    fitted: dict[str, Result] = {}  # sides that are alike share a fit
    sides = {}
    for name, problem in side_problems(box, settings, caution).items():
        if (key := side_key(problem)) not in fitted:
            fitted[key] = fit_problem(problem, prefixed(progress, name))
        sides[name] = replace(fitted[key], problem=problem)
    return sides


def largest_errors(sides: list[Mapping[str, float]]) -> dict[str, float]:
    return {
        name: max(errors[name] for errors in sides) for name in ("worst_mode", "l2", "reflection")
    }
