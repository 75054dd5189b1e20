"""How far a wave that runs along a side amplifies that side's error.

An error ε in the side's admittance Y changes a wave of wave number β along the side by
ε·Y/(Y + Y_in), where Y_in looks into the model. That is ε/2 in a uniform medium, and it has a pole
at each guided mode. A side of length L sees it at β + i/L.
"""

import math
from typing import Any

import numpy as np

from rkfd.arrays import Array
from rkfd.exteriors.recurrence import halfspace_dtn
from rkfd.physics.domain import Domain, Side

SECTIONS = 16  # lines into the model, evenly spread along the side
# On a face of a 3-D box, the most rows of such lines: the middle, and where the model is slowest
# nearby.
TRACKS = 3
NEARBY = 30  # the nodes inwards from the side that count as nearby
DEEPEST = 1500  # nodes: a mode farther in has no tail left at the side
# The most values of β. Past that they are spaced as for a shorter side, and the gains scaled up.
MOST_WAVES = 3000
PER_OCTAVE = 3  # knots of the weights for each doubling of |λ|


def guided_wave_weights(box: Domain, side: Side, highest: float) -> Array:
    """Return weights for a side's fit, which are large where guided waves amplify its error.

    Each row is a real eigenvalue on the side's path, ascending, and the weight there, at least 1.
    There are no rows if all the weights are 1. `highest` is the largest wave number to cover. The
    waves are taken to run along the side's longest open axis.
    """
    along = [axis for axis in box.along(side) if not box.is_closed(axis)]
    if not along:
        return np.empty((0, 2))
    axis = max(along, key=box.extent)
    k, density = _sections(box, side, axis)
    length, h = box.extent(axis), box.spacing[side.axis]
    top = 1.05 * max(float(k.real.max()), highest)
    width = max(1 / length, top / MOST_WAVES)
    t = (width * (np.arange(math.ceil(top / width) + 1) + 1j)) ** 2
    far = box.sides_of(side.axis)[side.end + 1]
    inward = _inward(t, k, density, h, box.walls[far.name] if len(k) < DEEPEST else "open")
    outward: Array
    places: Array
    if box.below and side.name == "bottom":
        outward = box.below.exterior.dtn(t - box.below.k_inf**2) / box.below.density
        places = np.broadcast_to(t.real - (box.below.k_inf**2).real, inward.shape)
    else:
        outward = halfspace_dtn(t - k[0, ..., None] ** 2, h) / density[0, ..., None]
        places = t.real - (k[0, ..., None] ** 2).real
    amplification = np.abs(outward / (outward + inward))
    gains = np.where(amplification > 1, width * length * amplification, amplification)
    # A mode drifts in λ as the model changes, so each section adds its share to one bin.
    unit = top / length
    bins = np.rint(PER_OCTAVE * np.arcsinh(places / unit) / math.log(2)).astype(int)
    first = bins.min() - 2
    peaks = np.zeros((*gains.shape[:2], bins.max() + 3 - first))
    np.maximum.at(peaks, (*np.indices(gains.shape)[:2], bins - first), gains)
    peaks = np.maximum.reduce([peaks, np.roll(peaks, 1, -1), np.roll(peaks, -1, -1)])
    weights = np.maximum(peaks.mean(axis=1).max(axis=0), 1)
    knots = unit * np.sinh((first + np.arange(len(weights))) * math.log(2) / PER_OCTAVE)
    knots += (box.below.k_inf**2).real if box.below and side.name == "bottom" else 0
    return np.column_stack([knots, weights]) if weights.max() > 1 else np.empty((0, 2))


def _sections(box: Domain, side: Side, axis: int) -> tuple[Array, Array]:
    """Return k and the density on lines that run from a side into the model.

    Both have the shape nodes inwards × tracks × sections. The sections are spread evenly along
    `axis`. A 3-D box has a few tracks across the side's other axis, and a 2-D box has one.
    """
    shape = box.model.shape
    inwards = np.arange(min(shape[side.axis], DEEPEST))
    count = min(SECTIONS, shape[axis])
    where: list[Any] = [None] * len(shape)
    where[side.axis] = side.index_at(inwards, shape[side.axis])[:, None, None]
    where[axis] = ((np.arange(count) + 0.5) * shape[axis] / count).astype(int)[None, None]
    for across in set(box.along(side)) - {axis}:
        near = list(where)
        near[side.axis], near[across] = where[side.axis][:NEARBY], np.arange(shape[across])[:, None]
        slowness = box.model.wave_numbers(tuple(near)).real
        contrast = (slowness.max(axis=0) - slowness[0]).mean(axis=1)
        slowest = np.argsort(-contrast, kind="stable")[: TRACKS - 1]
        where[across] = np.union1d(slowest, [shape[across] // 2])[:, None]
    return box.model.wave_numbers(tuple(where)), box.model.densities(tuple(where))


def _inward(t: Array, k: Array, density: Array, h: float, wall: str) -> Array:
    """Return the admittance that looks from a side into the model, as tracks × sections × len(t).

    `t` has squared wave numbers along the side. `k` and `density` come from `_sections`, h is the
    step inwards, and `wall` is the condition at the far end. The side's node adds half its cell.
    """
    squares, density = k[..., None] ** 2, density[..., None]
    half_cell = h / 2 * (t - squares[-1]) / density[-1]
    beyond = {"neumann": 0, "dirichlet": 1 / h / density[-1]}
    admittance = 2 * half_cell + beyond.get(wall, 0)
    if wall not in beyond:
        admittance = half_cell + halfspace_dtn(t - squares[-1], h) / density[-1]
    for j in range(len(k) - 2, -1, -1):
        admittance /= 1 + h / 2 * (density[j] + density[j + 1]) * admittance
        admittance += (t - squares[j]) * (h / density[j])
    return admittance - h / 2 * (t - squares[0]) / density[0]
