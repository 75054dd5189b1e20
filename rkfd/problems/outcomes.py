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

    modes: int | None = None  # the size of the transverse operator
    intervals: list[tuple[float, float]] = field(default_factory=list)  # the spectrum, split at 0
    propagating: int | None = None  # the modes that propagate in the half-space
    propagating_at_interface: int | None = None  # and those that do at the cut
    points_per_wavelength: float | None = None  # for the shortest wave
    layer_nodes: int | None = None  # the mesh nodes through the layers, in the discrete scheme
    nyquist: float = 0.0  # the points that the layers need at two per wavelength
    sem: float = 0.0  # the points that they need with spectral elements, at π per wavelength
    resonances: list[float] = field(default_factory=list)  # the real poles λ of the DtN function
    resonances_out_of_band: list[float] = field(default_factory=list)  # below −4/h² and the modes
    route: str = ""  # how the spectrum was found
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    box: dict[str, Any] | None = None  # `shape`, `spacing`, `sides`, and each array's range
    time: dict[str, Any] | None = None  # the step and its limit, the source's band, the speeds


@dataclass(frozen=True)
class Checked:
    """The errors of an existing result on another problem, before they are compared with `tol`."""

    errors: dict[str, float]
    judged: str  # the name of the error that `tol` applies to
    error: float  # the value to compare with `tol`: the judged error, times any safety factor
    remedy: str = "Fit this config."  # the advice to print if it misses `tol`
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    certificate: dict[str, Any] | None = None  # the rechecked proof: n, bound, tol and verified
    is_predicted: bool = False  # true for a PML, whose error is predicted and not measured
    in_doubt: bool = False  # the true error may be far above `error`, so that no tol is confirmed


@dataclass(frozen=True)
class Row:
    """One row of a convergence study: the errors of the grid that `fit` gives for degree n.

    That grid has `points` ≤ n points.
    """

    n: int
    points: int
    l2: float
    worst_mode: float
    reflection: float
    training: float  # on the training vector; with none, the objective's error
    test: float | None  # on an independent random vector, where every mode is known
    iterations: int  # of RKFIT
    predicted: float | None  # the paper's rate, up to a constant factor, for a real spectrum
    analytic: dict[str, float] | None  # `l2` and `worst_mode` of the Zolotarev or Remez grid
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
