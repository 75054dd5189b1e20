"""What can be said of a waveguide before fitting."""

import math

import numpy as np

from rkfd.fitting.diagnostics import branch_notes, diagnose, points_per_wavelength
from rkfd.fitting.metrics import propagates_at_interface
from rkfd.problems.guide.fit import layer_nodes, working_on
from rkfd.problems.guide.problem import Problem
from rkfd.problems.outcomes import Inspection
from rkfd.progress import Progress, quiet


def inspect_problem(problem: Problem, progress: Progress = quiet) -> Inspection:
    """Describe a waveguide without fitting: its spectrum, resolution and resonances."""
    guide, exterior = problem.guide, problem.guide.exterior
    with working_on(problem, progress) as target:
        progress("locating the resonances")
        lossless = exterior.is_lossless and not guide.shift.imag
        poles = exterior.resonances(guide.spectrum.extent[0]) if lossless else None
        resonances = [] if poles is None else poles.tolist()
        warnings = (*problem.warnings, *diagnose(target))

    spectrum = guide.spectrum
    real, counts = spectrum.eigenvalues.real, spectrum.multiplicities
    has_eigenvalues = len(real) > 0
    # Where the operator is A itself, its lowest eigenvalue stands for −k_inf².
    background = guide.shift if guide.shift else complex(max(-spectrum.extent[0], 0))
    nyquist = float(np.sqrt(background - exterior.offsets).real @ exterior.thicknesses / math.pi)
    # Poles below −4/h² belong to the difference scheme, not to the physics.
    out_of_reach = exterior.step**2 * spectrum.extent[0] > -4
    band_edge = 0.0 if out_of_reach and exterior.branch_points else -math.inf
    pole_notes: tuple[str, ...] = (
        () if lossless else ("The medium is lossy, so no pole of f is real.",)
    )
    if lossless and poles is None:
        pole_notes = ("The real poles of f are not located for this kind of exterior.",)
    return Inspection(
        guide.transverse.size,
        spectrum.sides,
        int(counts[(real < 0) & (exterior.step**2 * real > -4)].sum()) if has_eigenvalues else None,
        int(counts[propagates_at_interface(exterior, real)].sum()) if has_eigenvalues else None,
        points_per_wavelength(guide),
        layer_nodes(guide),
        nyquist,
        math.pi / 2 * nyquist,
        [pole for pole in resonances if pole >= band_edge],
        [pole for pole in resonances if pole < band_edge],
        spectrum.route,
        (*problem.notes, *branch_notes(guide), *pole_notes),
        warnings,
    )
