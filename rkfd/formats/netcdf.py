"""NetCDF, classic and HDF5-based, and plain HDF5, by the CF conventions."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np

from rkfd.arrays import Array
from rkfd.exceptions import InputError
from rkfd.formats import gprmax_files, hdf5
from rkfd.formats.gridded import FileAxis, Gridded, ModelRequest, named_axis
from rkfd.formats.hdf5 import text_of
from rkfd.formats.numbers import quoted

Attributes = Mapping[str, Any]
# What the library leaves in a cell that was never written.
DEFAULT_FILLS = {"i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 4294967295}
DEFAULT_FLOAT_FILL = 9.969209968386869e36
NO_COORDINATES = "This is a netCDF dimension but not"


def read_classic(path: Path, request: ModelRequest) -> Gridded:
    from scipy.io import netcdf_file

    with path.open("rb") as stream, warnings.catch_warnings():
        if stream.read(4) == b"CDF\x05":
            raise InputError("is a CDF-5 file. Convert it, with `nccopy -k nc4`.")
        stream.seek(0)
        warnings.simplefilter("ignore", RuntimeWarning)  # that views of the map outlive it
        with netcdf_file(stream, mmap=True) as file:  # mapped, so that no header's size is trusted
            found = file.variables
            helpers = hdf5.ancillary(map(vars, found.values())) | set(file.dimensions)
            arrays = [x for x in found if found[x].typecode() != "c" and x not in helpers]
            grids = [name for name in arrays if len(found[name].shape) > 1]
            item = found[request.for_array.pick(list(found), grids or arrays)]
            request.for_array.check_dense(item.shape)
            axes, auxiliary = [], text_of(vars(item), "coordinates").split()
            for dimension in item.dimensions:
                names = [x for x in (dimension, *auxiliary) if x in found]
                given = [
                    _axis(name, np.array(found[name].data), vars(found[name]))
                    for name in names
                    if found[name].dimensions == (dimension,) and found[name].typecode() != "c"
                ]
                axes.append(_most_telling(dimension, given))
            curved = [x for x in auxiliary if x in found and len(found[x].shape) > 1]
            return _unpacked(np.array(item.data), vars(item), axes, True, curved)


def read_hdf5(path: Path, request: ModelRequest) -> Gridded:
    with hdf5.opened(path) as file:
        item = hdf5.chosen(file, request.for_array)
        if hdf5.is_matlab(path, item):
            return Gridded(hdf5.values_of(path, item, request.for_array))
        gprmax_files.refuse_geometry(file, item)
        values, axes = hdf5.values_of(path, item, request.for_array), []
        names = text_of(item.attrs, "coordinates").split()
        auxiliary = [x for x in map(item.parent.get, names) if hasattr(x, "dims")]
        for dimension, count in zip(item.dims, item.shape, strict=True):
            scales = dimension.values()[:1]
            name = dimension.label or "".join(map(_name, scales))
            along = [x for x in auxiliary if x.ndim == 1 and x.dims[0].values()[:1] == scales]
            along *= bool(scales) or item.shape.count(count) == 1
            given = [
                _axis(
                    name if x in scales else _name(x),
                    hdf5.values_of(path, x, request.for_array),
                    x.attrs,
                )
                for x in (*scales, *along)
                if x.shape == (count,)
                and x.dtype.kind in "iuf"
                and not text_of(x.attrs, "NAME").startswith(NO_COORDINATES)
            ]
            axes.append(_most_telling(name, given))
        curved = [_name(x) for x in auxiliary if x.ndim > 1]
        return _unpacked(values, item.attrs, axes, "_NCProperties" in file.attrs, curved)


def _name(item: Any) -> str:
    return str(item.name.rpartition("/")[2])


def _most_telling(name: str, axes: list[FileAxis]) -> FileAxis:
    """Of a dimension's own coordinate and its auxiliary ones. Its own may only count the rows."""
    own = named_axis(name)
    best = max(axes, key=lambda x: (bool(x.positive), bool(x.letter)), default=own)
    return replace(best, letter=best.letter or own.letter, positive=best.positive or own.positive)


def _axis(name: str, places: Array, attributes: Attributes) -> FileAxis:
    stated = {key: text_of(attributes, key) for key in ("axis", "positive", "standard_name")}
    return named_axis(name, _scaled(places, attributes), text_of(attributes, "units"), **stated)


def _scaled(values: Array, attributes: Attributes) -> Array:
    if "scale_factor" not in attributes and "add_offset" not in attributes:
        return values
    scale, offset = (
        float(np.ravel(attributes.get(key, default))[0])
        for key, default in (("scale_factor", 1), ("add_offset", 0))
    )
    with np.errstate(over="ignore", invalid="ignore"):
        return values * np.float64(scale) + offset


def _unpacked(
    values: Array, attributes: Attributes, axes: list[FileAxis], is_netcdf: bool, curved: list[str]
) -> Gridded:
    """Fill values and valid ranges are those of the stored numbers, before any scaling."""
    stored, marks = values.dtype, ("_FillValue", "missing_value")
    if stored.kind == "i" and text_of(attributes, "_Unsigned").lower() == "true":
        values = values.view(stored.str.replace("i", "u"))

    def numbers(key: str) -> Array:
        given = np.ravel(attributes.get(key, []))
        if given.dtype.kind not in "iuf":
            return np.empty(0)
        with np.errstate(invalid="ignore", over="ignore"):
            exact = stored.kind == "f" or given.dtype.kind in "iu"
            return given.astype(stored).view(values.dtype) if exact else given

    fills = [fill for key in marks for fill in numbers(key) if not np.isnan(fill)]
    if is_netcdf and "_FillValue" not in attributes:
        default = DEFAULT_FLOAT_FILL if stored.kind == "f" else DEFAULT_FILLS.get(stored.str[1:])
        fills += [] if default is None else [np.array(default).astype(stored)]
    faults = [values == fill for fill in fills]
    faults += [values < low for low in (*numbers("valid_min"), *numbers("valid_range")[:1])]
    faults += [values > high for high in (*numbers("valid_max"), *numbers("valid_range")[1:])]
    missing = reduce(np.logical_or, faults) if faults else None
    scaled = _scaled(values, attributes)
    notes = ("unpacked it by its scale_factor and add_offset",) * (scaled is not values)
    doubts = tuple(
        f"its coordinate {quoted(name)} varies along several axes, and is not used. Check that "
        "the rows are level, and give `positive: up` if the first is the deepest"
        for name in curved
        if named_axis(name).letter == "z"
    )
    unit = text_of(attributes, "units")
    return Gridded(scaled, tuple(axes), unit=unit, missing=missing, notes=notes, warnings=doubts)
