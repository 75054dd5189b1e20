"""Checks that a model's values are plausible, which catch a file that has been misread."""

import math

import numpy as np

from rkfd.arrays import Array
from rkfd.config.node import Node
from rkfd.media.model import NodeValues

SANE = (1e-20, 1e20)  # bytes in the wrong order give numbers far outside
WIDEST_RANGE = 200  # the largest plausible ratio of two velocities. Air to the mantle is 40
SWAPPED = 2.0  # a model that is this many times rougher along x than along z seems transposed
SCRAMBLED = 4.0  # a shape is suspect if its reverse makes the model this many times smoother
THOMSEN = ("epsilon", "delta")


def check_values(
    node: Node, values: NodeValues, role: str, name: str, swappable: bool, may_vanish: bool = False
) -> None:
    """Refuse, at `node`, values that the material `role` cannot have, such as NaN or a negative
    speed.

    `name` is what the message calls them. With `swappable` they are raw bytes, and the message says
    if the other byte order would be valid. With `may_vanish`, zeros are allowed.
    """
    array, is_complex = values.array, values.array.dtype.kind == "c"
    if is_complex and role in ("density", "q", "shear_q"):
        node.fail(f"{name} is complex. In a box, the {role} is real.")
    limit = math.inf if role.endswith("q") else SANE[1]  # an infinite q means no loss
    if not is_complex and values.extremes[0] > SANE[0] and values.extremes[1] <= limit:
        return

    may_vanish |= role.startswith(("shear", "permittivity", "conductivity"))

    def faults(array: Array) -> Array:
        # An index may be purely imaginary, a permittivity negative, and a fluid has no shear.
        sizes = array.real if role.endswith("velocity") else np.abs(array)
        usable = (sizes > SANE[0]) | ((array == 0) & may_vanish) | (role in THOMSEN)
        signed = (array.real > -0.5 if role in THOMSEN else array.real >= 0) | (
            role == "permittivity"
        )
        return ~(usable & signed & (np.abs(array) <= limit))

    with np.errstate(invalid="ignore", over="ignore"):
        bad = faults(array)
        if not bad.any():
            return
        if swappable and not faults(array.byteswap()).any():
            node.fail(
                f"{name} has the other byte order. Give `dtype: "
                f'"{array.dtype.newbyteorder().str}"`.'
            )
    first = np.unravel_index(np.argmax(bad), bad.shape)
    where = (
        f" at {int(bad.sum()):,} node(s), first at {list(map(int, first))}" if array.ndim else ""
    )
    if role == "permittivity":
        sign = ""
    elif role in THOMSEN:
        sign = "above −0.5 and "
    else:
        sign = "0 or more and " if may_vanish else "positive and "
    node.fail(
        f"{name} is {array[first]:g}{where}, and the {role} must be {sign}finite. Fill "
        "those nodes, or check `dtype` and `shape`."
    )


def mixed_units(values: NodeValues) -> dict[str, str]:
    """Return {settling key: message} if the velocities span an implausible range, or else {}."""
    lowest, highest = values.extremes
    lowest = lowest or float(np.min(values.array, where=values.array > 0, initial=highest)) or 1.0
    if highest <= WIDEST_RANGE * lowest:
        return {}
    return {
        "ignore: extremes": f"the velocities differ by a factor of {highest / lowest:.0f}, as "
        "fill values or a mix of km/s and m/s would"
    }


def scrambled(array: Array) -> dict[str, str]:
    """Return {settling key: message} if a raw array seems to have its shape reversed, or else
    {}."""
    if _roughness(array, 0) <= SCRAMBLED * _roughness(array.reshape(array.shape[::-1]), 0):
        return {}
    return {
        "ignore: scrambling": f"it is far smoother read with `shape: {list(array.shape[::-1])}`, "
        "and the shape must be the file's own, slowest axis first"
    }


def transposed(values: NodeValues, order: str) -> dict[str, str]:
    """Return {settling key: message} if the model's layers are vertical, or else {}.

    That suggests that x and z are swapped in `order`, the order in which its file was read.
    """
    if _roughness(values.array, -1) <= SWAPPED * _roughness(values.array, 0):
        return {}
    swapped = order.translate(str.maketrans("zx", "xz"))
    return {
        "axes": "it varies much more along x than with depth, as a transposed model does. If its "
        f"axes are swapped, give `axes: {swapped}`; if not, `axes: {order}`"
    }


def is_layered(values: NodeValues) -> bool:
    """Return whether the model varies much more with depth than along x, or not at all."""
    return _roughness(values.array, 0) >= SWAPPED * _roughness(values.array, -1)


def _roughness(array: Array, axis: int) -> float:
    """Return the mean change between neighbours along z (`axis` 0) or x (−1), in a middle slice."""
    plane = array[:, array.shape[1] // 2] if array.ndim == 3 else array
    changes = np.abs(np.diff(plane[:2000, :2000].real.astype(float), axis=axis))
    return float(changes.mean()) if changes.size else 0.0
