"""A waveguide: a transverse operator, the half-space's wave number, and the medium along x."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rkfd.arrays import Array, Sparse
from rkfd.exceptions import InputError
from rkfd.exteriors.base import Exterior
from rkfd.transverse.given_spectra import Diagonal, Intervals
from rkfd.transverse.laplacian import Laplacian
from rkfd.transverse.modes import Modes
from rkfd.transverse.pencil import Pencil
from rkfd.transverse.spectrum import Spectrum, shifted

Transverse = Laplacian | Diagonal | Intervals | Pencil


@dataclass(frozen=True, eq=False)
class Waveguide:
    """A = T − k_inf²·I, with T the transverse operator."""

    transverse: Transverse
    k_inf: complex
    medium: Exterior

    @property
    def shift(self) -> complex:
        return complex(self.k_inf) ** 2

    @property
    def exterior(self) -> Exterior:
        return self.medium

    @property
    def size(self) -> int:
        """The length of a boundary field; 0 where no particular operator is named."""
        return self.transverse.size or 0

    @cached_property
    def spectrum(self) -> Spectrum:
        smooth_from = 1.5 * max(self.shift.real, self.medium.smooth_above)
        return self.transverse.spectrum(self.shift, smooth_from)

    def matrices(self) -> tuple[Sparse, Sparse | None]:
        """(K − k_inf²·M, M), so that A = M⁻¹ times the first. M is None for the identity."""
        from scipy.sparse import csr_array, identity

        if isinstance(self.transverse, Intervals):
            raise InputError(
                "`intervals` names no particular operator. Give your own matrix, as in "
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
