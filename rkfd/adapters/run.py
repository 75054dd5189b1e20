"""What an adapter reports of one run."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from rkfd.problems.transient.result import TransientResult
from rkfd.problems.transient.verdict import held


@dataclass(eq=False, repr=False)
class Run:
    """One run that a solver set up inside an adapter. The adapter lists them in `runs`.

    Attributes
    ----------
    solver : str
    widths : list of int
        The cells on top, bottom, (front, back,) left and right, with 0 at a wall.
    used : str
        "fitted", or "own" where the solver kept its own layer.
    error, own_error : float or None
        Predicted, for the layers in use and for those that the run would have had. None for a run
        that rkfd cannot fit.
    measured : float or None
        With `verify`: the error at the run's receivers, for its worst shot.
    refitted : bool
        Whether this run needed a fit.
    result : TransientResult or None
        The fitted layers, which `rkfd.save` takes.
    warnings : tuple of str
    shape : tuple of int
        The nodes between the layers.
    pixel, duration : float or None
        In Meep's units: the length of a cell, and that of the run for which the errors hold.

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
    _needs: Callable[[], list[int] | None] = field(default=lambda: None)

    @cached_property
    def cells_needed(self) -> list[int] | None:
        """The fitted widths that meet `tol`, or else match `own_error`. The first use fits them."""
        found = self._needs()
        return found and found[-len(self.widths) :]

    @property
    def thickness_needed(self) -> list[float] | None:
        """`cells_needed` in Meep's unit of length, as `mp.PML` takes it."""
        if not (self.pixel and self.cells_needed):
            return None
        return [round(cells * self.pixel, 12) for cells in self.cells_needed]

    def misses(self, tol: float | None) -> bool:
        """Whether its error may be above `tol`, or is not known.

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
        if self.error is None:
            return self.measured is None or self.measured > tol
        return held(self.error, self.measured)[1] > tol

    def __repr__(self) -> str:
        errors = {"error": self.error, "own_error": self.own_error, "measured": self.measured}
        known = "".join(f", {key}={x:.1e}" for key, x in errors.items() if x is not None)
        return f"Run({self.solver}, widths={self.widths}, used={self.used!r}{known})"


def document(run: Run) -> Mapping[str, Any]:
    names = "solver widths used error own_error measured cells_needed refitted warnings"
    names += " thickness_needed duration" * bool(run.pixel)
    return {name: getattr(run, name) for name in names.split()}
