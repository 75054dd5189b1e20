"""The direct and the reflected field of one source in a layered model, mode by mode.

At depth j the reflected field is Σ_m shape_m · g_m(j) · flux_m · g_m(j_source) · R(λ_m), where g is
the field of a unit source on the side, and R is the PML's reflection coefficient.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rkfd.arrays import Array
from rkfd.cpml.reflection import FAR
from rkfd.layered.depth import green, offsets
from rkfd.layered.face import FaceModes, line_modes, plane_modes
from rkfd.layered.krylov import adjoint
from rkfd.layered.line import NORMAL, STEEPEST, STRESSES, point_force
from rkfd.layered.model import LayeredModel
from rkfd.layered.shifts import line_shifts, side_shifts
from rkfd.layered.sources import SideSource, SideSurvey
from rkfd.stencils import decay_of

CHUNK = 1e5  # frequencies × nodes × sources that are solved together, which bounds the memory
# Below this wave number, in radians per cell, the field of charges is treated as static. The key is
# whether the side is a plane.
STATIC = {False: 0.006, True: 0.015}
# The norm of an electric dipole's field leaves out this many rows on each side of it.
OWN_NEAR_FIELD = 2


class Norms(NamedTuple):
    """The field norms of a source at several depths, as one set of receivers records them.

    The squared norm of the reflected field is Σ vᴴ·gram·v over the `grams`, where v is `strengths`
    times the PML's reflection coefficient for each mode.
    """

    squares: Array  # γ² of each mode: frequencies × modes
    grams: dict[int, Array]  # by the receivers' depth, up to FAR: frequencies × modes × modes
    strengths: Array  # frequencies × depths × modes
    converted: Array  # the same for the waves that a change of material by the side sends out
    direct: Array  # the squared norm of the field without reflections: frequencies × depths


class Response:
    """The propagation of one source's modes through the rows of the model.

    `way` is the source's direction, as `line.py` numbers it. The fields have the shape
    (frequencies, depths, modes), and a list of them has one entry for each recorded component.
    """

    def __init__(
        self, model: LayeredModel, survey: SideSurvey, way: int, modes: FaceModes, s: Array
    ) -> None:
        stencil, squares = model.scene.stencil, modes.squares
        self._model, self._survey, self._way, self._s = model, survey, way, s
        self._components = modes.components
        self._is_vector = bool(model.scene.components)
        self._is_steep = (np.abs(squares) > STEEPEST) | (squares.real > stencil.steepest)
        self._squares = np.where(self._is_steep, 1, squares)
        self._roots = np.where(self._is_steep, squares, stencil.slowest_root(self._squares))
        self._decay = decay_of(self._roots)
        offset = offsets(model.scene, model.side, model.profile, s)
        self._green = green(model.profile, offset, self._roots, (s**2).imag * model.least_slowness)
        self._from_side = self._green.field(0)

    def norms(
        self, sources: tuple[int, ...], conversion: int | None, factors: Array
    ) -> list[Norms]:
        """Return the norms for a source at the depths `sources`, for each of the survey's gathers.

        `conversion` is the model's `conversion_depth`. The field at each frequency is multiplied by
        its entry in `factors`.
        """
        # A vector field is a velocity and a scalar one a pressure, so a source or a receiver of the
        # other kind has an integral in time.
        ways = self._way, self._survey.rows.ways[0]
        integrals = sum((way in STRESSES) == self._is_vector for way in ways)
        factors = (factors / np.abs(self._s) ** integrals)[:, None]
        strengths = self._strengths(np.array(sources)) * factors[..., None]
        converted = strengths * self._converted(conversion)[:, None]
        fields = [self._direct(source) for source in sources]
        norms = []
        for depths, columns in self._survey.gathers:
            seen = [component.seen[:, columns] for component in self._components]
            if not self._survey.rows.are_points:
                seen = [adjoint(shapes) @ shapes for shapes in seen]
            reflected = self._reflected(depths)
            grams = {x: self._gram(seen, reflected, kept) for x, kept in _readers(depths).items()}
            direct = [self._norm(seen, *pair, depths) for pair in zip(fields, sources, strict=True)]
            norms.append(
                Norms(self._squares, grams, strengths, converted, np.transpose(direct) * factors**2)
            )
        return norms

    def _strengths(self, depths: Array) -> Array:
        """Return the amplitude with which each mode reaches the side, from each source depth."""
        is_normal = self._way == NORMAL
        field = self._slope(self._from_side, depths) if is_normal else self._from_side[:, depths]
        return field * ((1 / self._decay - self._decay) * ~self._is_steep)[:, None]

    def _converted(self, depth: int | None) -> Array:
        """Return the fraction of each wave that the material contrast in this row scatters.

        It is the Born approximation for the outward and the return path together.
        """
        if depth is None:
            return np.zeros(self._roots.shape)
        slowness, jump = self._model.profile.changes[:, depth]
        # A change in k² of more than 2, such as a metal's, scatters no more.
        contrast = np.minimum(np.abs(self._s[:, None]) ** 2 * slowness, 2)
        contrast = contrast + np.abs(self._roots) ** 0.5 * jump
        return 2 * contrast * np.abs(self._from_side[:, depth] * self._decay**depth)

    def _reflected(self, depths: Array) -> list[Array]:
        """Return each recorded component of a reflected wave at these depths."""
        divisor = self._roots[:, None] if self._is_vector and self._way == NORMAL else 1
        return [
            self._slope(self._from_side, depths) / divisor
            if component.is_normal
            else self._from_side[:, depths]
            for component in self._components
        ]

    def _direct(self, source: int) -> Array:
        """The field in every row, without reflections, of the source at this depth."""
        field = self._green.field(source)
        if self._way == NORMAL and not self._is_vector:  # a dipole
            other = source + 1 + 2 * self._survey.stagger
            other = other if 0 <= other < len(self._model.profile.slowness) else 2 * source - other
            return (field - self._green.field(other)) * (other - source)
        return field

    def _norm(self, seen: list[Array], field: Array, source: int, depths: Array) -> Array:
        """The squared norm of a direct field at the receivers, for each frequency."""
        if self._model.scene.equation.has_charges and not self._survey.rows.are_points:
            depths = _apart(depths, source, *self._model.compartment(source))
        profiles = [
            self._slope(field, depths) if component.is_odd else field[:, depths]
            for component in self._components
        ]
        return np.abs(self._gram(seen, profiles, slice(None)).sum(axis=(1, 2)))

    def _gram(self, seen: list[Array], profiles: list[Array], kept: Array | slice) -> Array:
        """The inner products of the modes' fields, over the receivers at the `kept` depths.

        For each component, `seen` has the modes' shapes at a list of receivers. For a region it has
        the inner products of those shapes along the side.
        """
        total = np.zeros((*self._roots.shape, self._roots.shape[1]), complex)
        for shapes, profile in zip(seen, profiles, strict=True):
            if self._survey.rows.are_points:
                traces = profile[:, kept] * shapes[:, kept]
                total += adjoint(traces) @ traces
            else:
                total += adjoint(profile[:, kept]) @ profile[:, kept] * shapes
        return total

    def _slope(self, field: Array, depths: Array) -> Array:
        """Return the field's difference along the normal at these depths.

        It is staggered by half a cell, as a vector's component along an axis is.
        """
        depths = np.maximum(depths + self._survey.stagger, 0)
        return field[:, depths] - field[:, depths + 1]


def laplace_variables(model: LayeredModel, omega: Array, is_plane: bool) -> tuple[Array, Array]:
    """Return the Laplace variable s at these frequencies, and the factors for `Response.norms`.

    `omega` is in radians per step, and s includes the band's damping. At the lowest frequencies a
    dipole's modes would be lost in rounding. Its field is static there and grows like 1/s², so it
    is computed at a larger s and rescaled by the factors.
    """
    s = 2 * np.sinh((1j * omega + model.band.damping) / 2)
    least = STATIC[is_plane] * model.speeds[1] if model.scene.equation.has_charges else 0
    lift = np.maximum(least / np.abs(s), 1)
    return s * lift, lift**2


def survey_norms(
    model: LayeredModel, survey: SideSurvey, omega: Array, conversion: int | None
) -> list[tuple[SideSource, int, Norms]]:
    """Return (source, direction, norms) for each source, direction and gather of the survey."""
    longest = max(len(model.profile.slowness), *(model.scene.shape[a] for a in model.axes))
    size = len(omega) * max(longest * len(survey.sources) * len(survey.ways), 3000 * model.is_plane)
    chunks = []
    for part in np.array_split(omega, min(math.ceil(size / CHUNK), len(omega))):
        s, factors = laplace_variables(model, part, model.is_plane)
        chunks.append(
            [
                (source, way, norms)
                for source, way, modes in _modes(model, survey, s)
                for norms in Response(model, survey, way, modes, s).norms(
                    source.depths, conversion, factors
                )
            ]
        )
    return [
        (source, way, joined([chunk[index][2] for chunk in chunks]))
        for index, (source, way, _) in enumerate(chunks[0])
    ]


def joined(parts: list[Norms]) -> Norms:
    """Concatenate the norms of several chunks of frequencies, padded to one number of modes."""
    count = max(part.squares.shape[1] for part in parts)

    def whole(arrays: list[Array], axes: int, fill: float = 0) -> Array:
        widths = [[(0, 0)] * (x.ndim - axes) + [(0, count - x.shape[-1])] * axes for x in arrays]
        pairs = zip(arrays, widths, strict=True)
        return np.concatenate([np.pad(x, width, constant_values=fill) for x, width in pairs])

    return Norms(
        whole([part.squares for part in parts], 1, 1),
        {reader: whole([part.grams[reader] for part in parts], 2) for reader in parts[0].grams},
        whole([part.strengths for part in parts], 1),
        whole([part.converted for part in parts], 1),
        np.concatenate([part.direct for part in parts]),
    )


def _modes(
    model: LayeredModel, survey: SideSurvey, s: Array
) -> Iterator[tuple[SideSource, int, FaceModes]]:
    shifts = side_shifts(model, s, model.is_plane)
    if not model.is_plane:
        shots = [(source, way) for source in survey.sources for way in survey.ways]
        forces = [point_force(way, source.nodes[0]) for source, way in shots]
        modes = line_modes(model.line(model.axes[0]), s, shifts, forces, survey.rows)
        yield from ((*shot, own) for shot, own in zip(shots, modes, strict=True))
        return
    along, both = model.scene.along(model.side), (line_shifts(model, s), shifts)
    for source in survey.sources:
        lines = [model.line(axis, source.nodes) for axis in model.axes]
        nodes = [source.nodes[along.index(axis)] for axis in model.axes]
        modes = plane_modes(lines, s, both, nodes, survey.ways, survey.rows)
        yield from ((source, way, own) for way, own in zip(survey.ways, modes, strict=True))


def _readers(depths: Array) -> dict[int, Array]:
    """Group the receivers by the depth at which their reflection coefficient is evaluated.

    The result maps that depth to a mask of `depths`. A wide stencil's spurious waves are counted
    only in the nearest row, and all other receivers count as FAR.
    """
    is_near = (depths == depths.min()) & (depths.min() < (FAR if np.ptp(depths) == 0 else 2))
    parts = {int(depths.min()): is_near} if is_near.any() else {}
    return parts if is_near.all() else parts | {FAR: ~is_near}


def _apart(depths: Array, source: int, first: int, last: int) -> Array:
    """Return those of `depths` that lie outside the near field of a dipole in the row `source`.

    The dipole's waves are confined to the rows from `first` to `last`. If none of the depths lies
    there, return the one such row that comes closest to being outside the near field.
    """
    apart = depths[np.abs(depths - source) > OWN_NEAR_FIELD]
    if np.any((first <= apart) & (apart <= last)):
        return apart
    beside = np.clip(source + (OWN_NEAR_FIELD + 1) * np.array([1, -1]), first, last)
    return beside[[np.argmax(np.abs(beside - source))]]
