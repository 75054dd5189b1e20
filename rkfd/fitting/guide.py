"""A waveguide: a transverse operator, the half-space's wave number, and the medium along x."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rkfd.arrays import Array, Sparse
from rkfd.exceptions import InputError
from rkfd.exteriors.base import Exterior
from rkfd.exteriors.branch import NEARLY_REAL, is_on_the_side_of_gain
from rkfd.exteriors.resonances import CLEARANCE
from rkfd.transverse.given_spectra import Diagonal, Intervals, Open
from rkfd.transverse.laplacian import Laplacian
from rkfd.transverse.modes import Modes
from rkfd.transverse.pencil import Pencil
from rkfd.transverse.spectrum import Spectrum, shifted

Transverse = Laplacian | Diagonal | Intervals | Open | Pencil


@dataclass(frozen=True, eq=False)
class Waveguide:
    """A = T − k_inf²·I, with T the transverse operator."""

    transverse: Transverse
    k_inf: complex
    medium: Exterior  # as the config gives it; `exterior` has the branch chosen
    branch: str | None = None

    @property
    def shift(self) -> complex:
        return complex(self.k_inf) ** 2

    @cached_property
    def exterior(self) -> Exterior:
        sector = self._sector()
        return replace(self.medium, sector=sector) if sector else self.medium

    @cached_property
    def amplifies(self) -> bool:
        """Whether the spectrum as a whole is on the side of gain."""
        if self.transverse.hermitian:
            return self.shift.imag > 0
        return is_on_the_side_of_gain(self.spectrum.eigenvalues, self.spectrum.multiplicities)

    def _sector(self) -> float:
        """Nearly real propagating modes all take one root: that of the spectrum's own side."""
        if self.branch or self.transverse.hermitian:
            return float(self.branch == "outgoing")
        parts = self.spectrum.eigenvalues.imag
        if self.amplifies:
            return -NEARLY_REAL if parts.max() >= 0 else 0.0
        return NEARLY_REAL if parts.min() < max(0, -self.shift.imag) else 0.0

    @property
    def size(self) -> int:
        """The length of a boundary field; 0 where no particular operator is named."""
        return self.transverse.size or 0

    @cached_property
    def spectrum(self) -> Spectrum:
        smooth_from = CLEARANCE * max(self.shift.real, self.medium.smooth_above)
        return self.transverse.spectrum(self.shift, smooth_from)

    def matrices(self) -> tuple[Sparse, Sparse | None]:
        """(K − k_inf²·M, M), so that A = M⁻¹ times the first. M is None for the identity."""
        from scipy.sparse import csr_array, identity

        if isinstance(self.transverse, Intervals | Open):
            raise InputError(
                "`intervals`, or a box's side, names no particular operator. Give your own matrix, "
                "as in "
                "result.apply_dtn(vector, matrix=A)."
            )
        stiffness, mass = self.transverse.matrices()
        weight = identity(stiffness.shape[0]) if mass is None else mass
        shift = self.shift if self.shift.imag else self.shift.real
        return csr_array(stiffness - shift * weight), mass

    def modes(self) -> Modes:
        modes = self.transverse.modes
        if modes is None:
            raise InputError(
                "this needs every eigenvector, and the operator is too large for that or is given "
                "by intervals. Use `N`, `eigenvalues`, or a matrix of at most 3000 rows."
            )
        return modes

    def eigenvalues(self) -> Array:
        """Every eigenvalue of A, in the order of the modes."""
        modes = self.modes()
        return shifted(modes.eigenvalues, self.shift, modes.uncertainty)

    def apply(self, function: Callable[[Array], Array], vectors: Array) -> Array:
        """function(A) times a vector, or times each column of an array, by modal transforms."""
        modes = self.modes()
        factors = function(self.eigenvalues())
        return modes.synthesise(np.transpose(factors * modes.analyse(vectors).T))
