"""Devito: the solvers of `examples.seismic` get a fitted PML in the cells of their sponge."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from rkfd.adapters.adapter import StoredResult, request_of
from rkfd.adapters.for_devito.reporting import DevitoReporter
from rkfd.adapters.hooks import Hook
from rkfd.solvers.devito import DEVITO

if TYPE_CHECKING:
    from rkfd.adapters.for_devito.seismic import Family


def devito(
    result: StoredResult | None = None,
    *,
    n: int | None = None,
    tol: float | None = None,
    verify: bool = False,
) -> "DevitoAdapter":
    """Give the solvers of Devito's `examples.seismic` a fitted PML, inside a `with` block.

    rkfd reads the model, mesh, wavelets and survey from each call. The PML takes the innermost of
    the model's `nbl` cells, and the loops leave out the rest, so no shape changes. `runs` has an
    `rkfd.Run` for each call. An adjoint or a gradient has the PMLs of its forward run, inside the
    block or after it.

    Parameters
    ----------
    result : TransientResult, or the name of its file, optional
        Stored PMLs. They are used while they are accurate for the run.
    n : int, optional
        The cells on each side, up to `nbl`. The default is enough to reach the rounding error.
    tol : float, optional
        A relative error, for which rkfd takes the fewest cells, up to `nbl`.
    verify : bool
        Also measure each forward run's error at its receivers, by running it again.
    """
    return DevitoAdapter(request_of(DEVITO.name, result, n, tol), verify)


class _Entry:
    """The one entry point of all calls of the seismic solvers, which an adapter can hook."""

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
        """Run a solver's method, `original`, outside any adapter's block, and return its result.

        The call gets a PML only if it is the adjoint or the continuation of a run that had one.
        """
        from rkfd.adapters.for_devito.solver_call import SolverCall, may_follow

        if not may_follow(solver, [*arguments, *keywords.values()]):
            return original(solver, *arguments, **keywords)
        return SolverCall(None, family, method, solver).run(original, *arguments, **keywords)


def _enter(*arguments: Any, **keywords: Any) -> Any:
    """Call `_Entry.call`, which is looked up each time so that a hook on it takes effect."""
    return _Entry.call(*arguments, **keywords)


class DevitoAdapter(DevitoReporter):
    """The context manager that `rkfd.adapters.devito` returns."""

    PACKAGE, TITLE, TESTED = "devito", "Devito", ("4.8.23",)
    TAKES_N = True

    def hooks(self) -> Sequence[Hook]:
        """Return the hooks on the seismic solvers and on `Operator.apply`.

        The first call also wraps the solvers' methods, for the rest of the process.
        """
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
        """Replace `_Entry.call`: run a solver's method with fitted PMLs, and list its runs."""
        from rkfd.adapters.for_devito.solver_call import SolverCall

        return SolverCall(self, family, method, solver).run(original, *arguments, **keywords)

    def _apply(self, original: Callable[..., Any], operator: Any, /, **given: Any) -> Any:
        """Replace `Operator.apply`: run the Operator unchanged, and list it if it steps waves."""
        from rkfd.adapters.for_devito.user_operator import UserOperatorRun, is_wave_operator

        apply = partial(original, operator, **given)
        if not is_wave_operator(operator, given):
            return apply()
        return UserOperatorRun(self, operator, given).run(apply)
