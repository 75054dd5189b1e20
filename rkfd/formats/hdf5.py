"""HDF5 datasets, and MATLAB -v7.3, which is HDF5 with its axes reversed."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rkfd.arrays import Array, Sparse
from rkfd.exceptions import InputError
from rkfd.formats import gprmax_files
from rkfd.formats.gridded import FileAxis, Gridded, ancillary, named_axis, text_of
from rkfd.formats.request import Request, check_matrix_size, checked_indices

FILTERS = {307: "bzip2", 32001: "blosc", 32004: "lz4", 32013: "zfp", 32015: "zstd"}  # as registered
CF_ATTRIBUTES = {
    *("_FillValue", "missing_value", "scale_factor", "add_offset", "coordinates"),
    *("valid_min", "valid_max", "valid_range", "_Unsigned"),
}


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    """Open an HDF5 file for reading, and yield its `h5py.File`.

    It is opened as a Python stream, because HDF5's locks clash with any other handle in this
    process.
    """
    import h5py

    with path.open("rb") as stream, h5py.File(stream, "r") as file:
        yield file


def recognises(path: Path) -> bool:
    """Return whether a file has HDF5's signature, at its start or after a user block.

    A user block is 512 bytes times a power of two.
    """
    with path.open("rb") as stream:
        for place in (0, *(512 * 2**n for n in range(16))):
            stream.seek(place)
            if stream.read(8) == b"\x89HDF\r\n\x1a\n":
                return True
    return False


def read(path: Path, request: Request) -> Gridded:
    """Read the dataset that the request picks, by NetCDF's conventions if it follows them."""
    from rkfd.formats import netcdf

    with opened(path) as file, path.open("rb") as stream:
        item = _picked(file, request)
        if "MATLAB_sparse" in item.attrs:
            return Gridded(_sparse(item))
        request.check_dense(item.shape, item.dtype.itemsize)
        if item.is_virtual or item.external:
            raise InputError(
                "holds a virtual or external dataset, whose values lie in other files. Name the "
                "file that holds them, or save the array whole."
            )
        if stream.read(6) == b"MATLAB" or any(key.startswith("MATLAB_") for key in item.attrs):
            return Gridded(_numbers(item).T)
        gprmax_files.refuse_geometry(file, item)
        axes = tuple(map(_axis, item.dims, item.shape))
        if "_NCProperties" not in file.attrs and not CF_ATTRIBUTES & set(item.attrs):
            return Gridded(_numbers(item), axes, unit=text_of(item.attrs, "units"))
        content = netcdf.read(path, request, item.name)
    # netCDF4 knows nothing of the labels that plain HDF5 gives to axes.
    pairs = zip(content.axes, axes, strict=True)
    return replace(content, axes=tuple(x if x.letter or not y.letter else y for x, y in pairs))


def _picked(file: Any, request: Request) -> Any:
    """Return the dataset, or the group of a MATLAB sparse matrix, that the request picks.

    If it names none, scalars and coordinates are passed over, and one candidate must remain.
    """
    items = dict(_arrays(file, ""))
    if request.variable:  # A struct's field may be written with a dot.
        spellings = request.variable.strip("/"), request.variable.replace(".", "/")
        request = replace(request, variable=next(filter(items.get, spellings), request.variable))
    arrays = [name for name, item in items.items() if (getattr(item, "size", 2) or 0) > 1]
    helpers = ancillary(item.attrs for item in items.values())
    arrays = [name for name in arrays if name.rpartition("/")[2] not in helpers] or arrays
    arrays = [name for name in arrays if not getattr(items[name], "is_scale", False)] or arrays
    grids = [name for name in arrays if getattr(items[name], "ndim", 2) > 1]
    is_matrix = request.role in ("matrix", "list")
    return items[request.pick(list(items), arrays if is_matrix else grids or arrays)]


def _axis(dimension: Any, count: int) -> FileAxis:
    """Describe a dataset's dimension of `count` nodes, from its label and its first scale."""
    for scale in dimension.values()[:1]:
        name = dimension.label or scale.name.rpartition("/")[2]
        is_empty = text_of(scale.attrs, "NAME").startswith("This is a netCDF dimension but not")
        has_places = scale.shape == (count,) and scale.dtype.kind in "iuf" and not is_empty
        return named_axis(name, scale[()] if has_places else None, attributes=scale.attrs)
    return named_axis(dimension.label)


def _arrays(group: Any, prefix: str, depth: int = 0) -> Iterator[tuple[str, Any]]:
    """Yield (path, item) for each numeric dataset and MATLAB sparse matrix in or below `group`."""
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
    """Return a dataset's values, with MATLAB's pairs of "real" and "imag" as complex numbers."""
    try:
        values = np.asarray(dataset[()])
    except OSError:
        _check_filters(dataset)
        raise
    return values["real"] + 1j * values["imag"] if values.dtype.names else values


def _check_filters(dataset: Any) -> None:
    """Raise `InputError` if a dataset is compressed with a filter that h5py lacks."""
    from h5py import h5z

    options = dataset.id.get_create_plist()
    for code, *_ in map(options.get_filter, range(options.get_nfilters())):
        if not h5z.filter_avail(code):
            raise InputError(
                f"is compressed with {FILTERS.get(code, f'the filter {code}')}, which h5py lacks. "
                "Save it with zlib, as `h5repack -f GZIP=4` does."
            ) from None


def _sparse(group: Any) -> Sparse:
    """Read a MATLAB -v7.3 sparse matrix, which is a group of compressed-column arrays."""
    from scipy.sparse import csc_array

    shape = int(group.attrs["MATLAB_sparse"]), group["jc"].size - 1
    if "data" not in group:
        check_matrix_size(max(shape), 0)
        return csc_array(shape)
    check_matrix_size(max(shape), max(group["data"].size, group["ir"].size))
    rows, starts = (group[name][()].ravel().astype(np.int64) for name in ("ir", "jc"))
    return checked_indices(csc_array((_numbers(group["data"]).ravel(), rows, starts), shape))
