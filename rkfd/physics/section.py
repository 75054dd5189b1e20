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

BELOW = 0.01  # −Im λ/|λ|: a mode that is nearer the real axis is told by its power
LARGEST = 36.0  # |λ|h²: beyond it a mode dies within a cell, or belongs to another side's grid
DENSE = 1200  # unknowns, up to which every mode is found
SMALL_LOSS, SEARCH_LOSS = 1e-6, 0.02  # of the frequency: they show which way a mode's power flows
KRYLOV = 44  # steps of Arnoldi's method at each shift
SHIFT_RATIO = 7.0
FOUND, ROUGH = 1e-6, 1e-2  # residuals of a mode: as it is, and as a start for inverse iteration
HUGE = 2.0**100
INFINITE = 1e-9  # of the typical 1/λ
FAST = 0.3  # of the slowest body wave's k²: a path may pass round all that lies nearer to 0
SLOW_SECTOR = 0.2  # |Im λ/Re λ| of a wave that propagates
# The imaginary part that marks a backward mode without loss: of itself, or of the largest mode.
TRACES = (4e-9, 1e-13)  # just above what a spectrum takes for rounding


class ModePencil(NamedTuple):
    fixed: Sparse  # P
    scaled: Sparse  # Q
    mass: Sparse  # −ω²·∂P/∂ω²

    def with_loss(self, loss: float) -> "ModePencil":
        return ModePencil(self.fixed + 2j * loss * self.mass, self.scaled, self.mass)

    def factored(self, shift: complex) -> Any:
        pivoting = (
            0.01 if self.fixed.shape[0] <= DENSE else NO_PIVOTING
        )  # it would ruin a large one
        return factor_symmetric((self.fixed + shift * self.scaled).astype(complex), pivoting)


@dataclass(frozen=True, eq=False)
class Section:
    """On materials and lines, `system` gives the stiffness, ω²·mass, and the unknowns present."""

    axis: int
    materials: Sequence[Array]  # on the side's nodes
    system: Callable[..., tuple[Sparse, Array, Array]]

    def pencil(self, lines: Sequence[Line], padding: Sequence[tuple[int, int]]) -> ModePencil:
        """For the axes along the side: their lines, and the nodes that these add to the model's."""
        widths = [*padding[: self.axis], (0, 0), *padding[self.axis :]]
        system = partial(self.system, *(np.pad(part, widths, "edge") for part in self.materials))

        def closed(gamma: float) -> list[Line]:
            return [*lines[: self.axis], symbol_line(gamma), *lines[self.axis :]]

        (level, mass, present), (up, *_), (down, *_) = (system(closed(g)) for g in (0, 1, -1))
        sizes = [math.prod(shape_on(closed(0), axis)) for axis in range(len(lines) + 1)]
        is_normal = np.repeat(np.arange(len(sizes)) == self.axis, sizes)
        first, kept = (up - down) / 2, np.flatnonzero(present)
        rows = diagonal(1 / (abs(level).sum(axis=1) + np.abs(mass) + ~present))
        # A₂ is diagonal, and a huge γ keeps it clear of A₀'s rounding.
        second = diagonal((system(closed(HUGE))[0] - level).diagonal() / HUGE**2)
        parts = (
            level - diagonal(mass) + diagonal(1.0 * is_normal) @ first,
            second + diagonal(1.0 * ~is_normal) @ first,
            diagonal(mass),
        )
        return ModePencil(*((rows @ part).tocsr()[kept][:, kept] for part in parts))


def all_modes(pencil: ModePencil, scale: float) -> Array:
    """Every finite λ. `scale` is the size of those that matter most."""
    from scipy.linalg import eigvals

    shift = scale * (0.37 + 0.81j)  # anywhere that is no mode
    columns = np.flatnonzero(abs(pencil.scaled).sum(axis=0))
    solved = pencil.factored(shift).solve(pencil.scaled[:, columns].toarray() + 0j)
    inverses = eigvals(solved[columns], overwrite_a=True, check_finite=False)
    return shift - 1 / inverses[np.abs(inverses) > INFINITE / scale]


def refined(pencil: ModePencil, mode: complex, scale: float) -> tuple[complex, complex]:
    """The mode nearest to this λ, and how it moves under a little loss."""
    shift = mode + SMALL_LOSS * (abs(mode) + SMALL_LOSS * scale)
    factors = pencil.factored(shift)
    right = left = np.random.default_rng(0).standard_normal(pencil.fixed.shape[0]) + 0j
    for _ in range(4):
        right = factors.solve(pencil.scaled @ right / np.linalg.norm(right))
        left = factors.solve(pencil.scaled.T @ left / np.linalg.norm(left), "T")
    norm = left @ (pencil.scaled @ right)
    return -(left @ (pencil.fixed @ right)) / norm, -2j * (left @ (pencil.mass @ right)) / norm


def directed(pencil: ModePencil, modes: Array, scale: float) -> Array:
    """With each propagating mode on the side of the real axis where its root decays."""
    modes, largest = modes.copy(), np.abs(modes).max(initial=0)
    for index in np.flatnonzero((modes.real < 0) & (np.abs(modes.imag) <= BELOW * np.abs(modes))):
        mode = modes[index]
        moved = refined(pencil, mode, scale)[1]
        side = -1 if moved.imag < 0 else 1
        trace = min(TRACES[0] * abs(mode), TRACES[1] * max(largest, scale)) * (side < 0)
        modes[index] = mode.real + 1j * side * max(side * mode.imag, trace)
    return modes


def lower_modes(pencil: ModePencil, scale: float, largest: float) -> Array:
    """The modes up to |λ| = `largest` that lie under the real axis, or on it far out or near 0."""
    if pencil.fixed.shape[0] <= DENSE:
        modes = all_modes(pencil, scale)
        modes = directed(pencil, modes[np.abs(modes) < largest], scale)
    else:
        modes = searched(pencil, scale, largest)
    backward = (modes.imag < 0) & ((modes.real < 0) | (modes.imag < -BELOW * np.abs(modes)))
    return modes[backward | _is_apart(modes, scale)]


def _is_apart(modes: Array, scale: float) -> Array:
    """A plate bends more slowly than any body wave, and stretches much faster than the slowest."""
    propagates = np.abs(modes.imag) < -SLOW_SECTOR * modes.real
    return propagates & ((modes.real < -scale) | (modes.real > -FAST * scale))


def searched(pencil: ModePencil, scale: float, largest: float) -> Array:
    """Those near a few shifts under the real axis, where a mode stands apart from the rest."""
    ends = scale / 6, max(largest / 12, scale)
    count = 1 + math.ceil(math.log(ends[1] / ends[0], SHIFT_RATIO))
    found = [_near(pencil, -1j * size, FOUND) for size in np.geomspace(*ends, count)]
    modes = np.concatenate(found)
    modes = modes[np.abs(modes) < largest]
    is_lower = modes.imag < -BELOW * np.abs(modes)
    apart = directed(pencil, _distinct(modes[_is_apart(modes, scale) & ~is_lower]), scale)
    modes = np.append(modes[is_lower], apart)
    # Loss lifts the forward modes off the negative axis, and lowers the backward ones.
    lossy = _near(pencil.with_loss(SEARCH_LOSS), -scale * (0.25 + 0.1j), ROUGH)
    for start in lossy[(lossy.imag < 0) & (lossy.real < 0) & (np.abs(lossy) < 2 * scale)]:
        if start.imag > -SLOW_SECTOR * abs(start) or not np.any(
            np.abs(modes - start) < 0.2 * abs(start)
        ):
            for loss in (SEARCH_LOSS / 2, 0, 0):
                start = refined(pencil.with_loss(loss), start, scale)[0]
            modes = np.append(modes, directed(pencil, np.array([start]), scale))
    return _distinct(modes)


def _distinct(modes: Array) -> Array:
    distances = np.abs(modes[:, None] - modes) + np.diag(np.full(len(modes), np.inf))
    return modes[~np.any(np.tril(distances < 1e-4 * np.abs(modes)), axis=1)]


def _near(pencil: ModePencil, shift: complex, residual: float) -> Array:
    factors, size = pencil.factored(shift), pencil.fixed.shape[0]
    steps = min(KRYLOV, size // 3)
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
