"""The materials at the nodes of a box in time. They are real, and need no frequency."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from rkfd.arrays import Array
from rkfd.media.model import NodeValues

LIGHT_SPEED = 299_792_458.0
SPEED_KEYS = ("velocity", "index", "permittivity")
SLAB = 2**20  # nodes: a huge model is gone through in parts of this size

Materials = Mapping[str, Array]  # by their config keys, all of one shape


@dataclass(frozen=True, eq=False)
class Medium:
    shape: tuple[int, ...]
    arrays: Mapping[str, NodeValues]  # by their config keys

    @property
    def speed_key(self) -> str:
        return next(key for key in SPEED_KEYS if key in self.arrays)

    def at(self, where: Any = ...) -> Materials:
        return {
            key: np.asarray(np.broadcast_to(values.array, self.shape)[where], float)
            for key, values in self.arrays.items()
        }

    def in_parts(self) -> Iterator[Materials]:
        rows = max(SLAB // int(np.prod(self.shape[1:])), 1)
        for first in range(0, self.shape[0], rows):
            yield self.at(slice(first, first + rows))


def speed_of(materials: Materials) -> Array:
    """Whichever key gives it."""
    if "velocity" in materials:
        return materials["velocity"]
    return LIGHT_SPEED / (
        materials["index"] if "index" in materials else materials["permittivity"] ** 0.5
    )


def density_of(materials: Materials) -> Array:
    return materials["density"] if "density" in materials else np.ones_like(speed_of(materials))


def scaled(materials: Materials, factor: Array | float) -> Materials:
    """With every speed times this factor."""
    powers = {"velocity": 1, "shear_velocity": 1, "index": -1, "permittivity": -2}
    return {
        key: part * factor ** powers[key] if key in powers else part
        for key, part in materials.items()
    }
