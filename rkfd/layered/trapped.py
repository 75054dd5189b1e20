"""Waves that the mesh traps on an interface or a surface, at its highest frequencies.

Such a wave does not spread, and at the top of its band a layer sends all of it back. So the faint
tail of a wavelet that starts with a jump can make most of the error there, in a narrow peak.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rkfd.arrays import Array
from rkfd.layered.line import SideLine, vector_energies
from rkfd.layered.model import LayeredModel
from rkfd.physics.differences import diagonal

BESIDE = 8  # nodes round a source, among which such a wave is sought
HELD = 0.25  # of a mode's energy: with so much on one node, it is trapped
HEARD = 1e-8  # of the field's spectrum at its peak: under it, rounding hides the wave
WEAKER = 0.1  # than the strongest: such a wave is left out
MOST = 2  # tops on a side: each costs a few more frequencies
STATIC = 1e-9  # of the largest |s|²: a mode under it is no wave
ALIKE = 4.0  # dampings between two tops


def trapped_tops(model: LayeredModel, nodes: Sequence[tuple[int, ...]]) -> Array:
    """The frequencies of those that sources on these nodes of the side set off most. In 3-D they
    spread, and so have no such peak."""
    wavelet = model.band

    def level(omega: Array) -> Array:
        return wavelet.level(omega) * (omega / wavelet.peak) ** model.source_power

    if model.is_plane or not nodes or level(model.tops[0]) < HEARD:
        return np.empty(0)
    number = math.sqrt(model.scene.stencil.stiffest)
    line = model.line(model.axes[0])
    sizes, shares = np.concatenate([_trapped(line, x, number) for (x,) in nodes], axis=1)
    omega = 2 * np.arcsin(np.minimum(sizes / 2, 1))
    strengths, tops = level(omega) * np.sqrt(shares), list[float]()
    for index in np.argsort(-strengths):
        is_new = all(abs(omega[index] - x) > ALIKE * wavelet.damping for x in tops)
        if is_new and strengths[index] > max(HEARD, WEAKER * strengths.max()):
            tops.append(omega[index])
    return np.array(tops[:MOST])


def _trapped(line: SideLine, node: int, number: float) -> Array:
    """|s| of each trapped mode with this wave number along the normal; and its share of energy at
    the node."""
    first, last = max(node - BESIDE, 0), node + BESIDE + 1
    ends = first == 0, last >= line.count - sum(line.padding)
    before, after = (
        wall if is_end and wall != "periodic" else "open"
        for wall, is_end in zip(line.walls, ends, strict=True)
    )
    own = {key: x[first:last] for key, x in line.own.items()}
    near = replace(line, own=own, walls=(before, after), phase=0.0)
    squares, modes = np.linalg.eigh(_energy(near, number))
    shares = modes**2
    if len(shares) > near.count:  # a node counts with the edges on each side of it
        shares = shares[: near.count] + (shares[near.count : -1] + shares[near.count + 1 :]) / 2
    shares = shares[near.padding[0] : near.count - near.padding[1]]
    is_trapped = (shares.max(axis=0) > HELD) & (squares > STATIC * squares.max())
    return np.array([np.sqrt(squares[is_trapped]), shares[node - first, is_trapped]])


def _energy(line: SideLine, number: float) -> Array:
    """The matrix whose eigenvalues are |s|²."""
    if line.equation.vector:
        return vector_energies(line, np.array([number]))[0]
    (mass, inertia), (to_edges, _, lengths) = line.equation.scalar(line.materials), line.derivatives
    energy = to_edges.T @ diagonal(lengths / line.mean(inertia)) @ to_edges
    scales = np.where(mass > 0, mass, np.inf) ** -0.5 / line.unit_speed
    return scales[:, None] * (energy + diagonal(number**2 / inertia)).toarray() * scales
