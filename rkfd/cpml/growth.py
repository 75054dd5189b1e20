"""The amplification of backward waves, whose phase travels against their energy, in a PML.

Such a wave grows through a cell where Re(γS) < 0. If other cells damp it, the PML reflects little
but is still unstable, because the wave resonates among the cells that amplify it.
"""

import numpy as np

from rkfd.arrays import Array

# The logarithm of the round-trip gain may be this large without a penalty, because more than that
# is lost to the reflections at the cells.
ALLOWED = 0.5
# Each unit of logarithmic gain above ALLOWED counts as a residual of this size.
PENALTY = 0.02


def amplification(gamma: Array, inverse: Array) -> tuple[Array, Array]:
    """Return each wave's logarithmic gain over the cells that amplify it, and its derivative.

    `gamma` is γ per cell, of shape (waves,), and `inverse` is 1/S, of shape (waves, positions). The
    derivative c has the shape of `inverse`, and the gain changes by Re Σ c·δ(1/S).
    """
    steps = gamma[:, None] / inverse
    gains = np.log(np.abs((2 - steps) / (2 + steps)))
    return np.maximum(gains, 0).sum(axis=1), (gains > 0) * 4 * steps / (4 - steps**2) / inverse
