"""The poles of a side's rational Krylov spaces. They lie near the field's singularities."""

import math

import numpy as np

from rkfd.arrays import Array
from rkfd.layered.depth import guided_eigenvalues
from rkfd.layered.model import MAX_WAVE_NUMBER, LayeredModel

# The square root's branch cut is put along this ray, far from every forward mode.
RAY = np.exp(-0.75j * np.pi)
# These are the numbers of shifts on that ray and below the propagating modes. The key is whether
# the field is a vector on a line.
SHIFTS = {False: (13, 4), True: (16, 11)}
# For a line in 3-D, these are the numbers of shifts at each end of the interval of propagating
# modes, and along it.
PLANE_SHIFTS = (7, 6, 6)
# The field of electric charges needs this many shifts for each decade of λ.
PER_DECADE = 4
# A wave whose k² exceeds the fraction COARSE of the mesh's largest adds AT_THE_TOP shifts.
COARSE, AT_THE_TOP = 0.5, 8


def side_shifts(model: LayeredModel, s: Array, is_plane: bool) -> Array:
    """Return the shifts for a whole side, a line or a plane, with shape (frequencies, shifts)."""
    finest, slowest, largest = _scales(model, s)
    on_ray, under = SHIFTS[bool(model.scene.components) and not is_plane]
    poles = [
        -slowest[:, None] * (0.6 + 0.6j),
        _spaced(model, finest, largest, on_ray) * RAY,
        -slowest[:, None] * np.geomspace(1.1, 0.3 / under, under) * (1 + 1.2j / under),
    ]
    stiffest = model.scene.stencil.stiffest
    is_coarse = slowest > COARSE * stiffest
    if is_coarse.any():  # the band's other end is singular too
        distances = np.geomspace(finest / 2, 1.5, AT_THE_TOP).T
        poles.append(
            np.where(is_coarse[:, None], -stiffest - 1j * distances, -distances * (1 + 3j))
        )
    trapped = guided_eigenvalues(model.profile, s, 2)
    if trapped.any():  # each is a double pole of the reflected field
        trapped = np.where(trapped > 0, trapped, slowest[:, None] * [0.1, 0.5] * (1 - 0.5j))
        poles += [trapped - 1j * width * finest[:, None] for width in (1, 6)]
    return np.concatenate(poles, axis=1)


def line_shifts(model: LayeredModel, s: Array) -> Array:
    """Return the shifts for one line of a side in 3-D, with shape (frequencies, shifts).

    The other line can add any λ ≥ 0, so the shifts follow the whole interval of propagating modes.
    """
    finest, slowest, largest = _scales(model, s)
    near, far, between = PLANE_SHIFTS
    steps = (np.arange(between) + 0.5) / between
    return np.concatenate(
        [
            -slowest[:, None] * (0.6 + 0.6j),
            np.geomspace(finest, slowest, near).T * RAY,
            -slowest[:, None] - _spaced(model, slowest / 8, 2 * largest, far) * (1 + 0.3j),
            -slowest[:, None] * (steps + 1j / between),
        ],
        axis=1,
    )


def _scales(model: LayeredModel, s: Array) -> tuple[Array, Array, Array]:
    """Return three sizes of λ that guide the shifts, each with a value for each frequency.

    They are the least spacing of the side's modes near 0, the squared wave number of the slowest
    wave, and the largest λ that the mesh has.
    """
    scene, h = model.scene, model.scene.spacing[model.side.axis]
    least, greatest = model.speeds
    opens = [[scene.walls[end.name] for end in scene.sides_of(a)].count("open") for a in model.axes]
    inverse_length = min(
        h * count / 2 / scene.extent(a) for a, count in zip(model.axes, opens, strict=True)
    )
    size = np.abs(s) / greatest
    finest = np.minimum(size * np.maximum(inverse_length, s.real / greatest), size**2) / 2
    slowest = np.minimum(np.abs(s) / (least * scene.equation.surface_speed), MAX_WAVE_NUMBER) ** 2
    return (
        finest,
        slowest,
        np.maximum(4 * max(h / scene.spacing[a] for a in model.axes) ** 2, slowest),
    )


def _spaced(model: LayeredModel, least: Array, greatest: Array, count: int) -> Array:
    """Return geometrically spaced values from `least` to `greatest` for each frequency.

    There are `count` of them, or more for the field of charges, which spans many decades of λ at
    low frequencies.
    """
    if model.scene.equation.has_charges:
        count = max(count, math.ceil(PER_DECADE * np.log10(greatest / least).max()))
    return np.geomspace(least, greatest, count).T
