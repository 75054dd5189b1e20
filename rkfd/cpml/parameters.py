"""The optimiser's parameters. They are logarithms, so that the PML always stays passive."""

import numpy as np

from rkfd.arrays import Array
from rkfd.cpml.profile import LayerProfile, Layout

# These are the bounds on the logarithms of σ, α and κ − 1. The lower bound on α keeps a PML passive
# when its a and b are rounded to 32 bits.
LOWEST = np.log([1e-9, 2e-6, 1e-7])
HIGHEST = np.log([30.0, 3.0, 300.0])


def logarithms(profile: LayerProfile) -> Array:
    """Return log σ, log α and log(κ − 1), clipped to their bounds, with shape (3, positions)."""
    values = np.maximum([profile.sigma, profile.alpha, profile.kappa - 1], 1e-300)
    return np.clip(np.log(values), LOWEST[:, None], HIGHEST[:, None])


class Parameters:
    """A parameter vector of log σ and log α at each position, and log(κ − 1) if there is a κ."""

    def __init__(self, layout: Layout, n: int) -> None:
        self._layout, self._n, self._positions = layout, n, layout.positions(n)
        self.rows = 2 + layout.has_kappa  # how many of the three logarithms need derivatives

    def nearest(self, logarithms: Array) -> Array:
        """Return the parameter vector closest to `logarithms`, of shape (3, positions)."""
        return logarithms[: self.rows].ravel()

    @property
    def bounds(self) -> tuple[Array, Array]:
        """The lower and the upper bound of each parameter."""
        lowest, highest = (
            np.repeat(x[: self.rows], len(self._positions)) for x in (LOWEST, HIGHEST)
        )
        return lowest, highest

    def profile(self, numbers: Array) -> LayerProfile:
        """Return the PML that a parameter vector describes."""
        sigma, alpha, *excess = np.exp(numbers.reshape(self.rows, -1))
        return self._layout.profile(self._n, 1 + sum(excess, 0 * sigma), sigma, alpha)

    def pulled_back(self, slopes: Array) -> Array:
        """Convert a Jacobian with respect to the logarithms into one for the parameters."""
        return slopes


class TiedParameters(Parameters):
    """Meep's parameters: log σ at each position, and one log K with κ = 1 + K·σ·depth.

    The depth is a fraction of the PML's whole width, and α is zero.
    """

    @property
    def _depths(self) -> Array:
        return (self._layout.plain + self._positions) / (self._layout.plain + self._n)

    def nearest(self, logarithms: Array) -> Array:
        ratio = logarithms[2] - logarithms[0] - np.log(self._depths)
        numbers = np.append(logarithms[0], [np.median(ratio)] * self._layout.has_kappa)
        return np.clip(numbers, *self.bounds)

    @property
    def bounds(self) -> tuple[Array, Array]:
        counts = len(self._positions), 0, int(self._layout.has_kappa)
        return np.repeat(LOWEST, counts), np.repeat(HIGHEST, counts)

    def profile(self, numbers: Array) -> LayerProfile:
        sigma, ratio = np.split(np.exp(numbers), [len(self._positions)])
        kappa = 1 + ratio.sum() * sigma * self._depths
        return self._layout.profile(self._n, kappa, sigma, 0 * sigma)

    def pulled_back(self, slopes: Array) -> Array:
        sigma, _, *kappa = np.split(slopes, self.rows, axis=1)
        return np.column_stack([sum(kappa, sigma), *(part.sum(axis=1) for part in kappa)])


def parameters_for(layout: Layout, n: int) -> Parameters:
    """Return the parametrisation of an n-cell PML that this layout's solver allows."""
    return (TiedParameters if layout.scheme.is_trapezium else Parameters)(layout, n)
