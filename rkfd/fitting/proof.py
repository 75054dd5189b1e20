"""Lower bounds on `worst_mode` that hold for every grid, with their rounding allowed for."""

from dataclasses import dataclass

import numpy as np

from rkfd.arrays import EPS, Array
from rkfd.fitting.rounding import noise_at
from rkfd.fitting.target import Target
from rkfd.rational.arnoldi import Breakdown
from rkfd.rational.dual import lower_bound
from rkfd.rational.minimax import Evidence

# A pole at this many times the largest |λ| stands in for one at infinity.
FAR_POLE = 1e8
# The factor on each estimate of rounding.
SAFETY = 4
# A bound that is this many times its allowance for rounding needs no second evaluation.
CLEAR_OF_ROUNDING = 1e4


@dataclass(frozen=True, eq=False)
class Certificate:
    """The data from which `rational.dual.lower_bound` gives a bound, in the user's own units.

    No grid of len(poles) + 1 points or fewer beats the bound for these weights on these points.
    With no points, it is about no grid at all.
    """

    points: Array
    weights: Array
    poles: Array

    @property
    def n(self) -> int:
        """The size of the grids that it rules out."""
        return len(self.poles) + 1 if len(self.points) else 0


@dataclass(frozen=True, eq=False)
class Proof:
    """What is proved about every other grid.

    No grid of this size has a `worst_mode` under `least_error`. No grid with fewer points than
    `fewest_possible` meets `tol`, as `certificate` shows. Each is None where it does not apply.
    """

    least_error: float | None = None
    fewest_possible: int | None = None
    certificate: Certificate | None = None


EMPTY = Certificate(np.empty(0), np.empty(0), np.empty(0, complex))


def certificate_of(target: Target, evidence: Evidence) -> Certificate:
    """Return the certificate for a minimax fit's lower bound, in unscaled units.

    Samples that are not in the spectrum are left out, so the bound holds for the spectrum itself.
    """
    samples, poles, weights = evidence
    members = target.members(samples.points)
    points, owners = np.unique(members[np.isfinite(members)], return_inverse=True)
    weights = weights[np.isfinite(members)]
    if samples.chord is not None:  # the fit's weights have a factor that the bound's lack
        weights = weights * (samples.weights / (2 * samples.chord))[np.isfinite(members)]
    weights = np.bincount(owners, weights, len(points))
    far = -1j * FAR_POLE * np.abs(samples.scaled_points).max()
    poles = np.where(np.abs(poles) < abs(far), poles, far) * samples.point_scale
    return Certificate(points, weights / weights.max(), poles)


def proved_error(target: Target, certificate: Certificate) -> float:
    """Return a `worst_mode` error that no grid of `certificate.n` points can beat on this target.

    It recomputes the certificate's bound, and subtracts an allowance for rounding. The result is 0
    if the certificate is invalid, or if rounding leaves nothing of the bound.
    """
    points, weights = target.members(certificate.points), certificate.weights
    is_valid = np.all(np.isfinite(points)) and np.all((weights >= 0) & np.isfinite(weights))
    if not is_valid or len(points) <= 2 * certificate.n or len(points) == 0:
        return 0.0
    samples, noise = target.samples_at(points), noise_at(target.guide, points)
    # The same points, as far off as they may really be.
    signs = np.random.default_rng(0).choice([-1.0, 1.0], len(points))
    moved = target.samples_at(points + signs * noise)
    try:
        with np.errstate(all="ignore"):
            bound, shares = lower_bound(samples, weights, certificate.poles / samples.point_scale)
            # To first order, a change in f moves the bound by its norm under the minimiser.
            change = samples.errors(samples.values - moved.values) + (8 + certificate.n) * EPS
            allowance = SAFETY * float(np.sqrt(shares @ change**2))
            if bound < CLEAR_OF_ROUNDING * allowance:
                other = lower_bound(moved, weights, certificate.poles[::-1] / moved.point_scale)[0]
                allowance += SAFETY * abs(bound - other)
    except (Breakdown, np.linalg.LinAlgError):
        return 0.0
    return bound - allowance if bound > allowance else 0.0
