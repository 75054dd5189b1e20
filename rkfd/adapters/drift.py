"""Whether a run is so like an earlier one that its layers and their error still hold.

This costs a millisecond or two, where predicting the error again costs a second.
"""

import math
from dataclasses import replace

import numpy as np

from rkfd.arrays import Array
from rkfd.layered.survey import Places, region
from rkfd.physics.domain import Side
from rkfd.physics.in_time.wavelet import Wavelet
from rkfd.problems.transient.problem import Transient, inside_margin

SAME = 1e-4  # relative: steps that differ by less give the same echo
DRIFT = 0.04  # of any material by a side, as a root mean square: the error changes by a fifth or so
ROWS = 12  # from the side, that count as by it; deeper rows may drift twice as much
SAMPLES = 24  # nodes along each axis
LOUDER = 1.4  # than the fitted wavelet, at any frequency
UNHEARD = 1e-7  # of a spectrum's peak
LONGER = 1.1  # than the fitted run
LARGER = 1.3  # than the fitted model, where that stands for any with its speeds


def mesh_differences(fitted: Transient, run: Transient) -> list[str]:
    """With any of these, the layers cannot be used at all."""
    same = {
        "the propagator": (fitted.solver, fitted.equation) == (run.solver, run.equation),
        "the order": fitted.stencil == run.stencil,
        "the time step": math.isclose(fitted.step, run.step, rel_tol=SAME),
        "the spacing": len(fitted.shape) == len(run.shape)
        and np.allclose(fitted.spacing, run.spacing, SAME, 0),
        "the layers' ends": fitted.layout.endings == run.layout.endings,
        "the open sides": fitted.open_sides == run.open_sides,
    }
    return [name for name, is_same in same.items() if not is_same]


def differences(fitted: Transient, run: Transient) -> list[str]:
    """Of two problems on one mesh: in what the run is outside all that was fitted for."""
    sides = [side.name for side in run.open_sides if not _holds_side(fitted, run, side)]
    found = [f"the model by its {', '.join(sides)} side{'s' * (len(sides) > 1)}"] * bool(sides)
    found += ["the walls"] * (fitted.walls != run.walls)
    found += ["the Bloch phase"] * (fitted.phases != run.phases)
    found += ["the wavelet"] * (not _holds_wavelet(fitted.source, run.source))
    found += ["the duration"] * (run.source.steps > LONGER * fitted.source.steps)
    surveys = fitted.surveys
    if fitted.speeds and not (fitted.sources or fitted.receivers):
        surveys = [(inside_margin(run.shape, run.walls, fitted.margin),) * 2]
    is_covered = all(
        any(all(map(Places.covers, old, new)) for old in surveys) for new in run.surveys
    )
    found += ["the places of the sources and receivers"] * (not is_covered)
    found += ["the kind of source"] * (not _directions(run) <= _directions(fitted))
    return found + ["what the receivers record"] * (not _readings(run) <= _readings(fitted))


def _directions(problem: Transient) -> set[int]:
    return set(problem.directions or problem.usual_directions)


def _readings(problem: Transient) -> set[tuple[int, ...]]:
    return set(problem.readings or [()])


def _holds_side(fitted: Transient, run: Transient, side: Side) -> bool:
    if fitted.speeds:
        least, greatest = run.edge_speeds(side)
        is_inside = fitted.speeds[0] * (1 - DRIFT) <= least and greatest <= fitted.speeds[1] * (
            1 + DRIFT
        )
        return is_inside and bool(np.all(np.array(run.shape) <= LARGER * np.array(fitted.shape)))
    if fitted.shape != run.shape:
        return False
    count = run.shape[side.axis]
    depths = np.union1d(np.arange(min(ROWS, count)), np.linspace(0, count - 1, SAMPLES).astype(int))
    where = [
        np.linspace(0, n - 1, min(n, SAMPLES * (4 if len(run.shape) == 2 else 1))).astype(int)
        for n in run.shape
    ]
    where[side.axis] = count - 1 - depths if side.end else depths
    old, new = (_marks(problem, np.ix_(*where)) for problem in (fitted, run))
    changes = np.moveaxis(np.abs(new - old), side.axis + 1, 1).reshape(len(old), len(depths), -1)
    return bool(np.all(np.sqrt(np.mean(changes**2, axis=2)) <= DRIFT * (1 + (depths >= ROWS))))


def _marks(problem: Transient, where: tuple[Array, ...]) -> Array:
    """The logarithms of the speeds, of the mass beside its mean, and of the loss at the peak."""
    materials, equation = problem.medium.at(where), problem.equation
    slow, fast = equation.speeds(materials)
    mass = (equation.vector or equation.scalar)(materials).mass * fast**2
    loss = equation.loss(materials, np.array(1j * problem.source.peak / problem.step))
    parts = slow, fast, mass / mass.mean(), np.ones_like(slow) if loss is None else np.sqrt(loss)
    return np.log(np.add(parts, 1e-300))


def _holds_wavelet(fitted: Wavelet, run: Wavelet) -> bool:
    if run.kind == "wavelet" and starts_with(fitted, run):
        return True
    omega = np.geomspace(1 / run.steps, math.pi, 200)
    if fitted.kind == "band":
        omega = omega[(omega < fitted.values[0]) | (omega > fitted.values[1])]
    # A spectrum with notches is met by its envelope.
    allowed = np.max([fitted.level(omega * shift) for shift in (0.97, 1, 1.03)], axis=0)
    return bool(np.all(run.level(omega) <= LOUDER * allowed + UNHEARD))


def starts_with(whole: Wavelet, part: Wavelet) -> bool:
    """Whether each wavelet of `part` is the start of one of `whole`, but for its size."""
    if whole.kind != "wavelet" or part.steps > whole.steps:
        return False
    known, given = (np.atleast_2d(x.values)[:, : part.steps] for x in (whole, part))
    if known.shape[1] != given.shape[1]:
        return False
    known, given = (x / (np.linalg.norm(x, axis=1, keepdims=True) + 1e-300) for x in (known, given))
    return bool(np.all(np.abs(given @ known.T).max(axis=1) > 1 - 1e-10))


def for_a_gradient(run: Transient) -> Transient:
    """That is the product of the source's field and the receivers', all over the model."""
    ends = np.concatenate([x.nodes for x in (run.sources, run.receivers) if x])
    whole = np.concatenate([ends, run.places(None).nodes])
    first, second = (region(x.min(axis=0), x.max(axis=0)) for x in (ends, whole))
    return replace(run, other_surveys=((first, second),))


def widened(fitted: Transient, run: Transient, speeds: tuple[float, float] | None) -> Transient:
    """The run, and those that its difference from the last fit says are yet to come."""
    if fitted.shape != run.shape:
        if not speeds:
            return run
        # It has a part of the model, and the next run will have another.
        places = np.concatenate([x.nodes for x in run.surveys[0]])
        rooms = np.column_stack(
            [places.min(axis=0), np.subtract(run.shape, 1) - places.max(axis=0)]
        ).ravel()
        margin = int(
            min(rooms[np.array(list(run.walls.values())) == "open"].min(), min(run.shape) // 2 - 1)
        )
        margin = min(margin, fitted.margin) if fitted.speeds else margin
        return replace(
            run, sources=None, receivers=None, other_surveys=(), speeds=speeds, margin=margin
        )
    own, old = run.surveys[0], fitted.surveys
    others = list(run.other_surveys)
    if not all(map(Places.covers, old[0], own)) or len(old) > 1:
        everywhere = inside_margin(run.shape, run.walls, run.margin)
        moved = [_reach(old[0][i], own[i], own[1], everywhere) for i in (0, 1)]
        others.append((moved[0], moved[1]))
    kept: list[tuple[Places, Places]] = []
    for survey in sorted(
        [*others, *old[1:]], key=lambda pair: -sum(np.prod(x.last - x.first + 1) for x in pair)
    ):
        if not any(all(map(Places.covers, other, survey)) for other in kept):
            kept.append(survey)
    return replace(
        run,
        other_surveys=tuple(kept),
        directions=tuple(sorted(_directions(fitted) | _directions(run))),
        readings=tuple(sorted(_readings(fitted) | _readings(run))),
    )


def _reach(old: Places, new: Places, receivers: Places, everywhere: Places) -> Places:
    """Along an axis on which they have moved, they may go as far as the receivers or the margin."""
    if old.covers(new):
        return old
    has_moved = (old.first != new.first) | (old.last != new.last)
    first, last = np.minimum(old.first, new.first), np.maximum(old.last, new.last)
    first = np.where(has_moved, np.min([first, receivers.first, everywhere.first], axis=0), first)
    last = np.where(has_moved, np.max([last, receivers.last, everywhere.last], axis=0), last)
    return region(first, last)
