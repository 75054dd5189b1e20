"""The path in the complex plane on which each open side's grid is fitted.

The spectrum along an open side is continuous and passes through 0, where no rational function fits
a square root. But the field is a Sommerfeld integral over a wave number κ, whose path may be moved
round that point. See "Boxes" in docs/method.md.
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
from rkfd.physics.guided import guided_wave_weights
from rkfd.physics.scalar import nearest_resonance
from rkfd.physics.section import FAST_MODE_SHARE
from rkfd.physics.stand_ins import scalar_stand_ins
from rkfd.problems.box.modes import NO_MODES, SideModes
from rkfd.problems.box.problem import Box
from rkfd.transverse.contour import Contour
from rkfd.transverse.given_spectra import Diagonal, Intervals, Open
from rkfd.transverse.laplacian import Axis

# A bound on h² times the largest eigenvalue along one axis, by whether the scheme is discrete. The
# three-point scheme reaches 4, and finite elements up to 15.
STIFFEST = {True: 4.1, False: 16.5}
CORNER_FACTOR = 0.1  # in the law of `_largest_eigenvalue`, with room to spare on linear elements
OVERSHOOT = 1.1  # of the largest k: the path stays lifted until it is past every trapped mode
RISE, FALL = 0.3, 0.5  # its slopes. Under 1, so that the root continued from above holds on it
IN_BAND = 0.96  # of the largest wave number that the mesh carries
ARC_LEGS = 6  # straight pieces in the arc round 0
BOTTOM_ARC = -0.7 * math.pi  # the angle at which that arc starts, for a layered bottom
NEAR_ZERO = 4.0  # times the squared radius of its arc: a mode within that is fitted itself
SMALLEST_RADIUS = 1e-5  # of the least k


def side_guide(
    box: Box, side: Side, caution: float = 1.0, modes: SideModes = NO_MODES
) -> Waveguide:
    """Return the `Waveguide` whose DtN function the grid of one open side is fitted to.

    Its spectrum is usually a path λ = −κ², with κ the wave number normal to the side. The path
    comes up the negative imaginary axis, goes round 0, and passes above the real axis to beyond the
    largest k. A `caution` above 1 keeps it closer to the true spectrum. `modes` holds a vector
    field's eigenvalues: they are added to the path, or replace it if they are complete.
    """
    if box.below and side.name == "bottom":
        return _layered_bottom(box, caution)
    h = box.spacing[side.axis]
    if modes.complete:  # between walls they are the whole spectrum
        return Waveguide(Diagonal(modes.values), 0j, Flat(step=h), "bounded")
    lowest, highest, depth, steepest, spurious = box.equation.waves(box, side)
    scalar_boxes, band_edge = scalar_stand_ins(box), 2 / h if box.discrete else math.inf
    highest = min(highest, max(IN_BAND * band_edge, lowest))
    others = box.along(side)
    along = max(box.extent(axis) + depth * (axis == 0) for axis in others)
    # Passing 0 at a radius ε costs a factor exp(ε²·along/k), and must leave no resonance inside.
    radius_squared = (
        min(
            lowest / along,
            highest**2 / 4,
            min(nearest_resonance(scalar, side) for scalar in scalar_boxes) / 2,
        )
        / caution**2
    )
    radius = max(math.sqrt(radius_squared), SMALLEST_RADIUS * lowest)
    metal = -float(np.min((box.model.wave_numbers(side.face) ** 2).real, initial=0))
    top = math.sqrt(_largest_eigenvalue(box, others, caution) + metal) + 2 * radius
    top = max(top, steepest / min(box.spacing))
    lift = _path_height(box.extent(side.axis), highest, caution)
    end = min(OVERSHOOT * highest + 2 * lift, (highest + band_edge) / 2)
    paths = [[-1j * top, *_arc(radius, -math.pi / 2), *_raised_corners(radius, end, lift)]]
    if all(map(box.is_closed, others)):  # a guide with walls: its modes are on the axis itself
        paths.append([radius, min(highest, end)])
    legs = [_legs(path) for path in paths]
    if isinstance(box.model.scale, complex):  # the spectrum is then far above the path
        k = np.geomspace(lowest, highest, 3) * box.model.scale / abs(box.model.scale)
        legs += [_legs([-1j * top, -1j * radius], -(x**2)) for x in np.unique(k)]
    weights = guided_wave_weights(scalar_boxes[-1], side, highest)
    # The path stands for the forward modes near it, and not for those that it passes round.
    values, sizes = modes.values, np.abs(modes.values)
    values = values[
        (values.imag < 0) | (sizes < NEAR_ZERO * radius**2) | (sizes > FAST_MODE_SHARE * highest**2)
    ]
    contour = Contour(np.concatenate(legs), -1.0, weights, np.append(values, spurious) + 0j)
    return Waveguide(Open(contour), 0j, Flat(step=h if box.discrete else 0.0), "outgoing")


def _layered_bottom(box: Box, caution: float) -> Waveguide:
    """Return the `Waveguide` for the bottom of a box that has layers under it.

    Between walls, its spectrum is their eigenvalues, or for finite elements an interval. Otherwise
    it is a path in the horizontal wave number that passes above the poles of the trapped modes. A
    `caution` above 1 keeps that path closer to the real axis.
    """
    assert box.below
    exterior, k_inf, density = box.below.exterior, box.below.k_inf, box.below.density
    across = range(1, len(box.axes))
    walled = [_walled_eigenvalues(box, axis) for axis in across if box.is_closed(axis)]
    wall_modes = reduce(np.add.outer, walled, np.zeros(1)).ravel()
    if len(walled) == len(across) and box.discrete:
        return Waveguide(Diagonal(wall_modes), k_inf, exterior, density=density)
    if len(walled) == len(across):  # the user's elements have other eigenvalues than ours
        ends = (0.0, _largest_eigenvalue(box, list(across), caution))
        return Waveguide(Intervals((ends,)), k_inf, exterior, density=density)
    lowest, highest, depth, *_ = box.equation.waves(box, box.sides_of(0)[1])
    highest = max(highest, math.sqrt(max((k_inf**2).real + exterior.smooth_above, 0)))
    along = max(box.extent(axis) for axis in across if not box.is_closed(axis))
    radius = min(math.sqrt(lowest / (box.extent(0) + depth)), lowest) / 2 / caution
    lift = _path_height(along, highest, caution)
    radius = min(radius, 2 * lift)
    end, top = (
        OVERSHOOT * highest + 2 * lift,
        math.sqrt(_largest_eigenvalue(box, list(across), caution)),
    )
    path = [*_arc(radius, BOTTOM_ARC), *_raised_corners(radius, end, lift), max(top, 2 * end)]
    legs = [_legs(path)]
    # Between walls, each of their modes has a path of its own in the open direction.
    for mode in np.unique(wall_modes[(wall_modes > 0) & (wall_modes < end**2)]):
        legs.append(_legs(path[:-1], mode))
    contour = Contour(
        np.concatenate(legs), 1.0, guided_wave_weights(box, box.sides_of(0)[1], highest)
    )
    return Waveguide(Open(contour), k_inf, exterior, "outgoing", density)


def _largest_eigenvalue(box: Box, axes: list[int], caution: float) -> float:
    """Return the largest eigenvalue of −∇² along `axes` that the grid must be accurate for.

    It is in 1/length². For finite elements it grows with `caution`, and as `tol` shrinks.
    """
    # A continuum beyond an open end has no largest. At a corner, wave numbers above κ carry about
    # (κh)⁻³ of the field.
    on_mesh = STIFFEST[box.discrete]
    corner = caution**2 * CORNER_FACTOR * (box.settings.tol or DEFAULT_TOL) ** (-2 / 3)
    factors = [
        on_mesh if box.discrete or box.is_closed(axis) else max(on_mesh, corner) for axis in axes
    ]
    return sum(factor / box.spacing[axis] ** 2 for factor, axis in zip(factors, axes, strict=True))


def _path_height(extent: float, highest: float, caution: float) -> float:
    """Return how far the path is raised above the real κ axis, in 1/length.

    A wave on it grows by exp(height·extent) across a box of length `extent`, so the height is at
    most 1/extent. It is also at most half of `highest`, the largest wave number, and is divided by
    `caution`.
    """
    return min(1 / extent, highest / 2) / caution


def _walled_eigenvalues(box: Box, axis: int) -> Array:
    """Return the eigenvalues of the three-point −∂² on an axis that is walled or periodic."""
    phase, count = box.phases.get(box.axes[axis]), box.model.shape[axis]
    if phase is not None:
        angles = (2 * math.pi * np.arange(count) + phase) / count
        return (2 * np.sin(angles / 2) / box.spacing[axis]) ** 2
    first, last = (box.walls[side.name] for side in box.sides_of(axis))
    return Axis(count, box.spacing[axis], (first, last)).eigenvalues(np.float64)


def _arc(radius: float, start: float) -> list[complex]:
    """Return points on the circle |κ| = `radius`, from the angle `start` (radians) to 0."""
    return [*(radius * np.exp(1j * np.linspace(start, 0, ARC_LEGS + 1)[:-1])), radius]


def _raised_corners(start: float, end: float, lift: float) -> list[complex]:
    """Return the three further corners of a trapezoid from the real `start` to `end`.

    It rises with the slope `RISE` to the imaginary part `lift`, or less if there is no room, and
    falls with the slope `FALL`. `start` itself is left out.
    """
    lift = min(lift, 0.9 * (end - start) / (1 / RISE + 1 / FALL))
    return [start + lift / RISE + 1j * lift, end - lift / FALL + 1j * lift, end]


def _legs(corners: list[complex], offset: complex = 0.0) -> Array:
    """Return the polygon through the wave numbers `corners` as the legs of a `Contour`.

    The array has the shape (legs, 3). Each row holds κ at a leg's start, κ at its end, and
    `offset`, which the contour adds to ±κ². Edges are split so that |κ| changes by at most a factor
    of two along a leg.
    """
    points: list[complex] = []
    for start, end in pairwise(corners):
        ratio = abs(end) / abs(start)
        count = math.ceil(abs(math.log2(ratio)) - 1e-9)
        shares = (
            (ratio ** (np.arange(count) / count) - 1) / (ratio - 1) if count > 1 else np.zeros(1)
        )
        points += list(start + shares * (end - start))
    return np.column_stack([points, [*points[1:], corners[-1]], np.full(len(points), offset + 0j)])
