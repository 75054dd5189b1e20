"""Whether the material goes on unchanged through layers that lie inside the user's domain."""

from collections.abc import Mapping

import numpy as np

from rkfd.arrays import Array

CHANGES = 0.02  # of a layer's cells, whose speed differs by this share from that at its entrance


def changes_through(layers: Mapping[str, Array]) -> list[str]:
    """A warning, if any. Each array has the logarithms of the speeds, from the outside inwards."""
    found = [name for name, x in layers.items() if np.mean(np.abs(x - x[-1]) > CHANGES) > CHANGES]
    return [
        f"the material changes through the PML at {', '.join(found)}. No layer is then right, and "
        "the error may be far above the predicted one. End the change before the PML."
    ] * bool(found)
