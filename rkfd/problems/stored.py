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
LINKED_FROM = 2**14  # bytes: a smaller array costs less than its link


def write_header(group: Any, status: str, problem: Any) -> None:
    group.attrs.update(
        format="rkfd",
        format_version=FORMAT_VERSION,
        rkfd_version=__version__,
        status=status,
        time_convention=problem.time_convention if problem else CONVENTIONS[0],
        config=storable(problem.config if problem else "{}\n"),
    )


def write_outcome(group: Any, result: Any, written: Shared) -> None:
    write_header(group, result.status, result.problem)
    group.attrs.update(n=result.n, seconds=result.seconds)
    group.attrs.update(notes=json.dumps(result.notes), warnings=json.dumps(result.warnings))
    group.create_group("errors").attrs.update(result.errors)
    if result.problem:
        write_entries(
            group.create_group("settings"), settings_entries(result.problem.settings), written
        )


def read_outcome(group: Any) -> Entries:
    """The members that every result has."""
    attrs, errors = group.attrs, group["errors"].attrs
    return {
        "errors": {key: float(errors[key]) for key in _ERROR_ORDER if key in errors},
        "status": attrs["status"],
        "seconds": float(attrs["seconds"]),
        **{key: tuple(json.loads(attrs[key])) for key in ("notes", "warnings")},
    }


def read_posed(group: Any, name: str) -> Entries:
    """The members that every problem has."""
    stored = read_entries(group["settings"])
    settings = Settings(tol=stored.pop("tol", None), **stored)
    stated = {key: group.attrs[key] for key in ("time_convention", "config")}
    return stated | {"settings": settings, "name": name}


def settings_entries(settings: Settings) -> Entries:
    stated = vars(settings).items()
    return {k: v for k, v in stated if v is not None and k not in ("time_limit", "verify")}


def write_entries(group: Any, entries: Entries, written: Shared) -> None:
    for name, value in entries.items():
        if not isinstance(value, np.ndarray):
            group.attrs[name] = value
        elif value.nbytes < LINKED_FROM:
            group[name] = value
        else:  # a sweep repeats its matrices: link them
            key = digest([value])
            group[name] = written.get(key, value)
            written[key] = group[name]


def read_entries(group: Any) -> Entries:
    scalars = {k: v.item() if isinstance(v, np.generic) else v for k, v in group.attrs.items()}
    return scalars | {name: dataset[()] for name, dataset in group.items()}


def digest(values: Iterable[Any]) -> str:
    total = hashlib.sha256()
    for value in values:
        array = np.asarray(value)
        if array.dtype.kind in "fc":
            array = array + 0  # The sign of a zero depends on the version of Python.
        total.update(f"{array.dtype}{array.shape}".encode() + array.tobytes())
    return total.hexdigest()[:32]


def storable(text: str) -> str:
    return text.encode(errors="backslashreplace").decode().replace("\0", "")
