"""The twin from its side inwards: how each mode of the side goes on into the model.

Mode λ obeys −∇(b∇u) + b·(λ + c)·u = source, where b and c depend on the depth alone. That is
exact for flat layers, whichever way they lie.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rkfd.arrays import Array
from rkfd.cpml.reflection import FAR
from rkfd.media.medium import Materials
from rkfd.physics.domain import Side
from rkfd.physics.in_time.scene import Scene
from rkfd.stencils import decay_of

COLUMNS = 64  # into the model, evenly spread over the side: b and c are their medians
NEAR_GUIDES, OUTSIDE = 80, 40  # nodes on each side of the side, among which guided waves are sought
OPAQUE = 1.6  # the logarithm of the contrast in admittance that makes a mirror
METAL = 30  # times slower than the side: no dielectric is
GHOSTS = {"dirichlet": 0.0, "rigid": -1.0, "neumann": 1.0, "free": 1.0}  # times the last node


@dataclass(frozen=True, eq=False)
class Inwards:
    stiffness: Array  # b, which is 1 on the side
    slowness: Array  # c/s²: the squared slowness, less that on the side
    far: str  # the wall at the other end
    # What the twin leaves out in the first few nodes: each is these two, for each depth.
    changes: Array  # the mean |c/s²|, and the mean jump in log b on the next edge
    scatterers: Array  # the largest of each, apart from the median
    columns: Materials  # depths × columns
    lacks_plate: bool  # metal that hides most of the side is left out

    @property
    def facts(self) -> list[object]:
        """Equal for twins that are alike."""
        lossy = [
            x for key, x in self.columns.items() if key.startswith(("q", "conductivity", "pole"))
        ]
        return [self.stiffness, self.slowness, self.far, self.changes, self.scatterers, *lossy]


class Transect(NamedTuple):
    """From one node of the side inwards. It may end on a body that acts as a wall."""

    through: tuple[int, ...]
    depth: int = 0  # of that body
    wall: str = ""


def inwards(scene: Scene, side: Side, reach: int, column: Transect | None = None) -> Inwards:
    """As far as `reach` nodes: for the whole side, or for one column."""
    wall = column.wall if column else ""
    reach = column.depth if column and wall else reach
    along, count = scene.along(side), min(scene.shape[side.axis], reach)
    where: list[Any] = [None] * len(scene.shape)
    where[side.axis] = -1 - np.arange(count) if side.end else np.arange(count)
    for axis in along:
        columns = min(round(COLUMNS ** (1 / len(along))), scene.shape[axis])
        where[axis] = ((np.arange(columns) + 0.5) * scene.shape[axis] / columns).astype(int)
    for axis, node in zip(along, column.through if column else (), strict=False):
        where[axis] = [node]
    materials = {
        key: np.moveaxis(part, side.axis, 0).reshape(count, -1)
        for key, part in scene.medium.at(np.ix_(*where)).items()
    }
    is_plate = _plates(scene, side, materials) & (not wall)
    materials = {key: np.where(is_plate, part[:1], part) for key, part in materials.items()}
    squares = (scene.spacing[side.axis] / scene.step / scene.equation.speeds(materials)[0]) ** 2
    inertia = (
        np.ones_like(squares) if scene.components else scene.equation.scalar(materials).inertia
    )
    far = scene.walls[scene.sides_of(side.axis)[side.end + 1].name]
    return Inwards(
        np.median(inertia[:1] / inertia, axis=1),
        np.median(squares - squares[:1], axis=1),
        wall or (far if count == scene.shape[side.axis] else "open"),
        *_near_the_side(scene, side),
        materials,
        bool(is_plate.any()),
    )


def _plates(scene: Scene, side: Side, columns: Materials) -> Array:
    """Waves go round metal that leaves a gap. In the twin it would be a wall, and hide the side."""
    slow = scene.equation.speeds(columns)[0]
    metal = np.median(slow[0]) / METAL * bool(scene.equation.polarization)
    is_plate = (slow < metal) & (slow[0] > metal)
    is_plate &= np.mean(is_plate, axis=1, keepdims=True) >= 0.5
    for depth in np.flatnonzero(is_plate.any(axis=1)).tolist():
        sheet = scene.medium.at((*side.face[:-1], -1 - depth if side.end else depth))
        if np.all(scene.equation.speeds(sheet)[0] < metal):  # a true wall, perhaps a rough one
            return np.zeros_like(is_plate)
    return is_plate


def offsets(scene: Scene, side: Side, twin: Inwards, s: Array) -> Array:
    """c, as depths × frequencies."""
    loss = scene.equation.loss(twin.columns, s[:, None, None] / scene.step)
    if loss is None:
        return np.multiply.outer(twin.slowness, s**2)
    fast = scene.equation.speeds(twin.columns)[1] * scene.step / scene.spacing[side.axis]
    squares = loss * (s[:, None, None] / fast) ** 2
    squares -= squares[:, :1]
    return (np.median(squares.real, axis=2) + 1j * np.median(squares.imag, axis=2)).T


def _near_the_side(scene: Scene, side: Side) -> tuple[Array, Array]:
    rows = np.minimum(np.arange(FAR + 1), scene.shape[side.axis] - 1)
    materials = scene.medium.at((*side.face[:-1], -1 - rows if side.end else rows))
    equation, unit_speed = scene.equation, scene.spacing[side.axis] / scene.step
    moduli = [1 / equation.scalar(materials).inertia]
    moduli += [equation.vector(materials).upright] if equation.vector else []
    squares, *moduli = (
        np.moveaxis(x, side.axis, 0).reshape(len(rows), -1)
        for x in [(unit_speed / equation.speeds(materials)[0]) ** 2, *moduli]
    )
    squares = np.minimum(squares, math.exp(2 * OPAQUE) * np.median(squares[0]))  # more adds nothing
    jumps = [np.diff(x, axis=0) / (x[1:] + x[:-1] + 1e-300) * 2 for x in moduli]
    both = np.array([squares[:-1] - squares[0], np.abs(jumps).max(axis=0)])
    return np.abs(both).mean(axis=2), np.abs(both - np.median(both, 2, keepdims=True)).max(axis=2)


class Green(NamedTuple):
    """Each is frequencies × nodes × modes, with one node more at the far end."""

    deeper: Array  # u(j)/u(j − 1) of a wave from the side
    shallower: Array  # u(j)/u(j + 1) of a wave towards it
    at_source: Array

    def field(self, depth: int) -> Array:
        """Of a unit source."""
        found = np.empty_like(self.deeper)
        found[:, depth] = self.at_source[:, depth]
        found[:, depth + 1 :], found[:, :depth] = (
            self.deeper[:, depth + 1 :],
            self.shallower[:, :depth],
        )
        for part in (found[:, depth:], found[:, depth::-1]):
            np.cumprod(part, axis=1, out=part)
        return found


def green(twin: Inwards, c: Array, roots: Array) -> Green:
    """`roots` holds each mode's second difference along the normal, on the side."""
    b, count = twin.stiffness, len(twin.stiffness)
    edges = np.concatenate([b[:1], 2 / (1 / b[1:] + 1 / b[:-1]), b[-1:]])
    squares = roots + c[..., None]
    diagonal = squares * b[:, None, None] + (edges[1:] + edges[:-1])[:, None, None]
    deeper, shallower = np.empty((2, count + 1, *roots.shape), complex)
    deeper[-1] = GHOSTS[twin.far] if twin.far in GHOSTS else decay_of(squares[-1])
    for j in range(count - 1, -1, -1):
        deeper[j] = edges[j] / (diagonal[j] - edges[j + 1] * deeper[j + 1])
    outwards, at_source = decay_of(roots), diagonal
    for j in range(count):
        rest = diagonal[j] - edges[j] * outwards
        outwards = shallower[j] = edges[j + 1] / rest
        at_source[j] = 1 / (rest - edges[j + 1] * deeper[j + 1])
    return Green(*(part.swapaxes(0, 1) for part in (deeper, shallower, at_source)))


def guided(twin: Inwards, s: Array, count: int) -> Array:
    """For each frequency, λ of the trapped waves with the largest tails on the side; or else 0."""
    from scipy.linalg import eigh_tridiagonal

    found = np.zeros((len(s), count))
    b, slowness = (
        np.pad(x[:NEAR_GUIDES], (OUTSIDE, 0), "edge") for x in (twin.stiffness, twin.slowness)
    )
    edges = np.concatenate([b[:1], 2 / (1 / b[1:] + 1 / b[:-1]), b[-1:]])
    edges[-1] *= 1 - GHOSTS.get(twin.far, 0) * (len(twin.slowness) <= NEAR_GUIDES)
    for row, omega in zip(found, s.imag, strict=True) if slowness.max() > 0 else ():
        values, vectors = eigh_tridiagonal(
            omega**2 * slowness - (edges[1:] + edges[:-1]) / b,
            edges[1:-1] / np.sqrt(b[1:] * b[:-1]),
            select="v",
            select_range=(0, 8),
        )
        best = np.argsort(-np.abs(vectors[OUTSIDE]))[:count]
        row[: len(best)] = values[best]
    return found
