"""The medium between a cell's layers, at its nodes, for the fit."""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from importlib import import_module
from itertools import product
from typing import Any

import numpy as np

from rkfd.adapters.for_meep.cell import Cell, slab
from rkfd.adapters.for_meep.materials import (
    SAME,
    Filling,
    is_same,
    listed_media,
    sample_pixel,
    with_metal,
)
from rkfd.adapters.seen import METAL, CannotFit
from rkfd.arrays import Array
from rkfd.media.medium import Medium
from rkfd.media.model import NodeValues
from rkfd.physics.in_time.light import pole_keys

MOST_TENSORS = 32  # of a side's different materials, which are checked for anisotropy

Poles = tuple[tuple[float, float, float], ...]  # the strength, damping and resonance of each


def medium_of(filling: Filling, nodes: Sequence[Array], widths: Array, components: str) -> Medium:
    """The materials at these nodes of each axis, in units where light's speed is 1.

    `components` has the axes of the run's E, as in "z" or "xy". The outermost nodes by a layer of
    nonzero width get that layer's materials.
    """
    cell = filling.cell
    before, after = ([x - 1 for x in nodes], nodes)
    corners = [
        np.ix_(*map(np.mod, choice, cell.shape))
        for choice in product(*zip(before, after, strict=True))
    ]
    inside = np.ix_(*(np.minimum(x, n - 1) for x, n in zip(nodes, cell.shape, strict=True)))
    pixel_arrays = filling.permittivity, filling.dispersed_permittivity
    values = np.stack([array[inside] for array in pixel_arrays], axis=-1)
    permeability = filling.permeability[inside].copy()
    conductivity = filling.node_conductivity[np.ix_(*nodes)].copy()
    is_uniform = reduce(
        np.logical_and,
        (is_same(array[corner], array[inside]) for array in pixel_arrays for corner in corners),
    )
    places = np.stack(np.broadcast_arrays(*np.ix_(*nodes)), axis=-1, dtype=np.int32)
    # A pixel blurs an interface, and would turn a thin metal into a dielectric.
    values[~is_uniform] = _at_nodes(filling, places[~is_uniform], components)

    media = listed_media(cell.sim)
    poles = list(dict.fromkeys([(), *map(_poles_of, media)]))
    for name, side in cell.sides.items():
        if widths[side]:
            face_places, is_even = slab(places, side)[0].copy(), slab(is_uniform, side)[0]
            face_places[..., side[0]] += 1 if side[1] else -1
            face = _face(filling, face_places, side, components)
            if _has_anisotropy(filling, face_places[is_even], face[is_even]) or (
                not is_even.all() and any(map(_is_anisotropic, media))
            ):
                raise CannotFit(f"a material on its {name} side may be anisotropic")
            if np.any(_mismatches(filling, face, poles).min(axis=0) > math.sqrt(SAME)):
                raise CannotFit(
                    f"the dispersion on its {name} side is not that of a listed `Medium`"
                )
            pixels = slab(filling.permittivity[inside], side)
            layer = _layer_pixels(cell, filling.permittivity, side, nodes)
            goes_on = np.logical_and.accumulate(is_same(pixels, layer)) & ~is_even
            goes_on[0] = True
            np.copyto(slab(values, side), face, where=goes_on[..., None])
            slab(permeability, side)[0] = _layer_pixels(cell, filling.permeability, side, nodes)
            along = (x for axis, x in enumerate(nodes) if axis != side[0])
            plane = slab(filling.node_conductivity, side)[sample_pixel(cell, side) + 1]
            slab(conductivity, side)[0] = plane[np.ix_(*along)]
    permittivity = values[..., 0].real
    if not (np.all(permittivity > 0) and np.all(permeability > 0)):
        raise CannotFit("a permittivity or a permeability is not positive, outside `mp.metal`")
    kinds = _mismatches(filling, values, poles).argmin(axis=0).astype(np.int32)
    return _medium(permittivity, permeability, conductivity, kinds, poles)


def _layer_pixels(cell: Cell, array: Array, side: tuple[int, int], nodes: Sequence[Array]) -> Array:
    """A plane of a layer's pixels, at the nodes along it."""
    plane = slab(array, side)[sample_pixel(cell, side)]
    along = [x for axis, x in enumerate(nodes) if axis != side[0]]
    return plane[np.ix_(*(np.minimum(x, n - 1) for x, n in zip(along, plane.shape, strict=True)))]


def _face(filling: Filling, places: Array, side: tuple[int, int], components: str) -> Array:
    """A layer's permittivities for E along its normal, which is parallel to all its interfaces."""
    normal = "xyz"[filling.cell.axes[side[0]].direction]
    values = _at_nodes(
        filling, places.reshape(-1, places.shape[-1]), normal if components[1:] else components
    )
    return values.reshape(*places.shape[:-1], 2)


def _at_nodes(filling: Filling, places: Array, components: str) -> Array:
    """Places × 2: the permittivity at high frequencies and at the filling's frequency.

    Of the components of E by a node, that with the largest permittivity is taken.
    """
    values = np.zeros((len(places), 2), filling.dispersed_permittivity.dtype)
    for direction in map("xyz".index, components):
        inverse = _inverse_permittivity(filling, places, direction)
        plain = inverse(direction, 0.0)
        lossy = inverse(direction, filling.frequency) if filling.may_be_dispersive else plain
        with np.errstate(divide="ignore", invalid="ignore"):
            own = with_metal(1 / np.column_stack([plain, lossy]))
        is_larger = np.abs(own[:, 0]) > np.abs(values[:, 0])
        values[is_larger] = (own if filling.may_be_dispersive else own.real)[is_larger]
    return values


def _inverse_permittivity(
    filling: Filling, places: Array, direction: int
) -> Callable[[int, float], Array]:
    """A row of the tensor at the point of E next to each node, by its column and the frequency."""
    meep, cell = import_module("meep"), filling.cell
    coordinates = []
    for axis, nodes in zip(cell.own_axes, places.T[int(cell.has_flat_axis) :], strict=True):
        upwards = 2 * (axis.pixels - nodes if axis.is_flipped else nodes)
        if axis.direction == direction:
            upwards = np.minimum(upwards + 1, 2 * axis.pixels - 1)
        else:  # Meep does not keep the first node
            upwards = np.where(upwards > 0, upwards, 2 * axis.pixels if cell.sim.k_point else 2)
        coordinates.append(axis.low + upwards / (2 * cell.resolution))
    points = [meep.vec(*place) for place in np.transpose(coordinates[::-1]).tolist()]
    component = (meep.Ex, meep.Ey, meep.Ez)[direction]

    def row(column: int, frequency: float) -> Array:
        read = filling.fields.get_chi1inv
        return np.array([read(component, column, point, frequency) for point in points], complex)

    return row


def _has_anisotropy(filling: Filling, places: Array, values: Array) -> bool:
    """At nodes where the material is uniform. A material function lists none of its media."""
    if len(filling.cell.own_axes) == 1:
        return False
    permittivities, chosen = np.unique(values[:, 0].real, return_index=True)
    chosen = chosen[permittivities < METAL][:: len(chosen) // MOST_TENSORS + 1]
    rows = [_inverse_permittivity(filling, places[chosen], direction) for direction in range(3)]
    tensors = np.array([[row(column, 0.0) for column in range(3)] for row in rows])
    return bool(
        np.any(np.abs(tensors * values[chosen, 0] - np.eye(3)[..., None]) > math.sqrt(SAME))
    )


def _mismatches(filling: Filling, values: Array, poles: Sequence[Poles]) -> Array:
    """Media × nodes: how far the poles of each are from explaining what `_at_nodes` gives."""
    plain, dispersed = values[..., 0].real, values[..., 1]
    omega = 2 * math.pi * filling.frequency
    susceptibilities = [
        sum(
            strength / (resonance - omega**2 - 1j * damping * omega)
            for strength, damping, resonance in own
        )
        for own in poles
    ]
    return np.array([np.abs((plain + x) / dispersed - 1) for x in susceptibilities]) * (
        plain < METAL
    )


def _medium(
    permittivity: Array,
    permeability: Array,
    conductivity: Array,
    kinds: Array,
    poles: Sequence[Poles],
) -> Medium:
    """Meep's conductivity multiplies the permittivity. It goes in as a pole at zero frequency."""
    arrays = {"velocity": 1 / np.sqrt(permittivity * permeability), "light_speed": np.array(1.0)}
    if np.any(permeability != 1):
        arrays["permeability"] = permeability
    count = max(len(poles[kind]) for kind in np.unique(kinds))
    *pole_names, conductor_names = pole_keys(count + 1)
    tables: dict[str, Array] = {}
    for index, keys in enumerate(pole_names):
        terms = [own[index] if index < len(own) else (0, 0, 0) for own in poles]
        strength, damping, resonance = np.array(terms, float).T
        tables |= dict(zip(keys, (strength, 0 * strength, damping, resonance), strict=True))
    slope = permittivity * np.where(permittivity == METAL, METAL**0.5, conductivity)
    if slope.any():
        arrays |= dict.fromkeys(conductor_names, np.array(0.0)) | {conductor_names[1]: slope}
    if tables:
        arrays["material"] = kinds
    return Medium(kinds.shape, {key: NodeValues(x) for key, x in arrays.items()}, tables)


def _is_anisotropic(medium: Any) -> bool:
    tensors = [
        (medium.epsilon_diag, medium.epsilon_offdiag),
        (medium.mu_diag, medium.mu_offdiag),
        *((pole.sigma_diag, pole.sigma_offdiag) for pole in medium.E_susceptibilities),
    ]
    return any(len(set(diagonal)) > 1 or any(rest) for diagonal, rest in tensors)


def _poles_of(medium: Any) -> Poles:
    meep, poles = import_module("meep"), []
    for pole in medium.E_susceptibilities:
        square = (2 * math.pi * pole.frequency) ** 2
        resonance = 0.0 if isinstance(pole, meep.DrudeSusceptibility) else square
        poles.append((pole.sigma_diag.x * square, 2 * math.pi * pole.gamma, resonance))
    return tuple(poles)
