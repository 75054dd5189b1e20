"""The layered model along the normal: how each mode of the side propagates through the rows.

The mode with the eigenvalue λ obeys −∇(b∇u) + b·(λ + c)·u = source, where the stiffness b and the
offset c depend only on the depth. That is exact for flat layers, whether they are parallel or
perpendicular to the side.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rkfd.arrays import Array
from rkfd.cpml.reflection import FAR
from rkfd.layered.survey import depths_of
from rkfd.media.medium import Materials
from rkfd.physics.domain import Side
from rkfd.physics.in_time.scene import Scene
from rkfd.stencils import decay_of

# b and c are the medians over this many columns, which are evenly spread along the side.
COLUMNS = 64
# Guided waves are sought in this many rows, with half as many more outside the side.
NEAR_GUIDES = 80
# A material this many times slower than the side is a metal. No dielectric is so slow.
METAL_SLOWNESS = 30
# Each kind of wall sets the ghost node beyond it to this multiple of the last node.
GHOSTS = {"dirichlet": 0.0, "rigid": -1.0, "neumann": 1.0, "free": 1.0}


@dataclass(frozen=True, eq=False)
class DepthProfile:
    """How the layered model changes with depth: the stiffness b and the offset c of each row."""

    stiffness: Array  # b in each row, which is 1 on the side
    # This is c/s² in each row: its squared slowness minus that on the side.
    slowness: Array
    far: str  # the wall at the other end
    # For the first FAR rows, this holds the mean of |c/s²| and the mean jump in log b to the next
    # row, with shape (2, FAR).
    changes: Array
    # The sampled materials have the shape (depths, columns).
    columns: Materials
    # A metal plate that hides most of the side has been left out.
    lacks_plate: bool

    @property
    def facts(self) -> list[object]:
        """The values that identify the profile, for cache keys."""
        has_loss = any(key.startswith(("q", "conductivity", "pole")) for key in self.columns)
        lossy = self.columns.values() if has_loss else ()
        return [self.stiffness, self.slowness, self.far, self.changes, *lossy]


def depth_profile(scene: Scene, side: Side, rows: int, through: Sequence[int] = ()) -> DepthProfile:
    """Return the profile of the scene's first `rows` rows from this side.

    Each row takes the median of its materials. If `through` gives a node of the side, the rows take
    the values in that node's column instead.
    """
    along, count = scene.along(side), min(scene.shape[side.axis], rows)
    where: list[Any] = [None] * len(scene.shape)
    where[side.axis] = depths_of(scene, side, np.arange(count))
    for axis in along:
        columns = min(round(COLUMNS ** (1 / len(along))), scene.shape[axis])
        where[axis] = ((np.arange(columns) + 0.5) * scene.shape[axis] / columns).astype(int)
    for axis, node in zip(along, through, strict=False):
        where[axis] = [node]
    materials = {
        key: np.moveaxis(part, side.axis, 0).reshape(count, -1)
        for key, part in scene.medium.at(np.ix_(*where)).items()
    }
    is_plate = _plates(scene, side, materials)
    materials = {key: np.where(is_plate, part[:1], part) for key, part in materials.items()}
    squares = (scene.spacing[side.axis] / scene.step / scene.equation.speeds(materials)[0]) ** 2
    inertia = (
        np.ones_like(squares) if scene.components else scene.equation.scalar(materials).inertia
    )
    far = scene.walls[scene.sides_of(side.axis)[side.end + 1].name]
    # An elastic wall has no scalar equivalent, since a scalar wall would hold one component at 0.
    far = "open" if scene.equation.has_backward_waves else far
    return DepthProfile(
        np.median(inertia[:1] / inertia, axis=1),
        np.median(squares - squares[:1], axis=1),
        far if count == scene.shape[side.axis] else "open",
        _contrasts_near_side(scene, side),
        materials,
        bool(is_plate.any()),
    )


def rows_of(scene: Scene, side: Side, depths: Array) -> Materials:
    """Return the materials at these depths from a side, with shape (depths, the side's nodes)."""
    rows = scene.medium.at((*side.face[:-1], depths_of(scene, side, depths)))
    return {key: np.moveaxis(x, side.axis, 0).reshape(len(depths), -1) for key, x in rows.items()}


def _plates(scene: Scene, side: Side, columns: Materials) -> Array:
    """Return a mask, of shape (depths, columns), of the metal plates to leave out of the profile.

    Waves pass round a plate that leaves a gap, whereas a row of metal would hide the side entirely.
    If any row is metal throughout, it is a true wall, and nothing is left out.
    """
    slow = scene.equation.speeds(columns)[0]
    metal = np.median(slow[0]) / METAL_SLOWNESS if scene.equation.polarization else 0
    is_plate = (slow < metal) & (slow[0] > metal)
    is_plate &= np.mean(is_plate, axis=1, keepdims=True) >= 0.5
    for depth in np.flatnonzero(is_plate.any(axis=1)):
        sheet = rows_of(scene, side, np.array([depth]))
        if np.all(scene.equation.speeds(sheet)[0] < metal):  # a true wall, perhaps a rough one
            return np.zeros_like(is_plate)
    return is_plate


def row_offsets(scene: Scene, side: Side, profile: DepthProfile, s: Array) -> Array:
    """Return the offset c of each row, with loss and dispersion, as (depths, frequencies).

    `s` has the Laplace variable of each frequency. Without loss, c is s² times the row's squared
    slowness minus that on the side.
    """
    loss = scene.equation.loss(profile.columns, s[:, None, None] / scene.step)
    if loss is None:
        return np.multiply.outer(profile.slowness, s**2)
    fast = scene.equation.speeds(profile.columns)[1] * scene.step / scene.spacing[side.axis]
    squares = loss * (s[:, None, None] / fast) ** 2
    squares -= squares[:, :1]
    return (np.median(squares.real, axis=2) + 1j * np.median(squares.imag, axis=2)).T


def _contrasts_near_side(scene: Scene, side: Side) -> Array:
    """Return `DepthProfile.changes`: the mean material contrasts in the first FAR rows.

    The shape is (2, FAR). First comes the size of each row's change in squared slowness from the
    side, and then the relative jump in its moduli to the next row.
    """
    materials = rows_of(scene, side, np.minimum(np.arange(FAR + 1), scene.shape[side.axis] - 1))
    equation, unit_speed = scene.equation, scene.spacing[side.axis] / scene.step
    moduli = [1 / equation.scalar(materials).inertia]
    moduli += [equation.vector(materials).upright] if equation.vector else []
    squares = (unit_speed / equation.speeds(materials)[0]) ** 2
    # A still slower material already acts as a mirror, and scatters no more than this.
    squares = np.minimum(squares, METAL_SLOWNESS * np.median(squares[0]))
    jumps = [np.diff(x, axis=0) / (x[1:] + x[:-1] + 1e-300) * 2 for x in moduli]
    return np.abs([squares[:-1] - squares[0], np.abs(jumps).max(axis=0)]).mean(axis=2)


class Green(NamedTuple):
    """The Green's function along the normal for each mode, stored as ratios between rows.

    `at_source` is the field of a unit source in its own row. Each array has the shape (frequencies,
    rows, modes), and the ratios have one more row at the far end.
    """

    deeper: Array  # u(j)/u(j − 1) of a wave from the side
    shallower: Array  # u(j)/u(j + 1) of a wave towards it
    at_source: Array

    def field(self, depth: int) -> Array:
        """Return the field of a unit source at `depth`, as (frequencies, rows + 1, modes)."""
        values = np.empty_like(self.deeper)
        values[:, depth] = self.at_source[:, depth]
        values[:, depth + 1 :], values[:, :depth] = (
            self.deeper[:, depth + 1 :],
            self.shallower[:, :depth],
        )
        for part in (values[:, depth:], values[:, depth::-1]):
            np.cumprod(part, axis=1, out=part)
        return values


def green(profile: DepthProfile, c: Array, roots: Array, least_damping: Array) -> Green:
    """Return the Green's function of the profile for the offsets c, of shape (depths, frequencies).

    `roots` holds each mode's second difference along the normal on the side, with shape
    (frequencies, modes). `least_damping` is Im γ² of the model's fastest wave at each frequency.
    """
    b, count = profile.stiffness, len(profile.stiffness)
    edges = np.concatenate([b[:1], 2 / (1 / b[1:] + 1 / b[:-1]), b[-1:]])
    squares = roots + c[..., None]
    # An offset must not take away a mode's damping, as it can for a spurious mode of the reduction
    # or for a solid's P wave. The mode would then ring in those rows, or even gain.
    sign = np.where(roots.imag < 0, -1, 1)
    least = np.minimum(np.abs(roots.imag), least_damping[:, None])
    squares.imag = sign * np.maximum(sign * squares.imag, least)
    diagonal = squares * b[:, None, None] + (edges[1:] + edges[:-1])[:, None, None]
    deeper, shallower = np.empty((2, count + 1, *roots.shape), complex)
    deeper[-1] = GHOSTS[profile.far] if profile.far in GHOSTS else decay_of(squares[-1])
    for j in range(count - 1, -1, -1):
        deeper[j] = edges[j] / (diagonal[j] - edges[j + 1] * deeper[j + 1])
    outwards, at_source = decay_of(roots), diagonal
    for j in range(count):
        rest = diagonal[j] - edges[j] * outwards
        outwards = shallower[j] = edges[j + 1] / rest
        at_source[j] = 1 / (rest - edges[j + 1] * deeper[j + 1])
    return Green(*(part.swapaxes(0, 1) for part in (deeper, shallower, at_source)))


def guided_eigenvalues(profile: DepthProfile, s: Array, count: int) -> Array:
    """Return λ for the `count` waves guided in slow rows whose tails are largest on the side.

    `s` has the Laplace variable of each frequency. The result has the shape (frequencies, count),
    with zeros where there are fewer such waves.
    """
    from scipy.linalg import eigh_tridiagonal

    squares = np.zeros((len(s), count))
    b, slowness = (
        np.pad(x[:NEAR_GUIDES], (NEAR_GUIDES // 2, 0), "edge")
        for x in (profile.stiffness, profile.slowness)
    )
    edges = np.concatenate([b[:1], 2 / (1 / b[1:] + 1 / b[:-1]), b[-1:]])
    edges[-1] *= 1 - GHOSTS.get(profile.far, 0) * (len(profile.slowness) <= NEAR_GUIDES)
    for row, omega in zip(squares, s.imag, strict=True) if slowness.max() > 0 else ():
        values, vectors = eigh_tridiagonal(
            omega**2 * slowness - (edges[1:] + edges[:-1]) / b,
            edges[1:-1] / np.sqrt(b[1:] * b[:-1]),
            select="v",
            select_range=(0, 8),
        )
        best = np.argsort(-np.abs(vectors[NEAR_GUIDES // 2]))[:count]
        row[: len(best)] = values[best]
    return squares
