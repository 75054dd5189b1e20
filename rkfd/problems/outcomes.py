"""What `inspect`, `check` and `convergence` find."""

from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

AnyRow = TypeVar("AnyRow")


@dataclass(frozen=True)
class Inspection:
    """What `inspect` finds.

    Counts of modes include multiplicity, and are None for an operator given by intervals.

    Examples
    --------
    >>> rkfd.inspect({"N": 50, "h": 0.02, "k_inf": 9}).modes
    50
    """

    modes: int | None = None
    intervals: list[tuple[float, float]] = field(default_factory=list)  # on each side of 0
    propagating: int | None = None  # in the half-space
    propagating_at_interface: int | None = None
    points_per_wavelength: float | None = None
    layer_nodes: int | None = None
    nyquist: float = 0.0
    sem: float = 0.0
    resonances: list[float] = field(default_factory=list)
    resonances_out_of_band: list[float] = field(default_factory=list)  # below −4/h² and the modes
    route: str = ""
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    box: dict[str, Any] | None = None  # `shape`, `spacing`, `sides`, and each array's range
    time: dict[str, Any] | None = None  # the step and its limit, the source's band, the speeds


@dataclass(frozen=True)
class Checked:
    """A stored result, measured on another problem."""

    errors: dict[str, float]
    judged: str  # the name of the error that `tol` applies to
    error: float  # that is held against `tol`, with any allowance for its doubt
    remedy: str = "Fit this config."
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    certificate: dict[str, Any] | None = None  # its n, the bound worked out afresh, and `verified`
    is_predicted: bool = False  # as the error of layers in time is
    in_doubt: bool = False  # the true error may be far above `error`, so that no tol is confirmed


@dataclass(frozen=True)
class Row:
    """The grid that `fit` gives for degree n. It has `points` ≤ n points."""

    n: int
    points: int
    l2: float
    worst_mode: float
    reflection: float
    training: float  # on the training vector; with none, the objective's error
    test: float | None  # on an independent random vector, where every mode is known
    iterations: int
    predicted: float | None  # the rate alone, for a real spectrum
    analytic: dict[str, float] | None  # `l2` and `worst_mode` of the competitor
    least_error: float | None = None  # no grid of n points has a smaller `worst_mode`


@dataclass(frozen=True)
class Convergence(Generic[AnyRow]):
    """What `convergence` finds: one of `rows` for each n.

    Examples
    --------
    >>> len(rkfd.convergence({"N": 50, "h": 0.02, "k_inf": 9}, 3).rows)
    3
    """

    rows: tuple[AnyRow, ...]
    competitor: str | None  # "zolotarev" or "remez", for a homogeneous medium
    objective: str
    warnings: tuple[str, ...]
    notes: tuple[str, ...] = ()
