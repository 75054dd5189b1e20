"""What can be said of a waveguide before fitting."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rkfd.box.model import Box
from rkfd.config.problem import Problem, guide_of
from rkfd.fitting.diagnostics import branch_notes, diagnose, points_per_wavelength
from rkfd.fitting.metrics import propagates_at_interface
from rkfd.fitting.verified import Progress
from rkfd.jobs.box import side_problems
from rkfd.jobs.fit import layer_nodes, quiet, working_on
from rkfd.results.box_group import node_values


@dataclass(frozen=True)
class Inspection:
    """Counts of modes include multiplicity, and are None for an operator given by intervals."""

    modes: int | None
    intervals: list[tuple[float, float]]  # the spectrum's real parts on each side of 0
    propagating: int | None  # in the half-space
    propagating_at_interface: int | None
    points_per_wavelength: float | None
    layer_nodes: int | None
    nyquist: float
    sem: float
    resonances: list[float]
    resonances_out_of_band: list[float]  # below −4/h², if the spectrum does not reach that far
    route: str
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    box: dict[str, Any] | None = None  # `shape`, `spacing`, `sides`, and each array's range


def inspect_problem(problem: Problem | Box, progress: Progress = quiet) -> Inspection:
    if isinstance(problem, Box):
        return _inspect_box(problem, progress)
    guide, exterior = guide_of(problem), guide_of(problem).exterior
    with working_on(problem, progress) as target:
        progress("locating the resonances")
        lossless = exterior.is_lossless and not guide.shift.imag
        poles = exterior.resonances(guide.spectrum.extent[0]) if lossless else None
        resonances = [] if poles is None else poles.tolist()
        warnings = (*problem.warnings, *diagnose(target))

    spectrum = guide.spectrum
    real, counts = spectrum.eigenvalues.real, spectrum.multiplicities
    known = len(real) > 0
    # Where the operator is A itself, its lowest eigenvalue stands for −k_inf².
    background = guide.shift if guide.shift else complex(max(-spectrum.extent[0], 0))
    nyquist = float(np.sqrt(background - exterior.offsets).real @ exterior.thicknesses / math.pi)
    # Poles below −4/h² belong to the difference scheme, not to the physics.
    out_of_reach = exterior.step**2 * spectrum.extent[0] > -4
    band_edge = 0.0 if out_of_reach and exterior.branch_points else -math.inf
    lossy: tuple[str, ...] = () if lossless else ("The medium is lossy, so no pole of f is real.",)
    if lossless and poles is None:
        lossy = ("The real poles of f are not located for this kind of exterior.",)
    return Inspection(
        guide.transverse.size,
        spectrum.sides,
        int(counts[(real < 0) & (exterior.step**2 * real > -4)].sum()) if known else None,
        int(counts[propagates_at_interface(exterior, real)].sum()) if known else None,
        points_per_wavelength(guide),
        layer_nodes(guide),
        nyquist,
        math.pi / 2 * nyquist,
        [pole for pole in resonances if pole >= band_edge],
        [pole for pole in resonances if pole < band_edge],
        spectrum.route,
        (*problem.notes, *branch_notes(guide), *lossy),
        warnings,
    )


def _inspect_box(box: Box, progress: Progress) -> Inspection:
    """The counts and resonances are those of the layers under it."""
    sides = side_problems(box, box.settings)
    found = inspect_problem(sides["bottom"] if box.below else next(iter(sides.values())), progress)
    facts = {"shape": list(box.model.shape), "spacing": list(box.spacing), "sides": box.walls}
    ranges = {name: list(values.extremes) for name, values in node_values(box.model).items()}
    return replace(
        found,
        modes=None,
        intervals=[],
        points_per_wavelength=box.points_per_wavelength,
        notes=box.notes,
        warnings=box.warnings,
        box=facts | ranges,
    )
