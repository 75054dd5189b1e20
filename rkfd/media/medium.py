"""The materials at the nodes of a time-domain model. They are real, and need no frequency."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rkfd.arrays import Array
from rkfd.media.model import NodeValues

LIGHT_SPEED = 299_792_458.0
SPEED_KEYS = ("velocity", "index", "permittivity")
PART_NODES = 2**20  # a huge model is processed in parts of about this many nodes

Materials = Mapping[str, Array]  # by their config keys, all of one shape


@dataclass(frozen=True, eq=False)
class Medium:
    """The materials of a time-domain model, each as one number or as an array on its nodes."""

    shape: tuple[int, ...]
    arrays: Mapping[str, NodeValues]  # by their config keys
    # These hold further properties for each material number, which the array "material" has.
    tables: Mapping[str, Array] = field(default_factory=dict)

    @property
    def keys(self) -> list[str]:
        """The config keys of the properties that it has, such as "velocity" and "density"."""
        return [key for key in (*self.arrays, *self.tables) if key != "material"]

    @property
    def speed_key(self) -> str:
        """The key that gives the wave speed: "velocity", "index" or "permittivity"."""
        return next(key for key in SPEED_KEYS if key in self.keys)

    def at(self, where: Any = ...) -> Materials:
        """Return each property, by its key, at the nodes that the NumPy index `where` selects."""
        parts = {key: np.broadcast_to(x.array, self.shape)[where] for key, x in self.arrays.items()}
        numbers = parts.pop("material", None)
        parts |= {key: table[numbers] for key, table in self.tables.items()}
        return {key: np.asarray(part, float) for key, part in parts.items()}

    def in_parts(self) -> Iterator[Materials]:
        """Yield the materials of a few rows at a time, so that a huge model needs little memory."""
        rows = max(PART_NODES // int(np.prod(self.shape[1:])), 1)
        for first in range(0, self.shape[0], rows):
            yield self.at(slice(first, first + rows))


def speed_of(materials: Materials) -> Array:
    """Return the wave speed from the velocity, or in m/s from the electromagnetic properties."""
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
    """Return the density, which is 1 if the materials have none."""
    return materials["density"] if "density" in materials else np.ones_like(speed_of(materials))


def with_speeds_scaled(materials: Materials, factor: Array | float) -> Materials:
    """Return the materials with every wave speed multiplied by `factor`."""
    powers = {"velocity": 1, "shear_velocity": 1, "index": -1, "permittivity": -2}
    return {
        key: part * factor ** powers[key] if key in powers else part
        for key, part in materials.items()
    }
