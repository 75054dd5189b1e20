"""The guide, as a kind of problem."""

from rkfd.problems.guide import report, stored
from rkfd.problems.guide.check import check_guide
from rkfd.problems.guide.convergence import study_convergence
from rkfd.problems.guide.fit import fit_problem
from rkfd.problems.guide.inspect import inspect_problem
from rkfd.problems.guide.keys import read_guide
from rkfd.problems.guide.problem import Problem
from rkfd.problems.guide.result import Result, cache_partial_fractions
from rkfd.problems.guide.solve import solve_guide
from rkfd.problems.guide.stored_guide import guide_entries
from rkfd.problems.protocol import Kind
from rkfd.transverse.pencil import Pencil


def _sweep_sizes(problem: Problem) -> tuple[int, int]:
    """Return what one frequency of a sweep holds: (its matrix's non-zeros, its layers).

    The first is 0 unless the operator is a matrix.
    """
    transverse = problem.guide.transverse
    entries = transverse.stiffness.nnz if isinstance(transverse, Pencil) else 0
    return entries, len(problem.guide.medium.extents)


KIND = Kind(
    name="guide",
    types=(Problem, Result),
    read=read_guide,
    inspect=inspect_problem,
    fit=fit_problem,
    check=check_guide,
    convergence=study_convergence,
    solve=solve_guide,
    entries=lambda problem: guide_entries(problem.guide),
    write=stored.write_grid,
    load=stored.read_grid,
    report=report,
    grids=lambda result: [result],
    sides=lambda result: (),
    before_sending=cache_partial_fractions,
    sweep_sizes=_sweep_sizes,
)
