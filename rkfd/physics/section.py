"""The modes beyond one side of a vector problem, each as λ = γ² for a field exp(−γx).

On a staggered mesh the system is A₀ + γA₁ + γ²A₂, and A₁ only couples the normal component to the
others. With that component scaled by γ, it is the linear pencil P + λQ.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from rkfd.arrays import Array, Sparse
from rkfd.physics.differences import diagonal
from rkfd.physics.lines import Line, shape_on, symbol_line
from rkfd.sparse import NO_PIVOTING, factor_symmetric

# A mode with |Im λ|/|λ| under this counts as real, and its power flow chooses its root.
NEAR_REAL_AXIS = 0.01
# Past this |λ|·h², a mode dies within a cell, or belongs to another side's grid.
LARGEST_MODE = 36.0
MOST_DENSE_UNKNOWNS = 1200  # up to this many unknowns, a dense eigensolver finds every mode
# Losses, as shares of the frequency. The first offsets a shift from a mode, and the second shows
# which way a mode's power flows.
SMALL_LOSS, SEARCH_LOSS = 1e-6, 0.02
ARNOLDI_STEPS = 44  # at each shift
SHIFT_RATIO = 7.0  # the largest ratio of neighbouring shifts in the search
# The relative residuals at which a mode is accepted as it is, and as a start for inverse iteration.
CONVERGED_RESIDUAL, ROUGH_RESIDUAL = 1e-6, 1e-2
HUGE_GAMMA = 2.0**100
# A 1/(λ − shift) under this share of its typical size belongs to an infinite eigenvalue.
ZERO_INVERSE = 1e-9
# Modes with |λ| under this share of the slowest body wave's k² may lie inside the path's arc.
FAST_MODE_SHARE = 0.3
PROPAGATING_SECTOR = 0.2  # the largest |Im λ/Re λ| of a wave that counts as propagating
# A lossless backward mode is marked by a negative imaginary part: the smaller of these shares of
# its own |λ| and of the largest. Each is just above what a spectrum takes for rounding.
BACKWARD_MARKS = (4e-9, 1e-13)


class ModePencil(NamedTuple):
    """The eigenproblem (P + λQ)·u = 0 for the modes beyond a side."""

    fixed: Sparse  # P
    scaled: Sparse  # Q
    mass: Sparse  # −ω²·∂P/∂ω²

    def with_loss(self, loss: float) -> "ModePencil":
        """Return the pencil at the frequency ω·(1 − i·loss), to first order in the loss."""
        return ModePencil(self.fixed + 2j * loss * self.mass, self.scaled, self.mass)

    def factored(self, shift: complex) -> Any:
        """Return the sparse LU factors of P + shift·Q."""
        # Pivoting would fill in the factors of a large matrix.
        pivoting = 0.01 if self.fixed.shape[0] <= MOST_DENSE_UNKNOWNS else NO_PIVOTING
        return factor_symmetric((self.fixed + shift * self.scaled).astype(complex), pivoting)


@dataclass(frozen=True, eq=False)
class Section:
    """A vector wave equation in the medium beyond one side, which is uniform along `axis`.

    `system(*materials, lines)` assembles it, and returns the stiffness matrix, the diagonal of
    ω²·mass, and a mask of the unknowns that exist.
    """

    axis: int
    materials: Sequence[Array]  # on the side's nodes
    system: Callable[..., tuple[Sparse, Array, Array]]

    def pencil(self, lines: Sequence[Line], padding: Sequence[tuple[int, int]]) -> ModePencil:
        """Return the eigenproblem whose eigenvalues are the λ of this side's modes.

        For each axis along the side, `lines` has its derivatives, and `padding` the nodes that
        other sides' grids add before and after the model's.
        """
        widths = [*padding[: self.axis], (0, 0), *padding[self.axis :]]
        system = partial(self.system, *(np.pad(part, widths, "edge") for part in self.materials))

        def with_normal(gamma: float) -> list[Line]:
            """Return the lines of all the axes, with the normal derivative a factor `gamma`."""
            return [*lines[: self.axis], symbol_line(gamma), *lines[self.axis :]]

        (level, mass, present), (up, *_), (down, *_) = (system(with_normal(g)) for g in (0, 1, -1))
        sizes = [math.prod(shape_on(with_normal(0), axis)) for axis in range(len(lines) + 1)]
        is_normal = np.repeat(np.arange(len(sizes)) == self.axis, sizes)
        first, kept = (up - down) / 2, np.flatnonzero(present)
        rows = diagonal(1 / (abs(level).sum(axis=1) + np.abs(mass) + ~present))
        # A₂ is diagonal, and a huge γ keeps it clear of A₀'s rounding.
        second = diagonal((system(with_normal(HUGE_GAMMA))[0] - level).diagonal() / HUGE_GAMMA**2)
        parts = (
            level - diagonal(mass) + diagonal(1.0 * is_normal) @ first,
            second + diagonal(1.0 * ~is_normal) @ first,
            diagonal(mass),
        )
        return ModePencil(*((rows @ part).tocsr()[kept][:, kept] for part in parts))


def all_modes(pencil: ModePencil, scale: float) -> Array:
    """Return every finite eigenvalue λ of the pencil, by a dense eigensolver.

    `scale` is the size of the eigenvalues that matter most.
    """
    from scipy.linalg import eigvals

    shift = scale * (0.37 + 0.81j)  # anywhere that is no mode
    columns = np.flatnonzero(abs(pencil.scaled).sum(axis=0))
    solved = pencil.factored(shift).solve(pencil.scaled[:, columns].toarray() + 0j)
    inverses = eigvals(solved[columns], overwrite_a=True, check_finite=False)
    return shift - 1 / inverses[np.abs(inverses) > ZERO_INVERSE / scale]


def _refined_mode(pencil: ModePencil, mode: complex, scale: float) -> tuple[complex, complex]:
    """Return the eigenvalue nearest to `mode`, by inverse iteration, and its derivative dλ/d(loss).

    `scale` is the typical size of the eigenvalues. The derivative of a backward mode has a negative
    imaginary part.
    """
    shift = mode + SMALL_LOSS * (abs(mode) + SMALL_LOSS * scale)
    factors = pencil.factored(shift)
    right = left = np.random.default_rng(0).standard_normal(pencil.fixed.shape[0]) + 0j
    for _ in range(4):
        right = factors.solve(pencil.scaled @ right / np.linalg.norm(right))
        left = factors.solve(pencil.scaled.T @ left / np.linalg.norm(left), "T")
    norm = left @ (pencil.scaled @ right)
    return -(left @ (pencil.fixed @ right)) / norm, -2j * (left @ (pencil.mass @ right)) / norm


def oriented_by_power(pencil: ModePencil, modes: Array, scale: float) -> Array:
    """Return `modes`, with each propagating eigenvalue on the correct side of the real axis.

    That is the side to which a little loss moves it: Im λ ≥ 0 for a forward mode, and Im λ < 0 for
    a backward one. The root that decays then carries power outwards. `scale` is the typical size of
    the eigenvalues.
    """
    modes, largest = modes.copy(), np.abs(modes).max(initial=0)
    propagates = (modes.real < 0) & (np.abs(modes.imag) <= NEAR_REAL_AXIS * np.abs(modes))
    for index in np.flatnonzero(propagates):
        mode = modes[index]
        moved = _refined_mode(pencil, mode, scale)[1]
        side = -1 if moved.imag < 0 else 1
        mark = min(BACKWARD_MARKS[0] * abs(mode), BACKWARD_MARKS[1] * max(largest, scale))
        modes[index] = mode.real + 1j * side * max(side * mode.imag, mark if side < 0 else 0.0)
    return modes


def modes_off_path(pencil: ModePencil, scale: float, largest: float) -> Array:
    """Return the eigenvalues with |λ| < `largest` that the path for a scalar wave does not cover.

    They are the backward and complex modes below the real axis, and the propagating modes that are
    slower, or much faster, than the slowest body wave. `scale` is the k² of that wave. For a large
    pencil they come from a search, which may miss some.
    """
    if pencil.fixed.shape[0] <= MOST_DENSE_UNKNOWNS:
        modes = all_modes(pencil, scale)
        modes = oriented_by_power(pencil, modes[np.abs(modes) < largest], scale)
    else:
        modes = _search_modes(pencil, scale, largest)
    backward = (modes.imag < 0) & (
        (modes.real < 0) | (modes.imag < -NEAR_REAL_AXIS * np.abs(modes))
    )
    return modes[backward | _is_very_slow_or_fast(modes, scale)]


def _is_very_slow_or_fast(modes: Array, scale: float) -> Array:
    """Return which modes propagate with −λ above `scale` or under FAST_MODE_SHARE times that.

    `scale` is the k² of the slowest body wave. A plate has both kinds: its bending waves are slower
    than any body wave, and its stretching waves much faster than the slowest.
    """
    propagates = np.abs(modes.imag) < -PROPAGATING_SECTOR * modes.real
    return propagates & ((modes.real < -scale) | (modes.real > -FAST_MODE_SHARE * scale))


def _search_modes(pencil: ModePencil, scale: float, largest: float) -> Array:
    """Search a large pencil for its backward, complex, and very slow or fast modes.

    It runs Arnoldi's method at a few shifts under the real axis, where such modes are isolated, and
    returns the distinct eigenvalues. `scale` is the k² of the slowest body wave, and `largest` the
    greatest |λ| of interest.
    """
    ends = scale / 6, max(largest / 12, scale)
    count = 1 + math.ceil(math.log(ends[1] / ends[0], SHIFT_RATIO))
    near_shifts = [
        _modes_near(pencil, -1j * size, CONVERGED_RESIDUAL) for size in np.geomspace(*ends, count)
    ]
    modes = np.concatenate(near_shifts)
    modes = modes[np.abs(modes) < largest]
    is_lower = modes.imag < -NEAR_REAL_AXIS * np.abs(modes)
    slow_or_fast = oriented_by_power(
        pencil, _distinct(modes[_is_very_slow_or_fast(modes, scale) & ~is_lower]), scale
    )
    modes = np.append(modes[is_lower], slow_or_fast)
    # Loss lifts the forward modes off the negative axis, and lowers the backward ones.
    lossy = _modes_near(pencil.with_loss(SEARCH_LOSS), -scale * (0.25 + 0.1j), ROUGH_RESIDUAL)
    for start in lossy[(lossy.imag < 0) & (lossy.real < 0) & (np.abs(lossy) < 2 * scale)]:
        if start.imag > -PROPAGATING_SECTOR * abs(start) or not np.any(
            np.abs(modes - start) < 0.2 * abs(start)
        ):
            for loss in (SEARCH_LOSS / 2, 0, 0):
                start = _refined_mode(pencil.with_loss(loss), start, scale)[0]
            modes = np.append(modes, oriented_by_power(pencil, np.array([start]), scale))
    return _distinct(modes)


def _distinct(modes: Array) -> Array:
    """Return `modes` without those that repeat an earlier one to within 1e-4 of their size."""
    distances = np.abs(modes[:, None] - modes) + np.diag(np.full(len(modes), np.inf))
    return modes[~np.any(np.tril(distances < 1e-4 * np.abs(modes)), axis=1)]


def _modes_near(pencil: ModePencil, shift: complex, residual: float) -> Array:
    """Return the pencil's eigenvalues near `shift`, from one run of shift-invert Arnoldi.

    Only those whose relative residual is under `residual` are kept.
    """
    factors, size = pencil.factored(shift), pencil.fixed.shape[0]
    steps = min(ARNOLDI_STEPS, size // 3)
    basis, projected = np.zeros((steps + 1, size), complex), np.zeros((steps + 1, steps), complex)
    start = factors.solve(pencil.scaled @ np.random.default_rng(0).standard_normal(size) + 0j)
    basis[0] = start / np.linalg.norm(start)
    for j in range(steps):
        vector = factors.solve(pencil.scaled @ basis[j])
        for _ in range(2):
            parts = (basis[: j + 1] @ vector.conj()).conj()
            vector -= parts @ basis[: j + 1]
            projected[: j + 1, j] += parts
        projected[j + 1, j] = np.linalg.norm(vector)
        basis[j + 1] = vector / max(abs(projected[j + 1, j]), 1e-300)
    inverses, vectors = np.linalg.eig(projected[:-1])
    return (
        shift - 1 / inverses[np.abs(projected[-1, -1] * vectors[-1]) < residual * np.abs(inverses)]
    )
