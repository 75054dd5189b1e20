"""The field of each mode in media that vary with depth, elastic layers and shells, by thin cells.

The solutions that the medium below allows are carried up to the cut: one in a fluid, and two in a
solid, which are kept orthonormal (Godunov, 1961). At each distance that is asked for, their value
of u is set aside as a further row. Later changes of basis act on those rows too, so that one pass
upwards gives the whole field.

A fluid's state is (w, u), with w = −u′/ρ. A solid's is (w, u, V, S): u is minus the normal stress
along x, which is a fluid's pressure, and w is minus the displacement along x, times ω². V and S are
the potentials, across the guide, of the transverse displacement and of the shear stress.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from rkfd.arrays import Array
from rkfd.exteriors.layer_field import FADED
from rkfd.exteriors.propagator import (
    CELL_COST,
    CHUNK,
    FLAT,
    Shell,
    Varying,
    bands,
    largest_square,
    thin_cells,
    transfers,
)
from rkfd.exteriors.recurrence import check_work
from rkfd.media.gradient import Gradient

RESCALED_EVERY = 16  # a fluid's state is rescaled after this many cells, against overflow


class Solutions(NamedTuple):
    """The solutions that are allowed at one depth, for each mode."""

    states: Array  # 2 × 1 × modes in a fluid, and 4 × 2 × modes in a solid
    deeper: Array  # their u at each of the distances below: distances × (1 or 2) × modes


@dataclass(frozen=True, eq=False)
class UniformLayers:
    """Layers between ascending `edges`, with the k², density and k_s² of each."""

    edges: Array
    squares: Array
    densities: Array
    shear: Array

    def at(self, depths: Array) -> tuple[Array, Array, Array]:
        """Return k², the density and k_s² at each depth. k_s² is 0 in a fluid."""
        index = np.searchsorted(self.edges[1:-1], depths, "right")
        return self.squares[index], self.densities[index], self.shear[index]

    def inverse_qs(self, depths: Array) -> list[Array]:
        """Return no arrays, since Q does not vary inside a uniform layer."""
        return []


class _Stretch(NamedTuple):
    """A run of thin cells, all fluid or all solid, from the deepest upwards."""

    matrices: Array  # cells × rows × columns × powers of t/reach
    is_wanted: Array  # whether the field is asked for on each cell's lower edge
    units: Array | None  # in a solid, the usual size of each part of the state; None in a fluid


def marched_ratios(
    media: list[Gradient | UniformLayers],
    below: Callable[[Array, Array], Solutions],
    points: Array,
    shift: complex,
    x: Array,
    shell: Shell = FLAT,
) -> Array:
    """Return u(x)/u(0) as len(x) × len(points), at ascending, positive distances x.

    `media` lie one under the other, from the cut down. `below(points, distances)` gives the
    solutions where they end, with u at those distances further on. `shift` is k_inf².
    """
    edges = [_edges_of(medium) for medium in media]
    bottom, t = float(edges[-1][-1]), points + shift + 0j
    x = np.where(np.abs(x - bottom) <= 1e-12 * bottom, bottom, x)
    largest = max(*map(_largest_square, media), bottom**-2.0)
    ratios = np.zeros((len(x), len(points)), complex)
    for modes, reach, depth in bands(t, largest, bottom, shell, FADED):
        if depth < min(x[0], bottom):
            continue
        stretches = [
            stretch
            for medium, boundaries in zip(media[::-1], edges[::-1], strict=True)
            if boundaries[0] < depth
            for stretch in _stretches(medium, shell, reach, np.minimum(boundaries, depth), x)
        ]
        check_work(
            CELL_COST * len(modes) * sum(stretch.matrices[:, :, 0, 0].size for stretch in stretches)
        )
        for first in range(0, len(modes), CHUNK):
            at = modes[first : first + CHUNK]
            if depth == bottom:
                start = below(points[at] + 0j, x[x > bottom] - bottom)
            else:  # these modes have faded, so any start will do
                start = fluid_solutions(np.zeros(len(at)), 1, np.empty((0, len(at))))
            field = _march(stretches, t[at] / reach, start)
            ratios[: len(field), at] = field
    return ratios


def fluid_solutions(flux: Array | float, field: Array | float, deeper: Array) -> Solutions:
    """Return a fluid's `Solutions`, from its flux w = −u′/ρ and its field u for each mode.

    `deeper` has u at the wanted distances further down, as distances × modes.
    """
    states = np.empty((2, 1, deeper.shape[1]), complex)
    states[0], states[1] = flux, field
    return Solutions(states, deeper[:, None] + 0j)


def _edges_of(medium: Gradient | UniformLayers) -> Array:
    """Return the ascending depths that divide a medium into smooth pieces, its ends included."""
    if isinstance(medium, Gradient):
        return medium.profile.with_rows(np.array([0, medium.bottom]))
    return medium.edges


def _largest_square(medium: Gradient | UniformLayers) -> float:
    """Return the largest |k²| of any wave in the medium, shear waves included."""
    if isinstance(medium, Gradient):
        return largest_square(medium)
    return float(np.abs([medium.squares, medium.shear]).max())


def _stretches(
    medium: Varying, shell: Shell, reach: float, edges: Array, x: Array
) -> list[_Stretch]:
    """Cut the medium between `edges` into runs of thin cells with their transfer matrices.

    The runs go from the deepest upwards, and hold for eigenvalues with |t| ≤ reach. Each distance
    in `x` at which the field is wanted becomes the edge of a cell.
    """
    edges = np.union1d(edges, x[(x > edges[0]) & (x < edges[-1])])
    system, stretches = partial(_solid_system, reach=reach), []
    for cells, is_solid, size in thin_cells(medium, shell, reach, edges):
        matrices = transfers(medium, shell, reach, cells, size, system if is_solid else None)
        units = system(*medium.at(cells[None, :2].mean(1, keepdims=True)))[2] if is_solid else None
        stretches.append(_Stretch(matrices, np.isin(cells[:-1], x), units))
    return stretches


def _solid_system(
    squares: Array, density: Array, shear: Array, reach: float
) -> tuple[Array, Array, Array]:
    """Return A and B of a solid's y′ = (A + t·B)·y, and the usual size of each part of y.

    y is (w, u, V, S), and the derivative is upwards. The inputs are k_p², the density and k_s², as
    cells × stages, and `reach` bounds |t|. A and B have two more axes of 4, and the sizes are
    cells × 4. These are the P–SV equations of Aki and Richards (2002), section 7.2, with the moduli
    over ω².
    """
    A, B = np.zeros((2, *squares.shape, 4, 4), complex)
    coupling = 1 - 2 * squares / shear  # λ/(λ + 2μ)
    A[..., 0, 1], B[..., 0, 2] = -squares / density, coupling
    A[..., 1, 0], B[..., 1, 3] = density, 1
    A[..., 2, 0], A[..., 2, 3] = -1, -shear / density
    A[..., 3, 1], A[..., 3, 2] = -coupling, density
    B[..., 3, 2] = -4 * density * (shear - squares) / shear**2
    modulus, rate = np.abs(density / shear)[:, :1], reach**0.5
    return A, B, modulus ** [0, 1, 0, 1] * rate ** np.array([0, 1, -1, 0])


def _march(stretches: list[_Stretch], shares: Array, solutions: Solutions) -> Array:
    """Carry `solutions` up through the stretches, and return u/u(0) as wanted distances × modes.

    `shares` is t/reach for each mode. The rows of the result run from the cut downwards.
    """
    most = max(stretch.matrices.shape[-1] for stretch in stretches)
    powers = np.vander(shares, most, increasing=True).T.copy()
    for stretch in stretches:
        states, deeper = _in_fluid(solutions) if stretch.units is None else _in_solid(solutions)
        size, terms = stretch.matrices.shape[-2:]
        for index, polynomials in enumerate(stretch.matrices):
            if stretch.is_wanted[index]:
                deeper = np.concatenate([states[1:2], deeper])
            matrix = (polynomials.reshape(-1, terms) @ powers[:terms]).reshape(size, size, 1, -1)
            states = (matrix * states).sum(axis=1)
            if stretch.units is not None:
                _orthonormalise(states, deeper, stretch.units[0])
            elif index % RESCALED_EVERY == 0:
                scale = 1 / np.abs(states).sum(axis=0)
                states, deeper = states * scale, deeper * scale
        solutions = Solutions(states, deeper)
    states, deeper = _in_fluid(solutions)
    return deeper[:, 0] / states[1, 0]


def _in_fluid(solutions: Solutions) -> Solutions:
    """Return the solutions as a fluid's, for crossing from a solid up into a fluid.

    A solid's two solutions become the one combination that has no shear stress. A fluid's are
    returned unchanged.
    """
    states, deeper = solutions
    if len(states) == 2:
        return solutions
    weights = np.array([states[3, 1], -states[3, 0]])
    return Solutions(*((part * weights).sum(1, keepdims=True) for part in (states[:2], deeper)))


def _in_solid(solutions: Solutions) -> Solutions:
    """Return the solutions as a solid's, for crossing from a fluid up into a solid.

    The fluid's one solution gains a second, in which the solid slips and nothing below moves. A
    solid's are returned unchanged.
    """
    states, deeper = solutions
    if len(states) == 4:
        return solutions
    states = np.pad(states, ((0, 2), (0, 1), (0, 0)))
    states[2, 1] = 1
    return Solutions(states, np.pad(deeper, ((0, 0), (0, 1), (0, 0))))


def _orthonormalise(states: Array, deeper: Array, units: Array) -> None:
    """Orthonormalise a solid's two solutions in place, by Gram–Schmidt, for each mode.

    `states` is 4 × 2 × modes, and the inner product divides its four parts by `units`. `deeper`,
    which is distances × 2 × modes, gets the same change of basis.
    """
    weights = units[:, None] ** -2.0
    for column in (0, 1):
        if column:
            overlap = (weights * states[:, 0].conj() * states[:, 1]).sum(axis=0)
            states[:, 1] -= overlap * states[:, 0]
            deeper[:, 1] -= overlap * deeper[:, 0]
        scale = (weights * np.abs(states[:, column]) ** 2).sum(axis=0) ** -0.5
        states[:, column] *= scale
        deeper[:, column] *= scale
