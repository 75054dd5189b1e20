"""The state that a run attaches to its wavefields, so that a later run can continue them."""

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

ATTRIBUTE = "rkfd_ending"  # holds a `RunEnd` on a Devito object. Pickling leaves it out


@dataclass(frozen=True, eq=False)
class Placement:
    """PMLs in the innermost absorbing cells of a mesh. The loops leave out the other cells."""

    mesh: DevitoMesh
    profiles: Mapping[str, LayerProfile]
    stencil: Stencil

    @classmethod
    def of(cls, mesh: DevitoMesh, result: TransientResult) -> "Placement":
        return cls(mesh, profiles_of(result), result.problem.stencil)

    def suits(self, mesh: DevitoMesh, stencil: Stencil) -> bool:
        """Return whether a run with this mesh and stencil, of any solver, can use these PMLs."""
        is_alike = mesh.grid.shape == self.mesh.grid.shape and mesh.widths == self.mesh.widths
        return is_alike and stencil == self.stencil

    @property
    def used(self) -> tuple[slice, ...]:
        """The nodes of the model and its PMLs, as an index into an array on the grid."""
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
        """The Operator's arguments `x_m`, `x_M` and so on, which confine its loops to the used
        nodes."""
        bounds: dict[str, int] = {}
        for dimension, part in zip(self.mesh.grid.dimensions, self.used, strict=True):
            bounds |= {dimension.min_name: part.start, dimension.max_name: part.stop - 1}
        return bounds

    def clear_unused(self, wavefield: Any) -> None:
        """Zero a saved wavefield outside the PMLs, in place.

        A PML must end on zeros, and the field may still hold an earlier run's values there.
        """
        levels = np.asarray(wavefield.data)
        for axis, part in enumerate(self.used, 1):
            along = np.moveaxis(levels, axis, 0)
            along[: part.start] = along[part.stop :] = 0


@dataclass(frozen=True, eq=False)
class Origin:
    """How the first segment of a run began.

    `time` is its `time_m`. If the run may be measured, `fields` has copies of the wavefields that
    were not at rest.
    """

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
        The PML's memory arrays, by their names in the Operator.
    checksums : tuple of float
        The checksums of the final wavefields, from `final_checksums`.
    next_time : int or None
        The `time_m` of a segment that would follow, if the call named its last step.
    origin : Origin
    """

    run: Run | None
    placement: Placement | None
    memory: Mapping[str, Array]
    checksums: tuple[float, ...]
    next_time: int | None
    origin: Origin

    def is_followed_at(self, time: int | None) -> bool:
        """Return whether a run that starts at the step `time` is the next segment of this one."""
        return time is not None and time == self.next_time

    @property
    def is_finite(self) -> bool:
        return all(map(math.isfinite, self.checksums))


def ending_of(value: Any) -> RunEnd | None:
    """Return the end of the last run that wrote this wavefield or these receivers, or None."""
    return getattr(value, "__dict__", {}).get(ATTRIBUTE)


def attach(ending: RunEnd, values: Sequence[Any]) -> None:
    """Attach `ending` to each of these Devito objects, where `ending_of` finds it."""
    for value in values:
        vars(value)[ATTRIBUTE] = ending


def last_time(arguments: Mapping[str, Any]) -> int | None:
    """Return the last step that an Operator's arguments name, or None."""
    return arguments.get("time_M", arguments.get("time"))


def next_time(arguments: Mapping[str, Any]) -> int | None:
    """Return the step after the last one that an Operator's arguments name, or None."""
    last = last_time(arguments)
    return None if last is None else last + 1


def is_saved(wavefield: Any) -> bool:
    """Return whether a wavefield stores every time step, and not only the latest few."""
    return isinstance(wavefield.save, int | np.integer)


def is_at_rest(wavefield: Any, time: int | None) -> bool:
    """Return whether a wavefield is 0 at the step `time`, where None means the first step."""
    return not internals.is_allocated(wavefield) or not _levels(wavefield, time).any()


def origin_of(wavefields: Mapping[str, Any], time: int | None, is_measured: bool) -> Origin:
    """Describe the start of a run at the step `time`. With `is_measured`, copy its non-zero
    fields."""
    moving = {name: x for name, x in wavefields.items() if not is_at_rest(x, time)}
    copies = {name: internals.storage(x).copy() for name, x in moving.items() if is_measured}
    return Origin(time, not moving, copies)


def checksums_of(wavefields: Sequence[Any], time: int | None) -> tuple[float, ...]:
    """Return a checksum of each wavefield, as a run that starts at the step `time` would read
    it."""
    with np.errstate(all="ignore"):
        return tuple(float(_levels(wavefield, time).sum().real) for wavefield in wavefields)


def final_checksums(wavefields: Sequence[Any], arguments: Mapping[str, Any]) -> tuple[float, ...]:
    """Return the checksums of the wavefields after a run with these Operator arguments."""
    time = last_time(arguments)
    return checksums_of(wavefields, -1 if time is None else time + 1)


def _levels(wavefield: Any, time: int | None) -> Array:
    """Return the time levels of a wavefield that the step `time` reads, with their halo.

    None means the first step, and −1 the step after the last. An unsaved field gives all its
    levels.
    """
    levels = internals.storage(wavefield)
    if not is_saved(wavefield):
        return levels
    count = max(wavefield.time_order, 1)
    if time is None:
        return levels[:count]
    return levels[-count:] if time < 0 else levels[max(time + 1 - count, 0) : time + 1]
