"""How Devito's runs are listed, and which of them get an error figure.

This module is imported before Devito is, so it imports the modules that need Devito late.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from rkfd.adapters.adapter import Adapter
from rkfd.adapters.reading import RunReading
from rkfd.adapters.run import Run
from rkfd.adapters.wavelets import wavelet_of

if TYPE_CHECKING:
    from rkfd.adapters.for_devito.reading import DevitoShot

# An adjoint run has no predicted error if its data reach this multiple of the source's band.
BAND_MARGIN = 1.5


class DevitoReporter(Adapter):
    """The part of the Devito adapter that chooses PMLs and lists runs. A subclass adds the
    hooks."""

    @property
    def may_measure(self) -> bool:
        """Whether runs may be repeated to measure their error, so that their start must be
        saved."""
        return bool(self.verify or self.request.is_audit or self.request.tol)

    @property
    def is_reporting(self) -> bool:
        """Whether this process reports runs. In Devito's MPI mode only rank 0 does."""
        from devito import configuration
        from devito.mpi import MPI

        is_shared = configuration["mpi"] and MPI.Is_initialized() and not MPI.Is_finalized()
        return not is_shared or MPI.COMM_WORLD.rank == 0

    def decide_shot(
        self,
        shot: "DevitoShot",
        widths: list[int],
        build: Callable[[], Any] | None = None,
        first: Run | None = None,
    ) -> Run:
        """Choose between a fitted PML and the sponge for a shot, and return its listed `Run`.

        `widths` are those of the sponge. `build` compiles the Operator with a PML, and if it fails
        the run keeps the sponge. `first` is an earlier run whose PMLs this one must have.
        """
        from rkfd.adapters.for_devito import reading

        def read() -> RunReading:
            seen = reading.read(shot, is_resizable=True)
            if build and not self.request.is_audit:
                build()
            return seen

        run = self.decide(read, shot.solver.name, widths, first)
        if run.error and shot.change > run.error:
            self.withdraw(run, reading.MATERIAL_CHANGES)
        return run

    def list_like(self, forward: Run) -> Run:
        """List and return a backward run, which by reciprocity has its forward run's error."""
        return self._listed(replace(forward, refitted=False, measured=None, findings=()), None)

    def check_backward_band(self, run: Run, data: Sequence[Any]) -> None:
        """Withdraw an adjoint run's predicted error if its data lie above the fitted band.

        `data` are the sparse functions that the run injects. Only their strongest trace is
        examined.
        """
        from rkfd.adapters.for_devito.reading import wavelets

        rows = wavelets(data, is_reversed=True)
        sizes = np.abs(rows).max(axis=1, initial=0)
        if not (run.result and run.error and 0 < sizes.max(initial=0) < np.inf):
            return
        highest = wavelet_of(rows[[np.argmax(sizes)]]).highest
        if highest > BAND_MARGIN * run.result.problem.source.highest:
            self.withdraw(
                run,
                "the data that run backwards have higher frequencies than the source. The run is "
                "still the exact adjoint of its forward run.",
            )
