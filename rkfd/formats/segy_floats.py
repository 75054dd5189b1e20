"""Whether the samples of a SEG-Y file are IBM or IEEE floats, which headers often state wrongly."""

import numpy as np

from rkfd.arrays import Array
from rkfd.exceptions import InputError
from rkfd.formats.raw import roughness

FRACTION, FIRST_DIGIT = 0xFFFFFF, 0xF00000  # the bits of an IBM float
POSSIBLE = (0.05, 30_000)  # from km/s to ft/s, no speed or density lies outside
USUAL_PEAKS = (1.2, 9)  # of a model's speeds in km/s and densities in g/cm³, or 1000 times these
SMOOTHER = 2  # times: the wrong reading puts kinks or jumps into a wavelet


def ibm_values(words: Array) -> Array:
    """The values of 32-bit IBM floats, whether or not they are normalised."""
    exponents = 4 * ((words >> 24).astype(int) % 128 - 64)
    return np.where(words >> 31, -1, 1) * np.ldexp((words & FRACTION) / 2**24, exponents)


def is_mislabelled(words: Array, says_ibm: bool, role: str) -> bool:
    """Whether traces × samples of words can only be the kind of float that the header denies.

    Raises if they could be either, but make better sense as that other kind.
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
            if _sense(stated) == 0 < _sense(other):
                return True
            is_doubtful = _sense(other) > _sense(stated)
        else:
            is_doubtful = is_unnormalised and _sense(other) > 0
    if is_doubtful:
        names = ("IBM", "IEEE") if says_ibm else ("IEEE", "IBM")
        raise InputError(
            f"its header says {names[0]} floats, which reach {np.abs(stated).max():.6g}, but the "
            f"samples look like {names[1]} floats, which reach {np.abs(other).max():.6g}. State "
            "which they are, with `dtype: ibm` or `dtype: ieee`."
        )
    return False


def _sense(values: Array) -> int:
    """0 if no material has these speeds or densities, 2 if they are usual, and otherwise 1."""
    values = values[values != 0]
    if not len(values) or not np.all((values > POSSIBLE[0]) & (values < POSSIBLE[1])):
        return 0
    return 1 + any(USUAL_PEAKS[0] <= values.max() / unit <= USUAL_PEAKS[1] for unit in (1, 1000))
