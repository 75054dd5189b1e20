"""Fitted layers as Meep's own `PML` objects, and their way into a structure that is built."""

import ctypes
import math
from collections.abc import Sequence
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from rkfd.adapters.for_meep.cell import Cell
from rkfd.adapters.seen import CannotFit
from rkfd.arrays import Array
from rkfd.problems.transient.result import TransientResult, profiles_of

DIRECTIONS = 3  # of a Cartesian chunk, for each of which it has arrays of the PML's coefficients
CONDUCTOR = 1e6  # a σ that holds the field at zero, as a wall does


class Grading(NamedTuple):
    """A fitted PML: σ per pixel at each half pixel from its face, and κ at its end."""

    sigma: Array
    kappa: float
    hidden: int  # pixels between its end and the wall


def first_ranks(value: float) -> float:
    """The value on the first MPI rank, so that all ranks act alike."""
    meep = import_module("meep")
    return meep.max_to_all(float(value) if meep.am_master() else -math.inf)


def gradings_of(cell: Cell, result: TransientResult | None, hidden: Array) -> dict[str, Grading]:
    """By the name of each side that has a fitted PML on the first rank.

    Meep keeps only a part of a symmetric cell, so sides that are images of each other get one PML.
    """
    profiles, gradings = profiles_of(result) if result else {}, {}
    names = {side: name for name, side in cell.sides.items()}
    for name, side in cell.sides.items():
        profile = profiles.get(names[cell.images(side)[0]])
        n = int(first_ranks(profile.n if profile else 0))
        if n:
            own = profile.sigma if profile and profile.n == n else np.zeros(2 * n)
            sigma = np.array([first_ranks(x) for x in own]) / cell.sim.Courant
            gradings[name] = Grading(
                sigma, first_ranks(profile.kappa[-1] if profile else 1), int(hidden[side])
            )
    return gradings


def fitted_layer(cell: Cell, side: tuple[int, int], grading: Grading) -> Any:
    """The `PML` on this side that has the grading.

    This inverts `structure_chunk::use_pml`, which makes σ = -3·ln(R)/(4·thickness)·profile(u) and
    κ = 1 + 4·(mean_stretch - 1)·profile(u)·u at the relative depth u.
    """
    axis, sigma = cell.axes[side[0]], grading.sigma
    if grading.hidden:
        sigma = np.concatenate([sigma[:-1], np.full(2 * grading.hidden + 1, CONDUCTOR)])
    halves = len(sigma)
    shape = (2 * halves * sigma / 3).tolist()
    return import_module("meep").PML(
        halves / 2 / cell.resolution,
        axis.direction,
        axis.side(side[1]),
        1 / math.e,
        1 + 3 * (grading.kappa - 1) / (8 * len(grading.sigma) * grading.sigma[-1]),
        lambda depth: shape[min(max(round(halves * depth), 1), halves) - 1],
    )


def layers_with(cell: Cell, gradings: dict[str, Grading]) -> list[Any]:
    """A layer for each side. A side without a grading keeps its own."""
    layers = []
    for name, side in cell.sides.items():
        own = cell.axes[side[0]].layers[side[1]]
        if name in gradings:
            layers.append(fitted_layer(cell, side, gradings[name]))
        elif own:
            layers.append(own_layer(cell, side, own.thickness))
    return layers


def own_layer(cell: Cell, side: tuple[int, int], thickness: float) -> Any:
    """The user's kind of layer on this side alone."""
    axis = cell.axes[side[0]]
    own = axis.layers[side[1]]
    shape = own.R_asymptotic, own.mean_stretch, own.pml_profile
    return type(own)(thickness, axis.direction, axis.side(side[1]), *shape)


def exchange_layers(sim: Any, old: Sequence[Any], new: Sequence[Any]) -> None:
    """Overwrite the PML's coefficients in a built structure, whose chunks stay as they are.

    Meep takes its layers only while it builds a structure, which is before a run's sources,
    monitors and length are known. It also numbers its chunks by them, and its saved files depend on
    that order. So Meep makes the coefficients for an empty twin of each chunk, and they are copied
    over. Nothing is written unless every chunk is found to hold those of the `old` layers. The
    `new` ones must be no thicker than those that the structure was built with.
    """
    meep, structure, is_known = import_module("meep"), sim.structure, True
    copies: list[tuple[Array, Array]] = []
    regions = [
        meep.simulation._create_boundary_region_from_boundary_layers(layers, sim.gv)
        for layers in (old, new)
    ]
    addresses = (ctypes.c_void_p * structure.num_chunks).from_address(int(structure.chunks))
    chunks = zip(
        addresses, structure.get_chunk_volumes(), structure.get_chunk_owners(), strict=True
    )
    for address, volume, owner in chunks:
        if owner != meep.my_rank():
            continue
        twins = [
            meep.structure_chunk(volume, structure.v, sim.Courant, int(owner)) for _ in regions
        ]
        for region, twin in zip(regions, twins, strict=True):
            region.br_apply(structure, twin)
        present = _coefficients(twins[0], address)
        expected, wanted = (_like(present, twin) for twin in twins)
        is_known &= all(map(np.array_equal, present, expected))
        copies += zip(present, wanted, strict=True)
    if not meep.and_to_all(is_known):
        raise CannotFit("its structure was not built with the PML that its `boundary_layers` give")
    for target, values in copies:
        target[:] = values


def _like(present: Sequence[Array], twin: Any) -> list[Array]:
    """The twin's coefficients. A chunk that a thinner layer does not reach gets neutral ones."""
    neutral = np.repeat([0.0, 1.0, 1.0], DIRECTIONS)
    return [
        own.copy() if own.size > 1 else np.full_like(model, value)
        for own, model, value in zip(
            _coefficients(twin, int(twin.this)), present, neutral, strict=True
        )
    ]


def _coefficients(twin: Any, address: int) -> list[Array]:
    """Views of σ, κ and 1/(κ + σ) along each direction, in the chunk at this address.

    Meep's Python interface gives no access to a structure's chunks. It does tell where each member
    of the twin lies, and that holds for any chunk.
    """
    real = ctypes.c_float if import_module("meep").is_single_precision() else ctypes.c_double

    def member(name: str, kind: Any) -> Any:
        offset = int(getattr(twin, name)) - int(twin.this)
        return (kind * DIRECTIONS).from_address(address + offset)

    sizes = member("sigsize", ctypes.c_int)
    return [
        np.ctypeslib.as_array((real * size).from_address(start)) if start and size else np.zeros(0)
        for name in ("sig", "kap", "siginv")
        for start, size in zip(member(name, ctypes.c_void_p), sizes, strict=True)
    ]
