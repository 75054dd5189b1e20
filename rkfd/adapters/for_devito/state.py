"""What a run leaves with its wavefields, so that a later run can go on from them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rkfd.adapters.for_devito import internals
from rkfd.adapters.for_devito.mesh import DevitoMesh
from rkfd.adapters.run import Run
from rkfd.arrays import Array
from rkfd.cpml.profile import LayerProfile
from rkfd.problems.transient.result import TransientResult, profiles_of
from rkfd.stencils import Stencil

ATTRIBUTE = "rkfd_ending"  # of a Devito object. Pickling leaves it out


@dataclass(frozen=True, eq=False)
class Placement:
    """Layers in the innermost absorbing cells of a mesh. The loops leave out the other cells."""

    mesh: DevitoMesh
    profiles: Mapping[str, LayerProfile]
    stencil: Stencil

    @classmethod
    def of(cls, mesh: DevitoMesh, result: TransientResult) -> "Placement":
        return cls(mesh, profiles_of(result), result.problem.stencil)

    def suits(self, mesh: DevitoMesh, stencil: Stencil) -> bool:
        """Whether a run on this mesh, which may be another solver's, can have these layers."""
        is_alike = mesh.grid.shape == self.mesh.grid.shape and mesh.widths == self.mesh.widths
        return is_alike and stencil == self.stencil

    @property
    def used(self) -> tuple[slice, ...]:
        """The nodes of the model and its layers, as an index into an array on the grid."""
        widths = self.mesh.by_axis({side: profile.n for side, profile in self.profiles.items()})
        return tuple(
            slice(part.start - before, part.stop + after)
            for part, (before, after) in zip(self.mesh.inner, widths.tolist(), strict=True)
        )

    @property
    def shape(self) -> list[int]:
        return [part.stop - part.start for part in self.used]

    @property
    def bounds(self) -> dict[str, int]:
        """The Operator's arguments `x_m`, `x_M` and so on."""
        bounds: dict[str, int] = {}
        for dimension, part in zip(self.mesh.grid.dimensions, self.used, strict=True):
            bounds |= {dimension.min_name: part.start, dimension.max_name: part.stop - 1}
        return bounds

    def clear_unused(self, wavefield: Any) -> None:
        """The layers end on zeros, and a saved field may still hold an earlier run there."""
        levels = np.asarray(wavefield.data)
        for axis, part in enumerate(self.used, 1):
            along = np.moveaxis(levels, axis, 0)
            along[: part.start] = along[part.stop :] = 0


@dataclass(frozen=True, eq=False)
class Origin:
    """How the first segment of a run began: its `time_m`, and copies of any fields that were
    not at rest, if the run may be measured."""

    time: int | None
    is_at_rest: bool = True
    fields: Mapping[str, Array] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class RunEnd:
    """How a run left its wavefields.

    Attributes
    ----------
    run : Run or None
        None for a run outside any adapter.
    placement : Placement or None
        None for the sponge.
    memory : mapping
        The arrays of the layers, by their names in the Operator.
    mark : tuple of float
        It tells this state of the fields from another.
    next_time : int or None
        The `time_m` of a segment that would follow, if the call named its last step.
    origin : Origin
    """

    run: Run | None
    placement: Placement | None
    memory: Mapping[str, Array]
    mark: tuple[float, ...]
    next_time: int | None
    origin: Origin

    def is_followed_at(self, time: int | None) -> bool:
        """Whether a run from this step on is the next segment of the same run."""
        return time is not None and time == self.next_time

    @property
    def is_finite(self) -> bool:
        return all(map(math.isfinite, self.mark))


def ending_of(value: Any) -> RunEnd | None:
    """That of the last run which wrote this wavefield or these receivers."""
    return getattr(value, "__dict__", {}).get(ATTRIBUTE)


def leave(ending: RunEnd, values: Sequence[Any]) -> None:
    for value in values:
        vars(value)[ATTRIBUTE] = ending


def last_time(arguments: Mapping[str, Any]) -> int | None:
    return arguments.get("time_M", arguments.get("time"))


def next_time(arguments: Mapping[str, Any]) -> int | None:
    last = last_time(arguments)
    return None if last is None else last + 1


def is_saved(wavefield: Any) -> bool:
    return isinstance(wavefield.save, int | np.integer)


def is_at_rest(wavefield: Any, time: int | None) -> bool:
    """Whether it is 0 for a run that starts at this step."""
    return not internals.is_allocated(wavefield) or not _levels(wavefield, time).any()


def origin_of(wavefields: Mapping[str, Any], time: int | None, is_measured: bool) -> Origin:
    moving = {name: x for name, x in wavefields.items() if not is_at_rest(x, time)}
    copies = {name: internals.storage(x).copy() for name, x in moving.items() if is_measured}
    return Origin(time, not moving, copies)


def mark_of(wavefields: Sequence[Any], time: int | None) -> tuple[float, ...]:
    """Numbers that change with any change to the fields, for a run that starts at this step."""
    with np.errstate(all="ignore"):
        return tuple(float(_levels(wavefield, time).sum().real) for wavefield in wavefields)


def final_mark(wavefields: Sequence[Any], arguments: Mapping[str, Any]) -> tuple[float, ...]:
    time = last_time(arguments)
    return mark_of(wavefields, -1 if time is None else time + 1)


def _levels(wavefield: Any, time: int | None) -> Array:
    """The levels that the step `time` reads. None is the first step, and −1 is past the last."""
    levels = internals.storage(wavefield)
    if not is_saved(wavefield):
        return levels
    count = max(wavefield.time_order, 1)
    if time is None:
        return levels[:count]
    return levels[-count:] if time < 0 else levels[max(time + 1 - count, 0) : time + 1]
