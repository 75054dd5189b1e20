"""Whether the samples of a SEG-Y file are IBM or IEEE floats, which headers often state wrongly."""

import numpy as np

from rkfd.arrays import Array
from rkfd.exceptions import InputError
from rkfd.formats.raw import roughness

FRACTION, FIRST_DIGIT = 0xFFFFFF, 0xF00000  # the bits of an IBM float
POSSIBLE = (0.05, 30_000)  # no speed or density lies outside, in any unit from km/s to ft/s
USUAL_PEAKS = (1.2, 9)  # the usual range of a model's largest speed in km/s, or density in g/cm³
SMOOTHER = 2  # a wavelet is suspect if the other float format makes it this many times smoother


def ibm_values(words: Array) -> Array:
    """Decode 32-bit words as IBM floats, whether or not they are normalised."""
    exponents = 4 * ((words >> 24).astype(int) % 128 - 64)
    return np.where(words >> 31, -1, 1) * np.ldexp((words & FRACTION) / 2**24, exponents)


def is_mislabelled(words: Array, says_ibm: bool, role: str) -> bool:
    """Return whether samples are certainly IEEE floats where the header says IBM, or the reverse.

    `words` is traces × samples, as 32-bit integers. `role` is what they hold, such as "velocity" or
    "wavelet". This raises `InputError` if both are possible, but the header's is the less
    plausible.
    """
    with np.errstate(all="ignore"):
        ieee = words.view(np.float32).astype(float)
        stated, other = (ibm_values(words), ieee) if says_ibm else (ieee, ibm_values(words))
        is_unnormalised = bool(np.any(((words & FIRST_DIGIT) == 0) & (words << 1 != 0)))
        if not words.any() or (is_unnormalised and not says_ibm):
            return False
        if role == "wavelet":
            is_doubtful = roughness(stated) > SMOOTHER * roughness(other)
        elif role in ("velocity", "shear_velocity", "density"):
            if _plausibility(stated) == 0 < _plausibility(other):
                return True
            is_doubtful = _plausibility(other) > _plausibility(stated)
        else:
            is_doubtful = is_unnormalised and _plausibility(other) > 0
    if is_doubtful:
        names = ("IBM", "IEEE") if says_ibm else ("IEEE", "IBM")
        raise InputError(
            f"its header says {names[0]} floats, which reach {np.abs(stated).max():.6g}, but the "
            f"samples look like {names[1]} floats, which reach {np.abs(other).max():.6g}. State "
            "which they are, with `dtype: ibm` or `dtype: ieee`."
        )
    return False


def _plausibility(values: Array) -> int:
    """Rate speeds or densities: 0 if they are impossible, 2 if they are usual, and otherwise 1."""
    values = values[values != 0]
    if not len(values) or not np.all((values > POSSIBLE[0]) & (values < POSSIBLE[1])):
        return 0
    return 1 + any(USUAL_PEAKS[0] <= values.max() / unit <= USUAL_PEAKS[1] for unit in (1, 1000))
