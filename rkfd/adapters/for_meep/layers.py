"""Express fitted PMLs as Meep's `PML` objects, and write them into a built structure."""

import ctypes
import math
from collections.abc import Sequence
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from rkfd.adapters.for_meep.cell import Cell
from rkfd.adapters.reading import CannotFit
from rkfd.arrays import Array
from rkfd.problems.transient.result import TransientResult, profiles_of

DIRECTIONS = 3  # of a Cartesian chunk, for each of which it has arrays of the PML's coefficients
CONDUCTOR = 1e6  # a σ that holds the field at zero, as a wall does


class Grading(NamedTuple):
    """The profile of one side's fitted PML, in the form that Meep can take."""

    sigma: Array  # the damping per pixel, at each half pixel from the face outwards
    kappa: float  # the stretch at the outer end
    hidden: int  # the pixels between the outer end and the wall, which are made a conductor


def from_first_rank(value: float) -> float:
    """Return the value that the first MPI rank passes in, so that all ranks act alike."""
    meep = import_module("meep")
    return meep.max_to_all(float(value) if meep.am_master() else -math.inf)


def gradings_of(cell: Cell, result: TransientResult | None, hidden: Array) -> dict[str, Grading]:
    """Return the gradings of the first MPI rank's `result`, by the name of each fitted side.

    `hidden` has `Grading.hidden` for each side. Meep stores only a part of a symmetric cell, so
    sides that are images of each other get the same PML.
    """
    profiles, gradings = profiles_of(result) if result else {}, {}
    names = {side: name for name, side in cell.sides.items()}
    for name, side in cell.sides.items():
        profile = profiles.get(names[cell.images(side)[0]])
        n = int(from_first_rank(profile.n if profile else 0))
        if n:
            on_this_rank = profile.sigma if profile and profile.n == n else np.zeros(2 * n)
            sigma = np.array([from_first_rank(x) for x in on_this_rank]) / cell.sim.Courant
            gradings[name] = Grading(
                sigma, from_first_rank(profile.kappa[-1] if profile else 1), int(hidden[side])
            )
    return gradings


def fitted_layer(cell: Cell, side: tuple[int, int], grading: Grading) -> Any:
    """Return a `meep.PML` for this side whose coefficients are those of the grading.

    This inverts Meep's `structure_chunk::use_pml`, which makes σ =
    -3·ln(R)/(4·thickness)·profile(u) and κ = 1 + 4·(mean_stretch - 1)·profile(u)·u at the relative
    depth u.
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
    """Return `boundary_layers` with a fitted PML on each graded side, and the user's elsewhere."""
    layers = []
    for name, side in cell.sides.items():
        given = cell.axes[side[0]].layers[side[1]]
        if name in gradings:
            layers.append(fitted_layer(cell, side, gradings[name]))
        elif given:
            layers.append(user_layer(cell, side, given.thickness))
    return layers


def user_layer(cell: Cell, side: tuple[int, int], thickness: float) -> Any:
    """Return a copy of the user's `PML` or `Absorber` for this side alone, with a new thickness."""
    axis = cell.axes[side[0]]
    given = axis.layers[side[1]]
    shape = given.R_asymptotic, given.mean_stretch, given.pml_profile
    return type(given)(thickness, axis.direction, axis.side(side[1]), *shape)


def exchange_layers(sim: Any, old: Sequence[Any], new: Sequence[Any]) -> None:
    """Replace the `old` PMLs of a built structure by `new` ones, by overwriting its coefficients.

    Meep takes its PMLs only while it builds a structure, which is before a run's sources, monitors
    and length are known. It also numbers its chunks by them, and its saved files depend on that
    order. So Meep makes the coefficients in an empty scratch copy of each chunk, and they are
    copied over. If any chunk does not hold those of the `old` PMLs, nothing is written and
    `CannotFit` is raised. The `new` ones must be no thicker than those that the structure was built
    with.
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
        scratches = [
            meep.structure_chunk(volume, structure.v, sim.Courant, int(owner)) for _ in regions
        ]
        for region, scratch in zip(regions, scratches, strict=True):
            region.br_apply(structure, scratch)
        present = _coefficients(scratches[0], address)
        expected, wanted = (_coefficients_like(present, scratch) for scratch in scratches)
        is_known &= all(map(np.array_equal, present, expected))
        copies += zip(present, wanted, strict=True)
    if not meep.and_to_all(is_known):
        raise CannotFit("its structure was not built with the PML that its `boundary_layers` give")
    for target, values in copies:
        target[:] = values


def _coefficients_like(present: Sequence[Array], scratch: Any) -> list[Array]:
    """Return copies of a scratch chunk's coefficients, in the shapes of the `present` ones.

    Along a direction in which the scratch chunk has no PML, they are σ = 0 and κ = 1.
    """
    neutral = np.repeat([0.0, 1.0, 1.0], DIRECTIONS)
    return [
        values.copy() if values.size > 1 else np.full_like(template, value)
        for values, template, value in zip(
            _coefficients(scratch, int(scratch.this)), present, neutral, strict=True
        )
    ]


def _coefficients(scratch: Any, address: int) -> list[Array]:
    """Return writable views of σ, κ and 1/(κ + σ) along each direction, in the chunk at `address`.

    Meep's Python interface gives no access to a structure's chunks. It does give the address of
    each member of the `scratch` chunk, and those offsets hold for any chunk.
    """
    real = ctypes.c_float if import_module("meep").is_single_precision() else ctypes.c_double

    def member(name: str, kind: Any) -> Any:
        offset = int(getattr(scratch, name)) - int(scratch.this)
        return (kind * DIRECTIONS).from_address(address + offset)

    sizes = member("sigsize", ctypes.c_int)
    return [
        np.ctypeslib.as_array((real * size).from_address(start)) if start and size else np.zeros(0)
        for name in ("sig", "kap", "siginv")
        for start, size in zip(member(name, ctypes.c_void_p), sizes, strict=True)
    ]
