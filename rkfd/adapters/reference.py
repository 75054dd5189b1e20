"""Layers far better than a run's, to measure its error against."""

import time
from dataclasses import replace

from rkfd.adapters.run import CannotFit, Run
from rkfd.fitting.settings import Settings
from rkfd.problems.transient.fit import result_of
from rkfd.problems.transient.layers import Search, side_fits
from rkfd.problems.transient.problem import Transient
from rkfd.problems.transient.result import TransientResult
from rkfd.problems.transient.solve import FINER, FINEST, TRUSTED
from rkfd.threads import single_thread

RESOLVED = 2e-8  # a reference's coefficients are 32-bit, and allow little less


def reference_for(problem: Transient, run: Run) -> TransientResult:
    error = min(run.error or 1e-4, 1e-2)
    problem = replace(problem, cells=None, other_surveys=(), settings=Settings(1, None))
    with single_thread():
        search = Search(problem, side_fits(problem))
        found = result_of(search, search.ample(max(error / FINER, FINEST)), time.perf_counter())
    if found.errors["field"] > max(error / TRUSTED, RESOLVED):
        raise CannotFit(f"no layer was found that is {TRUSTED} times better")
    return found
