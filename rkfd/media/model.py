"""The materials at the nodes of a box."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rkfd.arrays import Array
from rkfd.conventions import in_convention
from rkfd.media.materials import lossy


@dataclass(frozen=True, eq=False)
class NodeValues:
    """One property of a model: a single number, or an array with the axes z, y, x.

    The array keeps the type and the memory layout that it was read with, since it may be huge.
    """

    array: Array

    @cached_property
    def extremes(self) -> tuple[float, float]:
        """The least and the greatest real part."""
        return float(self.array.real.min()), float(self.array.real.max())

    @property
    def memory_order(self) -> list[int]:
        """The axes in the order of their strides in memory, slowest first."""
        return sorted(range(self.array.ndim), key=lambda axis: -self.array.strides[axis])

    @cached_property
    def digest(self) -> str:
        """A hash of the values, with their type and layout."""
        data = np.ascontiguousarray(self.array.transpose(self.memory_order))
        return f"{data.dtype}{data.shape}{self.memory_order}{hashlib.sha256(data.data).hexdigest()}"


@dataclass(frozen=True, eq=False)
class Model:
    """The materials at the nodes of a frequency-domain box.

    `kind` is the key of the array that gives the wave number k. That is scale/velocity,
    scale·index, scale·√permittivity, or scale·k. `convention` is the time convention of the arrays.
    """

    shape: tuple[int, ...]
    kind: str
    scale: complex
    convention: str
    arrays: dict[str, NodeValues]  # by their config keys
    tm: bool = False  # the permittivity takes the place of density
    vector: bool = False  # for Maxwell's equations

    def wave_numbers(self, where: Any = ...) -> Array:
        """Return the wave numbers, with loss and under exp(+iwt), at the nodes that `where`
        indexes."""
        values = self._at(self.values, where)
        if self.kind == "permittivity":
            roots = np.sqrt(values + 0j)
            values = np.where(roots.real == 0, -1j * np.abs(roots), roots)
        k = self.scale / values if self.kind == "velocity" else self.scale * values
        q = self.arrays.get("q")
        return lossy(k, 1 / self._at(q, where)) if q else k

    def shear_speeds(self, where: Any = ...) -> Array:
        """Return the S-wave speeds at the nodes `where`: complex if there is loss, and 0 in a
        fluid."""
        speeds = self._at(self.arrays["shear_velocity"], where)
        q = self.arrays.get("shear_q")
        if q:
            return speeds / lossy(np.ones(()), 1 / np.where(speeds == 0, 1, self._at(q, where)))
        return speeds

    @property
    def is_solid(self) -> bool:
        return "shear_velocity" in self.arrays

    @property
    def has_uniform_density(self) -> bool:
        values = self.values if self.tm else self.arrays.get("density")
        return values is None or bool(np.all(values.array == values.array.flat[0]))

    def densities(self, where: Any = ...) -> Array:
        """Return the densities at the nodes `where`: 1 if none is given, and the permittivity for
        TM."""
        if self.tm:
            return (self.wave_numbers(where) / self.scale) ** 2
        return self._at(self.arrays.get("density") or NodeValues(np.ones(())), where)

    @cached_property
    def largest_wave_number(self) -> float:
        """The largest wave number of any P or S wave, without loss.

        A complex `scale` counts by its size.
        """
        lowest, highest = self.values.extremes
        if self.is_solid:
            shear = self.arrays["shear_velocity"].array.real
            lowest = float(np.min(shear, initial=lowest, where=shear > 0))
        if self.kind == "permittivity":
            highest = max(highest, 0) ** 0.5
        return abs(self.scale) * (1 / lowest if self.kind == "velocity" else highest)

    @property
    def values(self) -> NodeValues:
        """The array that gives the wave numbers, such as the velocity."""
        return self.arrays[self.kind]

    def _at(self, values: NodeValues, where: Any) -> Array:
        """Return a property at the nodes `where`, in double precision and under exp(+iwt)."""
        part = np.broadcast_to(values.array, self.shape)[where]
        return in_convention(part.astype(np.result_type(part, float)), self.convention)


def axis_names(dimension: int) -> str:
    """Return the letters of a model's axes in their order: "zyx" in 3-D, and otherwise "zx"."""
    return "zyx" if dimension == 3 else "zx"
