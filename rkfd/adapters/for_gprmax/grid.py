"""gprMax's grid and its materials, in rkfd's order of axes, whose first points down."""

import math
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from rkfd.adapters.reading import METAL
from rkfd.arrays import Array
from rkfd.media.model import axis_names
from rkfd.physics.domain import SIDES
from rkfd.physics.in_time.light import EPSILON_0

FACES = ("x0", "xmax"), ("y0", "ymax"), ("z0", "zmax")
# By face: gprMax's axis, and 0 or 1 for its low or its high end.
AXIS_AND_END = {
    face: (axis, end) for axis, faces in enumerate(FACES) for end, face in enumerate(faces)
}


class GridMaterial(NamedTuple):
    """A material, in SI units."""

    permittivity: float  # relative, at high frequencies
    permeability: float
    conductivity: float
    poles: tuple[tuple[float, float, float, float], ...] = ()  # as `pole_keys` names them
    unsupported: str = ""  # a property that rkfd cannot fit, such as "is anisotropic"


# The number of the material in every cell, along rkfd's axes, and the list of those materials.
NumberedMaterials = tuple[Array, list[GridMaterial]]


@dataclass(frozen=True, eq=False)
class WholeGrid:
    """A model's main grid. Under MPI, it is put together from every rank's part."""

    grid: Any
    spared: frozenset[str] = frozenset()  # faces whose PML's first cell counts as the model's

    @cached_property
    def mode(self) -> str:
        """gprMax's name for the kind of model, such as "3D" or "2D TMz"."""
        return import_module("gprMax.config").get_model_config().mode

    @cached_property
    def axes(self) -> list[int]:
        """The indices of gprMax's axes, from 0 for x, that correspond to rkfd's axes in turn."""
        return [axis for axis in (2, 1, 0) if self.mode == "3D" or "xyz"[axis] != self.mode[-1]]

    @cached_property
    def sides(self) -> dict[str, str]:
        """rkfd's name for each of gprMax's faces, such as "left" for "x0"."""
        names = (side for axis in axis_names(len(self.axes)) for side in SIDES[axis])
        faces = (x for axis in self.axes for x in FACES[axis][:: -1 if axis == self.axes[0] else 1])
        return dict(zip(faces, names, strict=True))

    def gathered(self, value: Any) -> list[Any]:
        """Return a list of every MPI rank's `value`. Without MPI it has just this one."""
        comm = getattr(self.grid, "comm", None)
        return comm.allgather(value) if comm else [value]

    @cached_property
    def offset(self) -> Array:
        """The index of this rank's first cell in the whole grid, along x, y and z."""
        return np.asarray(getattr(self.grid, "lower_extent", np.zeros(3, int)))

    @cached_property
    def size(self) -> Array:
        return np.array(getattr(self.grid, "global_size", self.grid.size))

    @cached_property
    def slabs(self) -> dict[str, Any]:
        """gprMax's PML objects on the faces of this rank's part of the domain, by face."""
        return {x.ID: x for x in self.grid.pmls["slabs"] if not getattr(x, "internal", False)}

    @cached_property
    def widths(self) -> dict[str, int]:
        """The cells of PML, by face."""
        parts = self.gathered({face: int(slab.thickness) for face, slab in self.slabs.items()})
        return dict.fromkeys(AXIS_AND_END, 0) | {
            face: n - (face in self.spared) for part in parts for face, n in part.items()
        }

    @cached_property
    def first(self) -> Array:
        """gprMax's indices of the first node between the PMLs, along x, y and z."""
        return np.array([self.widths[low] for low, _ in FACES])

    @cached_property
    def last(self) -> Array:
        return self.size - [self.widths[high] for _, high in FACES]

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The number of nodes between the PMLs, along each of rkfd's axes."""
        return tuple((self.last + 1 - self.first)[self.axes].tolist())

    def nodes(self, places: Array) -> Array:
        """Convert gprMax's indices, of shape (points, 3), to nodes of shape (points, rkfd's axes).

        The nodes count from the first one between the PMLs.
        """
        nodes = (np.reshape(places, (-1, 3)) - self.first)[:, self.axes]
        nodes[:, 0] = self.shape[0] - 1 - nodes[:, 0]
        return nodes

    @cached_property
    def cells(self) -> NumberedMaterials:
        """The material of each cell, which is metal if a plate or a wire lies on its edges."""
        grid = self.grid
        own = np.array(grid.solid)
        own[
            (grid.ID[:3, :-1, :-1, :-1][self._edges] == 0).any(axis=0) & self._interior(own.shape)
        ] = 0
        return self._whole(own)

    @cached_property
    def corners(self) -> NumberedMaterials:
        """The material of E at the first corner of each cell, for a model in TM mode.

        On an interface it is the mean of two materials. At the mesh's highest frequencies, such a
        row traps a wave that the cells' materials do not show.
        """
        return self._whole(self.grid.ID[self._edges[0], :-1, :-1, :-1])

    def _whole(self, own: Array) -> NumberedMaterials:
        """Join the ranks' material numbers into one array for the whole domain, along rkfd's axes.

        `own` has this rank's numbers along x, y and z. Equal materials get one number.
        """
        grid = self.grid
        used = np.flatnonzero(np.bincount(own.ravel()))
        parts = self.gathered(
            (self.offset, own, {int(x): _grid_material(grid.materials[x]) for x in used})
        )
        values = list(dict.fromkeys(x for *_, table in parts for x in table.values()))
        whole = np.zeros(self.size, np.min_scalar_type(len(values)))
        for offset, numbers, table in parts[::-1]:  # a rank's first cells are its neighbour's
            renumbered = np.zeros(max(table) + 1, whole.dtype)
            renumbered[list(table)] = [values.index(x) for x in table.values()]
            whole[tuple(map(slice, offset, offset + numbers.shape))] = renumbered[
                numbers[tuple(map(slice, self.size - offset))]
            ]
        flat = [a for a in range(3) if a not in self.axes]
        whole = whole.transpose(*self.axes, *flat)[::-1]
        return whole[..., 0] if flat else whole, values

    @property
    def _edges(self) -> list[int]:
        """The axes along which the model has a component of E, which a wire makes metal."""
        return [a for a in range(3) if (a in self.axes) != self.mode.startswith("2D TM")]

    def _interior(self, shape: tuple[int, ...]) -> Array:
        """Return a mask of this shape that leaves out the cells on the domain's own low faces.

        gprMax makes the edges on those faces metal, although no plate lies there.
        """
        is_inside = np.ones(shape, bool)
        for axis in range(3):
            if shape[axis] > 1:
                np.moveaxis(is_inside, axis, 0)[0] = self.offset[axis] > 0
        return is_inside


def is_on_nodes(component: int, axis: int) -> bool:
    """Return whether a component lies on the nodes of an axis, and not half way between them.

    `component` is 0 to 5 for Ex, Ey, Ez, Hx, Hy and Hz, and `axis` is 0 to 2 for x, y and z.
    """
    return (component % 3 == axis) == (component >= 3)


def _grid_material(material: Any) -> GridMaterial:
    """Convert one of gprMax's materials, with any Debye, Lorentz or Drude poles."""
    if math.isinf(material.se):
        return GridMaterial(METAL, 1.0, METAL)
    poles, count = [], getattr(material, "poles", 0)
    for weight, rate in zip(
        getattr(material, "inclusive_w", ()), getattr(material, "inclusive_q", ()), strict=True
    ):
        poles.append((-(weight * np.conj(rate)).real, weight.real, -2 * rate.real, abs(rate) ** 2))
    for index in range(0 if poles else count):
        time = material.tau[index]
        if "debye" in material.type:
            poles.append((0, material.deltaer[index] / time, 1 / time, 0))
        elif "lorentz" in material.type:
            square = (2 * math.pi * time) ** 2
            poles.append((material.deltaer[index] * square, 0, 2 * material.alpha[index], square))
        else:
            poles.append(((2 * math.pi * time) ** 2, 0, material.alpha[index], 0))
    unsupported = ""
    if getattr(material, "directional_materials", None):
        unsupported = "is anisotropic"
    elif material.sm > 0 and material.sm * 1e6 * EPSILON_0 > material.se:
        unsupported = "has magnetic loss"
    conductivity = material.se + getattr(material, "inclusive_conductivity", 0)
    return GridMaterial(material.er, material.mr, conductivity, tuple(poles), unsupported)
