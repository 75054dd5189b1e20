"""Fitted layers as Meep's own `PML` objects, through their public arguments."""

import math
from importlib import import_module
from typing import Any

import numpy as np

from rkfd.adapters.for_meep.cell import Cell
from rkfd.cpml.profile import LayerProfile
from rkfd.problems.transient.result import TransientResult, profiles_of


def layers_of(cell: Cell, result: TransientResult | None) -> list[Any]:
    """A side without a fitted layer keeps its own. Under MPI, every rank gets the first one's."""
    profiles, found = profiles_of(result) if result else {}, []
    for name, (index, end) in cell.sides.items():
        axis = cell.axes[index]
        profile = profiles.get(_kept_side(cell, name, profiles))
        for own in axis.layers[end]:
            thickness, *shape = _arguments(cell, profile, own)
            found.append(
                import_module("meep").PML(thickness, axis.direction, axis.side(end), *shape)
            )
    return found


def _arguments(cell: Cell, profile: LayerProfile | None, own: Any) -> tuple[Any, ...]:
    """The inverse of `solvers.meep.graded`."""
    meep = import_module("meep")

    def first_ranks(value: float) -> float:
        return meep.max_to_all(float(value) if meep.am_master() else 0.0)

    if not (n := int(first_ranks(profile.n if profile else 0))):
        return own.thickness, own.R_asymptotic, own.mean_stretch, own.pml_profile
    sigma, kappa = (
        (profile.sigma, profile.kappa) if profile and profile.n == n else np.ones((2, 2 * n))
    )
    shape = [first_ranks(x) for x in 4 * n * sigma / (3 * cell.sim.Courant)]
    stretch = 1 + first_ranks(kappa[-1] - 1) / (4 * shape[-1])
    return (
        n / cell.resolution,
        1 / math.e,
        stretch,
        lambda depth: shape[min(max(round(2 * n * depth), 1), 2 * n) - 1],
    )


def _kept_side(cell: Cell, name: str, profiles: dict[str, LayerProfile]) -> str:
    """Meep keeps a part of a cell that turns into itself, so the sides that meet must be alike."""
    meep, index = import_module("meep"), cell.sides[name][0]
    direction, alike = cell.axes[index].direction, {index}
    turns = [x for x in cell.sim.symmetries if isinstance(x, meep.Rotate2 | meep.Rotate4)]
    if not (turns := [x for x in turns if x.direction != direction]) or name not in profiles:
        return name
    for turn in (x for x in turns if isinstance(x, meep.Rotate4)):
        alike |= {i for i, axis in enumerate(cell.axes) if axis.direction != turn.direction}
    others = (x for x in profiles if cell.sides[x][0] in alike)
    return next(x for x in others if profiles[x].n == profiles[name].n)
