"""Bodies by a side. The twin has only the median of each row, so they get twins of their own."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rkfd.arrays import Array
from rkfd.layered.depth import METAL, OPAQUE, Transect
from rkfd.layered.experiment import Experiment
from rkfd.layered.sources import BESIDE, SCATTERING_AREA, depths_of, nearest_source
from rkfd.layered.survey import Places, region
from rkfd.media.medium import Materials
from rkfd.physics.domain import Side
from rkfd.physics.in_time.scene import Scene

BEHIND = 6  # nodes behind the sources, among which a mirror is sought
ROWS = 8  # from the side: a body that lies deeper has no tail in the layer
SLOWER = 1.4, 1.8  # times: a body starts to count, and counts in full
GROUND = 0.1  # the quantile of a row that stands for what lies round its bodies
UNCARRIED = 10.0  # a wave number: the mesh makes a mirror of such a material
# The weight of an echo that returns to a body; and what it gains for each turn that a wave stays in
# the body. Both are set on 20 bodies, which without them erred by up to 100 times the prediction.
RETURNING, RINGING = 0.6, 0.4

Variant = tuple[Experiment, Transect | None]


class SlowBody(NamedTuple):
    through: tuple[int, ...]  # its middle, on the side
    depth: int  # of its row that the side feels most
    plain: Transect | None  # beside it, if it is so long that it is the median
    presence: float  # from 0 to 1
    share: float  # of a wave, which it scatters
    turns: float  # for which it keeps one
    number: float  # the wave number round it, at the wavelet's peak


def by_bodies(experiments: Sequence[Experiment], side: Side) -> list[Variant]:
    """Further experiments, each with the column that its twin has in place of the median."""
    own = experiments[0]
    found = _before_a_mirror(own, side)
    if body := _slow_body(own, side):
        real = [x for x in experiments if x.is_real and x.scene is own.scene]
        found += [x for each in real for x in _through(each, side, body)]
        found += [(x, body.plain) for x in real if body.plain]
        found += _ringing(real, side, body)
    return found


def _rows(scene: Scene, side: Side, depths: Array) -> Materials:
    """Depths × the side's nodes."""
    found = scene.medium.at((*side.face[:-1], -1 - depths if side.end else depths))
    return {key: np.moveaxis(part, side.axis, 0) for key, part in found.items()}


def _node(experiment: Experiment, side: Side, through: Sequence[int], depth: int) -> Array:
    return np.insert(through, side.axis, depths_of(experiment, side, np.array(depth)))


def _before_a_mirror(own: Experiment, side: Side) -> list[Variant]:
    """A body close behind the sources that turns all of their waves back, as metal does."""
    scene, nearest = own.scene, nearest_source(own, side)
    count = scene.shape[side.axis]
    depths = np.arange(min(nearest, count - 1), min(nearest + BEHIND, count))
    rows = _rows(scene, side, depths)
    mass = (scene.equation.vector or scene.equation.scalar)(rows).mass
    admittance = mass * scene.equation.speeds(rows)[1]
    contrast = np.log((admittance + 1e-300) / (np.median(admittance[0]) + 1e-300))
    found = np.argwhere((np.abs(contrast[1:]) > OPAQUE) & (np.abs(contrast[:1]) < OPAQUE))
    if not len(found):
        return []
    first = found[found[:, 0] == found[0, 0]]
    row, *through = first[len(first) // 2].tolist()
    node = _node(own, side, through, nearest)
    if not (own.sources.holds(node) and own.receivers.holds(node)):
        return []
    wall = "dirichlet" if contrast[(row + 1, *through)] > 0 else "neumann"
    column = Transect(tuple(through), int(depths[row + 1]), wall)
    return [(replace(own, sources=Places(node[None])), column)]


def _slow_body(own: Experiment, side: Side) -> SlowBody | None:
    """The one that the side feels most. A flat layer is none, and nor is metal."""
    scene, peak = own.scene, own.wavelet.peak
    depths = np.arange(min(ROWS, scene.shape[side.axis]))
    rows = _rows(scene, side, depths)
    speeds = scene.equation.speeds(rows)[0] * scene.step / scene.spacing[side.axis]
    face, numbers = speeds.shape[1:], peak / speeds.reshape(len(depths), -1)
    is_metal = (numbers > UNCARRIED) | (numbers > METAL * numbers[0])
    numbers = np.where(is_metal, numbers[0], numbers)
    indices = np.log(numbers / numbers[0])
    excess = indices - np.quantile(indices, GROUND, axis=1, keepdims=True)
    excess = np.minimum(excess, np.log(numbers / np.median(numbers[0])))
    present = np.interp(excess, np.log(SLOWER), (0, 1))
    if not present.any():
        return None
    felt = 0.5**depths @ (present * np.expm1(2 * excess))
    column, beside = (_middle(felt == x, face) for x in (felt.max(), felt.min()))
    at = int(np.ravel_multi_index(column, face))
    inner, outer = numbers[:, at], numbers[:, at] * np.exp(-np.maximum(excess[:, at], 0))
    shares = np.minimum(SCATTERING_AREA * (inner**2 - outer**2) + _jumps(scene, rows, at), 1)
    depth = int(np.argmax(present[:, at] * shares / 3.0**depths))
    turns = np.sum(inner - outer) * np.max(inner / outer) ** 2
    return SlowBody(
        column,
        depth,
        Transect(beside) if np.median(felt) > 0 else None,
        float(present[:, at].max()),
        float(shares[depth]),
        min(float(turns), peak * own.wavelet.steps / (2 * math.pi)),
        float(outer[depth]),
    )


def _middle(is_chosen: Array, face: tuple[int, ...]) -> tuple[int, ...]:
    """The chosen node that is nearest to the mean of them all."""
    nodes = np.argwhere(is_chosen.reshape(face))
    return tuple(nodes[np.argmin(np.linalg.norm(nodes - nodes.mean(axis=0), axis=1))].tolist())


def _jumps(scene: Scene, rows: Materials, at: int) -> Array:
    """The contrast in the moduli between each depth of a column and the side, from 0 to 1."""
    column = {key: part.reshape(len(part), -1)[:, at] for key, part in rows.items()}
    moduli = [1 / scene.equation.scalar(column).inertia]
    moduli += [scene.equation.vector(column).upright] if scene.equation.vector else []
    return np.max([np.abs(x - x[0]) / (x + x[0] + 1e-300) for x in moduli], axis=0)


def _nearest(places: Places, node: Array) -> Array:
    if places.is_region:
        return np.clip(node, places.first, places.last)
    return places.nodes[np.argmin(np.linalg.norm(places.nodes - node, axis=1))]


def _through(own: Experiment, side: Side, body: SlowBody) -> list[Variant]:
    """The body as a flat layer, which holds a near source's waves against the side."""
    node = _node(own, side, body.through, body.depth)
    source = _nearest(own.sources, node)
    if np.linalg.norm(source - node) > BESIDE:
        return []
    near = replace(own, sources=Places(source[None]), weight=own.weight * body.presence)
    return [(near, Transect(body.through))]


def _ringing(real: Sequence[Experiment], side: Side, body: SlowBody) -> list[Variant]:
    """A body that lies nearer to the side than the survey does sends out waves of its own. Their
    echo returns to it, and changes how it rings."""
    own, node = real[0], _node(real[0], side, body.through, body.depth)

    def weight(x: Experiment) -> float:
        ends = x.sources, x.receivers
        if all(depths_of(x, side, p.nodes[:, side.axis]).min() <= body.depth for p in ends):
            return 0.0
        gaps = np.linalg.norm([_nearest(p, node) - node for p in ends], axis=1)
        spreading = (1 + (body.number * gaps) ** 2) ** ((1 - len(node)) / 4)
        return x.weight * float(np.prod(spreading))

    if not (lit := max(map(weight, real))):
        return []
    row = np.array([np.zeros_like(node), np.subtract(own.scene.shape, 1)])
    row[:, side.axis] = node[side.axis]
    ringing = replace(
        own,
        sources=Places(node[None]),
        receivers=region(*row),
        weight=lit * body.presence * body.share * RETURNING * (1 + RINGING * body.turns),
        is_real=False,
    )
    return [(ringing, body.plain)]
