"""A gprMax grid with its walls moved, and a run in which it surrounds a copy of the user's grid.

Plane waves, modes and subgrids hold the user's indices in many places. So they stay in a grid of
the user's size, whose outermost field is exchanged with the larger grid after each step.
"""

import copy
from collections.abc import Mapping, Sequence
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from rkfd.adapters.for_gprmax.grid import AXIS_AND_END, is_on_nodes
from rkfd.adapters.for_gprmax.layers import Coefficients, coefficients_of, set_coefficients
from rkfd.arrays import Array

FIELDS = "Ex", "Ey", "Ez", "Hx", "Hy", "Hz"


class FaceLayer(NamedTuple):
    """The PML of one face."""

    width: int
    has_users_kind: bool  # whether it has the user's formulation and `#pml_cfs`
    coefficients: Coefficients | None = None  # if None, gprMax computes them


def larger_grid(grid: Any, pads: Array, layers: Mapping[str, FaceLayer]) -> Any:
    """Return an empty grid with the same materials, whose walls lie `pads` cells further out.

    `pads` has the shape (3, 2), for gprMax's axes and their low and high ends, and may be negative.
    The outermost materials are continued outwards. `layers` gives the PML of each face.
    """
    larger = type(grid)()
    kept = (
        "dl dt iterations timewindow materials updatecoeffsE updatecoeffsH updatecoeffsdispersive"
    )
    kept += " maxpoles dispersivedtype symmetry_boundaries"
    vars(larger).update({name: x for name, x in vars(grid).items() if name in kept.split()})
    larger.size = grid.size + pads.sum(axis=1)

    def continued(array: Array, on_nodes: Sequence[bool]) -> Array:
        """Return an array of material numbers, padded or cut by `pads` with its outermost values.

        `on_nodes` says for each axis whether the values lie on nodes. Those on a wall that moves
        are metal, and are not continued.
        """
        for axis in np.flatnonzero(pads.any(axis=1)).tolist():
            indices = np.arange(array.shape[axis] + pads[axis].sum()) - pads[axis, 0]
            first = int(on_nodes[axis] and pads[axis, 0] != 0)
            last = grid.size[axis] - (pads[axis, 1] != 0 or not on_nodes[axis])
            array = array.take(np.clip(indices, first, last), axis)
        return array

    larger.solid = continued(grid.solid, [False] * 3)
    larger.ID = np.array(
        [continued(x, [is_on_nodes(i, axis) for axis in range(3)]) for i, x in enumerate(grid.ID)]
    )
    for face, layer in layers.items():
        slab = _new_slab(larger, grid, face, layer.width, layer)
        slab.calculate_update_coeffs(*larger._calculate_average_pml_material_properties(slab))
        set_coefficients(slab, layer.coefficients or {})
        larger.pmls["slabs"].append(slab)
    larger.pmls["thickness"] = dict.fromkeys(AXIS_AND_END, 0) | {
        x: y.width for x, y in layers.items()
    }
    larger._terminate_pmls_with_pec()
    larger._build_symmetry_boundaries()
    larger.reset_fields()
    return larger


def _new_slab(grid: Any, users: Any, face: str, width: int, layer: FaceLayer) -> Any:
    """Return a new PML of `width` cells for a face of `grid`, without its coefficients.

    It has the settings of the user's grid `users` if `layer` asks for that, and otherwise gprMax's
    default ones.
    """
    usual = {"formulation": "HORIPML", "cfs": [import_module("gprMax.pml").CFS()]}
    settings = grid.pmls
    grid.pmls = settings | {x: (users.pmls if layer.has_users_kind else usual)[x] for x in usual}
    slab = grid._construct_pml(face, width)
    grid.pmls = settings
    return slab


def move_in(grid: Any, larger: Any, kinds: Sequence[str], shift: Array) -> None:
    """Give the grid `larger` the sources and receivers of `grid`, moved by `shift` cells.

    `kinds` names gprMax's lists of them. They are changed in place, so `grid` must be a copy.
    """
    for kind in kinds:
        setattr(larger, kind, getattr(grid, kind))
        for device in getattr(grid, kind):
            device.coord = (device.coord + shift).astype(device.coord.dtype)


class Surroundings:
    """Step the larger grid along with a copy of the user's, and exchange their fields.

    `pads` and `layers` are as for `larger_grid`, and `updates` is gprMax's stepper for `larger`.
    The PMLs and walls of `grid` are changed to match.
    """

    def __init__(
        self, grid: Any, larger: Any, pads: Array, layers: Mapping[str, FaceLayer], updates: Any
    ) -> None:
        self._updates = updates
        self._magnetic: list[tuple[Array, Array]] = []  # views of the larger grid and of the user's
        self._electric: list[tuple[Array, Array]] = []
        users, grid.ID = copy.copy(grid), grid.ID.copy()
        grid.pmls = grid.pmls | {"slabs": [x for x in grid.pmls["slabs"] if x.internal]}
        for outer in larger.pmls["slabs"]:
            axis, end = AXIS_AND_END[outer.ID]
            inside = outer.thickness - pads[axis, end]  # its cells in the user's grid
            if inside > 0:
                slab = _new_slab(grid, users, outer.ID, int(inside), layers[outer.ID])
                set_coefficients(slab, coefficients_of(outer))
                grid.pmls["slabs"].append(slab)
            if pads[axis, end] < 0:
                _put_wall(
                    grid, axis, -pads[axis, 0] if end == 0 else grid.size[axis] + pads[axis, 1]
                )
            elif pads[axis, end] > 0:
                self._join(grid, larger, pads, axis, end)

    def _join(self, grid: Any, larger: Any, pads: Array, axis: int, end: int) -> None:
        """Note the planes of field values that the two grids exchange at one wall of the user's.

        The larger grid steps E on that wall, from the user's H half a cell inside it.
        """
        for component, name in enumerate(FIELDS):
            if component % 3 == axis:
                continue
            on_nodes = np.array([is_on_nodes(component, index) for index in range(3)])
            # H that is normal to another such wall is the larger grid's to step.
            cut = np.maximum(-pads, 0) + (pads > 0) * (on_nodes & (component >= 3))[:, None]
            own = list(map(slice, cut[:, 0], grid.size + on_nodes - cut[:, 1]))
            plane = end * (grid.size[axis] - (component >= 3))
            own[axis] = slice(plane, plane + 1)
            outer = [
                slice(x.start + pad, x.stop + pad) for x, pad in zip(own, pads[:, 0], strict=True)
            ]
            views = getattr(larger, name)[tuple(outer)], getattr(grid, name)[tuple(own)]
            (self._magnetic if component >= 3 else self._electric).append(views)

    def step(self) -> None:
        """Advance the larger grid by one time step. Call it after each step of the user's grid."""
        if not self._electric:
            return
        updates = self._updates
        updates.update_magnetic()
        updates.update_magnetic_pml()
        for outer, own in self._magnetic:
            outer[...] = own
        updates.update_electric_a()
        updates.update_symmetry_boundaries_electric()
        updates.update_electric_pml()
        updates.update_symmetry_boundaries_electric_b()
        updates.update_electric_b()
        for outer, own in self._electric:
            own[...] = outer


def _put_wall(grid: Any, axis: int, plane: int) -> None:
    """Make the plane of nodes with the index `plane` on this axis a perfect conductor."""
    metal = next(material.numID for material in grid.materials if material.ID == "pec")
    for component in {0, 1, 2} - {axis}:
        np.moveaxis(grid.ID[component], axis, 0)[plane] = metal
