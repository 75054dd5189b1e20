"""Algorithm 4.1 of Druskin, Güttel and Knizhnerman (2022) as it stands, on every eigenvalue.

The poles start at infinity, and are relocated until the error stagnates. There are no Gauss–Newton
steps, no reweighting and no thinning of the spectrum, so the iteration counts compare with theirs.
"""

from dataclasses import replace

import numpy as np

from rkfd import limits
from rkfd.exceptions import InputError
from rkfd.fitting.target import Target
from rkfd.fitting.verified import MeasuredGrid, best_grid
from rkfd.progress import Progress, Stop
from rkfd.rational.arnoldi import INFINITY, Breakdown
from rkfd.rational.rkfit import STEADY, Iterate, relocate
from rkfd.rational.samples import Samples
from rkfd.rational.search import NOISE
from rkfd.rational.trial import ERROR_AT_ROUNDING, Trial, difference_of, project_samples

MOST_ITERATIONS = 30
SETTLED_POLE_MOVE = 0.1  # the share of its modulus by which a settled pole may still move
IDLE_IN_NOISE = 4  # iterations with no gain that end a run whose error is near rounding
EXACT = 1e-14  # an error on the training vector that is rounding alone
RESOLVED = 1e-2  # below this error, more points that do not help end the search
IDLE_DEGREES = 8  # degrees in a row that may fail to halve the error


class PlainRkfit(Trial):
    """A finished run of RKFIT on the diagonal matrix of the samples' points.

    The error can rest on a plateau while the poles still travel, so the run goes on until both have
    settled. It keeps the first iterate within 1 % of the least error, and `history` ends there.
    """

    def __init__(self, samples: Samples, degree: int) -> None:
        """Run RKFIT of this degree on the samples, from poles at infinity, until it settles."""
        poles = np.full(degree - 1, INFINITY)
        super().__init__(samples, poles)
        self._iterate = iterate = project_samples(samples, samples.values, self.emphasis, poles)
        errors: list[float] = []
        while True:
            difference = difference_of(iterate, samples, self.emphasis)
            errors.append(samples.total(samples.errors(difference)))
            if errors[-1] < (1 - STEADY) * self.error:
                self._iterate, self.difference, self.error = iterate, difference, errors[-1]
                self.history = errors.copy()
            is_steady = len(errors) > 1 and abs(errors[-1] - errors[-2]) <= STEADY * errors[-1]
            is_spent = self.error < NOISE and len(errors) - len(self.history) >= IDLE_IN_NOISE
            if (
                is_spent
                or self.error <= ERROR_AT_ROUNDING
                or len(errors) > MOST_ITERATIONS
                or degree == 1
            ):
                break
            try:
                moved = relocate(iterate)[::-1]
                if is_steady and np.allclose(
                    np.abs(moved), np.abs(iterate.poles), SETTLED_POLE_MOVE, 0
                ):
                    break
                iterate = project_samples(samples, samples.values, self.emphasis, moved)
            except Breakdown:
                break
        self.finished = True

    def best_iterate(self) -> Iterate:
        return self._iterate


def plain_grid(target: Target, n: int) -> MeasuredGrid:
    """Return the grid of n points from the paper's unmodified RKFIT, with its measured errors.

    If that fit has no continued fraction, or rounding its steps spoils it, lower degrees are tried.
    """
    samples, grids = _training_samples(target), []
    for degree in range(min(n, samples.highest_degree), 0, -1):
        try:
            trial = PlainRkfit(samples, degree)
        except Breakdown:
            continue
        converted = trial.fraction()
        if converted is None:
            continue
        fraction, bits = converted
        measured = target.measure(fraction)
        if not np.all(np.isfinite(list(measured.errors.values()))):
            continue
        grids.append(MeasuredGrid(fraction, measured, bits, trial.history))
        stored = samples.total(samples.errors(samples.values - fraction.evaluate(samples.points)))
        if stored <= 2 * trial.error + 10 * EXACT:
            break
    return best_grid(grids)


def plain_for_tolerance(target: Target, tol: float, progress: Progress) -> MeasuredGrid:
    """Return the shortest grid from the paper's unmodified RKFIT that meets `tol`.

    Each degree is tried in turn. If the error stops falling, or `progress` stops the search, it
    returns the best grid so far.
    """
    grids: list[MeasuredGrid] = []
    highest = min(limits.DEGREE, _training_samples(target).highest_degree)
    last_gain_error, gained_at = np.inf, 0
    for n in range(1, highest + 1):
        grids.append(plain_grid(target, n))
        error = grids[-1].measured.objective
        if error <= tol:
            return grids[-1]
        training_error = min(grids[-1].history)
        if training_error < last_gain_error / 2:
            last_gain_error, gained_at = training_error, n
        if training_error <= EXACT or (
            last_gain_error < RESOLVED and n - gained_at >= IDLE_DEGREES
        ):
            break
        try:
            progress(f"n = {n}: error {error:.1e}", can_stop=True)
        except Stop as reason:
            return replace(best_grid(grids), stopped=str(reason))
    return best_grid(grids)


def _training_samples(target: Target) -> Samples:
    """Return least-squares samples at every distinct eigenvalue that the training vector excites.

    Each is weighted by its amplitude in that vector. With no training vector, every mode counts
    alike. Raises `InputError` unless all the eigenvalues are known, and two or more are excited.
    """
    if target.modes is None or target.intervals:
        raise InputError(
            "method: plain-rkfit needs every eigenvalue, and here they are not all known. Use "
            "`method: rkfit`, or the matrix-free function rkfd.rkfit."
        )
    training = target.settings.training
    spectrum = target.guide.spectrum
    power = spectrum.multiplicities if training is None else target.modal_power(training)
    excited = power > 1e-26 * power.max()  # the others are rounding noise
    if excited.sum() < 2:
        raise InputError("method: plain-rkfit needs at least two modes. Use `method: rkfit`.")
    values, amplitudes = target.modes.values[excited], np.sqrt(power[excited])
    weights = amplitudes / np.linalg.norm(amplitudes * values)
    return Samples(target.modes.points[excited], values, weights, minimax=False)
