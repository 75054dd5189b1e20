"""The fitted layer for a Devito Operator that the user writes."""

import warnings
from typing import Any

from rkfd import limits
from rkfd.adapters.for_devito.equations import Stretching
from rkfd.adapters.for_devito.reading import CHANGES, FELT, DevitoShot, read
from rkfd.adapters.seen import CannotFit
from rkfd.config.node import from_python
from rkfd.exceptions import InputError, Refusal, RkfdWarning
from rkfd.problems.transient.fit import fit_transient
from rkfd.problems.transient.result import TransientResult


def devito_layer(
    vp: Any,
    src: Any,
    rec: Any = None,
    *,
    dt: float,
    n: int,
    space_order: int,
    free_surface: bool = False,
) -> "DevitoLayer":
    """Fit a layer in the outermost `n` cells of a Devito grid, for the equation u_tt = vp²·Δu.

    Parameters
    ----------
    vp : devito.Function, devito.Constant or float
        The speed on the whole grid, in the units of its spacing and of `dt`.
    src, rec : devito.SparseTimeFunction
        The sources with their wavelets, and the receivers. Without `rec`, the layer is fitted for
        the field everywhere, as a gradient needs.
    dt : float
        The time step.
    n : int
        The cells on each side.
    space_order : int
        That of the wavefield: an even number up to 16.
    free_surface : bool
        Whether the first row of the last axis is a free surface, which gets no layer.

    Returns
    -------
    DevitoLayer

    Raises
    ------
    InputError
        If the grid is in 1-D or shared between MPI ranks, or if the sources are all 0.
    """
    n = from_python(n, "n").integer(1, limits.LAYER_CELLS)
    step = from_python(dt, "dt").positive()
    shot = DevitoShot(src.grid, n, free_surface, space_order, step, vp, src, rec)
    try:
        seen = read(shot)
    except (CannotFit, Refusal) as fault:
        cause = fault.reason if isinstance(fault, Refusal) else f"{fault}."
        raise InputError(f"adapters.devito_layer cannot fit this run: {cause}") from None
    result = fit_transient(seen.problem)
    changes = [CHANGES] * (shot.change > FELT * result.errors["field"])
    for text in (*seen.cautions, *changes):
        warnings.warn(f"rkfd: {text}", RkfdWarning, stacklevel=2)
    return DevitoLayer(result, shot)


class DevitoLayer:
    """What `devito_layer` gives. `result` is its `TransientResult`, with the predicted error."""

    def __init__(self, result: TransientResult, shot: DevitoShot) -> None:
        self.result, self._shot = result, shot
        self._stretching = Stretching(shot.grid, shot.n, shot.has_free_surface)
        self._stretching.put(result)

    def equations(self, u: Any, backward: bool = False) -> list[Any]:
        """Those to put after the update of `u`, and before its sources.

        With `backward`, they follow an update of `u.backward`, and are the exact adjoint.
        """
        if (u.space_order, u.time_order) != (self._shot.order, 2):
            raise InputError(
                f"{u.name} has space_order={u.space_order} and time_order={u.time_order}, and the "
                f"layer is for {self._shot.order} and 2. Give both the same orders."
            )
        return self._stretching.equations(u, self._shot.vp, backward)

    def clear(self) -> None:
        """Forget the last run. Call it wherever you set the wavefield to 0."""
        for memory in self._stretching.memory.values():
            for function in memory:
                function.data[:] = 0
