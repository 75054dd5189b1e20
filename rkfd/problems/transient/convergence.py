"""The reflection error as a function of the PML's width."""

from dataclasses import dataclass

from rkfd import limits
from rkfd.cpml.profile import Recursion, textbook
from rkfd.exceptions import InputError
from rkfd.physics.domain import Side
from rkfd.problems.outcomes import Convergence
from rkfd.problems.transient.fit import default_pml_error
from rkfd.problems.transient.memo import Memo
from rkfd.problems.transient.prediction import Predictor
from rkfd.problems.transient.problem import Transient
from rkfd.problems.transient.side_fit import side_fits
from rkfd.problems.transient.verdict import FINEST
from rkfd.problems.transient.widths import Search
from rkfd.progress import Progress, prefixed
from rkfd.threads import single_thread


@dataclass(frozen=True)
class CellsRow:
    """The predicted errors of three kinds of PML, each n cells wide."""

    n: int
    field: float  # the fitted PML
    textbook: float  # the textbook's quadratic PML
    own: float | None = None  # the solver's default PML, if it has one


def textbook_layer(problem: Transient, side: Side, n: int) -> Recursion:
    """Return the textbook's quadratic PML of n cells for this side, tuned to its fastest wave."""
    speed = problem.side_speeds(side)[1] * problem.step / problem.spacing[side.axis]
    return textbook(problem.layout, n, speed, problem.source.peak).recursion


def study_cells(problem: Transient, nmax: int, progress: Progress) -> Convergence[CellsRow]:
    """Fit PMLs of each width from 1 to `nmax`, and tabulate their predicted errors.

    Each row also has the errors of the textbook PML and of the solver's default, at the same width.
    """
    if nmax > limits.LAYER_CELLS:
        raise InputError(f"nmax: a PML has at most {limits.LAYER_CELLS} cells. Give fewer.")
    rows, memo = [], Memo()
    predictor = Predictor(problem, problem.band, memo)
    with single_thread():
        search = Search(side_fits(problem, problem.band, memo), prefixed(progress, f"up to {nmax}"))
        for n in range(1, nmax + 1):
            layers = search.of_widths(dict.fromkeys(search.fits, n), FINEST)
            fitted = {name: layer.profile.recursion for name, layer in layers.items()}
            plain = {x.name: textbook_layer(problem, x, n) for x in problem.open_sides}
            field, usual = (predictor.predict(x).error for x in (fitted, plain))
            rows.append(CellsRow(n, field, usual, default_pml_error(predictor, n)))
    return Convergence(
        tuple(rows), "own" if problem.solver.own else "textbook", "field", problem.warnings
    )
