"""One line of nodes along a side, and the modes that a source on it excites.

A field exp(−γ·depth) obeys (A₀ + γA₁ + γ²A₂)u = f on the line. The open ends are closed by a crude
PML, which only has to keep their reflections small relative to the field. An edge is the point
halfway between two nodes.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from rkfd.arrays import Array, Sparse
from rkfd.layered.krylov import FINITE, has_converged, ritz_modes, triangular
from rkfd.layered.pencil import Term, shifted_responses
from rkfd.media.medium import Materials
from rkfd.physics.differences import diagonal, on_edges
from rkfd.physics.elastic import shear_between_nodes
from rkfd.physics.in_time.equation import VectorForm, WaveEquation
from rkfd.physics.in_time.staggering import staggered_difference
from rkfd.stencils import Stencil

# A mode whose |λ| exceeds this decays within the first cell.
STEEPEST = 100.0
CLOSING_CELLS = 14
# This is the complex stretch in the last closing cell, in units of the wavelength over 2π.
CLOSING = 3 * (1 - 1.5j)


# A "way" is the direction code of a source or a receiver. It is one of these, or 0 or 1 for a
# component along the side's first or second line.
NORMAL, EXPLOSION, STRESS_ALONG, STRESS_ACROSS = -1, -2, -3, -4
# Each kind of stress has these weights on the stress along the line and along the side's normal.
STRESSES = {EXPLOSION: (1, 1), STRESS_ALONG: (1, 0), STRESS_ACROSS: (0, 1)}
# A source is its way and its amplitude at each of the model's nodes. A force along the line acts
# half a cell past the node.
Force = tuple[int, Array]


def point_force(way: int, node: int) -> Force:
    return way, 1.0 * (np.arange(node + 1) == node)


def closing_cells(walls: Iterable[str]) -> tuple[int, int]:
    """Return the number of closing PML cells beyond each end of a line with these walls."""
    first, last = (CLOSING_CELLS * (wall == "open") for wall in walls)
    return first, last


class LineModes(NamedTuple):
    """The response at γ² = ξ is Σ shape_m/(λ_m − ξ), for each frequency."""

    squares: Array  # λ: frequencies × modes
    on_nodes: Array  # frequencies × nodes × modes
    on_edges: Array


@dataclass(frozen=True, eq=False)
class SideLine:
    """The materials and the mesh of one line of nodes along a side.

    `own` excludes the closing cells, and `materials` and `count` include them.
    """

    equation: WaveEquation
    own: Materials  # on the model's nodes
    walls: tuple[str, str]
    order: int
    spacing: float  # along the line
    unit_speed: float  # a cell a step, in the model's units
    step: float
    is_upright: bool  # whether it runs along z
    phase: float = 0.0  # Bloch's, of a periodic line

    @cached_property
    def padding(self) -> tuple[int, int]:
        return closing_cells(self.walls)

    @cached_property
    def materials(self) -> Materials:
        return {key: np.pad(part, self.padding, "edge") for key, part in self.own.items()}

    @cached_property
    def count(self) -> int:
        return len(next(iter(self.materials.values())))

    @property
    def derivatives(self) -> tuple[Sparse, Sparse, Array]:
        """The derivative from nodes to edges, that from edges to nodes, and the edges' lengths."""
        return _derivatives(self.order, self.count, self.walls, self.phase, self.spacing)

    def padded(self, values: Array) -> Array:
        """Pad values that start at the model's first node with zeros, to cover the whole line."""
        return np.pad(values, (self.padding[0], self.count - self.padding[0] - len(values)))

    def stretches(self, s: Array) -> tuple[Array, Array]:
        """Return the closing PML's coordinate stretch on the nodes and on the edges.

        The shapes are (frequencies, count) and (frequencies, count + 1).
        """
        places, (before, after) = np.arange(-0.5, self.count, 0.5), self.padding
        first, last = self.equation.speeds(self.materials)[1][[0, -1]] / self.unit_speed
        depths = np.maximum([before - places, places - (self.count - 1 - after)], 0) / CLOSING_CELLS
        shape = np.dot([first * bool(before), last * bool(after)], depths**3) / self.spacing
        both = 1 + CLOSING / np.abs(s)[:, None] * shape
        return both[:, 1::2], both[:, ::2]

    def inertial(self, s: Array, mass: Array) -> Array:
        """Return s² times a nodal mass, with attenuation, of shape (frequencies, nodes)."""
        loss = self.equation.loss(self.materials, s[:, None] / self.step)
        return (s[:, None] * self.unit_speed) ** 2 * mass * (1 if loss is None else loss)

    @cached_property
    def slowness(self) -> Array:
        """The squared slowness at each node, in the model's units.

        It is that of the wave polarised across the line, or in a fluid that of the acoustic wave.
        """
        mass, inertia = self.equation.scalar(self.materials)
        slow = self.equation.speeds(self.materials)[0]
        return np.multiply(mass, inertia, out=slow**-2, where=np.isfinite(inertia))

    @cached_property
    def impedance(self) -> float:
        """The greatest ratio on the line of a wave's stress to |s| times its displacement."""
        fast = self.equation.speeds(self.own)[1]
        return float(np.max(self.equation.scalar(self.own).mass * fast)) * self.unit_speed

    def mean(self, values: Array) -> Array:
        return on_edges(values, values.ndim - 1, self.walls[0] == "periodic")


@lru_cache
def _derivatives(
    order: int, count: int, walls: tuple[str, str], phase: float, spacing: float
) -> tuple[Sparse, Sparse, Array]:
    to_edges, lengths, _ = staggered_difference(Stencil(order), count, walls, phase=phase)
    to_edges = to_edges / spacing
    return to_edges.tocsr(), (-to_edges.conj().T @ diagonal(lengths)).tocsr(), lengths


def lies_under(squares: Array) -> Array:
    """Return a mask of the λ in the third quadrant, below the axis of the propagating modes.

    A PML would amplify these modes. Those beyond STEEPEST are not counted.
    """
    return (squares.real < 0) & (squares.imag < 0) & (np.abs(squares) < STEEPEST)


def scalar_modes(
    line: SideLine, s: Array, shifts: Array, forces: Sequence[Force], is_plain: bool = False
) -> list[LineModes]:
    """Return the modes of a scalar field for each force, with its derivative in `on_edges`.

    `s` has the shape (frequencies,), and `shifts` (frequencies, shifts). A force along the line is
    a dipole, and any other is a monopole. If `is_plain`, only the slowness varies, and the density
    is taken as uniform.
    """
    plain = line.slowness, np.ones(line.count)
    mass, inertia = plain if is_plain else line.equation.scalar(line.materials)
    (to_edges, _, lengths), (on_node, on_edge) = line.derivatives, line.stretches(s)
    lengths, one = lengths.copy(), diagonal(np.ones(line.count))
    lengths[[0, -1]] *= [wall != "free" for wall in line.walls]
    terms = [
        Term(0, to_edges, lengths / line.mean(inertia) / on_edge, to_edges),
        Term(0, one, line.inertial(s, mass) * on_node, one),
        Term(2, one, -on_node / inertia, one),
    ]
    right = [
        to_edges.conj().T @ np.append(0, line.padded(values)) if way == 0 else line.padded(values)
        for way, values in forces
    ]
    solved = shifted_responses(
        terms, _order(line, np.arange(line.count)), shifts, np.transpose(right)
    )
    # This scaling makes the operator symmetric, so that its Ritz values stay on the same side of
    # the real axis as its spectrum.
    scaling = np.where(np.isfinite(inertia), inertia, min(inertia.min(), 1e100)) ** -0.5
    modes = []
    for responses in solved:
        squares, mix = ritz_modes(shifts, responses * scaling[:, None])
        shapes = responses @ mix
        modes.append(LineModes(squares, shapes, _applied(to_edges, shapes) / on_edge[..., None]))
    return modes


def edge_modes(line: SideLine, s: Array, shifts: Array, node: int) -> LineModes:
    """Return the modes of a scalar field on the edges, with its derivative in `on_nodes`.

    The source lies on the edge just past `node`.
    """
    (_, to_nodes, lengths), (on_node, on_edge) = line.derivatives, line.stretches(s)
    present = _present(line)
    one, to_nodes, volumes = (
        diagonal(1.0 * present),
        to_nodes @ diagonal(1.0 * present),
        lengths * on_edge,
    )
    terms = [
        Term(0, to_nodes, 1 / on_node, to_nodes),
        Term(0, one, line.mean(line.inertial(s, line.slowness)) * volumes, one),
        Term(2, one, -volumes, one),
    ]
    order, forces = (
        _order(line, np.arange(line.count + 1) - 0.5),
        _units(line.count + 1, [node + line.padding[0] + 1]),
    )
    (responses,) = shifted_responses(terms, order, shifts, forces)
    squares, mix = ritz_modes(shifts, responses)
    shapes = responses @ mix
    return LineModes(squares, _applied(to_nodes, shapes) / on_node[..., None], shapes)


def vector_modes(
    line: SideLine, s: Array, shifts: Array, forces: Sequence[Force]
) -> list[LineModes]:
    """Return the modes of a vector field for each force.

    `on_nodes` is the component along the side's normal, and `on_edges` that along the line. One of
    them is odd in γ, and is returned divided by γ. That is the tangential component for a normal
    force, and the normal component for any other source.
    """
    form, count, volumes = line_form(line), line.count, line.stretches(s)
    (to_edges, to_nodes, lengths), present = line.derivatives, _present(line)
    one = diagonal(np.append(np.ones(count), present))
    normal, along, inertial = one[:count], one[count:], line.inertial(s, form.mass)
    stretching, tilting = to_nodes @ along, to_edges @ normal
    (on_node, on_edge), shear, ones = volumes, form.shear * lengths, np.ones((len(s), 1))
    terms = [
        Term(0, stretching, form.upright / on_node, stretching),
        Term(0, tilting, shear / on_edge, tilting),
        Term(0, normal, inertial * on_node, normal),
        Term(0, along, line.mean(inertial) * lengths * on_edge, along),
        Term(1, stretching, ones * form.coupling, normal),
        Term(1, normal, ones * -form.coupling, stretching),
        Term(1, tilting, ones * shear, along),
        Term(1, along, ones * -shear, tilting),
        Term(2, normal, -form.stiffness * on_node, normal),
        Term(2, along, -shear * on_edge, along),
    ]
    right = np.zeros((2, 2 * count + 1, len(forces)))  # and its part that is times γ
    for index, (way, values) in enumerate(forces):
        nodal = line.padded(values)
        if way in STRESSES:
            first, second = STRESSES[way]
            right[:, :, index] = first * stretching.T @ nodal, -second * normal.T @ nodal
        else:
            right[0, :, index] = (
                normal.T @ nodal if way == NORMAL else along.T @ np.append(0, nodal)
            )
    order = _order(line, np.append(np.arange(count), np.arange(count + 1) - 0.5))
    number = np.abs(s) * line.unit_speed / np.median(line.equation.speeds(line.own)[0])
    modes = []
    for responses, (way, _) in zip(
        shifted_responses(terms, order, shifts, *right), forces, strict=True
    ):
        odd = slice(count, None) if way == NORMAL else slice(count)
        responses[:, odd] *= (number[:, None] / np.sqrt(shifts))[:, None]
        small = triangular(responses)
        squares, mix = ritz_modes(shifts, small)
        # A PML would amplify a mode below the real axis, so it stays there only if it has
        # converged. Any other is reflected in the axis.
        is_under = lies_under(squares)
        at = is_under.any(axis=1)
        if at.any():
            is_under[at] &= ~has_converged(shifts[at], small[at], squares[at])
        squares = np.where(is_under, squares.conj(), squares)
        shapes = responses @ mix
        shapes[:, odd] /= number[:, None, None]
        modes.append(LineModes(squares, shapes[:, :count], shapes[:, count:]))
    return modes


def stress_modes(
    line: SideLine, s: Array, modes: LineModes, force: Force, reading: int
) -> LineModes:
    """Return the modes with the stress `reading` in `on_nodes`, from a force's vector modes.

    The stress is odd in γ if the force acts along the normal.
    """
    form, (to_edges, to_nodes, _), (way, values) = line_form(line), line.derivatives, force
    strain, (first, second) = _applied(to_nodes, modes.on_edges), STRESSES[reading]
    if way == NORMAL:
        across = form.coupling[:, None] * strain + form.stiffness[:, None] * modes.on_nodes
    else:  # by the equation of motion, in which nothing cancels
        shear = form.shear[:, None] * (_applied(to_edges, modes.on_nodes) + modes.on_edges)
        across = line.inertial(s, form.mass)[..., None] * modes.on_nodes - _applied(to_nodes, shear)
    ratio = form.coupling / np.where(form.stiffness > 0, form.stiffness, np.inf)
    along = ratio[:, None] * across + (form.upright - ratio * form.coupling)[:, None] * strain
    # The source's own stress does not spread. It is one more mode, which dies at once.
    own, (sent_along, sent_across) = np.zeros_like(along[..., :1]), STRESSES.get(way, (0, 0))
    own[..., 0] = first * (sent_across * ratio - sent_along) * line.padded(values) / FINITE
    return LineModes(
        np.pad(modes.squares, ((0, 0), (0, 1)), constant_values=1 / FINITE),
        np.concatenate([first * along + second * across, own], axis=2),
        modes.on_edges,
    )


def power_and_slope(
    line: SideLine, s: Array, modes: LineModes, is_normal: bool, which: tuple[Array, ...]
) -> tuple[Array, Array]:
    """Return the power flux and dλ/ds of the vector modes that `which` selects.

    `which` holds the indices of frequency and mode. The flux is along the direction of the phase,
    so it is negative for a backward mode.
    """
    form, (to_edges, to_nodes, lengths), (at, mode) = line_form(line), line.derivatives, which
    gamma = 1j * np.sqrt(-modes.squares[at, mode])[:, None]
    normal = modes.on_nodes[at, :, mode] * (1 if is_normal else gamma)
    along = modes.on_edges[at, :, mode] * (gamma if is_normal else 1)
    on_node, on_edge = (part[at] for part in line.stretches(s))
    push = form.coupling * (to_nodes @ along.T).T + form.stiffness * gamma * normal * on_node
    drag = form.shear * lengths * ((to_edges @ normal.T).T + gamma * along * on_edge)
    power = (push * normal.conj() * (on_node == 1)).sum(1) + (
        drag * along.conj() * (on_edge == 1)
    ).sum(1)
    # The left eigenvector is the mode that runs the other way: its normal component is turned.
    masses = (line.mean(form.mass) * lengths * on_edge * along**2).sum(1) - (
        form.mass * on_node * normal**2
    ).sum(1)
    flux = (drag * along).sum(1) - (push * normal).sum(1)
    return power.imag, 2 * gamma[:, 0] * s[at] * line.unit_speed**2 * masses / (flux + 1e-300)


def real_frequencies(line: SideLine, numbers: Array) -> Array:
    """|s| of every vector mode, for each real wave number along the normal."""
    return np.sqrt(np.maximum(np.linalg.eigvalsh(vector_energies(line, numbers)), 0))


def vector_energies(line: SideLine, numbers: Array) -> Array:
    """Return a matrix with the eigenvalues |s|² for each real wave number along the normal.

    The line is not stretched. The unknowns are the nodes, followed by the edges.
    """
    form, (to_edges, to_nodes, lengths) = line_form(line), line.derivatives
    count, shear = line.count, form.shear * lengths
    normal, along = np.split(np.eye(2 * count + 1), [count])
    stretching, tilting = to_nodes @ along, to_edges @ normal
    masses = np.append(form.mass, line.mean(form.mass) * lengths * _present(line))
    scales = np.where(masses > 0, masses, np.inf) ** -0.5 / line.unit_speed
    matrices = []
    for k in numbers:  # with the normal component times i, the energy is real and symmetric
        strain, cross = tilting + k * along, stretching.T * form.coupling @ normal
        energy = stretching.T * form.upright @ stretching + strain.T * shear @ strain
        energy += k**2 * normal.T * form.stiffness @ normal - k * (cross + cross.T)
        matrices.append(scales[:, None] * energy * scales)
    return np.array(matrices)


def line_form(line: SideLine) -> VectorForm:
    """Return the line's moduli, with the shear on the edges and `upright` along the line."""
    assert line.equation.vector
    form = line.equation.vector(line.materials)
    if not line.is_upright:
        form = form._replace(stiffness=form.upright, upright=form.stiffness)
    return form._replace(shear=shear_between_nodes(form.shear, line.mean, [line.walls]))


def _present(line: SideLine) -> Array:
    """The edges on which a field can move."""
    present = line.derivatives[2] > 0
    present[[0, -1]] &= [wall != "rigid" for wall in line.walls]
    return present


def _units(size: int, places: Sequence[int] | Array) -> Array:
    return 1.0 * (np.arange(size)[:, None] == np.asarray(places))


def _applied(matrix: Sparse, shapes: Array) -> Array:
    flat = matrix @ shapes.swapaxes(0, 1).reshape(shapes.shape[1], -1)
    return flat.reshape(-1, len(shapes), shapes.shape[2]).swapaxes(0, 1)


def _order(line: SideLine, places: Array) -> Array:
    """Return each unknown's index in a banded ordering, for which a periodic line is folded."""
    if line.walls[0] == "periodic":
        places = np.minimum(places, line.count - 0.25 - places)
    return np.argsort(np.argsort(places, kind="stable"))
