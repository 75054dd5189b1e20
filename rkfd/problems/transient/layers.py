"""Each side's layer: the search for its cells, and its predicted error."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from rkfd import limits
from rkfd.cpml import growth
from rkfd.cpml.fit import fit_profile
from rkfd.cpml.profile import LayerProfile, textbook
from rkfd.cpml.reflection import Reflection, joined
from rkfd.physics.domain import Side
from rkfd.problems.stored import digest
from rkfd.problems.transient.modes import backward_waves
from rkfd.problems.transient.problem import Transient
from rkfd.problems.transient.waves import side_waves
from rkfd.progress import Progress, Stop, quiet

Fitted = tuple[LayerProfile, float]  # with its error
OVERFITTED = 1.25  # times the error on the fitted waves: above it, the finer ones are fitted too
DIGITS_PER_CELL, FIRST_DIGITS = 0.33, 1.6  # the first guess of a layer's gain
SLOWEST_GAIN = 0.02  # digits a cell: below it the search gives up
ROUGH_STEPS = 40
LEEWAY = 1.1  # by which the fit may pass its bound on amplification
CELLS_PER_DIGIT = 3.5  # of a reference, so that a few steps of the fit are enough


class SideFit:
    """Fits are made on one set of waves, and measured on another of four times as many."""

    def __init__(self, problem: Transient, side: Side) -> None:
        self.layout, self.peak = problem.layout, problem.source.peak
        self.speed = problem.side_speeds(side)[1] * problem.step / problem.spacing[side.axis]
        self.waves, self.finer = side_waves(problem, side)
        self.backward = (
            backward_waves(problem, side) if problem.equation.has_backward_waves else None
        )
        if self.backward:
            self.waves, self.finer = (joined(x, self.backward) for x in (self.waves, self.finer))

    @property
    def key(self) -> str:
        """Equal for sides that are alike."""
        return digest(vars(self.waves).values())

    def error(self, profile: LayerProfile) -> float:
        errors = Reflection(self.layout, profile.n, self.finer).errors(profile)
        return float(np.linalg.norm(errors))

    def gain(self, profile: LayerProfile) -> float:
        """The most that it multiplies any backward mode by, as a whole or in some of its cells."""
        if not self.backward or not len(self.backward.gamma):
            return 0.0
        waves = replace(self.backward, weights=np.ones(len(self.backward.gamma)))
        reflection = Reflection(self.layout, profile.n, waves)
        inside = reflection.largest_gain(profile) / math.exp(growth.ALLOWED) / LEEWAY
        return max(float(reflection.errors(profile).max()), inside)

    def textbook(self, n: int) -> LayerProfile:
        return textbook(self.layout, n, self.speed, self.peak)

    def fit(self, n: int, near: LayerProfile | None = None, enough: float = 0.0) -> Fitted:
        given: dict[str, Any] = {
            "speed": self.speed,
            "peak": self.peak,
            "enough": enough / OVERFITTED,
        }
        profile, fitted = fit_profile(self.layout, n, self.waves, near=near, **given)
        if self.error(profile) > max(OVERFITTED * fitted, enough):
            profile, _ = fit_profile(
                self.layout, n, self.finer, near=profile, steps=ROUGH_STEPS, **given
            )
        profile = profile.in_single_precision()
        return profile, self.error(profile)

    def search(self, tol: float, near: LayerProfile | None = None) -> Iterator[Fitted]:
        """Better and better layers, up to the thinnest that meets `tol`, if one does."""
        tried: dict[int, Fitted] = {}
        n = near.n if near else round((-math.log10(tol) - FIRST_DIGITS) / DIGITS_PER_CELL)
        n = min(max(n, 2), 20)
        while True:
            nearest = min(tried, key=lambda other: abs(other - n), default=None)
            tried[n] = self.fit(n, tried[nearest][0] if nearest else near, tol)
            passed = [count for count, (_, error) in tried.items() if error <= tol]
            if passed:
                yield tried[min(passed)]
                if (n := min(passed) - 1) in tried or n == 0:
                    return
                continue
            yield min(tried.values(), key=lambda fitted: fitted[1])
            gain = DIGITS_PER_CELL
            if nearest:
                gain = math.log10(tried[nearest][1] / tried[n][1]) / (n - nearest)
            if n == limits.LAYER_CELLS or (gain < SLOWEST_GAIN and len(tried) > 3):
                return
            more = math.ceil(math.log10(tried[n][1] / tol) / max(gain, SLOWEST_GAIN))
            n = min(n + min(more, 2 + n // 3), limits.LAYER_CELLS)


def combined(errors: Iterable[float]) -> float:
    """The field's error, from its sides': a source in a corner is near several."""
    return math.hypot(*errors)


def side_fits(problem: Transient, progress: Progress = quiet) -> dict[str, SideFit]:
    found = {}
    for side in problem.open_sides:
        progress(f"{side.name}: finding its waves")
        found[side.name] = SideFit(problem, side)
    return found


def gain_warnings(sides: Mapping[str, SideFit], profiles: Mapping[str, LayerProfile]) -> list[str]:
    gains = {name: side.gain(profiles[name]) for name, side in sides.items()}
    if not (names := [name for name, gain in gains.items() if gain > 1]):
        return []
    return [
        f"{', '.join(names)}: the layer amplifies a mode whose phase runs backwards, by up to "
        f"{max(gains.values()):.2g} times. The field may grow in a longer run than this one, and "
        "the error is less sure. `rkfd solve` looks for growth."
    ]


def fit_layers(
    problem: Transient, sides: Mapping[str, SideFit], n: int | None, tol: float, progress: Progress
) -> tuple[dict[str, Fitted], str]:
    """Of n cells, or else the thinnest whose combined error is `tol`. Also why it ended early."""
    found: dict[str, Fitted] = {}
    stopped, share = "", tol / combined([1.0] * len(sides))
    for name, side in sides.items():
        if side.key in found:
            continue
        progress(f"{name}: fitting")
        for profile, error in [side.fit(n)] if n else side.search(share):
            found[side.key] = profile, error
            try:
                progress(f"{name}: {profile.n} cells give {error:.1e}", can_stop=not n)
            except Stop as reason:
                stopped = str(reason)
                break
    if problem.solver.has_one_width:
        most = max(profile.n for profile, _ in found.values())
        for side in sides.values():
            if found[side.key][0].n < most:
                found[side.key] = side.fit(most, found[side.key][0])
    return {name: found[side.key] for name, side in sides.items()}, stopped


def reference_layers(
    problem: Transient, tol: float, progress: Progress
) -> tuple[dict[str, LayerProfile], float]:
    """Any that meet `tol`, with their error. Thick ones are quicker to find than the thinnest."""
    sides = side_fits(problem, progress)
    found: dict[str, Fitted] = {}
    share = tol / combined([1.0] * len(sides))
    for name, side in sides.items():
        progress(f"{name}: fitting the reference")
        n = max(math.ceil(CELLS_PER_DIGIT * -math.log10(share)), 4)
        if side.key not in found:
            found[side.key] = side.fit(n, None, share)
        while found[side.key][1] > share and (n := 3 * n // 2) <= limits.LAYER_CELLS:
            found[side.key] = side.fit(n, found[side.key][0], share)
    chosen = {name: found[side.key] for name, side in sides.items()}
    return {name: pair[0] for name, pair in chosen.items()}, combined(e for _, e in chosen.values())
