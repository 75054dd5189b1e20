"""Fitted PMLs of other widths for one run, which `rkfd audit` tries as advice and as references."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from rkfd.adapters.basis import Basis
from rkfd.adapters.chooser import PmlChooser, PmlRequest
from rkfd.adapters.reading import RunReading
from rkfd.adapters.run import Run
from rkfd.problems.transient.result import TransientResult
from rkfd.problems.transient.verdict import UNDERESTIMATE
from rkfd.problems.transient.widths import Search
from rkfd.progress import Progress
from rkfd.threads import single_thread

# No fit is asked for a smaller error than this.
SMALLEST_TOL = 1e-8
# A layer is too thin only if twice its width lowers the error by at least this factor.
LEAST_GAIN = 1.2


@dataclass(frozen=True, eq=False)
class Trials:
    """Fit PMLs for the run `reading`. All share `basis`, so that no width is fitted twice."""

    reading: RunReading
    basis: Basis
    progress: Progress

    def thinnest_width(
        self, tol: float, most_cells: int, for_any_source: bool = False
    ) -> int | None:
        """Return the fewest cells, the same on every side, that are predicted to meet `tol`.

        The prediction has the usual margin of three, but need not go below the run's rounding. It
        is for the run's own survey and, with `for_any_source`, also for sources anywhere. The
        result is None if `most_cells` are too few.
        """
        aim = max(max(tol, SMALLEST_TOL) / UNDERESTIMATE, self.reading.rounding)
        with single_thread():
            predictors = [self.basis.exact(self.reading.problem)]
            predictors += [self.basis.anywhere] if for_any_source else []
            return Search(self.basis.fits, self.progress).common_width(aim, predictors, most_cells)

    def is_profile_at_fault(self) -> bool:
        """Return whether the default PML is predicted to gain little from twice its width.

        That is so where its profile is designed for a fixed reflection, as Deepwave's is. It is
        known only for a solver whose PML lies outside the model, and is False for the others.
        """
        reading, widths = self.reading, self.reading.problem.cells or {}
        if not reading.is_resizable:
            return False
        with single_thread():
            present, doubled = (
                self.basis.predict(reading.problem, reading.own_layers(cells), is_exact=True).error
                for cells in (widths, {side: 2 * n for side, n in widths.items()})
            )
        return LEAST_GAIN * doubled > present

    def layers(self, width: int) -> TransientResult:
        """Return fitted PMLs of `width` cells, whether or not they beat the run's own."""
        resizable = replace(self.reading, is_resizable=True, most_cells=None)
        result = (
            PmlChooser(PmlRequest(n=width), self.progress, self.basis).run_for(resizable).result
        )
        assert result
        return result

    def run_with(self, widths: Mapping[str, int]) -> tuple[Run, str] | None:
        """Return the run that rkfd would make of these widths by side, and the command to start it.

        The result is None if rkfd would keep the solver's default PML at those widths.
        """
        reading, request, command = self.reading, PmlRequest(), "rkfd run"
        cells = {side: widths[side] for side in reading.problem.cells or {}}
        if reading.most_cells:  # `rkfd run` would choose its own widths, up to the script's
            request = PmlRequest(n=max(cells.values()))
            command += f" -n {request.n}"
        resized = replace(reading, problem=replace(reading.problem, cells=cells), most_cells=None)
        run = PmlChooser(request, self.progress, self.basis).run_for(resized)
        return (run, command) if run.used == "fitted" else None
