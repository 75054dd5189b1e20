"""The second-difference Laplacian across the guide, and its fast transforms."""

from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from math import prod

import numpy as np

from rkfd.arrays import EPS, Array, Sparse
from rkfd.transverse.modes import Modes, general_modes, kronecker_sum
from rkfd.transverse.spectrum import Spectrum, known_spectrum, spectrum_of

WALLS = ("neumann", "dirichlet", "absorbing")


@dataclass(frozen=True)
class Axis:
    points: int
    step: float
    ends: tuple[str, str]  # each one of WALLS, or both "periodic"

    def matrix(self, k_inf: complex) -> Sparse:
        from scipy.sparse import coo_array

        corner = {"neumann": -1, "absorbing": -1 + 1j * k_inf * self.step}
        nodes = np.arange(self.points)
        left = nodes if self.ends[0] == "periodic" else nodes[:-1]
        right = (left + 1) % self.points
        rows = np.concatenate([nodes, left, right, nodes[[0, -1]]])
        columns = np.concatenate([nodes, right, left, nodes[[0, -1]]])
        walls = [corner.get(end, 0) for end in self.ends]
        entries = np.concatenate([np.full(self.points, 2.0), -np.ones(2 * len(left)), walls])
        return coo_array((entries / self.step**2, (rows, columns))).tocsr()

    def modes(self, k_inf: complex) -> Modes:
        if "absorbing" in self.ends:
            return general_modes(self.matrix(k_inf).toarray())
        n, j = self.points, np.arange(self.points)
        if self.ends[0] == "periodic":
            angles, transforms = np.minimum(j, n - j) / n, ("fft", "ifft")
        elif self.ends == ("neumann", "neumann"):
            angles, transforms = j / (2 * n), ("dct", "idct")
        elif self.ends == ("dirichlet", "dirichlet"):
            angles, transforms = (j + 1) / (2 * n + 2), ("dst", "dst")
        else:
            flip = slice(None, None, 1 if self.ends[0] == "dirichlet" else -1)
            return Modes(
                self._eigenvalues((2 * j + 1) / (4 * n + 2)),
                lambda field: _analyse_mixed(field[flip]),
                lambda amplitudes: _synthesise_mixed(amplitudes)[flip],
            )
        analyse, synthesise = (partial(_fast, name) for name in transforms)
        return Modes(self._eigenvalues(angles), analyse, synthesise)

    def _eigenvalues(self, angles: Array) -> Array:
        return (2 / self.step * np.sin(np.pi * angles)) ** 2


def _fast(name: str, array: Array) -> Array:
    from scipy import fft

    options = {"type": 1} if name == "dst" else {}
    return getattr(fft, name)(array, axis=0, norm="ortho", **options)


def _analyse_mixed(field: Array) -> Array:
    # Mirrored in its Neumann end, the field lives in the even modes of a Dirichlet guide.
    return _fast("dst", np.concatenate([field, field[::-1]]))[::2] / np.sqrt(2)


def _synthesise_mixed(amplitudes: Array) -> Array:
    mirrored = np.zeros((2 * len(amplitudes), *amplitudes.shape[1:]), amplitudes.dtype)
    mirrored[::2] = amplitudes
    return _fast("dst", mirrored)[: len(amplitudes)] * np.sqrt(2)


@dataclass(frozen=True, eq=False)
class Laplacian:
    """One axis, or the Kronecker sum of two; the second axis runs fastest in a vector."""

    axes: tuple[Axis, ...]
    k_inf: complex = 0.0  # sets the absorbing walls

    @property
    def size(self) -> int:
        return prod(axis.points for axis in self.axes)

    @cached_property
    def _axis_modes(self) -> dict[Axis, Modes]:
        return {axis: axis.modes(self.k_inf) for axis in set(self.axes)}

    @property
    def modes(self) -> Modes:
        return reduce(kronecker_sum, [self._axis_modes[axis] for axis in self.axes])

    def matrices(self) -> tuple[Sparse, None]:
        from scipy.sparse import csr_array, kronsum

        blocks = [axis.matrix(self.k_inf) for axis in self.axes[::-1]]
        return csr_array(reduce(kronsum, blocks)), None

    def spectrum(self, shift: complex, smooth_from: float) -> Spectrum:
        absorbing = any("absorbing" in axis.ends for axis in self.axes)
        route = (
            "complex eigenvalues computed for each axis; the errors hold on each, rounding included"
            if absorbing
            else "eigenvalues in closed form; the errors are measured on every one"
        )
        if len(self.axes) == 2 and self.axes[0] == self.axes[1] and not absorbing:
            spectrum = _square_spectrum(self._axis_modes[self.axes[0]].eigenvalues, shift, route)
        else:
            spectrum = spectrum_of(self.modes, shift, route)
        return replace(spectrum, rounding=2 * EPS * abs(shift))


def _square_spectrum(axis: Array, shift: complex, route: str) -> Spectrum:
    """Modes (i, j) and (j, i) share an eigenvalue, so that only half need sorting."""
    half = known_spectrum(np.add.outer(axis, axis)[np.tri(len(axis), dtype=bool)], shift, route)
    counts = 2 * half.multiplicities
    np.subtract.at(counts, np.searchsorted(half.eigenvalues.real, 2 * axis - shift.real), 1)
    return replace(half, multiplicities=counts)
