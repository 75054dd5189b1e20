"""Names for array types. Most arrays here may be real or complex, so dtypes are left open."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Sparse: TypeAlias = Any  # a scipy.sparse array; SciPy ships no type stubs

EPS = 2.0**-52
