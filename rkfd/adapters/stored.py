"""The checks without which a stored result cannot go into a run at all."""

import math
from collections.abc import Sequence

import numpy as np

from rkfd.adapters.adapter import refuse
from rkfd.adapters.drift import SAME
from rkfd.problems.transient.problem import Transient

VACUUM = 5  # rows, at most


def check_mesh(
    problem: Transient, step: float, spacing: Sequence[float], shape: Sequence[int]
) -> None:
    """With `time.speeds`, the model may be smaller than the fitted one."""
    if len(shape) != len(problem.axes):
        refuse("the axes", len(shape), len(problem.axes), "Fit this run's model.")
    if not np.allclose(spacing, problem.spacing, SAME, 0):
        refuse("the spacing", list(spacing), list(problem.spacing), "Fit with this `h`.")
    if not math.isclose(step, problem.step, rel_tol=SAME):
        remedy = f"Fit with `time.step: {step:.9g}`: that is the step that the solver takes."
        refuse("the time step", f"{step:.9g}", f"{problem.step:.9g}", remedy)
    excess = np.subtract(shape, problem.shape)
    for axis in range(len(shape)):  # Deepwave makes a solid's free surface of some rows of vacuum
        rows = VACUUM * sum(problem.walls[side.name] == "free" for side in problem.sides_of(axis))
        excess[axis] -= np.clip(excess[axis], 0, rows)
    if excess.max() > 0 or (excess.min() < 0 and not problem.speeds):
        remedy = "Fit this model. Layers fitted with `time.speeds` serve a part of theirs too."
        refuse("a model of", list(shape), f"{list(problem.shape)} nodes", remedy)
