"""Read a problem from Devito's objects. Their axes are x, (y,) z: ours in reverse."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rkfd.adapters.seen import CannotFit, Seen
from rkfd.adapters.wavelets import wavelet_of
from rkfd.arrays import Array
from rkfd.cpml.profile import Recursion
from rkfd.fitting.settings import Settings
from rkfd.layered.survey import Places, points
from rkfd.media.medium import Medium
from rkfd.media.model import NodeValues, axis_names
from rkfd.physics.domain import SIDES, Side
from rkfd.physics.in_time.sound import SOUND
from rkfd.problems.transient.pose import pose
from rkfd.solvers.devito import DEVITO, sponge

ON_A_NODE = 1e-3  # in cells. Coordinates are often in single precision
FELT = 4.0  # times the error: a change of speed through the layer, whose own echo would show
CHANGES = (
    "`vp` changes through the layers, and the error is for a model whose edge goes on unchanged. "
    "Copy the edge into their cells, as `model.update` does for an array of the model's shape."
)


@dataclass(frozen=True, eq=False)
class DevitoShot:
    """The layers are the outermost `n` cells of the grid."""

    grid: Any
    n: int
    has_free_surface: bool
    order: int
    step: float
    vp: Any  # a Function, a Constant or a number
    src: Any
    rec: Any
    damp: Any = None  # the sponge that it would have had
    is_reversed: bool = False  # `src` runs backwards in time

    @cached_property
    def widths(self) -> Array:
        """Axes × ends."""
        found = np.full((self.grid.dim, 2), self.n)
        found[0, 0] *= not self.has_free_surface
        return found

    @cached_property
    def first(self) -> Array:
        """The model's first node. A free surface's own row is 0, so it is our wall."""
        return np.maximum(self.widths[:, 0], 1)

    @cached_property
    def inner(self) -> tuple[slice, ...]:
        return tuple(map(slice, self.first, self.grid.shape[::-1] - self.widths[:, 1]))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(int(part.stop - part.start) for part in self.inner)

    @property
    def spacing(self) -> list[float]:
        return [float(h) for h in self.grid.spacing[::-1]]

    def whole(self, values: Any) -> Array:
        """On the whole grid, along our axes."""
        data = values.data if hasattr(values, "name") else values
        return np.broadcast_to(np.asarray(data), self.grid.shape).T

    def positions(self, sparse: Any) -> Array:
        """In cells from the model's first node."""
        lengths = np.array(sparse.coordinates.data, float) - np.array(self.grid.origin, float)
        return lengths[:, ::-1] / self.spacing - self.first

    def wavelets(self, sparse: Any, is_reversed: bool) -> Array:
        """Points × steps. An Operator uses neither the first sample nor the last."""
        return np.asarray(sparse.data)[1:-1][:: -1 if is_reversed else 1].T

    @cached_property
    def change(self) -> float:
        """Of the speed through a layer, beside the model's edge: the worst root mean square."""
        whole, found = self.whole(self.vp), [0.0]
        for axis, end in np.argwhere(self.widths):
            layer = np.moveaxis(whole, axis, 0)[:: -1 if end else 1][: self.n + 1]
            found.append(math.sqrt(np.mean((layer[:-1] / layer[-1] - 1) ** 2)))
        return max(found)


def read(shot: DevitoShot) -> Seen:
    _check(shot)
    rows = shot.wavelets(shot.src, shot.is_reversed)
    speeds = np.array(shot.whole(shot.vp)[shot.inner])
    if not np.all(np.isfinite(speeds)):
        raise CannotFit("its speeds are not all finite")
    names = [side for axis in axis_names(len(shot.shape)) for side in SIDES[axis]]
    source, places = wavelet_of(rows), shot.positions(shot.src)[np.any(rows != 0, axis=1)]
    has_receivers = shot.rec is not None and shot.rec.npoint
    problem = pose(
        DEVITO,
        SOUND,
        Medium(shot.shape, {"velocity": NodeValues(speeds)}),
        spacing=shot.spacing,
        step=shot.step,
        source=source,
        settings=Settings(shot.n, None),
        walls={"top": SOUND.walls["free"]} if shot.has_free_surface else {},
        order=shot.order,
        margin=min(2, (min(shot.shape) - 1) // 2),
        sources=_nearest(shot, places),
        receivers=_nearest(shot, shot.positions(shot.rec)) if has_receivers else None,
        cells={name: shot.n for name, n in zip(names, shot.widths.ravel(), strict=True) if n},
        is_running=True,
    )

    def own(side: Side, n: int) -> Recursion:
        if shot.damp is None:
            assert DEVITO.own
            return DEVITO.own.rule(problem, side, n, source.peak)
        middle: list[Any] = [(part.start + part.stop) // 2 for part in shot.inner]
        middle[side.axis] = slice(None, None, 1 if side.end else -1)
        damp = shot.whole(shot.damp)[tuple(middle)][-n:].astype(float)
        return sponge(damp, shot.spacing[side.axis], shot.step)

    cautions = [
        f"a {kind} lies in the layer, or is interpolated from its cells, so the error may be far "
        "above the predicted one. Move it inwards, or extend the model."
        for kind, sparse in (("source", shot.src), ("receiver", shot.rec))
        if sparse is not None and _reaches_a_layer(shot, sparse)
    ]
    return Seen(problem, own, False, (*cautions,))


def _check(shot: DevitoShot) -> None:
    faults = {
        "it has no layer, as `nbl` is 0": not shot.n,
        "it is in 1-D": shot.grid.dim < 2,
        "its grid is shared between MPI ranks": shot.grid.distributor.nprocs > 1,
        f"its space order is {shot.order}, and not an even one up to {DEVITO.orders[-1]}": (
            shot.order not in DEVITO.orders
        ),
        "its model is narrower than its stencil": min(shot.shape) < shot.order // 2 + 1,
    }
    for fault in (text for text, is_found in faults.items() if is_found):
        raise CannotFit(fault)
    if shot.damp is not None and shot.whole(shot.damp)[shot.inner].any():
        raise CannotFit("`damp` is not 0 inside its model")


def _nearest(shot: DevitoShot, positions: Array) -> Places:
    return points(np.clip(np.rint(positions).astype(int), 0, np.subtract(shot.shape, 1)))


def _reaches_a_layer(shot: DevitoShot, sparse: Any) -> bool:
    positions = shot.positions(sparse)
    reach = (sparse.r - 1) * (np.abs(positions - np.rint(positions)) > ON_A_NODE)
    before = (positions + ON_A_NODE < reach) & (shot.widths[:, 0] > 0)
    return bool(np.any(before | (positions - ON_A_NODE + reach > np.subtract(shot.shape, 1))))
