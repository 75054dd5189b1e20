"""The HDF5 result file, for one grid, a box, or a sweep of either."""

import io
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from rkfd.arrays import Array
from rkfd.exceptions import InputError
from rkfd.formats.hdf5 import opened
from rkfd.formats.output import check_output, write_whole
from rkfd.formats.text import check_readable
from rkfd.problems.kinds import kind_of, kind_of_group
from rkfd.problems.protocol import Posed
from rkfd.problems.stored import FORMAT_VERSION, digest, settings_entries, storable, write_header
from rkfd.results.sweep_result import Sweep
from rkfd.version import __version__

_DAMAGE = (OSError, RuntimeError, KeyError, ValueError, TypeError, AttributeError, OverflowError)
_OTHER_SUFFIXES = {
    *(".csv", ".json", ".mat", ".npz", ".npy", ".txt", ".yaml", ".yml", ".png", ".svg", ".pdf")
}


def write_result(result: Any, path: Path) -> None:
    with _new_file(path) as file:
        kind_of(result).write(file, result, {})


def write_sweep(sweep: Sweep, path: Path, first: Posed | None = None) -> None:
    first = first or next((result.problem for result in sweep.results if result), None)
    with _new_file(path) as file:
        whole = all(result and result.status == "ok" for result in sweep.results)
        write_header(file, "ok" if whole else "not_reached", first, FORMAT_VERSION)
        file["frequencies"] = sweep.frequencies
        written: dict[str, Any] = {}
        for index, result in enumerate(sweep.results):
            group = file.create_group(f"results/{index}")
            if result:
                kind_of(result).write(group, result, written)
            else:
                write_header(group, "failed", first, FORMAT_VERSION)
                group.attrs["error"] = storable(sweep.failures[index])
            group.attrs["frequency"] = sweep.frequencies[index]


def check_result_output(path: Path, force: bool) -> None:
    if path.suffix.lower() in _OTHER_SUFFIXES and not force:
        raise InputError(
            f"{path}: a result is an HDF5 file, and this name says otherwise. Write it to a name "
            "that ends in .h5; `rkfd grid` exports it, and `rkfd plot` draws it."
        )
    check_output(path, force, is_result_file, "an rkfd result")


def stored_frequencies(path: Path) -> Array:
    """Those of the sweep in a file; none if it holds anything else."""
    with suppress(*_DAMAGE):
        if path.is_file():
            with opened(path) as file:
                return np.asarray(file["frequencies"][()])
    return np.empty(0)


def is_result_file(path: Path) -> bool:
    try:
        with opened(path) as file:
            return _text(file.attrs.get("format")) == "rkfd"
    except _DAMAGE:
        return False


def read_file(path: Path) -> Any:
    """One result of any kind, or a `Sweep`."""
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
    except _DAMAGE as error:
        raise InputError(
            f"{path}: the file is cut off or damaged ({str(error).strip()[:100]}). "
            "Copy it again, or make it anew with `rkfd fit`."
        ) from None


def fingerprint(problem: Posed) -> str:
    """Equal for two problems only if the grids for one serve the other."""
    entries = kind_of(problem).entries(problem) | settings_entries(problem.settings)
    return digest([problem.time_convention, *(x for pair in entries.items() for x in pair)])


@contextmanager
def _new_file(path: Path) -> Iterator[Any]:
    # Built in memory: HDF5 does not recover from a write that fails on disk.
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        yield file
    with buffer.getbuffer() as content:
        write_whole(path, content)


def _check_format(file: Any, path: Path) -> None:
    if _text(file.attrs.get("format")) != "rkfd":
        raise InputError(f"{path}: this HDF5 file is not an rkfd result. Make one with `rkfd fit`.")
    version = int(file.attrs["format_version"])
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path}: the file has format version {version}, which is newer than this rkfd "
            f"({__version__}) can read. Upgrade rkfd."
        )


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
