"""What an adapter reports of one run."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from rkfd.problems.transient.verdict import error_and_bound

if TYPE_CHECKING:
    from rkfd.problems.transient.result import TransientResult


@dataclass(frozen=True)
class Finding:
    """One cause of a run's error. `cause` is a fixed word, and the two texts are sentences."""

    cause: str
    description: str
    remedy: str
    sides: tuple[str, ...] = ()

    def __str__(self) -> str:
        return f"{self.description} {self.remedy}"


@dataclass(frozen=True)
class Advice:
    """Recommended PML widths for a run.

    Attributes
    ----------
    widths : list of int
    setting : str
        What the user changes in the script to get them, or "" if it already has them.
    command : str
        The command that gives the script fitted PMLs, or "" if the widths are for the default PML.
    error : float
    is_measured : bool
        Whether `error` comes from running them, or is predicted.
    is_bound : bool
        Whether the reference is too coarse to resolve `error`, so that the true one may be less.
    time_ratio : float or None
        The CPU time of the run with them, divided by that of the run as it is.
    """

    widths: list[int]
    setting: str
    command: str
    error: float
    is_measured: bool
    is_bound: bool = False
    time_ratio: float | None = None

    @property
    def is_fitted(self) -> bool:
        return bool(self.command)

    @property
    def instruction(self) -> str:
        """What the user does to follow the advice, as an imperative clause."""
        steps = [f"use {self.setting}"] if self.setting else []
        steps += [f"start the run with `{self.command}`"] if self.command else []
        return ", and ".join(steps)

    @property
    def outcome(self) -> str:
        """What following the advice gives, as a verb and the error."""
        verb = "measured" if self.is_measured else "is predicted to give"
        return f"{verb} {self.error:.1e}{' or less' if self.is_bound else ''}"


def widening_remedy(advice: Advice | None) -> str:
    """Return the remedy for an absorbing layer that is too weak: `advice`, or a general one."""
    if advice is None:
        return "Widen the layer or move it further out, and check the result with `rkfd audit`."
    instruction = advice.instruction
    if advice.is_fitted:
        return f"Replace it with a fitted PML: {instruction}. That {advice.outcome}."
    return f"{instruction[0].upper()}{instruction[1:]}. That {advice.outcome}."


@dataclass(eq=False, repr=False)
class Run:
    """One run that a solver set up inside an adapter. The adapter lists them in `runs`.

    Attributes
    ----------
    solver : str
    widths : list of int
        The PML's width in cells on top, bottom, (front, back,) left and right, with 0 at a wall.
    used : str
        "fitted", or "own" if the solver kept its default PML or sponge.
    error, own_error : float or None
        The predicted relative errors of the PML in use and of the solver's default PML. They are
        None for a run that rkfd cannot fit.
    measured : float or None
        The error of the PML in use, measured against a reference run. It is the relative 2-norm
        error of the recorded data, for the worst shot or monitor.
    findings : tuple of Finding
        The causes of a measured error. Each has a `cause`, a `description`, a `remedy` and `sides`.
    side_errors : dict
        The part of the error that each side makes, where `rkfd audit` has found it.
    are_sides_measured : bool
        Whether `side_errors` were measured. Otherwise they share out the error as predicted.
    error_band : (float, float) or None
        The frequencies between which most of a measured error lies.
    advice : Advice or None
        The widths that `rkfd audit` recommends.
    refitted : bool
        Whether this run needed a fit.
    result : TransientResult or None
        The fitted PMLs, which `rkfd.save` takes.
    warnings : tuple of str
    shape : tuple of int
        The number of nodes on each axis, without the PMLs.
    sides : tuple of str
        The names of the sides in `widths`, for a run that was examined.
    pixel, duration : float or None
        The cell size, and the duration for which the errors hold, in Meep's units.

    Examples
    --------
    >>> rkfd.Run("deepwave", [20, 20, 20, 20], "own").error is None
    True
    """

    solver: str
    widths: list[int]
    used: str
    error: float | None = None
    own_error: float | None = None
    measured: float | None = None
    refitted: bool = False
    result: TransientResult | None = None
    warnings: tuple[str, ...] = ()
    shape: tuple[int, ...] = ()
    pixel: float | None = None
    duration: float | None = None
    sides: tuple[str, ...] = ()
    findings: tuple[Finding, ...] = ()
    side_errors: dict[str, float] = field(default_factory=dict)
    are_sides_measured: bool = False
    error_band: tuple[float, float] | None = None
    advice: Advice | None = None
    _needs: Callable[[], list[int] | None] = field(default=lambda: None)

    @cached_property
    def cells_needed(self) -> list[int] | None:
        """The fitted widths that meet `tol`, or else match `own_error`. The first use fits them."""
        widths = self._needs()
        return widths[-len(self.widths) :] if widths else None

    @property
    def thickness_needed(self) -> list[float] | None:
        """`cells_needed` in Meep's unit of length, as `mp.PML` takes it."""
        if not (self.pixel and self.cells_needed):
            return None
        return [round(cells * self.pixel, 12) for cells in self.cells_needed]

    def misses(self, tol: float | None) -> bool:
        """Return whether its error may be above `tol`, or is not known.

        Parameters
        ----------
        tol : float or None

        Returns
        -------
        bool

        Examples
        --------
        >>> rkfd.Run("deepwave", [8, 8, 8, 8], "fitted", error=1e-4).misses(1e-3)
        False
        """
        if not tol:
            return False
        if self.measured is not None:
            return self.measured > tol
        return self.error is None or error_and_bound(self.error)[1] > tol

    def __repr__(self) -> str:
        errors = {"error": self.error, "own_error": self.own_error, "measured": self.measured}
        known = "".join(f", {key}={x:.1e}" for key, x in errors.items() if x is not None)
        return f"Run({self.solver}, widths={self.widths}, used={self.used!r}{known})"


def report_entry(run: Run) -> dict[str, Any]:
    """Return the run as a report lists it. `cells_needed` is None unless it is already known."""
    names = ["solver", "widths", "used", "error", "own_error", "measured", "refitted", "warnings"]
    names += ["side_errors", "are_sides_measured", "error_band"]
    members = {name: getattr(run, name) for name in names}
    members["cells_needed"] = vars(run).get("cells_needed")
    members["findings"] = [asdict(finding) for finding in run.findings]
    members["advice"] = asdict(run.advice) if run.advice else None
    if run.pixel:
        members["thickness_needed"] = run.thickness_needed if members["cells_needed"] else None
        members["duration"] = run.duration
    return members
