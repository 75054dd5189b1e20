"""The names of a box's sides, and the two time conventions. All work is done under exp(+iwt)."""

from typing import Any, TypeVar

# The names of the sides at the first and the last node of each axis.
SIDES = {"z": ("top", "bottom"), "y": ("front", "back"), "x": ("left", "right")}
SIDE_NAMES = tuple(name for pair in SIDES.values() for name in pair)
# The names of the sides of a 1-D, 2-D or 3-D model, by the number of sides.
SIDES_BY_COUNT = {2: SIDES["x"], 4: SIDES["z"] + SIDES["x"], 6: SIDE_NAMES}
CONVENTIONS = ("exp(+iwt)", "exp(-iwt)")

SIGN_OF_LOSS = "loss has Im k < 0 under exp(+iwt), and Im k > 0 under exp(-iwt)"
Conjugable = TypeVar("Conjugable", bound=Any)


def in_convention(value: Conjugable, convention: str) -> Conjugable:
    """Convert a number or an array between exp(+iwt) and the time convention `convention`.

    The value is conjugated if `convention` is exp(-iwt), so the same call converts in either
    direction. None is returned unchanged.
    """
    return value if value is None or convention == CONVENTIONS[0] else value.conjugate()
