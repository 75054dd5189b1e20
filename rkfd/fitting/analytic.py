"""The paper's two analytic grids for a homogeneous medium (its section 5)."""

import math
from bisect import bisect_left
from collections.abc import Callable
from functools import cache

import numpy as np

from rkfd import limits
from rkfd.arrays import Array
from rkfd.exceptions import InputError, RkfdError
from rkfd.exteriors.recurrence import halfspace_dtn
from rkfd.fitting.guide import Waveguide
from rkfd.fitting.interval_mesh import base_places
from rkfd.fitting.target import Target
from rkfd.fitting.verified import MeasuredGrid
from rkfd.rational.continued_fraction import ContinuedFraction
from rkfd.rational.interpolation import interpolate_root
from rkfd.rational.nodes import best_root_nodes, zolotarev_nodes
from rkfd.transverse.spectrum import Interval

# The highest degree of a Remez grid. Its error, exp(−π√n), is 2e-17 there.
REMEZ_DEGREE = 150


def obstacle(guide: Waveguide, method: str) -> str | None:
    """Return a message on why "zolotarev" or "remez" cannot fit this guide, or None if it can."""
    spectrum = guide.spectrum
    if not guide.exterior.is_homogeneous or guide.exterior.rescaling != 1:
        return (
            f"{method} is built on the square root, the DtN function of a homogeneous medium, and "
            "this medium has layers or is curved. Use `method: rkfit`."
        )
    if np.iscomplexobj(spectrum.eigenvalues) or spectrum.loss or spectrum.contour:
        return f"{method} needs a real spectrum, and this one is complex. Use `method: rkfit`."
    if guide.exterior.step**2 * spectrum.extent[0] <= -4:
        return f"{method} needs more than π points per wavelength. Use `method: rkfit`."
    if spectrum.radius == 0:
        return f"{method} needs an eigenvalue other than 0. Use `method: rkfit`."
    if method == "zolotarev" and any(0 in side for side in spectrum.sides):
        return "zolotarev needs a gap in the spectrum around 0. Use `method: remez` or `rkfit`."
    return None


def suitable_analytic_method(guide: Waveguide) -> str | None:
    """Return the analytic method to compare a fit with: "zolotarev", "remez", or None if neither.

    Both need a homogeneous medium and a real spectrum, and Zolotarev's also a gap around λ = 0.
    """
    if obstacle(guide, "remez"):
        return None
    return "zolotarev" if _has_gap(guide) else "remez"


def predicted_rate(guide: Waveguide, n: int) -> float:
    """Return the error that theory predicts for an analytic grid of n points, up to a constant.

    It is the paper's rate (1.2) for a spectrum with a gap around 0. With no gap it is exp(−π√n), or
    exp(−π√(2n)) if the spectrum lies on one side of 0.
    """
    sides = guide.spectrum.sides
    if not _has_gap(guide):
        return math.exp(-math.pi * math.sqrt(2 * n / len(sides)))
    return _zolotarev_rate(sides, n)


def _zolotarev_rate(sides: list[Interval], n: int) -> float:
    """Return the paper's error estimate (1.2) at degree n, for the intervals on each side of 0."""
    return math.exp(-2 * math.pi**2 * n / sum(map(_spread, sides)))


def _spread(side: Interval) -> float:
    """Return log(16·b/a) for an interval with magnitudes in [a, b]. It sets Zolotarev's rate."""
    return math.log(16) + abs(math.log(side[0] / side[1]))


def _has_gap(guide: Waveguide) -> bool:
    """Return whether the spectrum keeps clear of 0 by more than rounding."""
    spectrum = guide.spectrum
    return bool(np.min(np.abs(spectrum.sides)) > 1e-13 * spectrum.radius)


def analytic_grid(target: Target, method: str, n: int) -> MeasuredGrid:
    """Return the grid that interpolates f at 2n nodes, by "zolotarev" or "remez".

    The nodes are split between the negative and the positive side so that the largest error is
    least.
    """
    reason = obstacle(target.guide, method)
    if reason:
        raise InputError(f"method: {reason}")
    sides, step = target.guide.spectrum.sides, target.guide.exterior.step
    branches = target.guide.exterior.branch_points
    zolotarev = method == "zolotarev"
    # Past rounding, more nodes only crowd together.
    n = min(n, limits.DEGREE if zolotarev else REMEZ_DEGREE)
    while zolotarev and n > 1 and _zolotarev_rate(sides, n) < 1e-19:
        n -= 1
    if zolotarev:
        points = target.samples().points
    else:
        points = base_places(tuple((min(a, 0), max(b, 0)) for a, b in sides), branches, 4)
    exact = halfspace_dtn(points, step)
    scales = np.abs(exact) + 1e-300 if zolotarev else np.hypot(1, step * np.sqrt(abs(points)) / 2)

    @cache
    def with_split(first: int) -> tuple[float, ContinuedFraction | None, int]:
        """Return the largest error, fraction and bits, with `first` nodes on the first side."""
        counts = (first, 2 * n - first)
        nodes = [_nodes(side, count, zolotarev) for side, count in zip(sides, counts, strict=False)]
        fraction, bits = interpolate_root(np.concatenate(nodes), step)
        if fraction is None:
            return math.inf, None, bits
        errors = np.abs(fraction.evaluate(points) - exact) / scales
        return float(np.nan_to_num(errors, nan=np.inf).max()), fraction, bits

    split = 2 * n
    if len(sides) == 2:
        split = _local_minimum(
            lambda first: with_split(first)[0], _balanced_split(sides, n, zolotarev), 2 * n
        )
    _, fraction, bits = with_split(split)
    if fraction is None:
        raise RkfdError(f"the {method} function of degree {n} has no grid. Try another n.")
    return MeasuredGrid(fraction, target.measure(fraction), bits)


def analytic_for_tolerance(target: Target, method: str, tol: float) -> MeasuredGrid:
    """Return the shortest "zolotarev" or "remez" grid that meets `tol`.

    If the error stops falling first, it returns the most accurate grid that was tried.
    """

    @cache
    def grid(n: int) -> MeasuredGrid:
        return analytic_grid(target, method, n)

    def error(n: int) -> float:
        return grid(n).measured.objective

    tried = [1]
    while error(tried[-1]) > tol:
        n = tried[-1]
        at_rounding = len(tried) > 1 and 1e-12 > error(n) > error(tried[-2]) / 2
        if at_rounding or grid(n).fraction.n < n or n == limits.DEGREE:
            return grid(min(tried, key=error))
        tried.append(min(n + 1 + n // 3, limits.DEGREE))
    n = tried[-1]
    lowest = tried[-2] + 1 if len(tried) > 1 else 1
    return grid(lowest + bisect_left(range(lowest, n), True, key=lambda m: error(m) <= tol))


def _nodes(side: Interval, count: int, zolotarev: bool) -> Array:
    """Return `count` of Zolotarev's or Remez's interpolation nodes on an interval of one sign."""
    near, far = sorted(abs(end) for end in side)
    sign = -1 if side[0] < 0 else 1
    if not zolotarev:
        return sign * far * best_root_nodes(count)
    # A side with a single eigenvalue is widened, so that its nodes are distinct.
    return sign * zolotarev_nodes(min(near, far * (1 - 1e-6)), far, count)


def _balanced_split(sides: list[Interval], n: int, zolotarev: bool) -> int:
    """Return how many of the 2n nodes go to the negative side, so that the errors balance.

    `sides` has the spectrum's negative and positive interval. The split follows their asymptotic
    rates of convergence, Zolotarev's or else Remez's.
    """
    if zolotarev:
        return round(2 * n * _spread(sides[0]) / sum(map(_spread, sides)))
    counts = np.arange(2 * n + 1)
    below = math.sqrt(-sides[0][0]) * np.exp(-np.pi * np.sqrt(counts))
    above = math.sqrt(sides[1][1]) * np.exp(-np.pi * np.sqrt(counts[::-1]))
    return int(np.argmin(np.maximum(below, above)))


def _local_minimum(cost: Callable[[int], float], start: int, highest: int) -> int:
    """Walk downhill from `start` to a local minimum of `cost` on the integers 0 … `highest`."""
    while True:
        best = min((start, max(start - 1, 0), min(start + 1, highest)), key=cost)
        if best == start:
            return best
        start = best
