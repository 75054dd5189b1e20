"""Names for array types. Most arrays here may be real or complex, so dtypes are left open."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Sparse: TypeAlias = Any  # a scipy.sparse array; SciPy ships no type stubs

EPS = 2.0**-52


def real_if_possible(values: Array) -> Array:
    """Return `values` as contiguous real doubles if no imaginary part is nonzero, or else as is."""
    if np.iscomplexobj(values) and np.any(values.imag):
        return values
    return np.ascontiguousarray(values.real, dtype=float)
