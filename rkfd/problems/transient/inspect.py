"""Describe a time-domain problem before it is fitted."""

import math

from rkfd.problems.box.check import box_facts
from rkfd.problems.outcomes import Inspection
from rkfd.problems.report import members
from rkfd.problems.transient.problem import Transient
from rkfd.progress import Progress


def inspect_transient(problem: Transient, progress: Progress) -> Inspection:
    """Return what `rkfd inspect` shows: the mesh, the time steps, the source and the speeds."""
    unit = 2 * math.pi * problem.step
    time = members(problem, "step duration longest_step margin") | {
        "solver": problem.solver.name,
        "equation": problem.equation.name,
        "steps": problem.source.steps,
        "order": problem.stencil.order,
        "peak_frequency": problem.source.peak / unit,
        "highest_frequency": problem.source.highest / unit,
        "speeds": {side.name: list(problem.side_speeds(side)) for side in problem.open_sides},
    }
    return Inspection(
        points_per_wavelength=problem.points_per_wavelength,
        route="time",
        notes=problem.notes,
        warnings=problem.warnings,
        box=box_facts(problem, problem.medium.arrays),
        time=time,
    )
