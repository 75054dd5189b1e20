"""The modes of a vector problem's sides that the path does not stand for."""

from typing import NamedTuple

import numpy as np

from rkfd.arrays import Array
from rkfd.physics.domain import Side
from rkfd.physics.lines import line_of
from rkfd.physics.mesh import Mesh
from rkfd.physics.section import DENSE, LARGEST, Section, all_modes, directed, lower_modes
from rkfd.problems.box.problem import Box
from rkfd.problems.stored import digest
from rkfd.progress import Progress


class SideModes(NamedTuple):
    values: Array  # λ, each with the root that decays
    complete: bool = False


NO_MODES = SideModes(np.empty(0, complex))


def sections_of(box: Box) -> dict[Side, Section]:
    return {side: found for side in box.open_sides if (found := box.equation.section(box, side))}


def side_modes(mesh: Mesh, box: Box, progress: Progress) -> dict[str, SideModes]:
    """Each side's cross-section is closed by the other sides' grids in `mesh`."""
    found: dict[str, SideModes] = {}
    known: dict[str, SideModes] = {}  # opposite sides are often alike
    for side, section in sections_of(box).items():
        if (key := digest([side.axis, *section.materials])) not in known:
            progress(f"{side.name}: finding the modes")
            others, h = box.along(side), min(box.spacing)
            lines = [line_of(box, axis, mesh.axis(axis)) for axis in others]
            pencil = section.pencil(lines, [mesh.padding[axis] for axis in others])
            waves = box.equation.waves(box, side)
            scale, largest = waves.highest**2, min(LARGEST, waves.steepest**2) / h**2
            if all(map(box.is_closed, others)) and pencil.fixed.shape[0] <= DENSE:
                known[key] = SideModes(directed(pencil, all_modes(pencil, scale), scale), True)
            else:
                known[key] = SideModes(lower_modes(pencil, scale, largest))
        found[side.name] = known[key]
    return found
