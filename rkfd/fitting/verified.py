"""Fit, convert, measure on the whole spectrum, and refit until the samples show the true error."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from rkfd import limits
from rkfd.arrays import Array
from rkfd.exceptions import RkfdError
from rkfd.fitting.proof import EMPTY, Certificate, Proof, certificate_of, proved_error
from rkfd.fitting.target import Measurement, Target
from rkfd.progress import Progress, Stop
from rkfd.rational.continued_fraction import ContinuedFraction
from rkfd.rational.minimax import Evidence, Minimax
from rkfd.rational.search import NOISE, at_degree, shortest_adequate, smallest_degree
from rkfd.rational.starts import UNRESOLVED, cold_start, warm_start
from rkfd.rational.trial import CONVERGED, SLOW_FROM, Trial

FIRST_DEGREE = 8  # at which the search for a tolerance starts
MOST_ROUNDS = 30  # of fitting, measuring and adding samples
# Rounding leaves about this in an error that is measured on the stored steps.
MEASURED_ROUNDING = 1e-13
# A true error within this factor of that on the samples needs no more samples.
AS_SAMPLED = 1.03
# The largest share of its error that a long grid keeps, to save seconds of polishing.
WIDE_GAP = 0.15
# So many lower degrees are tried for a proof, if that under the grid's cannot be ruled out.
PROOF_DESCENTS = 3
# A true error above this many times that on the samples shows that a sample is missing.
MISSING_SAMPLE = 1.002
# Refits that keep this share of the error are not worth more of them.
STALLED = 0.9


@dataclass(frozen=True, eq=False)
class MeasuredGrid:
    """A grid under exp(+iwt), with its errors, the bits of its conversion, and what is proved."""

    fraction: ContinuedFraction
    measured: Measurement
    bits: int
    history: list[float] = field(default_factory=list)  # the samples' error at each iteration
    rough_poles: Array | None = None  # the fit's poles in λ, as a start for finding the grid's
    proof: Proof = field(default_factory=Proof)
    stopped: str = ""  # why the search ended early, if it did


class _Search:
    """The `Watcher` of one fit. It keeps the best trial, each measured grid, and the bounds."""

    def __init__(self, target: Target, tol: float | None, progress: Progress) -> None:
        self.target, self.tol, self.progress = target, tol or 0.0, progress
        self.best: Trial | None = None
        self.grids: list[MeasuredGrid] = []
        self.stopped = ""
        # For each degree, the best lower bound so far and the weights that gave it.
        self._bounds: dict[int, tuple[float, Evidence]] = {}
        # For each (degree, bound), its certificate, or None if it fails once rounding is included.
        self._verified: dict[tuple[int, float], Certificate | None] = {}

    def __call__(self, trial: Trial) -> None:
        """Record a trial after one of its steps: keep it and its bound if best, and report it."""

        def rank(one: Trial) -> tuple[float, int]:
            """Order trials by error, and those that meet `tol` by degree."""
            return max(one.error, self.tol), one.degree

        self.best = min(self.best or trial, trial, key=rank)
        if isinstance(trial, Minimax) and trial.bound > self._bounds.get(trial.degree, (0,))[0]:
            self._bounds[trial.degree] = trial.bound, trial.evidence
        self.report(trial.degree, trial.error)

    def report(self, degree: int, error: float) -> None:
        """Send a progress line with this degree's error. The callback may raise `Stop`."""
        ruled_out = max(self._ruled_out(), default=0)
        known = f"; more than {ruled_out} points are needed" if ruled_out else ""
        self.progress(f"n = {degree}: error {error:.1e}{known}", can_stop=True)

    def _ruled_out(self) -> list[int]:
        """Return the degrees whose lower bound exceeds `tol`, ascending, ignoring rounding."""
        return sorted(n for n, (bound, _) in self._bounds.items() if 0 < self.tol < bound)

    def measure(self, trial: Trial) -> tuple[MeasuredGrid | None, bool]:
        """Converge a trial, convert it, and measure the grid on the whole spectrum.

        Returns the grid, or None if the trial has none, and whether its rounded steps are true to
        the fit.
        """
        if not (self.stopped or trial.bound > UNRESOLVED):
            trial.converge(self, self._polishing_gap(trial))
        converted = trial.fraction()
        if converted is None:
            return None, False
        fraction, bits = converted
        measured = self.target.measure(fraction)
        if not all(math.isfinite(error) for error in measured.errors.values()):
            return None, False
        samples = trial.samples
        stored = samples.total(samples.errors(samples.values - fraction.evaluate(samples.points)))
        poles = trial.poles.copy()
        poles.view(float)[:] *= samples.point_scale  # as reals, so that ∞ stays ∞
        self.grids.append(MeasuredGrid(fraction, measured, bits, trial.history, poles))
        return self.grids[-1], stored <= 2 * trial.error + MEASURED_ROUNDING

    def _polishing_gap(self, trial: Trial) -> float:
        """Return the relative gap to its lower bound at which a trial's iteration may stop.

        A long grid is polished only until `tol` has room for what lies between the samples.
        """
        if trial.degree < SLOW_FROM or not trial.bound > 0:
            return CONVERGED
        return min(max(CONVERGED, (self.tol / trial.bound - 1) / 2), WIDE_GAP)

    def run(self, rounds: Callable[["_Search"], MeasuredGrid | None]) -> MeasuredGrid:
        """Run `rounds`, and return its grid or else the best one measured, with its proof.

        If the progress callback stops the search, the best trial so far still becomes a grid.
        """
        grid = None
        try:
            grid = rounds(self)
            if grid and self.tol and self.target.provable:
                self._rule_out_below(grid.fraction.n)
        except Stop as reason:
            self.stopped = str(reason)
            if grid is None and self.best:
                self.measure(self.best)
        grid = grid or best_grid(self.grids)
        proof = self._proof(grid) if self.target.provable else Proof()
        return replace(grid, proof=proof, stopped=self.stopped)

    def _rule_out_below(self, n: int) -> None:
        """Try to obtain a verified lower bound which shows that n − 1 points cannot meet `tol`.

        The search has usually left one. If not, a few degrees under n are fitted to the last
        samples. The bounds are recorded in this object.
        """
        trial = self.best
        for degree in range(n - 1, max(n - 1 - PROOF_DESCENTS, 0), -1):
            if trial is None or self._certificate(range(degree, n)):
                return
            trial = warm_start(trial, degree, self.target.samples())
            trial.decide(self.tol, self)
            if trial.bound > self.tol and not self._certificate(range(degree, n)):
                trial.converge(self)  # the allowance for rounding has taken the bound's margin

    def _certificate(self, degrees: range) -> Certificate | None:
        """Return a certificate for the highest of `degrees` that provably misses `tol`, or None.

        The proof allows for rounding.
        """
        for degree in filter(degrees.__contains__, self._ruled_out()[::-1]):
            bound, evidence = self._bounds[degree]
            if (degree, bound) not in self._verified:
                certificate = certificate_of(self.target, evidence)
                holds = proved_error(self.target, certificate) > self.tol
                self._verified[degree, bound] = certificate if holds else None
            if self._verified[degree, bound]:
                return self._verified[degree, bound]
        return None

    def _proof(self, grid: MeasuredGrid) -> Proof:
        """Return the proved least error at this grid's size, and the fewest points for `tol`."""
        n, error = grid.fraction.n, grid.measured.errors["worst_mode"]
        # A bound for more points holds for fewer too.
        holding = [pair for degree, pair in self._bounds.items() if degree >= n]
        least = 0.0
        if holding:
            evidence = max(holding, key=lambda pair: pair[0])[1]
            least = proved_error(self.target, certificate_of(self.target, evidence))
        least = least if least <= error else 0.0
        if not self.tol:
            return Proof(least)
        degrees = range(limits.DEGREE + 1 if error > self.tol else n)
        certificate = self._certificate(degrees) or EMPTY
        return Proof(least, certificate.n + 1, certificate)


def fit_degree(target: Target, n: int, progress: Progress) -> MeasuredGrid:
    """Return the best grid of n points, or of fewer if the data cannot use so many."""

    def rounds(search: _Search) -> None:
        """Fit, measure and add samples, until the true error matches that on the samples."""
        trial, degree = at_degree(target.samples(), n, search), n
        for _ in range(MOST_ROUNDS):
            grid, faithful = search.measure(trial)
            if grid and grid.measured.sampled <= AS_SAMPLED * trial.error + MEASURED_ROUNDING:
                return
            if _no_progress(search.grids, patience=4):
                return
            if grid and target.add_missed(trial.error):
                samples = target.samples()
                trial = warm_start(trial, min(degree, samples.highest_degree), samples)
            elif not faithful and trial.degree > 1:
                # A pole at infinity or on a zero has no steps, or none that survive rounding.
                degree = trial.degree - 1
                trial = warm_start(trial, degree)
            else:
                return

    return _Search(target, None, progress).run(rounds)


def fit_tolerance(target: Target, tol: float, progress: Progress) -> MeasuredGrid:
    """Return the shortest grid found to meet `tol` on the whole spectrum, or else the best."""

    def rounds(search: _Search) -> MeasuredGrid | None:
        """Fit, measure and add samples. Return a grid that meets `tol`, or None on giving up."""
        samples = target.samples()
        trial = cold_start(samples, min(FIRST_DEGREE, samples.highest_degree))
        goal, lowest, idle = max(tol, MEASURED_ROUNDING), 1, 0
        for _ in range(MOST_ROUNDS):
            trial = smallest_degree(trial, goal, range(lowest, limits.DEGREE + 1), search)
            grid, faithful = search.measure(trial)
            error = grid.measured.attainable if grid else math.inf
            if error <= tol:
                return grid
            misled = (
                grid and grid.measured.sampled > MISSING_SAMPLE * trial.error + MEASURED_ROUNDING
            )
            if trial.error > goal:  # the samples themselves cannot be fitted any better
                as_shown = faithful and error <= 2 * trial.error + MEASURED_ROUNDING
                hopeless = trial.degree == limits.DEGREE and trial.bound > tol
                stuck = trial.error > UNRESOLVED or _no_progress(search.grids, 2)
                if as_shown or hopeless or stuck:
                    break
            lowest = trial.degree
            if misled and (faithful or error > 1e-10) and target.add_missed(trial.error):
                trial = warm_start(trial, trial.degree, target.samples())
                continue
            # No sample is missing. Rounding, or a training vector, takes a share of `tol`.
            idle += 1
            if _no_progress(search.grids, patience=1 if error < NOISE else 2) and idle > 1:
                break
            goal = min(goal, trial.error) * min(max(tol / error, 0.1), 0.95)
        return None

    return _Search(target, tol, progress).run(rounds)


def _no_progress(grids: list[MeasuredGrid], patience: int) -> bool:
    """Return whether the last `patience` grids all fail to beat the earlier ones by a tenth."""
    errors = [grid.measured.attainable for grid in grids]
    return len(errors) > patience and min(errors[-patience:]) > STALLED * min(errors[:-patience])


def best_grid(grids: list[MeasuredGrid]) -> MeasuredGrid:
    """Return the shortest of these grids whose error is within 5 % of the least."""
    if not grids:
        raise RkfdError(
            "no fit could be turned into a grid: the DtN function is constant, or nearly so, on "
            "this spectrum. Check the units of h, k_inf and the layers."
        )
    tried = [(grid.fraction.n, grid.measured.attainable) for grid in grids]
    return grids[shortest_adequate(tried, slack=1.05)]
