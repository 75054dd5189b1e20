"""Measure a Devito run's error: run it again in double precision, beside a reference run."""

from importlib import import_module
from typing import Any

import numpy as np

from rkfd.adapters.for_devito.equations import Stretching
from rkfd.adapters.for_devito.reading import DevitoShot, read
from rkfd.adapters.reference import GAP, echo_free_gap, reference_for
from rkfd.adapters.run import Run
from rkfd.adapters.seen import CannotFit
from rkfd.arrays import Array
from rkfd.problems.transient.result import TransientResult


def measured(shot: DevitoShot, run: Run) -> float:
    if shot.rec is None or not shot.rec.npoint:
        raise CannotFit("that needs a run with receivers")
    if gap := echo_free_gap(problem := read(shot).problem):
        exact = _traces(shot, None, gap)
    else:
        reference = reference_for(problem, run, shot.n + GAP)
        exact = _traces(shot, reference, GAP + reference.n)
    found = _traces(shot, run.result if run.used == "fitted" else None, 0)
    return float(np.linalg.norm(found - exact) / (np.linalg.norm(exact) + 1e-300))


def _traces(shot: DevitoShot, layers: TransientResult | None, more: int) -> Array:
    """With `more` cells, any layers lie outside the run's whole grid, and there is no sponge."""
    devito: Any = import_module("devito")
    seismic: Any = import_module("examples.seismic")
    operators: Any = import_module("examples.seismic.acoustic.operators")
    pads, spacing = (shot.widths[::-1] > 0) * more, shot.spacing[::-1]
    vp = np.pad(shot.whole(shot.vp).T.astype(float), pads, "edge")
    origin = np.array(shot.grid.origin, float) - pads[:, 0] * spacing
    model = seismic.Model(
        origin, spacing, vp.shape, shot.order, vp, 0, shot.has_free_surface, np.float64, bcs="damp"
    )
    if not layers:
        model.damp = devito.Function(name="damp", grid=model.grid)
        model.damp.data[:] = 0 if more else shot.whole(shot.damp).T

    def copied(name: str, sparse: Any) -> Any:
        return devito.SparseTimeFunction(
            name=name,
            grid=model.grid,
            npoint=sparse.npoint,
            nt=len(shot.src.data),
            coordinates=np.array(sparse.coordinates.data, float),
            interpolation=sparse.interpolation,
            r=sparse.r,
        )

    src, rec = copied("src", shot.src), copied("rec", shot.rec)
    src.data[:] = np.asarray(shot.src.data)[:: -1 if shot.is_reversed else 1]
    u = devito.TimeFunction(name="u", grid=model.grid, time_order=2, space_order=shot.order)
    equations = operators.iso_stencil(u, model, "OT2")
    if layers:
        stretching = Stretching(model.grid, layers.n, shot.has_free_surface)
        stretching.put(layers)
        equations += stretching.equations(u, model.vp, False)
    equations = (
        equations + src.inject(u.forward, src * (shot.step * model.vp) ** 2) + rec.interpolate(u)
    )
    with devito.switchconfig(log_level="WARNING"):
        operator = devito.Operator(equations, subs=model.spacing_map)
        operator.apply(dt=shot.step, time_m=1, time_M=len(src.data) - 2)
    return np.array(rec.data)
