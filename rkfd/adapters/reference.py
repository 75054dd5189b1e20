"""Layers far better than a run's, to measure its error against."""

import math
from dataclasses import replace

import numpy as np

from rkfd.adapters.run import Run
from rkfd.adapters.seen import CannotFit
from rkfd.arrays import Array
from rkfd.fitting.settings import Settings
from rkfd.media.model import NodeValues
from rkfd.problems.transient.fit import fit_transient
from rkfd.problems.transient.problem import Transient
from rkfd.problems.transient.result import TransientResult
from rkfd.problems.transient.solve import FINER, TRUSTED

RESOLVED = 2e-8  # a reference's coefficients are 32-bit, and allow little less
GAP = 12  # cells. A pulse that starts with a jump leaves slow waves, which no layer near it absorbs
AHEAD = 10  # cells by which a wave's front runs ahead of its speed, on the mesh
OUTRUN = 1.6  # times their speed, at which short waves go at order 16 and the longest time step
CHEAP = 2e9  # nodes × steps: a run of that size takes about as long as a reference's fit


def echo_free_gap(problem: Transient) -> int | None:
    """Cells outside each open side from which no echo returns in time, if such a run is cheap. It
    also serves the waves at the top of the mesh, which no layer does."""
    steps = problem.source.steps
    speed = problem.model_speeds[1] * (OUTRUN if problem.stencil.order > 2 else 1)
    gap = math.ceil(steps * speed * problem.step / min(problem.spacing) / 2)
    shape = np.add(problem.shape, _pads(problem, gap + AHEAD).sum(axis=1))
    return gap + AHEAD if steps * math.prod(shape.tolist()) < CHEAP else None


def _pads(problem: Transient, gap: int) -> Array:
    return gap * (np.reshape(list(problem.walls.values()), (-1, 2)) == "open")


def reference_for(problem: Transient, run: Run, gap: int = 0) -> TransientResult:
    """For layers that lie `gap` cells further out."""
    error = min(run.error or 1e-4, 1e-2)
    problem = replace(problem, cells=None, other_surveys=(), settings=Settings(1, None))
    problem = extended(problem, gap) if gap else problem
    found = fit_transient(replace(problem, settings=Settings(None, 3 * error / FINER)))
    if found.errors["field"] > max(error / TRUSTED, RESOLVED):
        raise CannotFit(f"no layer was found that is {TRUSTED} times better")
    return found


def extended(problem: Transient, gap: int) -> Transient:
    """With its edge continued on each open side."""
    pads = _pads(problem, gap)
    arrays = {
        key: NodeValues(np.pad(x.array, pads, "edge")) if x.array.ndim else x
        for key, x in problem.medium.arrays.items()
    }
    shape = tuple(np.add(problem.shape, pads.sum(axis=1)).tolist())
    sources, receivers = (replace(x, nodes=x.nodes + pads[:, 0]) for x in problem.surveys[0][:2])
    medium = replace(problem.medium, shape=shape, arrays=arrays)
    return replace(problem, medium=medium, sources=sources, receivers=receivers)
