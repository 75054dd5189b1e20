"""The error against the number of cells."""

from dataclasses import dataclass

from rkfd import limits
from rkfd.exceptions import InputError
from rkfd.problems.outcomes import Convergence
from rkfd.problems.transient.layers import Search, combined, error_of, own_error, side_fits
from rkfd.problems.transient.problem import Transient
from rkfd.progress import Progress, prefixed
from rkfd.threads import single_thread

FINEST = 1e-10  # a layer's 32-bit coefficients allow no less, so the descent ends there


@dataclass(frozen=True)
class CellsRow:
    n: int
    field: float  # predicted, for the fitted layers
    textbook: float  # for the textbook's
    own: float | None = None  # and for the solver's own, of as many cells


def study_cells(problem: Transient, nmax: int, progress: Progress) -> Convergence[CellsRow]:
    if nmax > limits.LAYER_CELLS:
        raise InputError(f"nmax: a layer has at most {limits.LAYER_CELLS} cells. Give fewer.")
    rows = []
    with single_thread():
        search = Search(
            problem, sides := side_fits(problem, progress), prefixed(progress, f"up to {nmax}")
        )
        for n in range(1, nmax + 1):
            fitted = search.of_widths(dict.fromkeys(sides, n), FINEST)
            plain = error_of(
                problem, sides, {x: fit.textbook(n).recursion for x, fit in sides.items()}
            )
            error = combined(problem, {name: x.errors for name, x in fitted.items()})
            rows.append(CellsRow(n, error, plain, own_error(problem, sides, n)))
    return Convergence(
        tuple(rows), "own" if problem.solver.own else "textbook", "field", problem.warnings
    )
