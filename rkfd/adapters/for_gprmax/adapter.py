"""gprMax's PML. It lies inside the domain, so the fitted model is the part between the layers."""

import copy
import logging
import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from rkfd.adapters.adapter import Adapter, Given, aim_in_place
from rkfd.adapters.for_gprmax.reading import FACES, POINT_SOURCES, WholeGrid, read
from rkfd.adapters.hooks import Hook, needed
from rkfd.adapters.reference import echo_free_gap, reference_for
from rkfd.adapters.run import Run
from rkfd.adapters.seen import CannotFit
from rkfd.arrays import Array
from rkfd.problems.transient.result import TransientResult
from rkfd.solvers.gprmax import GPRMAX

MOVABLE = "hertziandipoles magneticdipoles voltagesources"  # the sources that have no state
COEFFICIENTS = [field + name for field in "EH" for name in ("RA", "RB", "RE", "RF")]


def gprmax(
    result: Given | None = None,
    *,
    n: int | None = None,
    tol: float | None = None,
    verify: bool = False,
) -> "GprMaxAdapter":
    """Give gprMax fitted layers, for the models that it runs inside a `with` block.

    rkfd reads the materials, mesh, wavelets and survey from each model, and fits layers as thick as
    its `#pml_cells`. `runs` has an `rkfd.Run` for each model.

    Parameters
    ----------
    result : TransientResult, or the name of its file, optional
        Stored layers, fitted with `solver: gprmax`. A run that they do not serve is warned of.
    n : None
        It is refused, because the widths are a part of the model's geometry.
    tol : float, optional
        A relative error. A run that misses it is warned of.
    verify : bool
        Also measure the error at the model's receivers, by running it again in a larger domain.
    """
    return GprMaxAdapter(aim_in_place(GPRMAX, "write `#pml_cells`", result, n, tol), verify)


class GprMaxAdapter(Adapter):
    PACKAGE, TITLE, TESTED = "gprMax", "gprMax", ("4.0.0", "4.0.1", "4.0.2")

    def hooks(self) -> Sequence[Hook]:
        own = partial(needed, self.PACKAGE, self.TESTED)
        return [Hook(*own("contexts", "create_solver", "model"), self._create)]

    def _create(self, original: Callable[..., Any], model: Any) -> Any:
        """Each model comes here, with its sources in their places and before a GPU has its copy."""
        grid = model.G
        for slab in grid.pmls[
            "slabs"
        ]:  # with a fixed geometry, the last model's layers are still in
            kept = vars(slab).setdefault(
                "rkfd_own", {x: getattr(slab, x).copy() for x in COEFFICIENTS}
            )
            for name, values in kept.items():
                getattr(slab, name)[:] = values
        domain = WholeGrid(grid)
        run = self.decide(
            partial(read, domain), GPRMAX.name, [domain.widths[x] for x in domain.sides]
        )
        if run.result and run.used == "fitted":
            _put(run.result, domain)
        if not self.aim.only_looks:
            said = f"predicted error {run.error:.1e}" if run.error else "error not known"
            logging.getLogger("gprMax").log(
                25, f"rkfd: the PML is {'fitted' if run.used == 'fitted' else 'its own'}; {said}\n"
            )
        if self.verify and run.error is not None:
            self.measure(run, lambda: _measured(model, domain, run, original))
        return original(model)


def is_task_farm() -> bool:
    """Whether gprMax's last job gave its models to other ranks than the first, which runs none."""
    config = getattr(sys.modules.get("gprMax.config"), "sim_config", None)
    return bool(getattr(config, "taskfarm", False))


def runs_of_all_ranks(world: Any, runs: Sequence[Run], with_needs: bool) -> list[Run]:
    """Every rank calls it. The first gets them, without their layers, and the others get none."""
    own = [
        replace(
            run, result=None, _needs=partial(copy.copy, run.cells_needed if with_needs else None)
        )
        for run in runs
    ]
    return [run for part in world.gather(own) or () for run in part]


def _put(result: TransientResult, domain: WholeGrid) -> None:
    for face, slab in domain.slabs.items():
        if not (layer := result.sides.get(domain.sides[face])):
            continue
        for letter, part in (("E", layer.node), ("H", layer.half)):
            values = {"RA": 1 / part.kappa + part.a, "RB": part.b, "RE": part.b, "RF": -part.a}
            for name, value in values.items():
                getattr(slab, letter + name)[0] = value


def _measured(model: Any, domain: WholeGrid, run: Run, create: Callable[..., Any]) -> float:
    grid = domain.grid
    others = set(POINT_SOURCES.split()) - set(MOVABLE.split()) | {
        "discreteplanewaves",
        "eigenmodesources",
    }
    if (
        any(getattr(grid, kind, None) for kind in others)
        or model.subgrids
        or grid.pmls["internal_specs"]
    ):
        raise CannotFit("that needs a model with only dipoles or voltage sources, and no subgrid")
    if type(grid).__name__ != "FDTDGrid" or not grid.rxs:
        raise CannotFit("that needs a model with receivers, on the CPU and without MPI")
    gap = echo_free_gap(problem := read(domain).problem)
    reference = None if gap else reference_for(problem, run)
    found = _traces(domain, run.result if run.used == "fitted" else None, None, create)
    exact = _traces(domain, reference, gap or 0, create)
    return float(np.linalg.norm(found - exact) / (np.linalg.norm(exact) + 1e-300))


def _traces(
    domain: WholeGrid, layers: TransientResult | None, gap: int | None, create: Callable[..., Any]
) -> Array:
    """E at the receivers, from a copy of the grid. Its layers may lie a `gap` outside it."""
    grid = copy.copy(domain.grid)
    widths = dict.fromkeys(grid.pmls["thickness"], 0) | domain.widths
    if layers and gap is not None:
        widths |= {
            face: layers.sides[side].n
            for face, side in domain.sides.items()
            if side in layers.sides
        }
    pads = np.array([[widths[face] for face in faces] for faces in FACES])
    pads = 0 * pads if gap is None else pads + gap * (pads > 0)
    inner = tuple(
        slice(int(a > 0), -1 - (b > 0) if b else None) for a, b in pads
    )  # less its metal faces
    grid.ID = np.pad(
        grid.ID[(slice(None), *inner)], [(0, 0), *(pads + (pads > 0) * [1, 2])], "edge"
    )
    grid.solid, grid.size = np.pad(grid.solid, pads, "edge"), grid.size + pads.sum(axis=1)
    grid.pmls = grid.pmls | {
        "thickness": widths,
        "slabs": [],
        "cfs": copy.deepcopy(grid.pmls["cfs"]),
    }
    for kind in ("rxs", *MOVABLE.split()):
        setattr(grid, kind, [copy.copy(x) for x in getattr(grid, kind)])
        for item in getattr(grid, kind):
            item.coord = (item.coord + pads[:, 0]).astype(item.coord.dtype)
    for receiver in grid.rxs:
        receiver.outputs = {name: np.zeros(grid.iterations) for name in ("Ex", "Ey", "Ez")}
    grid.snapshots, grid.ntff_monitors, grid.port_monitors, grid.sar_monitors = [], [], [], []
    for name in ("_build_pmls", "_terminate_pmls_with_pec", "initialise_field_arrays"):
        getattr(grid, name)()
    if grid.maxpoles:
        grid.initialise_dispersive_arrays()
    if layers:
        _put(layers, WholeGrid(grid))
    create(SimpleNamespace(G=grid, subgrids=[])).solve(range(grid.iterations))
    return np.array([list(receiver.outputs.values()) for receiver in grid.rxs])
