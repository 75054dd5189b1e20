"""The error against the number of cells."""

from dataclasses import dataclass

from rkfd import limits
from rkfd.exceptions import InputError
from rkfd.problems.outcomes import Convergence
from rkfd.problems.transient.layers import Fitted, combined, side_fits
from rkfd.problems.transient.problem import Transient
from rkfd.progress import Progress
from rkfd.threads import single_thread

FROM_SCRATCH = 5  # cells: a thicker layer starts from the one before


@dataclass(frozen=True)
class CellsRow:
    n: int
    field: float  # predicted, for the fitted layers
    textbook: float  # and for the textbook's


def study_cells(problem: Transient, nmax: int, progress: Progress) -> Convergence[CellsRow]:
    if nmax > limits.LAYER_CELLS:
        raise InputError(f"nmax: a layer has at most {limits.LAYER_CELLS} cells. Give fewer.")
    sides = list(side_fits(problem, progress).values())
    rows, fitted = [], dict[str, Fitted]()
    for n in range(1, nmax + 1):
        progress(f"{n} of {nmax} cells")
        with single_thread():
            for key, side in {side.key: side for side in sides}.items():
                fitted[key] = side.fit(n, fitted[key][0] if n > FROM_SCRATCH else None)
            plain = combined(side.error(side.textbook(n)) for side in sides)
        rows.append(CellsRow(n, combined(fitted[side.key][1] for side in sides), plain))
    return Convergence(tuple(rows), "textbook", "field", problem.warnings)
