"""HDF5 datasets, and MATLAB -v7.3, which is HDF5 with its axes reversed."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from rkfd.arrays import Array, Sparse
from rkfd.formats.request import Request, check_matrix_size, checked_indices


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    """Through a stream of our own: HDF5's locks clash with any other handle in this process."""
    import h5py

    with path.open("rb") as stream, h5py.File(stream, "r") as file:
        yield file


def read(path: Path, request: Request) -> Sparse | Array:
    with opened(path) as file:
        matlab, found = file.userblock_size > 0, dict(_arrays(file, ""))
        if request.variable:  # a struct's field may be written with a dot
            wanted = request.variable.strip("/")
            wanted = wanted if wanted in found else wanted.replace(".", "/")
            request = Request(wanted if wanted in found else request.variable, request.is_model)
        arrays = [name for name, item in found.items() if getattr(item, "size", 2) > 1]
        item = found[request.pick(list(found), arrays)]
        if "MATLAB_sparse" in item.attrs:
            return _sparse(item)
        request.check_dense(item.shape, item.dtype.itemsize)
        values = _numbers(item)
        return values.T if matlab or "MATLAB_class" in item.attrs else values


def _arrays(group: Any, prefix: str, depth: int = 0) -> Iterator[tuple[str, Any]]:
    for name in group:
        # Links may lead out of the file, or round in a circle.
        if (
            type(group.get(name, getlink=True)).__name__ != "HardLink"
            or name[0] == "#"
            or depth > 8
        ):
            continue
        item = group[name]
        if hasattr(item, "dtype"):
            numeric = item.dtype.kind in "iufc" or item.dtype.names == ("real", "imag")
            if numeric and item.attrs.get("MATLAB_class") not in (b"char", "char"):
                yield prefix + name, item
        elif "MATLAB_sparse" in item.attrs:
            yield prefix + name, item
        else:
            yield from _arrays(item, f"{prefix}{name}/", depth + 1)


def _numbers(dataset: Any) -> Array:
    values = np.asarray(dataset[()])
    return values["real"] + 1j * values["imag"] if values.dtype.names else values


def _sparse(group: Any) -> Sparse:
    from scipy.sparse import csc_array

    shape = int(group.attrs["MATLAB_sparse"]), group["jc"].size - 1
    if "data" not in group:
        check_matrix_size(max(shape), 0)
        return csc_array(shape)
    check_matrix_size(max(shape), max(group["data"].size, group["ir"].size))
    rows, starts = (group[name][()].ravel().astype(np.int64) for name in ("ir", "jc"))
    return checked_indices(csc_array((_numbers(group["data"]).ravel(), rows, starts), shape))
