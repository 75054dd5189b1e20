"""The sides of a box, each fitted as a guide."""

from collections.abc import Mapping
from dataclasses import replace

from rkfd.fitting.settings import Settings
from rkfd.physics.domain import Side
from rkfd.problems.box.modes import NO_MODES, SideModes, sections_of, side_modes
from rkfd.problems.box.paths import side_guide
from rkfd.problems.box.problem import Box
from rkfd.problems.box.result import closed_mesh
from rkfd.problems.guide.fit import fit_problem
from rkfd.problems.guide.problem import Problem
from rkfd.problems.guide.result import Result
from rkfd.problems.guide.stored_guide import guide_entries
from rkfd.problems.report import Tree, members
from rkfd.problems.stored import digest
from rkfd.progress import Progress, prefixed, quiet


def side_problems(
    box: Box,
    settings: Settings,
    caution: float = 1.0,
    progress: Progress = quiet,
    grids: Mapping[str, Result] | None = None,
) -> dict[str, Problem]:
    """Return the waveguide problem of each open side of a box, by the side's name.

    A `caution` above 1 keeps their paths closer to the true spectrum. For a vector field, a side
    also needs its modes, which depend on the grids of the sides that it meets. Those are `grids`,
    or else come from a first fit without modes.
    """
    shared: Tree = members(box, "time_convention config") | {"settings": settings}

    def posed(side: Side, modes: SideModes = NO_MODES) -> Problem:
        """Return one side's waveguide problem, with `modes` added to its path."""
        guide = side_guide(box, side, caution, modes)
        return Problem(guide, name=f"{box.name}: {side.name}", **shared)

    sections = sections_of(box)
    crossing = [
        side for side in box.open_sides if any(side.axis != other.axis for other in sections)
    ]
    plain = {
        side.name: posed(side)
        for side in box.open_sides
        if side in crossing or side not in sections
    }
    if not sections:
        return plain
    grids = grids or _fit_each({side.name: plain[side.name] for side in crossing}, progress)
    modes = side_modes(closed_mesh(box, grids), box, progress)
    return {
        s.name: posed(s, modes[s.name]) if s in sections else plain[s.name] for s in box.open_sides
    }


def side_key(side: Problem) -> str:
    """Return a hash of a side's waveguide. Sides with the same hash can share one fit."""
    return digest(guide_entries(side.guide).values())


def fit_sides(
    box: Box, settings: Settings, caution: float, progress: Progress
) -> dict[str, Result]:
    """Fit a grid to each open side of a box, and return the results by the side's name.

    A `caution` above 1 keeps the paths that they are fitted on closer to the true spectrum.
    """
    sides = _fit_each(side_problems(box, settings, caution, progress), progress)
    if box.components:  # drop false warnings: a backward mode looks like gain to a scalar guide
        sides = {
            name: replace(side, warnings=side.warnings if side.status != "ok" else ())
            for name, side in sides.items()
        }
    return sides


def _fit_each(problems: Mapping[str, Problem], progress: Progress) -> dict[str, Result]:
    """Fit the sides' problems, and return the results by name. Equal sides share one fit."""
    fitted: dict[str, Result] = {}
    sides = {}
    for name, problem in problems.items():
        key = side_key(problem)
        if key not in fitted:
            fitted[key] = fit_problem(problem, prefixed(progress, name))
        sides[name] = replace(fitted[key], problem=problem)
    return sides


def largest_errors(sides: list[Mapping[str, float]]) -> dict[str, float]:
    """Return the largest `worst_mode`, `l2` and `reflection` among the sides' errors."""
    return {
        name: max(errors[name] for errors in sides) for name in ("worst_mode", "l2", "reflection")
    }
