"""How much the cells of a layer amplify a wave whose phase runs backwards.

Such a wave grows through a cell where Re(γS) < 0. If other cells damp it, the layer reflects little
and is still unstable, since the wave rings among the cells that amplify it.
"""

import numpy as np

from rkfd.arrays import Array

ALLOWED = 0.5  # of the logarithm of a round trip's gain: the cells' own echoes lose more
PENALTY = 0.02  # on each unit above that, as an error


def amplification(gamma: Array, inverse: Array) -> tuple[Array, Array]:
    """The logarithm of each wave's gain over those cells; and c, with its change Re Σ c·δ(1/S)."""
    steps = gamma[:, None] / inverse
    gains = np.log(np.abs((2 - steps) / (2 + steps)))
    return np.maximum(gains, 0).sum(axis=1), (gains > 0) * 4 * steps / (4 - steps**2) / inverse
