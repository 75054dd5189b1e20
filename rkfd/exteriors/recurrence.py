"""The admittance −u′/(ρu) carried inwards through flat scalar layers, in both schemes."""

from collections.abc import Callable

import numpy as np

from rkfd import limits
from rkfd.arrays import EPS, Array
from rkfd.exceptions import InputError
from rkfd.exteriors.base import Exterior
from rkfd.exteriors.branch import root

CHUNK = 16384  # points at a time: the work arrays then stay in cache
# A medium behind a decay of exp(−DECAY) changes f by less than rounding, since the wave goes there
# and back.
DECAY = 24.0
THICK_LAYER = 20.0  # the cost of a layer's roots and tanh, in the units of `check_work`

Load = Callable[[Array], Array]
"""The admittance behind the last layer. In the discrete scheme it has that node's whole cell."""


def halfspace_dtn(points: Array, step: float, sector: Array | float = 0.0) -> Array:
    """Return a uniform half-space's DtN function √λ·√(1 + h²λ/4), where h = `step` may be 0.

    As a product of two roots, it is the bounded solution below −4/h² too. `sector` is that of
    `branch.root`.
    """
    roots = root(points, sector)
    if not step:
        return roots
    stretch = 1 + step * step / 4 * (points + 0.0j if np.iscomplexobj(roots) else points)
    if np.any(sector):
        roots = np.where(stretch.real < 0, root(points), roots)
    return roots * np.sqrt(stretch)


def in_ascending_order(function: Callable[[Array], Array], points: Array) -> Array:
    """Apply a function that needs its points sorted by real part, and restore their order."""
    if not np.any(points.real[1:] < points.real[:-1]):
        return function(points)
    order = np.argsort(points.real)
    values = np.empty(len(points), complex)
    values[order] = function(points[order])
    return values


def layered_dtn(layers: Exterior, load: Load, behind: complex, points: Array) -> Array:
    """Return the DtN function of flat scalar layers, for λ that ascend by real part.

    `load(points)` and `behind` are the admittance and the density behind the last layer. A mode
    skips the layers that it never reaches.
    """
    reached = np.searchsorted(points.real, highest_to_reach(layers)[:-1], side="right")
    check_work(float(reached @ _costs(layers)))
    # Evanescent modes of a lossless medium, the great majority, need real arithmetic only.
    real = layers.is_lossless and not np.iscomplexobj(points)
    split = int(np.searchsorted(points, layers.deepest_well, "right")) if real else len(points)
    values = np.empty(len(points), complex)
    for first, last, kind in ((0, split, complex), (split, len(points), float)):
        for start in range(first, last, CHUNK):
            chunk = points[start : min(start + CHUNK, last)].astype(kind)
            counts = np.minimum(reached[reached > start] - start, len(chunk))
            values[start : start + len(chunk)] = sweep(layers, load, behind, chunk, counts)[0]

    # A field that vanishes exactly on an inner node divides by zero; a rounding away it does not.
    lost = np.flatnonzero(~np.isfinite(values))
    if len(lost):
        nudge = 2 * EPS * (np.abs(points[lost]) + np.max(np.abs(layers.offsets), initial=0))
        values[lost] = sweep(layers, load, behind, points[lost] + nudge + 0j)[0]
    return values


def check_work(steps: float) -> None:
    """Raise `InputError` if evaluating f takes too many `steps` of one mode across one node."""
    if steps > limits.NODE_MODE_PRODUCTS:
        raise InputError(
            f"the DtN function needs {steps:.1e} steps (layers × modes that reach them), and "
            f"the limit is {limits.NODE_MODE_PRODUCTS:.0e}. Use fewer modes, a larger h, or "
            "layers of equal values, which cost the same at any thickness."
        )


def _costs(layers: Exterior) -> Array:
    """Return each layer's cost for one mode, in the units of `check_work`."""
    return np.where((layers.extents == 1) & bool(layers.step), 1.0, THICK_LAYER)


def highest_to_reach(layers: Exterior) -> Array:
    """Return the highest λ that reaches each layer, and then what lies behind the layers.

    A mode with a higher λ has decayed by exp(−DECAY) before it gets there. The first entry is
    infinite.
    """
    ends = np.cumsum(layers.thicknesses)
    depths, h = np.append(ends - layers.thicknesses, ends[-1:] if len(ends) else 0), layers.step
    with np.errstate(divide="ignore", over="ignore"):
        rate = DECAY / np.maximum(depths - h, 0)
        return layers.deepest_well + (2 / h * np.sinh(h * rate / 2) if h else rate) ** 2


def sweep(
    layers: Exterior,
    load: Load,
    behind: complex,
    points: Array,
    counts: Array | None = None,
    with_phase: bool = False,
) -> tuple[Array, Array]:
    """Carry the admittance through the layers to the cut, and return f and a phase for each λ.

    `load(points)` and `behind` are the admittance and the density behind the last layer. Layer j
    acts only on the first counts[j] points, or on all if `counts` is None.

    The phase is that of `Exterior.dtn_and_phase`, and is empty unless `with_phase`, which needs all
    the points in every layer. Where every density is positive, it is real and unwrapped. For real λ
    in a lossless medium it is then π times the number of sign changes of the field, which by
    Sturm's theorem is the number of poles of f above λ.
    """
    if counts is None:
        counts = np.full(len(layers.extents), len(points))
        check_work(counts @ _costs(layers))
    precision = points.real.dtype
    h, admittance = precision.type(layers.step), load(points)
    densities = np.append(layers.densities, behind) * precision.type(1)
    densities = densities.astype(np.result_type(densities, precision))
    sturm = not np.iscomplexobj(densities) and bool(np.all(densities > 0))
    phase = np.zeros(len(points) if with_phase else 0, complex)
    columns = (counts, layers.extents, layers.offsets, densities, densities[1:] + densities[:-1])
    rows = zip(*(column[: len(counts)][::-1].tolist() for column in columns), strict=True)
    with np.errstate(all="ignore"):
        for count, extent, offset, density, density_sum in rows:
            shifted, part = points[:count] + offset, admittance[:count]
            if h:
                gain = 1 + (h * density_sum / 2) * part  # u_j/u_{j+1} across the interface
                part /= gain
                if with_phase:
                    phase += 1j * np.abs(np.angle(gain)) if sturm else np.log(gain)
                if extent == 1:
                    part += (h / density) * shifted
                    continue
            half_cell = h / 2 * shifted
            part[:], turn = _cross_layer(
                density * part + half_cell, shifted, extent - 1 if h else extent, h, with_phase
            )
            part += half_cell
            part /= density
            phase += turn
        values = densities[0] * admittance - h / 2 * (points + layers.first_offset)
    return values, phase.imag if sturm else phase


def layer_wave(shifted: Array, h: float) -> tuple[Array, Array, Array]:
    """Return the decay rate, the admittance −u′/u and the sign of the wave in a uniform layer.

    `shifted` is λ + c for each mode, with c the layer's offset. The wave is multiplied by
    sign·exp(−rate) across each cell of size h, or across a unit length if h is 0. The sign is −1
    where the field alternates from node to node.
    """
    wave_admittance = rate = np.sqrt(shifted + 0.0)  # the sum clears an imaginary −0.0
    sign = np.ones(1)
    if h:
        half_sinh = h / 2 * wave_admittance
        alternating = shifted.real < -2 / h**2
        if alternating.any():
            # Near −4/h² the rate is iπ plus something small: keep just the small part.
            small = -1j * np.sqrt(1 + h * h / 4 * shifted)
            half_sinh = np.where(alternating, np.where(small.real < 0, -small, small), half_sinh)
            sign = np.where(alternating, -1.0, 1.0)
        # Both come from one root, so that they are on the same branch for any complex λ.
        rate = 2 * np.arcsinh(half_sinh)
        wave_admittance = sign * (2 / h) * half_sinh * np.sqrt(1 + half_sinh**2)
    return rate, wave_admittance, sign


def _cross_layer(
    load: Array, shifted: Array, extent: float, h: float, with_phase: bool
) -> tuple[Array, Array | float]:
    """Carry −u′/u from the far side of a uniform layer, where it is `load`, to its near side.

    `shifted` is λ + c for each mode, and `extent` is the layer's cells, or its thickness if h is 0.
    Returns the new −u′/u, and the layer's term in the complex phase, which is 0 unless
    `with_phase`. This Möbius map is written with tanh, which cannot overflow, and is regular where
    its fixed points meet.
    """
    rate, wave_admittance, sign = layer_wave(shifted, h)
    tanh = np.tanh(extent * rate)
    ratio = np.where(wave_admittance == 0, sign * extent * (h or 1), tanh / wave_admittance)
    gain = 1 + load * ratio
    crossed = (load + wave_admittance * tanh) / gain
    if not with_phase:
        return crossed, 0.0
    # u(0)/u(T) = exp(extent·rate)·gain/(1 + tanh); the last factor turns by less than a circle.
    rest = np.log(gain / (1 + tanh))
    opposed = (load * np.where(wave_admittance == 0, sign, wave_admittance).conj()).real < 0
    rest += 2j * np.pi * sign * (opposed & (sign * rest.imag < -np.pi / 2))
    return crossed, 1j * extent * (rate.imag + np.pi * (sign < 0)) + rest
