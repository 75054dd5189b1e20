"""What the HDF5 groups of every kind of result share."""

import hashlib
import json
from collections.abc import Iterable
from typing import Any

import numpy as np

from rkfd.conventions import CONVENTIONS
from rkfd.fitting.settings import Settings
from rkfd.version import __version__

FORMAT_VERSION = 5
_ERROR_ORDER = (
    "worst_mode",
    "l2",
    "training",
    "reflection",
    "worst_vector",
    "operator_bound",
    "fresh",
    "field",
    "own",
)

Entries = dict[str, Any]  # arrays become datasets; text and scalars, attributes
Shared = dict[Any, Any]  # large arrays already written or read, which a sweep holds only once
MIN_LINKED_BYTES = 2**14  # a smaller array costs less than its link


def write_header(group: Any, status: str, problem: Any) -> None:
    """Set an HDF5 group's format, versions, status, time convention and resolved config.

    `problem` is None where there is no config, as for a matrix-free fit.
    """
    group.attrs.update(
        format="rkfd",
        format_version=FORMAT_VERSION,
        rkfd_version=__version__,
        status=status,
        time_convention=problem.time_convention if problem else CONVENTIONS[0],
        config=storable(problem.config if problem else "{}\n"),
    )


def write_outcome(group: Any, result: Any, written: Shared) -> None:
    """Write what every kind of result has into its HDF5 group.

    That is the header, n, the seconds, the messages, the errors and the fit's settings. `written`
    holds the large arrays that are in the file already.
    """
    write_header(group, result.status, result.problem)
    group.attrs.update(n=result.n, seconds=result.seconds)
    group.attrs.update(notes=json.dumps(result.notes), warnings=json.dumps(result.warnings))
    group.create_group("errors").attrs.update(result.errors)
    if result.problem:
        write_entries(
            group.create_group("settings"), settings_entries(result.problem.settings), written
        )


def read_outcome(group: Any) -> Entries:
    """Read the members that every result has from its HDF5 group, as keyword arguments."""
    attrs, errors = group.attrs, group["errors"].attrs
    return {
        "errors": {key: float(errors[key]) for key in _ERROR_ORDER if key in errors},
        "status": attrs["status"],
        "seconds": float(attrs["seconds"]),
        **{key: tuple(json.loads(attrs[key])) for key in ("notes", "warnings")},
    }


def read_posed(group: Any, name: str) -> Entries:
    """Read the members that every problem has from a result's HDF5 group, as keywords.

    `name` is the file's, by which messages will refer to the problem.
    """
    stored = read_entries(group["settings"])
    settings = Settings(tol=stored.pop("tol", None), **stored)
    stated = {key: group.attrs[key] for key in ("time_convention", "config")}
    return stated | {"settings": settings, "name": name}


def settings_entries(settings: Settings) -> Entries:
    """Return the settings that are set, as a dict to store, without `time_limit` and `verify`."""
    stated = vars(settings).items()
    return {k: v for k, v in stated if v is not None and k not in ("time_limit", "verify")}


def write_entries(group: Any, entries: Entries, written: Shared) -> None:
    """Write arrays as datasets of an HDF5 group, and other values as its attributes.

    `written` maps the hash of each large array in the file to its dataset, and is updated. An array
    that is there already is stored as a link.
    """
    for name, value in entries.items():
        if not isinstance(value, np.ndarray):
            group.attrs[name] = value
        elif value.nbytes < MIN_LINKED_BYTES:
            group[name] = value
        else:  # a sweep repeats its matrices: link them
            key = digest([value])
            group[name] = written.get(key, value)
            written[key] = group[name]


def read_entries(group: Any) -> Entries:
    """Return an HDF5 group's attributes and datasets in one dict, as scalars and arrays."""
    scalars = {k: v.item() if isinstance(v, np.generic) else v for k, v in group.attrs.items()}
    return scalars | {name: dataset[()] for name, dataset in group.items()}


def digest(values: Iterable[Any]) -> str:
    """Return a hash, in 32 hex digits, of a sequence of arrays, numbers and strings.

    It covers their types and shapes too.
    """
    total = hashlib.sha256()
    for value in values:
        array = np.asarray(value)
        if array.dtype.kind in "fc":
            array = array + 0  # The sign of a zero depends on the version of Python.
        total.update(f"{array.dtype}{array.shape}".encode() + array.tobytes())
    return total.hexdigest()[:32]


def storable(text: str) -> str:
    """Return `text` as HDF5 can store it: without NULs, and with invalid Unicode escaped."""
    return text.encode(errors="backslashreplace").decode().replace("\0", "")
