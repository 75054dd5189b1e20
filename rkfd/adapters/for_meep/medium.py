"""Build the `Medium` that the fit needs, from the materials at the nodes between the PMLs."""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from importlib import import_module
from itertools import product
from typing import Any

import numpy as np

from rkfd.adapters.for_meep.cell import Cell, from_wall
from rkfd.adapters.for_meep.materials import (
    SAME_VALUE_TOL,
    CellMaterials,
    is_same,
    listed_media,
    mark_metal,
    sample_pixel,
)
from rkfd.adapters.reading import METAL, CannotFit
from rkfd.arrays import Array
from rkfd.media.medium import Medium
from rkfd.media.model import NodeValues
from rkfd.physics.in_time.light import pole_keys

MOST_TENSORS = 32  # the most materials on one side that are checked for anisotropy

Poles = tuple[tuple[float, float, float], ...]  # the strength, damping and resonance of each


def medium_of(
    materials: CellMaterials, nodes: Sequence[Array], widths: Array, components: str
) -> Medium:
    """Return the medium at the given nodes, in units where the speed of light is 1.

    `nodes` has the node indices along each axis, and `widths` the fitted PML's pixels on each side.
    `components` names the directions of the run's E, as in "z" or "xy". The outermost nodes next to
    a PML get the materials inside that PML. An unsupported material raises `CannotFit`.
    """
    cell = materials.cell
    before, after = ([x - 1 for x in nodes], nodes)
    corners = [
        np.ix_(*map(np.mod, choice, cell.shape))
        for choice in product(*zip(before, after, strict=True))
    ]
    inside = np.ix_(*(np.minimum(x, n - 1) for x, n in zip(nodes, cell.shape, strict=True)))
    pixel_arrays = materials.permittivity, materials.dispersed_permittivity
    values = np.stack([array[inside] for array in pixel_arrays], axis=-1)
    permeability = materials.permeability[inside].copy()
    conductivity = materials.node_conductivity[np.ix_(*nodes)].copy()
    is_uniform = reduce(
        np.logical_and,
        (is_same(array[corner], array[inside]) for array in pixel_arrays for corner in corners),
    )
    places = np.stack(np.broadcast_arrays(*np.ix_(*nodes)), axis=-1, dtype=np.int32)
    # A pixel blurs an interface, and would turn a thin metal into a dielectric.
    values[~is_uniform] = _node_permittivities(materials, places[~is_uniform], components)

    media = listed_media(cell.sim)
    poles = list(dict.fromkeys([(), *map(_poles_of, media)]))
    for name, side in cell.sides.items():
        if widths[side]:
            face_places, is_face_uniform = (
                from_wall(places, side)[0].copy(),
                from_wall(is_uniform, side)[0],
            )
            face_places[..., side[0]] += 1 if side[1] else -1
            face = _face_permittivities(materials, face_places, side, components)
            if _has_anisotropy(materials, face_places[is_face_uniform], face[is_face_uniform]) or (
                not is_face_uniform.all() and any(map(_is_anisotropic, media))
            ):
                raise CannotFit(f"a material on its {name} side may be anisotropic")
            if np.any(
                _pole_mismatches(materials, face, poles).min(axis=0) > math.sqrt(SAME_VALUE_TOL)
            ):
                raise CannotFit(
                    f"the dispersion on its {name} side is not that of a listed `Medium`"
                )
            pixels = from_wall(materials.permittivity[inside], side)
            layer = _values_in_pml(cell, materials.permittivity, side, nodes)
            continues_pml = np.logical_and.accumulate(is_same(pixels, layer)) & ~is_face_uniform
            continues_pml[0] = True
            np.copyto(from_wall(values, side), face, where=continues_pml[..., None])
            from_wall(permeability, side)[0] = _values_in_pml(
                cell, materials.permeability, side, nodes
            )
            along = (x for axis, x in enumerate(nodes) if axis != side[0])
            plane = from_wall(materials.node_conductivity, side)[sample_pixel(cell, side) + 1]
            from_wall(conductivity, side)[0] = plane[np.ix_(*along)]
    permittivity = values[..., 0].real
    if not (np.all(permittivity > 0) and np.all(permeability > 0)):
        raise CannotFit("a permittivity or a permeability is not positive, outside `mp.metal`")
    kinds = _pole_mismatches(materials, values, poles).argmin(axis=0).astype(np.int32)
    return _assemble_medium(permittivity, permeability, conductivity, kinds, poles)


def _values_in_pml(
    cell: Cell, array: Array, side: tuple[int, int], nodes: Sequence[Array]
) -> Array:
    """Return a pixel array's values in a plane of this side's PML, at the `nodes` along it."""
    plane = from_wall(array, side)[sample_pixel(cell, side)]
    along = [x for axis, x in enumerate(nodes) if axis != side[0]]
    return plane[np.ix_(*(np.minimum(x, n - 1) for x, n in zip(along, plane.shape, strict=True)))]


def _face_permittivities(
    materials: CellMaterials, places: Array, side: tuple[int, int], components: str
) -> Array:
    """Return `_node_permittivities` for a plane of nodes in this side's PML.

    `places` has shape (..., axes) and the result (..., 2). If E has several components, the one
    along the PML's normal is read, because it is parallel to all the interfaces there.
    """
    normal = "xyz"[materials.cell.axes[side[0]].direction]
    values = _node_permittivities(
        materials, places.reshape(-1, places.shape[-1]), normal if components[1:] else components
    )
    return values.reshape(*places.shape[:-1], 2)


def _node_permittivities(materials: CellMaterials, places: Array, components: str) -> Array:
    """Return the permittivity at infinite frequency and at `materials.frequency`, for each node.

    `places` has shape (nodes, axes) and the result (nodes, 2). Of the `components` of E next to a
    node, such as "xy", the one with the largest permittivity is taken.
    """
    values = np.zeros((len(places), 2), materials.dispersed_permittivity.dtype)
    for direction in map("xyz".index, components):
        inverse = _inverse_permittivity(materials, places, direction)
        plain = inverse(direction, 0.0)
        lossy = inverse(direction, materials.frequency) if materials.may_be_dispersive else plain
        with np.errstate(divide="ignore", invalid="ignore"):
            candidate = mark_metal(1 / np.column_stack([plain, lossy]))
        is_larger = np.abs(candidate[:, 0]) > np.abs(values[:, 0])
        values[is_larger] = (candidate if materials.may_be_dispersive else candidate.real)[
            is_larger
        ]
    return values


def _inverse_permittivity(
    materials: CellMaterials, places: Array, direction: int
) -> Callable[[int, float], Array]:
    """Return a function that reads row `direction` of the inverse permittivity tensor.

    The function takes a column and a frequency, and returns a value for each node in `places`, of
    shape (nodes, axes). It reads at the Yee point of that component of E next to the node.
    """
    meep, cell = import_module("meep"), materials.cell
    coordinates = []
    for axis, nodes in zip(cell.meep_axes, places.T[int(cell.has_flat_axis) :], strict=True):
        upwards = 2 * (axis.pixels - nodes if axis.is_flipped else nodes)
        if axis.direction == direction:
            upwards = np.minimum(upwards + 1, 2 * axis.pixels - 1)
        else:  # Meep does not keep the first node
            upwards = np.where(upwards > 0, upwards, 2 * axis.pixels if cell.sim.k_point else 2)
        coordinates.append(axis.low + upwards / (2 * cell.resolution))
    points = [meep.vec(*place) for place in np.transpose(coordinates[::-1]).tolist()]
    component = (meep.Ex, meep.Ey, meep.Ez)[direction]

    def row(column: int, frequency: float) -> Array:
        read = materials.fields.get_chi1inv
        return np.array([read(component, column, point, frequency) for point in points], complex)

    return row


def _has_anisotropy(materials: CellMaterials, places: Array, values: Array) -> bool:
    """Return whether Meep's structure has an anisotropic permittivity at any of these nodes.

    `places` are nodes away from interfaces, and `values` their `_node_permittivities`. One node of
    each material is checked. The structure is read because a material function does not list its
    media.
    """
    if len(materials.cell.meep_axes) == 1:
        return False
    permittivities, chosen = np.unique(values[:, 0].real, return_index=True)
    chosen = chosen[permittivities < METAL][:: len(chosen) // MOST_TENSORS + 1]
    rows = [_inverse_permittivity(materials, places[chosen], direction) for direction in range(3)]
    tensors = np.array([[row(column, 0.0) for column in range(3)] for row in rows])
    return bool(
        np.any(
            np.abs(tensors * values[chosen, 0] - np.eye(3)[..., None]) > math.sqrt(SAME_VALUE_TOL)
        )
    )


def _pole_mismatches(materials: CellMaterials, values: Array, poles: Sequence[Poles]) -> Array:
    """Return how badly each set of poles explains each node's dispersion, as a relative error.

    `values` comes from `_node_permittivities` and has shape (..., 2). The result has shape (sets of
    poles, ...), and is 0 in metal.
    """
    plain, dispersed = values[..., 0].real, values[..., 1]
    omega = 2 * math.pi * materials.frequency
    susceptibilities = [
        sum(
            strength / (resonance - omega**2 - 1j * damping * omega)
            for strength, damping, resonance in terms
        )
        for terms in poles
    ]
    return np.array([np.abs((plain + x) / dispersed - 1) for x in susceptibilities]) * (
        plain < METAL
    )


def _assemble_medium(
    permittivity: Array,
    permeability: Array,
    conductivity: Array,
    kinds: Array,
    poles: Sequence[Poles],
) -> Medium:
    """Build a `Medium` from arrays with a value for each node. `kinds` indexes `poles`.

    Meep's conductivity multiplies the permittivity, and becomes one more pole at zero frequency.
    Metal gets a huge conductivity.
    """
    arrays = {"velocity": 1 / np.sqrt(permittivity * permeability), "light_speed": np.array(1.0)}
    if np.any(permeability != 1):
        arrays["permeability"] = permeability
    count = max(len(poles[kind]) for kind in np.unique(kinds))
    *pole_names, conductor_names = pole_keys(count + 1)
    tables: dict[str, Array] = {}
    for index, keys in enumerate(pole_names):
        terms = [
            medium_poles[index] if index < len(medium_poles) else (0, 0, 0)
            for medium_poles in poles
        ]
        strength, damping, resonance = np.array(terms, float).T
        tables |= dict(zip(keys, (strength, 0 * strength, damping, resonance), strict=True))
    slope = permittivity * np.where(permittivity == METAL, METAL**0.5, conductivity)
    if slope.any():
        arrays |= dict.fromkeys(conductor_names, np.array(0.0)) | {conductor_names[1]: slope}
    if tables:
        arrays["material"] = kinds
    return Medium(kinds.shape, {key: NodeValues(x) for key, x in arrays.items()}, tables)


def _is_anisotropic(medium: Any) -> bool:
    """Return whether a Meep `Medium` has an anisotropic permittivity, permeability or pole."""
    tensors = [
        (medium.epsilon_diag, medium.epsilon_offdiag),
        (medium.mu_diag, medium.mu_offdiag),
        *((pole.sigma_diag, pole.sigma_offdiag) for pole in medium.E_susceptibilities),
    ]
    return any(len(set(diagonal)) > 1 or any(rest) for diagonal, rest in tensors)


def _poles_of(medium: Any) -> Poles:
    """Convert the Lorentz and Drude terms of a Meep `Medium` to (strength, damping, resonance).

    Each adds strength/(resonance − ω² − i·damping·ω) to the permittivity.
    """
    meep, poles = import_module("meep"), []
    for pole in medium.E_susceptibilities:
        square = (2 * math.pi * pole.frequency) ** 2
        resonance = 0.0 if isinstance(pole, meep.DrudeSusceptibility) else square
        poles.append((pole.sigma_diag.x * square, 2 * math.pi * pole.gamma, resonance))
    return tuple(poles)
