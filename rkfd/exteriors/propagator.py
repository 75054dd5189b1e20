"""The field carried up through a medium that varies with depth, accurate to rounding.

Fluids, solids and shells all obey y′ = (A(z) + t·B(z))·y, with t the eigenvalue of T. Across a thin
cell the transfer matrix is an entire function of t, so it is kept as a short polynomial, whose
coefficients come from Gauss collocation. Each mode then costs one small product a cell.
"""

import math
from collections.abc import Callable, Iterator
from functools import cache, lru_cache, partial
from itertools import pairwise
from typing import Protocol

import numpy as np

from rkfd import limits
from rkfd.arrays import EPS, Array, real_if_possible
from rkfd.exceptions import InputError
from rkfd.exteriors.recurrence import DECAY, check_work
from rkfd.media.gradient import Gradient
from rkfd.media.layers import layer_starts, subdivided

# (vertical displacement, normal stress) in a fluid; the five minors of `solid` in a solid.
State = tuple[Array, ...]
Shell = tuple[float, int]  # the cut's radius, and the dimension
# From k², the density and k_s², the matrices A and B and the usual size of each unknown.
System = Callable[[Array, Array, Array], tuple[Array, Array, Array]]

FLAT = (np.inf, 1)  # the `Shell` of a flat cut
# The most radians or e-folds across a cell. Under π, it holds at most one zero of the field.
CELL_PHASE = 2.0
# The most relative change of any property across a cell, which keeps its singularities far away.
CELL_CHANGE = 0.25
# Pairs of a cell's size, and the collocation stages that reach rounding below that size.
STAGES = ((0.02, 3), (0.3, 5), (1.5, 8), (np.inf, 12))
BAND = 4.0  # modes whose |t| is within this factor share one set of cells
BLOCK = 256  # cells at a time
CHUNK = 2048  # modes at a time
WORK = 2**18  # matrix entries at a time: they then stay in cache
CELL_COST = 5.0  # in the units of `check_work`


class Varying(Protocol):
    """A medium that varies with depth. Each method gives arrays of the shape of `depths`."""

    def at(self, depths: Array) -> tuple[Array, Array, Array]:
        """Return k², the density and k_s² at each depth. k_s² is 0 in a fluid."""

    def inverse_qs(self, depths: Array) -> list[Array]:
        """Return 1/Q for each wave whose Q is linear in depth, and so is singular at Q = 0."""


def as_fluid(state: State) -> State:
    """Return a state as a fluid's (displacement, normal stress), for crossing up into a fluid.

    A solid's five minors give the one combination of its solutions that has no shear stress. A
    fluid's state is returned unchanged.
    """
    return state if len(state) == 2 else (-state[4], state[2])


def as_solid(state: State) -> State:
    """Return a state as a solid's five minors, for crossing up into a solid.

    A fluid's (displacement, normal stress) is paired with a second solution, in which the solid
    slips. A solid's state is returned unchanged.
    """
    if len(state) == 5:
        return state
    zero = np.zeros_like(state[0])
    return state[0], zero, zero, state[1], zero


def gradient_dtn(
    gradient: Gradient, below: Callable[[Array], State], points: Array, shell: Shell = FLAT
) -> Array:
    """Return the DtN function f at each λ, for a medium that varies with depth.

    `below(points)` gives the `State` under that medium, and is called only for the modes that get
    so deep. `shell` is the cut's radius and dimension.
    """
    t, values = points + gradient.shift + 0j, np.empty(len(points), complex)
    for at, reach, depth in bands(t, largest_square(gradient), gradient.bottom, shell):
        is_whole = depth == gradient.bottom
        state = below(points[at] + 0j) if is_whole else (np.sqrt(t[at]), np.ones(len(at)))
        flux, field = _march(_blocks(gradient, shell, reach, depth), t[at] / reach, state)[0]
        values[at] = gradient.at(np.zeros(1))[1] * flux / field
    return values


def bands(
    t: Array, largest: float, bottom: float, shell: Shell, decay: float = DECAY
) -> Iterator[tuple[Array, float, float]]:
    """Group the modes by the size of t, in a medium whose largest |k²| is `largest`.

    For each group, this gives its indices, a bound on its |t|, and the depth by which it has
    decayed by exp(−decay), or else `bottom`.
    """
    numbers = np.ceil(np.log(np.maximum(np.abs(t) / largest, BAND)) / np.log(BAND))
    # Depths at which to stop, few enough that their cells are made only once.
    depths = bottom * 0.5 ** np.arange(0, 200, 0.5)
    for number in np.unique(numbers):
        at, reach = np.flatnonzero(numbers == number), largest * BAND**number
        least = min(reach / BAND, float(np.min(t[at].real + np.abs(t[at]))) / 2)
        rates = np.sqrt(np.maximum(least / (1 + depths / shell[0]) ** 2 - largest, 0))
        yield at, reach, float(np.min(depths[rates * depths >= decay], initial=bottom))


def gradient_phase(
    gradient: Gradient,
    below: Callable[[Array], State],
    points: Array,
    smooth_above: float,
    shell: Shell = FLAT,
) -> Array:
    """Return the phase of `Exterior.dtn_and_phase` at each λ, for a medium that varies with depth.

    `below(points)` gives the `State` under that medium. f has no pole above `smooth_above`, so the
    phase is held constant from there on.
    """
    points = np.where(points.real > smooth_above, smooth_above + 1j * points.imag, points + 0j)
    t, largest = points + gradient.shift, largest_square(gradient)
    highest = max(float(np.abs(t).max(initial=0)), abs(smooth_above + gradient.shift), largest)
    reach = largest * BAND ** math.ceil(math.log(highest / largest, BAND) + EPS)
    blocks = _blocks(gradient, shell, reach, gradient.bottom)
    return _march(blocks, t / reach, below(points), with_phase=True)[1]


@lru_cache(maxsize=4)
def largest_square(gradient: Gradient) -> float:
    """Return the largest |k²| of any wave in the medium, shear waves included."""
    edges = gradient.profile.with_rows(np.array([0, gradient.bottom]))
    squares, _, shear = gradient.at(_ends(edges))
    return float(max(np.abs(squares).max(), np.abs(shear).max()))


def _ends(edges: Array) -> Array:
    """Return two depths just inside the ends of each cell between `edges`, as cells × 2.

    The medium there is the cell's, even if it jumps on an edge.
    """
    return edges[:-1, None] + np.diff(edges)[:, None] * np.array([1e-6, 1 - 1e-6])


@lru_cache(maxsize=64)
def _blocks(gradient: Gradient, shell: Shell, reach: float, depth: float) -> list[Array]:
    """Return the transfer matrices of the thin cells from `depth` up to the cut, in blocks.

    Each block is cells × rows × columns × powers of t/reach, and holds for |t| ≤ reach.
    """
    edges = gradient.profile.with_rows(np.array([0, depth]))
    blocks = []
    for cells, is_solid, size in thin_cells(gradient, shell, reach, edges):
        system = partial(_minors_system, reach=reach) if is_solid else None
        blocks.append(transfers(gradient, shell, reach, cells, size, system))
    return blocks


def thin_cells(
    medium: Varying, shell: Shell, reach: float, edges: Array
) -> list[tuple[Array, bool, float]]:
    """Divide the gaps between `edges` until collocation crosses each to rounding, for |t| ≤ reach.

    The cells come in runs, from the deepest upwards. For each run, this gives its descending
    edges, whether it is solid, and the size of its largest cell, as `STAGES` takes it.
    """
    while True:
        ends = _ends(edges)
        squares, density, shear = medium.at(ends)
        phase = np.diff(edges) * np.sqrt(reach + np.abs([squares, shear]).max(axis=(0, 2)))
        sizes = np.abs([squares, density, shear, 1 + ends / shell[0], *medium.inverse_qs(ends)])
        change = (np.ptp(sizes, axis=2) / (sizes.min(axis=2) + 1e-300)).max(axis=0)
        change[np.diff(edges) < 1e-9 * edges[1:]] = 0  # such a cell is a jump
        pieces = np.ceil(np.maximum(phase / CELL_PHASE, np.minimum(change / CELL_CHANGE, 2)))
        if pieces.max() <= 1:
            break
        if pieces.sum() > limits.LAYER_NODES:
            raise InputError(
                f"the medium is over {limits.LAYER_NODES:,} radians deep for these modes, past "
                "the limit. Check the units, or use a thinner range."
            )
        edges = subdivided(edges, np.maximum(pieces, 1))
    solid = np.abs(shear).min(axis=1) > 0
    size = phase * (1 + solid) + change / CELL_CHANGE
    starts = np.union1d(layer_starts(solid), np.arange(0, len(solid), BLOCK))
    return [
        (edges[first : last + 1][::-1], bool(solid[first]), float(size[first:last].max()))
        for first, last in reversed(list(pairwise([*starts, len(solid)])))
    ]


def transfers(
    medium: Varying, shell: Shell, reach: float, edges: Array, size: float, solid: System | None
) -> Array:
    """Return the matrices that carry the state up across each cell between descending `edges`.

    They are polynomials in t/reach: an array of cells × rows × columns × powers. `solid` gives the
    equations of a solid, and is None in a fluid.
    """
    stages = next(count for largest, count in STAGES if size < largest)
    nodes, weights, integrals = _collocation(stages)
    depths = edges[:-1, None] + np.diff(edges)[:, None] * nodes
    if solid:
        A, B, units = solid(*medium.at(depths))
    else:
        A, B, units = _fluid_system(*medium.at(depths)[:2], 1 + depths / shell[0], shell[1], reach)
    balance = units[:, None, None, :] / units[:, None, :, None]  # so that pivoting is sound
    widths, (cells, order) = -np.diff(edges)[:, None, None, None], units.shape
    A, B = A * balance * widths, B * balance * (widths * reach)
    A, B = (real_if_possible(part) for part in (A, B))
    system = np.einsum("ij,cjab->ciajb", integrals, A).reshape(cells, stages * order, -1)
    inverse = np.linalg.inv(np.eye(stages * order) - system)
    terms, right = [], np.tile(np.eye(order), (cells, stages, 1, 1))
    forcing = 0.0 * right
    for _ in range(stages + 5):
        values = (inverse @ right.reshape(cells, -1, order)).reshape(right.shape)
        terms.append(np.einsum("j,cjab->cab", weights, A @ values + forcing))
        forcing = B @ values
        right = (integrals @ forcing.reshape(cells, stages, -1)).reshape(right.shape)
    terms[0] = terms[0] + np.eye(order)
    return np.stack(terms, axis=-1) / balance[:, 0, :, :, None]


@cache
def _collocation(stages: int) -> tuple[Array, Array, Array]:
    """Return the Gauss–Legendre collocation rule with this many stages on [0, 1].

    The results are its nodes, its weights, and the stages × stages matrix whose entry (i, j) is the
    integral of the j-th Lagrange polynomial from 0 to node i.
    """
    legendre = np.polynomial.legendre
    nodes, weights = legendre.leggauss(stages)
    cardinal = np.linalg.inv(legendre.legvander(nodes, stages - 1))
    integrals = legendre.legvander(nodes, stages) @ legendre.legint(cardinal, lbnd=-1)
    return (nodes + 1) / 2, weights / 2, integrals / 2


def _fluid_system(
    squares: Array, density: Array, radii: Array, dimension: int, reach: float
) -> tuple[Array, Array, Array]:
    """Return A and B of a fluid's y′ = (A + t·B)·y, and the usual size of each part of y.

    y is (flux, field), and the derivative is upwards. `squares` (k²), `density` and `radii`
    (relative to the cut's) are cells × stages, and `reach` bounds |t|. A and B have two more axes
    of 2, and the sizes are cells × 2.
    """
    A, B = np.zeros((2, *squares.shape, 2, 2), complex)
    weight = radii ** (dimension - 1) / density
    A[..., 0, 1], A[..., 1, 0], B[..., 0, 1] = -squares * weight, 1 / weight, weight / radii**2
    return A, B, np.column_stack([reach**0.5 * weight[:, 0], np.ones(len(weight))])


def _minors_system(
    squares: Array, density: Array, shear: Array, reach: float
) -> tuple[Array, Array, Array]:
    """Return A and B of a solid's y′ = (A + t·B)·y, and the usual size of each part of y.

    y holds the five minors of the module `solid`, and the derivative is upwards. The inputs are
    k_p², the density and k_s², as cells × stages, and `reach` bounds |t|. A and B have two more
    axes of 5, and the sizes are cells × 5.
    """
    A, B = np.zeros((2, *squares.shape, 5, 5), complex)
    coupling = 1 - 2 * squares / shear
    A[..., 0, 3], A[..., 4, 2] = -squares / density, squares / density
    A[..., 0, 4], A[..., 3, 2] = shear / density, -shear / density
    A[..., 1, 3], A[..., 1, 4] = -coupling, -1
    A[..., 2, 3] = A[..., 3, 0] = density
    A[..., 2, 4] = A[..., 4, 0] = -density
    B[..., 4, 0] = 4 * density * (shear - squares) / shear**2
    B[..., 2, 3], B[..., 3, 1], B[..., 4, 1] = -B[..., 4, 0], 2, 2 * coupling
    modulus, rate = np.abs(density / shear)[:, :1], reach**0.5
    return A, B, modulus ** [0, 1, 2, 1, 1] * rate ** np.array([0, 0, 2, 1, 1])


def _march(
    blocks: list[Array], shares: Array, start: State, with_phase: bool = False
) -> tuple[State, Array]:
    """Propagate the state `start` through the cells of `blocks` to the cut, for many modes.

    Each block holds its cells' transfer matrices as polynomials in t/reach, and `shares` is that
    ratio for each mode. The first result is (displacement, normal stress) on the cut, up to a
    factor for each mode. The second measures the phase of the stress. With a solid, it is i times
    the phase on the cut. Otherwise it is the total change across the cells if `with_phase`, and 0
    if not.
    """
    check_work(CELL_COST * len(shares) * sum(len(block) * block.shape[1] for block in blocks))
    has_solid = len(start) == 5 or any(block.shape[1] == 5 for block in blocks)
    on_cut, phases = np.empty((2, len(shares)), complex), np.zeros(len(shares), complex)
    for first in range(0, len(shares), CHUNK):
        part = slice(first, first + CHUNK)
        powers = np.vander(shares[part], STAGES[-1][1] + 5, increasing=True).T.copy()
        state = np.array([np.broadcast_to(x, shares.shape)[part] for x in start], complex)
        for block in blocks:
            state = np.array((as_solid if block.shape[1] == 5 else as_fluid)(tuple(state)))
            count = max(1, WORK // (state.size * len(state)))
            for cells in (block[j : j + count] for j in range(0, len(block), count)):
                matrices = cells.reshape(-1, cells.shape[-1]) @ powers[: cells.shape[-1]]
                for j, matrix in enumerate(matrices.reshape(*cells.shape[:3], -1)):
                    before, state = state, (matrix * state).sum(axis=1)
                    if with_phase and not has_solid:
                        phases[part] += np.abs(np.angle(state[1] * before[1].conj()))
                    if j % 8 == 0:  # against overflow
                        state /= np.abs(state).sum(axis=0)
        on_cut[:, part] = as_fluid(tuple(state))
    return tuple(on_cut), 1j * np.angle(on_cut[1]) if has_solid else phases.real
