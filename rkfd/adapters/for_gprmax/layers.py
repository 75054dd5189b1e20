"""The coefficients of gprMax's PML slabs."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rkfd.arrays import Array

Coefficients = Mapping[str, Array]  # by gprMax's names, each of the PML's order × its cells
NAMES = [field + name for field in "EH" for name in ("RA", "RB", "RE", "RF")]


def coefficients_of(slab: Any) -> Coefficients:
    return {name: getattr(slab, name).copy() for name in NAMES}


def fitted_coefficients(layer: Any, width: int) -> Coefficients:
    """For one side of a result, in the outermost cells of a first-order HORIPML of this width."""
    coefficients: dict[str, Array] = {}
    for field, part in ("E", layer.node), ("H", layer.half):
        values = {"RA": 1 / part.kappa + part.a, "RB": part.b, "RE": part.b, "RF": -part.a}
        for name, row in values.items():
            plain = np.full(width - layer.n, 0 if name == "RF" else 1)
            coefficients[field + name] = np.concatenate([plain, row])[None]
    return coefficients


def set_coefficients(slab: Any, coefficients: Coefficients) -> None:
    """From the face outwards. They are cut at the slab's end, or else their last one goes on."""
    cells = np.arange(slab.thickness)
    for name, values in coefficients.items():
        chosen = np.take(values, cells, axis=1, mode="clip")
        setattr(slab, name, np.ascontiguousarray(chosen, slab.EPhi1.dtype))
