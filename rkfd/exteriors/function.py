"""The user's own DtN function, from Python. A result file keeps its values, never its code."""

import inspect
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from rkfd.arrays import EPS, Array
from rkfd.config.context import Context
from rkfd.conventions import CONVENTIONS, in_convention
from rkfd.exceptions import InputError, RkfdError
from rkfd.exteriors.base import Exterior
from rkfd.media.stack import Stack
from rkfd.transverse.spectrum import Spectrum, nearest

KEPT_PER_INTERVAL = 2000
# Two λ within this share of max|λ| count as one. Another eigensolver, or a test of rounding, moves
# them so far.
SAME_POINT = 1e4 * EPS


@dataclass(frozen=True, eq=False, kw_only=True)
class Function(Exterior):
    """An exterior whose DtN function is the user's Python `function` of λ.

    That function works in the time convention `convention`. `smooth` is the user's promise that it
    has no narrow resonance.
    """

    NAME = "function"
    KEYS = ("dtn", "smooth")

    function: Callable[[Array], Any]
    convention: str = CONVENTIONS[0]
    smooth: bool = False

    @classmethod
    def read(cls, context: Context, stack: Stack) -> Exterior | None:
        """Return the exterior of a config that has a `dtn` function, or None if it has not.

        If the function has a parameter `frequency`, the config's frequency is passed to it.
        """
        node = context.fields.get("dtn")
        if node is None:
            context.refuse(("smooth",), "goes with `dtn`, a function given in Python. Remove it.")
            return None
        function = node.value
        if not callable(function):
            node.fail(
                "must be a Python function, as in rkfd.fit(config, dtn=f). No file runs code."
            )
        described = ("c", "c_j", "layers", "profile", "geometry", "scheme", "branch")
        context.refuse(
            (*described, "polarization", "polarisation"), "`dtn` stands for it. Remove it."
        )
        if stack.wall or stack.period or stack.has_shear or stack.has_density:
            context.refuse(("halfspace",), "with `dtn` it only sets k_inf. Give just its velocity.")
        with suppress(TypeError, ValueError):  # a compiled function may have no signature
            if (
                "frequency" in context.fields
                and "frequency" in inspect.signature(function).parameters
            ):
                function = partial(function, frequency=context.fields["frequency"].positive())
        node.understood = "(a function given in Python)"
        smooth = "smooth" in context.fields and context.fields["smooth"].flag()
        return cls(function=function, convention=context.convention, smooth=smooth)

    def dtn(self, points: Array) -> Array:
        """Return the user's f at each λ under exp(+iwt). Raises `InputError` for bad values."""
        if len(points) == 0:
            return np.empty(0, complex)
        # Complex, so that a root of λ < 0 is no NaN; the zero's sign marks the lossy side.
        given = in_convention(points + 0.0j, self.convention)
        with np.errstate(all="ignore"):
            values = self._call(given)
        if values.shape != points.shape or values.dtype.kind not in "iufc":
            raise InputError(
                f"dtn: for {len(points):,} points it returned {values.dtype} values of the shape "
                f"{values.shape}. Return one number for each λ, as a NumPy function does."
            )
        bad = np.flatnonzero(~np.isfinite(values))
        if len(bad):
            raise InputError(
                f"dtn: it returned {values[bad[0]]} at λ = {given[bad[0]]:.9g}. Make it finite on "
                "the whole spectrum; scaled special functions avoid overflow."
            )
        return in_convention(values.astype(complex), self.convention)

    def _call(self, points: Array) -> Array:
        """Call the user's function on an array of points, and return its values as an array.

        A function that takes only one number, as those of cmath do, is given each point in turn.
        Any exception that is not rkfd's becomes an `InputError`.
        """
        try:
            try:
                if len(points) > 1:
                    return np.asarray(self.function(points.copy()))
                # NumPy would let an array of one pass for a number.
                return np.atleast_1d(self.function(points.repeat(2)))[:1]
            except InputError:
                raise
            except (TypeError, ValueError):
                pass
            return np.array([self.function(point) for point in points.tolist()])
        except RkfdError:
            raise
        except Exception as error:
            raise InputError(
                f"dtn: it raised {type(error).__name__} ({error}). It must take an array of "
                "complex λ, or one complex λ, and return f for each, as np.sqrt does."
            ) from error

    @property
    def singular_below(self) -> float:
        return np.inf

    def interval_obstacle(self, spectrum: Spectrum) -> str | None:
        """Return why errors on intervals cannot be verified; None if the user says f is smooth."""
        if self.smooth:
            return None
        return (
            "sampling can step over a narrow resonance of your `dtn`. State `smooth: true` if it "
            "has none"
        )

    def part_with_gain(self, shift: complex) -> str | None:
        return "k_inf" if shift.imag > 0 else None

    @property
    def description(self) -> str:
        return "the exterior of your function"

    def entries(self, spectrum: Callable[[], Spectrum]) -> dict[str, Any]:
        """Return samples of f for a result file, which cannot store the function itself.

        They are at the eigenvalues and across the intervals. "reach" is how far a λ may be from a
        sample and still take its value.
        """
        known, points = spectrum(), self.known_at
        if points is None:
            scale = max(float(np.abs(known.sides).min()), 1e-6 * known.radius)
            lines = [
                np.linspace(np.arcsinh(a / scale), np.arcsinh(b / scale), KEPT_PER_INTERVAL)
                for a, b in known.intervals
            ]
            inside = [scale * np.sinh(line) + 1j * known.loss for line in lines]
            points = np.sort(np.concatenate([known.eigenvalues, *inside]))
        moved = 0 if known.uncertainty is None else float(known.uncertainty.max())
        reach = SAME_POINT * known.radius + 2e3 * known.rounding + 4 * moved
        return {"sampled_at": points, "sampled_dtn": self.dtn(points), "reach": reach}

    @classmethod
    def from_entries(cls, entries: Mapping[str, Any]) -> Exterior:
        return cls(function=_Table(entries["sampled_at"], entries["sampled_dtn"], entries["reach"]))

    @property
    def known_at(self) -> Array | None:
        return self.function.points if isinstance(self.function, _Table) else None


@dataclass(frozen=True, eq=False)
class _Table:
    """A DtN function read from a result file: its `values` at the sorted `points`.

    It answers only for a λ within `reach` of one of them.
    """

    points: Array
    values: Array
    reach: float

    def __call__(self, points: Array) -> Array:
        """Return the stored value nearest each λ. Raises `InputError` if none is within reach."""
        index = nearest(self.points, points)
        if np.any(np.abs(self.points[index] - points) > self.reach):
            raise InputError(
                "a result file keeps your `dtn` only where it was sampled. Give the function "
                "again, as in rkfd.check(result, config, dtn=f)."
            )
        return self.values[index]
