"""The second-difference Laplacian across the guide, and its fast transforms."""

from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from math import prod
from typing import Any

import numpy as np

from rkfd.arrays import EPS, Array, Sparse
from rkfd.transverse.modes import Modes, general_modes, kronecker_sum
from rkfd.transverse.spectrum import Spectrum, known_spectrum, spectrum_of

WALLS = ("neumann", "dirichlet", "absorbing")
_TRANSFORMS = {"periodic": ("fft", "ifft"), "neumann": ("dct", "idct"), "dirichlet": ("dst", "dst")}


@dataclass(frozen=True)
class Axis:
    """One direction across a guide: `points` nodes that are `step` apart, and its two ends."""

    points: int
    step: float
    ends: tuple[str, str]  # each one of WALLS, or both "periodic"
    phase: float = 0.0  # Bloch's, for periodic ends: u gains exp(i·phase) across the guide

    def matrix(self, k_inf: complex) -> Sparse:
        """Return the sparse three-point matrix of −d²/dy². `k_inf` sets any absorbing ends."""
        from scipy.sparse import coo_array

        corner = {"neumann": -1, "absorbing": -1 + 1j * k_inf * self.step}
        nodes = np.arange(self.points)
        left = nodes if self.ends[0] == "periodic" else nodes[:-1]
        right = (left + 1) % self.points
        rows = np.concatenate([nodes, left, right, nodes[[0, -1]]])
        columns = np.concatenate([nodes, right, left, nodes[[0, -1]]])
        walls = [corner.get(end, 0) for end in self.ends]
        links = -np.exp(1j * self.phase * (right == 0)) if self.phase else -np.ones(len(left))
        entries = np.concatenate([np.full(self.points, 2.0), links, links.conj(), walls])
        return coo_array((entries / self.step**2, (rows, columns))).tocsr()

    def modes(self, k_inf: complex) -> Modes:
        """Return the eigenbasis of `matrix`, by fast transforms unless an end is absorbing."""
        if "absorbing" in self.ends:
            return general_modes(self.matrix(k_inf).toarray())
        eigenvalues = self.eigenvalues(np.float64)
        if self.phase:
            twist = np.exp(1j * self.phase * np.arange(self.points) / self.points)
            return Modes(eigenvalues, partial(_untwist, twist), partial(_twist, twist))
        if self.ends[0] != self.ends[1]:
            flip = slice(None, None, 1 if self.ends[0] == "dirichlet" else -1)
            return Modes(
                eigenvalues, partial(_analyse_mixed, flip), partial(_synthesise_mixed, flip)
            )
        analyse, synthesise = (partial(_fast_transform, name) for name in _TRANSFORMS[self.ends[0]])
        return Modes(eigenvalues, analyse, synthesise)

    def eigenvalues(self, precision: type[np.floating[Any]]) -> Array:
        """Return the eigenvalues in closed form, in the order of the fast transform's modes.

        `precision` is the floating type to compute in. Neither end may be absorbing.
        """
        n, j = self.points, np.arange(self.points, dtype=precision)
        pi = 4 * np.arctan(precision(1))
        if self.ends[0] == "periodic":
            angles = np.abs(np.where(2 * j > n, j - n, j) + self.phase / (2 * pi)) / n
        elif self.ends[0] != self.ends[1]:
            angles = (2 * j + 1) / (4 * n + 2)
        else:
            angles = j / (2 * n) if self.ends[0] == "neumann" else (j + 1) / (2 * n + 2)
        return (2 / precision(self.step) * np.sin(pi * angles)) ** 2


def _untwist(twist: Array, field: Array) -> Array:
    """Return a Bloch-periodic field's mode amplitudes: the FFT of field/twist along axis 0.

    `twist` is the Bloch phase factor at each node.
    """
    return _fast_transform("fft", (field.T / twist).T)


def _twist(twist: Array, amplitudes: Array) -> Array:
    """Return the Bloch-periodic field with these amplitudes: twist times their inverse FFT.

    `twist` is the Bloch phase factor at each node, and the transform is along axis 0.
    """
    return (_fast_transform("ifft", amplitudes).T * twist).T


def _fast_transform(name: str, array: Array) -> Array:
    """Apply the orthonormal transform `name` of scipy.fft along axis 0. A DST is of type I."""
    from scipy import fft

    options = {"type": 1} if name == "dst" else {}
    return getattr(fft, name)(array, axis=0, norm="ortho", **options)


def _analyse_mixed(flip: slice, field: Array) -> Array:
    """Return a field's mode amplitudes along axis 0, for one Dirichlet and one Neumann end.

    `flip` orders the nodes so that the Neumann end is last.
    """
    # Mirrored in its Neumann end, the field lives in the even modes of a Dirichlet guide.
    return _fast_transform("dst", np.concatenate([field[flip], field[flip][::-1]]))[::2] / np.sqrt(
        2
    )


def _synthesise_mixed(flip: slice, amplitudes: Array) -> Array:
    """Return the field with these mode amplitudes, for one Dirichlet and one Neumann end.

    This inverts `_analyse_mixed` along axis 0. `flip` orders the nodes so that the Neumann end is
    last.
    """
    mirrored = np.zeros((2 * len(amplitudes), *amplitudes.shape[1:]), amplitudes.dtype)
    mirrored[::2] = amplitudes
    return _fast_transform("dst", mirrored)[: len(amplitudes)][flip] * np.sqrt(2)


@dataclass(frozen=True, eq=False)
class Laplacian:
    """Minus the discrete Laplacian on a cross-section of one or two axes.

    With two, it is their Kronecker sum, and the second axis runs fastest in a vector.
    """

    axes: tuple[Axis, ...]
    k_inf: complex = 0.0  # sets the absorbing walls

    @property
    def size(self) -> int:
        return prod(axis.points for axis in self.axes)

    @property
    def hermitian(self) -> bool:
        return not any("absorbing" in axis.ends for axis in self.axes)

    def extended_eigenvalues(self, lower: float, upper: float) -> Array:
        """Return the eigenvalues in [lower, upper), computed in long doubles."""
        first, second = self._extended_axes
        starts, ends = (np.searchsorted(second, bound - first) for bound in (lower, upper))
        rows = np.flatnonzero(ends > starts)
        return np.concatenate([first[:0], *(first[i] + second[starts[i] : ends[i]] for i in rows)])

    @cached_property
    def _extended_axes(self) -> tuple[Array, Array]:
        """The sorted long-double eigenvalues of the shorter axis, or [0], and of the longer."""
        axes = sorted((np.sort(axis.eigenvalues(np.longdouble)) for axis in self.axes), key=len)
        return axes[0] if len(axes) == 2 else np.zeros(1, np.longdouble), axes[-1]

    @cached_property
    def _axis_modes(self) -> dict[Axis, Modes]:
        return {axis: axis.modes(self.k_inf) for axis in set(self.axes)}

    @property
    def modes(self) -> Modes:
        return reduce(kronecker_sum, [self._axis_modes[axis] for axis in self.axes])

    def matrices(self) -> tuple[Sparse, None]:
        """Return T as a sparse matrix, and None for the mass matrix."""
        from scipy.sparse import csr_array, kronsum

        blocks = [axis.matrix(self.k_inf) for axis in self.axes[::-1]]
        return csr_array(reduce(kronsum, blocks)), None

    def spectrum(self, shift: complex, smooth_from: float) -> Spectrum:
        """Return the spectrum of T − shift·I. All of it is known, so `smooth_from` is unused."""
        absorbing = not self.hermitian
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
    """Return the spectrum of T − shift·I for two equal axes, from the eigenvalues of one `axis`.

    Modes (i, j) and (j, i) share an eigenvalue, so only half need sorting.
    """
    half = known_spectrum(np.add.outer(axis, axis)[np.tri(len(axis), dtype=bool)], shift, route)
    counts = 2 * half.multiplicities
    np.subtract.at(counts, np.searchsorted(half.eigenvalues.real, 2 * axis - shift.real), 1)
    return replace(half, multiplicities=counts)


def lowest_modes(laplacian: Laplacian, highest: float) -> Modes:
    """Return the low modes of a Hermitian Laplacian on two axes.

    On each axis it keeps the eigenvalues up to `highest`, and one more. They are a small part of
    the basis, so products with their matrices beat the fast transforms. The result's `analyse` and
    `synthesise` take one vector.
    """
    eigenvalues, bases = [], []
    for axis in laplacian.axes:
        modes = axis.modes(laplacian.k_inf)
        order = np.argsort(modes.eigenvalues)
        kept = order[: 1 + np.sum(modes.eigenvalues <= highest)]
        eigenvalues.append(modes.eigenvalues[kept])
        bases.append(modes.synthesise(1.0 * (np.arange(axis.points)[:, None] == kept)))
    first, second = bases

    def analyse(field: Array) -> Array:
        return (_product(first.conj().T, field.reshape(len(first), -1)) @ second.conj()).ravel()

    def synthesise(amplitudes: Array) -> Array:
        table = amplitudes.reshape(first.shape[1], -1)
        rows = 1 + np.max(np.flatnonzero(table.any(axis=1)), initial=0)  # the rest have faded
        return _product(first[:, :rows], table[:rows] @ second.T).ravel()

    return Modes(np.add.outer(*eigenvalues).ravel(), analyse, synthesise)


def _product(left: Array, right: Array) -> Array:
    """Return left @ right, in real arithmetic if only `right` is complex."""
    if np.iscomplexobj(left) or not np.iscomplexobj(right):
        return left @ right
    return (left @ np.ascontiguousarray(right).view(float)).view(complex)
