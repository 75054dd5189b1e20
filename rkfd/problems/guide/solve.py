"""A Helmholtz problem closed by a grid, against the same problem closed exactly.

The interior is `INTERIOR_STEPS` nodes at x < 0, in the medium at the cut, with a point source in
the middle and a first-order absorbing wall on the left.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from rkfd import limits
from rkfd.arrays import Array
from rkfd.config.allowances import ALLOWANCES
from rkfd.conventions import in_convention
from rkfd.exceptions import InputError
from rkfd.exteriors.flat import Flat
from rkfd.fitting.diagnostics import largest_wave_number
from rkfd.fitting.guide import Waveguide
from rkfd.fitting.interval_mesh import base_places
from rkfd.fitting.settings import Settings
from rkfd.media.layers import node_counts
from rkfd.problems.guide.chain import INTERIOR_STEPS, Chain, grid_chain, interior_chain, layer_chain
from rkfd.problems.guide.fit import fit_problem, stored_problem
from rkfd.problems.guide.grid import Grid
from rkfd.problems.guide.problem import Problem
from rkfd.problems.guide.result import Result, working_fraction
from rkfd.progress import Progress
from rkfd.sparse import sparse_solver
from rkfd.transverse.given_spectra import Diagonal
from rkfd.transverse.laplacian import Laplacian
from rkfd.transverse.pencil import Pencil

SOURCE_PLACE = 0.37  # as a share of the way across the guide
LARGEST_FACTOR = 2e8  # unknowns × band width: a few seconds of sparse LU
CHUNK = 2**14  # modes that are solved at once
LARGEST_SYSTEM = 1e6  # unknowns that a sparse LU orders in a second or two


@dataclass(frozen=True, eq=False)
class Solution:
    """What `solve` gives for a guide.

    `field` is the interior field with the grid, and `exact_field` that with the exact DtN map. Both
    have the shape (len(x), N), and are None above 300,000 modes.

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


def solve_guide(
    result: Result, sources: ArrayLike | None, component: str | None, progress: Progress
) -> Solution:
    """Solve a point-source problem closed by the result's grid, and measure the field's error.

    The reference is the same problem closed by the exact DtN map. The solution also gives the cost
    of meshing the layers instead. The source is built in, so `sources` and `component` must be
    None.
    """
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
    step = exterior.step or min(0.5 / wave_number, exterior.room_inside / INTERIOR_STEPS)
    interior = interior_chain(guide, step)
    interior.diagonal[0] += 1j * wave_number
    closed = interior.then(grid_chain(Grid(fraction.primal, fraction.dual)))
    progress("fitting the half-space alone")
    uncompressed = interior.then(_uncompressed_chain(problem, guide, result, step))

    modes = guide.modes()
    size = guide.size
    source = _source_vector(guide, size)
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
        step * np.arange(-INTERIOR_STEPS, 1),
        field,
        exact,
        tuple(notes),
    )


def with_modes(guide: Waveguide) -> tuple[Waveguide, list[str]]:
    """Return (a guide whose eigenvectors are known, notes for the user).

    That is `guide` itself with no notes, or else a copy whose diagonal operator samples its
    spectrum.
    """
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


def _source_vector(guide: Waveguide, size: int) -> Array:
    """Return the source across the guide, of shape (size,): a unit point off the centre.

    There it excites the odd modes too. A diagonal operator gets 1 in every mode.
    """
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


def _uncompressed_chain(problem: Problem, guide: Waveguide, result: Result, step: float) -> Chain:
    """Return the chain that the fitted grid replaces, for a comparison of their costs.

    It has the layers node by node, `step` apart, and then a grid for the half-space alone, which is
    fitted here. `guide` is the problem's waveguide, or its stand-in from `with_modes`. With no
    layers, the chain is the result's own grid. For an exterior that is not flat, only its length is
    meaningful.
    """
    exterior = guide.exterior
    if len(exterior.extents) == 0:
        fraction = working_fraction(result)
        return grid_chain(Grid(fraction.primal, fraction.dual))
    counts = (exterior.extents if exterior.step else node_counts(exterior.extents, step)).astype(
        int
    )
    densities = (
        np.append(np.repeat(exterior.densities, counts), getattr(exterior, "behind", 1))
        / exterior.densities[0]
    )
    layers = layer_chain(step, np.append(np.repeat(exterior.offsets, counts), 0.0), densities)
    if exterior.NAME != "flat":  # only counted: the layers, and a grid for whatever is behind
        fraction = working_fraction(result)
        behind = grid_chain(Grid(fraction.primal, fraction.dual))
        return layers if getattr(exterior, "wall", "") else layers.then(behind)
    bare = replace(guide, medium=Flat(step=exterior.step), allowed=frozenset(ALLOWANCES))
    bare.__dict__["spectrum"] = problem.guide.spectrum  # the same operator: no need to redo it
    settings = Settings(tol=min(max(result.errors["worst_mode"], 1e-10), 1e-2))
    halfspace = fit_problem(Problem(bare, settings=settings, name=problem.name))
    return layers.then(grid_chain(halfspace.grid, densities[-1]))


def _can_factor(guide: Waveguide, chain: Chain) -> bool:
    """Return whether the system of `chain` across `guide` has a sparse LU in a few seconds."""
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


def _sparse_solve(guide: Waveguide, chain: Chain, source: Array) -> tuple[Array, float]:
    """Solve the system of `chain` by sparse LU, and return (the interior field, the seconds).

    `source`, of shape (N,), acts at the interior's middle node. The field has the shape
    (INTERIOR_STEPS + 1, N).
    """
    from scipy.sparse import identity

    K, M = guide.matrices()
    M = identity(len(source), format="csr") if M is None else M
    free = guide.transverse.free if isinstance(guide.transverse, Pencil) else slice(None)
    field = np.zeros((INTERIOR_STEPS + 1, len(source)), complex)
    K, M, source = K[free][:, free], M[free][:, free], source[free]
    started = time.perf_counter()
    right_side = np.zeros((len(chain.cells), len(source)), complex)
    right_side[INTERIOR_STEPS // 2] = M @ source
    solution = sparse_solver(chain.assemble(K, M))(right_side.ravel())
    field[:, free] = solution.reshape(right_side.shape)[: INTERIOR_STEPS + 1]
    return field, time.perf_counter() - started


def _modal_solve(
    guide: Waveguide,
    interior: Chain,
    closure: Callable[[Array], Array],
    amplitudes: Array,
    keep: bool,
) -> tuple[float, Array | None, Array | None]:
    """Solve the interior mode by mode, and return (relative error, field, exact field).

    The field has the DtN function `closure` at the cut, and the exact one has the guide's f.
    `amplitudes` holds the source's amplitude in each mode, and the error follows from Parseval's
    identity. Both fields have the shape (interior nodes, N), or are None unless `keep`.
    """
    points = guide.eigenvalues()
    exact_closure = guide.exterior.dtn(points)
    squares, kept = np.zeros(2), []
    for start in range(0, len(points), CHUNK):
        part = slice(start, start + CHUNK)
        ends = closure(points[part]), exact_closure[part]
        field, exact = (
            _solve_each_mode(interior, points[part], end) * amplitudes[part] for end in ends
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


def _solve_each_mode(chain: Chain, points: Array, closure: Array) -> Array:
    """Return each mode's field for a unit source in the interior, of shape (nodes, modes).

    `points` holds the eigenvalues λ, and `closure` the DtN value that ends `chain` for each. This
    is Thomas's algorithm, whose pivots the absorbing wall keeps from zero.
    """
    pivots = chain.diagonal[:, None] + chain.cells[:, None] * points
    pivots[-1] += closure
    field = np.zeros_like(pivots)
    field[INTERIOR_STEPS // 2] = 1
    for j, coupling in enumerate(chain.couplings):
        factor = coupling / pivots[j]
        pivots[j + 1] -= factor * coupling
        field[j + 1] -= factor * field[j]
    field[-1] /= pivots[-1]
    for j in range(len(chain.couplings) - 1, -1, -1):
        field[j] = (field[j] - chain.couplings[j] * field[j + 1]) / pivots[j]
    return field
