"""Read a problem from gprMax's grid, once that is built."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from importlib import import_module
from typing import Any

import numpy as np

from rkfd.adapters.changes import changes_through
from rkfd.adapters.seen import METAL, CannotFit, Seen
from rkfd.adapters.wavelets import wavelet_of
from rkfd.arrays import Array
from rkfd.cpml.profile import Recursion
from rkfd.cpml.staggered import TO_A_CONDUCTOR
from rkfd.fitting.settings import Settings
from rkfd.layered.survey import Places, points, region
from rkfd.media.medium import Medium
from rkfd.media.model import NodeValues, axis_names
from rkfd.physics.domain import SIDES, Side
from rkfd.physics.in_time.light import EPSILON_0, LIGHT_TE, pole_keys
from rkfd.problems.transient.pose import equation_for, pose
from rkfd.solvers.gprmax import GPRMAX

FACES = ("x0", "xmax"), ("y0", "ymax"), ("z0", "zmax")
POINT_SOURCES = (
    "hertziandipoles magneticdipoles voltagesources transmissionlines magneticfrillsources"
)
WIDE_SOURCES = "discreteplanewaves eigenmodesources"
OUTPUTS = "snapshots ntff_monitors eigenmodeports"  # that read the field over a region

# The number of the material in every cell, along our axes; and the values of each material.
Numbered = tuple[Array, list[tuple[Any, ...]]]


@dataclass(frozen=True, eq=False)
class WholeGrid:
    """The whole of it. Under MPI, that is put together from every rank's part."""

    grid: Any

    @cached_property
    def mode(self) -> str:
        return import_module("gprMax.config").get_model_config().mode

    @cached_property
    def axes(self) -> list[int]:
        """gprMax's, in our order. The last of its own points up, and ours down."""
        return [axis for axis in (2, 1, 0) if self.mode == "3D" or "xyz"[axis] != self.mode[-1]]

    @cached_property
    def sides(self) -> dict[str, str]:
        """Our name for each face."""
        names = (side for axis in axis_names(len(self.axes)) for side in SIDES[axis])
        faces = (x for axis in self.axes for x in FACES[axis][:: -1 if axis == self.axes[0] else 1])
        return dict(zip(faces, names, strict=True))

    def gathered(self, value: Any) -> list[Any]:
        comm = getattr(self.grid, "comm", None)
        return comm.allgather(value) if comm else [value]

    @cached_property
    def offset(self) -> Array:
        return np.asarray(getattr(self.grid, "lower_extent", np.zeros(3, int)))

    @cached_property
    def size(self) -> Array:
        return np.array(getattr(self.grid, "global_size", self.grid.size))

    @cached_property
    def slabs(self) -> dict[str, Any]:
        return {x.ID: x for x in self.grid.pmls["slabs"] if not getattr(x, "internal", False)}

    @cached_property
    def layers(self) -> dict[str, Recursion | str]:
        """Each face's own layer; or what kind it is, if a fitted one cannot take its place."""
        found = self.gathered({face: _own_layer(slab) for face, slab in self.slabs.items()})
        return {face: layer for part in found for face, layer in part.items()}

    @cached_property
    def widths(self) -> dict[str, int]:
        found = self.gathered({face: int(slab.thickness) for face, slab in self.slabs.items()})
        return dict.fromkeys(self.sides, 0) | {
            face: n for part in found for face, n in part.items()
        }

    @cached_property
    def first(self) -> Array:
        return np.array([self.widths.get(faces[0], 0) for faces in FACES])

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """Of the nodes between the layers."""
        return tuple(int(self.size[a]) + 1 - sum(map(self.widths.get, FACES[a])) for a in self.axes)  # type: ignore[arg-type]

    def nodes(self, places: Array) -> Array:
        nodes = (np.reshape(places, (-1, 3)) - self.first)[:, self.axes]
        nodes[:, 0] = self.shape[0] - 1 - nodes[:, 0]
        return nodes

    @cached_property
    def cells(self) -> Numbered:
        grid = self.grid
        own = np.array(grid.solid)
        own[
            (grid.ID[:3, :-1, :-1, :-1][self._edges] == 0).any(axis=0) & self._interior(own.shape)
        ] = 0
        return self._whole(own)

    @cached_property
    def corners(self) -> Numbered:
        """In TM mode: what E has at each cell's first corner. On an interface that is a mean, and
        at the mesh's highest frequencies such a row traps a wave that no cell shows."""
        return self._whole(self.grid.ID[self._edges[0], :-1, :-1, :-1])

    def _whole(self, own: Array) -> Numbered:
        grid = self.grid
        used = np.flatnonzero(np.bincount(own.ravel()))
        parts = self.gathered(
            (self.offset, own, {int(x): _values(grid.materials[x]) for x in used})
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
        """The components of E that there are. A plate or a wire is metal on these alone."""
        return [a for a in range(3) if (a in self.axes) != self.mode.startswith("2D TM")]

    def _interior(self, shape: tuple[int, ...]) -> Array:
        """The domain's own faces are metal too."""
        found = np.ones(shape, bool)
        for axis in range(3):
            if shape[axis] > 1:
                np.moveaxis(found, axis, 0)[0] = self.offset[axis] > 0
        return found


def _own_layer(slab: Any) -> Recursion | str:
    if slab.formulation != "HORIPML" or not slab.ERA.shape == slab.HRA.shape == (1, slab.thickness):
        return f"its PML is {slab.formulation} of order {len(slab.ERA)}, and not the default kind"
    direct, first, decay, second = (
        np.column_stack([getattr(slab, field + name)[0] for field in "EH"]).ravel().astype(float)
        for name in ("RA", "RB", "RE", "RF")
    )
    return Recursion(
        int(slab.thickness),
        TO_A_CONDUCTOR.positions(slab.thickness),
        direct,
        -first * second,
        decay,
    )


def _values(material: Any) -> tuple[Any, ...]:
    """Its permittivity, permeability, conductivity and poles, and what else it has."""
    if math.isinf(material.se):
        return METAL, 1.0, METAL, (), ""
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
    left_out = "is anisotropic" * bool(getattr(material, "directional_materials", None))
    left_out = left_out or "has magnetic loss" * bool(
        material.sm * 1e6 * EPSILON_0 > material.se and material.sm > 0
    )
    conductivity = material.se + getattr(material, "inclusive_conductivity", 0)
    return material.er, material.mr, conductivity, tuple(poles), left_out


def read(domain: WholeGrid) -> Seen:
    """Every rank calls it, and gets the same."""
    grid, layers = domain.grid, domain.layers
    rows, sources, directions, receivers, is_wide = _survey(domain)
    own = {
        domain.sides[face]: layer for face, layer in layers.items() if not isinstance(layer, str)
    }
    for kind in (layer for layer in layers.values() if isinstance(layer, str)):
        raise CannotFit(kind)
    if not layers:
        raise CannotFit("it has no PML")
    widths = np.reshape([domain.widths[face] for face in domain.sides], (-1, 2))
    (cells, kinds), (numbers, values) = domain.cells, _at_nodes(domain, widths)
    medium = Medium(domain.shape, {"material": NodeValues(numbers)}, _tables(values))
    polarization = {"2D TM": "te", "2D TE": "tm"}.get(domain.mode[:5], "")
    equation = equation_for(GPRMAX, medium.keys, len(domain.axes), "", polarization)
    symmetries = {face: str(getattr(x, "type", x)) for face, x in grid.symmetry_boundaries.items()}
    walls = {
        side: "open" if domain.widths[face] else equation.walls[symmetries.get(face, "pec")]
        for face, side in domain.sides.items()
    }
    for axis, end in np.ndindex(widths.shape):  # nothing reaches a layer inside metal
        if np.all(medium.at((*[slice(None)] * axis, -end))["permittivity"] == METAL):
            side = list(walls)[2 * axis + end]
            walls[side] = equation.walls["pec"]
            own.pop(side, None)
    low = np.array([int(first > 0) for first in widths[:, 0]])
    high = np.subtract(domain.shape, 1) - (widths[:, 1] > 0)
    cautions = _changes(domain, widths)
    if np.any((sources.nodes < low - 1) | (sources.nodes > high + 1)) and not is_wide:
        cautions.append("a source lies inside the PML, where no error can be told.")

    def inside(places: Places) -> Places:
        return replace(places, nodes=np.clip(places.nodes, low, high))

    problem = pose(
        GPRMAX,
        equation,
        medium,
        spacing=[float(grid.dl[axis]) for axis in domain.axes],
        step=float(grid.dt),
        source=wavelet_of(rows),
        settings=Settings(int(widths.max()), None),
        walls=walls,
        margin=max(min(2, (min(domain.shape) - 1) // 2), 1),
        sources=inside(sources),
        receivers=receivers and inside(receivers),
        directions=directions if equation.vector else (),
        cells={side: layer.n for side, layer in own.items()},
        is_running=True,
    )
    for side in problem.open_sides:
        for number in np.unique(cells[np.ix_(*_after_nodes(domain, widths))][side.face]):
            if kinds[number][-1]:
                raise CannotFit(f"a material on its {side.name} side {kinds[number][-1]}")

    def own_layer(side: Side, n: int) -> Recursion:
        return own[side.name]

    return Seen(problem, own_layer, cautions=tuple(cautions))


def _after_nodes(domain: WholeGrid, widths: Array) -> list[Array]:
    """On each axis, the cell after each node; and for the first, that of a layer before it."""
    where = [
        np.minimum(first + np.arange(n), size - 1)
        for first, n, size in zip(widths[:, 0], domain.shape, domain.size[domain.axes], strict=True)
    ]
    for part, first in zip(where, widths[:, 0], strict=True):
        part[0] -= first > 0
    return where


def _at_nodes(domain: WholeGrid, widths: Array) -> Numbered:
    """Those between the layers. The outermost have the material of a layer that lies beyond."""
    if not domain.mode.startswith("2D TM"):
        cells, values = domain.cells
        return cells[np.ix_(*_after_nodes(domain, widths))], values
    (corners, values), where = domain.corners, []
    for axis, (n, size) in enumerate(zip(domain.shape, corners.shape, strict=True)):
        nodes = widths[axis, 0] + np.arange(n)
        nodes[[0, -1]] += [-1, 1]
        # The domain's own faces are metal. On our first axis a cell's first corner is after it.
        where.append(np.clip(nodes, 1, size - 1) - (axis == 0))
    return corners[np.ix_(*where)], values


def _tables(values: list[tuple[Any, ...]]) -> dict[str, Array]:
    keys = "permittivity", "permeability", "conductivity"
    found = dict(zip(keys, np.array([x[:3] for x in values], float).T, strict=True))
    for index, names in enumerate(pole_keys(max(len(x[3]) for x in values))):
        terms = [x[3][index] if index < len(x[3]) else (0, 0, 0, 0) for x in values]
        found |= dict(zip(names, np.array(terms, float).T, strict=True))
    return {key: x for key, x in found.items() if key != "conductivity" or x.any()}


def _survey(domain: WholeGrid) -> tuple[Array, Places, tuple[int, ...], Places | None, bool]:
    """The wavelets, the sources and their axes, the receivers, and whether a source is wide."""
    grid, rows, axes, is_wide = domain.grid, [], set(), False
    places: list[Array] = []
    times = np.arange(grid.iterations) * grid.dt  # a mode's pulse is known at these alone
    for kind in (*POINT_SOURCES.split(), *WIDE_SOURCES.split()):
        for source in getattr(grid, kind, ()):
            waveform = getattr(source, "waveform", None) or next(
                (x for x in grid.waveforms if source.waveformID == x.ID), None
            )
            samples = (
                source.waveformvalues_halfdt
                if source.waveformvalues_halfdt is not None
                else source.waveformvalues_wholedt
            )
            if np.ndim(samples) != 1 or len(samples) < grid.iterations:
                samples = (
                    [waveform.calculate_value(time, grid.dt) for time in times]
                    if waveform
                    else 0 * times
                )
            if np.any(samples):
                rows.append(np.asarray(samples, float)[: grid.iterations])
                is_wide |= kind in WIDE_SOURCES
                places += (
                    _corners(domain, source)
                    if kind in WIDE_SOURCES
                    else [source.coord + domain.offset]
                )
                is_electric = kind not in WIDE_SOURCES and not kind.startswith("magnetic")
                axes |= {"xyz".index(source.polarisation)} if is_electric else {0, 1, 2}
    receivers = [x.coord + domain.offset for x in grid.rxs]
    everywhere = any(getattr(grid, name, None) for name in OUTPUTS.split())
    parts = domain.gathered((rows, places, receivers, list(axes), [is_wide], [everywhere]))
    rows, places, receivers, used, wide, regions = (
        [x for part in column for x in part] for column in zip(*parts, strict=True)
    )
    if not rows:
        raise CannotFit("it has no source outside its subgrids, so its frequencies are not known")
    sources = points(domain.nodes(np.array(places)))
    return (
        np.array(rows),
        region(sources.first, sources.last) if any(wide) else sources,
        tuple(sorted(domain.axes.index(axis) for axis in set(used) & set(domain.axes))),
        points(domain.nodes(np.array(receivers))) if receivers and not any(regions) else None,
        any(wide),
    )


def _corners(domain: WholeGrid, source: Any) -> list[Array]:
    """Of a plane wave's box, or of a mode's port."""
    if getattr(source, "corners", None) is not None:
        return list(np.reshape(source.corners, (2, 3)))
    corners = np.zeros((2, 3), int)
    corners[:, source.normal_axis] = source.plane_index
    corners[:, list(source.transverse_axes)] = source.transverse_start, source.transverse_stop
    return list(corners + domain.offset)


def _changes(domain: WholeGrid, widths: Array) -> list[str]:
    cells, marks = domain.cells[0], np.log(LIGHT_TE.speeds(_tables(domain.cells[1]))[0])
    return changes_through(
        {
            face: marks[np.moveaxis(cells, axis, 0)[:: -1 if end else 1][: widths[axis, end]]]
            for face, (axis, end) in zip(domain.sides, np.ndindex(widths.shape), strict=True)
            if widths[axis, end]
        }
    )
