"""The time-domain box, as a kind of problem."""

from dataclasses import replace

from rkfd.problems.protocol import Kind
from rkfd.problems.transient import report, stored
from rkfd.problems.transient.check import check_layers
from rkfd.problems.transient.convergence import study_cells
from rkfd.problems.transient.fit import fit_transient
from rkfd.problems.transient.inspect import inspect_transient
from rkfd.problems.transient.keys import read_transient
from rkfd.problems.transient.problem import Transient
from rkfd.problems.transient.result import TransientResult
from rkfd.problems.transient.solve import solve_transient

KIND = Kind(
    name="transient",
    types=(Transient, TransientResult),
    read=read_transient,
    inspect=inspect_transient,
    fit=fit_transient,
    check=check_layers,
    convergence=study_cells,
    solve=solve_transient,
    entries=stored.time_entries,
    write=stored.write_transient,
    load=stored.load_transient,
    report=report,
    grids=lambda result: [],
    sweep_sizes=lambda problem: (0, 0),
    default_tol=1e-4,
    unused_keys=("objective", "method"),
    one_side=lambda result, name: replace(result, sides={name: result.sides[name]}),
)
