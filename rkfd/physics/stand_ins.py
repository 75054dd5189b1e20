"""Scalar problems that stand in for a vector one, to estimate its resonances and guided waves."""

from dataclasses import replace

import numpy as np

from rkfd.media.model import NodeValues
from rkfd.physics.domain import Domain

SCALAR_WALLS = {"free": "neumann", "rigid": "dirichlet"}


def scalar_stand_ins(box: Domain) -> list[Domain]:
    """Return scalar boxes whose waves approximate those of this box, the slowest last.

    An electromagnetic box gives its TM and TE problems, and an elastic one gives acoustic problems
    with its P and its S speeds. A scalar box gives just itself. Each has the second-order stencil.
    """
    model, models = box.model, [box.model]
    if model.vector:
        models = [replace(model, vector=False, tm=tm) for tm in (True, False)]
    elif model.is_solid:
        fluid = {key: part for key, part in model.arrays.items() if not key.startswith("shear")}
        shear = model.arrays["shear_velocity"].array
        slow = {"velocity": NodeValues(np.where(shear == 0, model.values.array, shear))}
        models = [replace(model, arrays=fluid), replace(model, arrays=fluid | slow)]
    walls = {name: SCALAR_WALLS.get(wall, wall) for name, wall in box.walls.items()}
    return [
        Domain(m, box.spacing, walls, box.discrete, box.below, phases=box.phases) for m in models
    ]
