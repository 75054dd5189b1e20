"""Waves that the mesh traps on an interface or a surface, at its highest frequencies.

Such a wave does not spread, and at its top frequency a PML reflects all of it. So the faint
spectral tail of a wavelet that starts with a jump can cause most of the error, in a narrow peak.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rkfd.arrays import Array
from rkfd.layered.line import SideLine
from rkfd.layered.model import LayeredModel
from rkfd.layered.modes import vector_energies
from rkfd.physics.differences import diagonal

# Trapped waves are sought within this many nodes of a source.
SEARCH_REACH = 8
# A mode is trapped if one node holds more than this fraction of its energy.
TRAPPED_SHARE = 0.25
# Below this fraction of the spectrum's peak, rounding errors hide the wave.
LEAST_LEVEL = 1e-8
# A wave below this fraction of the strongest one is left out.
LEAST_STRENGTH = 0.1
# At most this many peaks are kept for a side, because each costs a few more frequencies.
MOST_PEAKS = 2
# A mode whose |s|² is below this fraction of the largest is static, and not a wave.
STATIC = 1e-9
# Two peaks are distinct if they are more than this many times the damping apart.
LEAST_SEPARATION = 4.0


def trapped_tops(model: LayeredModel, nodes: Sequence[tuple[int, ...]]) -> Array:
    """Return the top frequencies of the trapped waves that sources at `nodes` excite most.

    They are in radians per step. In 3-D such waves spread and cause no peak, so there are none.
    """
    wavelet = model.band

    def level(omega: Array) -> Array:
        return wavelet.level(omega) * (omega / wavelet.peak) ** model.source_power

    if model.is_plane or not nodes or level(model.tops[0]) < LEAST_LEVEL:
        return np.empty(0)
    number = math.sqrt(model.scene.stencil.stiffest)
    line = model.line(model.axes[0])
    sizes, shares = np.concatenate([_trapped(line, x, number) for (x,) in nodes], axis=1)
    omega = 2 * np.arcsin(np.minimum(sizes / 2, 1))
    strengths, tops = level(omega) * np.sqrt(shares), list[float]()
    for index in np.argsort(-strengths):
        is_new = all(abs(omega[index] - x) > LEAST_SEPARATION * wavelet.damping for x in tops)
        if is_new and strengths[index] > max(LEAST_LEVEL, LEAST_STRENGTH * strengths.max()):
            tops.append(omega[index])
    return np.array(tops[:MOST_PEAKS])


def _trapped(line: SideLine, node: int, number: float) -> Array:
    """Return |s| of each trapped mode and the fraction of its energy at `node`, as two rows.

    `number` is the wave number along the normal, in radians per cell.
    """
    first, last = max(node - SEARCH_REACH, 0), node + SEARCH_REACH + 1
    ends = first == 0, last >= line.count - sum(line.padding)
    before, after = (
        wall if is_end and wall != "periodic" else "open"
        for wall, is_end in zip(line.walls, ends, strict=True)
    )
    nearby = {key: x[first:last] for key, x in line.unpadded.items()}
    near = replace(line, unpadded=nearby, walls=(before, after), phase=0.0)
    squares, modes = np.linalg.eigh(_energy(near, number))
    shares = modes**2
    if len(shares) > near.count:  # a node counts with the edges on each side of it
        shares = shares[: near.count] + (shares[near.count : -1] + shares[near.count + 1 :]) / 2
    shares = shares[near.padding[0] : near.count - near.padding[1]]
    is_trapped = (shares.max(axis=0) > TRAPPED_SHARE) & (squares > STATIC * squares.max())
    return np.array([np.sqrt(squares[is_trapped]), shares[node - first, is_trapped]])


def _energy(line: SideLine, number: float) -> Array:
    """Return a symmetric matrix whose eigenvalues are |s|² for the modes of the line.

    `number` is their real wave number along the side's normal, in radians per cell.
    """
    if line.equation.vector:
        return vector_energies(line, np.array([number]))[0]
    (mass, inertia), (to_edges, _, lengths) = line.equation.scalar(line.materials), line.derivatives
    energy = to_edges.T @ diagonal(lengths / line.mean(inertia)) @ to_edges
    scales = np.where(mass > 0, mass, np.inf) ** -0.5 / line.unit_speed
    return scales[:, None] * (energy + diagonal(number**2 / inertia)).toarray() * scales
