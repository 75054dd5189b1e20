"""One line of nodes along a side, and the modes that a source on it sets off.

A field exp(−γ·depth) obeys (A₀ + γA₁ + γ²A₂)u = f on the line. Its open ends are closed by a rough
layer, which only has to keep their echo small beside the field.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import zgbsv

from rkfd.arrays import Array, Sparse
from rkfd.echo.krylov import has_converged, ritz_modes, triangular
from rkfd.media.medium import Materials
from rkfd.physics.differences import diagonal, on_edges
from rkfd.physics.elastic import shear_between_nodes
from rkfd.physics.in_time.equation import VectorForm, WaveEquation
from rkfd.physics.in_time.staggering import staggered_difference
from rkfd.stencils import Stencil

CLOSING_CELLS = 14
CLOSING = 3 * (1 - 1.5j)  # its last cell's stretch, in wavelengths over 2π


class Term(NamedTuple):
    """γ^power · testᵀ·diag(factor)·trial."""

    power: int
    test: Sparse
    factor: Array  # frequencies × points
    trial: Sparse


class LineModes(NamedTuple):
    """The response at γ² = ξ is Σ shape_m/(λ_m − ξ), for each frequency."""

    squares: Array  # λ: frequencies × modes
    on_nodes: Array  # frequencies × nodes × modes
    on_edges: Array


@dataclass(frozen=True, eq=False)
class SideLine:
    equation: WaveEquation
    own: Materials  # on the model's nodes
    walls: tuple[str, str]
    order: int
    spacing: float  # along the line
    unit_speed: float  # a cell a step, in the model's units

    @cached_property
    def padding(self) -> tuple[int, int]:
        first, last = (CLOSING_CELLS * (wall == "open") for wall in self.walls)
        return first, last

    @cached_property
    def materials(self) -> Materials:
        return {key: np.pad(part, self.padding, "edge") for key, part in self.own.items()}

    @cached_property
    def count(self) -> int:
        return len(next(iter(self.materials.values())))

    @cached_property
    def derivatives(self) -> tuple[Sparse, Sparse, Array]:
        """To the edges, back to the nodes, and the edges' lengths."""
        to_edges, lengths, _ = staggered_difference(Stencil(self.order), self.count, self.walls)
        to_edges = to_edges / self.spacing
        return to_edges.tocsr(), (-to_edges.T @ diagonal(lengths)).tocsr(), lengths

    def stretches(self, s: Array) -> tuple[Array, Array]:
        """On the nodes and on the edges."""
        places, (before, after) = np.arange(-0.5, self.count, 0.5), self.padding
        first, last = self.equation.speeds(self.materials)[1][[0, -1]] / self.unit_speed
        depths = np.maximum([before - places, places - (self.count - 1 - after)], 0) / CLOSING_CELLS
        shape = np.dot([first * bool(before), last * bool(after)], depths**3) / self.spacing
        both = 1 + CLOSING / np.abs(s)[:, None] * shape
        return both[:, 1::2], both[:, ::2]

    def mean(self, values: Array) -> Array:
        return on_edges(values, values.ndim - 1, self.walls[0] == "periodic")


def scalar_modes(line: SideLine, s: Array, shifts: Array, nodes: Sequence[int]) -> list[LineModes]:
    """For a source at each of the model's `nodes`. `on_edges` is the slope along the line."""
    mass, inertia = line.equation.scalar(line.materials)
    (to_edges, _, lengths), (on_node, on_edge) = line.derivatives, line.stretches(s)
    lengths, one = lengths.copy(), diagonal(np.ones(line.count))
    lengths[[0, -1]] *= [wall != "free" for wall in line.walls]
    terms = [
        Term(0, to_edges, lengths / line.mean(inertia) / on_edge, to_edges),
        Term(0, one, (s[:, None] * line.unit_speed) ** 2 * mass * on_node, one),
        Term(2, one, -on_node / inertia, one),
    ]
    places = np.add(nodes, line.padding[0])
    solved = _responses(
        terms, _order(line, np.arange(line.count)), shifts, _units(line.count, places)
    )
    # With this scaling the operator is symmetric, so its Ritz values keep to its spectrum's side.
    scaling = np.abs(np.where(np.isfinite(inertia), 1 / inertia, 1 / inertia.min())) ** 0.5
    found = []
    for responses in solved:
        squares, mix = ritz_modes(shifts, responses * scaling[:, None])
        shapes = responses @ mix
        found.append(LineModes(squares, shapes, _applied(to_edges, shapes) / on_edge[..., None]))
    return found


def edge_modes(line: SideLine, s: Array, shifts: Array, node: int) -> LineModes:
    """Of a scalar on the edges, for a source just past this node. `on_nodes` is its slope."""
    mass, inertia = line.equation.scalar(line.materials)
    (_, to_nodes, lengths), (on_node, on_edge) = line.derivatives, line.stretches(s)
    present = _present(line)
    one, to_nodes, volumes = (
        diagonal(1.0 * present),
        to_nodes @ diagonal(1.0 * present),
        lengths * on_edge,
    )
    terms = [
        Term(0, to_nodes, 1 / on_node, to_nodes),
        Term(
            0, one, (s[:, None] * line.unit_speed) ** 2 * line.mean(mass * inertia) * volumes, one
        ),
        Term(2, one, -volumes, one),
    ]
    order, forces = (
        _order(line, np.arange(line.count + 1) - 0.5),
        _units(line.count + 1, [node + line.padding[0] + 1]),
    )
    (responses,) = _responses(terms, order, shifts, forces)
    squares, mix = ritz_modes(shifts, responses)
    shapes = responses @ mix
    return LineModes(squares, _applied(to_nodes, shapes) / on_node[..., None], shapes)


def vector_modes(
    line: SideLine, s: Array, shifts: Array, forces: Sequence[tuple[bool, Array]]
) -> list[LineModes]:
    """For forces that are normal to the side, on the nodes, or else along the line, on the edges.

    The component that is not forced is odd in γ, and is given over γ.
    """
    form, count, volumes = _form(line), line.count, line.stretches(s)
    (to_edges, to_nodes, lengths), present = line.derivatives, _present(line)
    one = diagonal(np.append(np.ones(count), present))
    normal, along, squared = one[:count], one[count:], (s[:, None] * line.unit_speed) ** 2
    stretching, tilting = to_nodes @ along, to_edges @ normal
    (on_node, on_edge), shear, ones = volumes, form.shear * lengths, np.ones((len(s), 1))
    terms = [
        Term(0, stretching, form.stiffness / on_node, stretching),
        Term(0, tilting, shear / on_edge, tilting),
        Term(0, normal, squared * form.mass * on_node, normal),
        Term(0, along, squared * line.mean(form.mass) * lengths * on_edge, along),
        Term(1, stretching, ones * form.coupling, normal),
        Term(1, normal, ones * -form.coupling, stretching),
        Term(1, tilting, ones * shear, along),
        Term(1, along, ones * -shear, tilting),
        Term(2, normal, -form.stiffness * on_node, normal),
        Term(2, along, -shear * on_edge, along),
    ]
    right = np.zeros((2 * count + 1, len(forces)))
    for column, (is_normal, values) in zip(right.T, forces, strict=True):
        column[line.padding[0] + (0 if is_normal else count + 1) :][: len(values)] = values
    order = _order(line, np.append(np.arange(count), np.arange(count + 1) - 0.5))
    number = np.abs(s) * line.unit_speed / np.median(line.equation.speeds(line.own)[0])
    found = []
    for responses, (is_normal, _) in zip(
        _responses(terms, order, shifts, one @ right), forces, strict=True
    ):
        odd = slice(count, None) if is_normal else slice(count)
        responses[:, odd] *= (number[:, None] / np.sqrt(shifts))[:, None]
        squares, mix = ritz_modes(shifts, small := triangular(responses))
        # A mode under the axis would be amplified, so it must be a true one.
        is_under = (squares.real < 0) & (squares.imag < 0)
        if (at := is_under.any(axis=1)).any():
            is_under[at] &= ~has_converged(shifts[at], small[at], squares[at])
        squares = np.where(is_under, squares.conj(), squares)
        shapes = responses @ mix
        shapes[:, odd] /= number[:, None, None]
        found.append(LineModes(squares, shapes[:, :count], shapes[:, count:]))
    return found


def power_and_slope(
    line: SideLine, s: Array, modes: LineModes, is_normal: bool, which: tuple[Array, ...]
) -> tuple[Array, Array]:
    """Of some vector modes: the power that each carries the way its phase runs, and dλ/ds."""
    form, (to_edges, to_nodes, lengths), (at, mode) = _form(line), line.derivatives, which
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


def _form(line: SideLine) -> VectorForm:
    """With the shear modulus on the edges."""
    assert line.equation.vector
    form = line.equation.vector(line.materials)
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
    """Each unknown's rank. A periodic line is folded in two, which keeps its matrix banded."""
    if line.walls[0] == "periodic":
        places = np.minimum(places, line.count - 0.25 - places)
    return np.argsort(np.argsort(places, kind="stable"))


def _responses(terms: Sequence[Term], ranks: Array, shifts: Array, forces: Array) -> Array:
    """Forces × frequencies × unknowns × shifts. A frequency's shifts take one banded solve."""
    from scipy.sparse import csr_array

    size, entries = len(ranks), [_entries(term, ranks) for term in terms]
    reach = max(int(np.abs(rows - columns).max(initial=0)) for _, rows, columns, _ in entries)
    # LAPACK's band storage: entry (i, j) is in column j, at the place 2·reach + i − j.
    bands = np.zeros((len(shifts), 3, size * (3 * reach + 1)), complex)
    for term, (points, rows, columns, values) in zip(terms, entries, strict=True):
        places = columns * (3 * reach + 1) + 2 * reach + rows - columns
        spread = csr_array((values, (places, points)), (bands.shape[2], term.factor.shape[1]))
        bands[:, term.power] += (spread @ term.factor.T).T
    diagonals = bands[:, 0, 2 * reach :: 3 * reach + 1]
    diagonals += diagonals == 0  # an unknown that does not exist keeps its place
    right = np.empty(forces.T.shape, complex)
    right[:, ranks] = forces.T
    found = np.empty((len(right), len(shifts), shifts.shape[1], size), complex)
    for index, powers in enumerate(np.sqrt(shifts)[..., None] ** np.arange(3)):
        stacked = (powers @ bands[index]).reshape(-1, 3 * reach + 1).T
        given = np.tile(right, len(powers)).T
        solved = zgbsv(reach, reach, stacked, given, overwrite_ab=1, overwrite_b=1)[2]
        found[:, index] = solved.T.reshape(len(right), -1, size)[..., ranks]
    return found.swapaxes(2, 3)


def _entries(term: Term, ranks: Array) -> tuple[Array, ...]:
    """The point, row, column and weight of each product in a term."""
    test, trial = term.test.tocoo(), term.trial.tocsr()
    counts = np.diff(trial.indptr)[test.row]
    first = np.repeat(np.arange(len(counts)), counts)
    second = (
        trial.indptr[test.row[first]] + np.arange(len(first)) - (np.cumsum(counts) - counts)[first]
    )
    rows, columns = ranks[test.col[first]], ranks[trial.indices[second]]
    return test.row[first], rows, columns, test.data[first] * trial.data[second]
