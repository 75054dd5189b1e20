"""The adapter for gprMax, whose PML lies inside the domain and so keeps its widths."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from rkfd.adapters.adapter import Adapter, StoredResult, request_in_place
from rkfd.adapters.for_gprmax.grid import WholeGrid
from rkfd.adapters.for_gprmax.layers import coefficients_of, fitted_coefficients, set_coefficients
from rkfd.adapters.for_gprmax.reading import read
from rkfd.adapters.for_gprmax.reference import GprMaxReplay
from rkfd.adapters.for_gprmax.survey import survey_of
from rkfd.adapters.hooks import Hook, find_or_refuse
from rkfd.adapters.reading import CannotFit
from rkfd.adapters.run import Run
from rkfd.solvers.gprmax import GPRMAX


def gprmax(
    result: StoredResult | None = None,
    *,
    n: int | None = None,
    tol: float | None = None,
    verify: bool = False,
) -> "GprMaxAdapter":
    """Give gprMax a fitted PML, for the models that it runs inside a `with` block.

    rkfd reads the materials, mesh, wavelets and survey from each model, and fits a PML as thick as
    its `#pml_cells`. A model that rkfd does not support keeps gprMax's PML. `runs` has an
    `rkfd.Run` for each model.

    Parameters
    ----------
    result : TransientResult, or the name of its file, optional
        PMLs that were fitted with `solver: gprmax`. They are used while they are accurate.
    n : None
        It is refused, because the widths are a part of the model's geometry.
    tol : float, optional
        A relative error. A run that misses it is warned of.
    verify : bool
        Also measure the error of what the model records, by running it again in a larger domain.
    """
    return GprMaxAdapter(request_in_place(GPRMAX, "write `#pml_cells`", result, n, tol), verify)


class GprMaxAdapter(Adapter):
    PACKAGE, TITLE, TESTED = "gprMax", "gprMax", ("4.0.0", "4.0.1", "4.0.2")

    def hooks(self) -> Sequence[Hook]:
        own = partial(find_or_refuse, self.PACKAGE, self.TESTED)
        return [Hook(*own("contexts", "create_solver", "model"), self._create)]

    @property
    def is_reporting(self) -> bool:
        """False on the MPI ranks after the first that share a domain. A task farm's all report."""
        config = getattr(sys.modules.get("gprMax.config"), "sim_config", None)
        return not getattr(config, "mpi", None) or sys.modules["mpi4py.MPI"].COMM_WORLD.rank == 0

    def _create(self, original: Callable[..., Any], model: Any) -> Any:
        """Put fitted PMLs into a model, and then return gprMax's solver for it.

        This replaces gprMax's `create_solver`, which is `original`. By then the sources are in
        their places, and a GPU does not yet have its copy of the model.
        """
        domain = WholeGrid(model.G)
        for slab in domain.slabs.values():  # with a fixed geometry, the last model's are still in
            set_coefficients(slab, vars(slab).setdefault("rkfd_own", coefficients_of(slab)))
        survey = cache(partial(survey_of, domain, model.subgrids))
        widths = [domain.widths[face] for face in domain.sides]
        run = self.decide(lambda: read(domain, survey()), GPRMAX.name, widths)
        fitted = run.result.sides if run.result and run.used == "fitted" else {}
        if not fitted:
            run.widths = widths
        for face, slab in domain.slabs.items():
            if domain.sides.get(face) in fitted:
                set_coefficients(
                    slab, fitted_coefficients(fitted[domain.sides[face]], slab.thickness)
                )
        replay: GprMaxReplay | Exception = CannotFit("no copy of the model was taken")
        if self.verify or self.request.is_audit or (self.request.tol and run.error is None):
            try:
                replay = GprMaxReplay(model, domain, survey(), original)
            except Exception as reason:  # it is reported if the run is to be measured
                replay = reason
        solver = original(model)
        solver.solve = partial(self._solve, solver.solve, model, run, replay)
        return solver

    def _solve(
        self,
        solve: Callable[[Iterable[int]], None],
        model: Any,
        run: Run,
        replay: GprMaxReplay | Exception,
        steps: Iterable[int],
    ) -> None:
        """Run gprMax's `solve` over the time `steps`, and then report the end of the run.

        `replay` records the field meanwhile, if the run is to be measured. It is an exception if
        the run cannot be repeated.
        """

        def recorded_steps() -> Iterator[int]:
            for step in steps:
                if isinstance(replay, GprMaxReplay) and replay.recorder:
                    replay.recorder.read(step)
                yield step

        def finished_replay() -> GprMaxReplay:
            if isinstance(replay, Exception):
                raise replay
            replay.note_end(model.subgrids)
            return replay

        solve(recorded_steps())
        grid = model.G  # a GPU hands back the receivers' data alone
        data = [grid.Ex, grid.Ey, grid.Ez, *(x for rx in grid.rxs for x in rx.outputs.values())]
        is_finite = all(WholeGrid(grid).gathered(all(np.isfinite(x).all() for x in data)))
        self.finish(run, finished_replay, is_finite)
