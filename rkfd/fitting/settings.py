"""The options of a fit: its size or tolerance, its objective and its method."""

from dataclasses import dataclass

from rkfd.arrays import Array

DEFAULT_TOL = 1e-6
OBJECTIVES = ("worst-mode", "l2")
ANALYTIC_METHODS = ("zolotarev", "remez")
METHODS = ("rkfit", "plain-rkfit", *ANALYTIC_METHODS)


@dataclass(frozen=True, eq=False)
class Settings:
    """The options of a fit, as the config gives them.

    Exactly one of `n` and `tol` is set. With no `training` vector, every mode has weight 1.
    """

    n: int | None = None
    tol: float | None = DEFAULT_TOL
    objective: str = "worst-mode"
    method: str = "rkfit"
    training: Array | None = None
    time_limit: float | None = None  # in seconds
    verify: bool | None = None  # whether to measure a box's field; None leaves it to the cost
