"""The field of each mode inside flat, uniform scalar layers, in both schemes."""

import numpy as np

from rkfd.arrays import EPS, Array
from rkfd.exteriors.base import Exterior
from rkfd.exteriors.recurrence import CHUNK, THICK_LAYER, Load, check_work, layer_wave

FADED = 32.0  # e-folds: a mode that has decayed by so many is lost in the rounding of the field
ON_NODE = 1e-9  # of a step


def decay_rates(points: Array, admittances: Array, step: float) -> Array:
    """γ of the wave exp(−γx) in a uniform medium, for which f has the values `admittances`."""
    if not step:
        return admittances
    return np.log(1 + step * (admittances + step / 2 * points)) / step


def fading_above(depths: Array | float, step: float) -> Array:
    """The λ + c above which a mode in a uniform medium has faded by each of these depths."""
    with np.errstate(divide="ignore", over="ignore"):
        rates = FADED / np.asarray(depths)
        return (2 / step * np.sinh(step * rates / 2) if step else rates) ** 2


def layer_ratios(layers: Exterior, load: Load, behind: complex, points: Array, x: Array) -> Array:
    """u(x)/u(0) as len(x) × len(points), for ascending points and distances within the layers.

    `load` and `behind` are the admittance and the density behind the last layer. Between two nodes
    of the discrete scheme, the field is that of the two waves in the medium of the first.
    """
    step = layers.step
    if not step:
        return _at_places(layers, load, behind, points, x)
    nodes = np.floor(x / step + ON_NODE)
    shares = x / step - nodes
    between = np.flatnonzero(shares > ON_NODE)
    ratios = _at_places(layers, load, behind, points, np.append(nodes, nodes[between] + 1))
    for index, following in zip(between, ratios[len(x) :], strict=True):
        layer = np.searchsorted(np.cumsum(layers.extents), nodes[index], "right")
        rate = 2 * np.arcsinh(step / 2 * np.sqrt(points + layers.offsets[layer] + 0j)) + 1e-100
        share = shares[index]
        mixed = np.sinh((1 - share) * rate) * ratios[index] + np.sinh(share * rate) * following
        ratios[index] = mixed / np.sinh(rate)
    return ratios[: len(x)]


def _at_places(
    layers: Exterior, load: Load, behind: complex, points: Array, places: Array
) -> Array:
    """The same at places in any order, which are nodes in the discrete scheme."""
    tops = np.append(0, np.cumsum(layers.extents))
    places, order = np.unique(np.minimum(places, tops[-1]), return_inverse=True)
    # The layers are cut at each place. Only the modes that get to a piece are carried across it.
    edges = np.union1d(tops, places)
    owners = np.searchsorted(tops, edges[:-1], "right") - 1
    highest = layers.deepest_well + fading_above(edges * (layers.step or 1), layers.step)
    reached = np.searchsorted(points.real, highest, "right")
    check_work(THICK_LAYER * float(reached.sum()))
    densities = np.append(layers.densities[owners], behind)
    pieces = np.diff(edges), layers.offsets[owners], densities, np.searchsorted(places, edges[1:])

    def ratios_of(chunk: Array, counts: Array) -> Array:
        admittance = np.zeros(len(chunk), chunk.dtype)
        if counts[-1]:
            admittance[: counts[-1]] = load(chunk[: counts[-1]])
        factors = _gains(layers.step, pieces, len(places), chunk, admittance, counts)
        factors[np.arange(len(chunk)) >= counts[np.searchsorted(edges, places), None]] = 0
        return np.cumprod(factors, axis=0)

    ratios = np.empty((len(places), len(points)), complex)
    with np.errstate(all="ignore"):
        for start in range(0, len(points), CHUNK):
            chunk = points[start : start + CHUNK]
            counts = np.clip(reached - start, 0, len(chunk))
            is_real = layers.is_lossless and chunk[0].real > layers.deepest_well and not counts[-1]
            chunk = chunk if is_real else chunk + 0j
            part = ratios_of(chunk, counts)
            # A field that vanishes exactly on an edge divides by zero; a rounding away it does not.
            lost = ~np.isfinite(part).all(axis=0)
            if lost.any():
                nudge = 2 * EPS * (np.abs(chunk) + np.abs(layers.offsets).max())
                part = ratios_of(chunk + lost * nudge, counts)
            ratios[:, start : start + CHUNK] = part
    return ratios[order]


def _gains(
    step: float,
    pieces: tuple[Array, ...],
    places: int,
    points: Array,
    admittance: Array,
    counts: Array,
) -> Array:
    """For each place, the field there over that at the place before: places × len(points).

    `pieces` has each piece's extent, offset and density, and the first place at or past its end.
    Piece j acts on the first counts[j] points. `admittance` starts as that behind the last piece.
    """
    extents, offsets, densities, targets = pieces
    factors = np.ones((places + 1, len(points)), points.dtype)
    for j in np.flatnonzero(counts[:-1])[::-1]:
        count, density = counts[j], densities[j]
        shifted, part = points[:count] + offsets[j], admittance[:count]
        factor = factors[targets[j], :count]
        if step:  # from the node behind the piece to its last one
            gain = 1 + step * (density + densities[j + 1]) / 2 * part
            part /= gain
            factor /= gain
        half_cell, cells = step / 2 * shifted, extents[j] - 1 if step else extents[j]
        slope = density * part + half_cell
        if cells:
            rate, own, sign = layer_wave(shifted, step)
            sinh = -np.expm1(-2 * cells * rate) / 2  # it and cosh = 1 − sinh have exp(−cells·rate)
            gain = 1 - sinh + slope * np.where(own == 0, sign * cells * (step or 1), sinh / own)
            slope = (slope * (1 - sinh) + own * sinh) / gain
            factor *= sign**cells * np.exp(-cells * rate) / gain
        part[:] = (slope + half_cell) / density
    return factors[:-1]
