"""HDF5 datasets, and MATLAB -v7.3, which is HDF5 with its axes reversed."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from rkfd.arrays import Array, Sparse
from rkfd.exceptions import InputError
from rkfd.formats.request import Request, check_matrix_size, checked_indices

FILTERS = {307: "bzip2", 32001: "blosc", 32004: "lz4", 32013: "zfp", 32015: "zstd"}  # as registered


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    """Through a stream of our own: HDF5's locks clash with any other handle in this process."""
    import h5py

    with path.open("rb") as stream, h5py.File(stream, "r") as file:
        yield file


def recognises(path: Path) -> bool:
    """The signature may follow a user block, of 512 bytes or any double of that."""
    with path.open("rb") as stream:
        for place in (0, *(512 * 2**n for n in range(16))):
            stream.seek(place)
            if stream.read(8) == b"\x89HDF\r\n\x1a\n":
                return True
    return False


def read(path: Path, request: Request) -> Sparse | Array:
    with opened(path) as file:
        return values_of(path, chosen(file, request), request)


def chosen(file: Any, request: Request) -> Any:
    found = dict(_arrays(file, ""))
    if request.variable:  # a struct's field may be written with a dot
        wanted = request.variable.strip("/")
        wanted = wanted if wanted in found else wanted.replace(".", "/")
        request = Request(wanted if wanted in found else request.variable, request.is_model)
    arrays = [name for name, item in found.items() if (getattr(item, "size", 2) or 0) > 1]
    helpers = ancillary(item.attrs for item in found.values())
    arrays = [name for name in arrays if name.rpartition("/")[2] not in helpers] or arrays
    arrays = [name for name in arrays if not getattr(found[name], "is_scale", False)] or arrays
    grids = [name for name in arrays if getattr(found[name], "ndim", 2) > 1]
    return found[request.pick(list(found), grids if request.is_model and grids else arrays)]


def text_of(attributes: Mapping[str, Any], key: str) -> str:
    value = (np.ravel(attributes.get(key, ""))[:1].tolist() or [""])[0]
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()


def ancillary(variables: Iterable[Mapping[str, Any]]) -> set[str]:
    """The names that these attributes give to cell bounds and coordinates (CF 5 and 7)."""
    keys = "bounds", "climatology", "coordinates"
    return {name for x in variables for key in keys for name in text_of(x, key).split()}


def is_matlab(path: Path, item: Any) -> bool:
    with path.open("rb") as stream:
        return stream.read(6) == b"MATLAB" or any(key.startswith("MATLAB_") for key in item.attrs)


def values_of(path: Path, item: Any, request: Request) -> Sparse | Array:
    if "MATLAB_sparse" in item.attrs:
        return _sparse(item)
    request.check_dense(item.shape, item.dtype.itemsize)
    return _numbers(item).T if is_matlab(path, item) else _numbers(item)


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
    if dataset.is_virtual or dataset.external:
        raise InputError(
            "holds a virtual or external dataset, whose values lie in other files. Name the file "
            "that holds them, or save the array whole."
        )
    try:
        values = np.asarray(dataset[()])
    except OSError:
        _check_filters(dataset)
        raise
    return values["real"] + 1j * values["imag"] if values.dtype.names else values


def _check_filters(dataset: Any) -> None:
    from h5py import h5z

    options = dataset.id.get_create_plist()
    for code, *_ in map(options.get_filter, range(options.get_nfilters())):
        if not h5z.filter_avail(code):
            raise InputError(
                f"is compressed with {FILTERS.get(code, f'the filter {code}')}, which h5py lacks. "
                "Save it with zlib, as `nccopy -F none -d 4` or `h5repack -f GZIP=4` does."
            ) from None


def _sparse(group: Any) -> Sparse:
    from scipy.sparse import csc_array

    shape = int(group.attrs["MATLAB_sparse"]), group["jc"].size - 1
    if "data" not in group:
        check_matrix_size(max(shape), 0)
        return csc_array(shape)
    check_matrix_size(max(shape), max(group["data"].size, group["ir"].size))
    rows, starts = (group[name][()].ravel().astype(np.int64) for name in ("ir", "jc"))
    return checked_indices(csc_array((_numbers(group["data"]).ravel(), rows, starts), shape))
