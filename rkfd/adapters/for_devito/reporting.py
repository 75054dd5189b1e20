"""How Devito's runs are listed, and which of them get an error figure.

This module is imported before Devito is, so it imports the modules that need Devito late.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from rkfd.adapters.adapter import Adapter
from rkfd.adapters.run import Run
from rkfd.adapters.seen import Seen
from rkfd.adapters.wavelets import wavelet_of

if TYPE_CHECKING:
    from rkfd.adapters.for_devito.reading import DevitoShot

HIGHER = 1.5  # than the source's band: data that reach so far have no predicted error


class DevitoReporter(Adapter):
    """The adapter without its hooks."""

    @property
    def may_measure(self) -> bool:
        return bool(self.verify or self.aim.only_looks or self.aim.tol)

    @property
    def is_reporting(self) -> bool:
        """Devito's MPI mode shares each grid between the ranks."""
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
        """List a run whose sponge has these widths. `build` makes its Operator with a PML."""
        from rkfd.adapters.for_devito import reading

        def read() -> Seen:
            seen = reading.read(shot, is_resizable=True)
            if build and not self.aim.only_looks:
                build()
            return seen

        run = self.decide(read, shot.solver.name, widths, first)
        if run.error and shot.change > run.error:
            self.withdraw(run, reading.CHANGES)
        return run

    def list_like(self, forward: Run) -> Run:
        """List a backward run. By reciprocity it has the error of its forward run."""
        return self._listed(
            replace(forward, refitted=False, measured=None, findings=()), None, None
        )

    def check_backward_band(self, run: Run, data: Sequence[Any]) -> None:
        """The layers are fitted for the source's band, and an adjoint's data may lie above it."""
        from rkfd.adapters.for_devito.reading import wavelets

        rows = wavelets(data, is_reversed=True)
        sizes = np.abs(rows).max(axis=1, initial=0)
        if not (run.result and run.error and 0 < sizes.max(initial=0) < np.inf):
            return
        highest = wavelet_of(rows[[np.argmax(sizes)]]).highest
        if highest > HIGHER * run.result.problem.source.highest:
            self.withdraw(
                run,
                "the data that run backwards have higher frequencies than the source. The run is "
                "still the exact adjoint of its forward run.",
            )
