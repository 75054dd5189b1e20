"""The modes of a whole side that one source sets off, and what they are at the receivers.

In 2-D the side is one line. In 3-D it is the Kronecker sum of the two lines through the source, and
a second Krylov space reduces that. A vector field there splits into waves that move in the plane of
the first line and their own direction (P–SV, or TM), and waves that move across it (SH, or TE).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rkfd.arrays import Array
from rkfd.echo.krylov import ritz_modes, triangular
from rkfd.echo.line import (
    NORMAL,
    LineModes,
    SideLine,
    edge_modes,
    power_and_slope,
    scalar_modes,
    vector_modes,
)

TRAVELLING = 0.3  # |Im λ/λ|, up to which a mode's direction is told by its power


class Component(NamedTuple):
    seen: Array  # frequencies × rows × modes
    is_normal: bool = False
    is_odd: bool = False  # it is given over γ


class FaceModes(NamedTuple):
    squares: Array  # λ. Under the negative axis lie only those whose phase runs backwards
    components: list[Component]


class Rows(NamedTuple):
    """The receivers' nodes on each line: a list of points, or else every pair."""

    nodes: Sequence[Array]
    are_points: bool


def line_modes(
    line: SideLine, s: Array, shifts: Array, sources: Sequence[tuple[int, int]], rows: Rows
) -> list[FaceModes]:
    """In 2-D, for each source's node and direction."""
    nodes = rows.nodes[0] + line.padding[0]
    if not line.equation.vector:
        return [
            FaceModes(_forward(modes.squares), [Component(modes.on_nodes[:, nodes])])
            for modes in scalar_modes(line, s, shifts, [node for node, _ in sources])
        ]
    return [
        FaceModes(
            modes.squares,
            [
                Component(modes.on_nodes[:, nodes], True, way != NORMAL),
                Component(modes.on_edges[:, nodes + 1], False, way == NORMAL),
            ],
        )
        for modes, (_, way) in zip(_in_plane(line, s, shifts, sources), sources, strict=True)
    ]


def _forward(squares: Array) -> Array:
    """The rough closure, and the projection, can leave a forward mode just under the axis."""
    return np.where((squares.real < 0) & (squares.imag < 0), squares.conj(), squares)


def _in_plane(
    line: SideLine, s: Array, shifts: Array, sources: Sequence[tuple[int, int]]
) -> list[LineModes]:
    forces = [(way, 1.0 * (np.arange(node + 1) == node)) for node, way in sources]
    found = vector_modes(line, s, shifts, forces)
    for modes, (way, _) in zip(found, forces, strict=True):
        squares = modes.squares
        backward = (squares.real < 0) & (squares.imag < 0)
        which = np.nonzero(backward & (-squares.imag < TRAVELLING * np.abs(squares)))
        backward[which] = power_and_slope(line, s, modes, way == NORMAL, which)[0] < 0
        squares[~backward] = _forward(squares[~backward])
    return found


class _Product(NamedTuple):
    """A component, as Σ first_m·second_p·weight(ξ, m, p)."""

    first: Array
    weights: Array  # frequencies × shifts × modes of the first × modes of the second
    second: Array
    on_edges: tuple[bool, bool] = (False, False)
    is_normal: bool = False
    is_odd: bool = False


def plane_modes(
    lines: Sequence[SideLine],
    s: Array,
    shifts: tuple[Array, Array],
    nodes: Sequence[int],
    ways: Sequence[int],
    rows: Rows,
) -> list[FaceModes]:
    """In 3-D, for each direction of one source. The `shifts` are the lines', and the side's."""
    (column, row), (own, whole) = lines, shifts
    shared = row.inertial(s, row.slowness)[:, [nodes[1] + row.padding[0]]]  # both lines have it
    (plain,) = scalar_modes(column, s, own, nodes[:1])
    (across,) = scalar_modes(row, s, own, nodes[1:], is_plain=bool(row.equation.vector))

    def cauchy(first: Array, second: LineModes) -> tuple[Array, Array]:
        """1/(λ + μ − ξ); and ξ − μ, which is the Laplacian in the first line's normal plane."""
        flat = whole[..., None, None] - (_forward(second.squares) - shared)[:, None, None]
        return 1 / (first[:, None, :, None] - flat), flat

    plain_squares, fields = _forward(plain.squares), []
    if not column.equation.vector:
        product = _Product(plain.on_nodes, cauchy(plain_squares, across)[0], across.on_nodes)
        return [_reduced([product], whole, lines, rows)]
    forced = list({NORMAL if way == 1 else way: None for way in ways})
    in_plane = dict(
        zip(forced, _in_plane(column, s, own, [(nodes[0], x) for x in forced]), strict=True)
    )
    for way in ways:
        if way not in (1, NORMAL):  # it has no direction in the plane normal to the first line
            upright = in_plane[way]
            weights = cauchy(upright.squares, across)[0]
            fields.append([
                _Product(upright.on_edges, weights, across.on_nodes, (True, False)),
                _Product(upright.on_nodes, weights, across.on_edges, (False, True)),
                _Product(upright.on_nodes, weights, across.on_nodes, (False, False), True, True),
            ])  # fmt: skip
            continue
        level = in_plane[NORMAL]
        second = across if way == NORMAL else edge_modes(row, s, own, nodes[1])
        (inside, flat), outside = cauchy(level.squares, second), cauchy(plain_squares, second)[0]
        # u = ∇∇·f·(inside − outside)/∇² + f·outside, in the plane normal to the first line.
        both = np.concatenate([level.on_nodes, plain.on_nodes], axis=2)
        # The two agree where ∇² = 0, so each mode can lose its value there: no pole is left.
        mixed = np.concatenate([inside, -outside], axis=2)
        mixed /= np.append(level.squares, plain_squares, axis=1)[:, None, :, None]
        direct = mixed * (
            whole[..., None, None] if way == NORMAL else flat - whole[..., None, None]
        )
        direct[:, :, inside.shape[2] :] += outside
        is_normal = way == NORMAL
        value, slope = (second.on_nodes, second.on_edges)[:: 1 if is_normal else -1]
        fields.append([
            _Product(both, direct, value, (False, not is_normal), is_normal),
            _Product(both, mixed, slope, (False, is_normal), not is_normal, True),
            _Product(level.on_edges, inside, second.on_nodes, (True, False), False, is_normal),
        ])  # fmt: skip
    return [_reduced(products, whole, lines, rows) for products in fields]


def _reduced(
    products: Sequence[_Product], shifts: Array, lines: Sequence[SideLine], rows: Rows
) -> FaceModes:
    def responses(product: _Product, first: Array, second: Array, paired: bool = False) -> Array:
        if paired:
            return np.einsum("fkrp,frp->frk", first[:, None] @ product.weights, second)
        found = (
            triangular(first)[:, None]
            @ product.weights
            @ triangular(second).swapaxes(1, 2)[:, None]
        )
        return found.reshape(*shifts.shape, -1).swapaxes(1, 2)

    number = np.abs(shifts[:, :1, None]) ** 0.5  # so that the odd components count alike
    whole = [responses(x, x.first, x.second) * (number if x.is_odd else 1) for x in products]
    squares, mix = ritz_modes(shifts, np.concatenate(whole, axis=1))
    components = []
    for product in products:
        first, second = (
            shapes[:, nodes + line.padding[0] + shift]
            for shapes, nodes, line, shift in zip(
                (product.first, product.second), rows.nodes, lines, product.on_edges, strict=True
            )
        )
        seen = responses(product, first, second, rows.are_points) @ mix
        components.append(Component(seen, product.is_normal, product.is_odd))
    return FaceModes(_forward(squares), components)
