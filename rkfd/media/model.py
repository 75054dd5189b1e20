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
    """A number or an array, in the order z, y, x. It stays as it was read, since it may be huge."""

    array: Array

    @cached_property
    def extremes(self) -> tuple[float, float]:
        """Of the real parts."""
        return float(self.array.real.min()), float(self.array.real.max())

    @property
    def memory_order(self) -> list[int]:
        """The axes, slowest first."""
        return sorted(range(self.array.ndim), key=lambda axis: -self.array.strides[axis])

    @cached_property
    def digest(self) -> str:
        data = np.ascontiguousarray(self.array.transpose(self.memory_order))
        return f"{data.dtype}{data.shape}{self.memory_order}{hashlib.sha256(data.data).hexdigest()}"


@dataclass(frozen=True, eq=False)
class Model:
    """`values` are those of `kind`: k is scale/velocity, scale·index, or k itself."""

    shape: tuple[int, ...]
    kind: str
    scale: float
    convention: str
    arrays: dict[str, NodeValues]  # by their config keys
    tm: bool = False  # the permittivity takes the place of density

    def wave_numbers(self, where: Any = ...) -> Array:
        """Under exp(+iwt)."""
        values = self._at(self.values, where)
        k = self.scale / values if self.kind == "velocity" else self.scale * values
        return lossy(k, 1 / self._at(q, where)) if (q := self.arrays.get("q")) else k

    def densities(self, where: Any = ...) -> Array:
        if self.tm:
            return (self.wave_numbers(where) / self.scale) ** 2
        return self._at(self.arrays.get("density") or NodeValues(np.ones(())), where)

    @property
    def largest_wave_number(self) -> float:
        lowest, highest = self.values.extremes
        return self.scale / lowest if self.kind == "velocity" else self.scale * highest

    @property
    def values(self) -> NodeValues:
        return self.arrays[self.kind]

    def _at(self, values: NodeValues, where: Any) -> Array:
        part = np.broadcast_to(values.array, self.shape)[where]
        return in_convention(part.astype(np.result_type(part, float)), self.convention)


def axis_names(dimension: int) -> str:
    return "zyx" if dimension == 3 else "zx"
