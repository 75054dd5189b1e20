"""A checked config, and the exact quantities that it defines."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rkfd.arrays import Array, Sparse
from rkfd.conventions import Conjugable, in_convention
from rkfd.exceptions import InputError
from rkfd.fitting.guide import Waveguide
from rkfd.problems.protocol import CheckedConfig


@dataclass(frozen=True, eq=False)
class Problem(CheckedConfig):
    """A checked config of a guide, and the exact quantities that it defines.

    `load_config` makes one, and a result holds its own. Every function takes it as a config. Its
    methods take and give values in `time_convention`.

    Attributes
    ----------
    time_convention : str
    config : str
        The resolved config, as YAML.
    name : str
        Its file, for messages.
    notes, warnings : tuple of str
        What was read, and what looks wrong.

    Examples
    --------
    >>> problem = rkfd.load_config({"N": 4, "h": 1, "k_inf": 1, "scheme": "continuous"})
    >>> rkfd.fit(problem, n=2).n
    2
    """

    guide: Waveguide  # under exp(+iwt)

    def matrices(self) -> tuple[Sparse, Sparse | None]:
        """The operator as A = M⁻¹K, where K includes −k_inf²·M.

        Returns
        -------
        K : scipy.sparse.csr_array, shape (N, N)
        M : scipy.sparse.csr_array or None
            None unless the config gives a mass.

        Raises
        ------
        InputError
            If the operator is given by intervals.

        Examples
        --------
        >>> problem = rkfd.load_config({"N": 4, "h": 1, "k_inf": 1, "scheme": "continuous"})
        >>> problem.matrices()[0].diagonal().tolist()
        [0.0, 1.0, 1.0, 0.0]
        """
        stiffness, mass = self.guide.matrices()
        return self._convert(stiffness), self._convert(mass)

    def eigenvalues(self) -> Array:
        """Every eigenvalue of A, with multiplicity.

        Returns
        -------
        ndarray, shape (N,)
            Without those of penalised nodes.

        Raises
        ------
        InputError
            If the operator is given by intervals, or is too large for a dense eigensolver.

        Examples
        --------
        >>> problem = rkfd.load_config({"N": 4, "h": 1, "k_inf": 1, "scheme": "continuous"})
        >>> problem.eigenvalues().round(3).tolist()
        [-1.0, -0.414, 1.0, 2.414]
        """
        return self._convert(self.guide.eigenvalues())

    def dtn(self, points: ArrayLike) -> Array:
        """The exact DtN function f(λ) = −u′(0)/u(0).

        Parameters
        ----------
        points : number or array_like
            Values of λ, real or complex.

        Returns
        -------
        complex or ndarray
            Of the same shape.

        Raises
        ------
        InputError
            If f is your own function, read from a file, and was not sampled there.

        Examples
        --------
        >>> problem = rkfd.load_config({"N": 4, "h": 1, "k_inf": 1, "scheme": "continuous"})
        >>> problem.dtn([-4, 9]).tolist()
        [2j, (3+0j)]
        """
        array = np.asarray(points) + 0.0
        values = self.guide.exterior.dtn(self._convert(array.ravel()))
        return self._convert(values).reshape(array.shape)[()]

    def apply_dtn(self, vector: ArrayLike) -> Array:
        """The exact f(A)·vector, by fast transforms where the operator has them.

        Parameters
        ----------
        vector : array_like, shape (N,)

        Returns
        -------
        ndarray, shape (N,)

        Raises
        ------
        InputError
            If the vector has another shape, or the eigenvectors are not known.

        Examples
        --------
        >>> problem = rkfd.load_config({"N": 4, "h": 1, "k_inf": 1, "scheme": "continuous"})
        >>> np.allclose(problem.apply_dtn(np.ones(4)), 1j)
        True
        """
        guide = self.guide
        field = self._convert(checked_field(vector, guide.size))
        return self._convert(guide.apply(guide.exterior.dtn, field))

    def _convert(self, value: Conjugable) -> Conjugable:
        """Convert a value from this problem's time convention to exp(+iwt), or back."""
        return in_convention(value, self.time_convention)


def checked_field(vector: ArrayLike, size: int) -> Array:
    """Return `vector` as a complex array of shape (size,), or raise `InputError`."""
    array = np.asarray(vector)
    if array.shape != (size,) or array.dtype.kind not in "iufc" or not np.all(np.isfinite(array)):
        raise InputError(
            f"the vector must hold {size} finite numbers, one for each point across the guide; "
            f"it has the shape {array.shape}. Flatten a 2-D field with .ravel()."
        )
    return array.astype(complex)
