"""What each open side is fitted on.

The spectrum along an open side is continuous and passes through 0, where no rational function fits
a square root. But the field is a Sommerfeld integral, whose path may be moved round that point.
"""

import math
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np

from rkfd.arrays import Array
from rkfd.box.model import Box, Side
from rkfd.box.system import assemble, walled_axis
from rkfd.exteriors.flat import Flat
from rkfd.exteriors.recurrence import halfspace_dtn
from rkfd.fitting.guide import Waveguide
from rkfd.fitting.settings import DEFAULT_TOL
from rkfd.rational.operators import factor_symmetric
from rkfd.transverse.contour import Contour
from rkfd.transverse.given_spectra import Diagonal, Intervals, Open
from rkfd.transverse.laplacian import Axis

STIFFEST = {True: 4.1, False: 16.5}  # h²·max t: the three-point scheme's 4; up to 15 for elements
CORNER = 0.1  # the factor of that law, with room to spare on linear elements
OVERSHOOT = 1.1  # of the largest k: the path stays lifted until it is past every trapped mode
RISE, FALL = 0.3, 0.5  # its slopes. Under 1, so that the root continued from above holds on it
ARC_LEGS = 6
BOTTOM_ARC = -0.7 * math.pi
LARGEST_FACE = 40_000  # nodes; on a larger open face, two lines across it stand in
INVERSE_ITERATIONS = 8
SLOPE_STEP = 1e-6  # of the spacing of the layers' resonances
SMALLEST_RADIUS = 1e-5  # of the least k


def side_guide(box: Box, side: Side, caution: float = 1.0) -> Waveguide:
    """`caution` above 1 makes the path keep closer to the spectrum itself."""
    if box.below and side.name == "bottom":
        return _layered_bottom(box, caution)
    h = box.spacing[side.axis]
    lowest, highest, depth = _wave_numbers(box, side)
    others = [axis for axis in range(len(box.axes)) if axis != side.axis]
    along = max(_extent(box, axis) + depth * (axis == 0) for axis in others)
    # Passing 0 at a radius ε costs a factor exp(ε²·along/k), and must leave no resonance inside.
    square = min(lowest / along, highest**2 / 4, _nearest_resonance(box, side) / 2) / caution**2
    radius = max(math.sqrt(square), SMALLEST_RADIUS * lowest)
    metal = -float(np.min((box.model.wave_numbers(side.face) ** 2).real, initial=0))
    top = math.sqrt(_stiffest(box, others, caution) + metal) + 2 * radius
    band_edge = 2 / h if box.discrete else math.inf
    lift = _lift(_extent(box, side.axis), highest, caution)
    end = min(OVERSHOOT * highest + 2 * lift, (highest + band_edge) / 2)
    paths = [[-1j * top, *_arc(radius, -math.pi / 2), *_lifted(radius, end, lift)]]
    if all(map(box.is_closed, others)):  # a guide with walls: its modes are on the axis itself
        paths.append([radius, min(highest, end)])
    contour = Contour(np.concatenate([_legs(path) for path in paths]), -1.0)
    return Waveguide(Open(contour), 0j, Flat(step=h * box.discrete), "outgoing")


def _layered_bottom(box: Box, caution: float) -> Waveguide:
    """Fitted in the horizontal wave number, on a path over the poles of the trapped modes."""
    assert box.below
    exterior, k_inf = box.below.exterior, box.below.k_inf
    across = range(1, len(box.axes))
    walled = [_walled_eigenvalues(box, axis) for axis in across if box.is_closed(axis)]
    lifts = reduce(np.add.outer, walled, np.zeros(1)).ravel()
    if len(walled) == len(across) and box.discrete:
        return Waveguide(Diagonal(lifts), k_inf, exterior)
    if len(walled) == len(across):  # the user's elements have other eigenvalues than ours
        ends = (0.0, _stiffest(box, list(across), caution))
        return Waveguide(Intervals((ends,)), k_inf, exterior)
    lowest, highest, depth = _wave_numbers(box, box.sides_of(0)[1])
    highest = max(highest, math.sqrt(max((k_inf**2).real + exterior.smooth_above, 0)))
    along = max(_extent(box, axis) for axis in across if not box.is_closed(axis))
    radius = min(math.sqrt(lowest / (_extent(box, 0) + depth)), lowest) / 2 / caution
    lift = _lift(along, highest, caution)
    radius = min(radius, 2 * lift)
    end, top = OVERSHOOT * highest + 2 * lift, math.sqrt(_stiffest(box, list(across), caution))
    path = [*_arc(radius, BOTTOM_ARC), *_lifted(radius, end, lift), max(top, 2 * end)]
    legs = [_legs(path)]
    # Between walls, each of their modes has a path of its own in the open direction.
    for mode in np.unique(lifts[(lifts > 0) & (lifts < end**2)]):
        legs.append(_legs(path[:-1], mode))
    return Waveguide(Open(Contour(np.concatenate(legs), 1.0)), k_inf, exterior, "outgoing")


def _extent(box: Box, axis: int) -> float:
    return box.spacing[axis] * box.model.shape[axis]


def _stiffest(box: Box, axes: list[int], caution: float) -> float:
    """The largest eigenvalue along these axes that the field can feel."""
    # A continuum beyond an open end has no largest. At a corner, wave numbers above κ carry about
    # (κh)⁻³ of the field.
    corner = (
        caution**2 * CORNER * (box.settings.tol or DEFAULT_TOL) ** (-2 / 3) * (not box.discrete)
    )
    factors = [max(STIFFEST[box.discrete], corner * (not box.is_closed(axis))) for axis in axes]
    return sum(factor / box.spacing[axis] ** 2 for factor, axis in zip(factors, axes, strict=True))


def _lift(extent: float, highest: float, caution: float) -> float:
    """A wave on the lifted path grows by exp(lift·extent) across the box."""
    return min(1 / extent, highest / 2) / caution


def _wave_numbers(box: Box, side: Side) -> tuple[float, float, float]:
    """The least and the largest k beyond a side, and the depth of the layers there."""
    k, depth = box.model.wave_numbers(side.face).ravel(), 0.0
    if box.below and side.name != "top":
        layers = box.below.exterior
        k = np.append(k, np.sqrt(box.below.k_inf**2 - np.append(layers.offsets, 0) + 0j))
        depth = float(layers.thicknesses.sum())
    lowest = float(np.abs(k).min())
    return lowest, max(float(k.real.max()), lowest), depth


def _walled_eigenvalues(box: Box, axis: int) -> Array:
    first, last = (box.walls[side.name] for side in box.sides_of(axis))
    return Axis(box.model.shape[axis], box.spacing[axis], (first, last)).eigenvalues(np.float64)


def _nearest_resonance(box: Box, side: Side) -> float:
    """The least |λ| of the modes along a side, with its open ends as they are at λ = 0.

    A layer that rings, or a guide near cutoff, has one far closer than its size suggests.
    """
    others = [axis for axis in range(len(box.axes)) if axis != side.axis]
    size = math.prod(box.model.shape[axis] for axis in others)
    if size <= LARGEST_FACE or len(others) == 1 or all(map(box.is_closed, others)):
        return _least_eigenvalue(box, side.face, others)
    lines = []
    for axis in others:
        where: list[int | slice] = [n // 2 for n in box.model.shape]
        where[side.axis], where[axis] = side.end, slice(None)
        lines.append(_least_eigenvalue(box, tuple(where), [axis]))
    return min(lines)


def _least_eigenvalue(box: Box, where: tuple[int | slice, ...], axes: list[int]) -> float:
    from scipy.sparse import diags

    k, density = box.model.wave_numbers(where), box.model.densities(where)
    parts = [walled_axis(box, axis) for axis in axes]
    cells = np.ix_(*(part.cells for part in parts))
    loads: Array = np.zeros(k.shape, complex)
    mass = reduce(np.multiply, cells) / density
    for place, axis in enumerate(axes):
        area = np.broadcast_to(
            reduce(np.multiply, cells[:place] + cells[place + 1 :], np.ones(1)), k.shape
        )
        for side in box.sides_of(axis):
            rim: Any = (*[slice(None)] * place, side.end, ...)
            if box.below and side.name == "bottom":
                value, slope = _vertical_load(box)
                loads[rim] += area[rim] * value
                mass[rim] += area[rim] * slope
            elif box.walls[side.name] == "open":
                loads[rim] += (
                    area[rim] * halfspace_dtn(-(k[rim] ** 2), box.spacing[axis]) / density[rim]
                )
    if not mass.any():  # a single node between two open ends has no mode of its own
        return math.inf
    vector, growth = np.random.default_rng(0).standard_normal(mass.size), 0.0
    try:
        factors = factor_symmetric(assemble(parts, density, k**2) + diags(loads.ravel()), 0.1)
    except RuntimeError:  # a mode is exactly at cutoff
        return 0.0
    for _ in range(INVERSE_ITERATIONS):
        vector = factors.solve(mass.ravel() * vector / np.linalg.norm(vector))
        growth = max(growth, float(np.linalg.norm(vector)))
    return 1 / growth


def _vertical_load(box: Box) -> tuple[complex, complex]:
    """f/ρ of the layers for a vertical wave, and its slope in λ: the mass that they add."""
    assert box.below
    lowest, _, depth = _wave_numbers(box, box.sides_of(0)[1])
    step = SLOPE_STEP * lowest / (depth + 1 / lowest)
    before, after = box.below.exterior.dtn(step * np.array([1j, 2j]) - box.below.k_inf**2)
    return (2 * before - after) / box.below.density, (after - before) / (
        1j * step
    ) / box.below.density


def _arc(radius: float, start: float) -> list[complex]:
    return [*(radius * np.exp(1j * np.linspace(start, 0, ARC_LEGS + 1)[:-1])), radius]


def _lifted(start: float, end: float, lift: float) -> list[complex]:
    lift = min(lift, 0.9 * (end - start) / (1 / RISE + 1 / FALL))
    return [start + lift / RISE + 1j * lift, end - lift / FALL + 1j * lift, end]


def _legs(corners: list[complex], lift: float = 0.0) -> Array:
    """The polygon through these κ, cut so that |κ| at most doubles along a leg."""
    points: list[complex] = []
    for start, end in pairwise(corners):
        ratio = abs(end) / abs(start)
        count = math.ceil(abs(math.log2(ratio)) - 1e-9)
        shares = (
            (ratio ** (np.arange(count) / count) - 1) / (ratio - 1) if count > 1 else np.zeros(1)
        )
        points += list(start + shares * (end - start))
    return np.column_stack([points, [*points[1:], corners[-1]], np.full(len(points), lift + 0j)])
