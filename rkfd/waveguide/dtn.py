"""The exact DtN function f(λ) = −u′(0)/u(0) of a layered medium, in both schemes."""

import numpy as np

from rkfd import limits
from rkfd.arrays import EPS, Array
from rkfd.exceptions import InputError
from rkfd.waveguide.medium import Medium

CHUNK = 16384
DECAY = 24.0  # what lies behind a decay of exp(−24), there and back, is lost in rounding


def halfspace_dtn(points: Array, step: float) -> Array:
    """√λ·√(1 + h²λ/4). As two roots, it is the bounded solution below −4/h² too."""
    points = points + 0.0j if np.iscomplexobj(points) or np.any(points < 0) else points
    root = np.sqrt(points)  # adding 0j above has turned an imaginary −0.0 into +0.0
    return root * np.sqrt(1 + step * step / 4 * points) if step else root


def dtn(medium: Medium, points: Array) -> Array:
    """f at each of a 1-D array of points."""
    if np.any(points.real[1:] < points.real[:-1]):
        order = np.argsort(points.real)
        values = np.empty(len(points), complex)
        values[order] = dtn(medium, points[order])
        return values

    reached = np.searchsorted(points.real, _highest_to_reach(medium), side="right")
    _check_work(medium, reached)
    # Evanescent modes of a lossless medium, the great majority, need real arithmetic only.
    real = medium.is_lossless and not np.iscomplexobj(points)
    split = int(np.searchsorted(points, medium.deepest_well, "right")) if real else len(points)
    values = np.empty(len(points), complex)
    for first, last, kind in ((0, split, complex), (split, len(points), float)):
        for start in range(first, last, CHUNK):
            chunk = points[start : min(start + CHUNK, last)].astype(kind)
            counts = np.minimum(reached[reached > start] - start, len(chunk))
            values[start : start + len(chunk)] = _sweep(medium, chunk, counts)[0]

    # A field that vanishes exactly on an inner node divides by zero; a rounding away it does not.
    lost = np.flatnonzero(~np.isfinite(values))
    if len(lost):
        nudge = 2 * EPS * (np.abs(points[lost]) + np.max(np.abs(medium.offsets), initial=0))
        everywhere = np.full(len(medium.extents), len(lost))
        values[lost] = _sweep(medium, points[lost] + nudge + 0j, everywhere)[0]
    return values


def dtn_and_phase(medium: Medium, points: Array) -> tuple[Array, Array]:
    """f, and the unwrapped phase that the field gains from the half-space in to x = 0.

    For real λ > 0 in a lossless medium, the phase is π times the number of sign changes of the
    field, which by Sturm's theorem is the number of poles of f above λ. In general it turns by
    about π across every resonance, however narrow that is in f itself.
    """
    counts = np.full(len(medium.extents), len(points))
    _check_work(medium, counts)
    return _sweep(medium, points + 0j, counts, with_phase=True)


def _check_work(medium: Medium, counts: Array) -> None:
    single_node = (medium.extents == 1) & bool(medium.step)
    products = counts @ np.where(single_node, 1.0, 20.0)  # a thicker layer needs roots and tanh
    if products > limits.NODE_MODE_PRODUCTS:
        raise InputError(
            f"the DtN function needs {products:.1e} steps (layers × modes that reach them), and "
            f"the limit is {limits.NODE_MODE_PRODUCTS:.0e}. Use fewer modes, a larger h, or "
            "layers of equal values, which cost the same at any thickness."
        )


def _highest_to_reach(medium: Medium) -> Array:
    """For each layer, the λ above which a mode has died out before it gets there."""
    depths = np.cumsum(medium.thicknesses) - medium.thicknesses
    with np.errstate(divide="ignore", over="ignore"):
        rate, h = DECAY / np.maximum(depths - medium.step, 0), medium.step
        return medium.deepest_well + (2 / h * np.sinh(h * rate / 2) if h else rate) ** 2


def _sweep(
    medium: Medium, points: Array, counts: Array, with_phase: bool = False
) -> tuple[Array, Array]:
    """Carry the admittance −u′/(ρu) inwards. Layer j acts on the first counts[j] points."""
    h, layers = medium.step, len(counts)
    admittance = halfspace_dtn(points, h)
    phase = np.zeros(len(points) if with_phase else 0)
    if layers == 0:
        return admittance, phase
    admittance += h / 2 * points  # between layers it includes the node's whole cell
    densities = np.append(medium.densities, 1.0)
    columns = (counts, medium.extents, medium.offsets, densities, (densities[1:] + densities[:-1]))
    rows = zip(*(column[:layers][::-1].tolist() for column in columns), strict=True)
    with np.errstate(all="ignore"):
        for count, extent, offset, density, density_sum in rows:
            shifted, load = points[:count] + offset, admittance[:count]
            if h:
                gain = 1 + (h * density_sum / 2) * load  # u_j/u_{j+1} across the interface
                load /= gain
                if with_phase:
                    phase += np.abs(np.angle(gain))
                if extent == 1:
                    load += (h / density) * shifted
                    continue
            half_cell = h / 2 * shifted
            load[:], turn = _cross_layer(
                density * load + half_cell, shifted, extent - 1 if h else extent, h, with_phase
            )
            load += half_cell
            load /= density
            phase += turn
        return densities[0] * admittance - h / 2 * (points + medium.first_offset), phase


def _cross_layer(
    load: Array, shifted: Array, extent: float, h: float, with_phase: bool
) -> tuple[Array, Array | float]:
    """The Möbius map of a uniform layer of `extent` cells (or that thickness, if h is 0).

    It is written with tanh, which cannot overflow, and is regular where its fixed points meet.
    """
    own = rate = np.sqrt(shifted + 0.0)  # the sum clears an imaginary −0.0
    sign = np.ones(1)
    if h:
        half_sinh = h / 2 * own
        alternating = shifted.real < -2 / h**2
        if alternating.any():
            # Near −4/h² the rate is iπ plus something small: keep just the small part.
            small = -1j * np.sqrt(1 + h * h / 4 * shifted)
            half_sinh = np.where(alternating, np.where(small.real < 0, -small, small), half_sinh)
            sign = np.where(alternating, -1.0, 1.0)
        # Both come from one root, so that they are on the same branch for any complex λ.
        rate = 2 * np.arcsinh(half_sinh)
        own = sign * (2 / h) * half_sinh * np.sqrt(1 + half_sinh**2)
    tanh = np.tanh(extent * rate)
    ratio = np.where(own == 0, sign * extent * (h or 1), tanh / own)
    gain = 1 + load * ratio
    crossed = (load + own * tanh) / gain
    if not with_phase:
        return crossed, 0.0
    # u(0)/u(T) = exp(extent·rate)·gain/(1 + tanh); the last factor turns by less than a circle.
    rest = np.angle(gain / (1 + tanh))
    opposed = (load * np.where(own == 0, sign, own).conj()).real < 0
    rest += 2 * np.pi * sign * (opposed & (sign * rest < -np.pi / 2))
    return crossed, extent * (rate.imag + np.pi * (sign < 0)) + rest
