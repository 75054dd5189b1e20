"""Read the materials from the structure that Meep has built, wherever they came from."""

import copy
import io
from contextlib import nullcontext, redirect_stdout
from dataclasses import dataclass
from functools import cached_property, partial
from importlib import import_module
from typing import Any

import numpy as np

from rkfd.adapters.for_meep.cell import Cell, from_wall
from rkfd.adapters.for_meep.forking import call_in_fork
from rkfd.adapters.reading import METAL
from rkfd.arrays import Array

SAME_VALUE_TOL = 1e-6  # relative: Meep may be built in single precision
# The frequency at which dispersion is read, in cycles per pixel in a vacuum. It is an odd value, so
# that it hits no resonance.
PROBE_FREQUENCY = 0.01371


def listed_media(sim: Any) -> list[Any]:
    """Return each distinct `Medium` that the simulation names.

    The media of a material function are not included, but Meep gives them no kind of property that
    the listed ones lack.
    """
    meep, media = import_module("meep"), {}
    for material in sim.default_material, *sim.extra_materials, *(x.material for x in sim.geometry):
        is_grid = isinstance(material, meep.MaterialGrid)
        for medium in (material.medium1, material.medium2) if is_grid else (material,):
            if isinstance(medium, meep.Medium):
                media[id(medium)] = medium
    return list(media.values())


def is_plain(medium: Any) -> bool:
    """Return whether a `Medium` has no dispersion, no conductivity and a permeability of 1."""
    is_lossy = medium.E_susceptibilities or any(medium.D_conductivity_diag)
    return not is_lossy and set(medium.mu_diag) == {1}


def _sampled_conductivity(cell: Cell) -> Array:
    """Return the conductivity at every node of the cell, along rkfd's axes.

    Meep can sample only a permittivity, so each material is replaced by one with ε = 1 +
    conductivity. That changes the shapes and Meep's global geometry, so call this in a forked
    process.
    """
    meep, sim = import_module("meep"), copy.copy(cell.sim)

    def conductivity(material: Any) -> float:
        if isinstance(material, meep.MaterialGrid):
            return max(conductivity(material.medium1), conductivity(material.medium2))
        return material.D_conductivity_diag.x if isinstance(material, meep.Medium) else 0.0

    def marked(material: Any) -> Any:
        if not callable(material):
            return meep.Medium(epsilon=1 + conductivity(material))

        def function(point: Any) -> float:
            return 1 + conductivity(material(point))

        vars(function).update(eps=True, do_averaging=False)
        return function

    sim.default_material, sim.extra_materials = marked(sim.default_material), []
    for shape in sim.geometry:
        shape.material = marked(shape.material)
    ticks = [np.array([float(x)]) for x in sim.geometry_center]
    for axis in (x for x in cell.axes if x.pixels > 1):
        upwards = (
            axis.low
            + np.clip(np.arange(axis.pixels + 1), 0.01, axis.pixels - 0.01) / cell.resolution
        )
        ticks[axis.direction] = upwards[:: -1 if axis.is_flipped else 1].copy()
    values = np.reshape(sim.get_epsilon_grid(*ticks).real - 1, [len(x) for x in ticks])
    order = [axis.direction for axis in cell.axes]
    values = values.transpose(*order, *{0, 1, 2} - set(order))
    return values.reshape(values.shape[: len(order)])


@dataclass(frozen=True, eq=False)
class CellMaterials:
    """The materials in a cell, as arrays with a value for each pixel along rkfd's axes.

    Meep averages these values over the points of a pixel, so a change at any point shows in them.
    Under MPI every rank must read them, and in the same order.
    """

    cell: Cell
    fields: Any
    is_loaded: bool  # whether they come from a file, which may hold media that are not listed

    @cached_property
    def _media(self) -> list[Any]:
        return listed_media(self.cell.sim)

    @cached_property
    def may_be_dispersive(self) -> bool:
        """Whether there may be dispersion to read. Meep reports it only for a Cartesian cell."""
        has_poles = self.is_loaded or any(medium.E_susceptibilities for medium in self._media)
        return has_poles and not self.cell.sim.is_cylindrical

    @property
    def frequency(self) -> float:
        """The frequency at which dispersion is read, in Meep's units."""
        return PROBE_FREQUENCY * self.cell.resolution

    @cached_property
    def permittivity(self) -> Array:
        """Each pixel's permittivity at infinite frequency, or `METAL` in a perfect conductor."""
        return mark_metal(self._array(import_module("meep").Dielectric, 0.0))

    @cached_property
    def dispersed_permittivity(self) -> Array:
        """The permittivity of each pixel at `frequency`, which is complex if there are poles."""
        if not self.may_be_dispersive:
            return self.permittivity
        return mark_metal(self._array(import_module("meep").Dielectric, self.frequency))

    @cached_property
    def permeability(self) -> Array:
        if not self.is_loaded and all(set(medium.mu_diag) == {1} for medium in self._media):
            return np.broadcast_to(1.0, self.permittivity.shape)
        return self._array(import_module("meep").Permeability, 0.0)

    @cached_property
    def node_conductivity(self) -> Array:
        """The conductivity at each node. Meep does not report it, so the geometry is sampled."""
        if self.cell.sim.is_cylindrical or not any(any(x.D_conductivity_diag) for x in self._media):
            return np.broadcast_to(0.0, self.cell.shape + (self.cell.shape > 1))
        return call_in_fork(partial(_sampled_conductivity, self.cell))

    @cached_property
    def conductivity(self) -> Array:
        """The conductivity of each pixel, as the mean over its corners."""
        values = self.node_conductivity
        if not values.any():
            return np.broadcast_to(0.0, self.cell.shape)
        for axis in np.flatnonzero(self.cell.shape > 1).tolist():
            values = (np.delete(values, 0, axis) + np.delete(values, -1, axis)) / 2
        return values

    def _array(self, component: int, frequency: float) -> Array:
        """Read `meep.Dielectric` or `meep.Permeability` at each pixel's centre, along rkfd's axes.

        A `frequency` of 0 gives the real value without dispersion.
        """
        meep, cell = import_module("meep"), self.cell
        centres = np.column_stack([np.full(len(cell.axes), 0.51), cell.shape - 0.51])
        center, size = cell.box(centres, cell.sim.geometry_center, meep.Vector3())
        volume = cell.sim._volume_from_kwargs(None, center, size)
        order = np.argsort([axis.direction for axis in cell.axes])
        real = np.float32 if meep.is_single_precision() else np.float64
        values = np.zeros(cell.shape[order], np.result_type(real, 1j) if frequency else real)
        read = self.fields.get_complex_array_slice if frequency else self.fields.get_array_slice
        with redirect_stdout(io.StringIO()) if cell.sim.symmetries else nullcontext():
            read(volume, component, values.reshape(-1), frequency, True)
        for turn in (x for x in cell.sim.symmetries if isinstance(x, meep.Rotate2)):
            # Meep leaves out a quarter of such a cell, and prints a warning about it.
            turned = tuple(
                i for i, x in enumerate(order) if cell.axes[x].direction != turn.direction
            )
            values[...] = np.where(values == 0, np.flip(values, turned), values)
        flipped = tuple(index for index, axis in enumerate(cell.axes) if axis.is_flipped)
        return np.flip(values.transpose(np.argsort(order)), flipped)

    def unchanged_pixels(self, side: tuple[int, int]) -> range:
        """Return the depths in this side's PML over which the materials do not change.

        They are pixels counted from the wall, and form the unbroken range around `sample_pixel`.
        """
        width = self.cell.widths[side]
        sample = sample_pixel(self.cell, side)
        is_unchanged = np.ones(width, bool)
        for array in (
            self.permittivity,
            self.dispersed_permittivity,
            self.permeability,
            self.conductivity,
        ):
            layer = from_wall(array, side)[:width].reshape(width, -1)
            is_unchanged &= is_same(layer, layer[sample]).all(axis=1)
        others = np.flatnonzero(~is_unchanged)
        return range(
            others[others < sample].max(initial=-1) + 1, others[others > sample].min(initial=width)
        )

    def is_closed(self, side: tuple[int, int]) -> bool:
        """Return whether metal covers the face of this side's PML, so that no wave reaches it."""
        width = self.cell.widths[side]
        planes = from_wall(self.permittivity, side)[max(width - 2, 0) : width + 1]
        return any(np.all(plane == METAL) for plane in planes)

    def speeds(self) -> tuple[float, float]:
        """Return the slowest and the fastest wave speed outside metal, where a vacuum has 1."""
        squares = (self.permittivity * self.permeability)[self.permittivity < METAL]
        squares = squares[squares > 0]
        return (squares.max() ** -0.5, squares.min() ** -0.5) if squares.size else (1.0, 1.0)


def sample_pixel(cell: Cell, side: tuple[int, int]) -> int:
    """Return the depth, in pixels from the wall, at which to read a PML's materials.

    It skips the two pixels by the wall if there is room. A shape as large as the cell ends on the
    wall or, after Meep's rounding, just before it, and is averaged there with what lies outside.
    """
    return int(np.clip(cell.widths[side] - 3, 0, 2))


def mark_metal(permittivity: Array) -> Array:
    """Replace each huge, infinite or undefined permittivity by the finite value `METAL`."""
    return np.where(np.abs(permittivity) < METAL, permittivity, METAL)


def is_same(first: Array, second: Array) -> Array:
    return np.abs(first - second) <= SAME_VALUE_TOL * np.abs(second)
