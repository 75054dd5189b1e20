"""NetCDF, classic and HDF5-based, and plain HDF5, by the CF conventions."""

import warnings
from collections.abc import Mapping
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np

from rkfd.arrays import Array
from rkfd.exceptions import InputError
from rkfd.formats import hdf5
from rkfd.formats.gridded import FileAxis, Gridded, ModelRequest, named_axis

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
            grids = [
                name
                for name, item in found.items()
                if len(item.shape) > 1 and item.typecode() != "c"
            ]
            item = found[request.for_array.pick(list(found), grids)]
            request.for_array.check_dense(item.shape)
            axes = [
                _axis(name, np.array(found[name].data), vars(found[name]))
                if name in found and found[name].shape == (count,)
                else named_axis(name)
                for name, count in zip(item.dimensions, item.shape, strict=True)
            ]
            return _unpacked(np.array(item.data), vars(item), axes, is_netcdf=True)


def read_hdf5(path: Path, request: ModelRequest) -> Gridded:
    with hdf5.opened(path) as file:
        item = hdf5.chosen(file, request.for_array)
        if hdf5.is_matlab(path, item):
            return Gridded(hdf5.values_of(path, item, request.for_array))
        values, axes = hdf5.values_of(path, item, request.for_array), []
        for dimension, count in zip(item.dims, item.shape, strict=True):
            scale = dimension[0] if len(dimension) else None
            name = dimension.label or (scale.name.rpartition("/")[2] if scale is not None else "")
            usable = scale is not None and scale.shape == (count,) and scale.dtype.kind in "iuf"
            if (
                scale is not None
                and usable
                and not _text(scale.attrs, "NAME").startswith(NO_COORDINATES)
            ):
                axes.append(
                    _axis(name, hdf5.values_of(path, scale, request.for_array), scale.attrs)
                )
            else:
                axes.append(named_axis(name))
        return _unpacked(values, item.attrs, axes, is_netcdf="_NCProperties" in file.attrs)


def _text(attributes: Attributes, key: str) -> str:
    value = np.ravel(attributes.get(key, ""))[:1].tolist() or [""]
    return (
        value[0].decode(errors="replace") if isinstance(value[0], bytes) else str(value[0])
    ).strip()


def _axis(name: str, places: Array, attributes: Attributes) -> FileAxis:
    stated = {key: _text(attributes, key) for key in ("axis", "positive")}
    return named_axis(name, _scaled(places, attributes), _text(attributes, "units"), **stated)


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
    values: Array, attributes: Attributes, axes: list[FileAxis], is_netcdf: bool
) -> Gridded:
    """Fill values and valid ranges are those of the stored numbers, before any scaling."""
    stored, marks = values.dtype, ("_FillValue", "missing_value")
    if stored.kind == "i" and _text(attributes, "_Unsigned").lower() == "true":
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
    return Gridded(
        scaled, tuple(axes), unit=_text(attributes, "units"), missing=missing, notes=notes
    )
