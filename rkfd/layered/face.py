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
from rkfd.layered.line import EXPLOSION, NORMAL, STRESSES, Force, SideLine, point_force
from rkfd.layered.modes import (
    LineModes,
    edge_modes,
    is_below_axis,
    power_and_slope,
    scalar_modes,
    stress_modes,
    vector_modes,
)

# While |Im λ/λ| is below this, the sign of its power flux decides whether a mode is backward.
NEARLY_PROPAGATING = 0.3
# A wave is short if its −λ exceeds SHORT_WAVE, which is half of the least cutoff of any stencil.
# Another is about as short if it has the fraction ABOUT_AS_SHORT of that −λ.
SHORT_WAVE, ABOUT_AS_SHORT = 2.0, 0.8


class Component(NamedTuple):
    """One recorded component of a side's modes, evaluated at the receivers."""

    # The modes' values at the receivers have the shape (frequencies, receivers, modes).
    at_receivers: Array
    # The component points along the side's normal.
    is_normal: bool = False
    # The component is odd in γ, and is stored divided by γ.
    is_odd: bool = False


class FaceModes(NamedTuple):
    """The modes of a whole side that one source excites, for each frequency."""

    # The eigenvalues λ have the shape (frequencies, modes). Only backward modes lie below the
    # negative real axis.
    squares: Array
    components: list[Component]


class SideReceivers(NamedTuple):
    """Where the receivers lie along a side, and what they record.

    `nodes` has an array of indices for each axis along the side. If `are_points`, the arrays list
    points, and otherwise every combination of their entries is a receiver.
    """

    nodes: Sequence[Array]
    are_points: bool
    # The direction codes of what is recorded, which is either velocities or one stress.
    directions: Sequence[int]


def line_modes(
    line: SideLine, s: Array, shifts: Array, forces: Sequence[Force], rows: SideReceivers
) -> list[FaceModes]:
    """Return the modes that each force excites on a side in 2-D, evaluated at the receivers.

    `s` has the Laplace variable of each frequency, and `shifts` the Krylov shifts, with shape
    (frequencies, shifts).
    """
    nodes = rows.nodes[0] + line.padding[0]

    def of_scalar(modes: LineModes, reading: int) -> Component:
        at_receivers = modes.on_edges[:, nodes + 1] if reading == 0 else modes.on_nodes[:, nodes]
        return Component(at_receivers, reading == NORMAL, reading == NORMAL)

    def of_vector(modes: LineModes, force: Force) -> FaceModes:
        is_normal = force[0] == NORMAL
        if rows.directions[0] in STRESSES:
            squares, stress, _ = stress_modes(line, s, modes, force, rows.directions[0])
            return FaceModes(squares, [Component(stress[:, nodes], False, is_normal)])
        velocity = {
            NORMAL: Component(modes.on_nodes[:, nodes], True, not is_normal),
            0: Component(modes.on_edges[:, nodes + 1], False, is_normal),
        }
        return FaceModes(modes.squares, [velocity[x] for x in rows.directions])

    if not line.equation.vector:
        return [
            FaceModes(_as_forward(modes.squares), [of_scalar(modes, x) for x in rows.directions])
            for modes in scalar_modes(line, s, shifts, forces)
        ]
    return list(map(of_vector, _classified_vector_modes(line, s, shifts, forces), forces))


def _as_forward(squares: Array) -> Array:
    """Reflect in the real axis any λ that lies below its negative half.

    The crude closing PML and the Krylov projection can both move a forward mode slightly below it.
    """
    return np.where(is_below_axis(squares), squares.conj(), squares)


def _classified_vector_modes(
    line: SideLine, s: Array, shifts: Array, forces: Sequence[Force]
) -> list[LineModes]:
    """Return `vector_modes`, with only the truly backward modes left below the real axis.

    A nearly propagating mode there is backward only if its power flux is negative. Otherwise its λ
    is conjugated.
    """
    every = vector_modes(line, s, shifts, forces)
    for modes, (direction, _) in zip(every, forces, strict=True):
        squares = modes.squares
        backward = is_below_axis(squares)
        which = np.nonzero(backward & (-squares.imag < NEARLY_PROPAGATING * np.abs(squares)))
        backward[which] = power_and_slope(line, s, modes, direction == NORMAL, which)[0] < 0
        squares[~backward] = _as_forward(squares[~backward])
    return every


class _Product(NamedTuple):
    """One component of the field on a plane, in terms of the modes of its two lines.

    At the shift ξ it is Σ first_m·second_p·weight(ξ, m, p). `first` and `second` are the mode
    shapes, as (frequencies, nodes, modes), and `on_edges` says whether each lies between the nodes.
    The two flags are those of `Component`.
    """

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
    directions: Sequence[int],
    rows: SideReceivers,
) -> list[FaceModes]:
    """Return the modes of a side in 3-D, for each direction code of a source at `nodes`.

    `lines` are the two lines through the source, and `s` has the Laplace variable of each
    frequency. `shifts` holds the Krylov shifts for the lines, and then those for the whole side.
    """
    (column, row), (line_shifts, plane_shifts) = lines, shifts
    shared = row.inertial(s, row.slowness)[:, [nodes[1] + row.padding[0]]]  # both lines have it

    def cauchy(first: Array, second: LineModes) -> tuple[Array, Array]:
        """Return the weights 1/(λ + μ − ξ) of each pair of the two lines' modes, and ξ − μ.

        λ is `first`, μ comes from `second`, and ξ is each shift of the plane. ξ − μ is the
        Laplacian in the plane normal to the first line.
        """
        flat = plane_shifts[..., None, None] - (_as_forward(second.squares) - shared)[:, None, None]
        return 1 / (first[:, None, :, None] - flat), flat

    def of_scalar(direction: int) -> FaceModes:
        first, second = (
            scalar_modes(
                line,
                s,
                line_shifts,
                [point_force(0 if direction == index else EXPLOSION, nodes[index])],
            )[0]
            for index, line in enumerate(lines)
        )
        weights = cauchy(_as_forward(first.squares), second)[0]
        pressure = _Product(first.on_nodes, weights, second.on_nodes)
        velocity = {
            0: pressure._replace(first=first.on_edges, on_edges=(True, False)),
            1: pressure._replace(second=second.on_edges, on_edges=(False, True)),
            NORMAL: pressure._replace(is_normal=True, is_odd=True),
        }
        read = [velocity.get(x, pressure) for x in rows.directions]
        return _reduced([pressure], read, plane_shifts, lines, rows)

    if not column.equation.vector:
        return [of_scalar(direction) for direction in directions]
    (plain,) = scalar_modes(column, s, line_shifts, [point_force(EXPLOSION, nodes[0])])
    (across,) = scalar_modes(row, s, line_shifts, [point_force(EXPLOSION, nodes[1])], is_plain=True)
    plain_squares, results = _as_forward(plain.squares), []
    forced = list({NORMAL if direction == 1 else direction: None for direction in directions})
    in_plane = dict(
        zip(
            forced,
            _classified_vector_modes(
                column, s, line_shifts, [point_force(x, nodes[0]) for x in forced]
            ),
            strict=True,
        )
    )
    for direction in directions:
        modes, is_level = (
            in_plane[NORMAL if direction == 1 else direction],
            direction in (1, NORMAL),
        )
        second = edge_modes(row, s, line_shifts, nodes[1]) if direction == 1 else across
        (inside, flat), is_normal = cauchy(modes.squares, second), direction == NORMAL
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
                plane_shifts[..., None, None] if is_normal else flat - plane_shifts[..., None, None]
            )
            direct[:, :, inside.shape[2] :] += outside
            value, slope = (second.on_nodes, second.on_edges)[:: 1 if is_normal else -1]
            velocity[direction] = _Product(both, direct, value, (False, not is_normal), is_normal)
            other = _Product(both, mixed, slope, (False, is_normal), not is_normal, True)
            velocity[1 if is_normal else NORMAL] = other
        else:
            velocity[1] = _Product(modes.on_nodes, inside, across.on_edges, (False, True))
            velocity[NORMAL] = _Product(
                modes.on_nodes, inside, across.on_nodes, is_normal=True, is_odd=True
            )
        if rows.directions[0] in STRESSES:
            force = point_force(NORMAL if is_level else direction, nodes[0])
            squares, stress, _ = stress_modes(column, s, modes, force, rows.directions[0])
            weights = cauchy(squares, second)[0]
            read = [_Product(stress, weights, second.on_nodes, is_odd=is_normal)]
            # The velocities are reduced too, since the stress alone hardly sees the S waves.
            size = np.abs(s)[:, None, None] * column.impedance
            products = [*velocity.values(), read[0]._replace(first=stress / size)]
        else:
            products, read = list(velocity.values()), [velocity[x] for x in rows.directions]
        reduced = _reduced(products, read, plane_shifts, lines, rows)
        pairs = modes.squares[:, :, None] + (_as_forward(second.squares) - shared)[:, None]
        squares = damped_like(pairs.reshape(len(s), -1), reduced.squares)
        results.append(reduced._replace(squares=squares))
    return results


def damped_like(spectrum: Array, squares: Array) -> Array:
    """Return the Ritz values `squares`, with no short wave less damped than `spectrum` allows.

    Both arrays hold eigenvalues λ, with shape (frequencies, modes). On a coarse mesh a surface wave
    is shorter than the Krylov shifts expect, so its Ritz values can stray towards the real axis. At
    the mesh's cutoff such a value would resonate. Its imaginary part is therefore raised to the
    least one among the eigenvalues that are about as short or shorter.
    """
    is_as_short = spectrum.real[:, None] < ABOUT_AS_SHORT * squares.real[..., None]
    least = np.where(is_as_short, np.abs(spectrum.imag)[:, None], np.inf).min(axis=2)
    is_raised = (squares.real < -SHORT_WAVE) & (squares.imag < least) & np.isfinite(least)
    return squares.real + 1j * np.where(is_raised, least, squares.imag)


def _reduced(
    products: Sequence[_Product],
    read: Sequence[_Product],
    shifts: Array,
    lines: Sequence[SideLine],
    rows: SideReceivers,
) -> FaceModes:
    """Reduce the components `products` to Ritz modes, and evaluate `read` at the receivers."""

    def responses(product: _Product, first: Array, second: Array, paired: bool = False) -> Array:
        """Return a component's response at each shift, with shape (frequencies, shifts, rows).

        If `paired`, row r is the point at row r of both `first` and `second`. Otherwise the rows
        are a compressed form of the whole plane, with the same inner products.
        """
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
        at_receivers = responses(product, first, second, rows.are_points).swapaxes(1, 2)
        at_receivers = (at_receivers if rows.are_points else triangular(at_receivers)) @ mix
        components.append(Component(at_receivers, product.is_normal, product.is_odd))
    return FaceModes(_as_forward(squares), components)
