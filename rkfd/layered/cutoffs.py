"""The cutoff frequencies of the modes between walls, at which they stop moving along the normal."""

from functools import reduce

import numpy as np

from rkfd.arrays import Array
from rkfd.layered.line import SideLine, line_form
from rkfd.layered.model import LayeredModel
from rkfd.physics.differences import diagonal

# A line with more nodes than this has cutoffs so dense that any frequencies sample them fairly.
LONGEST_LINE = 1500
# Only this many of each line's lowest cutoffs are used.
MOST_CUTOFFS = 400


def cutoffs(model: LayeredModel) -> Array:
    """Return the cutoff frequencies of a walled or periodic side, in radians per step."""
    lines = [model.line(axis) for axis in model.axes]
    if max(line.count for line in lines) > LONGEST_LINE:
        return np.empty(0)
    squares = reduce(
        np.add.outer, [np.sort(_cutoff_squares(line))[:MOST_CUTOFFS] for line in lines]
    ).ravel()
    return 2 * np.arcsin(np.sqrt(squares[(squares > 0) & (squares < 4)]) / 2)


def _cutoff_squares(line: SideLine) -> Array:
    """Return |s|² for each mode of the line at zero wave number along the normal."""
    to_edges, to_nodes, lengths = line.derivatives
    if line.equation.vector:
        mass, _, _, shear, stiffness = line_form(line)
        on_edges = line.mean(mass) * lengths
        on_edges[[0, -1]] *= [wall != "rigid" for wall in line.walls]
        parts = [(to_edges, shear * lengths, mass), (to_nodes, stiffness, on_edges)]
    else:
        mass, inertia = line.equation.scalar(line.materials)
        parts = [(to_edges, lengths / line.mean(inertia), mass)]
    squares = []
    for derivative, modulus, masses in parts:
        scaled = derivative @ diagonal(np.where(masses > 0, masses, np.inf) ** -0.5)
        squares.append(np.linalg.eigvalsh((scaled.conj().T @ diagonal(modulus) @ scaled).toarray()))
    return np.concatenate(squares) / line.unit_speed**2
