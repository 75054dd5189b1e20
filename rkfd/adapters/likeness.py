"""Decide whether a run is so like an earlier one that the same PMLs and predictions apply to it.

These comparisons take a millisecond or two, where a new prediction takes a good part of a second.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from rkfd.arrays import Array
from rkfd.layered.survey import Places, depths_of, region
from rkfd.physics.domain import Side
from rkfd.physics.in_time.scene import Scene
from rkfd.problems.transient.problem import Transient

# Time steps or spacings within this relative tolerance give the same reflection.
SAME = 1e-4
# Models are similar if no row's materials differ by more than this relative RMS. The error then
# changes by about a quarter.
DRIFT = 0.05
# This many models are fitted individually. Further ones are fitted by their range of speeds.
MOST_MODELS = 4
# This many rows next to the side are compared, and as many spread through the whole model.
SAMPLES = 24


def has_same_mesh(first: Transient, second: Transient) -> bool:
    """Return whether the PMLs of one problem can be put into the other."""
    return (
        (first.solver, first.equation, first.layout, first.walls, first.phases)
        == (second.solver, second.equation, second.layout, second.walls, second.phases)
        and math.isclose(first.step, second.step, rel_tol=SAME)
        and np.allclose(first.spacing, second.spacing, SAME, 0)
    )


def has_like_models(known: Transient, run: Transient) -> bool:
    """Return whether each of the run's models is close to one of the known problem's.

    If either stands for a range of speeds, only the ranges are compared.
    """
    if known.shape != run.shape:
        return False
    if known.speeds or run.speeds:
        (least, greatest), (low, high) = speed_range(run), known.speeds or (math.inf, 0)
        return least >= (1 - DRIFT) * low and greatest <= (1 + DRIFT) * high
    known_scenes, scenes = ([x, *map(x.with_medium, x.other_media)] for x in (known, run))
    frequency = known.source.peak / known.step
    return all(any(drift(old, new, frequency) <= DRIFT for old in known_scenes) for new in scenes)


def speed_range(problem: Transient) -> tuple[float, float]:
    """Return the least and the greatest speed in all the models that a problem stands for."""
    scenes = problem, *map(problem.with_medium, problem.other_media)
    ranges = np.array([problem.speeds or problem.model_speeds, *(x.model_speeds for x in scenes)])
    return float(ranges.min()), float(ranges.max())


def for_any_model(run: Transient, earlier: Sequence[Transient]) -> Transient:
    """Return the run, widened to a range of speeds once several models have used its mesh.

    A job that takes a new model for each run then needs no further fits. This applies only to
    acoustic models, since a range of speeds does not describe the others well enough.
    """
    alike = [x for x in earlier if x.shape == run.shape and has_same_mesh(x, run)]
    models = sum(not has_like_models(x, run) for x in alike)
    is_fluid = not (run.equation.vector or run.equation.polarization)
    if not is_fluid or (models < MOST_MODELS and not any(x.speeds for x in alike)):
        return run
    ranges = np.array([speed_range(x) for x in (run, *alike)])
    return replace(run, speeds=(float(ranges.min()), float(ranges.max())), other_media=())


def drift(first: Scene, second: Scene, frequency: float) -> float:
    """Return the largest RMS relative change of a material in any row parallel to an open side.

    A change far from the side counts half. The attenuation is compared at the angular `frequency`.
    """
    return max(_drift_by(side, first, second, frequency) for side in first.open_sides)


def _drift_by(side: Side, first: Scene, second: Scene, frequency: float) -> float:
    """Return `drift` for the rows parallel to one side, from a sample of their nodes."""
    count = first.shape[side.axis]
    depths = np.union1d(
        np.arange(min(SAMPLES, count)), np.linspace(0, count - 1, SAMPLES).astype(int)
    )
    most = SAMPLES ** (4 - len(first.shape))
    where = [np.linspace(0, n - 1, min(n, most)).astype(int) for n in first.shape]
    where[side.axis] = depths_of(first, side, depths)
    old, new = (_log_materials(scene, np.ix_(*where), frequency) for scene in (first, second))
    changes = np.moveaxis(np.abs(new - old), side.axis + 1, 1).reshape(len(old), len(depths), -1)
    return float(np.max(np.sqrt(np.mean(changes**2, axis=2)) / (1 + (2 * depths >= SAMPLES))))


def _log_materials(scene: Scene, where: tuple[Array, ...], frequency: float) -> Array:
    """Return the logarithms of the materials at the nodes `where`, stacked on a first axis.

    They are the slow speed, the fast speed, the impedance relative to its mean, and the loss at the
    angular `frequency`.
    """
    materials, equation = scene.medium.at(where), scene.equation
    slow, fast = equation.speeds(materials)
    impedance = (equation.vector or equation.scalar)(materials).mass * fast
    loss = equation.loss(materials, np.array(1j * frequency))
    values = [slow, fast, impedance / impedance.mean(), *([] if loss is None else [np.sqrt(loss)])]
    return np.log(np.add(np.broadcast_arrays(*values, 1)[:4], 1e-300))


def holds_survey(known: Transient, run: Transient) -> bool:
    """Return whether the error that was predicted for the known survey applies to the run's."""
    if known.shape != run.shape:
        return False
    return all(
        any(
            old.sources.covers(new.sources)
            and (old.receivers.covers if old.has_edge_rows else old.receivers.equals)(new.receivers)
            and set(new.directions) <= set(old.directions)
            and new.reading == old.reading
            for old in known.surveys
        )
        for new in run.surveys
    )


def with_wider_survey(known: list[Transient], run: Transient) -> Transient:
    """Return the run with a survey that also contains the known ones, and their likely sequels."""
    surveys = [survey for problem in (*known, run) for survey in problem.surveys]
    everywhere = run.places(None)
    sources = _reach([survey.sources for survey in surveys], everywhere)
    receivers = _reach([survey.receivers for survey in surveys], everywhere)
    return replace(
        run,
        sources=sources,
        receivers=receivers,
        other_surveys=(),
        has_edge_rows=receivers is not surveys[0].receivers,
        directions=tuple(sorted({x for survey in surveys for x in survey.directions})),
        readings=tuple(sorted({survey.reading for survey in surveys})),
    )


def _reach(places: list[Places], everywhere: Places) -> Places:
    """Return places that contain all these, extended to the margin on axes where they vary."""
    if all(first.equals(second) for first, second in product(places[:1], places)):
        return places[0]
    corners = np.array([[x.first, x.last] for x in places])
    has_moved = np.ptp(corners, axis=0).any(axis=0)
    first, last = corners.min(axis=(0, 1)), corners.max(axis=(0, 1))
    return region(
        np.where(has_moved, np.minimum(first, everywhere.first), first),
        np.where(has_moved, np.maximum(last, everywhere.last), last),
    )
