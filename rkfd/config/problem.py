"""A checked config, and the exact quantities that it defines."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rkfd.arrays import Array, Sparse
from rkfd.box.model import Box
from rkfd.conventions import Conjugable, in_convention
from rkfd.exceptions import InputError
from rkfd.fitting.guide import Waveguide
from rkfd.fitting.settings import Settings


@dataclass(frozen=True, eq=False)
class Problem:
    """A waveguide and what to fit for. Its methods take and give values in `time_convention`."""

    _guide: Waveguide
    _settings: Settings
    time_convention: str
    config: str  # resolved, as YAML
    name: str = "config"
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    _origin: Any = field(default=None, repr=False)  # the config that it was read from

    def matrices(self) -> tuple[Sparse, Sparse | None]:
        """Sparse (K, M) with A = M⁻¹K. M is None unless the config gives a mass."""
        stiffness, mass = self._guide.matrices()
        return self._turn(stiffness), self._turn(mass)

    def eigenvalues(self) -> Array:
        """Every eigenvalue of A, with multiplicity."""
        return self._turn(self._guide.eigenvalues())

    def dtn(self, points: ArrayLike) -> Array:
        """The exact DtN function f(λ), for a number or an array of any shape."""
        array = np.asarray(points) + 0.0
        values = self._guide.exterior.dtn(self._turn(array.ravel()))
        return self._turn(values).reshape(array.shape)[()]

    def apply_dtn(self, vector: ArrayLike) -> Array:
        """The exact f(A)·vector, by fast transforms where the operator has them."""
        guide = self._guide
        turned = self._turn(checked_field(vector, guide.size))
        return self._turn(guide.apply(guide.exterior.dtn, turned))

    def _turn(self, value: Conjugable) -> Conjugable:
        return in_convention(value, self.time_convention)


def guide_of(problem: Problem) -> Waveguide:
    """The package's own view of a problem, under exp(+iwt)."""
    return problem._guide


def settings_of(problem: Problem | Box) -> Settings:
    return problem.settings if isinstance(problem, Box) else problem._settings


def origin_of(problem: Problem) -> Any:
    return problem._origin


def revised(
    problem: Problem, guide: Waveguide | None = None, settings: Settings | None = None
) -> Problem:
    guide, settings = guide or problem._guide, settings or problem._settings
    return replace(problem, _guide=guide, _settings=settings, _origin=None)


def checked_field(vector: ArrayLike, size: int) -> Array:
    array = np.asarray(vector)
    if array.shape != (size,) or array.dtype.kind not in "iufc" or not np.all(np.isfinite(array)):
        raise InputError(
            f"the vector must hold {size} finite numbers, one for each point across the guide; "
            f"it has the shape {array.shape}. Flatten a 2-D field with .ravel()."
        )
    return array.astype(complex)
