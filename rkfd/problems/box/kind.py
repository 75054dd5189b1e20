"""The frequency-domain box, as a `Kind` of problem."""

from rkfd.problems.box import check, report, stored
from rkfd.problems.box.fit import fit_box
from rkfd.problems.box.keys import read_box
from rkfd.problems.box.problem import Box
from rkfd.problems.box.result import BoxResult
from rkfd.problems.box.solve import solve_box
from rkfd.problems.guide.result import cache_partial_fractions
from rkfd.problems.protocol import Kind

KIND = Kind(
    name="box",
    types=(Box, BoxResult),
    read=read_box,
    inspect=check.inspect_box,
    fit=fit_box,
    check=check.check_box,
    convergence=check.worst_side_convergence,
    solve=solve_box,
    entries=stored.all_entries,
    write=stored.write_box,
    load=stored.load_box,
    report=report,
    grids=lambda result: list(result.sides.values()),
    before_sending=cache_partial_fractions,
    sweep_sizes=lambda box: (
        box.model.values.array.size,
        len(box.below.exterior.extents) if box.below else 0,
    ),
)
