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

PADDING = 2**16  # bytes, by which the library may read ahead of a header
CURVED = (
    "its vertical coordinate varies along several axes. If its rows are level, give `positive: "
    "down` where the first is the top, and `positive: up` where it is the bottom"
)
_LIBRARY = threading.Lock()  # It is not safe in several threads at once.


def recognises(start: bytes) -> bool:
    """Whether this is a classic file. NetCDF-4 is told as HDF5."""
    return start.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05"))


def read(path: Path, request: Request, name: str | None = None) -> Gridded:
    """The variable with this path in the file, or else the one that the request picks.

    The library is given the file as memory, because from a disk it reads zeros past the end of a
    classic file that is cut off. A small file needs padding, which must not affect the result.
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
    variables = file.variables
    helpers = ancillary(map(vars, variables.values())) | set(file.dimensions)
    arrays = [x for x in variables if _is_numeric(variables[x]) and x not in helpers]
    grids = [x for x in arrays if variables[x].ndim > 1]
    return request.pick(list(variables), grids or [x for x in arrays if variables[x].ndim])


def _is_numeric(variable: Any) -> bool:
    return np.dtype(variable.dtype).kind in "iuf"


def _axis(dimension: Any, auxiliary: list[Any]) -> FileAxis:
    """By the most telling of a dimension's coordinates. Its own may only count the rows."""
    own, axes = named_axis(dimension.name), []
    for x in (dimension.group().variables.get(dimension.name), *auxiliary):
        if x is not None and x.dimensions == (dimension.name,) and _is_numeric(x):
            axes.append(named_axis(x.name, np.ma.getdata(x[:]), attributes=vars(x)))
    best = max(axes, key=lambda axis: (bool(axis.positive), bool(axis.letter)), default=own)
    return replace(best, letter=best.letter or own.letter, positive=best.positive or own.positive)
