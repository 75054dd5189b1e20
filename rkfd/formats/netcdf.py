"""NetCDF of every kind, through netCDF4, with its axes by the CF conventions."""

import mmap
import pickle
import threading
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rkfd.exceptions import InputError
from rkfd.formats.gridded import FileAxis, Gridded, ancillary, named_axis, text_of
from rkfd.formats.request import Request

PADDING = 2**16  # netCDF4 may read this many bytes past the end of a header
CURVED = (
    "its vertical coordinate varies along several axes. If its rows are level, give `positive: "
    "down` where the first is the top, and `positive: up` where it is the bottom"
)
_LIBRARY = threading.Lock()  # netCDF4 is not thread-safe.


def recognises(start: bytes) -> bool:
    """Return whether a file's first bytes are classic NetCDF's. NetCDF-4 is recognised as HDF5."""
    return start.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05"))


def read(path: Path, request: Request, name: str | None = None) -> Gridded:
    """Read the variable whose path in the file is `name`, or else the one that the request picks.

    netCDF4 is given the file as memory, because from a disk it reads zeros past the end of a
    classic file that is cut off. A small file must be padded. It is read with two different
    paddings, and is cut off if the results differ.
    """
    with path.open("rb") as stream:
        memory = mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)
    if len(memory) > 16 * PADDING or not recognises(memory[:4]):
        return _read(memory, request, name)
    first, second = (_read(memory[:] + fill * PADDING, request, name) for fill in (b"\0", b"\1"))
    if pickle.dumps(first) != pickle.dumps(second):
        raise InputError("the file is cut off. Copy it again.")
    return first


def _read(memory: Any, request: Request, name: str | None) -> Gridded:
    """Read one variable, with its axes, from the bytes of a NetCDF file."""
    with _LIBRARY, warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # It warns of other variables that it cannot represent.
        from netCDF4 import Dataset

        with Dataset("memory", memory=memory, auto_complex=True) as file:
            item = file[name or _picked(file, request)]
            request.check_dense(item.shape)
            values, group = item[...], item.group().variables
            names = text_of(vars(item), "coordinates").split()
            auxiliary = [group[x] for x in names if x in group]
            curved = [named_axis(x.name).letter for x in auxiliary if x.ndim > 1]
            return Gridded(
                np.ma.getdata(values),
                tuple(_axis(dimension, auxiliary) for dimension in item.get_dims()),
                unit=text_of(vars(item), "units"),
                missing=np.ma.getmaskarray(values) if np.ma.is_masked(values) else None,
                doubts={"positive": CURVED} if "z" in curved else {},
            )


def _picked(file: Any, request: Request) -> str:
    """Return the name of the variable to read: the requested one, or else the only data array."""
    variables = file.variables
    helpers = ancillary(map(vars, variables.values())) | set(file.dimensions)
    arrays = [x for x in variables if _is_numeric(variables[x]) and x not in helpers]
    grids = [x for x in arrays if variables[x].ndim > 1]
    return request.pick(list(variables), grids or [x for x in arrays if variables[x].ndim])


def _is_numeric(variable: Any) -> bool:
    return np.dtype(variable.dtype).kind in "iuf"


def _axis(dimension: Any, auxiliary: list[Any]) -> FileAxis:
    """Describe a dimension by the coordinate variable that says most about it.

    The candidates are the variable of the same name, which may only count the rows, and the
    `auxiliary` coordinates. One that states a direction or a letter is preferred.
    """
    by_name, axes = named_axis(dimension.name), []
    for variable in (dimension.group().variables.get(dimension.name), *auxiliary):
        if (
            variable is not None
            and variable.dimensions == (dimension.name,)
            and _is_numeric(variable)
        ):
            axes.append(
                named_axis(variable.name, np.ma.getdata(variable[:]), attributes=vars(variable))
            )
    best = max(axes, key=lambda axis: (bool(axis.positive), bool(axis.letter)), default=by_name)
    return replace(
        best, letter=best.letter or by_name.letter, positive=best.positive or by_name.positive
    )
