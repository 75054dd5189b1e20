"""The layers of all sides: their common error, and the widths that cost the solver least."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from rkfd import limits
from rkfd.cpml.profile import LayerProfile, Recursion
from rkfd.layered.twin import SharedModes
from rkfd.physics.domain import Side
from rkfd.problems.stored import digest
from rkfd.problems.transient.problem import Transient
from rkfd.problems.transient.side_fit import Fitted, SideErrors, SideFit
from rkfd.progress import Progress, Stop, quiet

Sides = Mapping[str, SideFit]
DIGITS_PER_CELL, FIRST_DIGITS = 0.5, 1.4  # the first guess of a layer's gain
SLOWEST_GAIN = 0.02  # digits a cell: below it a side is as good as it gets
HOPE = 0.85  # a width that is not yet fitted is expected to err this share of its neighbours' mean
AMPLE = 0.15  # of the whole error: a side that errs less is not fitted further
CELLS_PER_DIGIT = 3.0  # of a reference, so that a few steps of the fit are enough


def side_fits(problem: Transient, progress: Progress = quiet) -> dict[str, SideFit]:
    """Sides that are alike share one."""
    found: dict[str, SideFit] = {}
    distinct: dict[str, SideFit] = {}
    shared = [_shared_modes(problem, axis) for axis in range(len(problem.axes))]
    for side in problem.open_sides[::-1]:  # a vector's sources lie nearer to an axis's last side
        fit = SideFit(problem, side, shared[side.axis])
        if (key := _likeness(problem, fit)) not in distinct:
            progress(f"{side.name}: finding its echo")
        found[side.name] = distinct.setdefault(key, fit)
    return dict(reversed(found.items()))


def _shared_modes(problem: Transient, axis: int) -> SharedModes | None:
    """For two sides of the same materials, which a survey may still make unlike."""
    sides = [x for x in problem.sides_of(axis) if x in problem.open_sides and problem.sources]
    faces = [digest(problem.medium.at(side.face).values()) for side in sides]
    return {} if len(set(faces)) < len(faces) else None


def _likeness(problem: Transient, fit: SideFit) -> str:
    side = fit.side
    axes = [side.axis, *problem.along(side)]
    facts: list[object] = [
        *problem.medium.at(side.face).values(),
        *(
            x
            for twin in fit.twins
            for x in (repr(twin.column), twin.experiment.weight, *twin.inwards.facts)
        ),
    ]
    facts += [[problem.walls[end.name] for end in problem.sides_of(axis)] for axis in axes[1:]]
    facts += [np.take(problem.spacing, axes)]
    kinds = problem.directions, *problem.readings
    facts += [[axes.index(x) if x >= 0 else x for x in kind] for kind in kinds]
    facts += [problem.phases[axis] for axis in axes[1:] if problem.phases]
    facts += [axes.index(0)] * ("delta" in problem.medium.keys)
    is_staggered = problem.components or any(x >= 0 for kind in kinds for x in kind)
    facts += [side.end] * bool(is_staggered and (problem.sources or problem.receivers))
    for places in (places for survey in problem.surveys for places in survey):
        nodes = places.nodes[:, axes]
        nodes[:, 0] = problem.shape[side.axis] - 1 - nodes[:, 0] if side.end else nodes[:, 0]
        facts += [
            places.is_region,
            np.sort(nodes, axis=0) if places.is_region else np.unique(nodes, axis=0),
        ]
    return digest(facts)


def combined(problem: Transient, errors: Mapping[str, SideErrors]) -> float:
    """The worst source's error. It is near one side of each axis, and echoes add in squares."""
    worst = []
    for axis in range(len(problem.axes)):
        first, last = (errors.get(side.name, SideErrors(0, 0)) for side in problem.sides_of(axis))
        worst.append(max(math.hypot(first.near, last.far), math.hypot(first.far, last.near)))
    return math.hypot(*worst)


def error_of(problem: Transient, sides: Sides, layers: Mapping[str, Recursion]) -> float:
    return combined(problem, {name: fit.errors(layers[name]) for name, fit in sides.items()})


def unfitted_error(problem: Transient, sides: Sides, layers: Mapping[str, Recursion]) -> float:
    return combined(problem, {name: fit.likely_errors(layers[name]) for name, fit in sides.items()})


def own_error(problem: Transient, sides: Sides, n: int | None = None) -> float | None:
    """Of the solver's own layer, with n cells or at its default width."""
    if not (own := problem.solver.own):
        return None

    def layer(side: Side) -> Recursion:
        return own.rule(problem, side, n or own.width, problem.source.peak)

    return unfitted_error(problem, sides, {side.name: layer(side) for side in problem.open_sides})


class Search:
    """It keeps every layer that it has fitted, and the reason if it was ended early."""

    def __init__(
        self,
        problem: Transient,
        sides: Sides,
        progress: Progress = quiet,
        starts: Mapping[str, LayerProfile] | None = None,
    ) -> None:
        self.problem, self.sides, self.stopped, self._progress = problem, sides, "", progress
        self._tried: dict[SideFit, dict[int, Fitted]] = {fit: {} for fit in sides.values()}
        self._starts = {
            sides[name]: start for name, start in (starts or {}).items() if name in sides
        }

    def of_widths(self, widths: Mapping[str, int], enough: float = 0.0) -> dict[str, Fitted]:
        for name, fit in self.sides.items():
            if (n := widths[name]) not in (tried := self._tried[fit]):
                nearest = min(tried, key=lambda other: abs(other - n), default=None)
                near = tried[nearest].profile if nearest else self._starts.get(fit)
                tried[n] = fit.fit(n, near, enough, self._watch(f"{name}: fitting {n} cells"))
        return {name: self._tried[fit][widths[name]] for name, fit in self.sides.items()}

    def _watch(self, text: str) -> Callable[[], bool]:
        def is_over() -> bool:
            try:
                self._progress(text, can_stop=True)
            except Stop as reason:
                self.stopped = str(reason)
            return bool(self.stopped)

        return is_over

    def cheapest(self, aim: float) -> dict[str, Fitted]:
        """The layers with the fewest nodes whose error is `aim`, or else the best found."""
        guess = min(max(round((-math.log10(aim) - FIRST_DIGITS) / DIGITS_PER_CELL), 2), 16)
        widths = {
            name: self._starts[fit].n if fit in self._starts else guess
            for name, fit in self.sides.items()
        }
        while True:
            self.of_widths(widths, AMPLE * aim)
            widths = self._allotted(aim, not self.stopped)
            if all(widths[name] in self._tried[fit] for name, fit in self.sides.items()):
                return self.of_widths(widths)

    def _allotted(self, aim: float, may_guess: bool) -> dict[str, int]:
        """Cells go one by one to the sides where they gain most for their nodes."""
        problem = self.problem
        expected = {fit: _expected(tried, may_guess) for fit, tried in self._tried.items()}
        groups = [[name for name in self.sides if self.sides[name] is fit] for fit in expected]
        if problem.solver.has_one_width and not (problem.sources or problem.receivers):
            groups = [list(self.sides)]
        choices = [
            sorted(set.intersection(*(set(expected[self.sides[x]]) for x in group)))
            for group in groups
        ]
        areas = {side.name: 1 / problem.shape[side.axis] for side in problem.open_sides}

        def widths(picks: list[int]) -> dict[str, int]:
            return {name: n for group, n in zip(groups, picks, strict=True) for name in group}

        def error(picks: list[int]) -> float:
            return combined(
                problem, {x: expected[self.sides[x]][n] for x, n in widths(picks).items()}
            )

        def moves(picks: list[int]) -> list[tuple[float, list[int]]]:
            """Each with the nodes that it adds."""
            return [
                (
                    (n - picks[i]) * sum(areas[name] for name in groups[i]),
                    [*picks[:i], n, *picks[i + 1 :]],
                )
                for i, options in enumerate(choices)
                for n in options
            ]

        picks = [
            min(x, key=lambda n: max(expected[self.sides[g[0]]][n]))
            for x, g in zip(choices, groups, strict=True)
        ]
        allowed = aim if error(picks) <= aim else (1 + AMPLE / 2) * error(picks)
        while thinner := [
            ((error(other) ** 2 - error(picks) ** 2) / -cost, other)
            for cost, other in moves(picks)
            if cost < 0 and error(other) <= allowed
        ]:
            picks = min(thinner)[1]
        return widths(picks)

    def ample(self, aim: float) -> dict[str, Fitted]:
        """Any layers that meet `aim`. Thick ones are quicker to find than the thinnest."""
        share, best = aim / math.sqrt(2 * len(self.problem.axes)), math.inf
        widths = dict.fromkeys(self.sides, max(math.ceil(CELLS_PER_DIGIT * -math.log10(share)), 4))
        while True:
            found = self.of_widths(widths, share)
            error = combined(self.problem, {name: x.errors for name, x in found.items()})
            if (
                error <= aim
                or error > best / 2
                or 3 * max(widths.values()) > 2 * limits.LAYER_CELLS
            ):
                return found
            best = error
            widths = {
                x: 3 * n // 2 if max(found[x].errors) > share else n for x, n in widths.items()
            }


def _expected(tried: Mapping[int, Fitted], may_guess: bool) -> dict[int, SideErrors]:
    """The errors of the widths that were fitted, and of those near enough to guess at."""
    known = {n: fitted.errors for n, fitted in sorted(tried.items())}
    if not may_guess:
        return known
    counts, digits = list(known), [-math.log10(max(*x, 1e-300)) for x in known.values()]
    gain = DIGITS_PER_CELL
    if len(counts) > 1:
        first = max(len(counts) - 3, 0)
        gain = (digits[-1] - digits[first]) / (counts[-1] - counts[first])
    is_stalled = gain < SLOWEST_GAIN and len(counts) > 3
    last = counts[-1] if is_stalled else min(counts[-1] + 2 + counts[-1] // 3, limits.LAYER_CELLS)
    ends = (
        digits[0] * (1 - counts[0] / (counts[0] + 2)),
        digits[-1] + max(gain, SLOWEST_GAIN) * (last - counts[-1]),
    )
    found = {}
    for n in range(1, last + 1):
        nearest = min(counts, key=lambda other: abs(other - n))
        guess = np.interp(n, [0, *counts, last + 1e-9], [ends[0], *digits, ends[1]])
        factor = HOPE * 10 ** (digits[counts.index(nearest)] - guess)
        found[n] = SideErrors(*(factor * x for x in known[nearest]))
    return found | known
