"""The exact field beyond the cut, from the field on it."""

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander
from numpy.typing import ArrayLike

from rkfd.arrays import Array
from rkfd.exceptions import InputError
from rkfd.exteriors.base import Exterior
from rkfd.exteriors.layer_field import FADED, decay_rates, fading_above
from rkfd.exteriors.recurrence import halfspace_dtn
from rkfd.fitting.guide import Waveguide
from rkfd.machine import lacking
from rkfd.transverse.laplacian import Laplacian, lowest_modes
from rkfd.transverse.modes import Modes
from rkfd.transverse.pencil import Pencil
from rkfd.transverse.projection import apply_projected
from rkfd.transverse.spectrum import shifted

BYTES_PER_VALUE = 48  # of the field, with the modes' ratios and a copy of them
FEW_MODES = 160  # on each axis
MANY_MODES = 20_000  # from this count, the field of the smooth ones is interpolated
NODES = 24  # Chebyshev nodes, which reach rounding on each piece


def field_beyond(guide: Waveguide, boundary: Array, x: ArrayLike) -> Array:
    """The field at the distances x, as len(x) × N, for `boundary` on the cut, under exp(+iwt)."""
    exterior, transverse = guide.exterior, guide.transverse
    distances = _checked_distances(x, exterior.wall_distance, guide.size)
    if isinstance(transverse, Pencil) and transverse.modes is None:

        def ratios(eigenvalues: Array) -> Array:
            return _ratios(exterior, shifted(eigenvalues, guide.shift), distances)

        first, last = (end + guide.shift.real for end in guide.spectrum.extent)
        return apply_projected(transverse, (first, last), ratios, boundary)

    field = np.empty((len(distances), guide.size), complex)
    on_cut = distances == 0
    field[on_cut] = boundary * transverse.free if isinstance(transverse, Pencil) else boundary
    # Far from the cut only a few modes are left, which are cheaper to sum than to transform.
    highest = guide.shift.real + exterior.deepest_well + fading_above(distances, exterior.step)
    far = ~on_cut & (highest <= _top_of_few_modes(guide))
    if far.any():
        assert isinstance(transverse, Laplacian)
        _fill(field, far, guide, lowest_modes(transverse, highest[far].max()), boundary, distances)
    if not np.all(far | on_cut):
        _fill(field, ~(far | on_cut), guide, guide.modes(), boundary, distances)
    return field


def _top_of_few_modes(guide: Waveguide) -> float:
    """The eigenvalue of T up to which `lowest_modes` is the quicker way; −∞ if it never is."""
    transverse = guide.transverse
    if not isinstance(transverse, Laplacian) or len(transverse.axes) != 2:
        return -np.inf
    if not transverse.hermitian or min(axis.points for axis in transverse.axes) < 2 * FEW_MODES:
        return -np.inf
    return min(np.sort(axis.eigenvalues(np.float64))[FEW_MODES] for axis in transverse.axes)


def _fill(
    field: Array, rows: Array, guide: Waveguide, modes: Modes, boundary: Array, distances: Array
) -> None:
    """Write the sum of these modes into the rows of `field` that the mask `rows` marks."""
    exterior, amplitudes = guide.exterior, modes.analyse(boundary)
    points = shifted(modes.eigenvalues, guide.shift, modes.uncertainty)
    # Most modes of a large guide fade in the first layer, as they would in a half-space of it.
    local = shifted(points, -complex(exterior.first_offset))
    deep = np.flatnonzero(local.real <= fading_above(exterior.uniform_depth, exterior.step))
    local[deep] = 1
    rates = decay_rates(local, halfspace_dtn(local, exterior.step), exterior.step)
    rates[deep] = np.inf
    distinct, owners = np.unique(points[deep], return_inverse=True)
    deep_amplitudes, deep_ratios = amplitudes[deep], _ratios(exterior, distinct, distances[rows])
    for row, ratios in zip(np.flatnonzero(rows), deep_ratios, strict=True):
        there = np.zeros(len(points), complex)
        alive = np.flatnonzero(rates.real < FADED / distances[row])
        there[alive] = amplitudes[alive] * np.exp(-distances[row] * rates[alive])
        there[deep] = deep_amplitudes * ratios[owners]
        field[row] = modes.synthesise(there)


def _ratios(exterior: Exterior, points: Array, distances: Array) -> Array:
    """u(x)/u(0) as len(distances) × len(points), for ascending points and any distances."""
    distinct, owners = np.unique(np.append(0, distances), return_inverse=True)
    ratios = np.ones((len(distinct), len(points)), complex)
    if len(distinct) > 1 and len(points):
        nodes, pieces = _interpolation(exterior, points)
        values = exterior.field_ratios(nodes, distinct[1:])
        own = pieces[0].start if pieces else len(points)
        ratios[1:, :own] = values[:, :own]
        for number, piece in enumerate(pieces):
            known = values[:, own + number * NODES :][:, :NODES]
            ratios[1:, piece] = _interpolated(known, np.log(points[piece].real))
    return ratios[owners[1:]]


def _interpolation(exterior: Exterior, points: Array) -> tuple[Array, list[slice]]:
    """Where to evaluate the field, and the pieces of `points` in which it is then interpolated.

    Well above every wave of the exterior, the field is analytic in log λ. So each piece there, a
    factor of four long, needs only its Chebyshev nodes. These follow the lower points themselves.
    """
    if len(points) < MANY_MODES or np.ptp(points.imag) > 0:
        return points, []
    lowest = 2 * max(exterior.smooth_above, -points[0].real, abs(points[0].imag))
    start = max(int(np.searchsorted(points.real, lowest, "right")), MANY_MODES // 10)
    nodes, pieces = [points[:start]], []
    while start < len(points):
        stop = int(np.searchsorted(points.real, 4 * points[start].real, "right"))
        first, last = np.log(points[[start, stop - 1]].real)
        places = np.exp(first + (last - first) * (1 + chebpts1(NODES)) / 2)
        nodes.append(places + (points[0] - points[0].real))
        pieces.append(slice(start, stop))
        start = stop
    return np.concatenate(nodes), pieces


def _interpolated(values: Array, places: Array) -> Array:
    """From rows of values at the Chebyshev nodes between the first and the last of `places`."""
    coefficients = np.linalg.solve(chebvander(chebpts1(NODES), NODES - 1), values.T)
    scaled = 2 * (places - places[0]) / (np.ptp(places) or 1) - 1
    return (chebvander(scaled, NODES - 1) @ coefficients.view(float)).view(complex).T


def _checked_distances(x: ArrayLike, wall: float, size: int) -> Array:
    distances = np.atleast_1d(x)
    is_usable = distances.ndim == 1 and distances.dtype.kind in "iuf" and len(distances) > 0
    if not is_usable or not np.all(np.isfinite(distances) & (distances >= 0)):
        raise InputError("x: give the distances beyond the cut, as a list of numbers from 0.")
    if distances.max() > wall * (1 + 1e-9):
        raise InputError(f"x: the exterior ends on a wall at {wall:.9g}. Give distances up to it.")
    shortage = lacking(BYTES_PER_VALUE * len(distances) * size)
    if shortage:
        raise InputError(f"x: the field at {len(distances):,} distances {shortage}. Give fewer.")
    return np.minimum(distances.astype(float), wall)
