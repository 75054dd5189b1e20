"""Tell growth in the absorbing layer from an instability of the model itself."""

import math

import numpy as np

from rkfd.adapters.replay import Recordings
from rkfd.adapters.run import Finding
from rkfd.adapters.signals import envelope
from rkfd.arrays import Array

# No reflection exceeds this multiple of the reference's largest amplitude.
LARGEST_REFLECTION = 3.0
# A record counts as growing if its last half gains this factor.
GROWN = 10.0


def growth_finding(recorded: Recordings, reference: Recordings) -> Finding | None:
    """Return why a run's field grows, or None if it does not.

    An instability of the model is the same wherever the boundary is. One of the layer comes later,
    or not at all, in the reference.
    """
    for name, recording in recorded.items():
        if recording.times is None:
            continue
        own, far = envelope(recording.values), envelope(reference[name].values)
        outgrows = own[-1] > LARGEST_REFLECTION * far.max() and own[-1] > own[-2]
        if not (np.isinf(own[-1]) or outgrows or _grows_steadily(own)):
            continue
        if _grow_alike(recording.values, reference[name].values):
            return Finding(
                "unstable-model",
                "The field grows in the same way when the boundary is moved away, so the model "
                "itself is unstable, and not its absorbing layer.",
                "Halve the time step, and look for materials with gain or extreme contrasts.",
            )
        return Finding(
            "growth-in-layer",
            "The field grows in the absorbing layer: it grows later, or not at all, when the "
            "boundary is moved away. A PML amplifies waves whose phase runs backwards, as in "
            "plates, soft surface layers, metals and anisotropic media.",
            "End the run earlier, or use a layer that only damps: `mpml_fraction=0.1` in Deepwave, "
            "or `mp.Absorber` in Meep.",
        )
    return None


def _grows_steadily(sizes: Array) -> bool:
    """Return whether the last half of an envelope is exponential, unlike a late arrival."""
    late = sizes[len(sizes) // 2 - 1 :]
    if not np.all(late > 0):
        return False
    rates = np.diff(np.log(late))
    return bool(rates.sum() > math.log(GROWN) and rates.min() > rates.max() / 1.5)


def _grow_alike(own: Array, far: Array) -> bool:
    """Return whether two records, of shape (channels, samples), grow at the same time.

    They do if both reach half the largest finite amplitude of `own` at times within 5 %.
    """
    own_sizes, far_sizes = (
        np.nan_to_num(np.abs(x), nan=np.inf, posinf=np.inf).max(axis=0) for x in (own, far)
    )
    level = own_sizes[np.isfinite(own_sizes)].max(initial=0) / 2
    if not np.any(far_sizes > level):
        return False
    own_time, far_time = np.argmax(own_sizes > level), np.argmax(far_sizes > level)
    return bool(abs(far_time - own_time) <= 0.05 * own_time)
