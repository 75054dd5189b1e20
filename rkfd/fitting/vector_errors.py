"""The errors of a grid on boundary fields, which exceed those on modes that are not orthogonal."""

from functools import cached_property

import numpy as np

from rkfd.arrays import Array
from rkfd.fitting.guide import Waveguide
from rkfd.fitting.metrics import error_floor
from rkfd.rational.continued_fraction import ContinuedFraction

FRESH_VECTORS = 3
MANY_MODES = 100_000  # from this size, one vector stands for the three
MOST_STEPS = 20
LANCZOS_TOLERANCE = 3e-3  # the relative change at which Lanczos's iteration ends


class VectorErrors:
    """Measures grids on vectors, for a guide whose eigenvectors are known."""

    def __init__(self, guide: Waveguide) -> None:
        self.guide = guide

    def on(self, fraction: ContinuedFraction, vectors: Array) -> float:
        """Return the largest ‖f(A)v − r(A)v‖₂/‖f(A)v‖₂ over the columns v of an N × m array.

        f is the guide's exact DtN function, and r is that of the grid `fraction`.
        """
        modes = self.guide.modes()
        amplitudes = modes.analyse(vectors).T
        difference = fraction.evaluate(self._points) - self._exact
        error, size = (
            np.linalg.norm(modes.synthesise((factors * amplitudes).T), axis=0)
            for factors in (difference, self._exact)
        )
        return float(np.max(error / np.maximum(size, 1e-300)))

    def fresh(self, fraction: ContinuedFraction) -> float:
        """Return the largest relative error on a few random vectors, which no fit has seen."""
        return self.on(fraction, self._random)

    def worst(self, fraction: ContinuedFraction) -> float:
        """Return the largest relative error on any vector: ‖(r(A) − f(A))·f(A)⁻¹‖₂.

        A value of f under the guard of `worst_mode` counts as the guard. The norm is found by
        Lanczos's iteration on EᴴE, for that matrix E.
        """
        modes = self.guide.modes()
        analyse_adjoint, synthesise_adjoint = modes.adjoint_transforms
        floor = error_floor(self.guide.spectrum, self.guide.exterior)
        divisors = floor.scales(self._points, self._exact) * np.exp(1j * np.angle(self._exact))
        relative = (fraction.evaluate(self._points) - self._exact) / divisors
        if not np.all(np.isfinite(relative)):
            return np.inf
        basis, images = np.zeros((2, min(MOST_STEPS, self.guide.size), self.guide.size), complex)
        vector, norm = self._random[:, 0] + 0j, 0.0
        for step in range(len(basis)):
            for _ in range(2):
                vector -= (basis[:step] @ vector.conj()).conj() @ basis[:step]
            basis[step] = vector / (np.linalg.norm(vector) or 1)
            images[step] = modes.synthesise(relative * modes.analyse(basis[step]))
            gram = images[: step + 1].conj() @ images[: step + 1].T
            previous, norm = norm, float(np.sqrt(np.linalg.eigvalsh(gram)[-1]))
            if norm <= (1 + LANCZOS_TOLERANCE) * previous:
                break
            vector = synthesise_adjoint(relative.conj() * analyse_adjoint(images[step] / norm))
        return norm

    @cached_property
    def _points(self) -> Array:
        return self.guide.eigenvalues()

    @cached_property
    def _exact(self) -> Array:
        return self.guide.exterior.dtn(self._points)

    @cached_property
    def _random(self) -> Array:
        """Reproducible random boundary fields, as the columns of an array."""
        count = FRESH_VECTORS if self.guide.size < MANY_MODES else 1
        return np.random.default_rng(1729).standard_normal((self.guide.size, count))
