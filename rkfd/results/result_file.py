"""The HDF5 result file, for one grid, a box, or a sweep of either."""

import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py

from rkfd.exceptions import InputError
from rkfd.formats.hdf5 import opened
from rkfd.formats.output import write_whole
from rkfd.formats.text import check_readable
from rkfd.problems.kinds import kind_of, kind_of_group
from rkfd.problems.protocol import CheckedConfig
from rkfd.problems.stored import FORMAT_VERSION, digest, settings_entries, storable, write_header
from rkfd.results.sweep_result import Sweep
from rkfd.version import __version__

_DAMAGED_FILE_ERRORS = (
    OSError,
    RuntimeError,
    KeyError,
    ValueError,
    TypeError,
    AttributeError,
    OverflowError,
)


def write_file(content: Any, path: Path, first: CheckedConfig | None = None) -> None:
    """Write a result or a `Sweep` as HDF5, over whatever is at `path`.

    `first` is the problem whose config goes into a sweep's header. By default it is that of the
    first result.
    """
    # Built in memory: HDF5 does not recover from a write that fails on disk.
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        _write_content(file, content, first)
    with buffer.getbuffer() as data:
        write_whole(path, data)


def status_of(content: Any) -> str:
    """Return a result's status. A `Sweep` is "ok" if every frequency is, or "not_reached"."""
    results = content.results if isinstance(content, Sweep) else [content]
    return "ok" if all(result and result.status == "ok" for result in results) else "not_reached"


def _write_content(file: Any, content: Any, first: CheckedConfig | None = None) -> None:
    """Write a result or a `Sweep` into an open, empty HDF5 file.

    A sweep has one group `results/INDEX` for each frequency, and the config of the problem `first`,
    or else of its first result, in its header.
    """
    if not isinstance(content, Sweep):
        kind_of(content).write(file, content, {})
        return
    first = first or next((result.problem for result in content.results if result), None)
    write_header(file, status_of(content), first)
    file["frequencies"] = content.frequencies
    written: dict[str, Any] = {}
    for index, result in enumerate(content.results):
        group = file.create_group(f"results/{index}")
        if result:
            kind_of(result).write(group, result, written)
        else:
            write_header(group, "failed", first)
            group.attrs["error"] = storable(content.failures[index])
        group.attrs["frequency"] = content.frequencies[index]


def added_names(path: Path, content: Any) -> list[str]:
    """Return the names of the data in a result file that rkfd did not write.

    `content` is the result or `Sweep` that was read from `path`. It is written again in memory, and
    any dataset, group or attribute that the copy lacks is named.
    """
    with opened(path) as file, h5py.File(io.BytesIO(), "w") as copy:
        _write_content(copy, content)
        return list(_names_not_in(file, copy))


def _names_not_in(stored: Any, copy: Any) -> Iterator[str]:
    """Yield the attributes and members of the HDF5 object `stored` that `copy` lacks."""
    for name in set(stored.attrs) - set(copy.attrs):
        yield f"the attribute {name} of {stored.name}"
    for name in stored if isinstance(stored, h5py.Group) else ():
        if name in copy:
            yield from _names_not_in(stored[name], copy[name])
        else:
            yield f"{stored.name.rstrip('/')}/{name}"


def is_result_file(path: Path) -> bool:
    try:
        with opened(path) as file:
            return _text(file.attrs.get("format")) == "rkfd"
    except _DAMAGED_FILE_ERRORS:
        return False


def read_file(path: Path) -> Any:
    """Return the one result, of any kind, or the `Sweep` that an HDF5 result file holds.

    Raises `InputError` if the file is absent, damaged, not rkfd's, or of a newer format.
    """
    check_readable(path, 2**40)
    if not h5py.is_hdf5(path):
        raise InputError(
            f"{path}: this is not an rkfd result (not an HDF5 file). Make one with `rkfd fit`."
        )
    try:
        with opened(path) as file:
            _check_format(file, path)
            models: dict[Any, Any] = {}
            if "frequencies" not in file:
                return kind_of_group(file).load(file, str(path), models)
            frequencies = file["frequencies"][()]
            groups = [file[f"results/{index}"] for index in range(len(frequencies))]
            failures = {i: g.attrs["error"] for i, g in enumerate(groups) if "error" in g.attrs}
            results = (
                None if i in failures else kind_of_group(g).load(g, str(path), models)
                for i, g in enumerate(groups)
            )
            return Sweep(frequencies, tuple(results), failures)
    except InputError:
        raise
    except _DAMAGED_FILE_ERRORS as error:
        raise InputError(
            f"{path}: the file is cut off or damaged ({str(error).strip()[:100]}). "
            "Copy it again, or make it anew with `rkfd fit`."
        ) from None


def fingerprint(problem: CheckedConfig) -> str:
    """Return a hash of everything that decides a problem's result, its settings included.

    A sweep reuses a stored result where the fingerprints are equal.
    """
    entries = kind_of(problem).entries(problem) | settings_entries(problem.settings)
    return digest([problem.time_convention, *(x for pair in entries.items() for x in pair)])


def _check_format(file: Any, path: Path) -> None:
    """Raise `InputError` unless an open HDF5 file is rkfd's, in a format that is known."""
    if _text(file.attrs.get("format")) != "rkfd":
        raise InputError(f"{path}: this HDF5 file is not an rkfd result. Make one with `rkfd fit`.")
    version = int(file.attrs["format_version"])
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path}: the file has format version {version}, which is newer than this rkfd "
            f"({__version__}) can read. Upgrade rkfd."
        )


def _text(value: Any) -> str:
    """Return an HDF5 attribute as a string, whether it was stored as text or as bytes."""
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
