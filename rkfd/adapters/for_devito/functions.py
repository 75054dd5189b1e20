"""`devito_pml` and `devito_layer`, which import Devito only when they are called."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from rkfd import limits
from rkfd.adapters.reading import CannotFit
from rkfd.config.node import from_python
from rkfd.exceptions import InputError, Refusal

if TYPE_CHECKING:
    from rkfd.adapters.for_devito.user_equations import DevitoLayer, PmlEquations

EQUATIONS = "acoustic", "elastic", "electromagnetic"


def devito_pml(
    equations: Any,
    *,
    vp: Any,
    dt: float,
    n: int = 10,
    vs: Any = None,
    b: Any = None,
    equation: str | None = None,
    src: Any = None,
    free_surface: bool = False,
) -> "PmlEquations":
    """Give your own Devito equations a fitted PML, in the outermost `n` cells of their grid.

    The equations may be a first-order system on a staggered grid, or of second order with
    `laplace`, `dx2` or `div(b * grad(p, shift=0.5), shift=-0.5)`. The PML replaces any Function
    named `damp`. Equations that step backwards in time get the exact transpose of the forward PML.

    Parameters
    ----------
    equations : list
        All that the Operator would get: the updates, the injections and the interpolations.
    vp : devito.Function, devito.Constant, array or float
        The wave speed on the whole grid, in the units of its spacing and of `dt`. In a solid, it is
        that of the P waves.
    dt : float
        The time step.
    n : int
        The cells on each side.
    vs, b : like `vp`, optional
        The S-wave speed of a solid, and the buoyancy, which is 1 over the density.
    equation : {"acoustic", "elastic", "electromagnetic"}, optional
        The default is "elastic" with `vs`, and otherwise "acoustic".
    src : devito.SparseTimeFunction, optional
        The source whose wavelets set the band, if not the one that the equations inject. Give an
        adjoint's equations the forward source, so that both get the same PMLs.
    free_surface : bool
        Whether the first row of the last axis is a free surface, which gets no PML.

    Returns
    -------
    list
        The equations for `devito.Operator`. Its attribute `error` is the predicted error, and
        `result` has the PMLs.

    Raises
    ------
    InputError
        If a term cannot be stretched, or if a source or a receiver lies in the PML.
    """
    from rkfd.adapters.for_devito.user_equations import with_pml

    n, step = _checked(n, dt)
    if equation is not None:
        from_python(equation, "equation").choice(EQUATIONS)
    given = {"vp": vp, "vs": vs, "b": b}
    materials = {name: value for name, value in given.items() if value is not None}
    sources = [] if src is None else [src]
    with _refusing("devito_pml"):
        return with_pml(equations, materials, equation, sources, step, n, free_surface)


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
    """Fit the PML of `devito_pml` for u_tt = vp²·Δu, as equations to add to your own update.

    Parameters
    ----------
    vp : devito.Function, devito.Constant or float
        The speed on the whole grid, in the units of its spacing and of `dt`.
    src, rec : devito.SparseTimeFunction
        The sources with their wavelets, and the receivers. Without `rec`, the error is predicted
        for the field everywhere.
    dt : float
        The time step.
    n : int
        The cells on each side.
    space_order : int
        That of the wavefield: an even number up to 16.
    free_surface : bool
        Whether the first row of the last axis is a free surface, which gets no PML.

    Returns
    -------
    DevitoLayer

    Raises
    ------
    InputError
        If the grid is in 1-D or shared between MPI ranks, or if the sources are all 0.
    """
    from rkfd.adapters.for_devito.mesh import DevitoMesh
    from rkfd.adapters.for_devito.reading import DevitoShot
    from rkfd.adapters.for_devito.user_equations import DevitoLayer
    from rkfd.physics.in_time.sound import SOUND
    from rkfd.solvers.devito import DEVITO

    n, step = _checked(n, dt)
    mesh, receivers = DevitoMesh.padded(src.grid, n, free_surface), [] if rec is None else [rec]
    with _refusing("devito_layer"):
        return DevitoLayer(
            DevitoShot(mesh, DEVITO, SOUND, space_order, step, {"vp": vp}, [src], receivers)
        )


def _checked(n: int, dt: float) -> tuple[int, float]:
    """Validate the user's PML width and time step, and return them as (n, dt)."""
    return from_python(n, "n").integer(1, limits.LAYER_CELLS), from_python(dt, "dt").positive()


@contextmanager
def _refusing(function: str) -> Iterator[None]:
    """Turn a failure to fit inside the block into an `InputError` that names `function`."""
    try:
        yield
    except (CannotFit, Refusal) as fault:
        cause = fault.reason if isinstance(fault, Refusal) else f"{fault}."
        raise InputError(f"adapters.{function} cannot fit this run: {cause}") from None
