"""The modes of a layered solid whose phase runs backwards. A plain layer amplifies them."""

import cmath
import math
from itertools import pairwise

import numpy as np

from rkfd.arrays import Array
from rkfd.cpml.reflection import Waves
from rkfd.physics.domain import Side
from rkfd.physics.elastic import Elastic
from rkfd.physics.lines import Line, line_of
from rkfd.physics.mesh import AxisSteps, walled_axis
from rkfd.physics.section import ModePencil, all_modes, directed, searched
from rkfd.problems.transient.problem import Transient
from rkfd.problems.transient.waves import WIDE_TOP, unit_frequency

FREQUENCIES, BAND = 36, (0.08, 2.0)  # evenly spread, in the source's highest frequency
ABOVE_BAND = 12  # more of them, up to the highest that the mesh carries
STEEP, CLOSER = 0.7, 3  # where −arg γ passes this, so many more frequencies go into each gap
CLOSING_CELLS = 12  # at each open end of the side: they grow, and turn into the complex plane
CLOSING_TURN, CLOSING_WAVES = (
    0.9,
    2.0,
)  # radians; and their length, in the longest waves of the peak
DENSE_UP_TO = 220  # unknowns: above it a sparse search is quicker
MODE_SHARE = 1e-3  # of the energy at its frequency, which one mode is taken to hold
LEAST_SPECTRUM = 0.05  # of the peak: an unstable wave grows from very little
TRAVELLING = 0.3  # |Im λ/λ|, up to which a mode's direction is told by its power
MOST_MODES = 250


def backward_waves(problem: Transient, side: Side) -> Waves:
    source, h = problem.source, problem.spacing[side.axis]
    omega, gamma = _modes(problem, side)
    frequencies, which = np.unique(omega, return_inverse=True)
    known, energy = source.spectrum
    density = energy / np.gradient(known)
    shares = np.maximum(np.interp(omega, known, density), LEAST_SPECTRUM**2 * density.max())
    masses = MODE_SHARE * shares * np.ptp(BAND) * source.highest / FREQUENCIES
    kept = np.argsort(np.angle(gamma))[:MOST_MODES]
    z = np.exp(1j * frequencies + source.damping)
    return Waves(z, which[kept], h * gamma[kept], np.sqrt(masses[kept]), problem.margin)


def _modes(problem: Transient, side: Side) -> tuple[Array, Array]:
    """Each one's frequency, and its γ."""
    (axis,), source, h = problem.along(side), problem.source, problem.spacing[side.axis]
    section = Elastic().section(box := unit_frequency(problem), side)
    ends = [problem.walls[end.name] for end in problem.sides_of(axis)]
    if set(ends) == {"open"} and all(np.ptp(part) == 0 for part in section.materials):
        return np.empty(0), np.empty(0, complex)
    padding = (CLOSING_CELLS * (ends[0] == "open"), CLOSING_CELLS * (ends[1] == "open"))
    unit = section.pencil([_closed_line(problem, side, padding)], [padding])
    slowness, largest = Elastic().waves(box, side).highest, (WIDE_TOP / h) ** 2

    def at(omega: float) -> Array:
        square = -((2 * cmath.sinh((1j * omega + source.damping) / 2) / problem.step) ** 2)
        pencil = ModePencil(unit.fixed + (1 - square) * unit.mass, unit.scaled, square * unit.mass)
        scale = abs(square) * slowness**2
        is_small = pencil.fixed.shape[0] <= DENSE_UP_TO
        modes = all_modes(pencil, scale) if is_small else searched(pencil, scale, largest, True)
        # The rough closure leaves some forward modes just under the axis, and their power tells.
        modes = directed(
            pencil, modes[(modes.imag < 0) & (np.abs(modes) < largest)], scale, TRAVELLING
        )
        return np.sqrt(modes[modes.imag < 0])

    first = np.linspace(*BAND, FREQUENCIES) * source.highest
    mesh_end = min(math.sqrt(problem.stencil.stiffest) * problem.step / (slowness * h), 2.0)
    if mesh_end > first[-1]:  # rounding excites these too
        first = np.append(first, np.geomspace(first[-1], mesh_end, ABOVE_BAND + 1)[1:])
    found = {omega: at(omega) for omega in first}
    for low, high in pairwise(first):
        if np.any(np.angle(np.append(found[low], found[high])) < -STEEP):
            found |= {omega: at(omega) for omega in np.linspace(low, high, CLOSER + 2)[1:-1]}
    return (
        np.repeat(list(found), list(map(len, found.values()))),
        np.concatenate(list(found.values())),
    )


def _closed_line(problem: Transient, side: Side, padding: tuple[int, int]) -> Line:
    (axis,) = problem.along(side)
    step, count = problem.spacing[axis], problem.shape[axis]
    box = unit_frequency(problem)
    places = np.arange(-padding[0] - 0.5, count + padding[1], 0.5)
    depth = np.maximum(np.maximum(-places, places - count + 1), 0) / CLOSING_CELLS
    wavelength = 2 * math.pi * problem.side_speeds(side)[1] * problem.step / problem.source.peak
    growth = max(4 * CLOSING_WAVES * wavelength / (CLOSING_CELLS * step), 2)
    lengths = step * growth**depth * np.exp(-1j * CLOSING_TURN * np.minimum(3 * depth, 1))
    steps, walled = lengths[::2], walled_axis(box, axis).steps
    steps[[0, -1]] = np.where(padding, steps[[0, -1]], walled[[0, -1]])
    return line_of(box, axis, AxisSteps(steps, lengths[1::2]))
