"""The field of each mode inside flat, uniform scalar layers, in both schemes."""

import numpy as np

from rkfd.arrays import EPS, Array
from rkfd.exteriors.base import Exterior
from rkfd.exteriors.recurrence import CHUNK, THICK_LAYER, Load, check_work, layer_wave

FADED = 32.0  # e-folds: a mode that has decayed by so many is lost in the rounding of the field
ON_NODE = 1e-9  # a distance within this share of a step from a node counts as on it


def decay_rates(points: Array, admittances: Array, step: float) -> Array:
    """Return the rate γ at which each mode exp(−γx) decays in a uniform medium.

    `points` are the eigenvalues λ, `admittances` the medium's DtN function at each, and `step` the
    mesh step, or 0 in the continuous scheme.
    """
    if not step:
        return admittances
    return np.log(1 + step * (admittances + step / 2 * points)) / step


def fading_above(depths: Array | float, step: float) -> Array:
    """Return the λ + c above which a mode has decayed by exp(−FADED) at each of these depths.

    The medium is uniform, with the offset c = k_inf² − k². `step` is 0 in the continuous scheme.
    """
    with np.errstate(divide="ignore", over="ignore"):
        rates = FADED / np.asarray(depths)
        return (2 / step * np.sinh(step * rates / 2) if step else rates) ** 2


def layer_ratios(layers: Exterior, load: Load, behind: complex, points: Array, x: Array) -> Array:
    """Return u(x)/u(0) as len(x) × len(points), for ascending λ and distances within the layers.

    `load` and `behind` are the admittance and the density behind the last layer. Between two nodes
    of the discrete scheme, the field is that of the two waves in the medium of the first.
    """
    step = layers.step
    if not step:
        return _ratios_at(layers, load, behind, points, x)
    nodes = np.floor(x / step + ON_NODE)
    shares = x / step - nodes
    between = np.flatnonzero(shares > ON_NODE)
    ratios = _ratios_at(layers, load, behind, points, np.append(nodes, nodes[between] + 1))
    for index, following in zip(between, ratios[len(x) :], strict=True):
        layer = np.searchsorted(np.cumsum(layers.extents), nodes[index], "right")
        rate = 2 * np.arcsinh(step / 2 * np.sqrt(points + layers.offsets[layer] + 0j)) + 1e-100
        share = shares[index]
        mixed = np.sinh((1 - share) * rate) * ratios[index] + np.sinh(share * rate) * following
        ratios[index] = mixed / np.sinh(rate)
    return ratios[: len(x)]


def _ratios_at(
    layers: Exterior, load: Load, behind: complex, points: Array, places: Array
) -> Array:
    """Return u(place)/u(0) as len(places) × len(points), for places in the layers in any order.

    A place is a node's index in the discrete scheme, and a distance otherwise. The eigenvalues
    `points` ascend by real part. `load` and `behind` are the admittance and the density behind the
    last layer.
    """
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
        """Return the ratios for a chunk of modes, of which the first counts[j] reach edge j."""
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
    """Return the field at each place divided by that at the place before, as places × len(points).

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
            rate, wave_admittance, sign = layer_wave(shifted, step)
            sinh = -np.expm1(-2 * cells * rate) / 2  # it and cosh = 1 − sinh have exp(−cells·rate)
            gain = (
                1
                - sinh
                + slope
                * np.where(wave_admittance == 0, sign * cells * (step or 1), sinh / wave_admittance)
            )
            slope = (slope * (1 - sinh) + wave_admittance * sinh) / gain
            factor *= sign**cells * np.exp(-cells * rate) / gain
        part[:] = (slope + half_cell) / density
    return factors[:-1]
