"""The modes that a source excites on one line of nodes along a side.

A field exp(−γ·depth) obeys (A₀ + γA₁ + γ²A₂)u = f on the line. `s` is always the Laplace variable
of each frequency, and `shifts` are the Krylov shifts in γ², with shape (frequencies, shifts).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rkfd.arrays import Array, Sparse
from rkfd.layered.krylov import LEAST_INVERSE, has_converged, ritz_modes, triangular
from rkfd.layered.line import (
    NORMAL,
    STRESSES,
    Force,
    SideLine,
    line_form,
)
from rkfd.layered.pencil import Term, shifted_responses
from rkfd.physics.differences import diagonal

# A mode whose |λ| exceeds this decays within the first cell.
STEEPEST_MODE = 100.0


class LineModes(NamedTuple):
    """The modes of a line that one source excites, for each frequency.

    The response at γ² = ξ is Σ shape_m/(λ_m − ξ). The shapes are in `on_nodes` and `on_edges`.
    """

    squares: Array  # λ: frequencies × modes
    on_nodes: Array  # frequencies × nodes × modes
    on_edges: Array  # frequencies × edges × modes


def is_below_axis(squares: Array) -> Array:
    """Return a mask of the λ in the third quadrant, below the axis of the propagating modes.

    A PML would amplify these modes. Those whose |λ| reaches STEEPEST_MODE are not counted.
    """
    return (squares.real < 0) & (squares.imag < 0) & (np.abs(squares) < STEEPEST_MODE)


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
        to_edges.conj().T @ np.append(0, line.padded(values))
        if direction == 0
        else line.padded(values)
        for direction, values in forces
    ]
    solved = shifted_responses(
        terms, _banded_ranks(line, np.arange(line.count)), shifts, np.transpose(right)
    )
    # This scaling makes the operator symmetric, so that its Ritz values stay on the same side of
    # the real axis as its spectrum.
    scaling = np.where(np.isfinite(inertia), inertia, min(inertia.min(), 1e100)) ** -0.5
    modes = []
    for responses in solved:
        squares, mix = ritz_modes(shifts, responses * scaling[:, None])
        shapes = responses @ mix
        modes.append(
            LineModes(squares, shapes, _apply_to_modes(to_edges, shapes) / on_edge[..., None])
        )
    return modes


def edge_modes(line: SideLine, s: Array, shifts: Array, node: int) -> LineModes:
    """Return the modes of a scalar field on the edges, with its derivative in `on_nodes`.

    The source lies on the edge just past `node`.
    """
    (_, to_nodes, lengths), (on_node, on_edge) = line.derivatives, line.stretches(s)
    present = _moving_edges(line)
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
        _banded_ranks(line, np.arange(line.count + 1) - 0.5),
        _unit_columns(line.count + 1, [node + line.padding[0] + 1]),
    )
    (responses,) = shifted_responses(terms, order, shifts, forces)
    squares, mix = ritz_modes(shifts, responses)
    shapes = responses @ mix
    return LineModes(squares, _apply_to_modes(to_nodes, shapes) / on_node[..., None], shapes)


def vector_modes(
    line: SideLine, s: Array, shifts: Array, forces: Sequence[Force]
) -> list[LineModes]:
    """Return the modes of a vector field for each force.

    `on_nodes` is the component along the side's normal, and `on_edges` that along the line. One of
    them is odd in γ, and is returned divided by γ. That is the tangential component for a normal
    force, and the normal component for any other source.
    """
    form, count, volumes = line_form(line), line.count, line.stretches(s)
    (to_edges, to_nodes, lengths), present = line.derivatives, _moving_edges(line)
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
    for index, (direction, values) in enumerate(forces):
        nodal = line.padded(values)
        if direction in STRESSES:
            weight_along, weight_across = STRESSES[direction]
            right[:, :, index] = (
                weight_along * stretching.T @ nodal,
                -weight_across * normal.T @ nodal,
            )
        else:
            right[0, :, index] = (
                normal.T @ nodal if direction == NORMAL else along.T @ np.append(0, nodal)
            )
    order = _banded_ranks(line, np.append(np.arange(count), np.arange(count + 1) - 0.5))
    number = np.abs(s) * line.unit_speed / np.median(line.equation.speeds(line.unpadded)[0])
    modes = []
    for responses, (direction, _) in zip(
        shifted_responses(terms, order, shifts, *right), forces, strict=True
    ):
        odd = slice(count, None) if direction == NORMAL else slice(count)
        responses[:, odd] *= (number[:, None] / np.sqrt(shifts))[:, None]
        small = triangular(responses)
        squares, mix = ritz_modes(shifts, small)
        # A PML would amplify a mode below the real axis, so it stays there only if it has
        # converged. Any other is reflected in the axis.
        is_under = is_below_axis(squares)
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
    """Convert the `vector_modes` that `force` excites into the modes of the stress that is read.

    `reading` is a key of `STRESSES`. It selects the normal stress along the line, that across the
    side, or their sum. The result has this stress in `on_nodes`, and the unchanged `on_edges` of
    `modes`. If the force acts along the side's normal, the stress is odd in the decay rate γ, and
    is returned divided by γ.

    One more mode is appended to `squares` and `on_nodes`. It holds the stress that a stress source
    leaves at its own nodes, and is zero for any other source.
    """
    form, (to_edges, to_nodes, _), (direction, values) = line_form(line), line.derivatives, force
    weight_along, weight_across = STRESSES[reading]
    strain_along = _apply_to_modes(to_nodes, modes.on_edges)
    if direction == NORMAL:
        stress_across = (
            form.coupling[:, None] * strain_along + form.stiffness[:, None] * modes.on_nodes
        )
    else:
        # The equation of motion gives this stress without the cancellation in Hooke's law.
        shear = form.shear[:, None] * (_apply_to_modes(to_edges, modes.on_nodes) + modes.on_edges)
        inertia = line.inertial(s, form.mass)[..., None] * modes.on_nodes
        stress_across = inertia - _apply_to_modes(to_nodes, shear)
    # This is Hooke's law with the strain across the side eliminated. For a solid, `ratio` is
    # C13/C11 and `reduced_modulus` is C33 − C13²/C11, with x along the side's normal.
    ratio = form.coupling / np.where(form.stiffness > 0, form.stiffness, np.inf)
    reduced_modulus = form.upright - ratio * form.coupling
    stress_along = ratio[:, None] * stress_across + reduced_modulus[:, None] * strain_along
    # The source's own stress does not propagate. Its mode gets the huge λ = 1/LEAST_INVERSE, and a
    # shape that is scaled by λ, so that its response shape/(λ − γ²) is the same for every γ.
    source_along, source_across = STRESSES.get(direction, (0, 0))
    source_stress = np.zeros_like(stress_along[..., :1])
    source_stress[..., 0] = (
        weight_along * (source_across * ratio - source_along) * line.padded(values) / LEAST_INVERSE
    )
    stress = weight_along * stress_along + weight_across * stress_across
    return LineModes(
        np.pad(modes.squares, ((0, 0), (0, 1)), constant_values=1 / LEAST_INVERSE),
        np.concatenate([stress, source_stress], axis=2),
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
    """Return |s| of every vector mode of the line, with shape (wave numbers, modes).

    `numbers` are real wave numbers along the side's normal, in radians per cell.
    """
    return np.sqrt(np.maximum(np.linalg.eigvalsh(vector_energies(line, numbers)), 0))


def vector_energies(line: SideLine, numbers: Array) -> Array:
    """Return a matrix with the eigenvalues |s|² for each real wave number along the normal.

    The line is not stretched. The unknowns are the nodes, followed by the edges.
    """
    form, (to_edges, to_nodes, lengths) = line_form(line), line.derivatives
    count, shear = line.count, form.shear * lengths
    normal, along = np.split(np.eye(2 * count + 1), [count])
    stretching, tilting = to_nodes @ along, to_edges @ normal
    masses = np.append(form.mass, line.mean(form.mass) * lengths * _moving_edges(line))
    scales = np.where(masses > 0, masses, np.inf) ** -0.5 / line.unit_speed
    matrices = []
    for k in numbers:  # with the normal component times i, the energy is real and symmetric
        strain, cross = tilting + k * along, stretching.T * form.coupling @ normal
        energy = stretching.T * form.upright @ stretching + strain.T * shear @ strain
        energy += k**2 * normal.T * form.stiffness @ normal - k * (cross + cross.T)
        matrices.append(scales[:, None] * energy * scales)
    return np.array(matrices)


def _moving_edges(line: SideLine) -> Array:
    """Return a mask of the line's edges that exist and are not held by a rigid wall."""
    present = line.derivatives[2] > 0
    present[[0, -1]] &= [wall != "rigid" for wall in line.walls]
    return present


def _unit_columns(size: int, places: Sequence[int] | Array) -> Array:
    """Return the columns `places` of the identity matrix of this size."""
    return 1.0 * (np.arange(size)[:, None] == np.asarray(places))


def _apply_to_modes(matrix: Sparse, shapes: Array) -> Array:
    """Multiply each mode's shape by a sparse matrix. `shapes` is (frequencies, nodes, modes)."""
    flat = matrix @ shapes.swapaxes(0, 1).reshape(shapes.shape[1], -1)
    return flat.reshape(-1, len(shapes), shapes.shape[2]).swapaxes(0, 1)


def _banded_ranks(line: SideLine, places: Array) -> Array:
    """Return each unknown's index in an ordering that makes the line's matrix banded.

    `places` are the unknowns' positions in cells. A periodic line is folded, so that its ends meet.
    """
    if line.walls[0] == "periodic":
        places = np.minimum(places, line.count - 0.25 - places)
    return np.argsort(np.argsort(places, kind="stable"))
