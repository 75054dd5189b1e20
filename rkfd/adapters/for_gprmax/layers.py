"""The coefficients of gprMax's PML slabs."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rkfd.arrays import Array

Coefficients = Mapping[str, Array]  # by gprMax's names, each of the PML's order × its cells
NAMES = [field + name for field in "EH" for name in ("RA", "RB", "RE", "RF")]


def coefficients_of(slab: Any) -> Coefficients:
    """Return a copy of the recursion coefficients of one of gprMax's PML slabs."""
    return {name: getattr(slab, name).copy() for name in NAMES}


def fitted_coefficients(layer: Any, width: int) -> Coefficients:
    """Return the coefficients of a first-order HORIPML of `width` cells for a fitted side.

    `layer` is that side of a result. It takes the outermost cells, and any others do not absorb.
    """
    coefficients: dict[str, Array] = {}
    for field, part in ("E", layer.node), ("H", layer.half):
        values = {"RA": 1 / part.kappa + part.a, "RB": part.b, "RE": part.b, "RF": -part.a}
        for name, row in values.items():
            plain = np.full(width - layer.n, 0 if name == "RF" else 1)
            coefficients[field + name] = np.concatenate([plain, row])[None]
    return coefficients


def set_coefficients(slab: Any, coefficients: Coefficients) -> None:
    """Write coefficients, which run from the inner face outwards, into a PML slab of gprMax's.

    If the slab is thinner they are cut off, and if it is thicker their last values are repeated.
    """
    cells = np.arange(slab.thickness)
    for name, values in coefficients.items():
        chosen = np.take(values, cells, axis=1, mode="clip")
        setattr(slab, name, np.ascontiguousarray(chosen, slab.EPhi1.dtype))
