"""Read a problem from Devito's objects."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rkfd import limits
from rkfd.adapters.for_devito.mesh import SHARED_GRID, DevitoMesh
from rkfd.adapters.for_devito.system import System
from rkfd.adapters.reading import CannotFit, RunReading
from rkfd.adapters.wavelets import wavelet_of
from rkfd.arrays import Array
from rkfd.cpml.profile import Recursion
from rkfd.fitting.settings import Settings
from rkfd.layered.survey import Places, points
from rkfd.media.medium import Medium
from rkfd.media.model import NodeValues
from rkfd.physics.domain import Side
from rkfd.physics.in_time.equation import WaveEquation
from rkfd.physics.in_time.wavelet import Wavelet
from rkfd.problems.transient.pose import MARGIN, pose
from rkfd.solvers.devito import DEVITO, DEVITO_STAGGERED, DEVITO_VARIABLE_DENSITY
from rkfd.solvers.solver import Solver

MATERIAL_CHANGES = (
    "a material changes through the absorbing cells, and the prediction is for a model whose "
    "outermost values continue unchanged. Copy those into the cells, as `model.update` does."
)


@dataclass(frozen=True, eq=False)
class DevitoShot:
    """What the fit needs of one run.

    Attributes
    ----------
    mesh : DevitoMesh
    solver : Solver
    equation : WaveEquation
    order : int
        The order of the stencil in space.
    step : float
        The time step.
    materials : mapping
        Functions, Constants or numbers, by the names that `examples.seismic` gives them: `vp`,
        `vs`, `lam`, `mu`, and the buoyancy `b`. Any others are only checked for changes.
    sources, receivers : sequences of SparseTimeFunction
    is_reversed : bool
        Whether the sources run backwards in time.
    directions, readings
        The sources' directions and the recorded components, as in `Transient`.
    """

    mesh: DevitoMesh
    solver: Solver
    equation: WaveEquation
    order: int
    step: float
    materials: Mapping[str, Any]
    sources: Sequence[Any]
    receivers: Sequence[Any]
    is_reversed: bool = False
    directions: tuple[int, ...] = ()
    readings: tuple[tuple[int, ...], ...] = ()

    @property
    def change(self) -> float:
        """The largest relative change of any material through the absorbing cells of any side."""
        sides, materials = self.mesh.open_sides, self.materials.values()
        return max(self.mesh.change(material, side) for material in materials for side in sides)


def solver_of(system: System) -> Solver:
    """Return rkfd's description of the Devito scheme that a system of equations uses."""
    if system.stencil.form == "central":
        return DEVITO
    return DEVITO_VARIABLE_DENSITY if system.is_second_order else DEVITO_STAGGERED


def shot_of(
    system: System,
    mesh: DevitoMesh,
    step: float,
    materials: Mapping[str, Any],
    sources: Sequence[Any],
    receivers: Sequence[Any],
    **physics: Any,
) -> DevitoShot:
    """Return a `DevitoShot` with the solver and the stencil order of `system`.

    `physics` has the shot's `equation`, and any of its attributes that have a default.
    """
    solver, order = solver_of(system), system.stencil.order
    return DevitoShot(
        mesh,
        solver,
        order=order,
        step=step,
        materials=materials,
        sources=sources,
        receivers=receivers,
        **physics,
    )


def check(shot: DevitoShot) -> None:
    """Raise `CannotFit` unless the mesh and the survey are of a supported kind."""
    mesh = shot.mesh
    if mesh.is_shared:
        raise CannotFit(SHARED_GRID)
    if mesh.grid.dim < 2:
        raise CannotFit("it is in 1-D")
    if np.dtype(mesh.grid.dtype) not in (np.float32, np.float64):
        raise CannotFit(f"its numbers are of the type {np.dtype(mesh.grid.dtype)}")
    if shot.order not in shot.solver.orders:
        raise CannotFit(
            f"its space order is {shot.order}, and not an even one up to {shot.solver.orders[-1]}"
        )
    if min(mesh.shape) < shot.order // 2 + 2:
        raise CannotFit("its model is narrower than its stencil")
    for sparse in (*shot.sources, *shot.receivers):
        if getattr(sparse, "coordinates", None) is None:
            raise CannotFit(f"`{sparse.name}` has no coordinates")
        if mesh.reaches_absorbing_cells(sparse):
            raise CannotFit(
                f"a point of `{sparse.name}` lies in the absorbing cells, or is interpolated from "
                "them. Move it inwards, or extend the model"
            )


def read(shot: DevitoShot, is_resizable: bool) -> RunReading:
    """Describe a shot as a problem to fit, with Devito's sponge as the boundary to compare with.

    With `is_resizable`, the PMLs may take fewer cells than the mesh has for them.
    """
    mesh = shot.mesh
    walls = {} if mesh.widths["top"] else {"top": _top_wall(shot)}
    # The acoustic solver holds the free surface's own row at 0, so that row is our wall.
    skipped = int(bool(walls) and shot.solver is DEVITO)
    inner = (*mesh.inner[:-1], slice(mesh.inner[-1].start + skipped, mesh.inner[-1].stop))
    medium = _medium(shot, inner)

    def places(positions: Array) -> Places:
        nodes = np.rint(positions[:, ::-1]).astype(int)
        nodes[:, 0] -= skipped
        return points(np.clip(nodes, 0, np.subtract(medium.shape, 1)))

    rows = wavelets(shot.sources, shot.is_reversed)
    source = wavelet_of(rows)
    sources = np.concatenate([mesh.positions(sparse) for sparse in shot.sources])
    receivers = [mesh.positions(sparse) for sparse in shot.receivers if sparse.npoint]
    cells = {side.name: min(mesh.widths[side.name], limits.LAYER_CELLS) for side in mesh.open_sides}
    problem = pose(
        shot.solver,
        shot.equation,
        medium,
        spacing=mesh.spacing[::-1],
        step=shot.step,
        source=source,
        settings=Settings(max(cells.values()), None),
        walls=walls,
        order=shot.order,
        margin=min(MARGIN, (min(medium.shape) - 1) // 2),
        sources=places(sources[np.any(rows != 0, axis=1)]),
        receivers=places(np.concatenate(receivers)) if receivers else None,
        directions=shot.directions,
        cells=cells,
        is_running=True,
    )
    problem = replace(problem, readings=shot.readings)

    def default_sponge(side: Side, n: int) -> Recursion:
        assert shot.solver.own
        return shot.solver.own.rule(problem, side, n, source.peak)

    most_cells = max(cells.values()) if is_resizable else None
    return RunReading(
        problem,
        default_sponge,
        is_resizable,
        most_cells=most_cells,
        rounding=rounding(shot, source),
    )


def rounding(shot: DevitoShot, source: Wavelet) -> float:
    """Estimate the relative error that floating-point rounding adds to a run's data.

    The errors of the steps add up like a random walk, and the mesh takes 1/(ω·dt) steps to carry
    each one away.
    """
    steps_per_radian = 1 / max(source.peak, 1 / source.steps)
    return float(np.finfo(shot.mesh.grid.dtype).eps) * math.sqrt(source.steps * steps_per_radian)


def wavelets(sources: Sequence[Any], is_reversed: bool = False) -> Array:
    """Return the time series of all points of these sparse functions, as points × steps."""
    steps = min(len(sparse.data) for sparse in sources)
    rows = np.concatenate([np.asarray(sparse.data)[:steps].T for sparse in sources])
    return rows[:, ::-1] if is_reversed else rows


def elastic_speeds(materials: Mapping[str, Array]) -> tuple[Array, Array]:
    """Return the speeds of the P and the S waves, from `lam`, `mu` and any buoyancy `b`."""
    lam, mu, buoyancy = materials["lam"], materials["mu"], materials.get("b", 1)
    return np.sqrt((lam + 2 * mu) * buoyancy), np.sqrt(mu * buoyancy)


def _top_wall(shot: DevitoShot) -> str:
    """Return the kind of wall that a top side without absorbing cells is.

    It is a free surface, except in a first-order acoustic system. There it is rigid, because the
    velocity above the first row is 0.
    """
    is_rigid = shot.solver is DEVITO_STAGGERED and not shot.equation.vector
    return shot.equation.walls["rigid" if is_rigid else "free"]


def _medium(shot: DevitoShot, inner: tuple[slice, ...]) -> Medium:
    """Return a copy of the shot's materials on the nodes `inner`, in rkfd's order of the axes."""
    given = {name: shot.mesh.values(x)[inner].T for name, x in shot.materials.items()}
    with np.errstate(all="ignore"):
        if "lam" in given:
            given["vp"], given["vs"] = elastic_speeds(given)
        arrays = {"velocity": given["vp"]}
        if "vs" in given:
            arrays["shear_velocity"] = given["vs"]
        if "b" in given:
            arrays["density"] = 1 / given["b"]
    if not all(math.isfinite(array.sum()) for array in arrays.values()):
        raise CannotFit("its speeds and densities are not all finite")
    copies = {key: NodeValues(np.array(array, order="C")) for key, array in arrays.items()}
    return Medium(given["vp"].shape, copies)
