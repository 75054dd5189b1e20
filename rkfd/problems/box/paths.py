"""What each open side is fitted on.

The spectrum along an open side is continuous and passes through 0, where no rational function fits
a square root. But the field is a Sommerfeld integral, whose path may be moved round that point.
"""

import math
from functools import reduce
from itertools import pairwise

import numpy as np

from rkfd.arrays import Array
from rkfd.exteriors.flat import Flat
from rkfd.fitting.guide import Waveguide
from rkfd.fitting.settings import DEFAULT_TOL
from rkfd.physics.domain import Side
from rkfd.physics.guided import emphasis
from rkfd.physics.scalar import nearest_resonance
from rkfd.physics.section import FAST
from rkfd.physics.twins import scalar_twins
from rkfd.problems.box.modes import NO_MODES, SideModes
from rkfd.problems.box.problem import Box
from rkfd.transverse.contour import Contour
from rkfd.transverse.given_spectra import Diagonal, Intervals, Open
from rkfd.transverse.laplacian import Axis

STIFFEST = {True: 4.1, False: 16.5}  # h²·max t: the three-point scheme's 4; up to 15 for elements
CORNER = 0.1  # the factor of that law, with room to spare on linear elements
OVERSHOOT = 1.1  # of the largest k: the path stays lifted until it is past every trapped mode
RISE, FALL = 0.3, 0.5  # its slopes. Under 1, so that the root continued from above holds on it
IN_BAND = 0.96  # of the largest wave number that the mesh carries
ARC_LEGS = 6
BOTTOM_ARC = -0.7 * math.pi
ROUND = 4.0  # times the squared radius of its arc: a mode within that is fitted itself
SMALLEST_RADIUS = 1e-5  # of the least k


def side_guide(
    box: Box, side: Side, caution: float = 1.0, modes: SideModes = NO_MODES
) -> Waveguide:
    """`caution` above 1 makes the path keep closer to the spectrum itself."""
    if box.below and side.name == "bottom":
        return _layered_bottom(box, caution)
    h = box.spacing[side.axis]
    if modes.complete:  # between walls they are the whole spectrum
        return Waveguide(Diagonal(modes.values), 0j, Flat(step=h), "bounded")
    lowest, highest, depth, steepest, spurious = box.equation.waves(box, side)
    twins, band_edge = scalar_twins(box), 2 / h if box.discrete else math.inf
    highest = min(highest, max(IN_BAND * band_edge, lowest))
    others = box.along(side)
    along = max(box.extent(axis) + depth * (axis == 0) for axis in others)
    # Passing 0 at a radius ε costs a factor exp(ε²·along/k), and must leave no resonance inside.
    square = (
        min(
            lowest / along, highest**2 / 4, min(nearest_resonance(twin, side) for twin in twins) / 2
        )
        / caution**2
    )
    radius = max(math.sqrt(square), SMALLEST_RADIUS * lowest)
    metal = -float(np.min((box.model.wave_numbers(side.face) ** 2).real, initial=0))
    top = math.sqrt(_stiffest(box, others, caution) + metal) + 2 * radius
    top = max(top, steepest / min(box.spacing))
    lift = _lift(box.extent(side.axis), highest, caution)
    end = min(OVERSHOOT * highest + 2 * lift, (highest + band_edge) / 2)
    paths = [[-1j * top, *_arc(radius, -math.pi / 2), *_lifted(radius, end, lift)]]
    if all(map(box.is_closed, others)):  # a guide with walls: its modes are on the axis itself
        paths.append([radius, min(highest, end)])
    legs = [_legs(path) for path in paths]
    if isinstance(box.model.scale, complex):  # the spectrum is then far above the path
        k = np.geomspace(lowest, highest, 3) * box.model.scale / abs(box.model.scale)
        legs += [_legs([-1j * top, -1j * radius], -(x**2)) for x in np.unique(k)]
    weights = emphasis(twins[-1], side, highest)
    # The path stands for the forward modes beside it, and not for those that it passes round.
    sizes = np.abs(values := modes.values)
    values = values[(values.imag < 0) | (sizes < ROUND * radius**2) | (sizes > FAST * highest**2)]
    contour = Contour(np.concatenate(legs), -1.0, weights, np.append(values, spurious) + 0j)
    return Waveguide(Open(contour), 0j, Flat(step=h * box.discrete), "outgoing")


def _layered_bottom(box: Box, caution: float) -> Waveguide:
    """Fitted in the horizontal wave number, on a path over the poles of the trapped modes."""
    assert box.below
    exterior, k_inf, density = box.below.exterior, box.below.k_inf, box.below.density
    across = range(1, len(box.axes))
    walled = [_walled_eigenvalues(box, axis) for axis in across if box.is_closed(axis)]
    lifts = reduce(np.add.outer, walled, np.zeros(1)).ravel()
    if len(walled) == len(across) and box.discrete:
        return Waveguide(Diagonal(lifts), k_inf, exterior, density=density)
    if len(walled) == len(across):  # the user's elements have other eigenvalues than ours
        ends = (0.0, _stiffest(box, list(across), caution))
        return Waveguide(Intervals((ends,)), k_inf, exterior, density=density)
    lowest, highest, depth, *_ = box.equation.waves(box, box.sides_of(0)[1])
    highest = max(highest, math.sqrt(max((k_inf**2).real + exterior.smooth_above, 0)))
    along = max(box.extent(axis) for axis in across if not box.is_closed(axis))
    radius = min(math.sqrt(lowest / (box.extent(0) + depth)), lowest) / 2 / caution
    lift = _lift(along, highest, caution)
    radius = min(radius, 2 * lift)
    end, top = OVERSHOOT * highest + 2 * lift, math.sqrt(_stiffest(box, list(across), caution))
    path = [*_arc(radius, BOTTOM_ARC), *_lifted(radius, end, lift), max(top, 2 * end)]
    legs = [_legs(path)]
    # Between walls, each of their modes has a path of its own in the open direction.
    for mode in np.unique(lifts[(lifts > 0) & (lifts < end**2)]):
        legs.append(_legs(path[:-1], mode))
    contour = Contour(np.concatenate(legs), 1.0, emphasis(box, box.sides_of(0)[1], highest))
    return Waveguide(Open(contour), k_inf, exterior, "outgoing", density)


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


def _walled_eigenvalues(box: Box, axis: int) -> Array:
    if (phase := box.phases.get(box.axes[axis])) is not None:
        angles = (2 * math.pi * np.arange(count := box.model.shape[axis]) + phase) / count
        return (2 * np.sin(angles / 2) / box.spacing[axis]) ** 2
    first, last = (box.walls[side.name] for side in box.sides_of(axis))
    return Axis(box.model.shape[axis], box.spacing[axis], (first, last)).eigenvalues(np.float64)


def _arc(radius: float, start: float) -> list[complex]:
    return [*(radius * np.exp(1j * np.linspace(start, 0, ARC_LEGS + 1)[:-1])), radius]


def _lifted(start: float, end: float, lift: float) -> list[complex]:
    lift = min(lift, 0.9 * (end - start) / (1 / RISE + 1 / FALL))
    return [start + lift / RISE + 1j * lift, end - lift / FALL + 1j * lift, end]


def _legs(corners: list[complex], lift: complex = 0.0) -> Array:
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
