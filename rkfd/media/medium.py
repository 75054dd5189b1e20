"""The materials at the nodes of a box in time. They are real, and need no frequency."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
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
    tables: Mapping[str, Array] = field(default_factory=dict)  # more, by the array `material`

    @property
    def keys(self) -> list[str]:
        return [key for key in (*self.arrays, *self.tables) if key != "material"]

    @property
    def speed_key(self) -> str:
        return next(key for key in SPEED_KEYS if key in self.keys)

    def at(self, where: Any = ...) -> Materials:
        found = {key: np.broadcast_to(x.array, self.shape)[where] for key, x in self.arrays.items()}
        numbers = found.pop("material", None)
        found |= {key: table[numbers] for key, table in self.tables.items()}
        return {key: np.asarray(part, float) for key, part in found.items()}

    def in_parts(self) -> Iterator[Materials]:
        rows = max(SLAB // int(np.prod(self.shape[1:])), 1)
        for first in range(0, self.shape[0], rows):
            yield self.at(slice(first, first + rows))


def speed_of(materials: Materials) -> Array:
    """Whichever key gives it."""
    if "velocity" in materials:
        return materials["velocity"]
    if "permeability" in materials:
        return (
            speed_of({k: x for k, x in materials.items() if k != "permeability"})
            / materials["permeability"] ** 0.5
        )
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
