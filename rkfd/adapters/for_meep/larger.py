"""Build a simulation like the user's in a larger cell, extending whatever reached a wall."""

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np

from rkfd.adapters.for_meep.cell import Cell
from rkfd.adapters.for_meep.materials import is_plain, listed_media
from rkfd.adapters.reading import CannotFit
from rkfd.arrays import Array

WALL_REACH = 1.5  # pixels: a shape or source that ends this near a wall is meant to be endless
TRIAL_POINTS = 64  # at which a material function is called twice, to see whether it is random


@dataclass(frozen=True, eq=False)
class Padding:
    """Moves the walls of a cell, and adapts its shapes, materials and sources to match.

    `pads` has shape (axes, 2), and holds the pixels by which each wall moves outwards. A negative
    value moves it inwards.
    """

    cell: Cell
    pads: Array

    def simulation(
        self, settings: Any, layers: Sequence[Any], structure: Any, is_loaded: bool
    ) -> Any:
        """Return a `Simulation` in the padded cell, with these boundary `layers` and no sources.

        `settings` is a simulation with the unpadded cell. `structure` is Meep's built structure if
        materials come from a function or a file, and None otherwise. `is_loaded` says that they
        came from a file.
        """
        meep, cell, sim = import_module("meep"), self.cell, copy.copy(settings)
        size, center = list(sim.cell_size), list(sim.geometry_center)
        for axis, pads in zip(cell.axes, self.pads.tolist(), strict=True):
            if any(pads):
                pixels, below = axis.pixels + sum(pads), pads[int(axis.is_flipped)]
                size[axis.coordinate] = pixels / cell.resolution
                if axis.direction != meep.R:  # Meep puts half of the pixels, rounded down, below
                    center[axis.coordinate] += (
                        pixels // 2 - axis.pixels // 2 - below
                    ) / cell.resolution
        sim.cell_size, sim.geometry_center = meep.Vector3(*size), meep.Vector3(*center)
        sim.boundary_layers, sim.sources, sim.dft_objects = list(layers), [], []
        sim.material_function = sim.epsilon_func = None
        sim.epsilon_input_file = ""
        if structure is not None and (is_loaded or not self._has_repeatable_materials(settings)):
            sim.geometry, sim.default_material = [], self._permittivity_from(settings, structure)
        else:
            sim.geometry = self.geometry(settings.geometry)
            sim.default_material = self.material(settings.default_material)
        return sim

    def _walls(self) -> list[tuple[Any, float, float]]:
        """Return (outward normal, threshold, move) for each wall that moves, in Meep's units.

        A point reaches the wall if its coordinate along the normal is at least the threshold.
        """
        meep, cell, walls = import_module("meep"), self.cell, []
        for index, end in np.argwhere(self.pads).tolist():
            axis = cell.axes[index]
            is_high = axis.side(end) == meep.High
            normal = meep.Vector3(*np.eye(3)[axis.coordinate] * (1 if is_high else -1))
            place = axis.low + axis.pixels / cell.resolution if is_high else -axis.low
            walls.append(
                (
                    normal,
                    place - WALL_REACH / cell.resolution,
                    self.pads[index, end] / cell.resolution,
                )
            )
        return walls

    def _extended_bar(self, center: Any, direction: Any, length: float) -> tuple[Any, float]:
        """Return the centre and length of a bar, after its ends move with the walls they reach."""
        unit = direction.unit()
        for outwards in unit, unit.scale(-1):
            end = center + outwards.scale(length / 2)
            moves = [
                move / normal.dot(outwards)
                for normal, place, move in self._walls()
                if normal.dot(outwards) > 0.1 and normal.dot(end) >= place
            ]
            if moves and length + max(moves) > 0 < length < 1e10:
                center, length = center + outwards.scale(max(moves) / 2), length + max(moves)
        return center, length

    def geometry(self, shapes: Sequence[Any]) -> list[Any]:
        """Return copies of the shapes, extended to the new walls if they reached the old ones."""
        return [self._extended_shape(copy.copy(shape)) for shape in shapes]

    def _extended_shape(self, shape: Any) -> Any:
        """Extend a block, cylinder, wedge or prism to the new walls. It may be changed in place.

        Other shapes keep their size. The material of any shape is continued into the padding.
        """
        meep = import_module("meep")
        shape.material = self.material(shape.material)
        if type(shape) is meep.Block and not isinstance(shape.material, meep.MaterialGrid):
            size = list(shape.size)
            for index, direction in enumerate((shape.e1, shape.e2, shape.e3)):
                shape.center, size[index] = self._extended_bar(shape.center, direction, size[index])
            shape.size = meep.Vector3(*size)
        elif type(shape) in (meep.Cylinder, meep.Wedge):
            shape.center, shape.height = self._extended_bar(shape.center, shape.axis, shape.height)
        elif type(shape) is meep.Prism:
            vertices = shape.vertices
            for normal, place, move in self._walls():
                if abs(normal.dot(shape.axis)) < 0.1:
                    vertices = [x + normal.scale(move * (normal.dot(x) >= place)) for x in vertices]
            center, height = self._extended_bar(shape.center, shape.axis, shape.height)
            lowered = center - shape.center - shape.axis.unit().scale((height - shape.height) / 2)
            if height != shape.height or any(
                a != b for a, b in zip(vertices, shape.vertices, strict=True)
            ):
                vertices = [vertex + lowered for vertex in vertices]
                options = {"sidewall_angle": shape.sidewall_angle, "material": shape.material}
                return meep.Prism(vertices, height, shape.axis, **options)
        return shape

    def material(self, material: Any) -> Any:
        """Return the material for the padded cell. Only a material function changes.

        It is wrapped so that a point in the padding takes the material by the user's wall.
        """
        if not callable(material):
            return material
        inside = self._into_cell()

        def continued(point: Any) -> Any:
            return material(inside(point))

        vars(continued).update(
            {name: getattr(material, name, False) for name in ("eps", "do_averaging")}
        )
        return continued

    def _into_cell(self) -> Callable[[Any], Any]:
        """Return a function that moves a point from the padding into the user's cell.

        It moves by whole pixels, so that it keeps its place on the Yee grid.
        """
        meep, pixel = import_module("meep"), 1 / self.cell.resolution
        limits = [
            (
                axis.coordinate,
                axis.low + 0.75 * pixel if pads[int(axis.is_flipped)] > 0 else -math.inf,
                axis.low + (axis.pixels - 0.75) * pixel
                if pads[1 - axis.is_flipped] > 0
                else math.inf,
            )
            for axis, pads in zip(self.cell.axes, self.pads.tolist(), strict=True)
        ]

        def inside(point: Any) -> Any:
            place = [point.x, point.y, point.z]
            for index, low, high in limits:
                if place[index] < low:
                    place[index] += math.ceil((low - place[index]) / pixel) * pixel
                elif place[index] > high:
                    place[index] -= math.ceil((place[index] - high) / pixel) * pixel
            return meep.Vector3(*place)

        return inside

    def _has_repeatable_materials(self, settings: Any) -> bool:
        """Return whether the settings alone suffice to build the same materials again.

        They do not if a material is a file or an array, or a function whose answer changes between
        calls.
        """
        meep, cell = import_module("meep"), self.cell
        places = np.random.default_rng(0).uniform(size=(TRIAL_POINTS, len(cell.axes))) * cell.shape
        trials = [
            (settings.default_material, cell.point(x, settings.geometry_center)) for x in places
        ]
        trials += [(shape.material, shape.center) for shape in settings.geometry]
        for material, point in trials:
            if callable(material):
                first, second = (
                    getattr(x, "epsilon_diag", x) for x in (material(point), material(point))
                )
                if first != second:
                    return False
            elif not isinstance(material, meep.Medium | meep.MaterialGrid):
                return False
        return True

    def _permittivity_from(self, settings: Any, structure: Any) -> Callable[[Any], float]:
        """Return an `epsilon_func` that reads the permittivity from Meep's built `structure`.

        Each point of the Yee grid gets the value for the component of E that lies there.
        """
        meep, cell, inside = import_module("meep"), self.cell, self._into_cell()
        if not all(map(is_plain, listed_media(settings))) or meep.count_processors() > 1:
            raise CannotFit(
                "its materials come from a file or from random numbers, and cannot be continued"
            )
        axes = [axis for axis in cell.meep_axes if axis.pixels > 1 and len(cell.meep_axes) > 1]
        across = meep.P if settings.is_cylindrical else meep.Z if axes else meep.X

        def permittivity(point: Any) -> float:
            point = inside(point)
            halves = (round(2 * cell.resolution * (point[x.coordinate] - x.low)) for x in axes)
            direction = next(
                (x.direction for x, half in zip(axes, halves, strict=True) if half % 2), across
            )
            place = meep.py_v3_to_vec(settings.dimensions, point, settings.is_cylindrical)
            inverse = structure.get_chi1inv(
                meep.direction_component(meep.Ex, direction), direction, place
            )
            return 1 / inverse.real if inverse.real else -meep.inf

        vars(permittivity).update(eps=True, do_averaging=False)
        return permittivity

    def source(self, source: Any) -> Any:
        """Return the source for the padded cell.

        A line or plane of current that reached a wall is extended to the new wall. Any other
        source, such as a mode or a beam, is returned as it is.
        """
        meep, cell = import_module("meep"), self.cell
        if type(source) is not meep.Source or source.amp_func_file or source.amp_data is not None:
            return source
        corners = cell.corners(source.center, source.size)
        is_wide = np.ptp(corners, axis=1, keepdims=True) > 2 * WALL_REACH
        moves = self.pads * is_wide * (cell.clearances(corners) <= WALL_REACH)
        if not moves.any():
            return source
        moved = copy.copy(source)
        moved.center, moved.size = cell.box(corners + moves * [-1, 1], source.center, source.size)
        if source.amp_func:
            moved.amp_func = lambda offset: source.amp_func(offset + moved.center - source.center)
        return moved
