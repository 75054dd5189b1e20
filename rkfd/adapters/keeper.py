"""Choose the layers for each run: keep the last while they serve, and else fit again from them."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import NamedTuple

from rkfd.adapters.drift import differences, mesh_differences, starts_with, widened
from rkfd.adapters.run import Run
from rkfd.adapters.seen import Seen
from rkfd.cpml.profile import Recursion
from rkfd.fitting.settings import Settings
from rkfd.problems.transient.cautions import blind_spots, growth_of
from rkfd.problems.transient.fit import result_of
from rkfd.problems.transient.layers import Search, Sides, error_of, side_fits, unfitted_error
from rkfd.problems.transient.problem import Transient
from rkfd.problems.transient.result import TransientResult, profiles_of
from rkfd.problems.transient.verdict import UNDERESTIMATE
from rkfd.threads import single_thread

CUSHION = 1.25  # under what `tol` asks, so that a model may drift a little
WORSE = 1.5  # than they were fitted to be: layers that err more no longer serve
ROUNDING = 1e-7  # an error under which the solver's single precision hides any gain
ROOMY = 8.0  # times under `tol`: thinner layers would then do
REMEMBERED = 4  # fits. An inversion may go back and forth between two bands or two time steps


class Aim(NamedTuple):
    n: int | None = None
    tol: float | None = None
    stored: TransientResult | None = None
    only_looks: bool = False  # the solver keeps its own layer


@dataclass(eq=False)
class Kept:
    """Layers, with the last problem for which their error was predicted."""

    problem: Transient
    asked: Mapping[str, int]  # the run's own widths
    result: TransientResult | None
    error: float
    own_error: float
    is_better: bool = True  # than the solver's own layer of the same widths
    warnings: tuple[str, ...] = ()
    is_spent: bool = False  # a run that was continued has outlasted it


class Keeper:
    def __init__(self, aim: Aim) -> None:
        self.aim, self._kept = aim, list[Kept]()
        self._needed = cache(self._cells_needed)

    def run_for(self, reading: Seen) -> Run:
        problem = reading.problem
        alike = [
            x
            for x in self._kept
            if x.asked == problem.cells and not mesh_differences(x.problem, problem)
        ]
        if alike and starts_with(alike[-1].problem.source, problem.source):  # it is run in segments
            problem = replace(problem, source=alike[-1].problem.source)
        for kept in reversed(alike):
            is_sized = (
                reading.is_resizable
                or self.aim.stored
                or not kept.result
                or _widths(kept.result) == problem.cells
            )
            if is_sized and not kept.is_spent and not differences(kept.problem, problem):
                return self._told(kept, reading, False)
        last = alike[-1] if alike else None
        if last and not self.aim.stored:
            problem = widened(last.problem, problem, reading.speeds)
        with single_thread():
            kept = self._chosen(replace(reading, problem=problem), last)
        self._kept = [*(x for x in self._kept if not (x is last and x.is_spent)), kept][
            -REMEMBERED:
        ]
        is_new = (
            not self.aim.stored
            and kept.result is not None
            and kept.result is not (last and last.result)
        )
        return self._told(kept, reading, is_new)

    def continued(self, reading: Seen, first: Run) -> Run:
        """A run that goes on from another's wavefields has its layers. `reading` is of both."""
        problem = reading.problem
        alike = [
            x
            for x in self._kept
            if x.result is first.result and not mesh_differences(x.problem, problem)
        ]
        for kept in reversed(alike):
            if not differences(kept.problem, problem):
                return replace(
                    self._told(kept, reading, False), used=first.used, widths=first.widths
                )
        with single_thread():
            sides = side_fits(problem)
            asked = alike[-1].asked if alike else problem.cells or {}
            own = _own_error(reading, sides, asked)
            error = _error(problem, sides, first.result) if first.result else own
        is_spent = bool(
            first.result and not self.aim.stored and error > self._allowed(first.result)
        )
        kept = Kept(
            problem,
            asked,
            first.result,
            error,
            own,
            first.used == "fitted",
            is_spent=is_spent,
        )
        self._kept = [*(x for x in self._kept if x not in alike), kept][-REMEMBERED:]
        return replace(self._told(kept, reading, False), widths=first.widths)

    def _chosen(self, reading: Seen, last: Kept | None) -> Kept:
        problem, aim, started = reading.problem, self.aim, time.perf_counter()
        asked, sides = dict(problem.cells or {}), side_fits(problem)
        own = _own_error(reading, sides, asked)
        if aim.only_looks:
            return Kept(problem, asked, None, own, own, False, blind_spots(problem))
        if aim.stored:
            error = _error(problem, sides, aim.stored)
            cautions = self._unserved(problem, error, own) + blind_spots(problem)
            return Kept(problem, asked, aim.stored, error, own, True, cautions)
        widths = dict.fromkeys(asked, aim.n) if aim.n and reading.is_resizable else asked
        is_free = bool(aim.tol and reading.is_resizable)
        result = last.result if last else None
        serves = result and (is_free or _widths(result) == widths)
        error = _error(problem, sides, result) if result and serves else 1.0
        if (
            not result
            or error > self._allowed(result)
            or (is_free and ROOMY * error < self._allowed(result))
        ):
            starts = result or next(
                (x.result for x in reversed(self._kept) if x.problem.layout == problem.layout), None
            )
            settings = Settings(None, aim.tol) if is_free else Settings(max(widths.values()), None)
            posed = replace(problem, settings=settings, cells=None if is_free else widths)
            search = Search(posed, sides, starts=profiles_of(starts) if starts else None)
            if aim.tol and is_free:
                fitted = search.cheapest(aim.tol / UNDERESTIMATE / CUSHION)
            else:
                fitted = search.of_widths(widths, ROUNDING / 4)
            result = result_of(search, fitted, started)
            error = result.errors["field"]
        rival, is_better = own, error < own
        if _widths(result) != asked:  # so both are thin, and are judged with the same allowances
            rivals = _own_layers(reading, _widths(result))
            is_better = error < error_of(problem, sides, rivals)
            rival = error if is_better else unfitted_error(problem, sides, rivals)
        grows = tuple(
            text for text in result.warnings if result.safe_duration and "may grow" in text
        )
        told = error if is_better else rival
        return Kept(problem, asked, result, told, own, is_better, grows + blind_spots(problem))

    def _allowed(self, result: TransientResult) -> float:
        """The error up to which these layers still serve."""
        if (tol := result.problem.settings.tol) and result.status == "ok":
            return tol / UNDERESTIMATE
        return max(WORSE * result.errors["field"], ROUNDING)

    def _unserved(self, problem: Transient, error: float, own: float) -> tuple[str, ...]:
        stored = self.aim.stored
        assert stored
        found = differences(stored.problem, problem)
        promised = max(stored.errors["field"], (stored.problem.settings.tol or 0) / UNDERESTIMATE)
        if not found or error <= CUSHION * promised:
            return ()
        return (
            f"the stored layers do not serve this run, which differs from their fit in "
            f"{'; '.join(found)}. Its error is {error:.1e} in place of "
            f"{stored.errors['field']:.1e}, and the solver's own layer gives {own:.1e}. Leave the "
            "result out, and rkfd fits the run itself.",
        )

    def _told(self, kept: Kept, reading: Seen, is_new: bool) -> Run:
        problem, warnings, tol = reading.problem, [*reading.cautions, *kept.warnings], self.aim.tol
        widths = _widths(kept.result) if kept.result else kept.asked
        if tol and UNDERESTIMATE * kept.error > tol:
            warnings.append(
                f"the error is {kept.error:.1e} and may be twice that, which misses tol = {tol:g}. "
                "`cells_needed` has the widths that meet it, if any do."
            )
        return Run(
            problem.solver.name,
            [widths.get(side, 0) for side in problem.walls],
            "fitted" if kept.is_better else "own",
            kept.error,
            kept.own_error,
            refitted=is_new,
            result=kept.result,
            warnings=tuple(warnings),
            shape=problem.shape,
            _needs=partial(self._needed, kept),
        )

    def _cells_needed(self, kept: Kept) -> list[int] | None:
        tol, result = self.aim.tol, kept.result
        if tol and result and result.problem.settings.tol == tol:
            return result.widths if result.status == "ok" else None
        if tol and tol / UNDERESTIMATE < ROUNDING / 10:
            return None
        aim = max(tol / UNDERESTIMATE if tol else min(kept.own_error, 0.5), ROUNDING / 10)
        problem = replace(
            kept.problem, cells=None, settings=Settings(None, min(UNDERESTIMATE * aim, 1))
        )
        with single_thread():
            search = Search(problem, side_fits(problem))
            found = result_of(search, search.cheapest(aim), time.perf_counter())
        return found.widths if found.status == "ok" else None


def _widths(result: TransientResult) -> dict[str, int]:
    return {name: layer.n for name, layer in result.sides.items()}


def _error(problem: Transient, sides: Sides, result: TransientResult) -> float:
    profiles = profiles_of(result)
    error = error_of(problem, sides, {name: profiles[name].recursion for name in sides})
    return growth_of(problem, sides, profiles, error).error


def _own_error(reading: Seen, sides: Sides, widths: Mapping[str, int]) -> float:
    return unfitted_error(reading.problem, sides, _own_layers(reading, widths))


def _own_layers(reading: Seen, widths: Mapping[str, int]) -> dict[str, Recursion]:
    return {side.name: reading.own(side, widths[side.name]) for side in reading.problem.open_sides}
