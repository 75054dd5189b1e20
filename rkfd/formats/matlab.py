"""MATLAB's binary files up to -v7. A field of a struct is named as in `Problem.A`."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from rkfd.arrays import Array, Sparse
from rkfd.formats.request import Request, check_matrix_size, checked_indices


def read(path: Path, request: Request) -> Sparse | Array:
    """Read the variable, or the field of a struct, that the request picks from a MAT-file."""
    from scipy.io import loadmat, whosmat

    contents = {name: (shape, kind) for name, shape, kind in whosmat(path)}
    arrays = [
        name
        for name, (shape, kind) in contents.items()
        if math.prod(shape) > 1 and kind not in ("char", "struct", "cell")
    ]
    plain = [name for name, (_, kind) in contents.items() if kind != "struct"]
    if request.variable in plain or (request.variable is None and arrays):
        name = request.pick(plain, arrays)
        shape, kind = contents[name]
        if kind == "sparse":
            check_matrix_size(min(shape), 0)
        else:
            request.check_dense(shape)
        return checked_indices(loadmat(path, variable_names=[name])[name])
    structs = [name for name in contents if name not in plain]
    loaded = loadmat(path, variable_names=structs) if structs else {}
    fields = dict(field for name in structs for field in _fields(name, loaded[name]))
    arrays = [name for name, value in fields.items() if math.prod(value.shape) > 1]
    name = request.pick([*plain, *fields], arrays)
    return checked_indices(
        fields[name] if name in fields else loadmat(path, variable_names=[name])[name]
    )


def _fields(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """Yield (dotted name, array) for each numeric field of a struct, including nested ones."""
    if value.dtype.names and value.size == 1:
        for key in value.dtype.names:
            yield from _fields(f"{name}.{key}", value[key].item())
    elif value.dtype.kind in "iufc":
        yield name, value
