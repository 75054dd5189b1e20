"""The rule by which an error in the time domain is compared with `tol`."""

from rkfd.problems.report import misses_tol

UNDERESTIMATE = 3.0  # the true error is at most this multiple of the predicted one
SINGLE_PRECISION_FLOOR = (
    1e-7  # under this error, the rounding of a run in single precision hides any gain
)
FINEST = 3e-9  # the least error that a PML with 32-bit coefficients can be asked for


def error_and_bound(predicted: float, measured: float | None = None) -> tuple[float, float]:
    """Return the error to report, and the bound on it that must meet `tol`.

    A prediction alone is multiplied by UNDERESTIMATE to give the bound. With a measurement, both
    values are the larger of the predicted and the measured error.
    """
    if measured is None:
        return predicted, UNDERESTIMATE * predicted
    return (max(predicted, measured),) * 2


def missed_tol_warning(error: float, bound: float, tol: float) -> str:
    """Return the warning for an error whose `bound`, from `error_and_bound`, exceeds `tol`."""
    if error > tol:
        return misses_tol("The error", error, tol)
    return misses_tol(f"The error is predicted as {error:.2e}, so at worst it", bound, tol)
