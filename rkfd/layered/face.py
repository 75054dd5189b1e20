"""The modes of a whole side that one source excites, and their values at the receivers.

In 2-D the side is one line. In 3-D its operator is the Kronecker sum of those of the two lines
through the source, which a second Krylov space reduces. A vector field there splits into waves that
are polarised in the plane of the first line and their direction of travel (P–SV, or TM), and waves
that are polarised across that plane (SH, or TE).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rkfd.arrays import Array
from rkfd.layered.krylov import ritz_modes, triangular
from rkfd.layered.line import (
    EXPLOSION,
    NORMAL,
    STRESSES,
    Force,
    LineModes,
    SideLine,
    edge_modes,
    lies_under,
    point_force,
    power_and_slope,
    scalar_modes,
    stress_modes,
    vector_modes,
)

# While |Im λ/λ| is below this, the sign of its power flux decides whether a mode is backward.
TRAVELLING = 0.3


class Component(NamedTuple):
    # The modes' values at the receivers have the shape (frequencies, receivers, modes).
    seen: Array
    is_normal: bool = False
    # The component is odd in γ, and is stored divided by γ.
    is_odd: bool = False


class FaceModes(NamedTuple):
    # These are the eigenvalues λ. Only backward modes lie below the negative real axis.
    squares: Array
    components: list[Component]


class Rows(NamedTuple):
    """The receivers' nodes on each line: a list of points, or else every pair."""

    nodes: Sequence[Array]
    are_points: bool
    # The receivers record these components, which are either velocities or one stress.
    ways: Sequence[int]


def line_modes(
    line: SideLine, s: Array, shifts: Array, forces: Sequence[Force], rows: Rows
) -> list[FaceModes]:
    """The modes of a side in 2-D, for each force. The `shifts` are frequencies × poles."""
    nodes = rows.nodes[0] + line.padding[0]

    def of_scalar(modes: LineModes, reading: int) -> Component:
        seen = modes.on_edges[:, nodes + 1] if reading == 0 else modes.on_nodes[:, nodes]
        return Component(seen, reading == NORMAL, reading == NORMAL)

    def of_vector(modes: LineModes, force: Force) -> FaceModes:
        is_normal = force[0] == NORMAL
        if rows.ways[0] in STRESSES:
            squares, stress, _ = stress_modes(line, s, modes, force, rows.ways[0])
            return FaceModes(squares, [Component(stress[:, nodes], False, is_normal)])
        velocity = {
            NORMAL: Component(modes.on_nodes[:, nodes], True, not is_normal),
            0: Component(modes.on_edges[:, nodes + 1], False, is_normal),
        }
        return FaceModes(modes.squares, [velocity[x] for x in rows.ways])

    if not line.equation.vector:
        return [
            FaceModes(_forward(modes.squares), [of_scalar(modes, x) for x in rows.ways])
            for modes in scalar_modes(line, s, shifts, forces)
        ]
    return list(map(of_vector, _in_plane(line, s, shifts, forces), forces))


def _forward(squares: Array) -> Array:
    """Reflect in the real axis any λ that lies below its negative half.

    The crude closing PML and the Krylov projection can both move a forward mode slightly below it.
    """
    return np.where(lies_under(squares), squares.conj(), squares)


def _in_plane(line: SideLine, s: Array, shifts: Array, forces: Sequence[Force]) -> list[LineModes]:
    every = vector_modes(line, s, shifts, forces)
    for modes, (way, _) in zip(every, forces, strict=True):
        squares = modes.squares
        backward = lies_under(squares)
        which = np.nonzero(backward & (-squares.imag < TRAVELLING * np.abs(squares)))
        backward[which] = power_and_slope(line, s, modes, way == NORMAL, which)[0] < 0
        squares[~backward] = _forward(squares[~backward])
    return every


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
    """Return the modes of a side in 3-D, for each direction in `ways` of the source at `nodes`.

    `shifts` holds the Krylov shifts for the two lines, and then those for the whole side.
    """
    (column, row), (own, whole) = lines, shifts
    shared = row.inertial(s, row.slowness)[:, [nodes[1] + row.padding[0]]]  # both lines have it

    def cauchy(first: Array, second: LineModes) -> tuple[Array, Array]:
        """1/(λ + μ − ξ); and ξ − μ, which is the Laplacian in the first line's normal plane."""
        flat = whole[..., None, None] - (_forward(second.squares) - shared)[:, None, None]
        return 1 / (first[:, None, :, None] - flat), flat

    def of_scalar(way: int) -> FaceModes:
        first, second = (
            scalar_modes(
                line, s, own, [point_force(0 if way == index else EXPLOSION, nodes[index])]
            )[0]
            for index, line in enumerate(lines)
        )
        weights = cauchy(_forward(first.squares), second)[0]
        pressure = _Product(first.on_nodes, weights, second.on_nodes)
        velocity = {
            0: pressure._replace(first=first.on_edges, on_edges=(True, False)),
            1: pressure._replace(second=second.on_edges, on_edges=(False, True)),
            NORMAL: pressure._replace(is_normal=True, is_odd=True),
        }
        read = [velocity.get(x, pressure) for x in rows.ways]
        return _reduced([pressure], read, whole, lines, rows)

    if not column.equation.vector:
        return [of_scalar(way) for way in ways]
    (plain,) = scalar_modes(column, s, own, [point_force(EXPLOSION, nodes[0])])
    (across,) = scalar_modes(row, s, own, [point_force(EXPLOSION, nodes[1])], is_plain=True)
    plain_squares, of_ways = _forward(plain.squares), []
    forced = list({NORMAL if way == 1 else way: None for way in ways})
    in_plane = dict(
        zip(
            forced,
            _in_plane(column, s, own, [point_force(x, nodes[0]) for x in forced]),
            strict=True,
        )
    )
    for way in ways:
        modes, is_level = in_plane[NORMAL if way == 1 else way], way in (1, NORMAL)
        second = edge_modes(row, s, own, nodes[1]) if way == 1 else across
        (inside, flat), is_normal = cauchy(modes.squares, second), way == NORMAL
        velocity = {
            0: _Product(modes.on_edges, inside, second.on_nodes, (True, False), False, is_normal)
        }
        if is_level:  # it has a direction in the plane normal to the first line
            outside = cauchy(plain_squares, second)[0]
            # u = ∇∇·f·(inside − outside)/∇² + f·outside, in that plane.
            both = np.concatenate([modes.on_nodes, plain.on_nodes], axis=2)
            # The two agree where ∇² = 0, so each mode can lose its value there: no pole is left.
            mixed = np.concatenate([inside, -outside], axis=2)
            mixed /= np.append(modes.squares, plain_squares, axis=1)[:, None, :, None]
            direct = mixed * (
                whole[..., None, None] if is_normal else flat - whole[..., None, None]
            )
            direct[:, :, inside.shape[2] :] += outside
            value, slope = (second.on_nodes, second.on_edges)[:: 1 if is_normal else -1]
            velocity[way] = _Product(both, direct, value, (False, not is_normal), is_normal)
            other = _Product(both, mixed, slope, (False, is_normal), not is_normal, True)
            velocity[1 if is_normal else NORMAL] = other
        else:
            velocity[1] = _Product(modes.on_nodes, inside, across.on_edges, (False, True))
            velocity[NORMAL] = _Product(
                modes.on_nodes, inside, across.on_nodes, is_normal=True, is_odd=True
            )
        if rows.ways[0] in STRESSES:
            force = point_force(NORMAL if is_level else way, nodes[0])
            squares, stress, _ = stress_modes(column, s, modes, force, rows.ways[0])
            weights = cauchy(squares, second)[0]
            read = [_Product(stress, weights, second.on_nodes, is_odd=is_normal)]
            # The stress alone would leave the modes of the S waves to chance.
            size = np.abs(s)[:, None, None] * column.impedance
            products = [*velocity.values(), read[0]._replace(first=stress / size)]
        else:
            products, read = list(velocity.values()), [velocity[x] for x in rows.ways]
        of_ways.append(_reduced(products, read, whole, lines, rows))
    return of_ways


def _reduced(
    products: Sequence[_Product],
    read: Sequence[_Product],
    shifts: Array,
    lines: Sequence[SideLine],
    rows: Rows,
) -> FaceModes:
    """Reduce the components `products` to Ritz modes, and evaluate `read` at the receivers."""

    def responses(product: _Product, first: Array, second: Array, paired: bool = False) -> Array:
        """As frequencies × shifts × rows. The rows are pairs of points, or else have the norms
        that all pairs of the two lines' nodes have."""
        if paired:
            return np.einsum("fkrp,frp->fkr", first[:, None] @ product.weights, second)
        count, poles, modes, _ = product.weights.shape
        across = product.weights.reshape(count, poles * modes, -1) @ triangular(second).swapaxes(
            1, 2
        )
        values = triangular(first)[:, None] @ across.reshape(count, poles, modes, -1)
        return values.reshape(count, poles, -1)

    number = np.abs(shifts[:, :1, None]) ** 0.5  # so that the odd components count alike
    # Each component is reduced on its own first, which keeps the arrays small.
    whole = [
        triangular(responses(x, x.first, x.second).swapaxes(1, 2)) * (number if x.is_odd else 1)
        for x in products
    ]
    squares, mix = ritz_modes(shifts, np.concatenate(whole, axis=1))
    components = []
    for product in read:
        first, second = (
            shapes[:, nodes + line.padding[0] + shift]
            for shapes, nodes, line, shift in zip(
                (product.first, product.second), rows.nodes, lines, product.on_edges, strict=True
            )
        )
        seen = responses(product, first, second, rows.are_points).swapaxes(1, 2)
        seen = (seen if rows.are_points else triangular(seen)) @ mix
        components.append(Component(seen, product.is_normal, product.is_odd))
    return FaceModes(_forward(squares), components)
