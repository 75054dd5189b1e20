"""The modes of a box's sides, in elastic and Maxwell problems, that need samples of their own.

A scalar side is fitted on a path in the complex plane. Some modes of a vector field lie where that
path does not cover them.
"""

from typing import NamedTuple

import numpy as np

from rkfd.arrays import Array
from rkfd.physics.domain import Side
from rkfd.physics.lines import line_of
from rkfd.physics.mesh import Mesh
from rkfd.physics.section import (
    LARGEST_MODE,
    MOST_DENSE_UNKNOWNS,
    Section,
    all_modes,
    modes_off_path,
    oriented_by_power,
)
from rkfd.problems.box.problem import Box
from rkfd.problems.stored import digest
from rkfd.progress import Progress


class SideModes(NamedTuple):
    """Eigenvalues of one side's cross-section, on which its grid must be accurate."""

    values: Array  # λ, each with the root that decays
    complete: bool = False  # whether they are the whole spectrum, so that no path is needed


NO_MODES = SideModes(np.empty(0, complex))


def sections_of(box: Box) -> dict[Side, Section]:
    """Return the cross-section of each open side whose modes may lie off a scalar's path.

    The dict is empty for a scalar equation.
    """
    sections = {side: box.equation.section(box, side) for side in box.open_sides}
    return {side: section for side, section in sections.items() if section}


def side_modes(mesh: Mesh, box: Box, progress: Progress) -> dict[str, SideModes]:
    """Return, by name, the modes that each side in `sections_of(box)` must be fitted to.

    A side's cross-section is closed by the other sides' grids in `mesh`. A small one between walls
    gives all its modes, and any other only those that the side's path does not cover.
    """
    modes: dict[str, SideModes] = {}
    known: dict[str, SideModes] = {}  # opposite sides are often alike
    for side, section in sections_of(box).items():
        key = digest([side.axis, *section.materials])
        if key not in known:
            progress(f"{side.name}: finding the modes")
            others, h = box.along(side), min(box.spacing)
            lines = [line_of(box, axis, mesh.axis(axis)) for axis in others]
            pencil = section.pencil(lines, [mesh.padding[axis] for axis in others])
            waves = box.equation.waves(box, side)
            scale, largest = waves.highest**2, min(LARGEST_MODE, waves.steepest**2) / h**2
            if all(map(box.is_closed, others)) and pencil.fixed.shape[0] <= MOST_DENSE_UNKNOWNS:
                known[key] = SideModes(
                    oriented_by_power(pencil, all_modes(pencil, scale), scale), True
                )
            else:
                known[key] = SideModes(modes_off_path(pencil, scale, largest))
        modes[side.name] = known[key]
    return modes
