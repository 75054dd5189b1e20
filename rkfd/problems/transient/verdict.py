"""The one rule by which an error in time is held against `tol`."""

UNDERESTIMATE = 2.0  # the true error is at most this multiple of the predicted one


def held(predicted: float, measured: float | None = None) -> tuple[float, float]:
    """The error to report, and the one that must meet `tol`. A measured error counts once."""
    if measured is None:
        return predicted, UNDERESTIMATE * predicted
    return (max(predicted, measured),) * 2
