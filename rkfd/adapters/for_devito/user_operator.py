"""A run of an Operator that the user has written, which rkfd reports and does not change."""

from collections.abc import Callable, Mapping
from typing import Any

import devito
import numpy as np
from devito.types.dense import DiscreteFunction

from rkfd.adapters.for_devito import internals, sponge, state
from rkfd.adapters.for_devito.mesh import DevitoMesh
from rkfd.adapters.for_devito.reference import DevitoReplay, FinishedRun
from rkfd.adapters.for_devito.reporting import DevitoReporter
from rkfd.adapters.for_devito.resizing import sparse_like
from rkfd.adapters.for_devito.seismic import FittedOperator
from rkfd.adapters.for_devito.slab import SlabTable
from rkfd.adapters.for_devito.state import RunEnd
from rkfd.adapters.for_devito.user_equations import PmlEquations
from rkfd.adapters.reading import CannotFit
from rkfd.solvers.devito import DEVITO


def is_wave_operator(operator: Any, given: Mapping[str, Any]) -> bool:
    """Return whether an Operator that is applied with the arguments `given` propagates waves.

    It does if it applies a stencil to a field that it writes, and that field is staggered or of
    second order in time.
    """
    return any(
        isinstance(function, devito.TimeFunction)
        and isinstance(given.get(function.name, function), devito.TimeFunction)
        and function.grid is not None
        and function in operator.writes
        and (function.time_order == 2 or any(function.staggered))
        for function in internals.read_at_neighbours(operator)
    )


class UserOperatorRun:
    """One call of `apply`, with the arguments `given`, on a wave Operator that the user has built.

    `pml` is the result of `devito_pml` or `devito_layer` if the Operator contains one, and else
    None.
    """

    def __init__(self, adapter: DevitoReporter, operator: Any, given: Mapping[str, Any]) -> None:
        self.adapter, self.operator, self.given = adapter, operator, given
        tables = [x for x in operator.parameters if isinstance(x, SlabTable) and x.owner]
        self.pml: PmlEquations | None = tables[0].owner if tables else None
        self.values = {x.name: x for x in operator.input} | dict(given)
        self.wavefields = {
            function.name: self.values[function.name]
            for function in operator.writes
            if isinstance(self.values.get(function.name), devito.TimeFunction)
        }
        self.grid = next(iter(self.wavefields.values())).grid.root

    def run(self, apply: Callable[[], Any]) -> Any:
        """Call `apply`, which runs the Operator, report the run, and return Devito's summary."""
        time, wavefields = self.given.get("time_m"), list(self.wavefields.values())
        start = state.ending_of(wavefields[0])
        if not (
            start
            and start.is_followed_at(time)
            and start.checksums == state.checksums_of(wavefields, time)
        ):
            start = None
        origin = (
            start.origin
            if start
            else state.origin_of(self.wavefields, time, self.adapter.may_measure)
        )
        run = self._listed(start, origin)
        summary = apply()
        ending = RunEnd(
            run,
            None,
            {},
            state.final_checksums(wavefields, self.given),
            state.next_time(self.given),
            origin,
        )
        state.attach(ending, wavefields)
        self.adapter.finish(run, lambda: self._replay(origin, bool(start)), ending.is_finite)
        return summary

    def _listed(self, start: RunEnd | None, origin: state.Origin) -> Any:
        """Return the `Run` of this call, which is added to the adapter's list if it is new.

        `start` is the end of the previous segment, or None. `origin` is how the first segment
        began.
        """
        if start and self.adapter.runs[-1:] == [start.run]:  # a script may call it for each step
            return start.run
        if self.pml:
            run = self.adapter.decide_shot(
                self.pml.shot_with(self._arguments()), self.pml.run.widths, first=self.pml.run
            )
            if not origin.is_at_rest:
                self.adapter.withdraw(run, "the run does not start from rest.")
            return run
        cause = (
            f"`{self.operator.name}` is an Operator of your own. To give it a fitted PML, pass its "
            "equations through `rkfd.adapters.devito_pml`."
        )
        widths = list(self._mesh().widths.values())
        return self.adapter.keep_own(cause, DEVITO.name, widths, start.run if start else None)

    def _mesh(self) -> DevitoMesh:
        """Return the grid with its absorbing cells: those of the PML, those of `damp`, or none."""
        if self.pml:
            return self.pml.placement.mesh
        damp: Any = self.values.get(sponge.NAME)
        is_known = isinstance(damp, devito.Function) and damp.shape == self.grid.shape
        if is_known and self.grid.distributor.nprocs == 1:
            return sponge.mesh_of(self.grid, np.asarray(damp.data))
        return DevitoMesh.padded(self.grid, 0, False)

    def _arguments(self) -> dict[str, Any]:
        """Return the run's arguments by name, with any plain array of traces as a sparse
        function."""
        arguments = dict(self.values)
        for template in self.operator.input:
            value = arguments.get(template.name)
            if isinstance(template, devito.SparseTimeFunction) and not isinstance(
                value, DiscreteFunction
            ):
                arguments[template.name] = sparse_like(template, template.grid)
                arguments[template.name].data[:] = value
        return arguments

    def _replay(self, origin: state.Origin, is_continued: bool) -> DevitoReplay:
        """Return the means to repeat this run with other boundaries, or raise `CannotFit`."""
        if not self.pml and sponge.NAME not in self.values:
            raise CannotFit(
                "rkfd finds no absorbing cells in it, as it has no Function named `damp`"
            )
        sparse = [x for x in self.operator.input if x.is_SparseTimeFunction]
        if not all(isinstance(x, devito.SparseTimeFunction) for x in sparse):
            raise CannotFit("it has precomputed sparse functions")

        def with_pml() -> FittedOperator:
            if not self.pml:
                raise CannotFit("its Operator has no PML")
            return FittedOperator.built(self.pml.stretching, self.operator)

        return DevitoReplay(
            FinishedRun(
                with_sponge=None if self.pml else lambda: self.operator,
                with_pml=with_pml,
                arguments=self._arguments(),
                sources=tuple(x.name for x in sparse if x not in self.operator.writes),
                receivers=tuple(x.name for x in sparse if x in self.operator.writes),
                mesh=self._mesh(),
                placement=self.pml.placement if self.pml else None,
                origin=origin,
                is_continued=is_continued,
                setting=lambda cells: f"`n={cells}`" if self.pml else f"`nbl={cells}`",
            )
        )
