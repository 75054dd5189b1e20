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
from rkfd.machine import memory_shortage
from rkfd.transverse.laplacian import Laplacian, lowest_modes
from rkfd.transverse.modes import Modes
from rkfd.transverse.pencil import Pencil
from rkfd.transverse.projection import apply_projected
from rkfd.transverse.spectrum import shifted

BYTES_PER_VALUE = 48  # of the field, with the modes' ratios and a copy of them
FEW_MODES = 160  # on each axis: up to so many are summed directly, without a fast transform
MANY_MODES = 20_000  # from this count, the field of the smooth ones is interpolated
NODES = 24  # Chebyshev nodes, which reach rounding on each piece


def field_beyond(guide: Waveguide, boundary: Array, x: ArrayLike) -> Array:
    """Return the exact field at the distances `x` beyond the cut, of shape (len(x), N).

    `boundary` is the field on the cut, of shape (N,). Both are under exp(+iwt).
    """
    exterior, transverse = guide.exterior, guide.transverse
    distances = _checked_distances(x, exterior.wall_distance, guide.size)
    if isinstance(transverse, Pencil) and transverse.modes is None:

        def ratios(eigenvalues: Array) -> Array:
            return _field_ratios(exterior, shifted(eigenvalues, guide.shift), distances)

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
        _fill_rows(
            field, far, guide, lowest_modes(transverse, highest[far].max()), boundary, distances
        )
    if not np.all(far | on_cut):
        _fill_rows(field, ~(far | on_cut), guide, guide.modes(), boundary, distances)
    return field


def _top_of_few_modes(guide: Waveguide) -> float:
    """Return the eigenvalue of T up to which summing modes beats a fast transform.

    It is −∞ unless T is a large, lossless 2-D Laplacian.
    """
    transverse = guide.transverse
    if not isinstance(transverse, Laplacian) or len(transverse.axes) != 2:
        return -np.inf
    if not transverse.hermitian or min(axis.points for axis in transverse.axes) < 2 * FEW_MODES:
        return -np.inf
    return min(np.sort(axis.eigenvalues(np.float64))[FEW_MODES] for axis in transverse.axes)


def _fill_rows(
    field: Array, rows: Array, guide: Waveguide, modes: Modes, boundary: Array, distances: Array
) -> None:
    """Write the field at `distances[rows]` into `field[rows]`, as a sum over `modes`.

    `field` has the shape (len(distances), N), `rows` is a mask, and `boundary` is the field on the
    cut, of shape (N,).
    """
    exterior, amplitudes = guide.exterior, modes.analyse(boundary)
    points = shifted(modes.eigenvalues, guide.shift, modes.uncertainty)
    # Most modes of a large guide fade in the first layer, as they would in a half-space of it.
    local = shifted(points, -complex(exterior.first_offset))
    deep = np.flatnonzero(local.real <= fading_above(exterior.uniform_depth, exterior.step))
    local[deep] = 1
    rates = decay_rates(local, halfspace_dtn(local, exterior.step), exterior.step)
    rates[deep] = np.inf
    distinct, owners = np.unique(points[deep], return_inverse=True)
    deep_amplitudes, deep_ratios = (
        amplitudes[deep],
        _field_ratios(exterior, distinct, distances[rows]),
    )
    for row, ratios in zip(np.flatnonzero(rows), deep_ratios, strict=True):
        there = np.zeros(len(points), complex)
        alive = np.flatnonzero(rates.real < FADED / distances[row])
        there[alive] = amplitudes[alive] * np.exp(-distances[row] * rates[alive])
        there[deep] = deep_amplitudes * ratios[owners]
        field[row] = modes.synthesise(there)


def _field_ratios(exterior: Exterior, points: Array, distances: Array) -> Array:
    """Return each mode's u(x)/u(0) at the `distances`, of shape (len(distances), len(points)).

    `points` holds the modes' eigenvalues λ, ascending. The distances may repeat, in any order.
    """
    distinct, owners = np.unique(np.append(0, distances), return_inverse=True)
    ratios = np.ones((len(distinct), len(points)), complex)
    if len(distinct) > 1 and len(points):
        nodes, pieces = _interpolation_nodes(exterior, points)
        values = exterior.field_ratios(nodes, distinct[1:])
        direct = pieces[0].start if pieces else len(points)
        ratios[1:, :direct] = values[:, :direct]
        for number, piece in enumerate(pieces):
            known = values[:, direct + number * NODES :][:, :NODES]
            ratios[1:, piece] = _interpolated(known, np.log(points[piece].real))
    return ratios[owners[1:]]


def _interpolation_nodes(exterior: Exterior, points: Array) -> tuple[Array, list[slice]]:
    """Return (the λ at which to evaluate the field, the slices of `points` to interpolate).

    `points` holds ascending eigenvalues. Well above every wave of the exterior the field is
    analytic in log λ, so a slice there, which spans a factor of four, needs only `NODES` Chebyshev
    nodes. The first array has the points before the first slice, and then each slice's nodes. With
    few points, or an imaginary part that varies, there are no slices.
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
    """Interpolate complex `values`, of shape (rows, NODES), to the shape (rows, len(places)).

    They are given at the Chebyshev nodes between the first and the last of the ascending `places`.
    """
    coefficients = np.linalg.solve(chebvander(chebpts1(NODES), NODES - 1), values.T)
    scaled = 2 * (places - places[0]) / (np.ptp(places) or 1) - 1
    return (chebvander(scaled, NODES - 1) @ coefficients.view(float)).view(complex).T


def _checked_distances(x: ArrayLike, wall: float, size: int) -> Array:
    """Return `x` as a 1-D array of distances from 0 to `wall`, or raise `InputError`.

    It is also refused if a field of `size` values at each distance would not fit in memory.
    """
    distances = np.atleast_1d(x)
    is_usable = distances.ndim == 1 and distances.dtype.kind in "iuf" and len(distances) > 0
    if not is_usable or not np.all(np.isfinite(distances) & (distances >= 0)):
        raise InputError("x: give the distances beyond the cut, as a list of numbers from 0.")
    if distances.max() > wall * (1 + 1e-9):
        raise InputError(f"x: the exterior ends on a wall at {wall:.9g}. Give distances up to it.")
    shortage = memory_shortage(BYTES_PER_VALUE * len(distances) * size)
    if shortage:
        raise InputError(f"x: the field at {len(distances):,} distances {shortage}. Give fewer.")
    return np.minimum(distances.astype(float), wall)
