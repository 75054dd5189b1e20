"""The modes of a layered solid whose phase runs backwards. A plain layer amplifies them."""

import cmath
import math
from dataclasses import replace

import numpy as np

from rkfd.arrays import Array
from rkfd.cpml.reflection import Waves
from rkfd.physics.domain import Side
from rkfd.physics.elastic import Elastic
from rkfd.physics.lines import line_of
from rkfd.physics.mesh import AxisSteps, walled_axis
from rkfd.physics.section import all_modes, searched
from rkfd.problems.transient.problem import Transient
from rkfd.problems.transient.waves import WIDE_TOP

FREQUENCIES, BAND = 60, (0.08, 2.0)  # evenly spread, in the source's highest frequency
CLOSING_CELLS, CLOSING_ECHO = 14, 1e-5  # of the rough PML at the ends of the side
DENSE_UP_TO = 200  # unknowns: above it a sparse search is quicker
MODE_SHARE = 1e-3  # of the energy at its frequency: what a mode that decays is taken to hold
TRAVELLING_SHARE = 3e-2  # and one that travels
TRAVELLING = 0.15  # Re γ/|γ|, below which it does
LEAST_SPECTRUM = 0.05  # of the peak: an unstable wave grows from very little
MOST_MODES = 500


def backward_waves(problem: Transient, side: Side) -> Waves:
    source, h = problem.source, problem.spacing[side.axis]
    omega = np.linspace(*BAND, FREQUENCIES) * source.highest
    s = 1j * omega + source.damping
    known, energy = source.spectrum
    shares = np.interp(omega, known, energy / np.gradient(known)) * (omega[1] - omega[0])
    found = [h * np.sqrt(_modes(problem, side, value)) for value in s]
    which, gamma = np.repeat(range(len(s)), list(map(len, found))), np.concatenate(found)
    travels = gamma.real < TRAVELLING * np.abs(gamma)
    shares = np.maximum(shares[which], LEAST_SPECTRUM**2 * shares.max())
    masses = shares * np.where(travels, TRAVELLING_SHARE, MODE_SHARE)
    kept = np.argsort(masses * np.sin(np.angle(gamma)) ** 5)[:MOST_MODES]
    return Waves(np.exp(s), which[kept], gamma[kept], np.sqrt(masses[kept]), problem.margin)


def _modes(problem: Transient, side: Side, s: complex) -> Array:
    rate = 2 * cmath.sinh(s / 2) / problem.step
    steady = replace(problem, model=replace(problem.model, scale=-1j * rate))
    (axis,), h = problem.along(side), problem.spacing[side.axis]
    step, count = problem.spacing[axis], problem.model.shape[axis]
    padding = [
        CLOSING_CELLS * (problem.walls[end.name] == "open") for end in problem.sides_of(axis)
    ]
    places = np.arange(-padding[0] - 0.5, count + padding[1], 0.5)
    depth = np.maximum(np.maximum(-places, places - count + 1), 0) / CLOSING_CELLS
    sigma = -1.5 * math.log(CLOSING_ECHO) * problem.side_speeds(side)[1] / (CLOSING_CELLS * step)
    lengths = step * (1 + sigma * depth**2 / rate)
    steps, walled = lengths[::2], walled_axis(problem, axis).steps
    steps[[0, -1]] = np.where(padding, steps[[0, -1]], walled[[0, -1]])
    line = line_of(problem, axis, AxisSteps(steps, lengths[1::2]))
    pencil = Elastic().section(steady, side).pencil([line], [(padding[0], padding[1])])
    scale, largest = Elastic().waves(steady, side).highest ** 2, (WIDE_TOP / h) ** 2
    if pencil.fixed.shape[0] <= DENSE_UP_TO:
        modes = all_modes(pencil, scale)
    else:
        modes = searched(pencil, scale, largest, damped=True)
    return modes[(modes.imag < 0) & (np.abs(modes) < largest)]
