"""Devito: the solvers of `examples.seismic` get a fitted PML in the cells of their sponge."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from rkfd.adapters.adapter import Given, aim_of
from rkfd.adapters.for_devito.reporting import DevitoReporter
from rkfd.adapters.hooks import Hook
from rkfd.solvers.devito import DEVITO

if TYPE_CHECKING:
    from rkfd.adapters.for_devito.seismic import Family


def devito(
    result: Given | None = None,
    *,
    n: int | None = None,
    tol: float | None = None,
    verify: bool = False,
) -> "DevitoAdapter":
    """Give the solvers of Devito's `examples.seismic` a fitted PML, inside a `with` block.

    rkfd reads the model, mesh, wavelets and survey from each call. The PML takes the innermost of
    the model's `nbl` cells, and the loops leave out the rest, so no shape changes. `runs` has an
    `rkfd.Run` for each call. An adjoint or a gradient has the layers of its forward run, inside the
    block or after it.

    Parameters
    ----------
    result : TransientResult, or the name of its file, optional
        Stored layers. They are used while they are accurate for the run.
    n : int, optional
        The cells on each side, up to `nbl`. The default is as many as the rounding needs.
    tol : float, optional
        A relative error, for which rkfd takes the fewest cells, up to `nbl`.
    verify : bool
        Also measure each forward run's error at its receivers, by running it again.
    """
    return DevitoAdapter(aim_of(DEVITO.name, result, n, tol), verify)


class _Entry:
    """Every call of a seismic solver comes here, and an adapter hooks this."""

    @staticmethod
    def call(
        family: "Family",
        method: str,
        original: Any,
        solver: Any,
        /,
        *arguments: Any,
        **keywords: Any,
    ) -> Any:
        """Outside any block."""
        from rkfd.adapters.for_devito.solver_call import SolverCall, may_follow

        if not may_follow(solver, [*arguments, *keywords.values()]):
            return original(solver, *arguments, **keywords)
        return SolverCall(None, family, method, solver).run(original, *arguments, **keywords)


def _enter(*arguments: Any, **keywords: Any) -> Any:
    return _Entry.call(*arguments, **keywords)


class DevitoAdapter(DevitoReporter):
    PACKAGE, TITLE, TESTED = "devito", "Devito", ("4.8.23",)
    TAKES_N = True

    def hooks(self) -> Sequence[Hook]:
        from devito import Operator

        from rkfd.adapters.for_devito.seismic import wrap_solvers

        wrap_solvers(_enter)
        return [Hook(_Entry, "call", self._solver_call), Hook(Operator, "apply", self._apply)]

    def _solver_call(
        self,
        _: Any,
        family: "Family",
        method: str,
        original: Any,
        solver: Any,
        /,
        *arguments: Any,
        **keywords: Any,
    ) -> Any:
        from rkfd.adapters.for_devito.solver_call import SolverCall

        return SolverCall(self, family, method, solver).run(original, *arguments, **keywords)

    def _apply(self, original: Callable[..., Any], operator: Any, /, **given: Any) -> Any:
        from rkfd.adapters.for_devito.own_operator import OwnRun, is_wave_operator

        apply = partial(original, operator, **given)
        if not is_wave_operator(operator, given):
            return apply()
        return OwnRun(self, operator, given).run(apply)
