"""Raw binary arrays, whose shape and type the user states."""

import math
from pathlib import Path

import numpy as np

from rkfd import limits
from rkfd.arrays import Array
from rkfd.exceptions import InputError
from rkfd.formats.text import check_readable, unreadable


def read(path: Path, shape: tuple[int, ...], dtype: np.dtype[np.generic]) -> Array:
    check_readable(path, limits.MATRIX_BYTES)
    size, count = path.stat().st_size, math.prod(shape)
    if size != count * dtype.itemsize:
        remedy = "Check `shape`, and that the file has no header."
        if size in (2 * count, 4 * count, 8 * count):
            fitting = {2: "int16", 4: "float32", 8: "float64"}[size // count]
            remedy = f"It would fit `dtype: {fitting}`."
        raise InputError(
            f"{path}: the file has {size:,} bytes, but the shape {list(shape)} of {dtype.name} "
            f"needs {count * dtype.itemsize:,}. {remedy}"
        )
    try:
        return np.fromfile(path, dtype).reshape(shape)
    except OSError as error:
        raise unreadable(path, error) from None
