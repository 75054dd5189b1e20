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
from rkfd.layered.depth import green, row_offsets
from rkfd.layered.face import FaceModes, line_modes, plane_modes
from rkfd.layered.krylov import adjoint
from rkfd.layered.line import NORMAL, STRESSES, point_force
from rkfd.layered.model import LayeredModel
from rkfd.layered.modes import STEEPEST_MODE
from rkfd.layered.shifts import line_shifts, side_shifts
from rkfd.layered.sources import SideSource, SideSurvey
from rkfd.stencils import decay_of

CHUNK = 1e5  # frequencies × nodes × sources that are solved together, which bounds the memory
# Below this wave number, in radians per cell, the field of charges is treated as static. The key is
# whether the side is a plane.
STATIC = {False: 0.006, True: 0.015}
# The norm of an electric dipole's field leaves out this many rows on each side of it.
NEAR_FIELD_CELLS = 2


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

    `direction` is the source's direction code, from `line.py`. The fields have the shape
    (frequencies, depths, modes), and a list of them has one entry for each recorded component.
    """

    def __init__(
        self, model: LayeredModel, survey: SideSurvey, direction: int, modes: FaceModes, s: Array
    ) -> None:
        stencil, squares = model.scene.stencil, modes.squares
        self._model, self._survey, self._way, self._s = model, survey, direction, s
        self._components = modes.components
        self._is_vector = bool(model.scene.components)
        self._is_steep = (np.abs(squares) > STEEPEST_MODE) | (squares.real > stencil.steepest)
        self._squares = np.where(self._is_steep, 1, squares)
        self._roots = np.where(self._is_steep, squares, stencil.slowest_root(self._squares))
        self._decay = decay_of(self._roots)
        offset = row_offsets(model.scene, model.side, model.profile, s)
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
        directions = self._way, self._survey.rows.directions[0]
        integrals = sum((direction in STRESSES) == self._is_vector for direction in directions)
        factors = (factors / np.abs(self._s) ** integrals)[:, None]
        strengths = self._strengths(np.array(sources)) * factors[..., None]
        converted = strengths * self._converted(conversion)[:, None]
        fields = [self._direct(source) for source in sources]
        norms = []
        for depths, columns in self._survey.gathers:
            mode_shapes = [component.at_receivers[:, columns] for component in self._components]
            if not self._survey.rows.are_points:
                mode_shapes = [adjoint(shapes) @ shapes for shapes in mode_shapes]
            reflected = self._reflected(depths)
            grams = {
                x: self._gram(mode_shapes, reflected, kept)
                for x, kept in _receiver_groups(depths).items()
            }
            direct = [
                self._norm(mode_shapes, *pair, depths) for pair in zip(fields, sources, strict=True)
            ]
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
        """Return the field without reflections of a source in the row `source`.

        The shape is (frequencies, rows + 1, modes).
        """
        field = self._green.field(source)
        if self._way == NORMAL and not self._is_vector:  # a dipole
            other = source + 1 + 2 * self._survey.stagger
            other = other if 0 <= other < len(self._model.profile.slowness) else 2 * source - other
            return (field - self._green.field(other)) * (other - source)
        return field

    def _norm(self, mode_shapes: list[Array], field: Array, source: int, depths: Array) -> Array:
        """Return the squared norm of a direct field at the receivers, for each frequency.

        `source` is its source's row, and `depths` are the receivers'. `_gram` explains
        `mode_shapes`.
        """
        if self._model.scene.equation.has_charges and not self._survey.rows.are_points:
            depths = _outside_near_field(depths, source, *self._model.compartment(source))
        profiles = [
            self._slope(field, depths) if component.is_odd else field[:, depths]
            for component in self._components
        ]
        return np.abs(self._gram(mode_shapes, profiles, slice(None)).sum(axis=(1, 2)))

    def _gram(self, mode_shapes: list[Array], profiles: list[Array], kept: Array | slice) -> Array:
        """Return the inner products of the modes' fields over the receivers at the `kept` depths.

        The result has the shape (frequencies, modes, modes). For each component, `profiles` has the
        modes' dependence on depth, and `mode_shapes` their values along the side at a list of
        receivers. For a region it has the inner products of those values instead.
        """
        total = np.zeros((*self._roots.shape, self._roots.shape[1]), complex)
        for shapes, profile in zip(mode_shapes, profiles, strict=True):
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
    size = len(omega) * max(
        longest * len(survey.sources) * len(survey.directions), 3000 * model.is_plane
    )
    chunks = []
    for part in np.array_split(omega, min(math.ceil(size / CHUNK), len(omega))):
        s, factors = laplace_variables(model, part, model.is_plane)
        chunks.append(
            [
                (source, direction, norms)
                for source, direction, modes in _modes(model, survey, s)
                for norms in Response(model, survey, direction, modes, s).norms(
                    source.depths, conversion, factors
                )
            ]
        )
    return [
        (source, direction, _joined_norms([chunk[index][2] for chunk in chunks]))
        for index, (source, direction, _) in enumerate(chunks[0])
    ]


def _joined_norms(parts: list[Norms]) -> Norms:
    """Concatenate the norms of several chunks of frequencies, padded to one number of modes."""
    count = max(part.squares.shape[1] for part in parts)

    def whole(arrays: list[Array], axes: int, fill: float = 0) -> Array:
        """Pad the last `axes` axes of each array to the number of modes, and concatenate them."""
        widths = [[(0, 0)] * (x.ndim - axes) + [(0, count - x.shape[-1])] * axes for x in arrays]
        pairs = zip(arrays, widths, strict=True)
        return np.concatenate([np.pad(x, width, constant_values=fill) for x, width in pairs])

    return Norms(
        whole([part.squares for part in parts], 1, 1),
        {
            receiver: whole([part.grams[receiver] for part in parts], 2)
            for receiver in parts[0].grams
        },
        whole([part.strengths for part in parts], 1),
        whole([part.converted for part in parts], 1),
        np.concatenate([part.direct for part in parts]),
    )


def _modes(
    model: LayeredModel, survey: SideSurvey, s: Array
) -> Iterator[tuple[SideSource, int, FaceModes]]:
    """Yield (source, direction code, its modes) for each shot, at the Laplace variables `s`."""
    shifts = side_shifts(model, s, model.is_plane)
    if not model.is_plane:
        shots = [
            (source, direction) for source in survey.sources for direction in survey.directions
        ]
        forces = [point_force(direction, source.nodes[0]) for source, direction in shots]
        modes = line_modes(model.line(model.axes[0]), s, shifts, forces, survey.rows)
        yield from ((*shot, source_modes) for shot, source_modes in zip(shots, modes, strict=True))
        return
    along, both = model.scene.along(model.side), (line_shifts(model, s), shifts)
    for source in survey.sources:
        lines = [model.line(axis, source.nodes) for axis in model.axes]
        nodes = [source.nodes[along.index(axis)] for axis in model.axes]
        modes = plane_modes(lines, s, both, nodes, survey.directions, survey.rows)
        yield from (
            (source, direction, source_modes)
            for direction, source_modes in zip(survey.directions, modes, strict=True)
        )


def _receiver_groups(depths: Array) -> dict[int, Array]:
    """Group the receivers by the depth at which their reflection coefficient is evaluated.

    The result maps that depth to a mask of `depths`. A wide stencil's spurious waves are counted
    only in the nearest row, and all other receivers count as FAR.
    """
    is_near = (depths == depths.min()) & (depths.min() < (FAR if np.ptp(depths) == 0 else 2))
    parts = {int(depths.min()): is_near} if is_near.any() else {}
    return parts if is_near.all() else parts | {FAR: ~is_near}


def _outside_near_field(depths: Array, source: int, first: int, last: int) -> Array:
    """Return those of `depths` that lie outside the near field of a dipole in the row `source`.

    The dipole's waves are confined to the rows from `first` to `last`. If none of the depths lies
    there, return the one such row that comes closest to being outside the near field.
    """
    apart = depths[np.abs(depths - source) > NEAR_FIELD_CELLS]
    if np.any((first <= apart) & (apart <= last)):
        return apart
    candidates = np.clip(source + (NEAR_FIELD_CELLS + 1) * np.array([1, -1]), first, last)
    return candidates[[np.argmax(np.abs(candidates - source))]]
