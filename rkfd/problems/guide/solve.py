"""A Helmholtz problem closed by a grid, against the same problem closed exactly.

The interior is `depth` nodes at x < 0, in the medium of node 0, with a point source in the middle
and a first-order absorbing wall on the left.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from rkfd import limits
from rkfd.arrays import EPS, Array, Sparse
from rkfd.config.allowances import ALLOWANCES
from rkfd.conventions import in_convention
from rkfd.exceptions import InputError
from rkfd.exteriors.flat import Flat
from rkfd.fitting.diagnostics import largest_wave_number
from rkfd.fitting.guide import Waveguide
from rkfd.fitting.interval_mesh import base_places
from rkfd.fitting.settings import Settings
from rkfd.media.layers import node_counts
from rkfd.problems.guide.fit import fit_problem, stored_problem
from rkfd.problems.guide.grid import Grid
from rkfd.problems.guide.problem import Problem
from rkfd.problems.guide.result import Result, working_fraction
from rkfd.progress import Progress
from rkfd.sparse import chain_diagonal, sparse_solver, tridiagonal
from rkfd.transverse.given_spectra import Diagonal
from rkfd.transverse.laplacian import Laplacian
from rkfd.transverse.pencil import Pencil

DEPTH = 40
SOURCE_PLACE = 0.37  # across the guide
LARGEST_FACTOR = 2e8  # unknowns × band width: a few seconds of sparse LU
CHUNK = 2**14
LARGEST_SYSTEM = 1e6  # unknowns that a sparse LU orders in a second or two


@dataclass(frozen=True, eq=False)
class Solution:
    """What `solve` gives for a guide.

    `field` and `exact_field`, with the exact closure, are len(`x`) × N. Above 300,000 modes they
    are None.

    Examples
    --------
    >>> rkfd.solve(rkfd.fit({"N": 50, "h": 0.02, "k_inf": 9})).error < 1e-5
    True
    """

    error: float  # relative, in the 2-norm of the interior field
    unknowns: int
    unknowns_uncompressed: int  # with the layers node by node, and a grid for the half-space only
    solver: str  # "sparse LU" or "modal"
    seconds: float
    seconds_uncompressed: float | None
    x: Array
    field: Array | None  # len(x) × N
    exact_field: Array | None
    notes: tuple[str, ...]


@dataclass(frozen=True)
class _Chain:
    """A three-point scheme along x: (S + diag(cells)·λ)u = source, with S tridiagonal."""

    diagonal: Array
    couplings: Array
    cells: Array

    def then(self, other: "_Chain") -> "_Chain":
        """Join two chains at a shared node."""

        def overlap(first: Array, second: Array) -> Array:
            return np.concatenate([first[:-1], [first[-1] + second[0]], second[1:]])

        couplings = np.concatenate([self.couplings, other.couplings])
        return _Chain(
            overlap(self.diagonal, other.diagonal), couplings, overlap(self.cells, other.cells)
        )

    def assemble(self, K: Sparse, M: Sparse) -> Sparse:
        from scipy.sparse import diags, kron

        S = tridiagonal(self.diagonal, self.couplings)
        return kron(S, M, "csr") + kron(diags(self.cells), K, "csr")


def _nodes(step: float, offsets: Array, densities: Array) -> _Chain:
    """Uniformly spaced nodes, with half a cell at each end."""
    sums = densities[1:] + densities[:-1]
    conductances = 2 / (step * np.where(sums == 0, EPS, sums))
    cells = step / densities
    cells[[0, -1]] /= 2 if len(cells) > 1 else math.inf
    diagonal = chain_diagonal(np.pad(conductances, 1)) + cells * offsets
    return _Chain(diagonal.astype(complex), -conductances, cells)


def _interior(guide: Waveguide, step: float) -> _Chain:
    """The medium of node 0. Inside a curved cut, sections shrink and their operator T grows."""
    x = step * np.arange(-DEPTH, 1)
    (areas, factors), between = guide.exterior.metric(x), guide.exterior.metric(x[1:] - step / 2)[0]
    cells = step * areas
    cells[[0, -1]] /= 2
    offsets = guide.exterior.first_offset + guide.shift * (factors - 1)
    diagonal = chain_diagonal(np.pad(between, 1)) / step + cells * offsets
    return _Chain(diagonal.astype(complex), -between / step, cells * factors)


def _steps(grid: Grid, density: complex = 1.0) -> _Chain:
    S, D = grid.stiffness() / density, grid.mass() / density
    return _Chain(S.diagonal(), S.diagonal(1), D.diagonal())


def solve_guide(
    result: Result, sources: ArrayLike | None, component: str | None, progress: Progress
) -> Solution:
    if component is not None:
        raise InputError("component: a guide's source has no direction. Leave it out.")
    if sources is not None:
        raise InputError(
            "sources can be placed in a box only, and this is a guide's grid. Leave them out."
        )
    problem = stored_problem(result)
    guide, notes = with_modes(problem.guide)
    fraction, exterior = working_fraction(result), guide.exterior
    wave_number = largest_wave_number(guide) or math.sqrt(guide.spectrum.radius) or 1.0
    step = exterior.step or min(0.5 / wave_number, exterior.room_inside / DEPTH)
    interior = _interior(guide, step)
    interior.diagonal[0] += 1j * wave_number
    closed = interior.then(_steps(Grid(fraction.primal, fraction.dual)))
    progress("fitting the half-space alone")
    uncompressed = interior.then(_uncompressed(problem, guide, result, step))

    modes = guide.modes()
    size = guide.size
    source = _source(guide, size)
    progress("solving")
    started = time.perf_counter()
    keep = size <= limits.KEPT_FIELD
    amplitudes = modes.analyse(source)
    error, field, exact = _modal_solve(guide, interior, fraction.evaluate, amplitudes, keep)
    seconds, seconds_uncompressed = time.perf_counter() - started, None
    solver = "sparse LU" if keep and _can_factor(guide, closed) else "modal"
    if solver == "sparse LU":
        field, seconds = _sparse_solve(guide, closed, source)
        if guide.exterior.NAME == "flat" and _can_factor(guide, uncompressed):
            seconds_uncompressed = _sparse_solve(guide, uncompressed, source)[1]
    if field is not None and exact is not None:
        error = float(np.linalg.norm(field - exact) / np.linalg.norm(exact))
        field, exact = (in_convention(array, result.time_convention) for array in (field, exact))
    across = problem.guide.transverse.size or size
    return Solution(
        error,
        len(closed.cells) * across,
        len(uncompressed.cells) * across,
        solver,
        seconds,
        seconds_uncompressed,
        step * np.arange(-DEPTH, 1),
        field,
        exact,
        tuple(notes),
    )


def with_modes(guide: Waveguide) -> tuple[Waveguide, list[str]]:
    """The guide, or a diagonal one that samples its spectrum if its eigenvectors are not known."""
    if guide.transverse.modes is not None:
        return guide, []
    spectrum = guide.spectrum
    points = spectrum.eigenvalues
    if spectrum.contour:
        points = spectrum.contour.at(spectrum.contour.places(8))
    if spectrum.intervals:
        places = base_places(spectrum.intervals, guide.exterior.branch_points, per_octave=8)
        points = np.concatenate([points, places + 1j * spectrum.loss])
    points = points if guide.exterior.known_at is None else guide.exterior.known_at
    note = f"The eigenvectors are not known, so {len(points):,} modes from the spectrum stand in."
    return replace(guide, transverse=Diagonal(points + guide.shift)), [note]


def _source(guide: Waveguide, size: int) -> Array:
    """A point off the centre, to excite odd modes too. A diagonal guide gets every mode."""
    if isinstance(guide.transverse, Diagonal):
        return np.ones(size)
    laplacian = guide.transverse if isinstance(guide.transverse, Laplacian) else None
    shape = [axis.points for axis in laplacian.axes] if laplacian else [size]
    source = np.zeros(shape)
    place = tuple(int(SOURCE_PLACE * points) for points in shape)
    if isinstance(guide.transverse, Pencil):
        free = np.flatnonzero(guide.transverse.free)
        place = (free[int(SOURCE_PLACE * len(free))],)
    source[place] = 1
    return source.ravel()


def _uncompressed(problem: Problem, guide: Waveguide, result: Result, step: float) -> _Chain:
    exterior = guide.exterior
    if len(exterior.extents) == 0:
        fraction = working_fraction(result)
        return _steps(Grid(fraction.primal, fraction.dual))
    counts = (exterior.extents if exterior.step else node_counts(exterior.extents, step)).astype(
        int
    )
    densities = (
        np.append(np.repeat(exterior.densities, counts), getattr(exterior, "behind", 1))
        / exterior.densities[0]
    )
    layers = _nodes(step, np.append(np.repeat(exterior.offsets, counts), 0.0), densities)
    if exterior.NAME != "flat":  # only counted: the layers, and a grid for whatever is behind
        fraction = working_fraction(result)
        behind = _steps(Grid(fraction.primal, fraction.dual))
        return layers if getattr(exterior, "wall", "") else layers.then(behind)
    bare = replace(guide, medium=Flat(step=exterior.step), allowed=frozenset(ALLOWANCES))
    bare.__dict__["spectrum"] = problem.guide.spectrum  # the same operator: no need to redo it
    settings = Settings(tol=min(max(result.errors["worst_mode"], 1e-10), 1e-2))
    halfspace = fit_problem(Problem(bare, settings=settings, name=problem.name))
    return layers.then(_steps(halfspace.grid, densities[-1]))


def _can_factor(guide: Waveguide, chain: _Chain) -> bool:
    transverse, length = guide.transverse, len(chain.cells)
    size = transverse.size or 0
    if isinstance(transverse, Diagonal):
        return size * length <= LARGEST_SYSTEM
    sides = [axis.points for axis in transverse.axes] if isinstance(transverse, Laplacian) else None
    if sides is None:
        per_row = guide.matrices()[0].nnz / size
        sides = [size] if per_row <= 3 else [math.isqrt(size)] * 2 if per_row < 30 else [size] * 2
    width = math.prod(sorted([*sides, length])[:-1])
    return size * length * width <= LARGEST_FACTOR and size * length <= LARGEST_SYSTEM


def _sparse_solve(guide: Waveguide, chain: _Chain, source: Array) -> tuple[Array, float]:
    from scipy.sparse import identity

    K, M = guide.matrices()
    M = identity(len(source), format="csr") if M is None else M
    free = guide.transverse.free if isinstance(guide.transverse, Pencil) else slice(None)
    field = np.zeros((DEPTH + 1, len(source)), complex)
    K, M, source = K[free][:, free], M[free][:, free], source[free]
    started = time.perf_counter()
    right_side = np.zeros((len(chain.cells), len(source)), complex)
    right_side[DEPTH // 2] = M @ source
    solution = sparse_solver(chain.assemble(K, M))(right_side.ravel())
    field[:, free] = solution.reshape(right_side.shape)[: DEPTH + 1]
    return field, time.perf_counter() - started


def _modal_solve(
    guide: Waveguide,
    interior: _Chain,
    closure: Callable[[Array], Array],
    amplitudes: Array,
    keep: bool,
) -> tuple[float, Array | None, Array | None]:
    """The error by Parseval's identity, and if `keep`, the fields for the closure and for f."""
    points = guide.eigenvalues()
    exact_closure = guide.exterior.dtn(points)
    squares, kept = np.zeros(2), []
    for start in range(0, len(points), CHUNK):
        part = slice(start, start + CHUNK)
        ends = closure(points[part]), exact_closure[part]
        field, exact = (
            _tridiagonal(interior, points[part], end) * amplitudes[part] for end in ends
        )
        squares += np.linalg.norm(field - exact) ** 2, np.linalg.norm(exact) ** 2
        kept += [(field, exact)] if keep else []
    error = math.sqrt(squares[0] / squares[1])
    if not keep:
        return error, None, None
    field, exact = (
        guide.modes().synthesise(np.hstack(parts).T).T for parts in zip(*kept, strict=True)
    )
    return error, field, exact


def _tridiagonal(chain: _Chain, points: Array, closure: Array) -> Array:
    """Thomas's algorithm for all modes at once. The absorbing wall keeps its pivots from zero."""
    pivots = chain.diagonal[:, None] + chain.cells[:, None] * points
    pivots[-1] += closure
    field = np.zeros_like(pivots)
    field[DEPTH // 2] = 1
    for j, coupling in enumerate(chain.couplings):
        factor = coupling / pivots[j]
        pivots[j + 1] -= factor * coupling
        field[j + 1] -= factor * field[j]
    field[-1] /= pivots[-1]
    for j in range(len(chain.couplings) - 1, -1, -1):
        field[j] = (field[j] - chain.couplings[j] * field[j + 1]) / pivots[j]
    return field
