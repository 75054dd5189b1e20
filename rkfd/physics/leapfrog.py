"""Plain time steppers, to check a layer with. A model's wave numbers are its slownesses here."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from rkfd.arrays import Array
from rkfd.cpml.profile import LayerProfile, Layout
from rkfd.physics.differences import on_edges
from rkfd.physics.domain import Domain
from rkfd.physics.elastic import shear_between_nodes
from rkfd.physics.layered_axis import LayeredAxis

Run = Iterator[list[Array]]  # after each step, every component on the model's nodes


def run(
    box: Domain,
    layout: Layout,
    profiles: Mapping[str, LayerProfile],
    step: float,
    wavelet: Array,
    node: Array,
    component: int = 0,
    gap: int = 0,
) -> Run:
    """A source at `node`: of volume in a fluid, and in a solid a force along axis `component`."""
    axes = [LayeredAxis(box, axis, layout, profiles, gap) for axis in range(len(box.axes))]
    padding = [axis.padding for axis in axes]
    inside = [slice(axis.padding[0], axis.count - axis.padding[1]) for axis in axes]
    place = tuple(node + [before for before, _ in padding])
    density = np.pad(box.model.densities().real, padding, "edge")
    modulus = density / np.pad(box.model.wave_numbers().real, padding, "edge") ** 2
    wavelet = wavelet / math.prod(box.spacing)
    if not box.model.is_solid:
        scheme = _central if layout.stencil.form == "central" else _acoustic
        return ([p[tuple(inside)]] for p in scheme(axes, density, modulus, step, wavelet, place))
    shear = density * np.pad(box.model.shear_speeds(), padding, "edge") ** 2
    z, x = inside
    past_z, past_x = (slice(part.start + 1, part.stop + 1) for part in inside)
    fields = _elastic(axes, density, modulus, shear, step, wavelet, place, component)
    return ([down[past_z, x], across[z, past_x]] for down, across in fields)


Place = tuple[int, ...]


def _acoustic(
    axes: list[LayeredAxis], density: Array, modulus: Array, step: float, wavelet: Array, at: Place
) -> Iterator[Array]:
    pressure, stiffness = np.zeros(density.shape), step * modulus
    parts = []
    for axis in axes:
        buoyancy = step / on_edges(density, axis.index, axis.periodic)
        derivatives = axis.to_edges(density.shape), axis.to_nodes(buoyancy.shape)
        parts.append((np.zeros(buoyancy.shape), buoyancy, *derivatives))
    for value in wavelet:
        for velocity, buoyancy, gradient, _ in parts:
            velocity -= _times(gradient(pressure), buoyancy)
        for velocity, _, _, divergence in parts:
            pressure -= _times(divergence(velocity), stiffness)
        pressure[at] += stiffness[at] * value
        yield pressure


def _times(scratch: Array, factor: Array) -> Array:
    return np.multiply(scratch, factor, out=scratch)


def _central(
    axes: list[LayeredAxis], density: Array, modulus: Array, step: float, wavelet: Array, at: Place
) -> Iterator[Array]:
    field, change, factor = (
        np.zeros(density.shape),
        np.zeros(density.shape),
        step**2 * modulus / density,
    )
    parts = [axis.central(density.shape) for axis in axes]
    for value in wavelet:
        for first, direct in parts:
            inner = direct.plain(field) + first.plain(first.remembered(first.plain(field)))
            change += _times(direct.stretched(inner), factor)
        change[at] += factor[at] * value
        field += change
        yield field


def _elastic(
    axes: list[LayeredAxis],
    density: Array,
    modulus: Array,
    shear: Array,
    step: float,
    wavelet: Array,
    at: Place,
    component: int,
) -> Iterator[list[Array]]:
    lame, twice = step * (modulus - 2 * shear), 2 * step * shear

    def mean(values: Array) -> Array:
        return on_edges(on_edges(values, 0, axes[0].periodic), 1, axes[1].periodic)

    between = step * shear_between_nodes(shear, mean, [axis.walls for axis in axes])
    buoyancies = [step / on_edges(density, axis.index, axis.periodic) for axis in axes]
    for axis, buoyancy in zip(axes, buoyancies, strict=True):
        np.moveaxis(buoyancy, axis.index, 0)[[0, -1]] *= [[wall != "rigid"] for wall in axis.walls]
    velocities = [np.zeros(buoyancy.shape) for buoyancy in buoyancies]
    normal, tangential = [np.zeros(density.shape) for _ in axes], np.zeros(between.shape)
    parts = [
        (
            own.to_edges(density.shape),
            other.to_nodes(between.shape),
            own.to_nodes(velocity.shape),
            other.to_edges(velocity.shape),
        )
        for own, other, velocity in zip(axes, axes[::-1], velocities, strict=True)
    ]
    edge = tuple(index + (axis == component) for axis, index in enumerate(at))
    for value in wavelet:
        for a, (push, drag, _, _) in enumerate(parts):
            velocities[a] += _times(push(normal[a]) + drag(tangential), buoyancies[a])
        velocities[component][edge] += buoyancies[component][edge] * value
        strains = [part[2](velocity) for part, velocity in zip(parts, velocities, strict=True)]
        swelling = _times(strains[0] + strains[1], lame)
        for stress, strain in zip(normal, strains, strict=True):
            stress += swelling
            stress += _times(strain, twice)
        tangential += _times(parts[0][3](velocities[0]) + parts[1][3](velocities[1]), between)
        yield velocities
