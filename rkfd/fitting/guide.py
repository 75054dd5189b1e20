"""A waveguide: a transverse operator, the half-space's wave number, and the medium along x."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from rkfd.arrays import Array, Sparse
from rkfd.config.allowances import ALLOWANCES
from rkfd.exceptions import InputError
from rkfd.exteriors.base import Exterior
from rkfd.exteriors.branch import NEARLY_REAL, is_on_the_side_of_gain
from rkfd.exteriors.resonances import CLEARANCE
from rkfd.transverse.given_spectra import Diagonal, Intervals, Open
from rkfd.transverse.laplacian import Laplacian
from rkfd.transverse.modes import Modes
from rkfd.transverse.pencil import Pencil
from rkfd.transverse.spectrum import Spectrum, nearest, shifted

# A mode whose flux is under this share of its energy carries no power. Rounding leaves so much in a
# complex mode.
NO_FLUX = 1e-7
Transverse = Laplacian | Diagonal | Intervals | Open | Pencil


@dataclass(frozen=True, eq=False)
class Waveguide:
    """A waveguide problem: a transverse operator T, and the exterior beyond the cut.

    The DtN map is f(A), where A = T − k_inf²·I and k_inf is the wave number of the half-space.
    """

    transverse: Transverse
    k_inf: complex
    medium: Exterior  # as the config gives it; `exterior` has the branch chosen
    branch: str | None = None  # "outgoing" or "bounded"; None chooses the root from the spectrum
    # The density in which f is −u′/u, in the user's unit; None if it is not known.
    density: complex | None = 1.0
    # The words of `allow`. A guide that rkfd poses itself, or reads from a result, is not refused.
    allowed: frozenset[str] = frozenset(ALLOWANCES)

    @property
    def shift(self) -> complex:
        """k_inf², by which the eigenvalues of A lie below those of T."""
        return complex(self.k_inf) ** 2

    @cached_property
    def exterior(self) -> Exterior:
        """The medium, with the branch of the square root chosen for this spectrum."""
        if self.directions is not None:
            width = {"outgoing": 1.0, "bounded": NO_FLUX}.get(self.branch or "", NEARLY_REAL)
            sign = -1 if self.amplifies and not self.branch else 1
            sectors = partial(
                _of_nearest, self.spectrum.eigenvalues, sign * width * self.directions
            )
            return replace(self.medium, by_mode=sectors)
        sector = self._sector()
        return replace(self.medium, sector=sector) if sector else self.medium

    @cached_property
    def directions(self) -> Array | None:
        """The direction of power flow relative to the phase, for each of the spectrum's modes.

        It is 1 for a forward mode, −1 for a backward one, and 0 for one that carries no power. It
        is None unless the operator has a mass matrix of both signs, as with a metal under TM.
        """
        if not isinstance(self.transverse, Pencil) or self.transverse.mass_shares is None:
            return None
        every, points = self.eigenvalues(), self.spectrum.eigenvalues
        order = np.argsort(every)
        shares = self.transverse.mass_shares[order][nearest(every[order], points)]
        flux = (np.exp(0.5j * np.angle(-points + 0j)) * shares).real  # Im(f·uᴴMu), for Im f > 0
        return np.sign(flux) * (np.abs(flux) > NO_FLUX) * (points.real < 0)

    @cached_property
    def amplifies(self) -> bool:
        """Whether the spectrum as a whole is on the side of gain."""
        if self.transverse.hermitian:
            return self.shift.imag > 0
        points, counts = self.spectrum.eigenvalues, self.spectrum.multiplicities
        if self.directions is not None:  # loss moves a backward mode the other way
            points = points.real + 1j * self.directions * points.imag
        return is_on_the_side_of_gain(points, counts)

    def _sector(self) -> float:
        """Return the `sector` of `branch.root`, which says how far √λ is continued across its cut.

        It is 1 for `branch: outgoing`, and 0 for the bounded root. With no `branch`, nearly real
        modes take the same root as the rest of the spectrum, whether that has loss or gain.
        """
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
        """Where the eigenvalues of A lie. For a matrix, the first use runs an eigensolver."""
        smooth_from = CLEARANCE * max(self.shift.real, self.medium.smooth_above)
        return self.transverse.spectrum(self.shift, smooth_from)

    def matrices(self) -> tuple[Sparse, Sparse | None]:
        """Return (K − k_inf²·M, M), where T = M⁻¹K. M is None if it is the identity.

        Raises `InputError` if the guide has only intervals or a path, and no particular operator.
        """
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
        """Return the eigenbasis of T. Raises `InputError` where it is not known."""
        modes = self.transverse.modes
        if modes is None:
            raise InputError(
                "this needs every eigenvector, and the operator is too large for that or is given "
                "by intervals. Use `N`, `eigenvalues`, or a matrix of at most 3000 rows."
            )
        return modes

    def eigenvalues(self) -> Array:
        """Return every eigenvalue of A, with repeats, in the order of the eigenvectors."""
        modes = self.modes()
        return shifted(modes.eigenvalues, self.shift, modes.uncertainty)

    def apply(self, function: Callable[[Array], Array], vectors: Array) -> Array:
        """Return function(A) times a vector, or times each column of an array.

        `function` maps an array of eigenvalues of A to an array of values. It needs every
        eigenvector.
        """
        modes = self.modes()
        factors = function(self.eigenvalues())
        return modes.synthesise(np.transpose(factors * modes.analyse(vectors).T))


def _of_nearest(eigenvalues: Array, values: Array, points: Array) -> Array:
    """Return, for each point, the entry of `values` at the nearest of the sorted `eigenvalues`."""
    return values[nearest(eigenvalues, points)]
