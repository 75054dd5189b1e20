"""Find the backward modes of an elastic side, whose phase travels against their energy.

A PML that damps the other waves amplifies these.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rkfd.arrays import Array
from rkfd.cpml.reflection import Waves
from rkfd.layered.face import NEARLY_PROPAGATING
from rkfd.layered.line import SideLine
from rkfd.layered.model import MAX_WAVE_NUMBER, LayeredModel
from rkfd.layered.modes import power_and_slope, real_frequencies, vector_modes

# The search uses this many evenly spaced frequencies over BAND, which is in multiples of the
# source's highest frequency.
FREQUENCIES, BAND = 32, (0.08, 2.0)
# Above BAND the frequencies rise in this ratio up to the mesh's limit, because rounding errors
# excite the modes there.
ABOVE_BAND = 1.05
# Next to a frequency with a mode whose −arg γ exceeds STEEP, each gap gets CLOSER more frequencies.
STEEP, EXTRA_FREQUENCIES = 0.7, 3
# These are the numbers of Krylov shifts just below the negative real axis, and on the negative
# imaginary axis.
SHIFTS = 18, 10
# A mode is accepted if two random forces give the same λ to this relative tolerance.
AGREEMENT_TOL = 1e-3
# Slow modes are sought at NUMBERS wave numbers. A mode is backward if its frequency falls by more
# than the fraction FALLING from one to the next.
WAVE_NUMBERS, FALLING = 40, 1e-4
# Slow modes are sought within BESIDE nodes of at most MOST_CONTACTS fluid–solid contacts.
CONTACT_REACH, MOST_CONTACTS = 14, 6
# This is the training weight of a backward mode's reflection at the peak of the band.
MODE_WEIGHT = 3e-4
# Every mode is weighted as if the spectrum were at least this fraction of its peak.
LEAST_LEVEL = 0.05
MOST_MODES = 250
# About this many frequencies times nodes are solved at once.
CHUNK = 3e4


class BackwardModes(NamedTuple):
    """The backward modes of a side. Each array has an entry for each mode at each frequency."""

    omega: Array  # the frequency, in radians per step
    squares: Array  # λ = γ², which lies below the real axis
    slopes: Array  # dλ/ds
    gaps: Array  # the spacing of the frequencies that were searched, at this one

    @classmethod
    def none(cls) -> "BackwardModes":
        return cls(np.empty(0), np.empty(0, complex), np.empty(0, complex), np.empty(0))


def backward_waves(model: LayeredModel, modes: BackwardModes, margin: int) -> tuple[Waves, Array]:
    """Return the modes as plane waves, and the weight of each in the training objective.

    A mode counts even where the band hardly excites it, because a wave that a PML amplifies can
    grow from a very small amplitude. `margin` is the sources' least distance from the side, in
    cells.
    """
    order = np.argsort(np.angle(modes.squares))[:MOST_MODES]
    omega, squares = modes.omega[order], modes.squares[order]
    distinct, which = np.unique(omega, return_inverse=True)
    waves = Waves(model.scene.stencil, np.exp(1j * distinct + model.band.damping), which, squares)
    levels = np.maximum(model.band.level(omega), LEAST_LEVEL)
    return waves, MODE_WEIGHT * levels * np.exp(-2 * margin * np.sqrt(squares).real)


def backward_modes(model: LayeredModel) -> BackwardModes:
    """Return the backward modes on the side's first axis, up to the mesh's highest frequency."""
    wavelet, line = model.band, model.line(model.axes[0])
    is_plain = set(line.walls) <= {"open", "periodic"} and not any(
        map(np.ptp, line.unpadded.values())
    )
    is_plain &= not any(np.any(line.unpadded.get(key, 0)) for key in ("epsilon", "delta"))
    if is_plain or not line.equation.has_backward_waves:
        return BackwardModes.none()
    omega = np.linspace(*BAND, FREQUENCIES) * wavelet.highest
    mesh_end = MAX_WAVE_NUMBER * min(model.speeds[1], 1)
    if mesh_end > omega[-1]:
        count = math.ceil(math.log(mesh_end / omega[-1], ABOVE_BAND))
        omega = np.append(omega, np.geomspace(omega[-1], mesh_end, count + 1)[1:])
    at, squares, slopes = first = _search(model, line, omega)
    is_steep = np.isin(omega, at[np.angle(squares) < -2 * STEEP])
    gaps = np.flatnonzero(is_steep[1:] | is_steep[:-1])
    if len(gaps):
        more = np.linspace(omega[gaps], omega[gaps + 1], EXTRA_FREQUENCIES + 2)[1:-1].ravel()
        at, squares, slopes = map(np.append, first, _search(model, line, more))
        omega = np.union1d(omega, more)
    apart = np.interp(at, omega, np.gradient(omega))
    return BackwardModes(*map(np.append, (at, squares, slopes, apart), _slow_modes(model, line)))


def _slow_modes(model: LayeredModel, line: SideLine) -> BackwardModes:
    """Return the slow, spurious backward modes at the contacts between a fluid and a solid.

    A wide stencil gives the fluid a little shear stiffness next to the solid. The resulting waves
    are far slower than any other, and each has so narrow a band that it is sought by wave number
    and not by frequency.
    """
    is_fluid = line.unpadded.get("shear_velocity", np.ones(1)) == 0
    contacts = np.flatnonzero(np.diff(is_fluid)) if line.order > 2 else np.empty(0, int)
    numbers = np.linspace(0, math.sqrt(model.scene.stencil.stiffest), WAVE_NUMBERS)
    rows = [np.empty((0, 4), complex)]
    for contact in contacts[:MOST_CONTACTS]:
        near = {
            key: x[max(contact - CONTACT_REACH, 0) : contact + CONTACT_REACH]
            for key, x in line.unpadded.items()
        }
        first = line.walls[0]
        walls = first if contact <= CONTACT_REACH and first != "periodic" else "open", "open"
        s = real_frequencies(replace(line, unpadded=near, walls=walls), numbers)
        middle, change, k = (
            (s[1:] + s[:-1]) / 2,
            np.diff(s, axis=0),
            (numbers[1:] + numbers[:-1])[:, None] / 2,
        )
        where = (
            (change < -FALLING * middle)
            & (middle < model.speeds[0] * k)
            & (middle > FALLING * model.speeds[0])
        )
        slopes = 1j * (np.diff(numbers**2)[:, None] / np.where(where, change, 1))[where]
        squares = -((k + 0 * middle)[where] ** 2) + slopes * model.band.damping
        rows.append(
            np.column_stack([2 * np.arcsin(middle[where] / 2), squares, slopes, -change[where]])
        )
    omega, squares, slopes, gaps = np.concatenate(rows).T
    kept = np.abs(squares) < 2 * MAX_WAVE_NUMBER**2
    return BackwardModes(omega.real[kept], squares[kept], slopes[kept], gaps.real[kept])


def _search(model: LayeredModel, line: SideLine, omega: Array) -> tuple[Array, ...]:
    """Return the frequency, λ and dλ/ds of each backward mode of the line, as three flat arrays.

    The frequencies `omega` are searched. A mode counts only if two random forces both excite it.
    """
    forces = [
        (0, x)
        for x in np.random.default_rng(0).standard_normal((2, line.count - sum(line.padding)))
    ]
    parts = []
    for part in np.array_split(omega, min(math.ceil(len(omega) * line.count / CHUNK), len(omega))):
        s = 2 * np.sinh((1j * part + model.band.damping) / 2)
        scale = np.minimum(np.abs(s) / model.speeds[0], MAX_WAVE_NUMBER)[:, None] ** 2
        below_real_axis = -scale * np.geomspace(1.2, 0.004, SHIFTS[0]) * (1 + 0.25j)
        on_imaginary_axis = (
            -1j * np.geomspace(scale[:, 0] / 50, np.maximum(scale[:, 0], 3), SHIFTS[1]).T
        )
        modes, others = vector_modes(
            line, s, np.concatenate([on_imaginary_axis[:, ::-1], below_real_axis], axis=1), forces
        )
        squares = modes.squares
        apart = np.abs(squares[..., None] - others.squares[:, None]).min(axis=2)
        is_confirmed = (apart < AGREEMENT_TOL * np.abs(squares)) & (
            np.abs(squares) < MAX_WAVE_NUMBER**2
        )
        which = np.nonzero(
            is_confirmed & (squares.imag < -NEARLY_PROPAGATING * np.maximum(squares.real, 0))
        )
        power, slopes = power_and_slope(line, s, modes, False, which)
        kept = (power < 0) | (-squares[which].imag > NEARLY_PROPAGATING * np.abs(squares[which]))
        parts.append((part[which[0]][kept], squares[which][kept], slopes[kept]))
    return tuple(map(np.concatenate, zip(*parts, strict=True)))
